"""Marking the cells that a known echo lights, so that they start no other track and attract none."""

import numpy as np

from streamgmti.association.window import Window, nearest
from streamgmti.detection.evidence import CLAIMED, RATIOS
from streamgmti.model.geometry import rest_history
from streamgmti.support.jit import kernel
from streamgmti.support.vectors import row

# A bright point raises the residue's ratio by up to this share of the ground's.
LEAK = 0.05
# An echo's main lobe reaches this many cells, and its skirt the second. A cell in the skirt is the echo's own if it is
# under this share of the peak. A neighbour's ridge is not.
_LOBE_CELLS = 1.3
_SKIRT_CELLS = 2.6
_SKIRT_SHARE = 0.1


@kernel
def claim(window: Window, segment: int, range_m: float, rate_mps: float, smear_cells: float, cancels: bool) -> None:
    """The cells around an echo in one segment, whose Doppler spreads by `smear_cells` to each side.

    One that `cancels`, as the ground does, claims the residue only if its leak explains it. A vehicle may be there too.
    """
    _, bins, cells = window.codes.shape
    place, doppler = (range_m - window.near_range_m) / window.range_spacing_m, -rate_mps / window.cell_mps
    if not 0 <= nearest(place) < bins:
        return
    evidence = window.codes[window.slots[segment]]
    code = evidence[nearest(place), nearest(doppler) % cells]
    residue, ground = RATIOS[code & 0xFF], RATIOS[code >> 8]
    planes = CLAIMED << 8 | (CLAIMED if not cancels or residue < LEAK * ground else 0)
    skirt_ratio = _SKIRT_SHARE * (residue + ground)
    # The skirt of a faint echo is under the noise.
    reach = _SKIRT_CELLS if skirt_ratio > 1 else _LOBE_CELLS
    for range_bin in range(max(int(np.ceil(place - reach)), 0), min(int(place + reach) + 1, bins)):
        for cell in range(
            int(np.ceil(doppler - reach - smear_cells)), int(np.floor(doppler + reach + smear_cells)) + 1
        ):
            code = evidence[range_bin, cell % cells]
            in_lobe = abs(cell - doppler) <= _LOBE_CELLS + smear_cells
            if in_lobe or RATIOS[code & 0xFF] + RATIOS[code >> 8] < skirt_ratio:
                evidence[range_bin, cell % cells] |= planes


@kernel
def claim_points(window: Window, first: int, points_m: np.ndarray, axis_rate_mps: float) -> None:
    """The cells of (point, 3) points at rest, from segment `first` on.

    They cancel within half a PRF of the ground on the axis, whose range rate is `axis_rate_mps`.
    """
    half_alias_mps = window.cell_mps * window.codes.shape[2] / 2
    for index in range(len(points_m)):
        range_m, rate_mps = rest_history(window.position_m[first:], window.velocity_mps[first:], row(points_m, index))
        for n in range(len(range_m)):
            claim(window, first + n, range_m[n], rate_mps[n], 0.0, abs(rate_mps[n] - axis_rate_mps) < half_alias_mps)
