"""One segment from pulses to detections: cancel, find the background, threshold, test again, cluster."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamgmti.calibration.calibration import Calibration
from streamgmti.detection import cfar, clusters, strips
from streamgmti.detection.bands import BandDetector
from streamgmti.detection.clusters import SNR_FLOOR
from streamgmti.detection.evidence import ground_ratio, residue_ratio
from streamgmti.detection.retest import Margins, margins_for, standing_hits
from streamgmti.detection.rings import Ring, ring_for
from streamgmti.detection.scan import HIT, Scanner, Thresholds, background_for, describe_hit, scan
from streamgmti.doppler.cancellation import GROUND, RESIDUE, Tiler, Tiling, doppler_row, interferogram, powers_at
from streamgmti.model.figures import range_of
from streamgmti.model.geometry import wrapped
from streamgmti.model.plan import Plan
from streamgmti.pulses.segment import SlowTime
from streamgmti.pulses.spectra import Workspace
from streamgmti.records import Detection
from streamgmti.support.decibels import DB_PER_DECADE_OF_POWER
from streamgmti.support.jit import kernel
from streamgmti.support.workers import Workers

# A segment reports at most so many detections, the strongest. Chosen: it bounds the record's size and the time that
# measuring takes when interference lights a whole map.
MAX_DETECTIONS = 1000
# A thread's part of the swath has at least so many bins. Chosen: each part repeats about 100 bins of its neighbour's
# for their background, so smaller parts gain little.
_LEAST_PART_BINS = 512
# What `scan` is given when no method needs the channels' spectra.
_NO_SPECTRA = np.zeros((0, 0, 0, 0), np.float32)
# The (range bin, Doppler cell) steps to a cell itself and to its four neighbours.
_CELL_AND_NEIGHBOURS = ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1))
# The fields of a `Detection`, as a kernel can fill them.
_DETECTION = np.dtype([(name, np.float64) for name in ("slant_range_m", "doppler_hz", "ati_phase_rad", "snr_db")])


@dataclass(frozen=True)
class Findings:
    """What the detector adds to a segment's record.

    `cells_over_threshold` counts the cells that pass both tests, before any filters and clustering. `detections` come
    strongest first, and `detections_dropped` counts those beyond `MAX_DETECTIONS`.
    """

    cells_tested: int
    cells_over_threshold: int
    detections: tuple[Detection, ...]
    detections_dropped: int


UNTESTED = Findings(0, 0, (), 0)


class _SecondTest(NamedTuple):
    """The `ring` and the `margins` of DPCA's second test, and the first test's `thresholds` that they were made for."""

    thresholds: Thresholds
    ring: Ring
    margins: Margins


class Detector:
    """Searches the segments of one stream, in order, by the method of its settings. `tiling` is the latest one's.

    The scan runs for every method, since it makes the evidence. For the papers' methods it finds no hits itself, and
    hands the channels' spectra to a `BandDetector`.
    """

    def __init__(self, plan: Plan, workers: Workers) -> None:
        self._plan = plan
        self._workers = workers
        self._tiler = Tiler(plan.figures)
        self._bands = None if plan.config.detection.method == "dpca" else BandDetector(plan, workers)

        # The papers' methods find their cells after the scan, so for them all threads fill one whole background.
        shared = background_for(plan.figures, whole=True) if self._bands else None
        parts = min(max(plan.bins // _LEAST_PART_BINS, 1), workers.count)
        self._scanners = [
            Scanner.of(plan.figures, shared or background_for(plan.figures, whole=False)) for _ in range(parts)
        ]

        self._zone_edges = strips.zone_edges(0, plan.bins, plan.bins)
        self._second_test: _SecondTest | None = None
        self._evidence = np.zeros((0, 0), np.uint16)
        self.tiling: Tiling | None = None

    def run(self, segment: SlowTime, calibration: Calibration, evidence: np.ndarray) -> Findings:
        """Search a segment, and fill `evidence` (range bin, Doppler), uint16, which is the same for every method."""
        tiling = self._tiler.tiling(segment, calibration)
        self.tiling = tiling
        self._evidence = evidence
        thresholds = self._thresholds(tiling)
        hits = self._scan(tiling, thresholds)

        if self._bands:
            cells_tested = self._bands.cells_tested
            cells_over_threshold, cells = self._bands.run(tiling)
            hits = _hits_at(tiling, self._scanners[0], self._bands.spectra, cells)
        else:
            cells_tested = evidence.size
            hits = self._retested(tiling, hits, thresholds)
            cells_over_threshold = len(hits)
        return Findings(cells_tested, cells_over_threshold, *self._detections(tiling, hits))

    def forget_pulses(self) -> None:
        """Drop what has been kept of earlier segments' pulses, because they have been rewritten."""
        self._tiler.forget_pulses()

    def ratios(self) -> np.ndarray:
        """For pictures: what cancellation leaves of the latest segment over its background, as (range bin, Doppler)."""
        assert self.tiling is not None
        return _shown_ratios(self.tiling, self._evidence)

    def _thresholds(self, tiling: Tiling) -> Thresholds:
        """The scan's thresholds, for the measured correlation of the bins. They are infinite for a paper's method."""
        rate = self._plan.config.detection.false_alarm_rate
        looks = self._plan.channels - 1
        training_blocks = self._scanners[0].background.training.shape[1]
        block_cells = cfar.independent_cells_per_block(tiling.range_correlation)
        training_cells = block_cells * training_blocks
        in_clutter, penalty = cfar.threshold_and_penalty(rate, looks, block_cells, training_blocks)
        if self._bands:
            return Thresholds(np.inf, np.inf, penalty, training_cells)
        return Thresholds(in_clutter, cfar.sum_threshold(rate, looks, training_cells), penalty, training_cells)

    def _scan(self, tiling: Tiling, thresholds: Thresholds) -> np.ndarray:
        """Scan the swath, in one part for each free core. Returns the `HIT`s in the order of their cells."""
        parts = min(self._workers.free_cores, len(self._scanners))
        blocks = self._plan.bins // cfar.BLOCK_BINS
        spectra = self._bands.spectra if self._bands else _NO_SPECTRA

        def scan_part(part: int) -> np.ndarray:
            scanner = self._scanners[part]
            span = (blocks * part // parts, blocks * (part + 1) // parts)
            count = scan(tiling, scanner, span, thresholds, self._evidence, spectra)
            return scanner.hits[:count]

        return np.concatenate(self._workers.share(scan_part, range(parts))) if parts > 1 else scan_part(0)

    def _retested(self, tiling: Tiling, hits: np.ndarray, thresholds: Thresholds) -> np.ndarray:
        """The scan's hits without those that uneven ground explains."""
        config = self._plan.config
        # The ring follows from the bins' correlation, as the thresholds do, and they seldom change.
        if self._second_test is None or self._second_test.thresholds != thresholds:
            ring = ring_for(config.radar.range_spacing_m, tiling.range_correlation, window_cells=(1, 1))
            margins = margins_for(ring, config.detection.false_alarm_rate, 1, thresholds.training_cells)
            self._second_test = _SecondTest(thresholds, ring, margins)
        return standing_hits(hits, self._evidence, self._zone_edges, *self._second_test, self._plan.channels - 1)

    def _detections(self, tiling: Tiling, hits: np.ndarray) -> tuple[tuple[Detection, ...], int]:
        """A detection for each moving cluster at a range that the plan owns, and how many were over the cap."""
        measured, dropped = _measure_clusters(tiling, self._scanners[0].canceller.work, hits)
        owns_all = self._plan.config.processing.range_interval_m is None
        detections = tuple(
            Detection(slant_range_m=range_m, doppler_hz=doppler_hz, ati_phase_rad=phase_rad, snr_db=snr_db)
            for range_m, doppler_hz, phase_rad, snr_db in measured.tolist()
            if owns_all or self._plan.owns(range_m)
        )
        return detections, dropped


@kernel
def _hits_at(tiling: Tiling, scanner: Scanner, spectra: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The `HIT`s of the flat indices that a paper's method has found, described as if the scan had found them.

    The scan has moved on, so the powers around each cell are first put back into its buffer, from the `spectra`.
    """
    hits = np.empty(len(cells), HIT)
    power = scanner.power
    _, buffered_bins, doppler_cells = power.shape
    last_bin = tiling.segment.figures.bins - 1
    for n in range(len(cells)):
        range_bin, cell = divmod(cells[n], doppler_cells)
        for bin_step, cell_step in _CELL_AND_NEIGHBOURS:
            near_bin = min(max(range_bin + bin_step, 0), last_bin)
            near_cell = (cell + cell_step) % doppler_cells
            residue, ground = powers_at(tiling, spectra, near_bin, near_cell)
            power[RESIDUE, near_bin % buffered_bins, near_cell] = residue
            power[GROUND, near_bin % buffered_bins, near_cell] = ground
        describe_hit(tiling, scanner, range_bin, cell, hits[n])
    return hits


@kernel
def _measure_clusters(tiling: Tiling, work: Workspace, hits: np.ndarray) -> tuple[np.ndarray, int]:
    """A `_DETECTION` at the peak of each cluster of hits, strongest first, and how many more were over the cap.

    A cluster whose strongest hit is `stationary` gives none.
    """
    figures = tiling.segment.figures
    cells = np.empty(len(hits), np.int64)
    ratios = np.empty(len(hits))
    for n in range(len(hits)):
        cells[n] = hits[n]["index"]
        ratios[n] = hits[n]["ratio"]
    peaks = clusters.peaks(clusters.label(cells, figures.segment_pulses, True), ratios)

    detections = np.empty(min(len(peaks), MAX_DETECTIONS), _DETECTION)
    moving = 0
    for peak in peaks:
        hit = hits[peak]
        if hit["stationary"]:
            continue
        if moving < len(detections):
            range_bin, cell = divmod(hit["index"], figures.segment_pulses)
            peak_cell = cell + hit["cell_offset"]
            product = interferogram(tiling, work, range_bin, peak_cell)
            detection = detections[moving]
            detection["slant_range_m"] = range_of(figures, range_bin + hit["bin_offset"])
            detection["doppler_hz"] = wrapped(peak_cell * figures.cell_hz, figures.prf_hz)
            detection["ati_phase_rad"] = np.arctan2(product.imag, product.real)
            detection["snr_db"] = DB_PER_DECADE_OF_POWER * np.log10(hit["ratio"] + SNR_FLOOR)
        moving += 1
    return detections[:moving], max(moving - len(detections), 0)


@kernel
def _shown_ratios(tiling: Tiling, evidence: np.ndarray) -> np.ndarray:
    """Each cell's residue over its background, as float32. Outside the clutter band it is the larger plane's ratio."""
    bins, cells = evidence.shape
    clutter_free = tiling.clutter_free
    out = np.empty((bins, cells), np.float32)
    for range_bin in range(bins):
        first_row = doppler_row(tiling, range_bin, 0)
        for cell in range(cells):
            code = evidence[range_bin, cell]
            # A negative index counts from the end, so this wraps without a division.
            ground = ground_ratio(code) if clutter_free[first_row + cell - cells] else 0.0
            out[range_bin, cell] = max(residue_ratio(code), ground)
    return out
