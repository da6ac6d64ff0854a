from collections import Counter

import numpy as np
import pymap3d
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamgmti import Fix
from streamgmti.model.earth import Earth
from streamgmti.model.flight import Flight
from streamgmti.model.geodesy import TrackFrame
from tests import scenes

LATITUDES, LONGITUDES = st.floats(-89.9, 89.9), st.floats(-179.9, 179.9)


@given(LATITUDES, LONGITUDES, LATITUDES, LONGITUDES, st.floats(-500, 8e5))
def test_points_agree_with_pymap3d_and_come_back(origin_latitude, origin_longitude, latitude, longitude, height_m):
    earth = Earth.of(TrackFrame(origin_latitude, origin_longitude, 0, 200, "right"))
    east, north, up = pymap3d.geodetic2enu(latitude, longitude, height_m, origin_latitude, origin_longitude, 200)
    point_m = earth.point_m(latitude, longitude, height_m)
    assert point_m == pytest.approx([north, east, up], abs=1e-6)
    place = earth.locate(point_m)
    assert place[:2] == pytest.approx((latitude, longitude), abs=1e-8) and place.height_m == pytest.approx(
        height_m, abs=1e-6
    )
    assert place.up == pytest.approx(earth.level_axes(latitude, longitude, 0)[2], abs=1e-8)


@pytest.mark.parametrize("side", ["left", "right"])
def test_the_axes_at_the_origin_are_the_track_frames(side):
    frame = TrackFrame(46, 7, 40, 0, side)
    assert Earth.of(frame).level_axes(46, 7, 40) == pytest.approx(np.eye(3))
    assert Earth.of(frame).point_m(*frame.to_geodetic(30, 40), 5) == pytest.approx([30, 40, 5], abs=1e-3)


@pytest.mark.parametrize("time_s", [0.0, 78.125, 15_625.0])
def test_a_straight_flight_keeps_its_height_and_its_speed_over_the_ground(time_s):
    flight = Flight(scenes.traffic().config, 10, Counter())
    pose = flight.pose(time_s + np.array([-0.5, 0, 0.5]))
    place = flight.earth.locate(pose.position_m[1])
    assert (*flight.frame.from_geodetic(*place[:2]), place.height_m) == pytest.approx((128 * time_s, 0, 2400), abs=0.01)
    assert pose.velocity_mps[1] == pytest.approx(pose.position_m[2] - pose.position_m[0], abs=1e-4)
    assert np.linalg.norm(pose.velocity_mps[1]) == pytest.approx(128 * (1 + 2400 / 6.37e6), abs=1e-3)


def test_after_the_last_fix_the_flight_follows_the_earths_curve():
    flight = Flight(scenes.traffic().config, 10, Counter())
    places = [(time_s, *flight.frame.to_geodetic(128 * time_s, 0)) for time_s in np.arange(50) / 10]
    flight.add(
        Fix(time_s=time_s, latitude_deg=north, longitude_deg=east, altitude_m=2400) for time_s, north, east in places
    )
    flight.advance(5)
    assert flight.known(5).unguided_s(6) == 0 and flight.known(5).unguided_s(104.9) == pytest.approx(100)
    # A straight line would have climbed by 13 m.
    assert flight.earth.locate(flight.pose(105.0).position_m).height_m == pytest.approx(2400, abs=0.1)
