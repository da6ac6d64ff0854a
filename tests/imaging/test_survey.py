from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from streamgmti.imaging.survey import Survey
from tests.imaging.builders import plan_of

PLAN = plan_of(65)
BINS = np.array([0, 7, 64])


def log_gains(time_s, range_m):
    """(range, channel), linear in time and in range."""
    return np.outer(time_s + 0.01j * range_m, [0, 1])


def cosines(time_s, range_m):
    return 0.01 * time_s + 1e-4 * range_m


def position_m(time_s):
    return np.stack([100 * time_s, time_s**3, -(time_s**2)], axis=-1)


def velocity_mps(time_s):
    return np.array([100, 3 * time_s**2, -2 * time_s])


def surveyed(times_s, flags=()):
    """A survey of a chain whose state follows the functions above. It reuses one array for its position."""
    reused_m = np.zeros(3)

    def pose(time_s):
        reused_m[:] = position_m(time_s)
        return SimpleNamespace(position_m=reused_m, velocity_mps=velocity_mps(time_s))

    alignment = SimpleNamespace()
    calibration = SimpleNamespace(alignment=alignment)
    survey = Survey(
        SimpleNamespace(plan=PLAN, calibration=calibration, surroundings=None, flight=SimpleNamespace(pose=pose))
    )
    for n, time_s in enumerate(times_s):
        alignment.balance = SimpleNamespace(
            log_gains_at=partial(log_gains, time_s), cosines_at=partial(cosines, time_s)
        )
        survey.watch(SimpleNamespace(time_s=time_s, first_pulse=32 * n, pulses=64, flags=flags[n : n + 1]))
    return survey


def test_the_balance_is_interpolated_in_time_and_range_and_held_beyond_the_segments():
    found = surveyed([1.0, 2.0, 4.0]).log_gains(np.array([0.0, 1.25, 3.0, 9.0]), BINS)
    expected = [log_gains(time_s, PLAN.range_m(BINS)).T for time_s in (1.0, 1.25, 3.0, 4.0)]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_the_beam_is_the_mean_over_the_times_asked_for():
    found = surveyed([1.0, 2.0, 4.0, 5.0]).beam_cosine(np.array([2.5, 3.0, 4.4]), BINS)
    assert found == pytest.approx(cosines(3.3, PLAN.range_m(BINS)))


def test_a_cubic_path_is_exact_between_the_segments():
    time_s = np.linspace(1, 4, 11)
    np.testing.assert_allclose(surveyed([1.0, 2.0, 4.0]).positions(time_s), position_m(time_s))


@pytest.mark.parametrize("times_s", [[1.0, 2.0, 4.0], [2.0]])
def test_before_and_after_the_segments_the_aircraft_flies_straight(times_s):
    first_s, last_s = times_s[0], times_s[-1]
    expected_m = [position_m(first_s) - 2 * velocity_mps(first_s), position_m(last_s) + 3 * velocity_mps(last_s)]
    np.testing.assert_allclose(surveyed(times_s).positions(np.array([first_s - 2, last_s + 3])), expected_m)


def test_only_the_pulses_of_segments_with_interference_are_spoilt():
    survey = surveyed([1.0, 2.0, 3.0], flags=("gap", "interference"))
    assert len(survey) == 3 and survey.spoilt == [range(32, 96)]
