"""The evidence: every cell's residue and ground over their CFAR backgrounds, kept for association to search later.

A cell's *code* is a uint16, whose low byte is the residue and whose high byte is the ground. The low seven bits of each
byte hold the ratio on a logarithmic scale of four steps to an octave, so to within an eighth of its value. The top bit
says that a track has *claimed* the cell in that plane.
"""

from typing import TypeVar

import numpy as np

from streamgmti.support import lanes
from streamgmti.support.jit import inlined
from streamgmti.support.lanes import Lanes
from streamgmti.support.signals import MANTISSA_BITS

CodeT = TypeVar("CodeT", int, Lanes)

_PLANE_BITS = 8
_LOW_BYTE = 0xFF
# A byte times this stands in both planes of a code.
_BOTH_BYTES = 0x0101
# The bit of a plane's byte that marks it as claimed.
CLAIMED = 0x80
# The bits of a plane's byte that hold its ratio.
_RATIO_BITS = CLAIMED - 1
# The bits of a cell's code that mark each plane as claimed.
RESIDUE_CLAIMED = CLAIMED
GROUND_CLAIMED = CLAIMED << _PLANE_BITS

# A float32's exponent and the top so many bits of its mantissa are such a logarithm already, so coding is a shift.
_STEP_BITS = 2
CODES_PER_OCTAVE = 1 << _STEP_BITS
_SHIFT = MANTISSA_BITS - _STEP_BITS
# The scale starts at 2 to this power, which is −12 dB. Its 32 octaves then end at 84 dB.
_LOWEST_OCTAVE = -4
# A float32 holds its exponent with this added.
_EXPONENT_BIAS = 127
# The shifted bits of the ratio at which the scale starts.
_FIRST_STEP = (_EXPONENT_BIAS + _LOWEST_OCTAVE) * CODES_PER_OCTAVE
# The bit of a float32 that moves a ratio from the start of its step to the middle.
_HALF_STEP = 1 << (_SHIFT - 1)


def _ratios_by_byte() -> np.ndarray:
    """The middle of each byte's step. The lowest step holds all smaller ratios too, and stands for half its start."""
    steps = np.arange(_LOW_BYTE + 1) & _RATIO_BITS
    octaves, within = np.divmod(steps, CODES_PER_OCTAVE)
    ratios = 2.0 ** (octaves + _LOWEST_OCTAVE) * (1 + (within + 0.5) / CODES_PER_OCTAVE)
    ratios[steps == 0] = 2.0**_LOWEST_OCTAVE / 2
    return np.asarray(ratios)


# The ratio that each of a plane's 256 bytes stands for, whether it is claimed or not.
RATIOS = _ratios_by_byte()


@inlined
def encode(residue: Lanes, ground: Lanes) -> Lanes:
    """The unclaimed codes, as int32 lanes, of the float32 ratios of both planes."""
    return _byte_of(residue) | (_byte_of(ground) << _PLANE_BITS)


@inlined
def _byte_of(ratios: Lanes) -> Lanes:
    return min(max((lanes.reinterpret(ratios, np.int32) >> _SHIFT) - _FIRST_STEP, 0), _RATIO_BITS)


@inlined
def decode(codes: Lanes) -> Lanes:
    """The float32 `RATIOS` of the low bytes of int32 lanes. For the ground, pass the codes' `ground_byte`."""
    steps = codes & _RATIO_BITS
    middles = lanes.reinterpret(((steps + _FIRST_STEP) << _SHIFT) | _HALF_STEP, np.float32)
    return lanes.where(steps > 0, middles, RATIOS[0])


@inlined
def residue_byte(code: int) -> int:
    """The residue's part of a cell's code."""
    return code & _LOW_BYTE


@inlined
def ground_byte(code: CodeT) -> CodeT:
    """The ground's part of a cell's code, or of lanes of codes."""
    return code >> _PLANE_BITS


@inlined
def residue_ratio(code: int) -> float:
    """The residue's power over its background, from a cell's code."""
    return RATIOS[residue_byte(code)]


@inlined
def ground_ratio(code: int) -> float:
    """The ground's power over its background, from a cell's code."""
    return RATIOS[ground_byte(code)]


@inlined
def lowest_code(ratio: float) -> int:
    """The byte whose step holds a ratio. No lower byte stands for this ratio or more."""
    return lanes.lane(_byte_of(lanes.convert(ratio, np.float32)), 0)


@inlined
def any_reaches(codes: Lanes, least: int) -> bool:
    """Whether either plane of any of some uint16 codes has the byte `least` or a higher one, claimed or not.

    Both planes are tested in one sum: adding `CLAIMED` − `least` to such a byte carries into its top bit.
    """
    sums = (codes & (_RATIO_BITS * _BOTH_BYTES)) + (CLAIMED - least) * _BOTH_BYTES
    carries = sums & (CLAIMED * _BOTH_BYTES)
    return lanes.bits(~(carries == 0)) != 0
