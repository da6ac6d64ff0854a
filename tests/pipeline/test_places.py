"""The places in a segment's record, against a flight over level ground."""

import numpy as np
import pymap3d
import pytest

from streamgmti import Processor
from streamgmti.pipeline.places import Swath, aircraft_fields
from tests import scenes
from tests.pipeline.builders import BINS, SEGMENT, noise


@pytest.mark.parametrize(("side", "bearing_deg"), [("right", 120), ("left", 300)])
def test_the_swath_lies_abeam_at_the_ranges_of_the_first_and_last_bins(side, bearing_deg):
    described = scenes.scene(platform=scenes.PLACE, radar={"look_side": side})
    (segment,) = Processor(scenes.settings(described, processing={"segment_pulses": SEGMENT})).push(noise(SEGMENT))
    aircraft = segment.platform_latitude_deg, segment.platform_longitude_deg, segment.platform_altitude_m
    bearings_deg, _, ranges_m = pymap3d.geodetic2aer(*np.transpose(segment.swath_deg), 0, *aircraft)
    expected_m = 4000 + 4 * np.array([0, BINS - 1])
    assert ranges_m == pytest.approx(expected_m, abs=0.1) and bearings_deg == pytest.approx(bearing_deg, abs=0.01)
    assert segment.beam_width_m == pytest.approx(np.radians(3.3) * expected_m, abs=0.01)
    assert (segment.platform_course_deg, segment.platform_speed_mps) == pytest.approx((30, 128), abs=0.1)


def test_a_course_just_west_of_north_is_not_rounded_to_a_whole_turn():
    swath = Swath((0, 0), 1000, (100, -1e-5, -1e-5), (0, 0), (0, 0), (0, 0), (0, 0), 0, 0, False)
    fields = aircraft_fields(swath)
    assert repr((fields["platform_course_deg"], fields["platform_climb_mps"])) == "(0.0, 0.0)"
