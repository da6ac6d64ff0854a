"""Cell-averaging CFAR along range, with blocks that hold a vehicle left out of the average.

A *block* is `BLOCK_BINS` range bins of one Doppler cell. Its cells share one *background*: the mean power of its
*training blocks*, which lie nearer and farther at the same Doppler. It takes three steps, each of which needs the one
before it to be done for the training blocks: `sum_block`, `censor_block` and `average_block`.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from streamgmti.support import lanes
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.lanes import aligned
from streamgmti.support.references import by_reference

# Chosen. Longer blocks cost less work, but a vehicle then takes more cells out of the training.
BLOCK_BINS = 8
# So many blocks to each side of a block are not trained on, since its vehicle may reach into them.
_GUARD_BLOCKS = 1
# Each block trains on the nearest so many beyond its guard, which at a border are all on one side.
# Chosen. Fewer raise the threshold, and more reach into other ground.
_TRAINING_BLOCKS = 10
# A block is censored when its power exceeds that of most of its training blocks by this factor.
# Chosen. A lower one censors speckle, which raises the false-alarm rate. A higher one lets a vehicle mask another.
_OUTLIER_RATIO = 4.0

# A block's background needs the sums of at most so many blocks, from itself on. The worst case is at a border: the
# block, its guard and all its training blocks, and then the guard and the far training blocks of the last of those.
SPAN_BLOCKS = 1 + _GUARD_BLOCKS + _TRAINING_BLOCKS + _GUARD_BLOCKS + _TRAINING_BLOCKS // 2
# The length of a circular buffer that holds all blocks in use at one time: the next power of two over `SPAN_BLOCKS`.
_BUFFERED_BLOCKS = 1 << SPAN_BLOCKS.bit_length()

# `sum_threshold` integrates over the ground's ratio on so many points. Chosen: more only cost time.
_INTEGRATION_POINTS = 400
# Its search starts at this threshold, which nearly every cell exceeds.
_LEAST_THRESHOLD = 1e-3
# Its search ends this much per look beyond a bound on the threshold. Any generous amount will do.
_SEARCH_ROOM_PER_LOOK = 10


@by_reference
class Background(NamedTuple):
    """The CFAR's state for a (plane, range bin, Doppler) map of powers.

    `training` (block, n) lists each block's training blocks, in rising order. The others are circular buffers of
    (plane, slot, Doppler), float32, in which `slot_of` finds a block. `sums` is each block's summed power, and `kept`
    is the same with zero for a censored block. `scales` is one over the background, or zero where there is no power.
    """

    training: np.ndarray
    sums: np.ndarray
    kept: np.ndarray
    scales: np.ndarray

    @staticmethod
    def of(planes: int, bins: int, doppler_cells: int, whole: bool) -> "Background":
        """An empty one. With `whole` its buffers hold every block, and otherwise only those that a scan needs."""
        blocks = bins // BLOCK_BINS
        slots = 1 << (blocks - 1).bit_length() if whole else _BUFFERED_BLOCKS
        shape = planes, slots, doppler_cells
        return Background(
            training=_training_blocks(blocks),
            sums=aligned(shape, np.float32),
            kept=aligned(shape, np.float32),
            scales=aligned(shape, np.float32),
        )


def _training_blocks(blocks: int) -> np.ndarray:
    """`Background.training` for a swath of so many blocks. In a narrow one, each block has fewer than usual."""
    count = min(_TRAINING_BLOCKS, max(blocks - 1 - 2 * _GUARD_BLOCKS, 1))
    distances = _GUARD_BLOCKS + 1 + np.arange(_TRAINING_BLOCKS)
    candidates = np.arange(blocks)[:, None] + np.outer(distances, (-1, 1)).ravel()
    off_swath = (candidates < 0) | (candidates >= blocks)
    nearest = np.argsort(off_swath, axis=1, kind="stable")[:, :count]
    return np.sort(np.take_along_axis(candidates, nearest, axis=1))


def independent_cells_per_block(squared_correlation: np.ndarray) -> float:
    """How many independent cells a training block is worth, given |ρₖ|² of range bins k = 0, 1, 2, … apart.

    The training blocks of one side form a run of M bins. Correlation raises the variance of their mean power by the
    factor 1 + 2 Σₖ |ρₖ|² (1 − k/M). The result is rounded to a tenth, so that the thresholds seldom change.
    """
    run_bins = BLOCK_BINS * _TRAINING_BLOCKS // 2
    overlap = sum(each * (1 - lag / run_bins) for lag, each in enumerate(squared_correlation[1:].tolist(), 1))
    return float(round(BLOCK_BINS / (1 + 2 * overlap), 1))


@lru_cache(maxsize=256)
def threshold_and_penalty(rate: float, looks: int, block_cells: float, blocks: int) -> tuple[float, float]:
    """The `threshold` T for K training `blocks` of `block_cells` independent cells each, and the penalty p for fewer.

    If censoring leaves k blocks, the threshold should be about T · (1 + p · (K/k − 1)), which is exact for all and for
    half of them. `average_block` raises the background by that factor, so that one threshold serves every cell.
    """
    half = max(blocks // 2, 1)
    with_half, with_all = threshold(rate, looks, block_cells * np.array([half, blocks])).tolist()
    return with_all, (with_half / with_all - 1) / max(blocks / half - 1, 1)


def threshold(rate: float, looks: float, training_cells: "float | np.ndarray") -> np.ndarray:
    """The ratio T of a cell's power to its background that Gaussian clutter exceeds at the false-alarm `rate`.

    Each cell is a mean of L `looks`, and the background a mean of N independent `training_cells`. The ratio has an F
    distribution, so rate = I(N / (N + T); L·N, L), where I is the regularised incomplete beta function.
    """
    share = special.betaincinv(looks * training_cells, looks, rate)
    return np.asarray(training_cells * (1 - share) / share)


@lru_cache(maxsize=256)
def sum_threshold(rate: float, looks: int, training_cells: float) -> float:
    """The threshold T that L·r + g exceeds at the false-alarm `rate`, for the test outside the clutter band.

    r is the residue's ratio, of L `looks`, and g the ground's, of one look. Each has its own background, as in
    `threshold`. So rate = P(g > T) + ∫ P(L·r > T − g) dP(g), over g from 0 to T.
    """
    training_looks = looks * training_cells

    def log_excess_rate(level: float) -> float:
        ground = np.linspace(0, level, _INTEGRATION_POINTS)
        ground_tail = (1 + ground / training_cells) ** -training_cells
        rest = level - (ground[1:] + ground[:-1]) / 2
        residue_tail = special.betainc(training_looks, looks, training_looks / (training_looks + rest))
        return float(np.log(ground_tail[-1] - np.diff(ground_tail) @ residue_tail) - np.log(rate))

    highest = (looks + 1) * threshold(rate / 2, 1, training_cells) + _SEARCH_ROOM_PER_LOOK * looks
    return float(optimize.brentq(log_excess_rate, _LEAST_THRESHOLD, highest))


@kernel
def fill_background(background: Background, power: np.ndarray, penalty: float) -> None:
    """Take all three steps for every block of a (plane, range bin, Doppler) float32 map, in a `whole` background."""
    for block in range(len(background.training)):
        sum_block(background, power, block)
    for block in range(len(background.training)):
        censor_block(background, block)
    for block in range(len(background.training)):
        average_block(background, block, penalty)


@inlined
def slot_of(background: Background, block: int) -> int:
    """A block's place in the circular buffers, whose length is a power of two."""
    return block & (background.sums.shape[1] - 1)


