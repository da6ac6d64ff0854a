"""Each test against another vehicle has an echo that it alone explains, and a like one that is a vehicle of its own."""

import numpy as np
import pytest

from streamgmti.estimation.belief import Belief
from streamgmti.estimation.vehicle import Vehicle
from streamgmti.model.site import FLAT_SITE
from streamgmti.screening.neighbours import Roster
from streamgmti.screening.sighting import of_passage, of_vehicle, with_extent
from streamgmti.screening.verdict import Rejection
from tests import strips
from tests.strips import CROSS_M, DWELL_S, PLAN, TIMES, driving

PIECE, SIDELOBE = Rejection.PIECE, Rejection.SIDELOBE


def seen(path, snr_db, times=TIMES, like_sidelobe=False, placed_as=None, plain=False):
    """A vehicle with the range history of `path`, whose direction puts it on `placed_as`."""
    range_m, rate_mps, _ = strips.history(path, times)
    place = (placed_as or path)(times)
    powers, middle = np.hanning(len(times)) ** 2, len(times) // 2
    vehicle = Vehicle(
        *(middle, strips.pose(times), place, np.gradient(place, times), range_m, rate_mps, powers),
        *(FLAT_SITE, Belief.steady(np.diag([4, 1, 1, 0.01]), np.zeros(1)), 10 ** (snr_db / 10), times[middle], DWELL_S),
        plain,
    )
    return of_vehicle(vehicle, like_sidelobe)


def belonging(echo, others):
    return Roster(others).claim(PLAN.figures, echo) or None


def changed(echo, **fields):
    return with_extent(echo.sighting._replace(**fields))


STRONG = seen(driving(), 50)
LATER = TIMES[60:-60] + 1.6 * DWELL_S
TURNING = driving(4, 4, lasting_mps2=2)


@pytest.mark.parametrize(
    ("echo", "cause"),
    [
        (seen(driving(ahead_m=10, cross_m=CROSS_M + 8), 48), PIECE),
        (seen(driving(ahead_m=27), 48), None),
        (seen(driving(-10, 6), 48), None),
        (seen(driving(cross_m=CROSS_M + 40), 25), SIDELOBE),
        (seen(driving(cross_m=CROSS_M + 40), 35), None),
        (seen(driving(12, 8), 25), SIDELOBE),
        (seen(driving(12, 8), 35), None),
        (seen(driving(), 25, LATER), SIDELOBE),
        (seen(driving(), 40, LATER, placed_as=driving(ahead_m=380)), None),
        (seen(driving(lasting_mps2=0.4), 25, LATER, True, driving(ahead_m=380)), SIDELOBE),
        (seen(driving(lasting_mps2=0.4), 25, LATER, False, driving(ahead_m=380)), None),
    ],
    ids=[
        *("a lorry's part", "next in a convoy", "crossing"),
        *("range sidelobe", "too strong for a range sidelobe", "Doppler skirt", "too strong for a skirt"),
        *("antenna sidelobe", "too strong for an antenna sidelobe", "after a swerve", "after a swerve, in full beam"),
    ],
)
def test_echoes_around_a_strong_vehicle(echo, cause):
    assert belonging(echo, [STRONG]) == cause


@pytest.mark.parametrize(("ahead_m", "cause"), [(2, PIECE), (40, None)])
def test_the_ends_of_a_turning_car_differ_in_doppler_but_not_in_direction(ahead_m, cause):
    end = seen(driving(4, 5.2, lasting_mps2=2), 40, placed_as=lambda time_s: TURNING(time_s) + ahead_m)
    assert belonging(end, [seen(TURNING, 40)]) == cause


@pytest.mark.parametrize(("ahead_m", "cause"), [(0, PIECE), (150, None)])
def test_a_vehicle_that_stops_and_starts_is_one(ahead_m, cause):
    before = seen(driving(0, 0, lasting_mps2=-2), 35, TIMES[:80])
    starting = driving(0, 0, lasting_mps2=2)
    after = seen(starting, 35, TIMES[-80:], placed_as=lambda time_s: starting(time_s) + ahead_m)
    assert belonging(after, [before]) == cause


@pytest.mark.parametrize(("joined_s", "cause"), [(4.9, PIECE), (5.5, None)])
def test_a_path_that_runs_onto_a_reported_vehicles_echo_is_no_second_vehicle(joined_s, cause):
    def joining(time_s):
        return driving()(time_s) + 3j * np.minimum(time_s - joined_s, 0) ** 2

    assert belonging(seen(joining, 48, placed_as=driving(ahead_m=100)), [STRONG]) == cause


@pytest.mark.parametrize(("plain", "cause"), [(True, PIECE), (False, None)])
def test_a_path_that_takes_in_the_whole_echo_of_a_plain_vehicle_is_no_second_vehicle(plain, cause):
    def joining(time_s):
        return driving()(time_s) + 3j * np.minimum(time_s - 5.5, 0) ** 2

    other = seen(driving(), 45, TIMES[155:], plain=plain)
    assert belonging(seen(joining, 48, placed_as=driving(ahead_m=100)), [other]) == cause


@pytest.mark.parametrize(("placed_m", "cause"), [(10, PIECE), (60, None)])
def test_two_plain_vehicles_with_like_histories_are_told_apart_by_their_places(placed_m, cause):
    echo = seen(driving(ahead_m=10), 48, placed_as=driving(ahead_m=placed_m), plain=True)
    other = seen(driving(), 50, plain=True)
    assert belonging(echo, [other]) == cause


def test_the_first_piece_of_a_broken_track_gives_way_to_the_rest_that_is_still_open():
    rest = of_passage(strips.passage(driving(), snr=1e4, times=TIMES[130::4]))
    assert belonging(seen(driving(), 33, TIMES[:60]), [rest]) == PIECE
    assert belonging(seen(driving(12, 9), 33, TIMES[:60]), [rest]) is None


def test_a_vehicle_is_not_given_up_for_a_far_fainter_echo_of_its_own():
    assert belonging(STRONG, [seen(driving(), 30)]) is None


@pytest.mark.parametrize(("ahead_m", "cause"), [(0, PIECE), (80, None)])
def test_the_overlapping_halves_of_a_steady_passage_are_one_vehicle(ahead_m, cause):
    first = changed(seen(driving(), 40, TIMES[:115], plain=True), key_s=np.linspace(4.3, 4.98, 9))
    second = seen(driving(), 39, TIMES[20:] + 0.1, placed_as=driving(ahead_m=ahead_m), plain=True)
    # Under a swaying aircraft, the first half's history cannot be carried on to the end of the second.
    time_s, rate_mps = second.sighting.time_s, second.sighting.rate_mps
    second = changed(second, rate_mps=rate_mps + 3 * np.maximum(time_s - TIMES[114] - 0.2, 0))
    assert belonging(second, [first]) == cause
