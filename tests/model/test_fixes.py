"""The path through exact and through rough fixes, and what faulty ones do to a whole scene."""

import math
from collections import Counter

import numpy as np
import pymap3d
import pytest

from streamgmti.model.earth import Earth
from streamgmti.model.fixes import Fixes, spline_breaks_s
from streamgmti.model.flight import Flight
from streamgmti.model.geodesy import TrackFrame
from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.world import World
from tests import scenes, spoiling
from tests.model.builders import HEADING_DEG, TIMES_S, exchanged, fix_at, flown, settings, steady_fixes, warnings_of
from tests.spoiling import SWAYING, assert_mended, assert_named, fixes, run

AIRCRAFT = Aircraft(SWAYING, World(SWAYING))
SIGHT = np.array([0, 0.8, -0.6])
STILL = dict.fromkeys(("east_velocity_mps", "north_velocity_mps", "up_velocity_mps"), 0.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (exchanged, "exchanged"),
        (lambda fix: {"altitude_m": fix.altitude_m + 600}, "2999 m above the ground, and platform.height_m is 2400"),
    ],
)
def test_the_targets_of_faulty_fixes_are_flagged(change, words):
    assert_named(run(SWAYING, fixed=fixes(SWAYING, change)), words)


@pytest.mark.slow
def test_an_altitude_in_feet_is_named():
    in_feet = fixes(SWAYING, lambda fix: {"altitude_m": fix.altitude_m / 0.3048})
    (warning,) = run(SWAYING, spoiling.pulses(SWAYING)[:1000], in_feet)[-1]["warnings"]
    assert "swath holds no ground" in warning and "feet" in warning


def errors(flight, described=SWAYING):
    """The rms error in acceleration along the line of sight over passages, and what the flight takes it to be."""
    truth, rows = flown(described=described), []
    for time_s in TIMES_S[::2]:
        for each in (flight, truth):
            each.advance(time_s)
        if time_s > 5:
            instants_s = min(flight.settled_s, truth.settled_s) - np.array([3.5, 1.75, 0])
            off_m = (flight.pose(instants_s).position_m - truth.pose(instants_s).position_m) @ SIGHT
            rows.append((off_m @ [1, -2, 1] / 1.75**2, flight.known(time_s).error.sight_mps2))
    return np.sqrt(np.mean(np.square(rows), axis=0))


def with_velocity(change):
    def both(fix):
        places = AIRCRAFT.world.geodetic(AIRCRAFT.position(fix.time_s + np.array([-0.005, 0.005])))
        (before, after) = np.array(places).T
        east, north, up = np.array(pymap3d.geodetic2enu(*after, *before)) / 0.01
        return change(fix) | {"east_velocity_mps": east, "north_velocity_mps": north, "up_velocity_mps": up}

    return both


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "most_mps2", "heading_deg"),
    [(spoiling.rounded(6), 0.01, each) for each in (20, 30, 55)]
    + [(spoiling.rounded(5), 0.06, each) for each in (20, 55)]
    + [(spoiling.noisy(0.05), 0.02, each) for each in (20, 30, 55)],
)
def test_rough_fixes_are_smoothed_and_what_is_left_is_known(change, most_mps2, heading_deg):
    described = scenes.traffic(flight=spoiling.SWAY, platform={"heading_deg": heading_deg})
    error_mps2, claimed_mps2 = errors(flown(change, 0, described), described)
    assert claimed_mps2 / 4 < error_mps2 < min(1.5 * claimed_mps2, most_mps2)


def test_rounding_that_is_a_slow_sawtooth_is_known_and_named():
    """This aircraft gains 3.99 steps of latitude from fix to fix, so the error looks like sway."""
    error_mps2, claimed_mps2 = errors(flown(spoiling.rounded(5), start_s=0))
    assert claimed_mps2 / 1.5 < error_mps2 < min(1.5 * claimed_mps2, 0.2)
    (warning,) = warnings_of(flown(spoiling.rounded(5), start_s=0))
    assert "so rough" in warning


def test_missing_fixes_are_not_taken_for_rounding():
    flight = Flight(SWAYING.config, 7, Counter())
    flight.add([fix for n, fix in enumerate(AIRCRAFT.fixes(0, 6)) if n % 17])
    assert warnings_of(flight) == [] and not flight.smoothed


