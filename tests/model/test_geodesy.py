import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymap3d import rcurve, vincenty

from streamgmti.model.geodesy import TrackFrame, east_north_m


@pytest.mark.parametrize(("side", "east"), [("right", 1), ("left", -1)])
def test_known_distances_at_the_equator(side, east):
    frame = TrackFrame(0, 0, 0, 0, side)
    assert frame.to_geodetic(0, 11_131.949) == pytest.approx((0, 0.1 * east), abs=1e-7)
    assert frame.to_geodetic(11_057.428, 0) == pytest.approx((0.1, 0), abs=1e-7)


@given(st.floats(-85, 85), st.floats(-180, 180), st.floats(0, 360), st.floats(-1e5, 1e5), st.floats(100, 1e5))
def test_round_trip(latitude, longitude, heading, along, cross):
    frame = TrackFrame(latitude, longitude, heading, 500, "left")
    assert frame.from_geodetic(*frame.to_geodetic(along, cross)) == pytest.approx((along, cross), abs=0.01)


def test_along_track_turns_with_the_meridians():
    frame = TrackFrame(0, 0, 45, 0, "right")
    latitude_deg, longitude_deg = frame.to_geodetic(5e6, 0)
    # Along a geodesic, the sine of the bearing times the distance from the poles' axis stays the same (Clairaut).
    sine = np.sin(np.radians(45)) * rcurve.parallel(0) / rcurve.parallel(latitude_deg)
    assert frame.axis_bearing_deg(latitude_deg, longitude_deg) == pytest.approx(np.degrees(np.arcsin(sine)), abs=1e-6)
    assert frame.axis_bearing_deg(0, 0) == 45
    assert TrackFrame(0, 0, 10, 0, "right").axis_bearing_deg(0, 20) == pytest.approx(10, abs=1e-6)


@pytest.mark.parametrize("place", [2e6 + 0j, 2e6j, -1e6 + 1e6j])
def test_a_step_on_the_ground_is_stretched_on_the_map_far_from_its_origin(place):
    frame = TrackFrame(46, 7, 40, 0, "left")
    where = frame.to_geodetic(place.real, place.imag)
    reached = TrackFrame(*where, frame.axis_bearing_deg(*where), 0, "left").to_geodetic(60, -80)
    assert place + frame.step_m(place, 60 - 80j) == pytest.approx(complex(*frame.from_geodetic(*reached)), abs=0.02)


def test_a_step_across_the_date_line():
    assert east_north_m(np.array([0, 179.99]), np.array([0.01, -179.99])) == pytest.approx(2226.39 + 1105.74j, abs=0.01)


@pytest.mark.parametrize("place", [(46.01, 7.02), (45, 9), (-20, 60), (46, 6.999999)])
def test_distance_and_direction_from_the_origin_are_those_of_pymap3d(place):
    distance_m, bearing_deg = vincenty.vdist(46, 7, *place)
    expected = distance_m * np.exp(1j * np.radians(bearing_deg - 40))
    assert complex(*TrackFrame(46, 7, 40, 0, "right").from_geodetic(*place)) == pytest.approx(expected, abs=0.01)
