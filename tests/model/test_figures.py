import math

import pytest

from streamgmti.model.figures import bin_of, bins_from_border, dwell_at, range_of
from tests.model.builders import PLAN
from tests.uncompiled import uncompiled


def test_bins_count_from_near_range():
    assert uncompiled(range_of)(PLAN.figures, 2.5) == 4010
    assert uncompiled(bin_of)(PLAN.figures, 4010.0) == 2.5


def test_the_border_is_the_nearer_of_the_first_and_the_last_bin():
    assert [uncompiled(bins_from_border)(PLAN.figures, each) for each in (-1, 3, 90, 95, 97)] == [-1, 3, 5, 0, -2]


def test_a_dwell_is_the_time_to_fly_the_beams_footprint():
    assert 128 * uncompiled(dwell_at)(PLAN.figures, 5000.0) == pytest.approx(5000 * math.radians(3.3))
