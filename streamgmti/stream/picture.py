"""The small range-Doppler picture that the live page shows."""

from typing import Any

import numpy as np

from streamgmti.model.course import Pose
from streamgmti.model.ground import Footing
from streamgmti.pipeline.chain import Chain
from streamgmti.records import RECORD_VERSION, Segment
from streamgmti.support.decibels import power_db
from streamgmti.support.tiny import TINY_SINGLE

_MAX_BINS = 256
_MAX_DOPPLERS = 128
# The level over the background that is shown brightest, and the byte that stands for it.
_TOP_DB = 30.0
_TOP_BYTE = 255


def pooled(values: np.ndarray, most: int, axis: int = 0) -> np.ndarray:
    """Shrink an axis to at most `most` values. Each is the largest of those it replaces, so no vehicle is lost."""
    count = min(values.shape[axis], most)
    return np.maximum.reduceat(values, np.arange(count) * values.shape[axis] // count, axis)


def picture(chain: Chain, segment: Segment) -> dict[str, Any]:
    """The message for the segment that the chain has just tested.

    Its `levels` are (range, Doppler) bytes, from 0 dB to `top_db` over the background.
    """
    plan = chain.plan
    tiling = chain.detector.tiling
    assert tiling is not None
    small = pooled(np.fft.fftshift(pooled(chain.detector.ratios(), _MAX_BINS), 1), _MAX_DOPPLERS, 1)
    levels = np.clip(power_db(np.nan_to_num(small) + TINY_SINGLE) / _TOP_DB, 0, 1) * _TOP_BYTE
    edges = np.array([0, plan.bins - 1, plan.bins - 1, 0])
    beam = chain.beam_on_ground(tiling.segment, edges, np.array([0.5, 0.5, -0.5, -0.5]))
    return {
        "type": "picture",
        "version": RECORD_VERSION,
        "stream": segment.stream,
        "sequence": segment.sequence,
        "time_s": segment.time_s,
        "shape": levels.shape,
        "levels": levels.astype(np.uint8).tobytes(),
        "top_db": _TOP_DB,
        "slant_range_m": plan.range_m(edges[:2]).tolist(),
        "look_side": plan.config.radar.look_side,
        "prf_hz": plan.prf_hz,
    } | _plan_view(chain, segment, tiling.segment.pose, beam)


def _plan_view(chain: Chain, segment: Segment, pose: Pose, beam: Footing) -> dict[str, Any]:
    """The aircraft and the beam's corners in the track frame, and where the place is known, in degrees too."""
    frame = chain.flight.frame
    earth = chain.flight.earth
    if frame is None:
        aircraft_m = pose.position_m[:2]
        aircraft_mps = pose.velocity_mps[:2]
        beam_m = beam.point_m[:, :2]
        return {"aircraft_m": aircraft_m.tolist(), "aircraft_mps": aircraft_mps.tolist(), "beam_m": beam_m.tolist()}
    aircraft_deg = earth.locate(pose.position_m)[:2]
    beam_deg = np.column_stack([beam.latitude_deg, beam.longitude_deg])
    bearing_deg = frame.axis_bearing_deg(*aircraft_deg)
    along_mps, cross_mps, _ = (earth.level_axes(*aircraft_deg, bearing_deg) @ pose.velocity_mps).tolist()
    return {
        "aircraft_m": frame.from_geodetic(*aircraft_deg),
        "aircraft_mps": [along_mps, cross_mps],
        "beam_m": [frame.from_geodetic(*corner) for corner in beam_deg],
        "aircraft_deg": aircraft_deg,
        "aircraft_course_deg": segment.platform_course_deg,
        "beam_deg": beam_deg.tolist(),
    }
