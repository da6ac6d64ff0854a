"""Cell-averaging CFAR along range, with blocks that hold a vehicle left out of the average."""

from functools import lru_cache

import numpy as np
from scipy import optimize, special

from streamgmti.support.fft import aligned
from streamgmti.support.jit import kernel

BLOCK_BINS = 8
# Each block trains on this many others: the nearest that are not its neighbours, all on one side at a border.
_TRAINING_BLOCKS = 10
# A block is left out when it exceeds most of its training blocks by this factor.
_OUTLIER_RATIO = 4.0


class Background:
    """The local mean power of (plane, range, Doppler) maps. `scales` is its inverse, per block of bins."""

    def __init__(self, planes: int, bins: int, rows: int) -> None:
        blocks = bins // BLOCK_BINS
        self._sums = aligned((planes, blocks, rows), np.float32)
        self._kept = aligned(self._sums.shape, np.float32)
        self.scales = aligned(self._sums.shape, np.float32)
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

    def average(self, blocks: range, levels: np.ndarray) -> None:
        """Needs all blocks censored. `levels` are the thresholds for 0, 1, 2, … training blocks.

        The mean of fewer blocks is raised so that the last level serves all. That is linear in 1/blocks.
        """
        half = max((len(levels) - 1) // 2, 1)
        penalty = (levels[half] / levels[-1] - 1) / max((len(levels) - 1) / half - 1, 1)
        _average(self._kept, self._training, float(penalty), blocks.start, blocks.stop, self.scales)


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
            out = sums[plane, block]
            out[:] = 0
            for r in range(BLOCK_BINS * block, BLOCK_BINS * (block + 1), 4):
                a, b, c, d = power[plane, r], power[plane, r + 1], power[plane, r + 2], power[plane, r + 3]
                for f in range(len(out)):
                    out[f] += a[f] + b[f] + c[f] + d[f]


@kernel
def _censor(sums: np.ndarray, training: np.ndarray, first: int, stop: int, kept: np.ndarray) -> None:
    """Copy the sums, with zero for an outlier."""
    half, votes = np.float32(training.shape[1] / 2), np.empty(sums.shape[2], np.float32)
    for plane in range(len(sums)):
        for block in range(first, stop):
            own, out = sums[plane, block], kept[plane, block]
            votes[:] = 0
            for other in training[block]:
                row = sums[plane, other]
                for f in range(len(out)):
                    votes[f] += np.float32(own[f] > np.float32(_OUTLIER_RATIO) * row[f])
            for f in range(len(out)):
                out[f] = own[f] if votes[f] <= half else np.float32(0)


@kernel
def _average(kept: np.ndarray, training: np.ndarray, penalty: float, first: int, stop: int, scales: np.ndarray) -> None:
    total, count = np.empty(kept.shape[2], np.float32), np.empty(kept.shape[2], np.float32)
    slope, whole = np.float32(penalty), np.float32(training.shape[1])
    for plane in range(len(kept)):
        for block in range(first, stop):
            total[:], count[:] = 0, 0
            for other in training[block]:
                row = kept[plane, other]
                for f in range(len(row)):
                    total[f] += row[f]
                    count[f] += np.float32(row[f] > 0)
            out = scales[plane, block]
            for f in range(len(out)):
                scale = (
                    np.float32(BLOCK_BINS) * count[f] * count[f] / (total[f] * (count[f] + slope * (whole - count[f])))
                )
                out[f] = scale if total[f] > 0 else np.float32(0)
