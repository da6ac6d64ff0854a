"""A vehicle as a `target` record."""

import math
from typing import Any

import numpy as np

from streamgmti.estimation.vehicle import Vehicle
from streamgmti.model.geodesy import TrackFrame
from streamgmti.records import Target

PATH_STEP_S = 0.5


def target_record(vehicle: Vehicle, frame: TrackFrame | None, wavelength_m: float, number: int) -> Target:
    index, times = vehicle.index, vehicle.pose.time_s
    along, cross, *velocity = vehicle.state.tolist()
    aircraft_m, range_m = vehicle.pose.position_m[index], float(vehicle.range_m[index])
    place: dict[str, Any] = {}
    if frame is not None:
        place["latitude_deg"], place["longitude_deg"] = frame.to_geodetic(along, cross)
        place["course_deg"] = frame.bearing_deg(along, cross, math.atan2(velocity[1], velocity[0]))
        place["platform_latitude_deg"], place["platform_longitude_deg"] = frame.to_geodetic(*aircraft_m[:2])
        place["elevation_m"] = frame.ground_elevation_m
        place["platform_altitude_m"] = frame.ground_elevation_m + float(aircraft_m[2])
    return Target(
        time_s=vehicle.time_s,
        id=number,
        along_track_m=along,
        cross_track_m=cross,
        along_track_velocity_mps=velocity[0],
        cross_track_velocity_mps=velocity[1],
        covariance=tuple(map(tuple, vehicle.covariance.tolist())),
        slant_range_m=range_m,
        radial_velocity_mps=float(vehicle.radial_mps[index]),
        speed_mps=math.hypot(*velocity),
        doppler_slope_hz_per_s=float(-2 / wavelength_m * np.gradient(vehicle.rate_mps, times)[index]),
        snr_db=10 * math.log10(vehicle.snr),
        flags=vehicle.flags,
        path=_path(vehicle),
        **place,
    )


def _path(vehicle: Vehicle) -> tuple[tuple[float, ...], ...]:
    """Rows of time and state. One of them is the record's own."""
    known_s = vehicle.pose.time_s
    first, last = (known_s[[0, -1]] - vehicle.time_s) / PATH_STEP_S
    times = vehicle.time_s + PATH_STEP_S * np.arange(math.ceil(first), math.floor(last) + 1)
    states = np.column_stack([np.interp(times, known_s, each) for each in (vehicle.place, vehicle.velocity)])
    return tuple(map(tuple, np.column_stack([times, states.view(float)]).tolist()))
