"""Statistics of the ground in a few range zones of a segment, with movers left out."""

from dataclasses import dataclass

import numpy as np

from streamgmti.support.jit import kernel

# A cell whose residue is this many times its Doppler row's mean is a mover. Noise loses 0.1% of its cells.
_CENSOR_LEVEL = 7.0
# A Hann window and range oversampling leave about this share of the cells independent.
INDEPENDENT_SHARE = 0.27


@dataclass(frozen=True)
class Probe:
    """Doppler rows count from each zone's centroid, in the order of an FFT.

    `covariances` (zone, row, channel, channel) and `log_powers` (zone, row) are means over range.
    """

    zones: np.ndarray
    range_m: np.ndarray
    centroid_cells: np.ndarray
    covariances: np.ndarray
    log_powers: np.ndarray


def row_statistics(balanced: np.ndarray, coregistration: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Covariance (row, channel, channel), mean log power (row) and the cells kept (range, row).

    `balanced` is the output of `balance`, and is co-registered in place by (channel, row) factors.
    """
    bins, _, _, rows = balanced.shape
    power, residue = np.empty((2, bins, rows), np.float32)
    _coregister(balanced, coregistration.real.copy(), coregistration.imag.copy(), power, residue)
    kept = _censor(residue)
    power += np.float32(1e-20)
    return _covariance(balanced, kept), _column_means(np.log(power, out=power)), kept


@kernel
def _column_means(values: np.ndarray) -> np.ndarray:
    means = np.zeros(values.shape[1])
    for row in values:
        for f in range(len(means)):
            means[f] += row[f] / len(values)
    return means


@kernel
def _coregister(
    cells: np.ndarray, cosines: np.ndarray, sines: np.ndarray, power: np.ndarray, residue: np.ndarray
) -> None:
    for r in range(len(cells)):
        fore_real, fore_imag, total, left = cells[r, 0, 0], cells[r, 0, 1], power[r], residue[r]
        for f in range(len(total)):
            total[f], left[f] = fore_real[f] ** 2 + fore_imag[f] ** 2, 0
        for channel in range(1, cells.shape[1]):
            real, imag, cosine, sine = (cells[r, channel, 0], cells[r, channel, 1], cosines[channel], sines[channel])
            for f in range(len(total)):
                real[f], imag[f] = (real[f] * cosine[f] - imag[f] * sine[f], real[f] * sine[f] + imag[f] * cosine[f])
            for f in range(len(total)):
                total[f] += real[f] ** 2 + imag[f] ** 2
                left[f] += (real[f] - fore_real[f]) ** 2 + (imag[f] - fore_imag[f]) ** 2


@kernel
def _censor(residue: np.ndarray) -> np.ndarray:
    """1 for the cells to keep. Each pass finds the movers that stronger ones hid in the pass before."""
    bins, rows = residue.shape
    limit = np.full(rows, np.inf, np.float32)
    for _ in range(4):
        total, count = np.zeros(rows, np.float32), np.zeros(rows, np.float32)
        for r in range(bins):
            row = residue[r]
            for f in range(rows):
                inside = np.float32(row[f] <= limit[f])
                total[f] += inside * row[f]
                count[f] += inside
        limit = np.float32(_CENSOR_LEVEL) * total / np.maximum(count, np.float32(1))
    kept = np.empty((bins, rows), np.float32)
    for r in range(bins):
        before, row, after, out = residue[max(r - 1, 0)], residue[r], residue[min(r + 1, bins - 1)], kept[r]
        for f in range(rows):
            out[f] = np.float32((before[f] <= limit[f]) & (row[f] <= limit[f]) & (after[f] <= limit[f]))
    return kept


@kernel
def _covariance(cells: np.ndarray, kept: np.ndarray) -> np.ndarray:
    bins, channels, _, rows = cells.shape
    out, counts = np.empty((rows, channels, channels), np.complex128), _column_means(kept)
    for f in range(rows):
        counts[f] = max(bins * counts[f], 1.0)
    for i in range(channels):
        for j in range(i + 1):
            real, imag = np.zeros(rows, np.float32), np.zeros(rows, np.float32)
            for r in range(bins):
                a, b, c, d, keep = cells[r, i, 0], cells[r, i, 1], cells[r, j, 0], cells[r, j, 1], kept[r]
                for f in range(rows):
                    real[f] += keep[f] * (a[f] * c[f] + b[f] * d[f])
                    imag[f] += keep[f] * (b[f] * c[f] - a[f] * d[f])
            for f in range(rows):
                out[f, j, i] = complex(real[f] / counts[f], -imag[f] / counts[f])
                out[f, i, j] = complex(real[f] / counts[f], imag[f] / counts[f])
    return out
