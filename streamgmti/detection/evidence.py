"""Each cell's two powers over their backgrounds, in two bytes, for association to search later.

The low byte is the residue and the high byte the ground. Seven bits of each hold a logarithm in
steps of a quarter octave, and the top bit says that a track has claimed the cell.
"""

import numpy as np

from streamgmti.support.jit import kernel

CLAIMED = 0x80
CODES_PER_OCTAVE = 4
_LOWEST_OCTAVE = -4
# The top bits of a float32 are such a logarithm already.
_SHIFT, _BASE = 21, (127 + _LOWEST_OCTAVE) * CODES_PER_OCTAVE
_CODES = np.arange(256) & 0x7F
_OCTAVES, _STEPS = np.divmod(_CODES, CODES_PER_OCTAVE)
RATIOS = 2.0 ** (_OCTAVES + _LOWEST_OCTAVE) * (1 + (_STEPS + 0.5) / CODES_PER_OCTAVE)
RATIOS[_CODES == 0] = 2.0**_LOWEST_OCTAVE / 2


@kernel
def encode(
    power: np.ndarray, scales: np.ndarray, block_bins: int, first: int, stop: int, out: np.ndarray, tops: np.ndarray
) -> None:
    """Fill bins `first` to `stop` of `out` (range, Doppler), and `tops` (range) with the largest sum of ratios."""
    cells = out.shape[1]
    ratios = np.empty((3, cells), np.float32)
    residue, ground, both = ratios[0], ratios[1], ratios[2]
    low, high, total = residue.view(np.int32), ground.view(np.int32), both.view(np.int32)
    top = np.empty(1, np.int32)
    for r in range(first, stop):
        block = min(r // block_bins, scales.shape[1] - 1)
        a, b, u, v, row = power[0, r], power[1, r], scales[0, block], scales[1, block], out[r]
        for f in range(cells):
            x, y = a[f] * u[f], b[f] * v[f]
            residue[f], ground[f], both[f] = x, y, x + y
        largest = np.int32(0)
        for f in range(cells):
            p = min(max(np.int32((low[f] >> _SHIFT) - _BASE), np.int32(0)), np.int32(127))
            q = min(max(np.int32((high[f] >> _SHIFT) - _BASE), np.int32(0)), np.int32(127))
            row[f] = p | q << 8
            # Floats that are not negative have the order of their bits.
            largest = max(largest, total[f])
        top[0] = largest
        tops[r] = top.view(np.float32)[0]
