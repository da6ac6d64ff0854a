"""Claims: marks on the cells that a known echo lights, so that they start no other track and attract none.

A claim is one bit for each plane of a cell. It leaves the cell's ratio as it is, and lasts as long as the map.
"""

import numpy as np

from streamgmti.association.track import Track, range_history
from streamgmti.association.window import Window, alias_mps, map_position, nearest, wrap_cell
from streamgmti.detection.evidence import GROUND_CLAIMED, RESIDUE_CLAIMED, ground_ratio, residue_ratio
from streamgmti.model.geometry import range_and_rate
from streamgmti.support.jit import brief, kernel, leaf
from streamgmti.support.signals import count_below
from streamgmti.support.vectors import XYZ, Vector, X, Y, Z, row

# A known point at rest.
POINT = np.dtype(
    [
        # Its place in the flight's axes.
        ("point_m", float, XYZ),
        # The time from which its cells are still to be claimed.
        ("unclaimed_s", float),
        # The time at which it may be forgotten.
        ("until_s", float),
    ]
)
# A bright point at rest raises the residue's ratio by up to this share of the ground's, since it does not cancel
# exactly. A larger share hides slow vehicles beside buildings, and a smaller one lets buildings start tracks.
RESIDUE_LEAK = 0.05
# An echo's main lobe reaches this many cells to each side. A Hann window's response is 11 dB down there.
_LOBE_CELLS = 1.3
# A strong echo's skirt reaches this many range bins and Doppler cells, past the peak of that window's first sidelobe.
_SKIRT_CELLS = 2.6
# A cell in the skirt is the echo's own if it has under this share of the peak's ratio, as the response has beyond the
# main lobe. A cell with more is on a neighbour's ridge, and stays free.
_SKIRT_SHARE = 0.1
# Acceleration smears an echo to each side by the change of its rate in a segment's length over this. The middle half
# of a Hann window, a quarter to each side, holds 92% of its energy.
_SMEAR_DIVISOR = 4


@leaf
def claim(window: Window, segment: int, range_m: float, rate_mps: float, smear_cells: float, cancels: bool) -> None:
    """Claim the cells around an echo in one segment. Its Doppler spreads by `smear_cells` to each side.

    An echo that `cancels`, as the ground does, claims the residue only if its leak explains that. A vehicle may be in
    the same cell.
    """
    _, bins, cells = window.codes.shape
    echo_bin, echo_cell = map_position(window, range_m, rate_mps)
    if not 0 <= nearest(echo_bin) < bins:
        return
    evidence = window.codes[window.slots[segment]]
    code = evidence[nearest(echo_bin), wrap_cell(nearest(echo_cell), cells)]
    residue = residue_ratio(code)
    ground = ground_ratio(code)

    explains_residue = not cancels or residue < RESIDUE_LEAK * ground
    claim_bits = GROUND_CLAIMED | RESIDUE_CLAIMED if explains_residue else GROUND_CLAIMED
    skirt_ratio = _SKIRT_SHARE * (residue + ground)
    # The skirt of a faint echo is under the noise.
    reach = _SKIRT_CELLS if skirt_ratio > 1 else _LOBE_CELLS

    first_cell = int(np.ceil(echo_cell - reach - smear_cells))
    last_cell = int(np.floor(echo_cell + reach + smear_cells))
    for range_bin in range(max(int(np.ceil(echo_bin - reach)), 0), min(int(echo_bin + reach) + 1, bins)):
        for cell in range(first_cell, last_cell + 1):
            code = evidence[range_bin, wrap_cell(cell, cells)]
            in_doppler_lobe = abs(cell - echo_cell) <= _LOBE_CELLS + smear_cells
            if in_doppler_lobe or residue_ratio(code) + ground_ratio(code) < skirt_ratio:
                evidence[range_bin, wrap_cell(cell, cells)] |= claim_bits


@brief
@kernel
def claim_track(window: Window, track: Track, start_s: float, stop_s: float, segment_s: float) -> None:
    """Claim both planes of a track's cells from one time to another, both included. They may lie beyond its ends.

    A segment lasts `segment_s`, over which the track's acceleration smears its Doppler.
    """
    first = count_below(window.time_s, start_s)
    stop = count_below(window.time_s, np.nextafter(stop_s, np.inf))
    time_s = window.time_s[first:stop]
    range_m, rate_mps = range_history(track, time_s, window.position_m[first:stop], window.velocity_mps[first:stop])
    for n in range(len(time_s)):
        index = min(count_below(track.time_s, time_s[n]), len(track.time_s) - 1)
        smear_cells = abs(track.acceleration_mps2[index]) * segment_s / _SMEAR_DIVISOR / window.cell_mps
        claim(window, int(first + n), range_m[n], rate_mps[n], smear_cells, False)


@leaf
def claim_point(window: Window, first: int, point_m: Vector, axis_rate_mps: float) -> None:
    """Claim the cells of a point at rest, in the flight's axes, from segment `first` on.

    It cancels only while its Doppler is within half a PRF of the ground's on the axis, whose range rate is
    `axis_rate_mps`. Further out the channels are co-registered for the wrong alias.
    """
    half_alias_mps = alias_mps(window) / 2
    for segment in range(first, len(window.time_s)):
        range_m, rate_mps = range_and_rate(row(window.position_m, segment), row(window.velocity_mps, segment), point_m)
        cancels = abs(rate_mps - axis_rate_mps) < half_alias_mps
        claim(window, segment, range_m, rate_mps, 0.0, cancels)


@leaf
def claim_points(window: Window, points: np.ndarray, axis_rate_mps: float) -> None:
    """Claim the cells of each `POINT` from its `unclaimed_s` on, and move that time to the window's end."""
    for index in range(len(points)):
        point = points[index]
        point_m = (point["point_m"][X], point["point_m"][Y], point["point_m"][Z])
        claim_point(window, count_below(window.time_s, point["unclaimed_s"]), point_m, axis_rate_mps)
        point["unclaimed_s"] = window.time_s[-1]
