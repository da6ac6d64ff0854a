from types import SimpleNamespace

import numpy as np
import pytest

from streamgmti.association.seeds import BOTH, anchor_knots, anchored_seeds, seed_threshold
from streamgmti.detection.evidence import RATIOS
from streamgmti.doppler.cancellation import GROUND, RESIDUE
from streamgmti.model.plan import Plan
from tests import scenes
from tests.association.builders import coded, knots_at, squinted_sensor, stored
from tests.strips import FLAT, HEIGHT, PLAN, SPEED
from tests.uncompiled import uncompiled


def seeds_in(codes, threshold=7.0, knots=None):
    return anchored_seeds(knots_at(2.0, len(codes)) if knots is None else knots, codes, 2.0, threshold)


def map_with(*cells, around=(0, 0), shape=(96, 64)):
    """Each of `cells` is a range bin, a Doppler cell, and the ratios there."""
    codes = np.full(shape, coded(*around))
    for range_bin, cell, *ratios in cells:
        codes[range_bin, cell] = coded(*ratios)
    return codes


@pytest.mark.parametrize(("bins", "threshold"), [(2000, 7), (6000, 8), (7000, 10)])
def test_a_wider_swath_takes_a_higher_threshold(bins, threshold):
    assert seed_threshold(Plan.of(PLAN.config, bins)) == threshold


def test_a_threshold_may_be_set_in_decibels():
    config = scenes.settings(scenes.scene(), estimation={"seed_db": 13.0})
    assert seed_threshold(Plan.of(config, 96)) == pytest.approx(10**1.3)


@pytest.mark.parametrize("level", [3.0, 7.0, 8.0, 10.0, 25.0])
def test_a_lone_cell_is_a_seed_if_either_plane_or_their_sum_reaches_the_level(level):
    residue, ground = np.mgrid[20:40, 20:40].reshape(2, -1)
    codes = np.zeros((10 * len(residue), 64), np.uint16)
    codes[5::10, 7] = residue | ground << 8
    ratios = RATIOS[np.array([residue, ground])]
    counted = np.where(ratios[0] >= level, ratios[0], np.where(ratios[1] >= level, ratios[1], ratios.sum(axis=0)))
    lit = (ratios.max(axis=0) >= level) | (ratios.sum(axis=0) >= 1.3 * level)
    assert (seeds_in(codes, level)["bin"] // 10).tolist() == np.flatnonzero(lit & (counted > 5.5)).tolist()


def test_a_seed_names_the_residue_before_the_ground_and_the_ground_before_their_sum():
    seeds = seeds_in(map_with((10, 5, 9, 50), (30, 5, 2, 50), (50, 5, 5, 5)))
    assert seeds["plane"].tolist() == [RESIDUE, GROUND, BOTH] and seeds["time_s"].tolist() == [2, 2, 2]
    assert seeds["ratio"] == pytest.approx([stored(9), stored(50), 2 * stored(5)])


def test_a_peak_gives_one_seed_at_its_centre_of_power_across_the_wrap():
    (seed,) = seeds_in(map_with((10, 63, 400), (10, 0, 200), (9, 63, 100)))
    assert (seed["bin"], seed["cell"]) == pytest.approx((10 - 1 / 7, 63 + 2 / 7), abs=0.001)


def test_equal_neighbours_give_one_seed():
    assert len(seeds_in(map_with((10, 5, 400), (10, 6, 400), (11, 5, 400), (11, 6, 400)))) == 1


def test_each_cell_is_searched_once_when_the_lanes_do_not_divide_the_doppler_cells():
    cells = [(10 * n, cell, 400) for n, cell in enumerate([0, 15, 24, 31, 39])]
    assert seeds_in(map_with(*cells, shape=(41, 40)))["cell"] == pytest.approx([0, 15, 24, 31, 39], abs=0.001)


@pytest.mark.parametrize(("ratio", "count"), [(14, 0), (20, 1)])
def test_in_a_bright_field_a_seed_must_stand_far_over_the_level(ratio, count):
    assert len(seeds_in(map_with((10, 5, ratio, 0), around=(3, 0)))) == count
    assert len(seeds_in(map_with((10, 5, 0, ratio), around=(0, 3)))) == count


def test_a_map_that_is_full_of_peaks_gives_eight_seeds_for_each_bin():
    codes = map_with()
    codes[::2, ::2] = coded(400)
    assert len(seeds_in(codes)) == 8 * len(codes)


def test_a_seeds_anchor_is_the_ground_abeam_at_its_range():
    seeds = seeds_in(map_with((0, 5, 400), (45, 5, 400), (95, 5, 400)))
    range_m = PLAN.range_m(np.array([0, 45, 95]))
    cross_m = np.sqrt(range_m**2 - HEIGHT**2)
    assert seeds["anchor"] == pytest.approx(np.array([[2 * SPEED, each, 0] for each in cross_m]), abs=0.5)
    assert seeds["ground_share"] == pytest.approx(cross_m / range_m, abs=0.001)


def test_seeds_near_the_nadir_are_dropped():
    knots = knots_at(2.0)
    knots[:, -1] = np.linspace(0, 0.4, len(knots))
    assert seeds_in(map_with((44, 5, 400), (52, 5, 400)), knots=knots)["bin"] == pytest.approx([52])


def test_the_knots_lie_on_the_beams_axis_at_the_grounds_height_and_cover_the_swath():
    position_m = (50.0, 0.0, HEIGHT)
    segment = SimpleNamespace(figures=PLAN.figures, ground=FLAT, motion=(position_m, (SPEED, 0.0, 0.0), None))
    groups = SimpleNamespace(range_m=np.array([4000.0, 5000.0]), ground_m=np.array([100.0, 300.0]))
    tiling = SimpleNamespace(segment=segment, groups=groups, balance=squinted_sensor(0.02).balance)
    knots = uncompiled(anchor_knots)(tiling)

    range_m = 4000 + 128 * np.arange(5)
    height_m = 100 + 0.2 * (range_m - 4000)
    assert np.linalg.norm(knots[:, :3] - position_m, axis=1) == pytest.approx(range_m)
    assert knots[:, 0] == pytest.approx(50 + 0.02 * range_m) and knots[:, 2] == pytest.approx(height_m)
    assert knots[:, 3] == pytest.approx(np.cos(np.arcsin((HEIGHT - height_m) / range_m)))
