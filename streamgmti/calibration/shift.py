"""The one shift in Doppler on which the strips of a comparison agree.

A strip with a bright point or a sharp edge gives its own estimate. The rest give one together. A vehicle that drives
along the track passes the canceller and drifts at its own rate, so no single strip may decide.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.drift import NOW, NOW_SLOPE, REACH_CELLS, THEN, THEN_SLOPE, Comparison

# The strips agree on a lag if their correlation there is this many standard errors.
_AGREEING_SIGMAS = 5.0
# So many of the best strips do not count for that, since they may hold vehicles.
_SUSPECT_STRIPS = 2
# A strip is sharp if the steps between its cells correlate this well. Fields and woods reach about 0.2.
_SHARP = 0.35
# The rest are broad, and are compared over so many cells to each side.
_BROAD_CELLS = 2
# They count if there are so many of them, and they peak by this many standard errors.
_LEAST_BROAD_STRIPS = 3
_BROAD_SIGMAS = 3.0
# Their errors are this many times the formula's, since the peak is chosen where speckle has raised it. That was
# measured on simulated patches and fields that differ by 3 to 6 dB.
_BROAD_ERRORS = 2.0
# No estimate is better than this, in cells, since a strip's ground is not all at one height or direction.
_FLOOR_CELLS = 0.025
# An estimate is left out when it is this many of its errors from the others, and so many cells.
_OUTLIER_SIGMAS = 4.0
_OUTLIER_CELLS = 0.1
# Without the broad estimate, so many sharp ones must agree.
_LEAST_SHARP_STRIPS = 3


class Shift(NamedTuple):
    """By how many Doppler cells the ground is now higher than the flight predicts, and the standard deviation."""

    cells: float
    sigma_cells: float


def correlations(comparison: Comparison) -> np.ndarray:
    """(strip, lag) coefficients. They are zero for an empty strip."""
    norms = np.sqrt(comparison.energies[:, NOW] * comparison.energies[:, THEN])
    return np.asarray(comparison.products / np.where(norms > 0, norms, np.inf)[:, None])


def shift_of(comparison: Comparison) -> Shift | None:
    """None if the ground has too little contrast, or the strips disagree."""
    coefficients = correlations(comparison)
    lag = int(coefficients.sum(axis=0).argmax())
    others = np.sort(coefficients[:, lag])[:-_SUSPECT_STRIPS]
    agree = others.sum() * np.sqrt(comparison.cells) > _AGREEING_SIGMAS * np.sqrt(max(len(others), 1))
    if not agree or not _BROAD_CELLS <= lag <= 2 * REACH_CELLS - _BROAD_CELLS:
        return None
    before, peak, after = comparison.products[:, lag - 1 : lag + 2].T
    slope_norms = np.sqrt(comparison.energies[:, NOW_SLOPE] * comparison.energies[:, THEN_SLOPE])
    sharpness = (2 * peak - before - after) / np.where(slope_norms > 0, slope_norms, np.inf)
    sharp = (sharpness > _SHARP) & (np.minimum(before, after) > 0)
    # A point's peak is nearly Gaussian, so its logarithm is a parabola.
    before, peak, after = np.log([before[sharp], peak[sharp], after[sharp]])
    cells = (after - before) / (2 * (2 * peak - before - after))
    variances = np.maximum(sharpness[sharp] ** -2.0 - 1, 0) / comparison.cells + _FLOOR_CELLS**2
    broad = _broad_shift(
        coefficients[~sharp, lag - _BROAD_CELLS : lag + _BROAD_CELLS + 1 : _BROAD_CELLS], comparison.cells
    )
    agreed = _agreed(cells, variances, broad)
    return agreed and Shift(lag - REACH_CELLS + agreed.cells, agreed.sigma_cells)


def _broad_shift(coefficients: np.ndarray, cells: float) -> Shift | None:
    """From (strip, before/peak/after) coefficients, each of so many cells.

    Its error is what speckle gives, or the scatter among the strips if that is more.
    """
    before, peak, after = coefficients.T
    slopes = (after - before) / 2
    bends = 2 * peak - before - after
    count = len(coefficients)
    if count < _LEAST_BROAD_STRIPS or bends.mean() <= _BROAD_SIGMAS * bends.std() / np.sqrt(count - 1):
        return None
    share = slopes.sum() / bends.sum()
    scatter = np.sum((slopes - share * bends) ** 2) * count / (count - 2)
    sigma = _BROAD_ERRORS * np.sqrt(max(scatter, count / (2 * cells))) / bends.sum()
    return Shift(_BROAD_CELLS * share, float(np.hypot(_BROAD_CELLS * sigma, _FLOOR_CELLS)))


def _agreed(cells: np.ndarray, variances: np.ndarray, broad: Shift | None) -> Shift | None:
    """The weighted mean of the sharp estimates and the broad one, without outliers."""
    if broad is not None:
        cells = np.append(cells, broad.cells)
        variances = np.append(variances, broad.sigma_cells**2)
    elif len(cells) < _LEAST_SHARP_STRIPS:
        return None
    if len(cells) < _LEAST_SHARP_STRIPS:
        assert broad is not None
        middle = broad.cells
        spread = broad.sigma_cells**2
    else:
        middle = float(np.median(cells))
        spread = float(np.median(variances)) / len(cells)
    kept = np.abs(cells - middle) < _OUTLIER_SIGMAS * np.sqrt(variances + spread) + _OUTLIER_CELLS
    if 2 * kept.sum() < len(cells):
        return None
    cells = cells[kept]
    weights = 1 / variances[kept]
    if len(weights) > 1:
        weights = np.minimum(weights, weights.sum() - weights)
    mean = float(np.average(cells, weights=weights))
    scatter = float(weights @ (cells - mean) ** 2) / max(len(cells) - 1, 1)
    return Shift(mean, float(np.sqrt(max(scatter, 1) / weights.sum())))
