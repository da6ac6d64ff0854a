"""A vehicle as a `target` record."""

import math
from typing import Any

import numpy as np

from streamgmti.association.beam import Beam
from streamgmti.pipeline.passages import Vehicle
from streamgmti.records import Target


def target_record(beam: Beam, vehicle: Vehicle, number: int) -> Target:
    motion, frame, step_s = vehicle.motion, beam.flight.frame, 0.05
    along, cross, *velocity = motion.state.tolist()
    pose = beam.flight.pose(motion.time_s + np.array([-step_s, 0, step_s]))
    sight = motion.seen_from(pose)
    place: dict[str, Any] = {}
    if frame is not None:
        place["latitude_deg"], place["longitude_deg"] = frame.to_geodetic(along, cross)
        place["course_deg"] = frame.bearing_deg(along, cross, math.atan2(velocity[1], velocity[0]))
        place["platform_latitude_deg"], place["platform_longitude_deg"] = frame.to_geodetic(*pose.position_m[1, :2])
        place["elevation_m"] = frame.ground_elevation_m
        place["platform_altitude_m"] = frame.ground_elevation_m + float(pose.position_m[1, 2])
    return Target(
        time_s=float(motion.time_s),
        id=number,
        along_track_m=along,
        cross_track_m=cross,
        along_track_velocity_mps=velocity[0],
        cross_track_velocity_mps=velocity[1],
        covariance=tuple(map(tuple, vehicle.covariance.tolist())),
        slant_range_m=float(sight.range_m[1]),
        radial_velocity_mps=float((motion.state[:2] - pose.position_m[1, :2]) @ velocity / sight.range_m[1]),
        speed_mps=math.hypot(*velocity),
        doppler_slope_hz_per_s=float(sight.range_rate_mps[0] - sight.range_rate_mps[2])
        / step_s
        / beam.plan.wavelength_m,
        snr_db=10 * math.log10(vehicle.snr),
        flags=vehicle.flags,
        **place,
    )
