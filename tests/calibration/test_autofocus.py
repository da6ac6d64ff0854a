import re

import numpy as np
import pytest

from streamgmti.calibration.autofocus import Autofocus
from streamgmti.simulation.scene import Turn
from tests.calibration.builders import PLAN, SIGHT, SPEED_MPS, calm, drift_of, guided_flight, gust, straight_flight
from tests.spoiling import SWAYING

TIMES_S = np.arange(1, 5.5, 0.15).tolist()
PASSING_DOUBT = r"from \S+ to \S+ s, .* either they miss gusts"


def focused(flight, velocity_mps, times_s=TIMES_S, autofocus=None):
    autofocus = autofocus or Autofocus(PLAN, flight)
    for now_s in times_s:
        autofocus.update(now_s, drift_of(velocity_mps, now_s), 1.0)
    return autofocus


def with_the_fixes(flight, missed_mps, late_s=0.0):
    """The velocity toward the ground of a flight whose fixes miss some sway, and are late."""
    return lambda time_s: float(flight.pose(time_s + late_s).velocity_mps @ SIGHT) + missed_mps(time_s)


def test_calm_flight_is_left_as_it_is_and_counts_as_calm_after_three_seconds():
    flight = straight_flight()
    autofocus = focused(flight, calm)
    assert not autofocus.is_calm(3.3) and autofocus.is_calm(3.5)
    assert flight.faults.warnings == [] and flight.pose(3.0).position_m[1] == 0


def test_sway_moves_the_path_along_the_line_of_sight_and_is_named_without_fixes():
    flight = straight_flight()
    autofocus = focused(flight, gust(0.05, 2.0))
    times_s = np.arange(1.0, 5.0, 0.1)
    missed_mps = flight.pose(times_s).velocity_mps @ SIGHT - gust(0.05, 2.0)(times_s)
    # The sway's own velocity is 0.11 m/s rms.
    assert missed_mps.std() < 0.01
    assert not autofocus.is_calm(6.0) and flight.known(5.0).error.sight_mps > 0
    (warning,) = flight.faults.warnings
    assert "navigation is needed" in warning


def test_withdrawing_takes_back_the_correction_and_the_warning():
    flight = straight_flight()
    autofocus = focused(flight, gust(0.05, 2.0), TIMES_S[:12])
    assert flight.faults.warnings and flight.pose(2.0).velocity_mps[1] != 0
    autofocus.withdraw(3.0)
    assert flight.faults.warnings == [] and flight.pose(2.0).velocity_mps[1] == 0 and autofocus.missed_mps2 == 0


def test_measurements_within_one_pool_count_as_one_and_are_too_few_to_fit():
    assert focused(straight_flight(), gust(0.5), np.arange(1, 1.12, 0.01).tolist()).missed_mps2 == 0


def test_measurements_older_than_the_flights_memory_are_dropped():
    flight = straight_flight()
    autofocus = focused(flight, gust(0.05, 2.0), TIMES_S[:12])
    autofocus.update(3.0 + flight.memory_s, None, 1.0)
    assert autofocus.missed_mps2 == 0


def test_a_steady_error_that_the_lag_confirms_changes_the_speed_once():
    flight = straight_flight()
    autofocus = Autofocus(PLAN, flight)
    changes = [autofocus.update(now_s, drift_of(calm, now_s, 0.03), 1 / 1.03) for now_s in TIMES_S[:12]]
    assert sum(changes) == 1 and flight.faults.warnings == []
    assert flight.speed_mps == pytest.approx(SPEED_MPS * np.sqrt(1.06), abs=0.05)


@pytest.mark.parametrize(("size_m", "named"), [(0.012, False), (0.05, True)])
def test_with_fixes_only_the_sway_that_they_miss_counts_and_more_of_it_is_allowed(size_m, named):
    flight = guided_flight()
    autofocus = focused(flight, with_the_fixes(guided_flight(), gust(size_m, 2.0)))
    # Over a baseline of 0.6 s the gust changes the velocity by 2 · sin(0.3π) times its own.
    assert autofocus.missed_mps2 == pytest.approx(size_m * np.pi * np.sqrt(2) * np.sin(0.3 * np.pi) / 0.6, rel=0.1)
    # One of the clock's many offsets may fit a piece of a large gust. That warning must name gusts too, and must end.
    lasting = [each for each in flight.faults.warnings if not (named and re.match(PASSING_DOUBT, each))]
    assert ["more than its navigation says" in each and " s on, " in each for each in lasting] == [True] * named


def test_a_late_clock_is_named_in_place_of_sway_and_widens_the_error_along_track():
    flight = guided_flight()
    focused(flight, with_the_fixes(guided_flight(), calm, late_s=0.8), TIMES_S[:20])
    (warning,) = flight.faults.warnings
    assert "0.80 s ahead" in warning
    assert flight.known(4.0).error.along_m == pytest.approx(0.8 * SPEED_MPS, rel=0.01)


@pytest.mark.parametrize(("first_m", "named"), [(0.005, False), (0.05, True)])
def test_sway_a_little_under_the_limit_begins_no_fault_and_ends_none(first_m, named):
    flight = straight_flight()
    autofocus = Autofocus(PLAN, flight)
    for size_m, times_s in ((first_m, TIMES_S[:12]), (0.005, TIMES_S[12:])):
        autofocus.forget()
        for now_s in times_s:
            autofocus.update(now_s, drift_of(gust(size_m, 2.0), now_s, sigma_mps=0.001), 1.0)
    assert 0.04 / 2 < autofocus.missed_mps2 < 0.04
    assert [" s on, " in each for each in flight.faults.warnings] == [True] * named


def test_in_a_hard_turn_what_the_fixes_seem_to_miss_is_no_sway():
    turn = Turn(start_s=0.5, duration_s=10, angle_deg=90)
    turning = SWAYING.model_copy(update={"flight": SWAYING.flight.model_copy(update={"turns": (turn,)})})
    flight = guided_flight(turning)
    # The turn's 20 m/s² put each measurement in doubt by 0.34 m/s, which is twice the rms of this gust's changes.
    autofocus = focused(flight, with_the_fixes(guided_flight(turning), gust(0.05, 2.0)))
    assert autofocus.missed_mps2 == 0 and flight.faults.warnings == []
