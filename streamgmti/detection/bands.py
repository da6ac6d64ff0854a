"""The papers' methods in the stream, with clutter statistics for each Doppler row and zone of range."""

import math
from functools import cached_property

import numpy as np

from streamgmti.config import Detection
from streamgmti.detection import sieve, strips
from streamgmti.detection.ground_fit import GroundFit, clutter_moments
from streamgmti.detection.looks import Local, axis_correlation, look_filters, take_looks
from streamgmti.detection.methods import method_for
from streamgmti.detection.pairs import decide, passes_filters
from streamgmti.detection.retest import windows_that_stand
from streamgmti.detection.tables import Tables
from streamgmti.detection.texture import ring_for, texture_in_spectra
from streamgmti.doppler.cancellation import GROUP_BINS, Tiling
from streamgmti.model.plan import Plan
from streamgmti.pulses.spectra import as_complex
from streamgmti.support.complex_lanes import PARTS
from streamgmti.support.lanes import LANES, aligned
from streamgmti.support.workers import Workers

# The statistics are the mean of so many fits. Once there are that many, one segment in the second number is fitted.
_MEMORY_FITS = 6
_SEGMENTS_PER_FIT = 3
# Along range only, since the ground's power and coherence change from one Doppler row to the next.
_WINDOW_CELLS = (sieve.USUAL_BINS, 1)
# The balancing lacks its outer taps this close to a border.
_BORDER_BINS = 3
# The correlation along range is measured in one Doppler row of so many.
_ROW_STEP = 4
# A zone's statistics start afresh when its power changes by this factor, as when the gain steps. A segment is
# fitted out of turn when the power in the zones' first bins has changed by the second.
_OUTRIGHT_CHANGE = 3
_SUSPECT_CHANGE = 2
# A band is given at least this share of the ground that the calibration has in its row. See `with_least_ground`.
_LEAST_GROUND_SHARE = 0.03

# Along range and along Doppler.
_Filters = tuple[np.ndarray, np.ndarray]


class _Clutter:
    """The statistics of all bands as they lie in a segment, with what follows from them."""

    def __init__(self, moments: np.ndarray, settings: Detection, looks: int, edges: np.ndarray) -> None:
        # The looks count in full. The spread of a band's residue would make them fewer for texture that the second test
        # follows, and raise the threshold on all the band.
        self.fit = GroundFit(moments, 0.0)
        self.looks = float(looks)
        self._settings = settings
        self._edges = edges

    @cached_property
    def tables(self) -> Tables:
        return Tables(method_for(self._settings), self.looks, self.fit.coherence)

    @cached_property
    def mesh(self) -> sieve.Mesh:
        normalizers = self.fit.normalizers.reshape(2, len(self._edges) - 1, -1)
        zones = len(self._edges) - 1
        bounds = self.tables.bounds(self._settings.false_alarm_rate).reshape(3, zones, -1).transpose(1, 0, 2)
        return sieve.Mesh(
            normalizers=np.stack([normalizers.real, normalizers.imag], axis=1),
            coherence=self.tables.coherence.reshape(zones, -1),
            bounds=np.ascontiguousarray(bounds, np.float32),
            edges=self._edges,
        )


