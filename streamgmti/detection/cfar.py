"""Cell-averaging CFAR along range, with blocks that hold a vehicle left out of the average."""

from functools import lru_cache

import numpy as np
from scipy import optimize, special

from streamgmti.jit import kernel

BLOCK_BINS = 8
# Each block trains on this many others: the nearest that are not its neighbours, all on one side at a border.
_TRAINING_BLOCKS = 10
# A block is left out when it exceeds most of its training blocks by this factor.
_OUTLIER_RATIO = 4.0


class Background:
    """The local mean power of (plane, range, Doppler) maps. `scales` is its inverse, per block of bins."""

    def __init__(self, planes: int, bins: int, rows: int) -> None:
        blocks = bins // BLOCK_BINS
        self._sums = np.empty((planes, blocks, rows), np.float32)
        self._kept = np.empty_like(self._sums)
        self.scales = np.empty_like(self._sums)
        count = min(_TRAINING_BLOCKS, max(blocks - 3, 1))
        steps = np.array([side * step for step in range(2, _TRAINING_BLOCKS + 2) for side in (-1, 1)])
        others = np.arange(blocks)[:, None] + steps
        nearest = np.argsort((others < 0) | (others >= blocks), axis=1, kind="stable")[:, :count]
        self._training = np.take_along_axis(others, nearest, axis=1)

    def training_cells(self, correlation: np.ndarray) -> np.ndarray:
        """How many independent cells 0, 1, 2, … blocks are worth, given the squared correlation of range bins."""
        lags, run = np.arange(1, len(correlation)), BLOCK_BINS * _TRAINING_BLOCKS // 2
        each = BLOCK_BINS / (1 + 2 * np.sum(correlation[1:] * (1 - lags / run)))
        return np.asarray(round(each, 1) * np.maximum(np.arange(self._training.shape[1] + 1), 1))

    def blocks_of(self, bins: np.ndarray) -> np.ndarray:
        """The last block also takes the bins left over."""
        return np.minimum(bins // BLOCK_BINS, self.scales.shape[1] - 1)

    def sum_blocks(self, power: np.ndarray, blocks: range) -> None:
        _sum_blocks(power, blocks.start, blocks.stop, self._sums)

    def censor(self, blocks: range) -> None:
        """Needs the sums of all blocks."""
        _censor(self._sums, self._training, blocks.start, blocks.stop, self._kept)

    def average(self, blocks: range, penalties: np.ndarray) -> None:
        """Needs all blocks censored. A mean of n blocks is raised by `penalties[n]` for its uncertainty."""
        _average(self._sums, self._kept, self._training, penalties, blocks.start, blocks.stop, self.scales)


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
def _sum_blocks(power: np.ndarray, first: int, stop: int, sums: np.ndarray) -> None:
    for plane in range(len(power)):
        for block in range(first, stop):
            rows, out = power[plane, BLOCK_BINS * block :], sums[plane, block]
            for f in range(len(out)):
                total = np.float32(0)
                for r in range(BLOCK_BINS):
                    total += rows[r, f]
                out[f] = total


@kernel
def _censor(sums: np.ndarray, training: np.ndarray, first: int, stop: int, kept: np.ndarray) -> None:
    half = np.float32(training.shape[1] / 2)
    for plane in range(len(sums)):
        for block in range(first, stop):
            own, out = sums[plane, block], kept[plane, block]
            out[:] = 0
            for other in training[block]:
                row = sums[plane, other]
                for f in range(len(out)):
                    out[f] += np.float32(own[f] > np.float32(_OUTLIER_RATIO) * row[f])
            for f in range(len(out)):
                out[f] = np.float32(out[f] <= half)


@kernel
def _average(
    sums: np.ndarray,
    kept: np.ndarray,
    training: np.ndarray,
    penalties: np.ndarray,
    first: int,
    stop: int,
    scales: np.ndarray,
) -> None:
    count = np.empty(sums.shape[2], np.float32)
    factors = (np.arange(len(penalties)) * BLOCK_BINS / penalties).astype(np.float32)
    for plane in range(len(sums)):
        for block in range(first, stop):
            out = scales[plane, block]
            out[:], count[:] = 0, 0
            for other in training[block]:
                row, keep = sums[plane, other], kept[plane, other]
                for f in range(len(out)):
                    out[f] += keep[f] * row[f]
                    count[f] += keep[f]
            for f in range(len(out)):
                count[f] = factors[np.uint32(count[f])]
            for f in range(len(out)):
                out[f] = count[f] / out[f] if out[f] > 0 else np.float32(0)
