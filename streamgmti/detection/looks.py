"""The local covariance of two channels over a window of cells, from looks that are independent.

The cells of a window are correlated, by tapers and by oversampling. A plain sum over them follows no Wishart law of any
number of looks, and misses the asked false-alarm rate severalfold. So the window is first passed through a set of
filters whose outputs are uncorrelated. Each output is one *look*.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import toeplitz

from streamgmti.detection.measures import (
    FIELDS,
    GROUND_FIELD,
    MIXED_IMAG_FIELD,
    MIXED_REAL_FIELD,
    RESIDUE_FIELD,
    Angle,
    Measures,
    Size,
    measure,
)
from streamgmti.support.complex_lanes import PARTS
from streamgmti.support.jit import kernel
from streamgmti.support.tiny import TINY

# The papers' methods use a pair of channels: the foremost one and the one behind it.
PAIR = 2
FORE, AFT = range(PAIR)

# An eigenvector of the window gives no look if it has less than this share of the strongest one's power.
# Chosen. A larger share loses looks. A smaller one amplifies directions that hold little but errors.
_LEAST_LOOK_SHARE = 0.15
# The two strongest are kept whatever their power. A look is scaled as if it had at least this much of a cell's.
_LEAST_LOOK_POWER = 1e-6
# A line's power is raised by this share of the mean of all lines before it is divided out, so that an almost empty line
# is not amplified to count like the others.
_LINE_POWER_FLOOR = 1e-3


def axis_correlation(cells: np.ndarray, axis: int, lags: int) -> np.ndarray:
    """The mean of cell · conj(the cell k before it) along one axis of a complex map, for k from 0 to `lags` − 1.

    Each line along that axis is first brought to unit power, so that no bright one decides the result. The lines are
    summed, so only ratios to the value at k = 0 have a meaning.
    """
    lines = np.moveaxis(cells, axis, 0).astype(complex)
    powers = np.mean(np.abs(lines) ** 2, axis=0)
    lines /= np.sqrt(powers + _LINE_POWER_FLOOR * powers.mean() + TINY)
    return np.array([np.vdot(lines[: len(lines) - lag], lines[lag:]) / (len(lines) - lag) for lag in range(lags)])


def look_filters(correlation: np.ndarray) -> np.ndarray:
    """The (look, cell) complex64 filters along one axis whose outputs are uncorrelated and have one cell's power.

    `correlation` is as `axis_correlation` gives it, and its odd length is the window's. The filters are the strong
    eigenvectors of the window's correlation matrix, each over the root of its eigenvalue. Each is its own mirror image
    conjugated, which halves the work of applying it. Without a measured correlation, the cells are taken as white.
    """
    basis = _mirrored_basis(len(correlation))
    if len(correlation) == 1 or not correlation[0].real > 0:
        return np.ascontiguousarray(basis.T, np.complex64)

    # On that basis a Hermitian Toeplitz matrix is real.
    powers, vectors = np.linalg.eigh((basis.conj().T @ toeplitz(correlation / correlation[0]) @ basis).real)
    # At least two looks are kept, since one has no second eigenvalue.
    kept = powers >= min(_LEAST_LOOK_SHARE * powers[-1], powers[-2])
    filters = (basis @ vectors[:, kept]).conj() / np.sqrt(np.maximum(powers[kept], _LEAST_LOOK_POWER))
    return np.ascontiguousarray(filters.T, np.complex64)


def _mirrored_basis(cells: int) -> np.ndarray:
    """Orthonormal columns: the sums of the cells that face each other, the middle cell, and j times the differences."""
    units = np.eye(cells)
    half = cells // 2
    sums = (units + units[::-1]) / np.sqrt(2)
    differences = 1j * (units - units[::-1]) / np.sqrt(2)
    return np.hstack([sums[:, :half], units[:, half : half + 1], differences[:, :half]])


def take_looks(pair: np.ndarray, filters: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """The (look, channel, row, column) complex64 looks of each window that lies wholly inside a pair of maps.

    `pair` is (channel, row, column). `filters` are the `look_filters` from row to row and from column to column, and
    each combination of the two gives a look. A window's place in the result is that of its first cell.
    """
    looks = np.array(pair, np.complex64, order="C")[None]
    for weights, (row_step, column_step) in zip(filters, ((1, 0), (0, 1)), strict=True):
        if weights.shape[1] > 1:
            maps = looks.reshape(-1, *looks.shape[2:]).view(np.float32)
            filtered = _filtered(maps, weights, row_step, column_step).view(np.complex64)
            looks = filtered.reshape(-1, PAIR, *filtered.shape[2:])
    return looks


@kernel
def _filtered(maps: np.ndarray, weights: np.ndarray, row_step: int, column_step: int) -> np.ndarray:
    """Apply (look, tap) complex `weights`, whose taps lie one such step apart, to (map, row, column) values.

    The result is (look, map, row, column). Both have real and imaginary parts in turn along their last axis, as
    float32, so that the inner loop vectorises.
    """
    looks, taps = weights.shape
    float_step = PARTS * column_step
    rows = maps.shape[1] - (taps - 1) * row_step
    floats = maps.shape[2] - (taps - 1) * float_step
    out = np.zeros((looks, len(maps), rows, floats), np.float32)
    by_imag = np.empty(floats, np.float32)
    for index in range(len(maps)):
        for row in range(rows):
            for look in range(looks):
                total = out[look, index, row]
                by_imag[:] = 0
                for tap in range(taps):
                    source = maps[index, row + tap * row_step, tap * float_step :]
                    real = weights[look, tap].real
                    imag = weights[look, tap].imag
                    for n in range(floats):
                        total[n] += real * source[n]
                        by_imag[n] += imag * source[n]

                # Add j times the sum that the weights' imaginary parts gave.
                for n in range(floats // 2):
                    total[2 * n] -= by_imag[2 * n + 1]
                    total[2 * n + 1] += by_imag[2 * n]
    return out


@dataclass(frozen=True)
class Local:
    """The local covariances of some windows: means over their looks, as float32 arrays of one shape.

    With s = (fore + aft)/√2 and d = (fore − aft)/√2, `ground` is the mean of |s|², `residue` that of |d|², and the
    mixed term that of s · conj(d). In this form float32 keeps a residue that is far under the ground. The interferogram
    fore · conj(aft) is (ground − residue)/2 − j · mixed_imag, and |fore|² − |aft|² is 2 · mixed_real.
    """

    ground: np.ndarray
    residue: np.ndarray
    mixed_real: np.ndarray
    mixed_imag: np.ndarray

    @staticmethod
    def of(looks: np.ndarray) -> "Local":
        """From complex (look, channel, …) values. The fields have the shape of the remaining axes."""
        flat = np.ascontiguousarray(looks, np.complex64).reshape(len(looks), PAIR, -1)
        return Local(*_mean_covariances(flat.view(np.float32)).reshape(FIELDS, *looks.shape[2:]))

    @property
    def fields(self) -> tuple[np.ndarray, ...]:
        return self.ground, self.residue, self.mixed_real, self.mixed_imag

    def __getitem__(self, index: Any) -> "Local":
        return Local(*(field[index] for field in self.fields))

    def measure(self, size: Size, angle: Angle, coherence: "np.ndarray | float" = 0.0) -> Measures:
        """The size and the angle of each window, over clutter of this `coherence`."""
        return measure(self.fields, coherence, size, angle)

    @property
    def magnitude(self) -> np.ndarray:
        """The magnitude of the mean interferogram."""
        return np.asarray(self.measure(Size.MAGNITUDE, Angle.NONE).size)

    @property
    def phase(self) -> np.ndarray:
        """The ATI phase, which is that of the mean interferogram, in radians."""
        return np.arctan2(-self.mixed_imag, (self.ground - self.residue) / 2)


@kernel
def _mean_covariances(looks: np.ndarray) -> np.ndarray:
    """(field of `Local`, window), from (look, channel, window) values with real and imaginary parts in turn."""
    out = np.zeros((FIELDS, looks.shape[2] // PARTS), np.float32)
    ground = out[GROUND_FIELD]
    residue = out[RESIDUE_FIELD]
    mixed_real = out[MIXED_REAL_FIELD]
    mixed_imag = out[MIXED_IMAG_FIELD]
    scale = np.float32(0.5 / len(looks))
    for look in range(len(looks)):
        fore = looks[look, FORE]
        aft = looks[look, AFT]
        for n in range(len(ground)):
            sum_real = fore[2 * n] + aft[2 * n]
            sum_imag = fore[2 * n + 1] + aft[2 * n + 1]
            difference_real = fore[2 * n] - aft[2 * n]
            difference_imag = fore[2 * n + 1] - aft[2 * n + 1]
            ground[n] += scale * (sum_real * sum_real + sum_imag * sum_imag)
            residue[n] += scale * (difference_real * difference_real + difference_imag * difference_imag)
            mixed_real[n] += scale * (sum_real * difference_real + sum_imag * difference_imag)
            mixed_imag[n] += scale * (sum_imag * difference_real - sum_real * difference_imag)
    return out
