"""The small range-Doppler picture that the live page shows."""

from typing import Any

import numpy as np

from streamgmti.model.geometry import ground_points
from streamgmti.pipeline.chain import Chain
from streamgmti.records import RECORD_VERSION, Segment

_MAX_BINS, _MAX_DOPPLERS = 256, 128
_TOP_DB = 30.0


def pooled(values: np.ndarray, most: int, axis: int = 0) -> np.ndarray:
    """At most so many along an axis, each the largest of those it replaces, so that no vehicle is lost."""
    count = min(values.shape[axis], most)
    return np.maximum.reduceat(values, np.arange(count) * values.shape[axis] // count, axis)


def picture(chain: Chain, segment: Segment) -> dict[str, Any]:
    """Of the segment that the chain has just tested. `levels` are (range, Doppler) bytes from 0 dB to `top_db`."""
    plan, tiling = chain.plan, chain.detector.tiling
    assert tiling is not None
    small = pooled(np.fft.fftshift(pooled(chain.detector.ratios(), _MAX_BINS), 1), _MAX_DOPPLERS, 1)
    levels = np.clip(10 * np.log10(np.nan_to_num(small) + 1e-9) / _TOP_DB, 0, 1) * 255
    edges = np.array([0, plan.bins - 1, plan.bins - 1, 0])
    cosines = chain.calibration.alignment.beam_cosine(chain.calibration.terms[edges])
    corners = ground_points(
        tiling.segment.pose, plan.range_m(edges), cosines + plan.beamwidth_rad / 2 * np.array([1, 1, -1, -1])
    )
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
        "aircraft_m": tiling.segment.pose.position_m[:2].tolist(),
        "aircraft_mps": tiling.segment.pose.velocity_mps[:2].tolist(),
        "beam_m": [[corner.real, corner.imag] for corner in corners.tolist()],
    }
