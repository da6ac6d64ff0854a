"""Cancelling the ground, in range tiles that stay in the cache from the window to the power."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streamgmti.calibration.calibration import Calibration
from streamgmti.calibration.equalizer import HALO_BINS, as_complex, balance
from streamgmti.model.plan import Plan
from streamgmti.pulses.segment import SlowTime
from streamgmti.support.fft import DopplerFFT, aligned
from streamgmti.support.jit import kernel
from streamgmti.support.signals import phasors

TILE_BINS = 64
RESIDUE, GROUND = 0, 1
# At the borders, the ground is taken as correlated up to this many bins apart.
_CORRELATED_BINS = 2


@dataclass(frozen=True)
class Tiling:
    """What each tile of one segment needs; the tile is the first axis of all but the last three."""

    segment: SlowTime
    windows: np.ndarray
    centroid_cells: np.ndarray
    coregistration: np.ndarray
    weights: np.ndarray
    clutter_free: np.ndarray
    ground_to_residue: np.ndarray
    gains: np.ndarray
    taps: np.ndarray
    range_correlation: np.ndarray

    @staticmethod
    def of(segment: SlowTime, calibration: Calibration) -> "Tiling":
        plan, clutter, pulses = segment.plan, calibration.clutter, segment.plan.segment_pulses
        starts = np.arange(0, plan.bins, TILE_BINS)
        middles = (starts + np.minimum(starts + TILE_BINS, plan.bins)) // 2
        cosines = calibration.alignment.beam_cosine(calibration.terms[middles])
        centroids = segment.centroid_cells(cosines)
        # Most tiles share their centroid, and with it their weights.
        distinct, which = np.unique(centroids, return_inverse=True)
        rows = (np.arange(pulses) - distinct[:, None]) % pulses
        factors = segment.coregistration(np.arange(pulses), distinct[:, None])
        weights = (clutter.weights[rows] * factors[:, :, None, :]).transpose(0, 2, 3, 1)
        return Tiling(
            segment,
            segment.windows(plan.range_m(middles), cosines),
            centroids,
            factors[which],
            np.ascontiguousarray(np.stack([weights.real, weights.imag], axis=3))[which],
            clutter.clutter_free[rows][which],
            clutter.ground_to_residue[rows][which],
            calibration.gains(np.minimum(np.arange(len(starts) * TILE_BINS), plan.bins - 1)),
            calibration.equalizer.taps.copy(),
            calibration.range_correlation,
        )

    def cell_values(self, bins: np.ndarray, doppler_cells: np.ndarray) -> np.ndarray:
        """(cell, channel) balanced, co-registered values at whole range bins and any Doppler."""
        segment, tiles, pulses = self.segment, bins // TILE_BINS, self.segment.plan.segment_pulses
        tones = phasors(-2 * np.pi / pulses * doppler_cells[:, None, None] * np.arange(pulses))
        firsts = np.full(len(bins), segment.first_pulse)
        sums = segment.history.weighted_sums(firsts, bins - HALO_BINS, self.windows[tiles] * tones, 2 * HALO_BINS + 1)
        factors = segment.coregistration(doppler_cells, self.centroid_cells[tiles])
        return np.asarray(np.sum(sums * self.taps, axis=2) * self.gains[bins] * factors)


class Canceller:
    """One worker's buffers."""

    def __init__(self, plan: Plan) -> None:
        self._fft = DopplerFFT(plan.channels, TILE_BINS, plan.segment_pulses, spare=2 * HALO_BINS)
        self._balanced = aligned((TILE_BINS, plan.channels, 2, plan.segment_pulses), np.float32)

    def run(self, tiling: Tiling, tiles: range, power: np.ndarray, spectra: "np.ndarray | None") -> Iterator[range]:
        """Fill these tiles of `power` (RESIDUE/GROUND, range, Doppler), and give each one's bins when it is done.

        `spectra` (channel, range, Doppler), if given, receives the balanced and co-registered channels.
        """
        raw, bins = self._fft.spectra, power.shape[1]
        # The transform runs one halo ahead, and each tile takes its first rows over from the tile before.
        for tile in range(tiles.start - 1, tiles.stop):
            start, stop = tile * TILE_BINS, min((tile + 1) * TILE_BINS, bins)
            for channel in raw:
                channel[: 2 * HALO_BINS] = channel[-2 * HALO_BINS :]
            tiling.segment.transform(self._fft, start + HALO_BINS, tiling.windows[max(tile, 0)])
            if tile < tiles.start:
                continue
            balance(raw, tiling.taps, tiling.gains[start : start + TILE_BINS], self._balanced)
            balanced = self._balanced[: stop - start]
            _project(balanced, tiling.weights[tile], start, power)
            if spectra is not None:
                np.multiply(as_complex(balanced), tiling.coregistration[tile].T[:, None], out=spectra[:, start:stop])
            if start == 0 or stop > bins - HALO_BINS:
                _level_borders(
                    tiling.taps, tiling.range_correlation, tiling.ground_to_residue[tile], start, stop, power
                )
            yield range(start, stop)


