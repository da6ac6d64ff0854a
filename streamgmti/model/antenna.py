"""The azimuth pattern of a uniformly lit aperture."""

import math

import numpy as np

from streamgmti.support.jit import inlined
from streamgmti.support.lanes import Lanes
from streamgmti.support.signals import lane_phasors, phasor

# sinc²(x) is one half at x = 0.443, so this many beamwidths' worth of argument span the 3 dB width.
_SINC_WIDTH = 0.88589
# The integral of the squared two-way pattern, in beamwidths.
PATTERN_ENERGY_BEAMS = 0.752
# Where the main lobe ends, and where the first sidelobe peaks.
FIRST_NULL_BEAMS = 1 / _SINC_WIDTH
FIRST_SIDELOBE_BEAMS = 1.61
# Under this argument, the sinc's slope is taken from its series.
_SMALL_ANGLE_RAD = 1e-3
# `tabled_pattern` reaches this far from the axis, in steps this fine.
_TABLE_BEAMS = 7
_TABLE_STEPS_PER_BEAM = 400


def two_way_amplitude(beamwidths: np.ndarray) -> np.ndarray:
    """The echo's amplitude, 1 on the axis, at an offset in direction cosine given in one-way 3 dB widths."""
    angle = math.pi * _SINC_WIDTH * beamwidths + 1e-20
    return (np.sin(angle) / angle) ** 2


@inlined
def pattern_and_slope(beamwidths: float) -> tuple[float, float]:
    """The same for kernels, with its derivative."""
    angle = math.pi * _SINC_WIDTH * beamwidths
    turned = phasor(angle + 1e-20)
    sinc = turned.imag / (angle + 1e-20)
    # Near the axis the difference would be lost in rounding, and the series is exact enough.
    change = (turned.real - sinc) / angle if abs(angle) > _SMALL_ANGLE_RAD else -angle / 3
    return sinc * sinc, 2 * math.pi * _SINC_WIDTH * sinc * change


@inlined
def pattern_at(beamwidths: float) -> float:
    return pattern_and_slope(beamwidths)[0]


@inlined
def lane_patterns(beamwidths: Lanes) -> Lanes:
    """The same for float32 lanes."""
    angle = abs(beamwidths) * (math.pi * _SINC_WIDTH) + 1e-15
    sinc = lane_phasors(angle).imag / angle
    return sinc * sinc


_TABLE = two_way_amplitude(np.arange(_TABLE_BEAMS * _TABLE_STEPS_PER_BEAM + 1) / _TABLE_STEPS_PER_BEAM)


@inlined
def tabled_pattern(beamwidths: float) -> float:
    """`pattern_at` to within 1e-5, for scans. Far out in the sidelobes the table ends, and keeps its last value."""
    step = min(abs(beamwidths), _TABLE_BEAMS) * _TABLE_STEPS_PER_BEAM
    low = min(np.uint32(step), np.uint32(len(_TABLE) - 2))
    return float(_TABLE[low] + (step - low) * (_TABLE[low + 1] - _TABLE[low]))
