"""Taking narrow-band interference out of each pulse, once `spectral_lines.py` has found its lines.

A notch would give every bright echo long sidelobes in range. So only the few *waveforms* that the interference really
takes are removed: the strongest eigenvectors of the pulses' covariance along range, within its band. A steady tone is
one of them. With those as the orthonormal columns of U, each profile x becomes

    x − U · Uᴴ · x

A wide swath is cut into *runs* of equal length, which all have the same waveforms and are treated one by one.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from streamgmti.pulses.history import Pulses, Rows
from streamgmti.pulses.spectral_lines import (
    LEAST_LINE_POWER,
    LEAST_MEAN_STEPS,
    LIMIT_RATIO,
    LONGEST_RUN_BINS,
    MARGIN_CELLS,
    LineFinder,
    Lines,
)

# Where range is much oversampled, the echo's own band stands out like interference. But in it the second channel
# follows the fore one: their coherence is higher by this than the other way round. Chosen: interference gives about
# zero, and a larger value would miss ground that changes slowly from pulse to pulse.
_FOLLOWING_COHERENCE = 0.35
# So many of the strongest bands are removed. Chosen: each costs time in every hop, and some of the echo.
_MOST_BANDS = 8
# A band's basis is made from so many tones for each of its cells, which is well over the one that would resolve them.
_TONES_PER_CELL = 4
# The basis leaves out this share of any tone in the band, in amplitude. That is 80 dB, the range of the stored samples.
_BASIS_TOLERANCE = 1e-4
# The bases of so many bands are kept, since a band's edges move by a few cells from hop to hop.
_CACHED_BASES = 64
# A waveform is interference if its power is this many times the background. Chosen: the ground's largest eigenvalue
# exceeds the background by chance, and a larger ratio leaves more of faint interference.
_EIGENVALUE_RATIO = 2.5
# Its power fills at least this share of the range bins. A tone fills all, and two that beat fill 0.67.
_LEAST_FILL = 0.5
# A band loses so many waveforms more than show. Chosen: each takes one more dimension of the echo with it.
_SKIRT_WAVEFORMS = 1
# The covariance fades by this factor with each hop. Chosen: a longer memory gives more exact waveforms, and follows a
# drift in frequency later.
_KEPT_COVARIANCE = 0.7


class Narrowband:
    """Finds and removes the interference in a stream. For each hop call `learn`, and `remove` if it says so.

    `removing` says whether anything has been removed from the latest pulses.
    """

    def __init__(self, bins: int, lag_pulses: int) -> None:
        """`lag_pulses` is about that of the second channel behind the fore one, and at least 1."""
        self._bins = bins
        self._lag_pulses = lag_pulses
        self._finder = LineFinder(bins)
        self._lines = Lines(np.zeros(self._finder.cells), np.zeros(self._finder.cells), found=False)

        runs = -(-bins // LONGEST_RUN_BINS)
        self._run_bins = -(-bins // runs)
        # The last run overlaps the one before it, so that it ends with the swath.
        self._run_starts = np.minimum(np.arange(runs) * self._run_bins, bins - self._run_bins)

        self._covariance: np.ndarray | None = None
        # The waveforms that the latest pulses showed, by band. They are removed for one more hop after they have gone.
        self._latest_waveforms: list[np.ndarray] = []
        self.removing = False

    def learn(self, pulses: Pulses, fresh: range, independent_pulses: float) -> bool:
        """Search the `fresh` pulses, which still have their interference. Returns whether to call `remove` on them.

        The ground changes so slowly that they are worth only `independent_pulses` looks at it.
        """
        self._lines = self._finder.search(pulses, fresh, independent_pulses)
        if self._finder.level_jumped or not self._lines.found:
            self._covariance = None
        if not self._lines.found:
            self.removing = bool(self._latest_waveforms)
        return self._lines.found or self.removing

    def remove(self, rows: Rows) -> bool:
        """Take the interference out of rows of the whole swath, in place. Returns whether any was strong enough."""
        found = list(self._waveforms(rows)) if self._lines.found else []
        # Interference that has ended may still have been in the first of these pulses.
        removed = found or self._latest_waveforms
        self._latest_waveforms = found
        for waveforms in removed:
            self._project_out(rows, waveforms)
        self.removing = bool(removed)
        return self.removing

    def _waveforms(self, rows: Rows) -> Iterator[np.ndarray]:
        """Yield the orthonormal (bin, waveform) columns of the interference in each band that has any."""
        covariance = self._learn_covariance(rows)
        for cells in _bands(self._lines.excess):
            basis = _band_basis(int(cells[0]), len(cells), self._finder.cells, self._run_bins)
            powers, vectors = np.linalg.eigh(basis.conj().T @ covariance @ basis)
            strong = powers > _EIGENVALUE_RATIO * self._lines.background[cells].max() + LEAST_LINE_POWER
            if not strong.any():
                continue

            waveforms = (basis @ vectors[:, strong]).astype(np.complex64)
            if self._is_ground(rows, waveforms):
                self._finder.narrow_background()
            # Once interference is being removed, a bright echo in its band must not stop that.
            elif self.removing or _fills_the_run(waveforms):
                yield _with_skirts(waveforms)

    def _is_ground(self, rows: Rows, waveforms: np.ndarray) -> bool:
        """Whether some waveforms hold ground, which reaches the second channel later than the fore one.

        Interference reaches both at the same time, so it is as coherent at the opposite lag.
        """
        start = self._run_starts[len(self._run_starts) // 2]
        lag = self._lag_pulses
        fore, aft = (rows.values[:, :2, start : start + self._run_bins] @ waveforms.conj()).transpose(1, 0, 2)
        following = abs(np.vdot(fore[:-lag], aft[lag:])) - abs(np.vdot(fore[lag:], aft[:-lag]))
        return bool(following > _FOLLOWING_COHERENCE * np.linalg.norm(fore) * np.linalg.norm(aft))

    def _learn_covariance(self, rows: Rows) -> np.ndarray:
        """Add some rows to the fading (bin, bin) covariance of a normalized run, and return that.

        Each profile gives one of its runs, in turn.
        """
        present = np.flatnonzero(rows.scales.ravel() > 0)
        starts = self._run_starts[np.arange(len(present)) % len(self._run_starts)]
        runs = rows.values.reshape(-1, self._bins)[present[:, None], starts[:, None] + np.arange(self._run_bins)]
        sizes = np.abs(runs)
        runs /= np.maximum(np.maximum(sizes.mean(axis=1, keepdims=True), LEAST_MEAN_STEPS), sizes / LIMIT_RATIO)

        fresh = runs.T @ runs.conj() / max(len(runs), 1)
        before = fresh if self._covariance is None else self._covariance
        self._covariance = _KEPT_COVARIANCE * before + (1 - _KEPT_COVARIANCE) * fresh
        return np.asarray(self._covariance)

    def _project_out(self, rows: Rows, waveforms: np.ndarray) -> None:
        """Remove orthonormal (bin, waveform) columns from every run of every profile, in place."""
        profiles = rows.values.reshape(-1, self._bins)
        length = self._run_bins
        amplitudes = [profiles[:, start : start + length] @ waveforms.conj() for start in self._run_starts]
        for run, (start, amplitude) in enumerate(zip(self._run_starts, amplitudes, strict=True)):
            # The bins that the last run shares with the one before it have been done.
            first_new_bin = run * length
            profiles[:, first_new_bin : start + length] -= amplitude @ waveforms[first_new_bin - start :].T


def _bands(excess: np.ndarray) -> list[np.ndarray]:
    """Join lines and their margins into bands, and return the cells of each of the strongest, in order of strength.

    A band may run over the end of the spectrum into its start.
    """
    is_line = excess > 0
    in_band = np.any([np.roll(is_line, step) for step in range(-MARGIN_CELLS, MARGIN_CELLS + 1)], axis=0)
    # Starting from a cell outside all bands keeps each of them in one piece.
    order = np.roll(np.arange(len(excess)), -int(np.argmin(in_band)))
    stretches = np.split(order, np.flatnonzero(np.diff(in_band[order])) + 1)
    bands = [cells for cells in stretches if in_band[cells[0]]]
    return sorted(bands, key=lambda cells: -excess[cells].sum())[:_MOST_BANDS]


def _fills_the_run(waveforms: np.ndarray) -> bool:
    """Whether (bin, waveform) columns are spread over range, as interference is and the echo of a long wall is not.

    A power p fills the share mean(p)² / mean(p²) of the bins. That of all waveforms together counts, and so does that
    of the last alone, which is the strongest and may be a tone among such echoes.
    """
    powers = np.square(np.abs(waveforms))
    return any(each.mean() ** 2 > _LEAST_FILL * np.square(each).mean() for each in (powers[:, -1], powers.sum(axis=1)))


def _with_skirts(waveforms: np.ndarray) -> np.ndarray:
    """Add to a band's orthonormal (bin, waveform) columns its *skirts*, the next weaker waveforms.

    Those lie under the ground, where they cannot be measured, but over the canceller's residue. They are taken as what
    the measured waveforms gain when their frequency is moved a little. A single tone has none.
    """
    if waveforms.shape[1] == 1:
        return waveforms
    # The derivative with respect to frequency multiplies by a ramp along range.
    moved = np.linspace(-1, 1, len(waveforms), dtype=np.float32)[:, None] * waveforms
    gained, _, _ = np.linalg.svd(moved - waveforms @ (waveforms.conj().T @ moved), full_matrices=False)
    return np.hstack([waveforms, gained[:, :_SKIRT_WAVEFORMS]])


@lru_cache(maxsize=_CACHED_BASES)
def _band_basis(first_cell: int, band_cells: int, spectrum_cells: int, bins: int) -> np.ndarray:
    """Orthonormal columns of `bins` samples that span all tones in the `band_cells` cells from `first_cell` on."""
    cells = np.linspace(first_cell, first_cell + band_cells - 1, _TONES_PER_CELL * band_cells)
    tones = np.exp(2j * np.pi * np.outer(np.arange(bins), cells / spectrum_cells))
    vectors, values, _ = np.linalg.svd(tones, full_matrices=False)
    return np.asarray(vectors[:, values > _BASIS_TOLERANCE * values[0]])
