"""Narrow-band interference: finding its lines in the spectrum along range, and taking them out of each pulse.

A notch would give every bright echo long sidelobes in range. So only the few waveforms that the interference really
takes are removed: the strongest eigenvectors of the pulses' covariance within its band. A steady tone is one of them.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import special

from streamgmti.pulses.history import Pulses, Rows, holds, read_ahead, read_bin
from streamgmti.support import complex_lanes, fft, lanes
from streamgmti.support.jit import brief, kernel
from streamgmti.support.lanes import LANES
from streamgmti.support.series import running_medians
from streamgmti.support.signals import hann

# The spectrum is taken over at most so many range bins, and the interference is fitted over about as many at a time.
_LONGEST_RUN = 256
# A frequency's background is the median over this share of the spectrum to each side. It also bounds the width of a
# band that can be found.
_BACKGROUND_SHARE = 1 / 8
# Where range is much oversampled, the echo's own band stands out like interference. But in it the aft channel
# follows the fore one: their coherence is higher by this than the other way round.
_FOLLOWING = 0.35
# A line is higher than speckle gets at this rate, in one measurement or in the mean of the recent ones.
_CHANCE_RATE = 1e-10
# That mean is of about so many measurements.
_MEMORY_MEASUREMENTS = 20
# The mean starts afresh when a spectrum's median differs from its own by this ratio.
_LEVEL_JUMP = 2.0
# A line is also at least this many times its background, which the fringes of two bright points are not.
_LEAST_RATIO = 2.0
# Outside the echo's band the background is nearly zero. There a line must also reach this share of the mean power.
_LEAST_LINE = 0.05
# Samples are cut down to this many times the mean size, so that a few bright echoes make no fringes.
_LIMIT = 3.0
# A line must have this share of its power without that limit too.
_REAL_SHARE = 0.5
# A band reaches this many frequencies beyond its lines.
_MARGIN_CELLS = 2
# So many of the strongest bands are removed.
_MOST_BANDS = 8
# A band's basis leaves out this share of any tone in it, in amplitude.
_BASIS_TOLERANCE = 1e-4
# A waveform is interference if it is this many times the background.
_EIGENVALUE_RATIO = 2.5
# Its power fills at least this share of the range bins. A tone fills all, and two that beat fill 0.67.
_LEAST_FILL = 0.5
# A band loses so many waveforms more than show.
_SKIRT_WAVEFORMS = 1
# The covariance fades by this factor with each measurement.
_KEPT_COVARIANCE = 0.7


class Narrowband:
    """`removing` says whether the latest pulses have lost anything."""

    def __init__(self, bins: int, lag_pulses: int) -> None:
        """`lag_pulses` is about that of the second channel behind the fore one, and at least 1."""
        self._bins = bins
        self._cells = min(_LONGEST_RUN, 1 << bins.bit_length() - 1)
        self._lag_pulses = lag_pulses
        self._reach = int(self._cells * _BACKGROUND_SHARE)
        self._radix = fft.radix_of(self._cells)
        window = hann((np.arange(self._cells) - (self._cells - 1) / 2) / self._cells)
        self._window = window / np.linalg.norm(window)
        # The mean of the recent spectra, and how many it holds.
        self._steady = np.zeros(self._cells)
        self._averaged = 0
        self._measurements = 0
        self._excess = self._background = np.zeros(self._cells)
        runs = -(-bins // _LONGEST_RUN)
        self._run_bins = -(-bins // runs)
        self._run_starts = np.minimum(np.arange(runs) * self._run_bins, bins - self._run_bins)
        self._covariance: np.ndarray | None = None
        # The waveforms that the latest pulses showed. They are removed for one more hop after they have gone.
        self._latest: list[np.ndarray] = []
        self.removing = False

    def learn(self, pulses: Pulses, fresh: range, independent: float) -> bool:
        """From pulses that still have their interference. Returns whether there may be any to `remove`.

        The ground changes so slowly that they are worth `independent` pulses.
        """
        # The measurements take turns along the swath.
        first_bin = self._measurements * self._cells % (self._bins - self._cells + 1)
        self._measurements += 1
        spectrum = mean_spectrum(pulses, fresh.start, len(fresh), first_bin, self._window, self._radix, _LIMIT)
        found = self._find(spectrum, independent)
        if found and not _is_alike(float(np.median(spectrum)), float(np.median(self._steady))):
            # Lines are scaled by their whole size, so the ground's share jumps when strong interference starts or ends.
            self._averaged = 0
            self._covariance = None
            found = self._find(spectrum, independent)
        if found:
            # Limiting a bright echo makes lines of its own outside the echo's band, which the pulses do not have.
            unlimited = mean_spectrum(pulses, fresh.start, len(fresh), first_bin, self._window, self._radix, math.inf)
            self._excess[unlimited < _REAL_SHARE * spectrum] = 0
            found = bool(self._excess.any())
        if not found:
            self._covariance, self.removing = None, bool(self._latest)
        return found or self.removing

    def _find(self, spectrum: np.ndarray, independent: float) -> bool:
        """Whether there are lines in a spectrum, or in the recent mean once it has joined that."""
        self._averaged = averaged = min(self._averaged + 1, _MEMORY_MEASUREMENTS)
        # Its lines come from both channels, which see the same ground.
        looks = min(independent, LANES / 2)
        ratios = _speckle_ratio(round(looks)), _speckle_ratio(round(looks * averaged))
        self._excess, self._background, found = find_lines(spectrum, self._steady, 1 / averaged, ratios, self._reach)
        return found

    def remove(self, rows: Rows) -> bool:
        """Returns whether anything was strong enough to be removed."""
        found = list(self._waveforms(rows)) if self._excess.any() else []
        # Interference that has ended may still have been in the first of these pulses.
        removed = found or self._latest
        self._latest = found
        for waveforms in removed:
            self._project_out(rows, waveforms)
        self.removing = bool(removed)
        return self.removing

    def _waveforms(self, rows: Rows) -> Iterator[np.ndarray]:
        """The interference's orthonormal (bin, n) waveforms in each band."""
        covariance = self._learn_covariance(rows)
        for cells in self._bands():
            basis = _band_basis(int(cells[0]), len(cells), self._cells, self._run_bins)
            values, vectors = np.linalg.eigh(basis.conj().T @ covariance @ basis)
            strong = values > _EIGENVALUE_RATIO * self._background[cells].max() + _LEAST_LINE
            waveforms = (basis @ vectors[:, strong]).astype(np.complex64)
            if strong.any() and self._is_ground(rows, waveforms):
                # A narrower background follows the echo's band.
                self._reach = max(self._reach // 2, 2 * _MARGIN_CELLS)
            # Once interference is being removed, a bright echo in its band must not stop that.
            elif strong.any() and (self.removing or _fills_the_line(waveforms)):
                yield _with_skirts(waveforms)

    def _is_ground(self, rows: Rows, waveforms: np.ndarray) -> bool:
        """Interference reaches the channels at the same time, and the ground reaches the aft one later."""
        start = self._run_starts[len(self._run_starts) // 2]
        lag = self._lag_pulses
        fore, aft = (rows.values[:, :2, start : start + self._run_bins] @ waveforms.conj()).transpose(1, 0, 2)
        following = abs(np.vdot(fore[:-lag], aft[lag:])) - abs(np.vdot(fore[lag:], aft[:-lag]))
        return bool(following > _FOLLOWING * np.linalg.norm(fore) * np.linalg.norm(aft))

    def _learn_covariance(self, rows: Rows) -> np.ndarray:
        """(bin, bin) within a run, on the scale of `mean_spectrum`. A wide swath gives a few runs of each pulse."""
        present = np.flatnonzero(rows.scales.ravel() > 0)
        starts = self._run_starts[np.arange(len(present)) % len(self._run_starts)]
        lines = rows.values.reshape(-1, self._bins)[present[:, None], starts[:, None] + np.arange(self._run_bins)]
        sizes = np.abs(lines)
        # Half a step of the stored numbers stands in for the mean size of an empty line.
        lines /= np.maximum(np.maximum(sizes.mean(axis=1, keepdims=True), 0.5), sizes / _LIMIT)
        fresh = lines.T @ lines.conj() / max(len(lines), 1)
        before = fresh if self._covariance is None else self._covariance
        self._covariance = _KEPT_COVARIANCE * before + (1 - _KEPT_COVARIANCE) * fresh
        return np.asarray(self._covariance)

    def _bands(self) -> list[np.ndarray]:
        """The frequency cells of each band, which may run over the end of the spectrum. The strongest comes first."""
        lines = self._excess > 0
        wide = np.any([np.roll(lines, step) for step in range(-_MARGIN_CELLS, _MARGIN_CELLS + 1)], axis=0)
        order = np.roll(np.arange(self._cells), -int(np.argmin(wide)))
        runs = np.split(order, np.flatnonzero(np.diff(wide[order])) + 1)
        bands = [cells for cells in runs if wide[cells[0]]]
        return sorted(bands, key=lambda cells: -self._excess[cells].sum())[:_MOST_BANDS]

    def _project_out(self, rows: Rows, waveforms: np.ndarray) -> None:
        """`waveforms` (bin, n) are orthonormal over a run. The last run overlaps the one before it."""
        lines = rows.values.reshape(-1, self._bins)
        length = self._run_bins
        amplitudes = [lines[:, start : start + length] @ waveforms.conj() for start in self._run_starts]
        for number, (start, amplitude) in enumerate(zip(self._run_starts, amplitudes, strict=True)):
            lines[:, number * length : start + length] -= amplitude @ waveforms[number * length - start :].T


def _is_alike(level: float, other: float) -> bool:
    return max(level, other) <= _LEVEL_JUMP * min(level, other)


def _fills_the_line(waveforms: np.ndarray) -> bool:
    """Whether (bin, n) waveforms are spread over range, as interference is and the echo of a long wall is not.

    The last is the strongest, and may be a tone among such echoes.
    """
    powers = np.square(np.abs(waveforms))
    return any(each.mean() ** 2 > _LEAST_FILL * np.square(each).mean() for each in (powers[:, -1], powers.sum(axis=1)))


def _with_skirts(waveforms: np.ndarray) -> np.ndarray:
    """A band's next waveforms lie under the ground, where they cannot be measured, but over the canceller's residue.

    They are what its orthonormal (bin, n) waveforms gain when their frequency is moved a little. A tone has none.
    """
    if waveforms.shape[1] == 1:
        return waveforms
    moved = np.linspace(-1, 1, len(waveforms), dtype=np.float32)[:, None] * waveforms
    gained = np.linalg.svd(moved - waveforms @ (waveforms.conj().T @ moved), full_matrices=False)[0]
    return np.hstack([waveforms, gained[:, :_SKIRT_WAVEFORMS]])


@lru_cache(maxsize=256)
def _speckle_ratio(looks: int) -> float:
    """The threshold for the mean of so many independent spectra, over its background."""
    return max(float(special.gammainccinv(max(looks, 1), _CHANCE_RATE)) / max(looks, 1), _LEAST_RATIO)


@lru_cache(maxsize=64)
def _band_basis(first_cell: int, count: int, cells: int, bins: int) -> np.ndarray:
    """Orthonormal (bin, n) columns that span the tones from one cell of a spectrum of `cells` over so many."""
    frequencies = np.linspace(first_cell, first_cell + count - 1, 4 * count) / cells
    vectors, values, _ = np.linalg.svd(np.exp(2j * np.pi * np.outer(np.arange(bins), frequencies)), False)
    return np.asarray(vectors[:, values > _BASIS_TOLERANCE * values[0]])


@brief
@kernel
def mean_spectrum(
    pulses: Pulses, first_pulse: int, count: int, first_bin: int, window: np.ndarray, radix: fft.Radix, limit: float
) -> np.ndarray:
    """The power by range frequency, as the mean of `LANES` lines that are spread over the pulses and the channels.

    Each line is brought to a mean size of 1, and cut down to `limit`. The window has unit energy.
    """
    cells = len(window)
    channels = pulses.scales.shape[1]
    lines = complex_lanes.zeros(cells)
    for lane in range(LANES):
        place = (first_pulse + lane * count // LANES) % len(pulses.held)
        for tile in range(first_bin // LANES, (first_bin + cells - 1) // LANES + 1):
            read_ahead(pulses.samples, place, lane % channels, tile)
    for lane in range(LANES):
        pulse = first_pulse + lane * count // LANES
        place = pulse % len(pulses.held)
        for r in range(cells if holds(pulses, pulse) else 0):
            value = read_bin(pulses.samples, place, lane % channels, (first_bin + r) // LANES, (first_bin + r) % LANES)
            lines[r, 0, lane] = value.real
            lines[r, 1, lane] = value.imag
    mean_size = lanes.convert(0, np.float32)
    for r in range(cells):
        mean_size += lanes.sqrt(complex_lanes.power(complex_lanes.load(lines, r))) * (1 / cells)
    for r in range(cells):
        value = complex_lanes.load(lines, r)
        divisor = max(max(mean_size, 0.5), lanes.sqrt(complex_lanes.power(value)) * (1 / limit))
        complex_lanes.store(lines, r, value * (window[r] / divisor))
    fft.run_radix(radix, lines)
    spectrum = np.empty(cells)
    present = lanes.total(lanes.convert(mean_size > 0, np.float32))
    # The mean of a few lines would have peaks by chance.
    weight = 1 / present if 2 * present > LANES else 0.0
    for k in range(cells):
        spectrum[k] = lanes.total(complex_lanes.power(complex_lanes.load(lines, radix.rows[k]))) * weight
    return spectrum


@brief
@kernel
def find_lines(
    spectrum: np.ndarray, steady: np.ndarray, share: float, ratios: tuple[float, float], reach: int
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Give a spectrum a `share` of the `steady` mean. `ratios` are the thresholds of the two over the background.

    Returns by how much each frequency is over them, which is zero for most, the background over `reach` cells to each
    side, and whether there is any line.
    """
    cells = len(spectrum)
    continued = np.empty(len(spectrum) + 2 * reach)
    for k in range(cells):
        steady[k] += share * (spectrum[k] - steady[k])
    # The spectrum is circular, so each end is continued by the other.
    for k in range(cells + 2 * reach):
        continued[k] = steady[(k - reach) % cells]
    background = running_medians(continued, reach)[reach:-reach].copy()
    excess = np.zeros(cells)
    found = False
    for k in range(cells):
        over = max(spectrum[k] - ratios[0] * background[k], steady[k] - ratios[1] * background[k])
        excess[k] = max(over - _LEAST_LINE, 0.0)
        found |= excess[k] > 0
    return excess, background, found