@leaf
def first_needed(background: Background, block: int) -> int:
    """The first of the blocks from this one on and of all their training blocks.

    Blocks at the ends of the swath train on one side only, so a later one may reach further back than this one does.
    """
    first = block
    for later in range(block, len(background.training)):
        first = min(first, background.training[later, 0])
    return first


@inlined
def last_needed(background: Background, block: int) -> int:
    """The last of a block and its training blocks."""
    return max(background.training[block, -1], block)


@leaf
def sum_block(background: Background, power: np.ndarray, block: int) -> None:
    """Fill a block's `sums`. `power` is (plane, range bin modulo its length, Doppler), float32."""
    sums = background.sums
    slot = slot_of(background, block)
    planes, buffered_bins, cells = power.shape
    first_row = block * BLOCK_BINS % buffered_bins
    for plane in range(planes):
        for run in range(lanes.runs(cells)):
            first = lanes.start_of(run, cells)
            total = lanes.convert(0, np.float32)
            for n in range(BLOCK_BINS):
                total += lanes.load(power, (plane, first_row + n, first))
            lanes.store(sums, (plane, slot, first), total)


@leaf
def censor_block(background: Background, block: int) -> None:
    """Fill a block's `kept`: its sum, or zero if that is far over the sums of most of its training blocks."""
    sums = background.sums
    kept = background.kept
    training = background.training[block]
    slot = slot_of(background, block)
    planes, slots, cells = sums.shape
    for plane in range(planes):
        for run in range(lanes.runs(cells)):
            first = lanes.start_of(run, cells)
            exceeded = lanes.convert(0, np.int32)
            own = lanes.load(sums, (plane, slot, first))
            for n in range(len(training)):
                other = lanes.load(sums, (plane, training[n] & (slots - 1), first))
                exceeded = lanes.where(own * (1 / _OUTLIER_RATIO) > other, exceeded + 1, exceeded)
            lanes.store(kept, (plane, slot, first), lanes.where(exceeded <= len(training) // 2, own, 0))


@leaf
def average_block(background: Background, block: int, penalty: float) -> None:
    """Fill a block's `scales`, from the k of its K training blocks that censoring has kept.

    The background is their mean power times 1 + penalty · (K/k − 1), as `threshold_and_penalty` explains.
    """
    slot = slot_of(background, block)
    training = background.training[block]
    kept = background.kept
    scales = background.scales
    planes, slots, cells = kept.shape
    for plane in range(planes):
        for run in range(lanes.runs(cells)):
            first = lanes.start_of(run, cells)
            total = lanes.convert(0, np.float32)
            counted = lanes.convert(0, np.int32)
            for n in range(len(training)):
                other = lanes.load(kept, (plane, training[n] & (slots - 1), first))
                total += other
                counted = lanes.where(other > 0, counted + 1, counted)

            count = lanes.convert(counted, np.float32)
            scale = BLOCK_BINS * count * count / (total * (count + penalty * (len(training) - count)))
            lanes.store(scales, (plane, slot, first), lanes.where(total > 0, scale, 0))
