import numpy as np
import pytest

from streamgmti.estimation.aliases import unresolved_aliases
from streamgmti.estimation.vehicle import Vehicle
from tests import strips
from tests.strips import CROSS_M, CROSSING_S, HEIGHT, PLAN, TIMES, driving
from tests.uncompiled import uncompiled


def aliases_of(cross_mps, spread_s, max_speed_mps):
    """Of a vehicle that drives across track, and whose echo is a Gaussian in time."""
    path = driving(0, cross_mps)
    vehicle = Vehicle(*[None] * len(Vehicle._fields))._replace(
        instant=len(TIMES) // 2,
        pose=strips.pose(),
        place=path(TIMES),
        velocity=np.full(len(TIMES), 1j * cross_mps),
        range_m=strips.history(path)[0],
        powers=np.exp(-(((TIMES - CROSSING_S) / spread_s) ** 2) / 2),
    )
    steps_mps = uncompiled(unresolved_aliases)(PLAN.figures._replace(max_speed_mps=max_speed_mps), vehicle)
    return (steps_mps / PLAN.alias_mps).tolist()


@pytest.mark.parametrize(("walk_bins", "expected"), [(1.05, []), (0.95, [-1, 1]), (0.45, [-2, -1, 1, 2])])
def test_an_alias_is_open_while_it_walks_under_a_bin_in_the_echos_spread(walk_bins, expected):
    spread_s = walk_bins * PLAN.figures.range_spacing_m / PLAN.alias_mps
    assert aliases_of(6, spread_s, 100.0) == pytest.approx(expected)


def test_an_alias_is_ruled_out_by_the_speed_on_the_ground_that_it_needs():
    needed_mps = 10 + PLAN.alias_mps * np.hypot(CROSS_M, HEIGHT) / CROSS_M
    assert aliases_of(10, 0.15, needed_mps + 0.1) == pytest.approx([-1, 1])
    assert aliases_of(10, 0.15, needed_mps - 0.1) == pytest.approx([-1])
