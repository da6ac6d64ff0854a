"""The aircraft, its phase centres and the scene, from the vectors' positions. All axes are Earth-fixed."""

import math
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pymap3d
from pydantic import ValidationError

from streamgmti.config import HIGHEST_GROUND_M, LOWEST_GROUND_M
from streamgmti.errors import InputError
from streamgmti.formats.navigation.log import NavigationLog
from streamgmti.formats.recordings.cphd.file import CphdFile, centers_m
from streamgmti.formats.recordings.cphd.timing import Timing
from streamgmti.model.navigation import Fix
from streamgmti.support.vectors import XYZ

# The vectors' positions become fixes about this far apart, which is 20 Hz and follows any sway of an aircraft.
_FIX_INTERVAL_S = 0.05
# Phase centres are rounded to so many decimals of a metre, so that two at one place are seen to be so.
_CENTER_DECIMALS = 6
# A direction with a smaller part than this across the track, about 3°, does not tell to which side the radar looks.
_LEAST_ASIDE = 0.05


class Axes(NamedTuple):
    """(vector, 3) unit vectors at the aircraft: along its velocity, level to the right of that, and vertical."""

    forward: np.ndarray
    right: np.ndarray
    up: np.ndarray

    @staticmethod
    def of(vectors: np.ndarray) -> "Axes":
        """The axes at each of these vectors' phase centres."""
        latitude_deg, longitude_deg, _ = pymap3d.ecef2geodetic(*centers_m(vectors).T)
        up = np.array(pymap3d.enu2uvw(0.0, 0.0, 1.0, latitude_deg, longitude_deg)).T.reshape(-1, XYZ)
        forward = unit(vectors["TxVel"])
        return Axes(forward, unit(np.cross(forward, up)), up)


def unit(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(np.sum(first * second, axis=-1))


def side_of(aside: float) -> str | None:
    """The look side of a unit vector that has this part to the right. None if it is too near the track."""
    if not abs(aside) >= _LEAST_ASIDE:
        return None
    return "right" if aside > 0 else "left"


def speed_mps(file: CphdFile) -> float:
    """The aircraft's mean speed."""
    return float(np.linalg.norm(file.channels[0].vectors["TxVel"], axis=1).mean())


def scene_point_m(file: CphdFile) -> np.ndarray:
    """A point on the ground that the radar looks at.

    That is the image area's reference point (IARP). The SRP is only a reference of phase and may be anywhere, so it
    stands in only for an IARP that is not on the Earth.
    """
    point_m = file.value("SceneCoordinates/IARP/ECF")
    vectors = file.channels[0].vectors
    if point_m is not None and LOWEST_GROUND_M <= elevation_m(point_m) <= HIGHEST_GROUND_M:
        return np.asarray(point_m)
    return np.asarray(vectors["SRPPos"][len(vectors) // 2])


def elevation_m(point_m: np.ndarray) -> float:
    """The height of an Earth-fixed point over the WGS84 ellipsoid."""
    with np.errstate(all="ignore"):
        _, _, height_m = pymap3d.ecef2geodetic(*point_m)
    return float(height_m)


def scene_side(file: CphdFile) -> str | None:
    """The side on which the scene lies when the aircraft is closest to it."""
    vectors = file.channels[0].vectors
    sights_m = scene_point_m(file) - centers_m(vectors)
    closest = int(np.argmin(dot(sights_m, sights_m)))
    return side_of(float(unit(sights_m[closest]) @ Axes.of(vectors[[closest]]).right[0]))


def phase_centers_m(file: CphdFile, timing: Timing) -> list[float]:
    """How far each channel's two-way phase centre is ahead of the first one's at one and the same instant."""
    first = file.channels[0].vectors[timing.chosen[0]]
    forward = unit(first["TxVel"])
    speeds_mps = np.linalg.norm(first["TxVel"], axis=1)
    ahead_by_channel_m = []
    for channel, chosen in zip(file.channels, timing.chosen, strict=True):
        vectors = channel.vectors[chosen]
        flown_m = speeds_mps * (vectors["TxTime"] - first["TxTime"])
        ahead_m = dot(centers_m(vectors) - centers_m(first), forward) - flown_m
        ahead_by_channel_m.append(round(float(ahead_m.mean()), _CENTER_DECIMALS))
    return ahead_by_channel_m


def platform_table(file: CphdFile, timing: Timing) -> dict[str, Any]:
    """The settings of `[platform]`. They hold at pulse 0, even if the first usable vector comes later."""
    vectors = file.channels[0].vectors
    places_m = centers_m(vectors)
    start_m = places_m[0] - vectors["TxVel"][0] * timing.own[0][0] / timing.prf_hz
    latitude_deg, longitude_deg, _ = map(float, pymap3d.ecef2geodetic(*start_m))
    east, north, _ = pymap3d.ecef2enuv(*(places_m[len(vectors) // 2] - start_m), latitude_deg, longitude_deg)
    ground_m = elevation_m(scene_point_m(file))
    return {
        "speed_mps": speed_mps(file),
        "height_m": elevation_m(places_m[0]) - ground_m,
        "ground_elevation_m": ground_m,
        "latitude_deg": latitude_deg,
        "longitude_deg": longitude_deg,
        "heading_deg": math.degrees(math.atan2(east, north)),
        "start_time": file.needed("Global/Timeline/CollectionStart") + timedelta(seconds=timing.start_s),
    }


def navigation(file: CphdFile, timing: Timing, prf_hz: float) -> NavigationLog:
    """Fixes of the first channel's phase centre. Their times follow from `prf_hz`, which the user may have set."""
    count = len(timing.own[0])
    stride = max(round(_FIX_INTERVAL_S * timing.prf_hz), 1)
    chosen = np.unique(np.append(np.arange(0, count, stride), count - 1))
    pulses = timing.own[0][chosen]
    places = pymap3d.ecef2geodetic(*centers_m(file.channels[0].vectors[chosen]).T)
    fixes = (
        Fix(time_s=pulse / prf_hz, latitude_deg=latitude_deg, longitude_deg=longitude_deg, altitude_m=altitude_m)
        for pulse, latitude_deg, longitude_deg, altitude_m in zip(pulses, *places, strict=True)
    )
    try:
        return NavigationLog.of(pulses.astype(float), fixes)
    except ValidationError:
        raise InputError(f"{file.path}: TxPos or RcvPos lies underground or far out in space; correct them") from None
