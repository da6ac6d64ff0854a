import numpy as np
import pytest

from streamgmti.screening.vehicle_sidelobes import (
    is_antenna_sidelobe,
    is_doppler_sidelobe,
    is_range_sidelobe,
    range_sidelobe_share,
)
from tests.screening.builders import BIN_M, CELL_MPS, DWELL_S, FIGURES, at_instants, sighting
from tests.uncompiled import uncompiled


def holds(test, **echo):
    return uncompiled(test)(FIGURES, sighting(**echo), sighting())


def test_the_range_sidelobes_of_an_unweighted_response_are_allowed_with_6_db_to_spare():
    cells = np.arange(2.5, 12)
    shares = [uncompiled(range_sidelobe_share)(FIGURES, 1.3 * BIN_M * each) for each in cells]
    assert shares == pytest.approx(4 * np.sinc(cells) ** 2 + 1e-3)


def test_range_sidelobes_are_allowed_between_minus_10_and_minus_30_db():
    assert [uncompiled(range_sidelobe_share)(FIGURES, each) for each in (0.0, 1e6)] == pytest.approx([0.1, 1e-3])


# At 52 m, which is ten cells of resolution, a range sidelobe may have −23.0 dB.
RANGE_CASES = {
    "faint enough": ({}, True),
    "on the near side": ({"range_m": -52}, True),
    "too strong": ({"db": -22.5}, False),
    "too strong for its distance": ({"range_m": 70}, False),
    "within the Doppler's error": ({"rate_mps": -0.6 * CELL_MPS}, True),
    "at another Doppler": ({"rate_mps": -0.8 * CELL_MPS}, False),
    "on another alias": ({"rate_mps": FIGURES.alias_mps}, True),
    "mostly at that Doppler": ({"rate_mps": at_instants(3, 2.0)}, True),
    "only partly at that Doppler": ({"rate_mps": at_instants(4, 2.0)}, False),
    "long after the other": ({"middle_s": 2.0}, False),
}


@pytest.mark.parametrize(("changes", "expected"), RANGE_CASES.values(), ids=RANGE_CASES)
def test_a_range_sidelobe_has_the_others_doppler_and_the_level_of_its_distance(changes, expected):
    assert holds(is_range_sidelobe, **{"range_m": 52, "db": -23.5} | changes) == expected


DOPPLER_CASES = {
    "in the skirt": ({}, True),
    "too strong": ({"db": -19.5}, False),
    "beyond the skirt": ({"rate_mps": -11 * CELL_MPS}, False),
    "within the range's error": ({"range_m": -10}, True),
    "at another range": ({"range_m": -11}, False),
    "only partly at that range": ({"range_m": at_instants(4, 20.0)}, False),
    "long after the other": ({"middle_s": 2.0}, False),
}


@pytest.mark.parametrize(("changes", "expected"), DOPPLER_CASES.values(), ids=DOPPLER_CASES)
def test_a_doppler_sidelobe_has_the_others_range_and_is_20_db_down(changes, expected):
    assert holds(is_doppler_sidelobe, **{"rate_mps": -9 * CELL_MPS, "db": -20.5} | changes) == expected


ANTENNA_CASES = {
    "behind the beam": ({}, True),
    "ahead of the beam": ({"middle_s": -1.6 * DWELL_S}, True),
    "too strong": ({"db": -15}, False),
    "within the main lobe": ({"middle_s": 0.55 * DWELL_S}, False),
    "twice as far out and 12 dB fainter": ({"middle_s": 3.6 * DWELL_S, "db": -27.5}, True),
    "twice as far out and too strong": ({"middle_s": 3.6 * DWELL_S, "db": -27}, False),
    "after calm driving": ({"rate_mps": 0.7}, True),
    "after a swerve": ({"rate_mps": 2.0}, False),
    "after a swerve, with a sidelobe's envelope": ({"rate_mps": 2.0, "like_sidelobe": True}, True),
    "beyond any swerve": ({"rate_mps": 3.0, "like_sidelobe": True}, False),
    "only partly on that history": ({"range_m": at_instants(4, 30.0)}, False),
}


@pytest.mark.parametrize(("changes", "expected"), ANTENNA_CASES.values(), ids=ANTENNA_CASES)
def test_an_antenna_sidelobe_is_where_the_others_history_leads_and_falls_with_the_pattern(changes, expected):
    assert holds(is_antenna_sidelobe, **{"middle_s": 1.6 * DWELL_S, "db": -15.5} | changes) == expected
