"""Motion compensation: makes pulses look as if they had been flown along a straight line over the terrain.

An aircraft that is off that line by the vector e is nearer by e·u to the ground in the direction u. So its echo's phase
is ahead by 4π/λ · e·u, which is taken out. The echo is not moved in range.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from streamgmti.model.course import Pose
from streamgmti.model.geometry import TWO_WAY_RAD, wrap
from streamgmti.model.ground import Ground, ground_points
from streamgmti.model.plan import Plan
from streamgmti.support.signals import linear_weights, phasors

# The image takes the ground up to this many beamwidths to each side of the axis, if the PRF spans that.
# Chosen: it holds nearly all of the main lobe, and more would add little but noise.
REACH_BEAMS = 1.0
# Over terrain, the pulses are cut into half-overlapping *looks* of this length, whose Doppler tells directions apart.
# Chosen. Longer looks tell them apart better, and follow the sway less closely.
_LOOK_PULSES = 64
# In each look the ground is found in these directions, in beamwidths from the axis, and interpolated between them.
# Chosen, as the next is: a finer grid follows smaller hills, and each point costs a search of the terrain.
_GRID_BEAMS = np.linspace(-REACH_BEAMS, REACH_BEAMS, 17)
# It is found about so many range bins apart.
_GRID_STEP_BINS = 6


class Leg(NamedTuple):
    """One piece of the flight, in the flight's axes, over its `ground`.

    `straight` has a pose for each pulse, on the line that it is focused along. `off_path_m` (pulse, 3) is the
    aircraft's true position less that one.
    """

    straight: Pose
    off_path_m: np.ndarray
    ground: Ground


def doppler_cosines_off_axis(plan: Plan, pulses: int, speed_mps: float, axis_cosine: float) -> np.ndarray:
    """For each cell of an FFT of so many pulses, the direction cosine of the ground at that Doppler, less the axis's.

    The Doppler is 2·speed/λ times the cosine, and is taken as the alias nearest the axis.
    """
    cosine_per_prf = plan.wavelength_m * plan.prf_hz / (2 * speed_mps)
    return wrap(np.fft.fftfreq(pulses) * cosine_per_prf - axis_cosine, cosine_per_prf)


def compensated(raw: np.ndarray, plan: Plan, leg: Leg, range_m: np.ndarray, axis_cosine: float) -> np.ndarray:
    """Correct a leg's (pulse, channel, range bin) pulses, whose bins lie at `range_m`, to its straight line.

    All pulses are first corrected for the ground on the beam's axis at the leg's middle. Hills lie at other angles of
    depression, and where there is terrain, what that adds is corrected look by look and direction by direction.
    """
    middle = leg.straight.select(len(raw) // 2)
    axis_sights = _lines_of_sight(leg.ground, middle, range_m, np.full(len(range_m), axis_cosine))
    rad_per_m = TWO_WAY_RAD / plan.wavelength_m
    raw = raw * phasors(-rad_per_m * leg.off_path_m @ axis_sights.T)[:, None, :]
    if not leg.ground.relief.heights_m.size:
        return np.asarray(raw)
    return _compensated_for_hills(raw, plan, leg, range_m, axis_cosine, axis_sights)


def _compensated_for_hills(
    raw: np.ndarray, plan: Plan, leg: Leg, range_m: np.ndarray, axis_cosine: float, axis_sights: np.ndarray
) -> np.ndarray:
    """The second step of `compensated`, for pulses that have been corrected along `axis_sights` (range bin, 3)."""
    rad_per_m = TWO_WAY_RAD / plan.wavelength_m
    speed_mps = float(np.linalg.norm(leg.straight.velocity_mps[len(raw) // 2]))
    beams = doppler_cosines_off_axis(plan, _LOOK_PULSES, speed_mps, axis_cosine) / plan.beamwidth_rad
    coarse_m = np.linspace(range_m[0], range_m[-1], 2 + len(range_m) // _GRID_STEP_BINS)
    grid_range_m, grid_cosines = np.meshgrid(coarse_m, axis_cosine + _GRID_BEAMS * plan.beamwidth_rad)
    to_dopplers = linear_weights(beams, _GRID_BEAMS)
    to_bins = linear_weights(range_m, coarse_m)

    # The window is applied before and after, and the squares of half-overlapping sines add up to 1.
    hop = _LOOK_PULSES // 2
    window = np.sin(np.pi * np.arange(_LOOK_PULSES) / _LOOK_PULSES).astype(np.float32)[:, None, None]
    padded = np.pad(raw, ((hop, _LOOK_PULSES), (0, 0), (0, 0)))
    out = np.zeros_like(padded)
    for start in range(0, len(raw) + hop, hop):
        # The padding puts the pulse of this number in the look's middle.
        pulse = min(start, len(raw) - 1)
        off_path_m = leg.off_path_m[pulse]
        sights = _lines_of_sight(leg.ground, leg.straight.select(pulse), grid_range_m.ravel(), grid_cosines.ravel())
        nearer_m = to_dopplers @ (sights @ off_path_m).reshape(grid_range_m.shape) @ to_bins.T
        uncorrected_m = nearer_m - axis_sights @ off_path_m

        look = slice(start, start + _LOOK_PULSES)
        spectra = scipy.fft.fft(padded[look] * window, axis=0) * phasors(-rad_per_m * uncorrected_m)[:, None, :]
        out[look] += scipy.fft.ifft(spectra, axis=0) * window
    return out[hop : hop + len(raw)]


def _lines_of_sight(ground: Ground, pose: Pose, range_m: np.ndarray, cosine: np.ndarray) -> np.ndarray:
    """(point, 3) unit vectors from one pose toward the ground at some ranges and direction cosines."""
    return np.asarray((ground_points(ground, pose, range_m, cosine).point_m - pose.position_m) / range_m[:, None])