class BandDetector:
    """Works on the fore channel and the one behind it. The scan fills `spectra` (channel, part, range, Doppler)."""

    def __init__(self, plan: Plan, workers: Workers) -> None:
        self._settings = plan.config.detection
        self._rows = plan.segment_pulses
        self._workers = workers
        self._window = self._settings.window_cells or _WINDOW_CELLS
        margin = self._window[0] // 2 + _BORDER_BINS
        self._edges = strips.zone_edges(margin, plan.bins - margin, plan.bins)
        self.cells_tested = int(self._edges[-1] - self._edges[0]) * self._rows
        self.spectra = aligned((plan.channels, PARTS, -(-plan.bins // LANES) * LANES, self._rows), np.float32)
        self._first_bins = min(plan.bins, strips.ZONE_BINS)
        self._zones = range(len(self._edges) - 1)
        self._correlations = [np.zeros(size, complex) for size in self._window]
        self._filters: _Filters = look_filters(self._correlations[0]), look_filters(self._correlations[1])
        # They are kept by the distance from each zone's Doppler centroid, and in the segment's unit.
        self._moments = np.zeros((4, len(self._zones), self._rows))
        self._centroids = np.zeros(len(self._zones), np.int64)
        self._unit = 1.0
        self._fitted_level = 0.0
        self._fits = self._unfitted_segments = 0
        self._clutter: _Clutter | None = None
        # A rank and a vote need the surprise of every cell.
        plain = self._settings.threshold == "density" and not self._settings.majority_vote
        self._sifts = plain and self._window[1] == 1

    def run(self, tiling: Tiling) -> tuple[int, np.ndarray]:
        """How many cells of `spectra` are over the threshold, and the flat indices of those that pass the filters."""
        self._follow(tiling)
        if self._clutter is None:
            moments = np.empty((len(self._moments), self._moments[0].size))
            moments[:, self._bands()] = with_least_ground(self._moments, tiling.weights, tiling.ground_to_residue)
            self._clutter = _Clutter(moments, self._settings, self._look_count, self._edges)
        clutter = self._clutter
        cells, local = self._sift(clutter) if self._sifts else self._test_all(clutter)
        # A rank flags its share of the cells whatever the ground is like.
        if self._settings.threshold == "density":
            stands = self._retest(tiling, clutter, cells, local)
            cells = cells[stands]
            local = local[stands]
        return len(cells), cells[passes_filters(local, self._band_of(cells), clutter.tables, self._settings)]

    @property
    def _look_count(self) -> int:
        return len(self._filters[0]) * len(self._filters[1])

    def _bands(self) -> np.ndarray:
        """(zone, row from the centroid) places in a segment's bands, which are the cells of one zone after another."""
        return (
            np.array(self._zones)[:, None] * self._rows
            + (np.arange(self._rows) + self._centroids[:, None]) % self._rows
        )

    def _band_of(self, cells: np.ndarray) -> np.ndarray:
        """For flat indices of cells, the places of their bands."""
        range_bins, rows = np.divmod(cells, self._rows)
        return np.asarray((np.searchsorted(self._edges, range_bins, "right") - 1) * self._rows + rows)

    def _follow(self, tiling: Tiling) -> None:
        """Bring the statistics up to a segment, and drop `_clutter` if that changes it."""
        centroids = tiling.groups.centroid_cells[(self._edges[:-1] + self._edges[1:]) // 2 // GROUP_BINS]
        unit = tiling.segment.unit
        if unit != self._unit or not np.array_equal(centroids, self._centroids):
            self._moments *= min(self._unit / unit, 1e100) ** 2
            self._centroids = centroids
            self._unit = unit
            self._clutter = None
        real, imag = self.spectra[0][:, self._edges[:-1]]
        level = float(np.log(real**2 + imag**2 + np.finfo(np.float32).tiny).mean()) + 2 * math.log(unit)
        self._unfitted_segments += 1
        due = self._fits < _MEMORY_FITS or self._unfitted_segments >= _SEGMENTS_PER_FIT
        if due or abs(level - self._fitted_level) > math.log(_SUSPECT_CHANGE):
            self._fit()
            self._fitted_level = level
            self._unfitted_segments = 0
            self._clutter = None

    def _fit(self) -> None:
        self._fits += 1
        share = 1 / min(self._fits, _MEMORY_FITS)
        moments = self._moments
        for axis, correlation in enumerate(self._correlations):
            if len(correlation) > 1:
                cells = as_complex(self.spectra[:1, :, : self._first_bins, :: 1 if axis else _ROW_STEP])[0]
                correlation += share * (axis_correlation(cells, axis, len(correlation)) - correlation)
        self._filters = look_filters(self._correlations[0]), look_filters(self._correlations[1])
        centred = clutter_moments(self._sample(), self._look_count)[0][:, self._bands()]
        before, now = (np.log(each[0] + 1e-100).mean(axis=1, keepdims=True) for each in (moments, centred))
        moments += np.where(abs(now - before) > math.log(_OUTRIGHT_CHANGE), 1, share) * (centred - moments)

    def _looks(self, zone: int) -> np.ndarray:
        reach, beside = (size // 2 for size in self._window)
        pair = as_complex(self.spectra[:2, :, self._edges[zone] - reach : self._edges[zone + 1] + reach])
        return take_looks(np.pad(pair, ((0, 0), (0, 0), (beside, beside)), "wrap") if beside else pair, self._filters)

    def _sample(self) -> Local:
        """Windows that do not overlap in range, as (cell, band)."""
        width = self._window[0]
        shortest = int(np.diff(self._edges).min())
        offset = self._fits % min(width, shortest)
        out = np.empty((4, (shortest - offset - 1) // width + 1, len(self._zones), self._rows), np.float32)
        if self._window[1] == 1:
            sieve.sample(self.spectra, self._filters[0], self._edges[:-1] + offset - width // 2, out)
        else:
            for zone in self._zones:
                out[:, :, zone] = Local.of(self._looks(zone)[:, :, offset:shortest:width]).parts
        return Local(*out.reshape(4, out.shape[1], -1))

    def _test_all(self, clutter: _Clutter) -> tuple[np.ndarray, Local]:
        """The flat indices of the cells over the first threshold, and their normalised windows."""
        fit = clutter.fit
        cells = []
        parts = []
        for zone, moments in zip(self._zones, np.split(fit.moments, len(self._zones), axis=1), strict=True):
            looks = self._looks(zone)
            over = decide(looks, GroundFit(moments, fit.log_variance), self._settings).over
            cells.append(np.flatnonzero(over) + self._edges[zone] * self._rows)
            parts.append(Local.of(looks[:, :, over]).parts)
        return np.concatenate(cells), Local(*np.concatenate(parts, axis=1))

    def _sift(self, clutter: _Clutter) -> tuple[np.ndarray, Local]:
        """The same as `_test_all`, without looking up the cells that are surely under the threshold."""
        method = method_for(self._settings)
        rate = self._settings.false_alarm_rate
        tables = clutter.tables
        mesh = clutter.mesh
        zones = len(self._zones)
        shares = self._workers.free_cores

        def sift(span: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
            return sieve.sift(self.spectra, self._filters[0], span, mesh, int(method.size), int(method.angle))

        spans = [(zones * n // shares, zones * (n + 1) // shares) for n in range(shares)]
        cells, parts = map(np.concatenate, zip(*self._workers.share(sift, spans), strict=True))
        local = Local(*parts.T)
        over = tables.surprise(local[None], self._band_of(cells))[0] > -math.log(rate)
        return cells[over], local[over]

    def _retest(self, tiling: Tiling, clutter: _Clutter, cells: np.ndarray, local: Local) -> np.ndarray:
        """Which of the cells over the first threshold uneven ground does not explain."""
        figures = tiling.segment.figures
        settings = self._settings
        ring = ring_for(figures.range_spacing_m, tiling.range_correlation, self._window)
        texture = texture_in_spectra(self.spectra, figures.bins, cells, clutter.mesh, ring)
        coherence = clutter.tables.coherence[self._band_of(cells)]
        rate = settings.false_alarm_rate
        return windows_that_stand(local, coherence, texture, ring, method_for(settings), rate, clutter.looks)


def with_least_ground(moments: np.ndarray, weights: np.ndarray, ground_to_residue: np.ndarray) -> np.ndarray:
    """`GroundFit`'s moments (4, zone, row), with ground added to the bands that have almost none of their row's.

    A band that is mostly water is fitted to the noise, whose phase and balance are not the land's, so its shores would
    not cancel. The ground that is added has the direction which `ClutterModel`'s `weights` give for that row.
    """
    fore, aft = weights[:, -1, :2].conj().T.astype(complex)
    cross = fore * aft.conj()
    direction = np.array([abs(fore) ** 2, abs(aft) ** 2, cross.real, cross.imag])
    direction /= direction[0] + direction[1] + np.finfo(float).tiny
    # The eigenvalues of a band are its mean power ± this spread.
    mean = (moments[0] + moments[1]) / 2
    spread = np.hypot((moments[0] - moments[1]) / 2, np.hypot(*moments[2:]))
    lacking = _LEAST_GROUND_SHARE * ground_to_residue * (mean - spread) - (mean + spread)
    return np.asarray(moments + np.maximum(lacking, 0) * direction[:, None])
