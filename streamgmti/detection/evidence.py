"""Each cell's two powers over their backgrounds, in two bytes, for association to search later.

The low byte is the residue and the high byte the ground. Seven bits of each hold a logarithm in
steps of a quarter octave, and the top bit says that a track has claimed the cell.
"""

from typing import TypeVar

import numpy as np

from streamgmti.support import lanes
from streamgmti.support.jit import inlined
from streamgmti.support.lanes import Lanes

CodeT = TypeVar("CodeT", int, Lanes)

CLAIMED = 0x80
_PLANE_BITS = 8
_LOW_BYTE = 0xFF
# The bits of a cell's code that mark each plane as claimed.
RESIDUE_CLAIMED = CLAIMED
GROUND_CLAIMED = CLAIMED << _PLANE_BITS
CODES_PER_OCTAVE = 4
_LOWEST_OCTAVE = -4
_BOTH_BYTES = 0x0101
# The top bits of a float32 are such a logarithm already.
_SHIFT = 21
_BASE = (127 + _LOWEST_OCTAVE) * CODES_PER_OCTAVE
_CODES = np.arange(256) & 0x7F
_OCTAVES, _STEPS = np.divmod(_CODES, CODES_PER_OCTAVE)
RATIOS = 2.0 ** (_OCTAVES + _LOWEST_OCTAVE) * (1 + (_STEPS + 0.5) / CODES_PER_OCTAVE)
RATIOS[_CODES == 0] = 2.0**_LOWEST_OCTAVE / 2


@inlined
def encode(residue: Lanes, ground: Lanes) -> Lanes:
    """The int32 codes of float32 ratios."""
    return _code(residue) | _code(ground) << _PLANE_BITS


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
def _code(ratios: Lanes) -> Lanes:
    return min(max((lanes.reinterpret(ratios, np.int32) >> _SHIFT) - _BASE, 0), CLAIMED - 1)


@inlined
def decode(codes: Lanes) -> Lanes:
    """`RATIOS` of the int32 codes of one plane, claimed or not, as float32."""
    steps = codes & CLAIMED - 1
    return lanes.where(steps > 0, lanes.reinterpret((steps + _BASE) << _SHIFT | 1 << _SHIFT - 1, np.float32), RATIOS[0])


@inlined
def lowest_code(ratio: float) -> int:
    """No lower one stands for this ratio or more."""
    return lanes.lane(_code(lanes.convert(ratio, np.float32)), 0)


@inlined
def any_reaches(codes: Lanes, least: int) -> bool:
    """Whether either plane of some uint16 codes has this one or a higher. The sum carries into each byte's top bit."""
    carries = (codes & (CLAIMED - 1) * _BOTH_BYTES) + (CLAIMED - least) * _BOTH_BYTES & CLAIMED * _BOTH_BYTES
    return lanes.bits(~(carries == 0)) != 0
