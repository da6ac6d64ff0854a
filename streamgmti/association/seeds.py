"""Seeds: the cells of one segment's map from which a track is sought.

A *seed* is a local maximum over a threshold that is far lower than a detection's, so most seeds are noise. Each gets
an *anchor*: the point of the ground that lies on the beam's axis at the seed's range. The later steps count an echo's
range history from the anchor's. `window` defines maps, planes, ratios and levels.
"""

import math

import numpy as np

from streamgmti.association.window import side_levels, wrap_cell
from streamgmti.calibration.balance import axis_cosine
from streamgmti.detection.evidence import any_reaches, decode, ground_byte, ground_ratio, lowest_code, residue_ratio
from streamgmti.doppler.cancellation import GROUND, PLANES, RESIDUE, Tiling
from streamgmti.model.earth import height_and_up
from streamgmti.model.figures import range_of
from streamgmti.model.ground import level_point
from streamgmti.model.plan import Plan
from streamgmti.support import lanes
from streamgmti.support.decibels import power_ratio
from streamgmti.support.jit import brief, inlined, kernel, leaf
from streamgmti.support.series import interpolated
from streamgmti.support.vectors import XYZ, dot, moved, put_row

# The plane of a seed that neither `RESIDUE` nor `GROUND` gives alone, but their sum does.
BOTH = len(PLANES)
SEED = np.dtype(
    [
        # The time of its segment.
        ("time_s", float),
        # Its centre of power, as a fractional range bin and Doppler cell.
        ("bin", float),
        ("cell", float),
        # Its ratio in the `plane` that passed the threshold: `RESIDUE`, or else `GROUND`, or else `BOTH`.
        ("ratio", float),
        ("plane", np.int64),
        # The anchor, in metres in the flight's axes.
        ("anchor", float, XYZ),
        # The cosine of the depression angle at the anchor: the share of a level velocity that can show in range.
        ("ground_share", float),
    ]
)
# The default thresholds, each with the most cells in a segment for which it is used. Noise passes a threshold T in one
# cell of eᵀ, and a passage of 20 dB passes the lowest a few times. A wide swath has more seeds of noise to search, so
# it takes a higher threshold, and gives up the faintest vehicles for time.
_MOST_CELLS_BY_THRESHOLD = {7.0: 150_000, 8.0: 400_000, 10.0: math.inf}
# The sum of both planes must reach this multiple of the threshold, which noise does about as often as it reaches the
# threshold in one: (1 + 1.3·T) · exp(−1.3·T) ≈ exp(−T) for T from 7 to 10.
_BOTH_FACTOR = 1.3
# A map gives at most this many seeds for each of its range bins, on average. It sizes the buffer. At the lowest
# threshold, noise gives up to about one seed in 500 cells.
_MOST_SEEDS_PER_BIN = 8
# A seed's ratio is over this multiple of the level around it. It is chosen under the lowest threshold, so that a level
# that is high by chance costs few seeds. A lower one lets the speckle of bright fields through.
_LEAST_OVER_LEVEL = 5.5
# The map is fetched into the cache this many range bins ahead of the scan. Results do not depend on it.
_PREFETCH_BINS = 8
# Anchors are computed at knots this many range bins apart, and interpolated between. Closer knots cost the front end
# time. An anchor need not be exact, since any point at rest near the echo will do as a reference.
ANCHOR_BINS = 32
# A knot's row holds the anchor's three coordinates, and then the ground share.
_GROUND_SHARE = XYZ
_KNOT_COLUMNS = XYZ + 1
# Seeds with a ground share up to this are dropped. Within 8.6° of the nadir, level motion hardly shows in range.
_MIN_GROUND_SHARE = 0.15


def seed_threshold(plan: Plan) -> float:
    """The ratio that a cell must reach to be a seed: that of `seed_db`, or else the default for the map's size."""
    seed_db = plan.config.estimation.seed_db
    if seed_db is not None:
        return float(power_ratio(seed_db))
    cells = plan.bins * plan.segment_pulses
    return min(threshold for threshold, most_cells in _MOST_CELLS_BY_THRESHOLD.items() if cells <= most_cells)


