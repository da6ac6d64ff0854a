"""Runs the papers' methods in the stream, with clutter statistics for each Doppler row and zone of range.

The ground's power and coherence change steeply with Doppler, and slowly with range. So a *band*, whose cells share one
fit of the clutter, is one Doppler cell of one zone. Its number is zone · Doppler cells + Doppler cell. From one segment
to the next the fits are kept by *row*, which is the Doppler cell counted from the zone's Doppler centroid.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamgmti.config import Detection
from streamgmti.detection import sieve, strips
from streamgmti.detection.ground_fit import FORE_POWER, MOMENTS, GroundFit, censored_fit
from streamgmti.detection.looks import FORE, PAIR, Local, axis_correlation, look_filters, take_looks
from streamgmti.detection.measures import FIELDS
from streamgmti.detection.methods import method_for
from streamgmti.detection.pairs import decide, passes_filters
from streamgmti.detection.retest import standing_windows
from streamgmti.detection.rings import ring_for
from streamgmti.detection.tables import BOX_SIDES, Tables
from streamgmti.detection.texture import texture_in_spectra
from streamgmti.doppler.cancellation import GROUP_BINS, Tiling
from streamgmti.model.plan import Plan
from streamgmti.pulses.spectra import as_complex
from streamgmti.support.complex_lanes import PARTS
from streamgmti.support.lanes import LANES, aligned
from streamgmti.support.tiny import TINY_AMPLITUDE
from streamgmti.support.workers import Workers

# The default window lies along range only, since the ground changes from one Doppler row to the next.
_USUAL_WINDOW = (sieve.USUAL_WINDOW_BINS, 1)
# No window reaches this close to a border of the swath, where the balancing lacks its outer taps.
# Chosen. Nearer cells cancel badly, and a wider margin leaves more of the swath untested.
_BORDER_BINS = 3

# The statistics are a running mean of about so many fits.
# Chosen. Fewer leave them noisy, which raises the false-alarm rate, and more follow new ground later.
_MEMORY_FITS = 6
# Once there are that many, one segment in so many is fitted. Chosen: a fit, with the tables that follow, costs time.
_SEGMENTS_PER_FIT = 3
# A segment is fitted out of turn if the power in the zones' first bins has changed by this factor since the last fit.
# Chosen. A smaller one costs fits, and a larger one leaves the thresholds wrong for longer after a step of the gain.
_SUSPECT_CHANGE = 2
# A zone's statistics start afresh when a fit finds its power changed by this factor, as when the gain steps.
# Chosen. A smaller one also drops them as fields pass.
_OUTRIGHT_CHANGE = 3
# The statistics follow a change of the segments' unit by at most this factor, so that its square stays finite.
_MOST_UNIT_RATIO = 1e100
# The correlation along range is measured in one Doppler cell of so many, which saves time.
_CORRELATION_STEP_CELLS = 4
# A band is given at least this share of the ground that the calibration has in its row. See `with_least_ground`.
# Chosen. With less a shore does not cancel, and with more the coherence of dark land is overstated.
_LEAST_GROUND_SHARE = 0.03


class _Filters(NamedTuple):
    """The `look_filters` of the window's two axes."""

    along_range: np.ndarray
    along_doppler: np.ndarray


class _Clutter:
    """The (`MOMENTS`, band) statistics of a segment's bands, and what follows from them until they change."""

    def __init__(self, moments: np.ndarray, settings: Detection, looks: int, edges: np.ndarray) -> None:
        # The looks count in full. The spread of a band's residue would make them fewer for texture that the second test
        # follows, and raise the threshold on all the band.
        self.fit = GroundFit(moments, log_variance=0.0)
        self.looks = float(looks)
        self._settings = settings
        self._edges = edges

    @cached_property
    def tables(self) -> Tables:
        return Tables(method_for(self._settings), self.looks, self.fit.coherence)

    @cached_property
    def bands(self) -> sieve.FittedBands:
        """The fit and the method's quiet boxes, as kernels take them."""
        zones = len(self._edges) - 1
        normalizers = self.fit.normalizers.reshape(PAIR, zones, -1)
        boxes = self.tables.quiet_boxes(self._settings.false_alarm_rate).reshape(BOX_SIDES, zones, -1)
        return sieve.FittedBands(
            normalizers=np.stack([normalizers.real, normalizers.imag], axis=1),
            coherence=self.tables.coherence.reshape(zones, -1),
            quiet_boxes=np.ascontiguousarray(boxes.swapaxes(0, 1), np.float32),
            edges=self._edges,
        )


