"""The cells of one segment from which a track is sought."""

import math

import numpy as np

from streamgmti.association.window import beside, cell_index
from streamgmti.calibration.balance import axis_cosine
from streamgmti.detection.evidence import any_reaches, decode, ground_byte, ground_ratio, lowest_code, residue_ratio
from streamgmti.doppler.cancellation import Tiling
from streamgmti.model.earth import height_and_up
from streamgmti.model.figures import range_of
from streamgmti.model.ground import level_point
from streamgmti.model.plan import Plan
from streamgmti.support import lanes
from streamgmti.support.jit import brief, kernel, leaf
from streamgmti.support.series import interpolated
from streamgmti.support.vectors import dot, moved, put_row

RESIDUE = 0
GROUND = 1
BOTH = 2
# `bin` and `cell` are fractional. `anchor` is the ground on the axis at that range, and `ground_share` the cosine of
# the depression angle there.
SEED = np.dtype(
    [
        ("time_s", float),
        ("bin", float),
        ("cell", float),
        ("ratio", float),
        ("plane", np.int64),
        ("anchor", float, 3),
        ("ground_share", float),
    ]
)
# A 20 dB passage passes the lowest of these ratios a few times. A wide swath, which has more seeds of noise to
# search, takes a higher one: each holds up to this many cells in a segment.
_SEED_RATIOS = {7.0: 150_000, 8.0: 400_000, 10.0: math.inf}
# Noise passes this multiple of the level in both planes together about as often as it passes the level in one.
_BOTH_FACTOR = 1.3
# A segment gives no more seeds than this for each of its range bins.
_MOST_IN_A_BIN = 8
# A seed has this many times the mean ratio of the cells around it.
_LEAST_CONTRAST = 5.5
# The map is fetched this many bins ahead.
_FETCHED_BINS = 8
# Anchors are found so many bins apart, and interpolated between.
_ANCHOR_BINS = 32
# Closer to the nadir than this cosine of the depression angle, motion does not show in range.
_MIN_GROUND_SHARE = 0.15


def seed_ratio(plan: Plan) -> float:
    if plan.config.estimation.seed_db is not None:
        return float(10 ** (plan.config.estimation.seed_db / 10))
    return min(ratio for ratio, cells in _SEED_RATIOS.items() if plan.bins * plan.segment_pulses <= cells)


@kernel
def anchored_seeds(knots: np.ndarray, evidence: np.ndarray, time_s: float, level: float) -> np.ndarray:
    """Those of a segment's map that can be searched. `knots` are its `anchor_knots`."""
    seeds = find_seeds(evidence, time_s, level)
    count = 0
    for seed in seeds:
        knot, share = divmod(seed["bin"] / _ANCHOR_BINS, 1.0)
        nearer = knots[int(knot)]
        farther = knots[int(knot) + 1]
        for axis in range(3):
            seed["anchor"][axis] = nearer[axis] + share * (farther[axis] - nearer[axis])
        seed["ground_share"] = nearer[-1] + share * (farther[-1] - nearer[-1])
        if seed["ground_share"] > _MIN_GROUND_SHARE:
            seeds[count] = seed
            count += 1
    return seeds[:count].copy()


@brief
@kernel
def anchor_knots(tiling: Tiling) -> np.ndarray:
    """Rows of the anchor and the ground share, every `_ANCHOR_BINS`."""
    segment = tiling.segment
    groups = tiling.groups
    earth = tiling.segment.ground.earth
    (position_m, velocity_mps, _) = segment.motion
    knots = np.empty((segment.figures.bins // _ANCHOR_BINS + 2, 4))
    for knot in range(len(knots)):
        range_m = range_of(segment.figures, knot * _ANCHOR_BINS)
        cosine = axis_cosine(tiling.balance, range_m)
        height_m = interpolated(groups.range_m, groups.ground_m, range_m)
        anchor = level_point(earth, position_m, velocity_mps, range_m, cosine, height_m)
        dip = dot(moved(position_m, anchor, -1.0), height_and_up(earth, anchor)[1]) / range_m
        put_row(knots, knot, anchor)
        knots[knot, -1] = np.sqrt(max(1 - dip**2, 0.0))
    return knots


@kernel
def find_seeds(evidence: np.ndarray, time_s: float, level: float) -> np.ndarray:
    """The local maxima over `level` in one (range, Doppler) map, without their anchors."""
    seeds = np.empty(_MOST_IN_A_BIN * len(evidence), SEED)
    seeds = seeds[: _fill(evidence, level, seeds)]
    for seed in seeds:
        seed["time_s"] = time_s
    return seeds


@leaf
def _fill(evidence: np.ndarray, level: float, seeds: np.ndarray) -> int:
    count = 0
    cells = evidence.shape[1]
    least = lowest_code(_BOTH_FACTOR * level / 2)
    for range_bin in range(len(evidence)):
        for run in range(lanes.runs(cells)):
            first = lanes.start_of(run, cells)
            lanes.prefetch(evidence, (range_bin + _FETCHED_BINS, first))
            if not any_reaches(lanes.load(evidence, (range_bin, first)), least):
                continue
            codes = lanes.convert(lanes.load(evidence, (range_bin, first)), np.int32)
            residue = decode(codes)
            ground = decode(ground_byte(codes))
            lit = lanes.bits((max(residue, ground) >= level) | (residue + ground >= _BOTH_FACTOR * level))
            lit &= -1 << lanes.repeated(run, cells)
            while lit:
                cell = first + lanes.lowest_bit(lit)
                lit = lit & lit - 1
                code = evidence[range_bin, cell]
                plane = RESIDUE if residue_ratio(code) >= level else GROUND if ground_ratio(code) >= level else BOTH
                if count < len(seeds) and _place_peak(evidence, range_bin, cell, plane, seeds[count]):
                    count += _stands_out(evidence, range_bin, cell, plane)
    return count


@leaf
def _stands_out(evidence: np.ndarray, range_bin: int, cell: int, plane: int) -> bool:
    """The speckle of a bright field passes the level too, but not that many times the cells around it."""
    around = beside(evidence, range_bin, cell)
    code = evidence[range_bin, cell]
    residue = residue_ratio(code) / max((around.residue_in_range + around.residue_in_doppler) / 2, 1.0)
    ground = ground_ratio(code) / max((around.ground_in_range + around.ground_in_doppler) / 2, 1.0)
    return (plane != GROUND) * residue + (plane != RESIDUE) * ground > _LEAST_CONTRAST


@leaf
def _place_peak(evidence: np.ndarray, range_bin: int, cell: int, plane: int, seed: np.ndarray) -> bool:
    """Whether a cell tops its eight neighbours. If so, `seed` receives their centre of power."""
    with_residue = plane != GROUND
    with_ground = plane != RESIDUE
    code = evidence[range_bin, cell]
    own = with_residue * residue_ratio(code) + with_ground * ground_ratio(code)
    total = by_bin = by_cell = 0.0
    for down in range(max(-1, -range_bin), min(2, len(evidence) - range_bin)):
        for across in range(-1, 2):
            code = evidence[range_bin + down, cell_index(cell + across, evidence.shape[1])]
            value = with_residue * residue_ratio(code) + with_ground * ground_ratio(code)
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
