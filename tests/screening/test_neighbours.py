"""Each test against another vehicle has an echo that it alone explains, and a like one that is a vehicle of its own."""

import numpy as np
import pytest

from streamgmti.estimation.belief import Belief
from streamgmti.estimation.vehicle import Vehicle
from streamgmti.model.site import FLAT_SITE
from streamgmti.screening.neighbours import (
    Roster,
    belongs_to,
    is_part,
    is_rest_of_broken_track,
    is_turning_part,
    runs_along,
    shares_an_echo,
)
from streamgmti.screening.sighting import of_passage, of_vehicle, with_extent
from streamgmti.screening.verdict import Rejection
from tests import strips
from tests.screening import builders
from tests.screening.builders import CELL_MPS, FIGURES, at_instants, body, sighting
from tests.strips import CROSS_M, DWELL_S, PLAN, TIMES, driving
from tests.uncompiled import uncompiled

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


def holds(test, echo, other):
    return uncompiled(test)(FIGURES, echo, other)


def along(distance_m):
    """The difference in range rate between parts of one body that are so far apart along track."""
    return distance_m * FIGURES.beamwidth_rad / builders.DWELL_S


PLAIN = sighting(body=body(plain=True))
FREE = sighting(body=body())
PART_CASES = {
    "a lorry's length in range": (sighting(-20.9), FREE, True),
    "further in range": (sighting(-21.1), FREE, False),
    "a lorry's length along track": (sighting(0, along(18.9)), FREE, True),
    "further along track": (sighting(0, along(19.1)), FREE, False),
    "further obliquely": (sighting(16, along(14)), FREE, False),
    "astray once": (sighting(at_instants(1, 30)), FREE, True),
    "astray twice": (sighting(at_instants(2, 30)), FREE, False),
    "long after the other": (sighting(middle_s=1.5), FREE, False),
    "faint beside a plain vehicle": (sighting(10, db=-10.5), PLAIN, True),
    "a strong track beside a plain vehicle": (sighting(5, db=-9.5), PLAIN, False),
    "a strong track on a plain vehicle": (sighting(4), PLAIN, True),
    "a free fit beside a plain vehicle": (sighting(10, body=body(100)), PLAIN, True),
}


@pytest.mark.parametrize(("echo", "other", "expected"), PART_CASES.values(), ids=PART_CASES)
def test_a_part_keeps_within_a_lorrys_length(echo, other, expected):
    assert holds(is_part, echo, other) == expected


@pytest.mark.parametrize(
    ("echo", "expected"),
    [
        (sighting(at_instants(4, -3.9, 50), -0.49 * CELL_MPS), True),
        (sighting(at_instants(3, 0, 50)), False),
        (sighting(-4.1), False),
        (sighting(0, -0.51 * CELL_MPS), False),
        (sighting(middle_s=2.0), False),
    ],
    ids=["four instants", "three instants", "another bin", "another cell", "long after the other"],
)
def test_an_echo_runs_along_another_if_much_of_it_is_in_the_same_cell(echo, expected):
    assert holds(runs_along, echo, FREE) == expected


def test_only_fits_can_have_shared_an_echo():
    pairs = (FREE, FREE), (sighting(), FREE), (FREE, sighting())
    assert [holds(shares_an_echo, *each) for each in pairs] == [True, False, False]


@pytest.mark.parametrize(
    ("range_m", "rate_mps", "turn_rate", "expected"),
    [(8.9, 0.9, 0.1, True), (9.1, 0.9, 0.1, False), (0, 1.1, 0.1, False), (0, 2.4, 1.0, True), (0, 2.6, 1.0, False)],
    ids=["within its turn", "too far in range", "beyond its turn", "a sharp turn", "beyond any turn"],
)
def test_the_ends_of_a_car_differ_in_rate_by_its_length_times_either_fits_turn(range_m, rate_mps, turn_rate, expected):
    end = sighting(range_m, rate_mps, body=body(turn_rate_rad_per_s=turn_rate))
    assert holds(is_turning_part, end, FREE) == holds(is_turning_part, FREE, end) == expected
    assert not holds(is_turning_part, end, sighting())


