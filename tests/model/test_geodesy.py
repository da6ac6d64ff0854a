import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamgmti.model.geodesy import TrackFrame


@pytest.mark.parametrize(("side", "east"), [("right", 1), ("left", -1)])
def test_known_distances_at_the_equator(side, east):
    frame = TrackFrame(0, 0, 0, 0, side)
    assert frame.to_geodetic(0, 11_131.949) == pytest.approx((0, 0.1 * east), abs=1e-7)
    assert frame.to_geodetic(11_057.428, 0) == pytest.approx((0.1, 0), abs=1e-7)


@given(st.floats(-85, 85), st.floats(-180, 180), st.floats(0, 360), st.floats(-1e5, 1e5), st.floats(100, 1e5))
def test_round_trip(latitude, longitude, heading, along, cross):
    frame = TrackFrame(latitude, longitude, heading, 500, "left")
    assert frame.from_geodetic(*frame.to_geodetic(along, cross)) == pytest.approx((along, cross), abs=0.01)
