"""A placed vehicle as a `target` record."""

import math
from typing import Any

import numpy as np

from streamgmti.estimation.placement import Placement
from streamgmti.model.earth import geodetic
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.ground import Ground, footing
from streamgmti.model.plan import Plan
from streamgmti.model.site import aircraft_at, point_of
from streamgmti.records import Target
from streamgmti.support.decibels import power_db
from streamgmti.support.units import FULL_TURN_DEG
from streamgmti.support.vectors import dot, moved

# The rows of a target's `path` are this far apart, as the wire format states.
PATH_STEP_S = 0.5


def target_record(placed: Placement, frame: TrackFrame | None, ground: Ground, plan: Plan, number: int) -> Target:
    """The record of a vehicle at its reported instant, with the id `number`.

    Places and velocities are complex here: along + j · across track. Without a `frame` the flight has no place on the
    Earth, and the geographic fields are left out. The radial velocity is the range rate less the aircraft's own share,
    and the Doppler slope is −2 / λ · R″.
    """
    vehicle = placed.vehicle
    index = placed.vehicle.instant
    aircraft_m, aircraft_mps = aircraft_at(vehicle.site, vehicle.pose, index)
    range_m = float(vehicle.range_m[index])
    point_m = point_of(placed.site, placed.place[index])
    place = placed.place
    velocity = complex(placed.velocity[index])
    known: dict[str, Any] = {}
    if frame is not None:
        under = footing(ground, np.array([point_m]))
        above = geodetic(ground.earth, aircraft_m)
        latitude_deg = float(under.latitude_deg[0])
        longitude_deg = float(under.longitude_deg[0])
        on_map = complex(*frame.from_geodetic(latitude_deg, longitude_deg))
        place = on_map + frame.step_m(on_map, place - place[index])
        course_deg = frame.bearing_deg(latitude_deg, longitude_deg, float(np.angle(velocity)))
        known = {
            "latitude_deg": latitude_deg,
            "longitude_deg": longitude_deg,
            # The remainder of a tiny negative angle would round to a whole turn, so the angle is first made positive.
            "course_deg": (course_deg + 2 * FULL_TURN_DEG) % FULL_TURN_DEG,
            "elevation_m": float(under.ground_m[0]) if placed.on_terrain else ground.earth.elevation_m,
            "elevation_sigma_m": placed.height_sigma_m,
            "platform_latitude_deg": above.latitude_deg,
            "platform_longitude_deg": above.longitude_deg,
            "platform_altitude_m": above.height_m,
        }
    if placed.road is not None:
        known |= {"road_id": placed.road.id, "road_name": placed.road.name, "road_probability": placed.road_probability}
    sight_m = moved(point_m, aircraft_m, -1.0)
    range_acceleration_mps2 = np.gradient(vehicle.rate_mps, vehicle.pose.time_s)[index]
    return Target(
        time_s=vehicle.time_s,
        id=number,
        along_track_m=float(place[index].real),
        cross_track_m=float(place[index].imag),
        along_track_velocity_mps=velocity.real,
        cross_track_velocity_mps=velocity.imag,
        covariance=tuple(map(tuple, placed.belief.covariance.tolist())),
        slant_range_m=range_m,
        radial_velocity_mps=float(vehicle.rate_mps[index] + dot(sight_m, aircraft_mps) / range_m),
        speed_mps=abs(velocity),
        doppler_slope_hz_per_s=float(-2 / plan.wavelength_m * range_acceleration_mps2),
        snr_db=power_db(vehicle.snr),
        flags=placed.flags,
        wrap_velocity_mps=plan.alias_mps / 2,
        path=_path(vehicle.pose.time_s, vehicle.time_s, place, placed.velocity),
        **known,
    )


def _path(known_s: np.ndarray, time_s: float, place: np.ndarray, velocity: np.ndarray) -> tuple[tuple[float, ...], ...]:
    """Rows of time, place along and across track, and velocity along and across. One of them is at `time_s`.

    `place` and `velocity` are complex, and given at the times `known_s`. No row lies outside those.
    """
    first, last = (known_s[[0, -1]] - time_s) / PATH_STEP_S
    times = time_s + PATH_STEP_S * np.arange(math.ceil(first), math.floor(last) + 1)
    states = np.column_stack([np.interp(times, known_s, each) for each in (place, velocity)])
    return tuple(map(tuple, np.column_stack([times, states.view(float)]).tolist()))