class BandDetector:
    """One of the papers' methods, on the fore channel and the one behind it, for the segments of one stream.

    Before each `run`, the scan fills `spectra` (channel, part, range bin, Doppler), float32, with the segment's
    balanced and co-registered channels. `cells_tested` counts a segment's cells without those at the borders.
    """

    def __init__(self, plan: Plan, workers: Workers) -> None:
        self._settings = plan.config.detection
        self._workers = workers
        self._doppler_cells = plan.segment_pulses
        self._window = self._settings.window_cells or _USUAL_WINDOW
        self._window_bins, self._window_doppler_cells = self._window
        # An order statistic and a vote need the surprise of every cell, and the sieve takes only windows along range.
        needs_every_cell = self._settings.threshold == "order_statistic" or self._settings.majority_vote
        self._sifts = not needs_every_cell and self._window_doppler_cells == 1

        margin_bins = self._window_bins // 2 + _BORDER_BINS
        self._edges = strips.zone_edges(margin_bins, plan.bins - margin_bins, plan.bins)
        self._zones = len(self._edges) - 1
        self.cells_tested = int(self._edges[-1] - self._edges[0]) * self._doppler_cells
        tiles = -(-plan.bins // LANES)
        self.spectra = aligned((plan.channels, PARTS, tiles * LANES, self._doppler_cells), np.float32)

        # The correlation of a window's cells is measured in the swath's first so many bins.
        self._correlation_bins = min(plan.bins, strips.ZONE_BINS)
        self._range_correlation = np.zeros(self._window_bins, complex)
        self._doppler_correlation = np.zeros(self._window_doppler_cells, complex)
        self._filters = self._look_filters()

        # The statistics are (moment, zone, row), in the unit of the latest segment and about its centroids.
        self._moments = np.zeros((MOMENTS, self._zones, self._doppler_cells))
        self._centroid_cells = np.zeros(self._zones, np.int64)
        self._unit = 1.0
        self._fits = 0
        self._segments_since_fit = 0
        self._fitted_log_power = 0.0
        self._clutter: _Clutter | None = None

    def run(self, tiling: Tiling) -> tuple[int, np.ndarray]:
        """Test the segment in `spectra`.

        Returns how many cells pass both tests, and the rising flat indices of those that the method's filters keep.
        """
        self._follow_unit_and_centroids(tiling)
        self._fit_if_due()
        if self._clutter is None:
            self._clutter = self._clutter_in(tiling)
        clutter = self._clutter

        cells, local = self._test_sifted(clutter) if self._sifts else self._test_all(clutter)
        # An order statistic flags its share of the cells whatever the ground is like, so it has no second test.
        if self._settings.threshold == "density":
            stands = self._retest(tiling, clutter, cells, local)
            cells = cells[stands]
            local = local[stands]
        return len(cells), cells[passes_filters(local, self._bands_of_cells(cells), clutter.tables, self._settings)]

    @property
    def _look_count(self) -> int:
        return len(self._filters.along_range) * len(self._filters.along_doppler)

    def _look_filters(self) -> _Filters:
        return _Filters(look_filters(self._range_correlation), look_filters(self._doppler_correlation))

    def _bands_of_rows(self) -> np.ndarray:
        """The number of the band in which each (zone, row) lies in the latest segment."""
        cells = (np.arange(self._doppler_cells) + self._centroid_cells[:, None]) % self._doppler_cells
        return np.asarray(np.arange(self._zones)[:, None] * self._doppler_cells + cells)

    def _bands_of_cells(self, cells: np.ndarray) -> np.ndarray:
        """The number of the band in which each of some flat indices lies."""
        range_bins, doppler_cells = np.divmod(cells, self._doppler_cells)
        zones = np.searchsorted(self._edges, range_bins, "right") - 1
        return np.asarray(zones * self._doppler_cells + doppler_cells)

    def _follow_unit_and_centroids(self, tiling: Tiling) -> None:
        """Bring the statistics to a segment's unit of amplitude and to its Doppler centroids."""
        middle_bins = (self._edges[:-1] + self._edges[1:]) // 2
        centroid_cells = tiling.groups.centroid_cells[middle_bins // GROUP_BINS]
        unit = tiling.segment.unit
        if unit != self._unit or not np.array_equal(centroid_cells, self._centroid_cells):
            self._moments *= min(self._unit / unit, _MOST_UNIT_RATIO) ** 2
            self._centroid_cells = centroid_cells
            self._unit = unit
            self._clutter = None

    def _fit_if_due(self) -> None:
        """Fit the segment if it is one of the first, if its turn has come, or if its power has jumped."""
        real, imag = self.spectra[FORE][:, self._edges[:-1]]
        log_power = float(np.log(real**2 + imag**2 + np.finfo(np.float32).tiny).mean()) + 2 * math.log(self._unit)
        jumped = abs(log_power - self._fitted_log_power) > math.log(_SUSPECT_CHANGE)
        self._segments_since_fit += 1
        if self._fits < _MEMORY_FITS or self._segments_since_fit >= _SEGMENTS_PER_FIT or jumped:
            self._fits += 1
            share = 1 / min(self._fits, _MEMORY_FITS)
            self._fit_filters(share)
            self._fit_moments(share)
            self._fitted_log_power = log_power
            self._segments_since_fit = 0
            self._clutter = None

    def _fit_filters(self, share: float) -> None:
        """Move the correlation of a window's cells this `share` of the way to the segment's, and renew the filters."""
        fore = self.spectra[FORE : FORE + 1, :, : self._correlation_bins]
        if self._window_bins > 1:
            measured = axis_correlation(as_complex(fore[..., ::_CORRELATION_STEP_CELLS])[0], 0, self._window_bins)
            self._range_correlation += share * (measured - self._range_correlation)
        if self._window_doppler_cells > 1:
            measured = axis_correlation(as_complex(fore)[0], 1, self._window_doppler_cells)
            self._doppler_correlation += share * (measured - self._doppler_correlation)
        self._filters = self._look_filters()

    def _fit_moments(self, share: float) -> None:
        """Move the statistics this `share` of the way to the segment's, or all the way in a zone that has jumped."""
        fitted = censored_fit(self._sample_windows(), self._look_count).moments[:, self._bands_of_rows()]
        jumped = abs(_log_zone_powers(fitted) - _log_zone_powers(self._moments)) > math.log(_OUTRIGHT_CHANGE)
        self._moments += np.where(jumped, 1, share) * (fitted - self._moments)

    def _clutter_in(self, tiling: Tiling) -> _Clutter:
        moments = np.empty((MOMENTS, self._zones * self._doppler_cells))
        moments[:, self._bands_of_rows()] = with_least_ground(self._moments, tiling.weights, tiling.ground_to_residue)
        return _Clutter(moments, self._settings, self._look_count, self._edges)

    def _looks_in(self, zone: int) -> np.ndarray:
        """The (look, channel, range bin, Doppler) looks of the window around each of a zone's cells."""
        reach_bins = self._window_bins // 2
        reach_cells = self._window_doppler_cells // 2
        pair = as_complex(self.spectra[:PAIR, :, self._edges[zone] - reach_bins : self._edges[zone + 1] + reach_bins])
        if reach_cells:
            pair = np.pad(pair, ((0, 0), (0, 0), (reach_cells, reach_cells)), "wrap")
        return take_looks(pair, self._filters)

    def _sample_windows(self) -> Local:
        """The (window, band) covariances of windows that do not overlap in range. Each fit shifts them by a bin."""
        width = self._window_bins
        shortest_zone = int(np.diff(self._edges).min())
        offset = self._fits % min(width, shortest_zone)
        windows = len(range(offset, shortest_zone, width))
        out = np.empty((FIELDS, windows, self._zones, self._doppler_cells), np.float32)
        if self._window_doppler_cells == 1:
            sieve.sample_windows(self.spectra, self._filters.along_range, self._edges[:-1] + offset - width // 2, out)
        else:
            for zone in range(self._zones):
                out[:, :, zone] = Local.of(self._looks_in(zone)[:, :, offset:shortest_zone:width]).fields
        return Local(*out.reshape(FIELDS, windows, -1))

    def _test_all(self, clutter: _Clutter) -> tuple[np.ndarray, Local]:
        """The first test: the flat indices of the cells over the threshold, and their normalised covariances."""
        cells = []
        fields = []
        for zone, moments in enumerate(np.split(clutter.fit.moments, self._zones, axis=1)):
            looks = self._looks_in(zone)
            # This also normalises the looks.
            over = decide(looks, GroundFit(moments, clutter.fit.log_variance), self._settings).over
            cells.append(np.flatnonzero(over) + self._edges[zone] * self._doppler_cells)
            fields.append(Local.of(looks[:, :, over]).fields)
        return np.concatenate(cells), Local(*np.concatenate(fields, axis=1))

    def _test_sifted(self, clutter: _Clutter) -> tuple[np.ndarray, Local]:
        """What `_test_all` gives, without looking up the cells that are surely under the threshold."""
        method = method_for(self._settings)
        # This is worked out on first use, which must come before the threads.
        bands = clutter.bands

        def sift(zones: tuple[int, int]) -> sieve.Sifted:
            return sieve.sift(
                self.spectra, self._filters.along_range, zones, bands, int(method.size), int(method.angle)
            )

        parts = self._workers.free_cores
        spans = [(self._zones * part // parts, self._zones * (part + 1) // parts) for part in range(parts)]
        sifted = self._workers.share(sift, spans)
        cells = np.concatenate([each.cells for each in sifted])
        local = Local(*np.concatenate([each.covariances for each in sifted]).T)

        surprise = clutter.tables.surprise(local[None], self._bands_of_cells(cells))[0]
        over = surprise > -math.log(self._settings.false_alarm_rate)
        return cells[over], local[over]

    def _retest(self, tiling: Tiling, clutter: _Clutter, cells: np.ndarray, local: Local) -> np.ndarray:
        """The second test: which of the cells over the first threshold uneven ground does not explain."""
        figures = tiling.segment.figures
        ring = ring_for(figures.range_spacing_m, tiling.range_correlation, self._window)
        texture = texture_in_spectra(self.spectra, figures.bins, cells, clutter.bands, ring)
        coherence = clutter.tables.coherence[self._bands_of_cells(cells)]
        method = method_for(self._settings)
        return standing_windows(local, coherence, texture, ring, method, self._settings.false_alarm_rate, clutter.looks)


def _log_zone_powers(moments: np.ndarray) -> np.ndarray:
    """The (zone, 1) mean over the rows of the logarithm of the fore channel's power, from (moment, zone, row)."""
    return np.asarray(np.log(moments[FORE_POWER] + TINY_AMPLITUDE).mean(axis=1, keepdims=True))


def with_least_ground(moments: np.ndarray, weights: np.ndarray, ground_to_residue: np.ndarray) -> np.ndarray:
    """(`MOMENTS`, zone, row) statistics, with ground added to the bands that have almost none of their row's.

    A band that is mostly water is fitted to the noise, whose phase and balance are not the land's, so its shores would
    not cancel. It is given the power that its larger eigenvalue lacks of `_LEAST_GROUND_SHARE` · `ground_to_residue`
    times its smaller one, in the direction of the row's ground. `weights` and `ground_to_residue` are `ClutterModel`'s.
    """
    fore, aft = weights[:, -1, :PAIR].conj().T.astype(complex)
    cross = fore * aft.conj()
    unit_ground = np.array([abs(fore) ** 2, abs(aft) ** 2, cross.real, cross.imag])
    unit_ground /= abs(fore) ** 2 + abs(aft) ** 2 + np.finfo(float).tiny

    # The eigenvalues of a band are its mean power ± this spread.
    fore_power, aft_power, cross_real, cross_imag = moments
    mean = (fore_power + aft_power) / 2
    spread = np.hypot((fore_power - aft_power) / 2, np.hypot(cross_real, cross_imag))
    lacking = _LEAST_GROUND_SHARE * ground_to_residue * (mean - spread) - (mean + spread)
    return np.asarray(moments + np.maximum(lacking, 0) * unit_ground[:, None])
