"""Choosing the instants of a fitted passage at which the vehicle's state and its errors are given.

These are the *knots* of a `Belief`. The first is the instant of the target's record.
"""

import numpy as np

from streamgmti.estimation.echo import block_powers
from streamgmti.estimation.fit import Fit, best_manner, model_of
from streamgmti.estimation.posteriors import covariances
from streamgmti.estimation.trajectory import fill_slopes
from streamgmti.support import lanes
from streamgmti.support.jit import kernel
from streamgmti.support.series import largest_at, nearest_at, total

# The state is given at one of these offsets from the axis, in beamwidths. They are chosen to lie within the 3 dB beam.
_STATED_BEAMS = np.linspace(-0.45, 0.45, 11)
# This is added to the variances that are compared, so that a gain of well under a metre does not draw the state off
# the axis.
_NEGLIGIBLE_VARIANCE_M2 = 1.0
# Whether the echo shows in a block is judged by its SNR within this many dwells to each side. It is chosen: a longer
# reach would bridge the fades.
_SHOWN_DWELLS = 0.05
# The echo shows where that SNR is at least this. It is chosen: with less, the range rate there would come from the
# prior rather than from the echo's phase.
_SHOWN_SNR = 10.0
# A faint echo also shows where it has this share of its best SNR, so that it shows somewhere.
_SHOWN_SHARE = 0.1
# A road is held against the path at so many further knots. It is chosen: more would follow bends better, but the
# covariances grow with the square.
_ROAD_KNOTS = 7
# Those knots reach this far from the axis. It is chosen: farther out the echo is too faint to tell the path.
_ROAD_BEAMS = 0.6


@kernel
def knots_of(fit: Fit) -> np.ndarray:
    """The knots' blocks: the one for which the state is given and, if there are roads, others across the passage."""
    block = _stated_block(fit)
    beams = fit.trial.response.beams
    road_knots = _ROAD_KNOTS if fit.problem.strip.figures.on_roads else 0
    knots = np.full(1 + road_knots, block)

    # The span holds the stated block and a neighbour at least, so that the path has a heading.
    first = max(block - 1, 0)
    last = max(block, 1)
    for n in range(len(beams)):
        if fit.problem.followed[n] and abs(beams[n]) < _ROAD_BEAMS:
            first = min(first, n)
            last = max(last, n)
    for knot in range(road_knots):
        knots[1 + knot] = np.rint(first + (last - first) * knot / (_ROAD_KNOTS - 1))
    return knots


@kernel
def _stated_block(fit: Fit) -> int:
    """The block for which the state is given: on the axis, unless the place is clearly better known elsewhere.

    A fading vehicle's direction is known best where it is out of the clutter, and its range rate only where it shows.
    So of the blocks in which it shows, the one with the least (sideways variance + 1 m²) · (1 + beams²) is taken.
    """
    reach = max(int(_SHOWN_DWELLS * fit.problem.strip.dwell_blocks), 1)
    powers = block_powers(model_of(fit))
    snrs = np.empty(len(powers))
    for n in range(len(powers)):
        snrs[n] = total(powers[max(n - reach, 0) : n + reach + 1])
    least_snr = min(_SHOWN_SHARE * snrs[largest_at(snrs)], _SHOWN_SNR)

    # A block in which the echo does not show is put infinitely far from the axis.
    beams = fit.trial.response.beams.copy()
    for n in range(len(powers)):
        beams[n] = beams[n] if snrs[n] >= least_snr else np.inf

    path = fit.trial.sight.path
    count = len(_STATED_BEAMS)
    blocks = np.empty(count, np.int64)
    sideways_by = lanes.padded_zeros(count, len(fit.trial.unknowns))
    for n in range(count):
        blocks[n] = nearest_at(beams, _STATED_BEAMS[n])
        fill_slopes(path, blocks[n], 1j * path.outward, 0j, sideways_by[n])
    sideways_m2 = covariances(fit.posteriors, sideways_by)

    merits = np.empty(count)
    for n in range(count):
        merits[n] = -(sideways_m2[n, n, best_manner(fit)] + _NEGLIGIBLE_VARIANCE_M2) * (1 + beams[blocks[n]] ** 2)
    return blocks[largest_at(merits)]
