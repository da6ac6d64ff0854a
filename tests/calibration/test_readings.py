import numpy as np
import pytest

from streamgmti.calibration.drift import Comparison, Reading
from streamgmti.calibration.readings import AS_IT_IS, ReadingCheck
from tests.calibration.builders import PLAN, ROWS, SPEED_MPS

CELLS_PER_COSINE = SPEED_MPS / PLAN.cell_mps
STRIPS = 12
MIRRORED = Reading(-1.0, 0.0)


def watch(check, time_s, right, matches=0.6, cosine=0.0):
    """Show ground whose strips have these matches under the `right` reading. Returns the rivals that were tried."""
    tried = []

    def comparison(reading):
        own = np.broadcast_to(matches if reading == right else 0.1, STRIPS)
        return Comparison(own[:, None], np.ones((STRIPS, 4)), 400.0)

    def compare_under(reading):
        tried.append(reading)
        return comparison(reading)

    check.watch(time_s, cosine, CELLS_PER_COSINE, comparison(AS_IT_IS), compare_under)
    return tried


def after_three_tests(right, **more):
    check = ReadingCheck(PLAN)
    for time_s in (0.0, 0.1, 0.2):
        assert check.text is None
        watch(check, time_s, right, **more)
    return check


@pytest.mark.parametrize(
    ("right", "words"),
    [
        (MIRRORED, "change recording.conjugate"),
        (Reading(1.0, -ROWS / 2), "-328 Hz from where the pulses' phase has it, off by half a PRF"),
        # One PRF is a direction cosine of λ · PRF / (2 · speed) = 0.145.
        (Reading(1.0, ROWS), "radar.squint_deg near 8"),
    ],
)
def test_a_rival_that_leads_in_three_tests_is_named_with_its_remedy(right, words):
    check = after_three_tests(right)
    assert words in check.text and check.in_doubt
    assert check.lasted_s == pytest.approx(0.2)


def test_one_leading_test_casts_doubt_at_once():
    check = after_three_tests(AS_IT_IS)
    assert not check.in_doubt
    watch(check, 0.3, MIRRORED)
    assert check.in_doubt and check.text is None


def test_a_few_strips_with_vehicles_cannot_make_a_lead():
    matches = np.r_[[0.9] * 4, 0.1 + np.resize([0.01, -0.01], STRIPS - 4)]
    check = after_three_tests(MIRRORED, matches=matches)
    assert not check.in_doubt and check.text is None


def test_beaten_rivals_take_turns_and_a_settled_reading_rests_for_ten_seconds():
    check = ReadingCheck(PLAN)
    tried = [watch(check, time_s, AS_IT_IS) for time_s in (0.0, 0.1, 0.2, 0.3, 10.1, 10.3)]
    assert [len(each) for each in tried] == [9, 1, 1, 0, 0, 1]
    assert tried[1] != tried[2]


def test_no_rival_is_tried_that_points_the_beam_along_the_track():
    tried = watch(ReadingCheck(PLAN), 0.0, AS_IT_IS, cosine=0.7)
    assert max(each.offset_cells for each in tried if each.sign > 0) == ROWS / 2


def test_a_mirrored_centroid_is_taken_on_the_alias_nearest_the_nominal_squint():
    tried = watch(ReadingCheck(PLAN), 0.0, AS_IT_IS, cosine=50 / CELLS_PER_COSINE)
    assert [each.offset_cells for each in tried if each.sign < 0] == [ROWS]
