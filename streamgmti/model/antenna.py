"""The azimuth pattern of a uniformly lit aperture.

An offset from the beam's axis is a difference of direction cosines, and is given in one-way 3 dB beamwidths, or "beams"
for short. At an offset of b beams, the one-way power and therefore the two-way amplitude is

    A(b) = sinc²(k · b),  where sinc(x) = sin(πx) / (πx) and k = 0.886
"""

import math

import numpy as np

from streamgmti.support.jit import inlined
from streamgmti.support.lanes import Lanes
from streamgmti.support.signals import lane_phasors, phasor

# The k of the module's docstring. sinc²(x) is one half at x = ±0.44295, and k is the distance between those two.
_SINC_WIDTH = 0.88589
# The pattern's energy, ∫ A(b)² db. The integral of sinc⁴ is 2/3, so this is 0.7525. An echo that crosses the whole
# pattern brings as much energy as it would by staying on the axis while the aircraft flies this many beamwidths.
PATTERN_ENERGY_BEAMS = 2 / 3 / _SINC_WIDTH
# The main lobe ends at the sinc's first zero.
FIRST_NULL_BEAMS = 1 / _SINC_WIDTH
# The first sidelobe peaks where tan(πx) = πx, at x = 1.430. This is x / k, to two decimals.
FIRST_SIDELOBE_BEAMS = 1.61

# Added to the sinc's angle, so that the axis gives 1 and not 0 / 0. It is lost in rounding anywhere else.
_OFF_ZERO_RAD = 1e-20
# The same guard for float32 lanes. Its square is still a normal float32.
_OFF_ZERO_SINGLE_RAD = 1e-15
# Under this angle θ, the sinc's slope (cos θ − sin θ / θ) / θ would be lost in rounding, and is taken as −θ / 3. The
# series' next term is θ² / 10 of that, which is 1e-7 here.
_SMALL_ANGLE_RAD = 1e-3
# The table of `tabled_pattern` reaches this far from the axis. Beyond it the amplitude is under 0.003, or −51 dB.
_TABLE_BEAMS = 7
# Linear interpolation errs by up to step² · |A″| / 8, and |A″| is at most 5.2. This many steps keep that under 1e-5.
_TABLE_STEPS_PER_BEAM = 400


def two_way_amplitude(beamwidths: np.ndarray) -> np.ndarray:
    """The echo's amplitude A, which is 1 on the axis, at each of an array of offsets. Kernels call `pattern_at`."""
    angle = math.pi * _SINC_WIDTH * beamwidths + _OFF_ZERO_RAD
    return (np.sin(angle) / angle) ** 2


@inlined
def pattern_and_slope(beamwidths: float) -> tuple[float, float]:
    """The two-way amplitude A at one offset, and its derivative dA/db per beamwidth."""
    angle = math.pi * _SINC_WIDTH * beamwidths
    turned = phasor(angle + _OFF_ZERO_RAD)
    sinc = turned.imag / (angle + _OFF_ZERO_RAD)
    sinc_per_rad = (turned.real - sinc) / angle if abs(angle) > _SMALL_ANGLE_RAD else -angle / 3
    return sinc * sinc, 2 * math.pi * _SINC_WIDTH * sinc * sinc_per_rad


@inlined
def pattern_at(beamwidths: float) -> float:
    """The two-way amplitude A at one offset."""
    amplitude, _ = pattern_and_slope(beamwidths)
    return amplitude


@inlined
def lane_patterns(beamwidths: Lanes) -> Lanes:
    """The two-way amplitude A at the offset in each of some float32 lanes."""
    angle = abs(beamwidths) * (math.pi * _SINC_WIDTH) + _OFF_ZERO_SINGLE_RAD
    sinc = lane_phasors(angle).imag / angle
    return sinc * sinc


_TABLE = two_way_amplitude(np.arange(_TABLE_BEAMS * _TABLE_STEPS_PER_BEAM + 1) / _TABLE_STEPS_PER_BEAM)


@inlined
def tabled_pattern(beamwidths: float) -> float:
    """`pattern_at` to within 1e-5, for scans. Far out in the sidelobes the table ends, and keeps its last value."""
    step = min(abs(beamwidths), _TABLE_BEAMS) * _TABLE_STEPS_PER_BEAM
    low = min(np.uint32(step), np.uint32(len(_TABLE) - 2))
    return float(_TABLE[low] + (step - low) * (_TABLE[low + 1] - _TABLE[low]))