@kernel
def _level_borders(
    taps: np.ndarray,
    range_correlation: np.ndarray,
    ground_to_residue: np.ndarray,
    start: int,
    stop: int,
    power: np.ndarray,
) -> None:
    """Scale down the residue in a tile's outermost bins, where the equalizer lacks the cells beyond the swath."""
    channels, bins = len(taps), power.shape[1]
    for range_bin in range(start, stop):
        # These are the taps that reach over the near border, and over the far one.
        for low, high in ((0, HALO_BINS - range_bin), (HALO_BINS + bins - range_bin, taps.shape[1])):
            share = 0.0
            for i in range(low, high):
                for j in range(max(i - _CORRELATED_BINS, low), min(i + _CORRELATED_BINS + 1, high)):
                    for channel in range(1, channels):
                        product = taps[channel, i] * np.conj(taps[channel, j])
                        share += product.real * np.sqrt(range_correlation[abs(i - j)])
            for f in range(power.shape[2] if share > 0 else 0):
                power[RESIDUE, range_bin, f] /= 1 + share * (ground_to_residue[f] + 1) * (channels - 1) / channels**2


@kernel
def _project(balanced: np.ndarray, weights: np.ndarray, start: int, power: np.ndarray) -> None:
    channels, cells = balanced.shape[1], balanced.shape[3]
    real, imag = np.zeros(cells, np.float32), np.zeros(cells, np.float32)
    for r in range(len(balanced)):
        for output in range(channels):
            if channels > 2:
                real[:], imag[:] = 0, 0
            for channel in range(2, channels):
                a, b = balanced[r, channel, 0], balanced[r, channel, 1]
                u, v = weights[output, channel, 0], weights[output, channel, 1]
                for f in range(cells):
                    real[f] += a[f] * u[f] - b[f] * v[f]
                    imag[f] += a[f] * v[f] + b[f] * u[f]
            # The first two channels are summed in the pass that squares, which is all of a two-channel radar.
            a, b, c, d = balanced[r, 0, 0], balanced[r, 0, 1], balanced[r, 1, 0], balanced[r, 1, 1]
            u, v, w, x = (weights[output, 0, 0], weights[output, 0, 1], weights[output, 1, 0], weights[output, 1, 1])
            out = power[GROUND if output == channels - 1 else RESIDUE, start + r]
            adding = 0 < output < channels - 1
            for f in range(cells):
                p = real[f] + a[f] * u[f] - b[f] * v[f] + c[f] * w[f] - d[f] * x[f]
                q = imag[f] + a[f] * v[f] + b[f] * u[f] + c[f] * x[f] + d[f] * w[f]
                out[f] = p * p + q * q + (out[f] if adding else np.float32(0))
