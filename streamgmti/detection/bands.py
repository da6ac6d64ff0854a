"""The papers' methods in the stream, with clutter statistics for each Doppler row and zone of range."""

import math

import numpy as np

from streamgmti.detection import sieve
from streamgmti.detection.ground_fit import GroundFit
from streamgmti.detection.looks import Local, axis_correlation, look_filters, take_looks
from streamgmti.detection.methods import method_for
from streamgmti.detection.pairs import decide, passes_filters
from streamgmti.detection.tables import Tables
from streamgmti.doppler.cancellation import GROUP_BINS, Tiling
from streamgmti.model.plan import Plan
from streamgmti.pulses.spectra import as_complex
from streamgmti.support.complex_lanes import PARTS
from streamgmti.support.lanes import LANES, aligned
from streamgmti.support.workers import Workers

_ZONE_BINS, _MEMORY_SEGMENTS = 256, 12
# Along range only, since the ground's power and coherence change from one Doppler row to the next.
_WINDOW_CELLS = (5, 1)
# The balancing lacks its outer taps this close to a border.
_BORDER_BINS = 3
# The correlation along range is measured in one Doppler row of so many.
_ROW_STEP = 4
# A zone's statistics start afresh when its power changes by this factor, as when the gain steps.
_OUTRIGHT_CHANGE = 3

_Filters = tuple[np.ndarray, np.ndarray]


class BandDetector:
    """Works on the fore channel and the one behind it. The scan fills `spectra` (channel, part, range, Doppler)."""

    def __init__(self, plan: Plan, workers: Workers) -> None:
        self._settings, self._rows, self._workers = plan.config.detection, plan.segment_pulses, workers
        self._window = self._settings.window_cells or _WINDOW_CELLS
        margin = self._window[0] // 2 + _BORDER_BINS
        self._edges = np.linspace(margin, plan.bins - margin, max(round(plan.bins / _ZONE_BINS), 1) + 1).astype(int)
        self.cells_tested = int(self._edges[-1] - self._edges[0]) * self._rows
        self.spectra = aligned((plan.channels, PARTS, -(-plan.bins // LANES) * LANES, self._rows), np.float32)
        self._first_bins, self._zones = min(plan.bins, _ZONE_BINS), range(len(self._edges) - 1)
        self._correlations = [np.zeros(size, complex) for size in self._window]
        self._moments = np.zeros((4, len(self._zones), self._rows))
        self._log_variance, self._segments = 0.0, 0
        self._unit = 1.0
        # A rank and a vote need the surprise of every cell.
        plain = self._settings.threshold == "density" and not self._settings.majority_vote
        self._sifts = plain and self._window[1] == 1

    def run(self, tiling: Tiling) -> tuple[int, np.ndarray]:
        """How many cells of `spectra` are over the threshold, and the flat indices of those that pass the filters."""
        self._segments += 1
        share = 1 / min(self._segments, _MEMORY_SEGMENTS)
        filters = self._filters(share)
        looks = len(filters[0]) * len(filters[1])
        fit = self._remembered(GroundFit.of_windows(self._sample(filters), looks), tiling, share)
        if self._sifts:
            return self._sift(filters[0], fit)
        over, kept = 0, []
        for zone, moments in zip(self._zones, np.split(fit.moments, len(self._zones), axis=1), strict=True):
            decision = decide(self._looks(zone, filters), GroundFit(moments, fit.log_variance), self._settings)
            over += int(decision.over.sum())
            kept.append(np.flatnonzero(decision.kept) + self._edges[zone] * self._rows)
        return over, np.concatenate(kept)

    def _filters(self, share: float) -> _Filters:
        """Along range and along Doppler."""
        for axis, correlation in enumerate(self._correlations):
            if len(correlation) > 1:
                cells = as_complex(self.spectra[:1, :, : self._first_bins, :: 1 if axis else _ROW_STEP])[0]
                correlation += share * (axis_correlation(cells, axis, len(correlation)) - correlation)
        return look_filters(self._correlations[0]), look_filters(self._correlations[1])

    def _looks(self, zone: int, filters: _Filters) -> np.ndarray:
        reach, beside = (size // 2 for size in self._window)
        pair = as_complex(self.spectra[:2, :, self._edges[zone] - reach : self._edges[zone + 1] + reach])
        return take_looks(np.pad(pair, ((0, 0), (0, 0), (beside, beside)), "wrap") if beside else pair, filters)

    def _sample(self, filters: _Filters) -> Local:
        """Windows that do not overlap in range, as (cell, band). The bands are the rows of one zone after another."""
        width, shortest = self._window[0], int(np.diff(self._edges).min())
        offset = self._segments % min(width, shortest)
        out = np.empty((4, (shortest - offset - 1) // width + 1, len(self._zones), self._rows), np.float32)
        if self._window[1] == 1:
            sieve.sample(self.spectra, filters[0], self._edges[:-1] + offset - width // 2, out)
        else:
            for zone in self._zones:
                out[:, :, zone] = Local.of(self._looks(zone, filters)[:, :, offset:shortest:width]).parts
        return Local(*out.reshape(4, out.shape[1], -1))

    def _remembered(self, fresh: GroundFit, tiling: Tiling, share: float) -> GroundFit:
        """The mean over the last segments, which is kept by the distance from the Doppler centroid."""
        moments, zones = self._moments, np.array(self._zones)[:, None]
        moments *= min(self._unit / tiling.segment.unit, 1e100) ** 2
        self._unit = tiling.segment.unit
        centroids = tiling.groups.centroid_cells[(self._edges[:-1] + self._edges[1:]) // 2 // GROUP_BINS, None]
        bands = zones * self._rows + (np.arange(self._rows) + centroids) % self._rows
        centred = fresh.moments[:, bands]
        before, now = (np.log(each[0] + 1e-100).mean(axis=1, keepdims=True) for each in (moments, centred))
        moments += np.where(abs(now - before) > math.log(_OUTRIGHT_CHANGE), 1, share) * (centred - moments)
        self._log_variance += share * (fresh.log_variance - self._log_variance)
        out = np.empty_like(fresh.moments)
        out[:, bands] = moments
        return GroundFit(out, self._log_variance)

    def _sift(self, filters: np.ndarray, fit: GroundFit) -> tuple[int, np.ndarray]:
        method, rate, rows = method_for(self._settings), self._settings.false_alarm_rate, self._rows
        coherence, normalizers = fit.coherence, fit.normalizers
        tables = Tables(method, fit.effective_looks(len(filters)), coherence)
        mesh = np.stack([normalizers.real, normalizers.imag], axis=1), coherence, tables.bounds(rate)

        def sift(zone: int) -> tuple[np.ndarray, np.ndarray]:
            own = (np.ascontiguousarray(each[..., zone * rows : (zone + 1) * rows], np.float32) for each in mesh)
            bins = int(self._edges[zone]), int(self._edges[zone + 1])
            return sieve.sift(self.spectra, filters, bins, sieve.Mesh(*own), int(method.size), int(method.angle))

        cells, parts = map(np.concatenate, zip(*self._workers.share(sift, self._zones), strict=True))
        local, bands = Local(*parts.T), (np.searchsorted(self._edges, cells // rows, "right") - 1) * rows + cells % rows
        over = tables.surprise(local[None], bands)[0] > -math.log(rate)
        return int(over.sum()), cells[over][passes_filters(local[over], bands[over], tables, self._settings)]