@pytest.mark.slow
def test_velocities_make_up_for_noisy_places():
    alone, together = (errors(flown(each(spoiling.noisy(0.3)), start_s=0))[0] for each in (lambda f: f, with_velocity))
    assert together < alone / 10


@pytest.mark.slow
def test_rounded_fixes_are_mended_and_very_noisy_ones_are_named():
    assert_mended(SWAYING, run(SWAYING, fixed=fixes(SWAYING, spoiling.rounded(6))), velocity_mps=1.0)
    (warning,) = warnings_of(flown(spoiling.noisy(0.7)))
    assert "so rough" in warning


def kept(given, side="right"):
    """The table of these fixes, and the path through them."""
    earth, table = Earth.of(TrackFrame.of(settings(radar={"look_side": side}))), Fixes()
    for fix in given:
        table.append(earth, fix, fix)
    course, _ = table.course(earth, 3.5)
    return table, course


def test_breaks_are_a_knot_apart_counted_from_the_newest_fix_with_a_longer_piece_at_each_end():
    assert spline_breaks_s(np.arange(30) / 20) == pytest.approx([0, 0.5, 0.7, 0.9, 1.1, 1.45])


def test_sparse_fixes_are_breaks_themselves_but_for_the_second_from_each_end():
    assert spline_breaks_s(np.arange(7.0)).tolist() == [0, 2, 3, 4, 6]


def test_the_spline_holds_for_a_quarter_of_a_second_beyond_exact_fixes():
    table, course = kept(steady_fixes(1, 2))
    assert (course.first_s, course.last_s) == (0.75, 2.25) and not table.smoothed


def test_forgetting_leaves_enough_fixes_for_a_cubic():
    table, _ = kept(steady_fixes(0, 1))
    table.forget_before(0.45)
    assert table.time_s[0] == 0.5
    table.forget_before(9)
    assert table.time_s.tolist() == [0.7, 0.8, 0.9, 1]


def veering(rate_hz, **more):
    """Fixes with velocities, which drift to the right at 2 m/s."""
    velocity_mps = (128 + 2j) * np.exp(1j * math.radians(HEADING_DEG))
    level = {"north_velocity_mps": velocity_mps.real, "east_velocity_mps": velocity_mps.imag}
    return [fix_at(n / rate_hz, right_m=2 * n / rate_hz, **level, **more) for n in range(3)]


@pytest.mark.parametrize(("rate_hz", "up_mps", "smoothed"), [(1, 0, True), (10, 0, False), (1, None, False)])
def test_exact_fixes_are_smoothed_only_if_they_are_sparse_and_have_whole_velocities(rate_hz, up_mps, smoothed):
    assert kept(veering(rate_hz, up_velocity_mps=up_mps))[0].smoothed == smoothed


@pytest.mark.parametrize(("side", "aside_mps"), [("right", 2), ("left", -2)])
def test_velocities_are_brought_onto_the_flights_axes_on_either_look_side(side, aside_mps):
    _, course = kept(veering(1, up_velocity_mps=0), side)
    np.testing.assert_allclose(course.cubics[:, 1], [[128, aside_mps, 0]] * len(course.cubics), atol=0.02)


def test_fixes_that_span_a_long_outage_get_the_plain_spline():
    table, course = kept([*veering(1, up_velocity_mps=0), fix_at(70.0, right_m=140, **STILL)])
    assert table.smoothed and len(course.starts_s) == 1


def test_rounding_starts_the_smoothing_even_where_few_fixes_show_it():
    stairs = [fix_at(n / 10, altitude_m=2400 + n // 25 / 10) for n in range(40)]
    assert kept(stairs)[0].smoothed


def test_fixes_that_turn_noisy_later_are_found():
    table, _ = kept(steady_fixes(0, 3))
    earth = Earth.of(TrackFrame.of(settings()))
    for n, noise_m in enumerate(np.random.default_rng(0).normal(0, 0.1, 50), 31):
        table.append(earth, *[fix_at(n / 10, up_m=noise_m)] * 2)
    assert not table.smoothed
    table.course(earth, 3.5)
    assert table.smoothed
