"""The one shift in Doppler on which the strips of a comparison agree.

A *sharp* strip has a bright point or a sharp edge, and gives its own estimate. The rest are *broad*, and give one
together. A vehicle that drives along the track passes the canceller and drifts at its own rate, so no single strip may
decide.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.drift import NOW, NOW_SLOPE, REACH_CELLS, THEN, THEN_SLOPE, Comparison

# The strips agree on a lag if their correlation there is this many standard errors. Chosen: it is the best of 33 lags,
# and a false shift would bend the flight.
_AGREEING_SIGMAS = 5.0
# So many of the best strips do not count for that, since they may hold vehicles. Chosen: more would waste points.
_SUSPECT_STRIPS = 2
# A strip is sharp if the steps between its cells correlate this well. Fields and woods reach about 0.2.
_SHARP_CORRELATION = 0.35
# Broad strips are compared at so many cells to each side of the peak. Chosen: their peak hardly falls within one.
_BROAD_CELLS = 2
# They count if there are so many of them, which is the fewest whose scatter `_broad_shift` can estimate.
_LEAST_BROAD_STRIPS = 3
# Their mean peak must also stand this many standard errors over its sides, which speckle alone rarely does.
_BROAD_SIGMAS = 3.0
# Their errors are this many times the formula's, since the peak is chosen where speckle has raised it. That was
# measured on simulated patches and fields that differ by 3 to 6 dB.
_BROAD_ERROR_RATIO = 2.0
# No estimate is better than this, in cells, since a strip's ground is not all at one height or direction.
_FLOOR_CELLS = 0.025
# An estimate is left out when it is this many of its errors from the others, which noise is once in 16,000 times.
_OUTLIER_SIGMAS = 4.0
# That limit is wider by so many cells. Chosen: with less, hills would make outliers, and with more, slow vehicles none.
_OUTLIER_CELLS = 0.1
# A median can outvote one vehicle from so many estimates on. Fewer are judged by the broad one, and need it.
_LEAST_VOTES = 3


class Shift(NamedTuple):
    """By how many Doppler cells the ground is now higher than the flight predicts, and the standard deviation."""

    cells: float
    sigma_cells: float


def correlations(comparison: Comparison) -> np.ndarray:
    """The (strip, lag) correlation coefficients. They are zero for an empty strip."""
    norms = np.sqrt(comparison.energies[:, NOW] * comparison.energies[:, THEN])
    return np.asarray(comparison.products / np.where(norms > 0, norms, np.inf)[:, None])


def best_lag(coefficients: np.ndarray) -> int:
    """The index of the lag at which (strip, lag) correlation coefficients have their highest sum."""
    return int(coefficients.sum(axis=0).argmax())


def shift_of(comparison: Comparison) -> Shift | None:
    """The shift that a comparison shows, or None if the ground has too little contrast or the strips disagree."""
    coefficients = correlations(comparison)
    lag = best_lag(coefficients)
    within_reach = _BROAD_CELLS <= lag <= 2 * REACH_CELLS - _BROAD_CELLS
    if not within_reach or not _is_significant(coefficients[:, lag], comparison.cells):
        return None

    # Sharpness is the correlation coefficient of the two maps' steps from cell to cell.
    before, peak, after = comparison.products[:, lag - 1 : lag + 2].T
    slope_norms = np.sqrt(comparison.energies[:, NOW_SLOPE] * comparison.energies[:, THEN_SLOPE])
    sharpness = (2 * peak - before - after) / np.where(slope_norms > 0, slope_norms, np.inf)
    is_sharp = (sharpness > _SHARP_CORRELATION) & (np.minimum(before, after) > 0)

    # A point's peak is nearly Gaussian, so its logarithm is a parabola.
    log_before, log_peak, log_after = np.log([before[is_sharp], peak[is_sharp], after[is_sharp]])
    sharp_cells = (log_after - log_before) / (2 * (2 * log_peak - log_before - log_after))
    variances = np.maximum(sharpness[is_sharp] ** -2.0 - 1, 0) / comparison.cells + _FLOOR_CELLS**2

    broad_lags = slice(lag - _BROAD_CELLS, lag + _BROAD_CELLS + 1, _BROAD_CELLS)
    broad = _broad_shift(coefficients[~is_sharp, broad_lags], comparison.cells)
    agreed = _robust_mean(sharp_cells, variances, broad)
    if agreed is None:
        return None
    return Shift(lag - REACH_CELLS + agreed.cells, agreed.sigma_cells)


def _is_significant(coefficients: np.ndarray, cells: float) -> bool:
    """Whether the (strip) coefficients at one lag, without the best few, are too high for unrelated speckle.

    That would give each a standard deviation of 1 / √cells.
    """
    others = np.sort(coefficients)[:-_SUSPECT_STRIPS]
    return bool(others.sum() * np.sqrt(cells) > _AGREEING_SIGMAS * np.sqrt(max(len(others), 1)))


def _broad_shift(coefficients: np.ndarray, cells: float) -> Shift | None:
    """The vertex of the parabola through the sums of (strip, before/peak/after) coefficients, from the middle lag.

    Each strip has so many `cells`. The error is what speckle gives, or the scatter among the strips if that is more.
    None if the strips are too few or show no peak.
    """
    before, peak, after = coefficients.T
    slopes = (after - before) / 2
    curvatures = 2 * peak - before - after
    count = len(coefficients)
    if count < _LEAST_BROAD_STRIPS or curvatures.mean() <= _BROAD_SIGMAS * curvatures.std() / np.sqrt(count - 1):
        return None

    # These are in steps of `_BROAD_CELLS`.
    vertex = slopes.sum() / curvatures.sum()
    scatter = np.sum((slopes - vertex * curvatures) ** 2) * count / (count - 2)
    sigma = _BROAD_ERROR_RATIO * np.sqrt(max(scatter, count / (2 * cells))) / curvatures.sum()
    return Shift(_BROAD_CELLS * vertex, float(np.hypot(_BROAD_CELLS * sigma, _FLOOR_CELLS)))


def _robust_mean(cells: np.ndarray, variances: np.ndarray, broad: Shift | None) -> Shift | None:
    """The weighted mean of the sharp strips' estimates and the broad one, without outliers.

    None if they are too few, or most are outliers. The error grows with their scatter where that is over the expected.
    """
    if broad is not None:
        cells = np.append(cells, broad.cells)
        variances = np.append(variances, broad.sigma_cells**2)
    if len(cells) >= _LEAST_VOTES:
        middle = float(np.median(cells))
        middle_variance = float(np.median(variances)) / len(cells)
    elif broad is not None:
        middle = broad.cells
        middle_variance = broad.sigma_cells**2
    else:
        return None

    kept = np.abs(cells - middle) < _OUTLIER_SIGMAS * np.sqrt(variances + middle_variance) + _OUTLIER_CELLS
    if 2 * kept.sum() < len(cells):
        return None

    cells = cells[kept]
    weights = 1 / variances[kept]
    if len(weights) > 1:
        # No estimate weighs more than all the others together.
        weights = np.minimum(weights, weights.sum() - weights)
    mean = float(np.average(cells, weights=weights))
    scatter = float(weights @ (cells - mean) ** 2) / max(len(cells) - 1, 1)
    return Shift(mean, float(np.sqrt(max(scatter, 1) / weights.sum())))
