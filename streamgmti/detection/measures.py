"""The size and the angle that the papers' methods measure on a local covariance, for sixteen cells at once."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from streamgmti.support import lanes
from streamgmti.support.jit import inlined, kernel
from streamgmti.support.lanes import LANES, Lanes

# Added to divisors and tangents, so that an empty cell has a finite measure with a finite logarithm.
_TINY = 1e-20


class Size(IntEnum):
    """The second eigenvalue over the clutter's, the interferogram's magnitude, or `LikelihoodRatio`'s eigenvalue."""

    SECOND_EIGENVALUE, MAGNITUDE, LIKELIHOOD = range(3)


class Angle(IntEnum):
    """The ATI phase |Δ|; or ψ, where cos ψ = sin 2Θ · cos Δ and Θ is the similarity; or always π/2."""

    PHASE, SIMILARITY, NONE = range(3)


class Covariance(NamedTuple):
    """The fields of a `Local`, as lanes."""

    ground: Lanes
    residue: Lanes
    mixed_real: Lanes
    mixed_imag: Lanes


@inlined
def size_of(local: Covariance, size: int, coherence: Lanes) -> Lanes:
    """About 1 for clutter of unit power."""
    ground = local.ground
    residue = local.residue
    imag_square = local.mixed_imag * local.mixed_imag
    if size == Size.LIKELIHOOD:
        scale = 1 / ((1 + coherence) * (1 - coherence))
        ground = ground * (1 - coherence) * scale
        residue = residue * (1 + coherence) * scale
        imag_square = imag_square * scale
    mean = (ground + residue) * 0.5
    half_gap = (ground - residue) * 0.5
    if size == Size.SECOND_EIGENVALUE:
        cross = local.mixed_real * local.mixed_real + imag_square
        first = mean + lanes.sqrt(half_gap * half_gap + cross)
        return max(ground * residue - cross, 0) / ((first + _TINY) * (1 - coherence))
    spread = lanes.sqrt(half_gap * half_gap + imag_square)
    return spread if size == Size.MAGNITUDE else mean + spread


@inlined
def tangent_of(local: Covariance, angle: int) -> Lanes:
    """Of half the angle, which keeps its precision near both 0 and π."""
    if angle == Angle.NONE:
        return lanes.convert(1, np.float32)
    opposite = abs(local.mixed_imag)
    adjacent = (local.ground - local.residue) * 0.5
    if angle == Angle.SIMILARITY:
        opposite = lanes.sqrt(local.mixed_real * local.mixed_real + opposite * opposite)
    longer = lanes.sqrt(opposite * opposite + adjacent * adjacent) + abs(adjacent) + _TINY
    acute = adjacent >= 0
    opposite = opposite + _TINY * longer
    return lanes.where(acute, opposite, longer) / lanes.where(acute, longer, opposite)


def measure(parts: tuple[np.ndarray, ...], coherence: "np.ndarray | float", size: Size, angle: Angle) -> np.ndarray:
    """(size/tangent, …) for a `Local`'s fields and a coherence that broadcasts against them."""
    shape = np.shape(parts[0])
    count = np.size(parts[0])
    rows = np.zeros((len(parts) + 1, max(count, LANES)), np.float32)
    for row, values in zip(rows, (*parts, coherence), strict=True):
        row[:count].reshape(shape)[...] = values
    return _measure(rows, int(size), int(angle))[:, :count].reshape(2, *shape)


@kernel
def _measure(rows: np.ndarray, size: int, angle: int) -> np.ndarray:
    out = np.empty((2, rows.shape[1]), np.float32)
    for run in range(lanes.runs(rows.shape[1])):
        n = lanes.start_of(run, rows.shape[1])
        local = Covariance(
            lanes.load(rows, (0, n)), lanes.load(rows, (1, n)), lanes.load(rows, (2, n)), lanes.load(rows, (3, n))
        )
        lanes.store(out, (0, n), size_of(local, size, lanes.load(rows, (4, n))))
        lanes.store(out, (1, n), tangent_of(local, angle))
    return out
