"""A placed vehicle as a `target` record, and the aircraft and its beam in a `segment` record."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from streamgmti.estimation.placement import Placement
from streamgmti.model.earth import Earth
from streamgmti.model.flight import Pose
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.ground import Footing, Ground, footing
from streamgmti.model.plan import Plan
from streamgmti.records import Segment, Target

PATH_STEP_S = 0.5
# A segment states places to this many decimals of a degree, which is a centimetre, and all else to the second number.
_DEGREE_DECIMALS, _DECIMALS = 7, 3


def with_aircraft(segment: Segment, earth: Earth, pose: Pose) -> Segment:
    above = earth.locate(pose.position_m)
    north_mps, aside_mps, up_mps = earth.level_axes(above.latitude_deg, above.longitude_deg, 0.0) @ pose.velocity_mps
    return replace(
        segment,
        platform_latitude_deg=round(above.latitude_deg, _DEGREE_DECIMALS),
        platform_longitude_deg=round(above.longitude_deg, _DEGREE_DECIMALS),
        platform_altitude_m=_rounded(above.height_m),
        platform_course_deg=_rounded(math.degrees(math.atan2(earth.side * aside_mps, north_mps)) % 360) % 360,
        platform_speed_mps=_rounded(math.hypot(north_mps, aside_mps)),
        platform_climb_mps=_rounded(up_mps),
    )


def with_swath(segment: Segment, plan: Plan, swath: Footing) -> Segment:
    """`swath` is the ground on the beam's axis in the plan's `owned_bins`."""
    ends_deg = np.column_stack([swath.latitude_deg, swath.longitude_deg])[[0, -1]].round(_DEGREE_DECIMALS)
    widths_m = plan.beamwidth_rad * plan.range_m(plan.owned_bins[[0, -1]])
    return replace(segment, swath_deg=tuple(map(tuple, ends_deg.tolist())), beam_width_m=tuple(map(_rounded, widths_m)))


def _rounded(value: float) -> float:
    """Adding zero takes the sign off a zero."""
    return round(float(value), _DECIMALS) + 0.0


def target_record(placed: Placement, frame: TrackFrame | None, ground: Ground, plan: Plan, number: int) -> Target:
    vehicle, index = placed.vehicle, placed.vehicle.index
    aircraft, range_m = vehicle.site.flight_pose(vehicle.pose.select(index)), float(vehicle.range_m[index])
    point_m, place, velocity = placed.site.point_m(placed.place[index]), placed.place, complex(placed.velocity[index])
    known: dict[str, Any] = {}
    if frame is not None:
        under, above = footing(ground, point_m[None]), ground.earth.locate(aircraft.position_m)
        where = float(under.latitude_deg[0]), float(under.longitude_deg[0])
        on_map = complex(*frame.from_geodetic(*where))
        place = on_map + frame.step_m(on_map, place - place[index])
        course_deg = frame.axis_bearing_deg(*where) + frame.side * math.degrees(np.angle(velocity))
        known = {
            "latitude_deg": where[0],
            "longitude_deg": where[1],
            "course_deg": (course_deg + 720) % 360,
            "elevation_m": float(under.ground_m[0]) if placed.on_terrain else ground.earth.elevation_m,
            "elevation_sigma_m": placed.height_sigma_m,
            "platform_latitude_deg": above.latitude_deg,
            "platform_longitude_deg": above.longitude_deg,
            "platform_altitude_m": above.height_m,
        }
    if placed.road is not None:
        known |= {"road_id": placed.road.id, "road_name": placed.road.name, "road_probability": placed.road_probability}
    return Target(
        time_s=vehicle.time_s,
        id=number,
        along_track_m=float(place[index].real),
        cross_track_m=float(place[index].imag),
        along_track_velocity_mps=velocity.real,
        cross_track_velocity_mps=velocity.imag,
        covariance=tuple(map(tuple, placed.belief.covariance.tolist())),
        slant_range_m=range_m,
        radial_velocity_mps=float(
            vehicle.rate_mps[index] + (point_m - aircraft.position_m) @ aircraft.velocity_mps / range_m
        ),
        speed_mps=abs(velocity),
        doppler_slope_hz_per_s=float(
            -2 / plan.wavelength_m * np.gradient(vehicle.rate_mps, vehicle.pose.time_s)[index]
        ),
        snr_db=10 * math.log10(vehicle.snr),
        flags=placed.flags,
        wrap_velocity_mps=plan.alias_mps / 2,
        path=_path(vehicle.pose.time_s, vehicle.time_s, place, placed.velocity),
        **known,
    )


def _path(known_s: np.ndarray, time_s: float, place: np.ndarray, velocity: np.ndarray) -> tuple[tuple[float, ...], ...]:
    """Rows of time and state. One of them is at `time_s`."""
    first, last = (known_s[[0, -1]] - time_s) / PATH_STEP_S
    times = time_s + PATH_STEP_S * np.arange(math.ceil(first), math.floor(last) + 1)
    states = np.column_stack([np.interp(times, known_s, each) for each in (place, velocity)])
    return tuple(map(tuple, np.column_stack([times, states.view(float)]).tolist()))
