"""By how many PRFs the ground's Doppler centroid is aliased. Two measurements tell, each as log-likelihoods.

*Candidates* are the true centroids, in PRFs, that agree with the median of the looks' aliased ones.
"""

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from streamgmti.formats.recordings.cphd.ranges import RangeGrid
from streamgmti.formats.recordings.cphd.spectrum import LOOK_SEGMENTS, Look, centroids_prfs

# The ground is compared with itself so many segments later. A longer wait gives more walk, but fewer pairs.
_WALK_SEGMENTS = LOOK_SEGMENTS // 2
# Range is averaged into cells, which subdues speckle. So many make the walk of one alias, which keeps aliases apart.
_CELLS_PER_ALIAS = 2
# A cell's log power counts up to this far from the mean, about 10 dB, so that vehicles cannot outvote the ground.
_MOST_CONTRAST = 2.3
# A cell's power counts up to this many times the usual one at its Doppler, for the same reason.
_MOST_POWER = 8.0
# A standard error is taken from the scatter of no fewer values than this. With fewer, a measurement says nothing.
_LEAST_VALUES = 6
# The mean spectrum is smoothed over so many cells before its slope is taken, since noise in that would shrink the fit.
_SMOOTHING_CELLS = 3
# This middle share of the band is used, since the window leaves little of its edges.
_USED_BAND = 0.9


def by_range_walk(
    looks: list[Look], candidates: np.ndarray, grid: RangeGrid, prf_hz: float, speed_mps: float
) -> np.ndarray:
    """Each candidate's log-likelihood by the walk of the ground's bright and dark patches.

    A patch's range changes at −λ/2 times its true Doppler, while that Doppler drifts at −2·v²·(1 − u²) / (λ·R), for the
    speed v and the direction cosine u. Segments are correlated with later ones at the shifts that each candidate gives.
    This holds for any antenna, and shows nothing over even ground.
    """
    _, size, bins = looks[0].cells.shape
    elapsed_s = _WALK_SEGMENTS * size / prf_hz
    alias_m = grid.wavelength_m * prf_hz / 2 * elapsed_s
    cell_bins = max(round(alias_m / grid.spacing_m / _CELLS_PER_ALIAS), 1)
    if cell_bins > bins:
        return np.zeros(len(candidates))

    contrasts = np.array([_contrasts(look, cell_bins) for look in looks])
    # What stays at one range all the time, as the pattern in elevation does, is not the ground's.
    counts = np.count_nonzero(contrasts, axis=(0, 1, 2))
    contrasts -= np.where(contrasts != 0, contrasts.sum(axis=(0, 1, 2)) / np.maximum(counts, 1), 0)

    centroids = centroids_prfs(looks)
    scores = []
    for contrast, centroid in zip(contrasts, centroids, strict=True):
        dopplers_prfs = candidates + centroid - np.median(centroids)
        cosines = dopplers_prfs * prf_hz * grid.wavelength_m / (2 * speed_mps)
        rates_hz_per_s = -2 * speed_mps**2 * (1 - cosines**2) / (grid.wavelength_m * grid.middle_m)
        walks_cells = -alias_m * dopplers_prfs / (cell_bins * grid.spacing_m)
        drifts_cells = rates_hz_per_s * elapsed_s * size / prf_hz
        scores.append(_correlations(contrast, drifts_cells, walks_cells))

    # Each candidate is judged by how surely it falls short of the best, over all pairs of segments.
    pairs = np.concatenate(scores)
    best = pairs[:, [np.argmax(pairs.sum(axis=0))]]
    return -(_sigmas(best - pairs) ** 2) / 2


def by_band(looks: list[Look], candidates: np.ndarray, grid: RangeGrid) -> np.ndarray:
    """Each candidate's log-likelihood by the centroid's change over the band.

    The true Doppler is in proportion to the radio frequency. This holds for any ground, but only for a beam that points
    the same way at all frequencies.
    """
    centroids = centroids_prfs(looks)
    estimates = [
        _centroids_by_band(look, grid) - centroid + np.median(centroids)
        for look, centroid in zip(looks, centroids, strict=True)
    ]
    return -(_sigmas(np.concatenate(estimates)[:, None] - candidates) ** 2) / 2


