"""The cells of one segment from which a track is sought."""

import math

import numpy as np

from streamgmti.association.window import beside
from streamgmti.detection.evidence import CLAIMED, RATIOS
from streamgmti.model.plan import Plan
from streamgmti.support.jit import kernel

RESIDUE, GROUND, BOTH = 0, 1, 2
# `bin` and `cell` are fractional. The tracker fills in `segment`, `anchor`, which is the ground on the axis at that
# range, and `ground_share`, the cosine of the depression angle there.
SEED = np.dtype(
    [
        ("time_s", float),
        ("bin", float),
        ("cell", float),
        ("ratio", float),
        ("plane", np.int64),
        ("segment", np.int64),
        ("anchor", float, 3),
        ("ground_share", float),
    ]
)
# A 20 dB passage passes the lowest of these ratios a few times. A wide swath, which has more seeds of noise to
# search, takes a higher one: each holds up to this many cells in a segment.
_SEED_RATIOS = {7.0: 150_000, 8.0: 400_000, 10.0: math.inf}
# Noise passes this multiple of the level in both planes together about as often as it passes the level in one.
_BOTH_FACTOR = 1.3
_MOST_IN_A_BIN = 8
# A seed has this many times the mean ratio of the cells around it.
_LEAST_CONTRAST = 5.5


def seed_ratio(plan: Plan) -> float:
    if plan.config.estimation.seed_db is not None:
        return float(10 ** (plan.config.estimation.seed_db / 10))
    return min(ratio for ratio, cells in _SEED_RATIOS.items() if plan.bins * plan.segment_pulses <= cells)


def find_seeds(evidence: np.ndarray, tops: np.ndarray, time_s: float, level: float) -> np.ndarray:
    """The local maxima over `level` in one (range, Doppler) map. `tops` has each bin's largest sum of ratios."""
    bins = np.flatnonzero(tops >= level)
    seeds = np.zeros(_MOST_IN_A_BIN * len(bins), SEED)
    seeds = seeds[: _fill(evidence, bins, level, seeds)].copy()
    seeds["time_s"] = time_s
    return seeds


@kernel
def _fill(evidence: np.ndarray, bins: np.ndarray, level: float, seeds: np.ndarray) -> int:
    count, cells = 0, evidence.shape[1]
    least_code = np.searchsorted(RATIOS[:CLAIMED], _BOTH_FACTOR / 2 * level)
    places = np.empty(cells + 1, np.int64)
    for range_bin in bins:
        row, lit = evidence[range_bin], 0
        for cell in range(cells):
            places[lit] = cell
            lit += max(row[cell] & 0xFF, row[cell] >> 8) >= least_code
        for cell in places[:lit]:
            residue, ground = RATIOS[row[cell] & 0xFF], RATIOS[row[cell] >> 8]
            if max(residue, ground) < level and residue + ground < _BOTH_FACTOR * level:
                continue
            plane = RESIDUE if residue >= level else GROUND if ground >= level else BOTH
            if count < len(seeds) and _stands_out(evidence, range_bin, cell, plane):
                count += _place_peak(evidence, range_bin, cell, plane, seeds[count])
    return count


@kernel
def _stands_out(evidence: np.ndarray, range_bin: int, cell: int, plane: int) -> bool:
    """The speckle of a bright field passes the level too, but not that many times the cells around it."""
    around, code = beside(evidence, range_bin, cell), evidence[range_bin, cell]
    residue = RATIOS[code & 0xFF] / max((around.residue_in_range + around.residue_in_doppler) / 2, 1.0)
    ground = RATIOS[code >> 8] / max((around.ground_in_range + around.ground_in_doppler) / 2, 1.0)
    return (plane != GROUND) * residue + (plane != RESIDUE) * ground > _LEAST_CONTRAST


@kernel
def _place_peak(evidence: np.ndarray, range_bin: int, cell: int, plane: int, seed: np.ndarray) -> bool:
    """Whether a cell tops its eight neighbours. If so, `seed` receives their centre of power."""
    with_residue, with_ground = plane != GROUND, plane != RESIDUE
    code = evidence[range_bin, cell]
    own = with_residue * RATIOS[code & 0xFF] + with_ground * RATIOS[code >> 8]
    total = by_bin = by_cell = 0.0
    for down in range(max(-1, -range_bin), min(2, len(evidence) - range_bin)):
        for across in range(-1, 2):
            code = evidence[range_bin + down, (cell + across) % evidence.shape[1]]
            value = with_residue * RATIOS[code & 0xFF] + with_ground * RATIOS[code >> 8]
            if value > own or (value == own and (down, across) < (0, 0)):
                return False
            total += value
            by_bin += value * down
            by_cell += value * across
    seed["bin"] = range_bin + by_bin / total
    seed["cell"] = cell + by_cell / total
    seed["ratio"] = own
    seed["plane"] = plane
    return True
