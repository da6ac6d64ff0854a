"""The papers' methods in the stream, with clutter statistics for each Doppler row and zone of range."""

import math

import numpy as np

from streamgmti.detection.ground_fit import GroundFit
from streamgmti.detection.looks import axis_correlation, look_filters, take_looks
from streamgmti.detection.pairs import decide
from streamgmti.doppler.cancellation import TILE_BINS, Tiling
from streamgmti.model.plan import Plan

_ZONE_BINS, _MEMORY_SEGMENTS = 256, 12
# Along range only, since the ground's power and coherence change from one Doppler row to the next.
_WINDOW_CELLS = (5, 1)
# The balancing lacks its outer taps this close to a border.
_BORDER_BINS = 3


class BandDetector:
    """Works on the fore channel and the one behind it."""

    def __init__(self, plan: Plan) -> None:
        self._settings, self._rows = plan.config.detection, plan.segment_pulses
        self._window = self._settings.window_cells or _WINDOW_CELLS
        margin = self._window[0] // 2 + _BORDER_BINS
        self._edges = np.linspace(margin, plan.bins - margin, max(round(plan.bins / _ZONE_BINS), 1) + 1).astype(int)
        self.cells_tested = int(self._edges[-1] - self._edges[0]) * self._rows
        self.spectra = np.zeros((plan.channels, plan.bins, self._rows), np.complex64)
        self._correlations = [np.zeros(size, complex) for size in self._window]
        self._moments = np.zeros((len(self._edges) - 1, 4, self._rows))
        self._log_variance, self._segments = 0.0, 0
        self._unit = 1.0

    def run(self, tiling: Tiling) -> tuple[int, np.ndarray]:
        """How many cells of `spectra` are over the threshold, and the flat indices of those that pass the filters."""
        self._segments += 1
        share, (reach, beside) = 1 / min(self._segments, _MEMORY_SEGMENTS), (size // 2 for size in self._window)
        self._moments *= min(self._unit / tiling.segment.unit, 1e100) ** 2
        self._unit = tiling.segment.unit
        sample = self.spectra[0, :_ZONE_BINS]
        for axis, correlation in enumerate(self._correlations):
            if len(correlation) > 1:
                correlation += share * (
                    axis_correlation(sample[:, :: 4 - 3 * axis], axis, len(correlation)) - correlation
                )
        filters = look_filters(self._correlations[0]), look_filters(self._correlations[1])
        over, kept = 0, []
        for moments, start, stop in zip(self._moments, self._edges, self._edges[1:], strict=False):
            pair = self.spectra[:2, start - reach : stop + reach]
            looks = take_looks(np.pad(pair, ((0, 0), (0, 0), (beside, beside)), "wrap") if beside else pair, filters)
            centroid = tiling.centroid_cells[(start + stop) // 2 // TILE_BINS]
            fresh = GroundFit.of(looks[:, :, self._segments % self._window[0] :: self._window[0]])
            # The statistics start afresh when the gain steps or the ground changes outright.
            before, now = (np.log(each[0] + 1e-100).mean() for each in (moments, fresh.moments))
            moments += (1 if abs(now - before) > math.log(3) else share) * (
                np.roll(fresh.moments, -centroid, 1) - moments
            )
            self._log_variance += share * (fresh.log_variance - self._log_variance)
            decision = decide(looks, GroundFit(np.roll(moments, centroid, 1), self._log_variance), self._settings)
            over += int(decision.over.sum())
            kept.append(np.flatnonzero(decision.kept) + start * self._rows)
        return over, np.concatenate(kept)