def after_gap(gap_s, rate_mps=0.0, **fields):
    """An echo whose first key instant comes so long after the default echo's last."""
    return sighting(0, rate_mps, middle_s=0.8 + gap_s, **fields)


BROKEN_CASES = {
    "a short gap": (after_gap(1.1), sighting(), True),
    "before the other": (sighting(), after_gap(1.1), True),
    "a long gap": (after_gap(1.3), sighting(), False),
    "a long gap between fits": (after_gap(3, body=body()), FREE, True),
    "a slight overlap": (after_gap(-0.19), sighting(), True),
    "there together": (after_gap(-0.21), sighting(), False),
    "calm driving": (after_gap(1, 0.55), sighting(), True),
    "a manoeuvre": (after_gap(1, 0.65), sighting(), False),
    "a manoeuvre between fits": (after_gap(1, 3.4, body=body()), FREE, True),
    "beyond any manoeuvre": (after_gap(1, 3.5, body=body()), FREE, False),
    "fits at two places": (after_gap(1, body=body(20)), FREE, False),
    "a track after a fit": (after_gap(1), FREE, False),
}


@pytest.mark.parametrize(("echo", "other", "expected"), BROKEN_CASES.values(), ids=BROKEN_CASES)
def test_the_rest_of_a_broken_track_takes_up_where_the_first_piece_was_lost(echo, other, expected):
    assert holds(is_rest_of_broken_track, echo, other) == expected


@pytest.mark.parametrize(
    ("echo", "cause"),
    [
        (sighting(db=14.5), PIECE),
        (sighting(db=15), Rejection.NONE),
        (sighting(db=-40), PIECE),
        (sighting(30, db=-40), SIDELOBE),
        (sighting(300, db=-40), SIDELOBE),
    ],
    ids=["stronger", "outshining", "a part before a sidelobe", "a near range sidelobe", "a far range sidelobe"],
)
def test_the_first_rule_that_holds_names_the_cause(echo, cause):
    assert holds(belongs_to, echo, FREE) == cause


def test_a_roster_asks_only_members_over_the_given_snr_and_takes_the_first_that_claims():
    echo = with_extent(sighting(db=-40))
    roster = Roster([with_extent(each) for each in (sighting(500, 5), sighting(300, db=-5), sighting())])
    causes = [roster.claim(FIGURES, echo, builders.SNR * each) for each in (0.0, 0.5, 2.0)]
    assert causes == [SIDELOBE, PIECE, Rejection.NONE] and not Roster([]).claim(FIGURES, echo)


def test_a_roster_skips_most_members_but_none_that_an_echo_belongs_to():
    random = np.random.default_rng(0)
    members = []
    for _ in range(100):
        # They are stretches of nearly one Doppler history, at any range and strength.
        time_s = random.uniform(-3, 3) + np.linspace(-1, 1, 9) * random.uniform(0.2, 1.5)
        rate_mps = 5 + random.normal(0, 0.1)
        range_m = 4000 + random.uniform(0, 300) + rate_mps * time_s + 2 * time_s**2
        history = {"time_s": time_s, "range_m": range_m, "rate_mps": rate_mps + 4 * time_s, "key_s": time_s}
        members.append(with_extent(sighting(db=random.uniform(-45, 0))._replace(**history)))

    roster = Roster(members)
    near = {(n, other) for n, echo in enumerate(members) for other in roster.near(FIGURES, echo, 0.0)}
    pairs = np.ndindex(100, 100)
    claimed = {(n, other) for n, other in pairs if belongs_to(FIGURES, members[n].sighting, members[other].sighting)}
    assert len(claimed) > 500 and claimed <= near and len(near) < 5000
