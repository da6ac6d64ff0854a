import numpy as np
import pymap3d
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamgmti.model.earth import Earth
from streamgmti.model.geodesy import TrackFrame

LATITUDES, LONGITUDES = st.floats(-89.9, 89.9), st.floats(-179.9, 179.9)


@pytest.mark.slow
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
