"""Motion compensation: making pulses look as if they had been flown along a straight line over the terrain."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from streamgmti.model.course import Pose
from streamgmti.model.geometry import wrap
from streamgmti.model.ground import Ground, ground_points
from streamgmti.model.plan import Plan
from streamgmti.support.signals import linear_weights, phasors

# Over terrain, the pulses are cut into half-overlapping looks of this length, whose Doppler tells directions apart.
_LOOK_PULSES = 64
# In each look the ground is found in these directions, in beamwidths from the axis, and in every so-manyth range bin.
_BEAMS = np.linspace(-1, 1, 17)
_STEP_BINS = 6


class Leg(NamedTuple):
    """One piece of the flight: by pulse the `straight` line and the aircraft's offset from it, and the ground."""

    straight: Pose
    off_path_m: np.ndarray
    ground: Ground


def compensated(raw: np.ndarray, plan: Plan, leg: Leg, range_m: np.ndarray, axis: float) -> np.ndarray:
    """(pulse, channel, range) pulses. `axis` is the beam's direction cosine.

    All pulses are first corrected for the ground on the axis at the leg's middle. Hills lie at other angles of
    depression, and what that adds is corrected look by look and direction by direction.
    """
    wavenumber = 4 * np.pi / plan.wavelength_m
    middle = leg.straight.select(len(raw) // 2)
    sights = _sights(leg.ground, middle, range_m, np.full(len(range_m), axis))
    raw = raw * phasors(-wavenumber * leg.off_path_m @ sights.T)[:, None, :]
    if not leg.ground.relief.heights_m.size:
        return np.asarray(raw)
    period = plan.wavelength_m * plan.prf_hz / (2 * np.linalg.norm(middle.velocity_mps))
    beams = wrap(np.fft.fftfreq(_LOOK_PULSES) * period - axis, period) / plan.beamwidth_rad
    coarse_m = np.linspace(range_m[0], range_m[-1], 2 + len(range_m) // _STEP_BINS)
    by_doppler = linear_weights(beams, _BEAMS)
    by_range = linear_weights(range_m, coarse_m)
    grid = [each.ravel() for each in np.meshgrid(coarse_m, axis + _BEAMS * plan.beamwidth_rad)]
    hop = _LOOK_PULSES // 2
    window = np.sin(np.pi * np.arange(_LOOK_PULSES) / _LOOK_PULSES).astype(np.float32)[:, None, None]
    padded = np.pad(raw, ((hop, _LOOK_PULSES), (0, 0), (0, 0)))
    out = np.zeros_like(padded)
    for start in range(0, len(raw) + hop, hop):
        center = min(start, len(raw) - 1)
        look = slice(start, start + _LOOK_PULSES)
        nearer_m = _sights(leg.ground, leg.straight.select(center), *grid) @ leg.off_path_m[center]
        rest_m = by_doppler @ nearer_m.reshape(len(_BEAMS), -1) @ by_range.T - sights @ leg.off_path_m[center]
        spectra = scipy.fft.fft(padded[look] * window, axis=0) * phasors(-wavenumber * rest_m)[:, None, :]
        out[look] += scipy.fft.ifft(spectra, axis=0) * window
    return out[hop : hop + len(raw)]


def _sights(ground: Ground, pose: Pose, range_m: np.ndarray, cosine: np.ndarray) -> np.ndarray:
    """(point, 3) unit vectors toward the ground."""
    return np.asarray((ground_points(ground, pose, range_m, cosine).point_m - pose.position_m) / range_m[:, None])
