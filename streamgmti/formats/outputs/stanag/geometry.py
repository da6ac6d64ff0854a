"""Records as the sensor sees them. Steps on the ground are complex, north + j · east, so their angle is a bearing."""

import cmath
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamgmti.formats.outputs.stanag.packets import Area, Place, Report, Sensor, Sigmas, Velocity
from streamgmti.model.geodesy import MEAN_RADIUS_M, TrackFrame
from streamgmti.model.paths import carried_covariance

Fields = Mapping[str, Any]
# What a vehicle's acceleration is taken to be, rms, while it is carried forward: an ordinary start or stop.
_ACCELERATION_MPS2 = 1.0
# The flags that say "do not trust the state".
_SUSPECT = "suspect_"


def step_m(start_deg: Place, stop_deg: Place) -> complex:
    return complex(*TrackFrame(*start_deg, 0.0, 0.0, "right").from_geodetic(*stop_deg))


def moved_deg(start_deg: Place, step: complex) -> Place:
    return TrackFrame(*start_deg, 0.0, 0.0, "right").to_geodetic(step.real, step.imag)


def place_of(target: Fields) -> Place:
    return target["latitude_deg"], target["longitude_deg"]


def aircraft_of(record: Fields) -> Place:
    return record["platform_latitude_deg"], record["platform_longitude_deg"]


def sensor_of(record: Fields, segment: Fields | None) -> Sensor:
    """Where a target or a segment has the aircraft, with the velocity that `segment` gives it."""
    velocity = Velocity(*(segment[f"platform_{name}"] for name in Velocity._fields)) if segment else None
    return Sensor(aircraft_of(record), record["platform_altitude_m"], velocity)


def side_of(target: Fields, course_rad: float) -> float:
    """Positive if it lies to the right of an aircraft on this course, and negative to the left."""
    return math.sin(cmath.phase(step_m(aircraft_of(target), place_of(target))) - course_rad)


def beam_area(segment: Fields, sensor: Sensor, target_deg: Place | None = None) -> Area:
    """The segment's 3 dB beam as it lies from the sensor's place, widened if need be to hold a target."""
    near, far = (step_m(aircraft_of(segment), tuple(end)) for end in segment["swath_deg"])
    center = (near + far) / 2
    half_range_m = abs(abs(far) - abs(near)) / 2
    half_angle_rad = math.atan2(np.mean(segment["beam_width_m"]) / 2, abs(center))
    if target_deg is not None:
        sight = step_m(sensor.place_deg, target_deg)
        half_range_m = max(half_range_m, abs(abs(sight) - abs(center)))
        half_angle_rad = max(half_angle_rad, abs(cmath.phase(sight * center.conjugate())))
    return Area(moved_deg(sensor.place_deg, center), half_range_m, half_angle_rad)


def report_of(target: Fields, sensor: Sensor, side: float, elapsed_s: float = 0.0) -> Report:
    """`side` is the sign of the look side, or 0 if that is not known. The target is carried forward by `elapsed_s`."""
    course_rad = math.radians(target["course_deg"])
    place_deg = place_of(target)
    velocity = cmath.rect(target["speed_mps"], course_rad)
    radial_mps = target["radial_velocity_mps"]
    if elapsed_s:
        own_sight = _sight(sensor_of(target, None), place_deg, target["elevation_m"])
        place_deg = moved_deg(place_deg, velocity * elapsed_s)
        turned = _sight(sensor, place_deg, target["elevation_m"]) - own_sight
        radial_mps += (velocity * turned.conjugate()).real
    sight = _sight(sensor, place_deg, target["elevation_m"])
    covariance = carried_covariance(target["covariance"], elapsed_s, _ACCELERATION_MPS2)

    # The velocity is known both on the Earth and in the track frame, which ties the two together.
    heading_rad = math.atan2(target["cross_track_velocity_mps"], target["along_track_velocity_mps"])
    sides = [math.copysign(1, side)] if side else [1, -1]
    angles_rad = [heading_rad + each * (cmath.phase(sight) - course_rad) for each in sides]
    outward_m, across_m, outward_mps = np.max([_sigmas_along(covariance, each) for each in angles_rad], axis=0)
    sigmas = Sigmas(abs(sight) * outward_m, across_m, target.get("elevation_sigma_m", 0.0), abs(sight) * outward_mps)

    flags = target.get("flags", ())
    wrap_mps = target.get("wrap_velocity_mps", 0.0) * ("ambiguous" in flags)
    if "ambiguous" in flags and not wrap_mps:
        sigmas = sigmas._replace(radial_mps=math.inf)
    if any(flag.startswith(_SUSPECT) for flag in flags):
        sigmas = Sigmas(math.inf, math.inf, math.inf, math.inf)
    return Report(place_deg, target["elevation_m"], radial_mps, wrap_mps, target["snr_db"], sigmas)


def _sight(sensor: Sensor, place_deg: Place, elevation_m: float) -> complex:
    """The level part, at a place, of the unit vector from the sensor to it."""
    outward = -step_m(place_deg, sensor.place_deg)
    angle_rad = abs(outward) / MEAN_RADIUS_M
    radius_m = MEAN_RADIUS_M + sensor.altitude_m
    level_m = radius_m * math.sin(angle_rad)
    height_m = radius_m * math.cos(angle_rad) - MEAN_RADIUS_M - elevation_m
    return cmath.rect(math.cos(math.atan2(height_m, level_m)), cmath.phase(outward))


def _sigmas_along(covariance: np.ndarray, angle_rad: float) -> np.ndarray:
    """Of the position along a direction of the track frame and across it, and of the velocity along it."""
    cosine = math.cos(angle_rad)
    sine = math.sin(angle_rad)
    rows = np.array([[cosine, sine, 0, 0], [-sine, cosine, 0, 0], [0, 0, cosine, sine]])
    return np.asarray(np.sqrt(np.abs(np.diag(rows @ covariance @ rows.T))))
