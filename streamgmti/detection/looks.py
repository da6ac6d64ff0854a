"""The local covariance of two channels over a window, from looks that are independent."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import toeplitz

from streamgmti.detection.measures import Angle, Size, measure
from streamgmti.support.jit import kernel

# A direction of the window with less than this share of the strongest one's power is left out.
_LEAST_SHARE = 0.15


def axis_correlation(cells: np.ndarray, axis: int, lags: int) -> np.ndarray:
    """Sums of cell × conj(earlier cell) for distances from 0, with bright cells cut down to the others' level."""
    moved = np.moveaxis(cells, axis, 0).astype(complex)
    levels = np.mean(np.abs(moved) ** 2, axis=0)
    moved /= np.sqrt(levels + 1e-3 * levels.mean() + 1e-200)
    return np.array([np.vdot(moved[: len(moved) - lag], moved[lag:]) / (len(moved) - lag) for lag in range(lags)])


def look_filters(correlation: np.ndarray) -> np.ndarray:
    """(look, cell) weights along one axis whose outputs are uncorrelated and have one cell's power.

    A plain sum over correlated cells follows no Wishart law of any n, and misses the asked rate severalfold. The cells
    are odd in number, and each filter is its own mirror image conjugated, which halves the work of applying it.
    """
    basis = _mirrored_basis(len(correlation))
    if len(correlation) == 1 or not correlation[0].real > 0:
        return np.ascontiguousarray(basis.T, np.complex64)
    # On that basis a Hermitian Toeplitz matrix is real.
    values, vectors = np.linalg.eigh((basis.conj().T @ toeplitz(correlation / correlation[0]) @ basis).real)
    kept = values >= min(_LEAST_SHARE * values[-1], values[-2])
    filters = (basis @ vectors[:, kept]).conj() / np.sqrt(np.maximum(values[kept], 1e-6))
    return np.ascontiguousarray(filters.T, np.complex64)


def _mirrored_basis(cells: int) -> np.ndarray:
    """Orthonormal columns: the sums of the cells that face each other, the middle cell, and j times the differences."""
    units = np.eye(cells)
    half = cells // 2
    sums = (units + units[::-1]) / np.sqrt(2)
    differences = 1j * (units - units[::-1]) / np.sqrt(2)
    return np.hstack([sums[:, :half], units[:, half : half + 1], differences[:, :half]])


def take_looks(pair: np.ndarray, filters: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """(look, channel, row, column) from (channel, row, column), for the windows that lie wholly inside."""
    looks = np.array(pair, np.complex64, order="C")[None]
    for weights, down in zip(filters, (1, 0), strict=True):
        if weights.shape[1] > 1:
            filtered = _filtered(looks.reshape(-1, *looks.shape[2:]).view(np.float32), weights, down)
            looks = filtered.view(np.complex64).reshape(-1, 2, filtered.shape[2], filtered.shape[3] // 2)
    return looks


@kernel
def _filtered(planes: np.ndarray, weights: np.ndarray, down: int) -> np.ndarray:
    """(filter, plane, row, I/Q of column), with the weights running down the rows or else along them."""
    reach = weights.shape[1] - 1
    across = 2 * (1 - down)
    shape = len(weights), len(planes), planes.shape[1] - reach * down, planes.shape[2] - reach * across
    out = np.zeros(shape, np.float32)
    turned = np.empty(shape[3], np.float32)
    for plane in range(len(planes)):
        for row in range(shape[2]):
            for look in range(len(weights)):
                target = out[look, plane, row]
                turned[:] = 0
                for k in range(reach + 1):
                    source = planes[plane, row + k * down, k * across :]
                    real = weights[look, k].real
                    imag = weights[look, k].imag
                    for n in range(shape[3]):
                        target[n] += real * source[n]
                        turned[n] += imag * source[n]
                for n in range(shape[3] // 2):
                    target[2 * n] -= turned[2 * n + 1]
                    target[2 * n + 1] += turned[2 * n]
    return out


@dataclass(frozen=True)
class Local:
    """A mean over looks, held as the powers of (fore ± aft)/√2 and their product, so that float32 keeps the residue."""

    ground: np.ndarray
    residue: np.ndarray
    mixed_real: np.ndarray
    mixed_imag: np.ndarray

    @staticmethod
    def of(looks: np.ndarray) -> "Local":
        flat = np.ascontiguousarray(looks, np.complex64).reshape(len(looks), 2, -1)
        return Local(*_means(flat.view(np.float32)).reshape(4, *looks.shape[2:]))

    @property
    def parts(self) -> tuple[np.ndarray, ...]:
        return self.ground, self.residue, self.mixed_real, self.mixed_imag

    def __getitem__(self, index: Any) -> "Local":
        return Local(*(part[index] for part in self.parts))

    def measure(self, size: Size, angle: Angle, coherence: "np.ndarray | float" = 0.0) -> np.ndarray:
        """The size and the tangent of half the angle, along a new first axis. `coherence` is the clutter's."""
        return measure(self.parts, coherence, size, angle)

    @property
    def magnitude(self) -> np.ndarray:
        """Of the interferogram, fore · conj(aft)."""
        return np.asarray(self.measure(Size.MAGNITUDE, Angle.NONE)[0])

    @property
    def phase(self) -> np.ndarray:
        return np.arctan2(-self.mixed_imag, (self.ground - self.residue) / 2)


@kernel
def _means(looks: np.ndarray) -> np.ndarray:
    out = np.zeros((4, looks.shape[2] // 2), np.float32)
    scale = np.float32(0.5 / len(looks))
    ground = out[0]
    residue = out[1]
    real = out[2]
    imag = out[3]
    for look in range(len(looks)):
        fore = looks[look, 0]
        aft = looks[look, 1]
        for n in range(len(ground)):
            a = fore[2 * n] + aft[2 * n]
            b = fore[2 * n + 1] + aft[2 * n + 1]
            c = fore[2 * n] - aft[2 * n]
            d = fore[2 * n + 1] - aft[2 * n + 1]
            ground[n] += scale * (a * a + b * b)
            residue[n] += scale * (c * c + d * d)
            real[n] += scale * (a * c + b * d)
            imag[n] += scale * (b * c - a * d)
    return out