def _sigmas(values: np.ndarray) -> np.ndarray:
    """By how many standard errors the mean of each column is off zero. Rows of zeros are missing data.

    Student's t is brought to the normal deviate of about the same odds, so that a few values prove less than many. For
    n values that is √((n − 1) · log(1 + mean² / variance)).
    """
    values = values[values.any(axis=1)]
    count = len(values)
    if count < _LEAST_VALUES:
        return np.zeros(values.shape[1])
    variances = np.maximum(values.var(axis=0), np.finfo(float).tiny)
    return np.asarray(np.sqrt((count - 1) * np.log1p(values.mean(axis=0) ** 2 / variances)))


def _contrasts(look: Look, cell_bins: int) -> np.ndarray:
    """(segment, Doppler, range cell) log powers less their mean along range, and zero outside the ground's band."""
    segments, size, bins = look.cells.shape
    powers = np.abs(look.cells[..., : bins - bins % cell_bins].reshape(segments, size, -1, cell_bins)) ** 2
    lit = look.log_powers > (look.log_powers.max() + look.log_powers.min()) / 2
    used = powers.all(axis=-1) & lit[:, None]
    logs = np.log(np.where(used, powers.mean(axis=-1), 1))
    logs -= logs.sum(axis=2, keepdims=True) / np.maximum(used.sum(axis=2, keepdims=True), 1)
    return np.asarray(np.clip(logs, -_MOST_CONTRAST, _MOST_CONTRAST) * used)


def _correlations(contrasts: np.ndarray, drifts_cells: np.ndarray, walks_cells: np.ndarray) -> np.ndarray:
    """The (pair of segments, candidate) correlations of (segment, Doppler, range cell) contrasts.

    For each candidate, the later segment of a pair has moved by its drift in Doppler and its walk in range.
    """
    _, size, range_cells = contrasts.shape
    padded = range_cells + int(np.abs(walks_cells).max()) + 1
    spectra = scipy.fft.fft2(contrasts, (size, padded))
    products = spectra[_WALK_SEGMENTS:] * spectra[:-_WALK_SEGMENTS].conj()
    in_doppler = _shifts(size, drifts_cells)
    in_range = _shifts(padded, walks_cells)
    return np.asarray(np.sum((products @ in_range) * in_doppler, axis=1).real)


def _shifts(size: int, cells: np.ndarray) -> np.ndarray:
    """(frequency, candidate) weights that read a correlation at these shifts. They smooth it, which subdues speckle."""
    frequencies = np.fft.fftfreq(size)[:, None]
    return np.asarray(np.cos(np.pi * frequencies) ** 2 * np.exp(2j * np.pi * frequencies * cells))


def _centroids_by_band(look: Look, grid: RangeGrid) -> np.ndarray:
    """Each segment's estimate of the true centroid c, over the PRF.

    At a share x above the carrier, the log spectrum L(f) has moved by c·x, and so has changed by −c·x·L′(f). That is
    fitted by least squares to the power of each Doppler cell at each frequency of the band.
    """
    cells = look.cells[look.cells.any(axis=(1, 2))] / np.exp(look.log_powers / 2)[:, None]
    cells /= np.maximum(np.abs(cells) / np.sqrt(_MOST_POWER), 1)

    *_, bins = cells.shape
    offsets_hz = np.fft.fftfreq(bins, 1 / (grid.size * grid.step_hz))
    used = np.abs(offsets_hz) < _USED_BAND * grid.band_hz / 2
    powers = np.abs(scipy.fft.fft(cells)[..., used]) ** 2
    powers /= powers.mean(axis=(0, 1))
    powers /= powers.mean(axis=2, keepdims=True)

    smooth = uniform_filter1d(look.log_powers, _SMOOTHING_CELLS, mode="wrap")
    slopes = (np.roll(smooth, -1) - np.roll(smooth, 1)) * len(smooth) / 2
    model = -np.outer(slopes, offsets_hz[used] / grid.carrier_hz)
    return np.asarray(np.sum((powers - 1) * model, axis=(1, 2)) / max(np.sum(model**2), np.finfo(float).tiny))
