import pytest

from streamgmti.screening.proximity import at_one_place, is_most, is_trusted, is_within_reach, vehicle_reach_m
from streamgmti.screening.sighting import Separation
from tests.screening.builders import BIN_M, CELL_MPS, DWELL_S, FIGURES, body, sighting
from tests.uncompiled import uncompiled


def test_most_of_an_echo_is_six_of_its_nine_key_instants():
    assert [uncompiled(is_most)(sighting(), each) for each in (5, 6)] == [False, True]


@pytest.mark.parametrize(("dwells", "trusted"), [(0.29, True), (0.31, False)])
def test_a_history_is_trusted_for_part_of_a_dwell_beyond_its_ends(dwells, trusted):
    assert uncompiled(is_trusted)(sighting(), Separation(0.0, 0.0, dwells * DWELL_S)) == trusted


@pytest.mark.parametrize("elapsed_s", [0, -2, 2])
def test_one_vehicles_echoes_are_within_a_lorry_their_errors_and_a_manoeuvre(elapsed_s):
    assert uncompiled(vehicle_reach_m)(FIGURES, elapsed_s) == pytest.approx(19 + 4 * BIN_M + 3 * elapsed_s**2 / 2)


@pytest.mark.parametrize("unseen_s", [0.0, 3.0])
@pytest.mark.parametrize("sign", [-1, 1])
def test_the_reach_in_range_and_in_rate_grows_with_what_an_unseen_acceleration_does(unseen_s, sign):
    reach_m = sign * (2 * BIN_M + 2.5 + 2 * unseen_s**2 / 2)
    reach_mps = sign * (1.5 * CELL_MPS + 2 * unseen_s)

    def is_within(range_share, rate_share):
        apart = Separation(range_share * reach_m, rate_share * reach_mps, unseen_s)
        return uncompiled(is_within_reach)(FIGURES, apart, 2.0)

    assert is_within(0.99, 0.99) and not is_within(1.01, 0) and not is_within(0, 1.01)


@pytest.mark.parametrize(
    ("one", "other", "farthest_m"),
    [
        ({}, {}, 5),
        ({"place_m2": 9.0}, {"place_m2": 16.0}, 5 + 3 * 5),
        ({"time_s": 4.0}, {}, 5 + 8),
        ({"time_s": 4.0, "velocity_m2ps2": 9.0}, {"velocity_m2ps2": 16.0}, 5 + 8 + 3 * 5 * 2),
        ({"time_s": 4.0, "velocity_mps": (30.0, 0.0, 0.0)}, {"velocity_mps": (10.0, 0.0, 0.0)}, 5 + 8 + 80),
    ],
    ids=["its length", "errors of place", "acceleration", "errors of velocity", "the way that it drove"],
)
def test_two_fits_of_one_vehicle_may_be_apart_by(one, other, farthest_m):
    for share, expected in ((0.99, True), (1.01, False)):
        pair = body(share * farthest_m, **one), body(**other)
        assert uncompiled(at_one_place)(*pair, 5.0) == uncompiled(at_one_place)(*pair[::-1], 5.0) == expected
