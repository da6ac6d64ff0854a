"""Marking the cells that a known echo lights, so that they start no other track and attract none."""

import numpy as np

from streamgmti.association.window import Window, cell_index, nearest
from streamgmti.detection.evidence import GROUND_CLAIMED, RESIDUE_CLAIMED, ground_ratio, residue_ratio
from streamgmti.model.geometry import range_and_rate
from streamgmti.support.jit import leaf
from streamgmti.support.signals import count_below
from streamgmti.support.vectors import Vector, row

# A point at rest on the flight's axes. Its cells are still to be claimed from one time on, and up to another.
POINT = np.dtype([("point_m", float, 3), ("unclaimed_s", float), ("until_s", float)])
# A bright point raises the residue's ratio by up to this share of the ground's.
LEAK = 0.05
# An echo's main lobe reaches this many cells, and its skirt the second. A cell in the skirt is the echo's own if it is
# under this share of the peak. A neighbour's ridge is not.
_LOBE_CELLS = 1.3
_SKIRT_CELLS = 2.6
_SKIRT_SHARE = 0.1


@leaf
def claim(window: Window, segment: int, range_m: float, rate_mps: float, smear_cells: float, cancels: bool) -> None:
    """The cells around an echo in one segment, whose Doppler spreads by `smear_cells` to each side.

    One that `cancels`, as the ground does, claims the residue only if its leak explains it. A vehicle may be there too.
    """
    _, bins, cells = window.codes.shape
    place = (range_m - window.near_range_m) / window.range_spacing_m
    doppler = -rate_mps / window.cell_mps
    if not 0 <= nearest(place) < bins:
        return
    evidence = window.codes[window.slots[segment]]
    code = evidence[nearest(place), cell_index(nearest(doppler), cells)]
    residue = residue_ratio(code)
    ground = ground_ratio(code)
    planes = GROUND_CLAIMED | (RESIDUE_CLAIMED if not cancels or residue < LEAK * ground else 0)
    skirt_ratio = _SKIRT_SHARE * (residue + ground)
    # The skirt of a faint echo is under the noise.
    reach = _SKIRT_CELLS if skirt_ratio > 1 else _LOBE_CELLS
    for range_bin in range(max(int(np.ceil(place - reach)), 0), min(int(place + reach) + 1, bins)):
        for cell in range(
            int(np.ceil(doppler - reach - smear_cells)), int(np.floor(doppler + reach + smear_cells)) + 1
        ):
            code = evidence[range_bin, cell_index(cell, cells)]
            in_lobe = abs(cell - doppler) <= _LOBE_CELLS + smear_cells
            if in_lobe or residue_ratio(code) + ground_ratio(code) < skirt_ratio:
                evidence[range_bin, cell_index(cell, cells)] |= planes


@leaf
def claim_point(window: Window, first: int, point_m: Vector, axis_rate_mps: float) -> None:
    """The cells of a point at rest, from segment `first` on.

    It cancels within half a PRF of the ground on the axis, whose range rate is `axis_rate_mps`.
    """
    half_alias_mps = window.cell_mps * window.codes.shape[2] / 2
    for segment in range(first, len(window.time_s)):
        range_m, rate_mps = range_and_rate(row(window.position_m, segment), row(window.velocity_mps, segment), point_m)
        claim(window, segment, range_m, rate_mps, 0.0, abs(rate_mps - axis_rate_mps) < half_alias_mps)


@leaf
def claim_points(window: Window, points: np.ndarray, axis_rate_mps: float) -> None:
    """The same for what is unclaimed of some of `POINT`."""
    for index in range(len(points)):
        point = points[index]
        point_m = point["point_m"][0], point["point_m"][1], point["point_m"][2]
        claim_point(window, count_below(window.time_s, point["unclaimed_s"]), point_m, axis_rate_mps)
        point["unclaimed_s"] = window.time_s[-1]
