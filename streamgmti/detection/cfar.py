"""Cell-averaging CFAR along range, with blocks that hold a vehicle left out of the average."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from streamgmti.support import lanes
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.lanes import aligned
from streamgmti.support.references import by_reference

BLOCK_BINS = 8
# Each block trains on this many others: the nearest that are not its neighbours, all on one side at a border.
_TRAINING_BLOCKS = 10
# A block is left out when it exceeds most of its training blocks by this factor.
_OUTLIER_RATIO = 4.0

# A block's background needs the sums of no more than so many blocks from it on: at a border, those that its last
# training block trains on. A ring of the second length holds all that are in use at one time.
SPAN_BLOCKS = _TRAINING_BLOCKS + _TRAINING_BLOCKS // 2 + 3
_RING_BLOCKS = 32


@by_reference
class Background(NamedTuple):
    """The local mean power of (plane, range, Doppler) maps, in rings of (plane, block, Doppler).

    `kept` is `sums` with zero for an outlier, and `scales` is the mean's inverse. `training` (block, n) names the
    blocks that each trains on, rising.
    """

    training: np.ndarray
    sums: np.ndarray
    kept: np.ndarray
    scales: np.ndarray

    @staticmethod
    def of(planes: int, bins: int, rows: int, whole: bool) -> "Background":
        """With `whole`, the rings hold every block."""
        blocks = bins // BLOCK_BINS
        count = min(_TRAINING_BLOCKS, max(blocks - 3, 1))
        steps = np.array([side * step for step in range(2, _TRAINING_BLOCKS + 2) for side in (-1, 1)])
        others = np.arange(blocks)[:, None] + steps
        nearest = np.argsort((others < 0) | (others >= blocks), axis=1, kind="stable")[:, :count]
        shape = planes, 1 << (blocks - 1).bit_length() if whole else _RING_BLOCKS, rows
        training = np.sort(np.take_along_axis(others, nearest, axis=1))
        return Background(training, *(aligned(shape, np.float32) for _ in range(3)))


def block_cells(correlation: np.ndarray) -> float:
    """How many independent cells a block is worth, given the squared correlation of range bins."""
    run = BLOCK_BINS * _TRAINING_BLOCKS // 2
    overlap = sum(each * (1 - lag / run) for lag, each in enumerate(correlation[1:].tolist(), 1))
    return float(round(BLOCK_BINS / (1 + 2 * overlap), 1))


@lru_cache(maxsize=256)
def level_and_penalty(rate: float, looks: int, cells: float, blocks: int) -> tuple[float, float]:
    """The threshold for so many training blocks, each worth `cells`, and what `average_block` needs for fewer.

    The mean of fewer blocks is raised so that one threshold serves all. That is linear in 1/blocks.
    """
    half = max(blocks // 2, 1)
    fewer, level = threshold(rate, looks, cells * np.array([half, blocks])).tolist()
    return level, (fewer / level - 1) / max(blocks / half - 1, 1)


def threshold(rate: float, looks: float, training: "float | np.ndarray") -> np.ndarray:
    """The ratio that a mean of `looks` exponential cells exceeds at `rate`, over a mean of `training` such."""
    share = special.betaincinv(looks * training, looks, rate)
    return np.asarray(training * (1 - share) / share)


@lru_cache(maxsize=256)
def sum_threshold(rate: float, looks: int, training: float) -> float:
    """The same for `looks` × one such ratio plus another of a single look, each with its own training."""

    def log_excess(level: float) -> float:
        edges = np.linspace(0, level, 400)
        single = (1 + edges / training) ** -training
        rest = level - (edges[1:] + edges[:-1]) / 2
        other = special.betainc(looks * training, looks, looks * training / (looks * training + rest))
        return float(np.log(single[-1] - np.diff(single) @ other) - np.log(rate))

    return float(optimize.brentq(log_excess, 1e-3, (looks + 1) * threshold(rate / 2, 1, training) + 10 * looks))


@kernel
def find_all(background: Background, power: np.ndarray, penalty: float) -> None:
    """Fill a whole background's `scales`."""
    for block in range(len(background.training)):
        sum_block(background, power, block)
    for block in range(len(background.training)):
        censor_block(background, block)
    for block in range(len(background.training)):
        average_block(background, block, penalty)


@inlined
def slot_of(background: Background, block: int) -> int:
    """A ring's length is a power of two."""
    return block & (background.sums.shape[1] - 1)


@leaf
def first_needed(background: Background, block: int) -> int:
    """The first block that this one or a later one trains on, or this one."""
    training = background.training
    return min(training[block, 0], training[-1, 0], training[-2, 0], block)


@inlined
def last_needed(background: Background, block: int) -> int:
    return max(background.training[block, -1], block)


@leaf
def sum_block(background: Background, power: np.ndarray, block: int) -> None:
    """`power` is a ring of range bins."""
    sums = background.sums
    slot = slot_of(background, block)
    row = block * BLOCK_BINS % power.shape[1]
    cells = power.shape[2]
    for plane in range(len(power)):
        for run in range(lanes.runs(cells)):
            first = lanes.start_of(run, cells)
            total = lanes.convert(0, np.float32)
            for n in range(BLOCK_BINS):
                total += lanes.load(power, (plane, row + n, first))
            lanes.store(sums, (plane, slot, first), total)


@leaf
def censor_block(background: Background, block: int) -> None:
    """Needs the sums of its training blocks."""
    sums = background.sums
    kept = background.kept
    others = background.training[block]
    slot = slot_of(background, block)
    cells = sums.shape[2]
    last_slot = sums.shape[1] - 1
    for plane in range(len(sums)):
        for run in range(lanes.runs(cells)):
            first = lanes.start_of(run, cells)
            votes = lanes.convert(0, np.int32)
            own = lanes.load(sums, (plane, slot, first))
            for n in range(len(others)):
                exceeds = own * (1 / _OUTLIER_RATIO) > lanes.load(sums, (plane, others[n] & last_slot, first))
                votes = lanes.where(exceeds, votes + 1, votes)
            lanes.store(kept, (plane, slot, first), lanes.where(votes <= len(others) // 2, own, 0))


@leaf
def average_block(background: Background, block: int, penalty: float) -> None:
    """Needs its training blocks censored."""
    kept = background.kept
    scales = background.scales
    others = background.training[block]
    slot = slot_of(background, block)
    cells = kept.shape[2]
    last_slot = kept.shape[1] - 1
    for plane in range(len(kept)):
        for run in range(lanes.runs(cells)):
            first = lanes.start_of(run, cells)
            total = lanes.convert(0, np.float32)
            counted = lanes.convert(0, np.int32)
            for n in range(len(others)):
                other = lanes.load(kept, (plane, others[n] & last_slot, first))
                total += other
                counted = lanes.where(other > 0, counted + 1, counted)
            count = lanes.convert(counted, np.float32)
            scale = BLOCK_BINS * count * count / (total * (count + penalty * (len(others) - count)))
            lanes.store(scales, (plane, slot, first), lanes.where(total > 0, scale, 0))