@brief
@kernel
def anchor_knots(tiling: Tiling) -> np.ndarray:
    """A segment's anchors at every `ANCHOR_BINS` range bins, from bin 0 to beyond the last.

    Returns (knot, 4): the anchor in metres in the flight's axes, and then its ground share.
    """
    segment = tiling.segment
    groups = tiling.groups
    earth = segment.ground.earth
    position_m, velocity_mps, _ = segment.motion
    knots = np.empty((segment.figures.bins // ANCHOR_BINS + 2, _KNOT_COLUMNS))
    for knot in range(len(knots)):
        range_m = range_of(segment.figures, knot * ANCHOR_BINS)
        cosine = axis_cosine(tiling.balance, range_m)
        height_m = interpolated(groups.range_m, groups.ground_m, range_m)
        anchor = level_point(earth, position_m, velocity_mps, range_m, cosine, height_m)
        put_row(knots, knot, anchor)

        _, up = height_and_up(earth, anchor)
        depression_sine = dot(moved(position_m, anchor, -1.0), up) / range_m
        knots[knot, _GROUND_SHARE] = np.sqrt(max(1 - depression_sine**2, 0.0))
    return knots


@kernel
def anchored_seeds(knots: np.ndarray, evidence: np.ndarray, time_s: float, threshold: float) -> np.ndarray:
    """The `SEED`s of one segment's map, with anchors from its `anchor_knots`. Those near the nadir are left out."""
    seeds = _find_seeds(evidence, time_s, threshold)
    count = 0
    for seed in seeds:
        knot, share = divmod(seed["bin"] / ANCHOR_BINS, 1.0)
        nearer = knots[int(knot)]
        farther = knots[int(knot) + 1]
        for axis in range(XYZ):
            seed["anchor"][axis] = nearer[axis] + share * (farther[axis] - nearer[axis])
        seed["ground_share"] = nearer[_GROUND_SHARE] + share * (farther[_GROUND_SHARE] - nearer[_GROUND_SHARE])

        if seed["ground_share"] > _MIN_GROUND_SHARE:
            seeds[count] = seed
            count += 1
    return seeds[:count].copy()


@kernel
def _find_seeds(evidence: np.ndarray, time_s: float, threshold: float) -> np.ndarray:
    """The `SEED`s of one map in the order of range. Their anchors and ground shares are not yet set."""
    seeds = np.empty(_MOST_SEEDS_PER_BIN * len(evidence), SEED)
    count = _scan_map(evidence, threshold, seeds)
    seeds = seeds[:count]
    for seed in seeds:
        seed["time_s"] = time_s
    return seeds


@leaf
def _scan_map(evidence: np.ndarray, threshold: float, seeds: np.ndarray) -> int:
    """Write a map's seeds to the start of `seeds`, as many as fit, and return their number.

    It tests a run of lanes at a time, first by their codes alone, since most runs hold nothing near the threshold.
    """
    bins, cells = evidence.shape
    count = 0
    # One plane at least has half of a sum that passes.
    least_code = lowest_code(_BOTH_FACTOR * threshold / 2)
    for range_bin in range(bins):
        for run in range(lanes.runs(cells)):
            first = lanes.start_of(run, cells)
            lanes.prefetch(evidence, (range_bin + _PREFETCH_BINS, first))
            if not any_reaches(lanes.load(evidence, (range_bin, first)), least_code):
                continue

            codes = lanes.convert(lanes.load(evidence, (range_bin, first)), np.int32)
            residue = decode(codes)
            ground = decode(ground_byte(codes))
            # There is a bit for each lane that passes, but for those that the run before has covered.
            passed = lanes.bits((max(residue, ground) >= threshold) | (residue + ground >= _BOTH_FACTOR * threshold))
            passed &= -1 << lanes.repeated(run, cells)
            while passed:
                cell = first + lanes.lowest_bit(passed)
                passed &= passed - 1
                plane = _passing_plane(evidence[range_bin, cell], threshold)
                is_peak = count < len(seeds) and _write_peak(evidence, range_bin, cell, plane, seeds[count])
                if is_peak and _stands_out(evidence, range_bin, cell, plane):
                    count += 1
    return count


@inlined
def _passing_plane(code: int, threshold: float) -> int:
    """The plane by which a cell has passed the threshold."""
    if residue_ratio(code) >= threshold:
        return RESIDUE
    return GROUND if ground_ratio(code) >= threshold else BOTH


@inlined
def _in_plane(plane: int, residue: float, ground: float) -> float:
    """The value of one plane, or the sum of both. The plane cannot be predicted, so products replace a branch."""
    return (plane != GROUND) * residue + (plane != RESIDUE) * ground


@leaf
def _write_peak(evidence: np.ndarray, range_bin: int, cell: int, plane: int, seed: np.ndarray) -> bool:
    """Whether a cell tops its eight neighbours. If so, `seed` receives its ratio, plane and the nine cells' centroid.

    Of equal cells, the one at the lower bin wins, and then the one at the lower Doppler.
    """
    bins, cells = evidence.shape
    code = evidence[range_bin, cell]
    peak = _in_plane(plane, residue_ratio(code), ground_ratio(code))
    total = 0.0
    bin_moment = 0.0
    cell_moment = 0.0
    for bin_offset in range(max(-1, -range_bin), min(2, bins - range_bin)):
        for cell_offset in range(-1, 2):
            code = evidence[range_bin + bin_offset, wrap_cell(cell + cell_offset, cells)]
            ratio = _in_plane(plane, residue_ratio(code), ground_ratio(code))
            if ratio > peak or (ratio == peak and (bin_offset, cell_offset) < (0, 0)):
                return False
            total += ratio
            bin_moment += ratio * bin_offset
            cell_moment += ratio * cell_offset

    seed["bin"] = range_bin + bin_moment / total
    seed["cell"] = cell + cell_moment / total
    seed["ratio"] = peak
    seed["plane"] = plane
    return True


@leaf
def _stands_out(evidence: np.ndarray, range_bin: int, cell: int, plane: int) -> bool:
    """Whether a cell is far over the level around it. A bright field's speckle passes the threshold, but not this."""
    levels = side_levels(evidence, range_bin, cell)
    code = evidence[range_bin, cell]
    residue = residue_ratio(code) / max((levels.residue_in_range + levels.residue_in_doppler) / 2, 1.0)
    ground = ground_ratio(code) / max((levels.ground_in_range + levels.ground_in_doppler) / 2, 1.0)
    return _in_plane(plane, residue, ground) > _LEAST_OVER_LEVEL
