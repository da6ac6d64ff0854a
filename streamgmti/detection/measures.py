"""The two numbers that the papers' methods measure on a local covariance: a *size* and an *angle*.

The covariance is a `looks.Local`, of channels that are normalised so that the clutter has unit power and zero phase.
An angle is held as the tangent of its half, which keeps its precision near both 0 and π.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from streamgmti.support import lanes
from streamgmti.support.jit import inlined, kernel
from streamgmti.support.lanes import LANES, Lanes

# Added to divisors and tangents, so that an empty cell has a finite measure with a finite logarithm.
_EMPTY_GUARD = 1e-20


class Size(IntEnum):
    """Which size a method measures."""

    # The covariance's smaller eigenvalue, over the clutter's.
    SECOND_EIGENVALUE = 0
    # The magnitude of the mean interferogram, fore · conj(aft).
    MAGNITUDE = 1
    # The eigenvalue that `LikelihoodRatio` explains.
    LIKELIHOOD = 2


class Angle(IntEnum):
    """Which angle, from 0 to π, a method measures."""

    # The magnitude of the ATI phase Δ.
    PHASE = 0
    # ψ, where cos ψ = sin 2Θ · cos Δ and Θ is the similarity. Unequal powers in the two channels raise it too.
    SIMILARITY = 1
    # Always π/2, for a method that needs no angle.
    NONE = 2


class Covariance(NamedTuple):
    """The fields of a `looks.Local` for sixteen cells, as float32 lanes."""

    ground: Lanes
    residue: Lanes
    mixed_real: Lanes
    mixed_imag: Lanes


# The length of an array's axis that holds those fields, and the places on it.
FIELDS = len(Covariance._fields)
GROUND_FIELD, RESIDUE_FIELD, MIXED_REAL_FIELD, MIXED_IMAG_FIELD = range(FIELDS)
# `_measure` takes the clutter's coherence in the row after them.
_COHERENCE_ROW = FIELDS


class Measures(NamedTuple):
    """The `size` of some cells and the `tangent` of half their angle, as float32 arrays of one shape."""

    size: np.ndarray
    tangent: np.ndarray


@inlined
def load_covariance(fields: np.ndarray, first: int) -> Covariance:
    """The cells from `first` on of a (field, cell) float32 array."""
    return Covariance(
        lanes.load(fields, (GROUND_FIELD, first)),
        lanes.load(fields, (RESIDUE_FIELD, first)),
        lanes.load(fields, (MIXED_REAL_FIELD, first)),
        lanes.load(fields, (MIXED_IMAG_FIELD, first)),
    )


@inlined
def size_of(local: Covariance, size: int, coherence: Lanes) -> Lanes:
    """The `Size` of some cells, where the clutter has the `coherence` ρ. On clutter it is about 1 or less.

    With the ground G, the residue D and the mixed term M, the sizes are:

        SECOND_EIGENVALUE   (G·D − |M|²) / (λ₁ · (1 − ρ)),   λ₁ = (G + D)/2 + √((G − D)²/4 + |M|²)
        MAGNITUDE           √((G − D)²/4 + (Im M)²)
        LIKELIHOOD          (G′ + D′)/2 + √((G′ − D′)²/4 + (Im M)²/(1 − ρ²)),   G′ = G/(1 + ρ), D′ = D/(1 − ρ)
    """
    ground = local.ground
    residue = local.residue
    imag_square = local.mixed_imag * local.mixed_imag
    if size == Size.LIKELIHOOD:
        whitening = 1 / ((1 + coherence) * (1 - coherence))
        ground = ground * (1 - coherence) * whitening
        residue = residue * (1 + coherence) * whitening
        imag_square = imag_square * whitening

    mean = (ground + residue) * 0.5
    half_gap = (ground - residue) * 0.5
    if size == Size.SECOND_EIGENVALUE:
        mixed_square = local.mixed_real * local.mixed_real + imag_square
        first_eigenvalue = mean + lanes.sqrt(half_gap * half_gap + mixed_square)
        return max(ground * residue - mixed_square, 0) / ((first_eigenvalue + _EMPTY_GUARD) * (1 - coherence))
    spread = lanes.sqrt(half_gap * half_gap + imag_square)
    return spread if size == Size.MAGNITUDE else mean + spread


@inlined
def tangent_of(local: Covariance, angle: int) -> Lanes:
    """The tangent of half the `Angle` of some cells.

    The angle is atan2(y, x), where x = (G − D)/2, and y is |Im M| for the phase or |M| for ψ. With h = √(x² + y²), the
    tangent of its half is y / (h + x) for an acute angle and (h − x) / y for an obtuse one, so that nothing cancels.
    """
    if angle == Angle.NONE:
        return lanes.convert(1, np.float32)
    opposite = abs(local.mixed_imag)
    adjacent = (local.ground - local.residue) * 0.5
    if angle == Angle.SIMILARITY:
        opposite = lanes.sqrt(local.mixed_real * local.mixed_real + opposite * opposite)

    longer = lanes.sqrt(opposite * opposite + adjacent * adjacent) + abs(adjacent) + _EMPTY_GUARD
    acute = adjacent >= 0
    opposite = opposite + _EMPTY_GUARD * longer
    return lanes.where(acute, opposite, longer) / lanes.where(acute, longer, opposite)


def measure(fields: tuple[np.ndarray, ...], coherence: "np.ndarray | float", size: Size, angle: Angle) -> Measures:
    """Measure a `looks.Local`'s `fields`, of any shape. The clutter's `coherence` broadcasts against them."""
    shape = np.shape(fields[0])
    count = np.size(fields[0])
    rows = np.zeros((FIELDS + 1, max(count, LANES)), np.float32)
    for row, values in zip(rows, (*fields, coherence), strict=True):
        row[:count].reshape(shape)[...] = values
    return Measures(*_measure(rows, int(size), int(angle))[:, :count].reshape(2, *shape))


@kernel
def _measure(rows: np.ndarray, size: int, angle: int) -> np.ndarray:
    """The fields of `Measures` as two rows, from `rows` (field or coherence, cell) of at least `LANES` cells."""
    cells = rows.shape[1]
    out = np.empty((2, cells), np.float32)
    sizes = out[0]
    tangents = out[1]
    for run in range(lanes.runs(cells)):
        first = lanes.start_of(run, cells)
        local = load_covariance(rows, first)
        lanes.store(sizes, first, size_of(local, size, lanes.load(rows, (_COHERENCE_ROW, first))))
        lanes.store(tangents, first, tangent_of(local, angle))
    return out
