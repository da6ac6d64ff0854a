"""The geometry of STANAG 4607's fields: records as the sensor sees them.

A *place* is a latitude and a longitude in degrees. A *step* on the ground is complex, north + j · east in metres, so
its angle is a bearing. Velocities and directions on the ground are complex in the same way.
"""

import cmath
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from streamgmti.formats.outputs.stanag.packets import Area, Place, Report, Sensor, Sigmas, Velocity
from streamgmti.model.geodesy import MEAN_RADIUS_M, TrackFrame
from streamgmti.model.paths import carried_covariance

Fields = Mapping[str, Any]
# What a vehicle's acceleration is taken to be, rms, while it is carried forward: an ordinary start or stop.
_ACCELERATION_MPS2 = 1.0
# The flags that say not to trust the state begin so.
_SUSPECT = "suspect_"


class _LevelSigmas(NamedTuple):
    """Standard deviations on the ground: of the position along a direction and across it, and of the velocity along."""

    outward_m: float
    across_m: float
    outward_mps: float


def step_m(start_deg: Place, stop_deg: Place) -> complex:
    """The step from one place to another, by the length of the geodesic and its bearing at the start."""
    return complex(*TrackFrame(*start_deg, 0.0, 0.0, "right").from_geodetic(*stop_deg))


def moved_deg(start_deg: Place, step: complex) -> Place:
    """The inverse of `step_m`: the place to which a step leads."""
    return TrackFrame(*start_deg, 0.0, 0.0, "right").to_geodetic(step.real, step.imag)


def place_of(target: Fields) -> Place:
    return target["latitude_deg"], target["longitude_deg"]


def aircraft_of(record: Fields) -> Place:
    return record["platform_latitude_deg"], record["platform_longitude_deg"]


def sensor_of(record: Fields, segment: Fields | None) -> Sensor:
    """The aircraft where a target or a segment has it, with the velocity that `segment` gives, if there is one."""
    velocity = Velocity(*(segment[f"platform_{name}"] for name in Velocity._fields)) if segment else None
    return Sensor(aircraft_of(record), record["platform_altitude_m"], velocity)


def side_of(target: Fields, course_rad: float) -> float:
    """The sine of a target's bearing from an aircraft on this course: positive to its right, negative to its left."""
    return math.sin(cmath.phase(step_m(aircraft_of(target), place_of(target))) - course_rad)


def beam_area(segment: Fields, sensor: Sensor, target_deg: Place | None = None) -> Area:
    """The segment's 3 dB beam as it lies from the sensor's place, widened if need be to hold a target."""
    near_m, far_m = (step_m(aircraft_of(segment), tuple(end)) for end in segment["swath_deg"])
    center_m = (near_m + far_m) / 2
    half_range_m = abs(abs(far_m) - abs(near_m)) / 2
    half_angle_rad = math.atan2(np.mean(segment["beam_width_m"]) / 2, abs(center_m))
    if target_deg is not None:
        target_m = step_m(sensor.place_deg, target_deg)
        half_range_m = max(half_range_m, abs(abs(target_m) - abs(center_m)))
        half_angle_rad = max(half_angle_rad, abs(cmath.phase(target_m * center_m.conjugate())))
    return Area(moved_deg(sensor.place_deg, center_m), half_range_m, half_angle_rad)


def report_of(target: Fields, sensor: Sensor, side: float, elapsed_s: float = 0.0) -> Report:
    """A target as a sensor sees it `elapsed_s` after the target's own time, to which it is carried forward.

    `side` is positive if the radar looks right, negative if left, and 0 if that is not known. The standard has no
    flags. So a suspect target gets infinite errors, and so does an ambiguous radial velocity whose wrap is not known.
    """
    place_deg = place_of(target)
    elevation_m = target["elevation_m"]
    radial_mps = target["radial_velocity_mps"]
    if elapsed_s:
        # The radial velocity changes as the line of sight turns.
        velocity_mps = cmath.rect(target["speed_mps"], math.radians(target["course_deg"]))
        measured_sight = _sight(sensor_of(target, None), place_deg, elevation_m)
        place_deg = moved_deg(place_deg, velocity_mps * elapsed_s)
        turned = _sight(sensor, place_deg, elevation_m) - measured_sight
        radial_mps += (velocity_mps * turned.conjugate()).real
    sigmas = _sigmas(target, _sight(sensor, place_deg, elevation_m), side, elapsed_s)

    flags = target.get("flags", ())
    wrap_mps = 0.0
    if "ambiguous" in flags:
        wrap_mps = target.get("wrap_velocity_mps", 0.0)
        if not wrap_mps:
            sigmas = sigmas._replace(radial_mps=math.inf)
    if any(flag.startswith(_SUSPECT) for flag in flags):
        sigmas = Sigmas(math.inf, math.inf, math.inf, math.inf)
    return Report(place_deg, elevation_m, radial_mps, wrap_mps, target["snr_db"], sigmas)


def _sigmas(target: Fields, sight: complex, side: float, elapsed_s: float) -> Sigmas:
    """Turn a target's covariance from the track frame onto the line of sight, after carrying it forward.

    The track frame is mirrored for a radar that looks left. Where `side` is 0, the larger error of the two counts.
    """
    covariance = carried_covariance(target["covariance"], elapsed_s, _ACCELERATION_MPS2)

    # The velocity is known both on the Earth and in the track frame, which ties the two together.
    course_in_frame_rad = math.atan2(target["cross_track_velocity_mps"], target["along_track_velocity_mps"])
    from_course_rad = cmath.phase(sight) - math.radians(target["course_deg"])
    signs = [math.copysign(1, side)] if side else [1, -1]
    candidates = [_sigmas_along(covariance, course_in_frame_rad + sign * from_course_rad) for sign in signs]
    level = _LevelSigmas(*np.max(candidates, axis=0))

    grazing_cosine = abs(sight)
    return Sigmas(
        slant_range_m=grazing_cosine * level.outward_m,
        cross_range_m=level.across_m,
        height_m=target.get("elevation_sigma_m", 0.0),
        radial_mps=grazing_cosine * level.outward_mps,
    )


def _sight(sensor: Sensor, place_deg: Place, elevation_m: float) -> complex:
    """The level part, at a place, of the unit vector from the sensor to it, on a spherical Earth.

    Its size is the cosine of the grazing angle.
    """
    outward_m = -step_m(place_deg, sensor.place_deg)
    angle_rad = abs(outward_m) / MEAN_RADIUS_M
    radius_m = MEAN_RADIUS_M + sensor.altitude_m
    level_m = radius_m * math.sin(angle_rad)
    height_m = radius_m * math.cos(angle_rad) - MEAN_RADIUS_M - elevation_m
    return cmath.rect(math.cos(math.atan2(height_m, level_m)), cmath.phase(outward_m))


def _sigmas_along(covariance: np.ndarray, angle_rad: float) -> _LevelSigmas:
    """The errors of a (4, 4) covariance for the direction at this angle from along track toward cross track."""
    cosine = math.cos(angle_rad)
    sine = math.sin(angle_rad)
    rows = np.array([[cosine, sine, 0, 0], [-sine, cosine, 0, 0], [0, 0, cosine, sine]])
    return _LevelSigmas(*np.sqrt(np.abs(np.diag(rows @ covariance @ rows.T))))
