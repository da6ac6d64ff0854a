"""One segment from pulses to detections: cancel, find the background, threshold, test again, cluster."""

from dataclasses import dataclass

import numpy as np

from streamgmti.calibration.calibration import Calibration
from streamgmti.detection import cfar, clusters, strips
from streamgmti.detection.bands import BandDetector
from streamgmti.detection.evidence import ground_ratio, residue_ratio
from streamgmti.detection.retest import Margins, margins_for, standing_hits
from streamgmti.detection.scan import HIT, Scanner, Thresholds, background_for, describe, scan
from streamgmti.detection.texture import Ring, ring_for
from streamgmti.doppler.cancellation import GROUND, RESIDUE, Tiler, Tiling, doppler_row, interferogram, powers_at
from streamgmti.model.figures import range_of
from streamgmti.model.geometry import wrapped
from streamgmti.model.plan import Plan
from streamgmti.pulses.segment import SlowTime
from streamgmti.pulses.spectra import Workspace
from streamgmti.records import Detection
from streamgmti.support.jit import kernel
from streamgmti.support.workers import Workers

MAX_DETECTIONS = 1000
# Each part of the swath repeats about 100 bins of its neighbour's for their background, so it has at least this many.
_LEAST_PART_BINS = 512
_NO_SPECTRA = np.zeros((0, 0, 0, 0), np.float32)


@dataclass(frozen=True)
class Findings:
    cells_tested: int
    cells_over_threshold: int
    detections: tuple[Detection, ...]
    detections_dropped: int


UNTESTED = Findings(0, 0, (), 0)


class Detector:
    """`tiling` is the latest segment's."""

    def __init__(self, plan: Plan, workers: Workers) -> None:
        self._plan = plan
        self._workers = workers
        self._tiler = Tiler(plan.figures)
        self._bands = None if plan.config.detection.method == "dpca" else BandDetector(plan, workers)
        parts = min(max(plan.bins // _LEAST_PART_BINS, 1), workers.count)
        # The other methods name their cells after the scan, so for them it keeps the whole background.
        whole = background_for(plan.figures, whole=True) if self._bands else None
        self._scanners = [
            Scanner.of(plan.figures, whole or background_for(plan.figures, whole=False)) for _ in range(parts)
        ]
        self._zone_edges = strips.zone_edges(0, plan.bins, plan.bins)
        self._second_test: tuple[Thresholds, Ring, Margins] | None = None
        self._evidence = np.zeros((0, 0), np.uint16)
        self.tiling: Tiling | None = None

    def run(self, segment: SlowTime, calibration: Calibration, evidence: np.ndarray) -> Findings:
        """Also fills `evidence` (range, Doppler), the same whatever the method. It uses the workers' free cores."""
        self.tiling = tiling = self._tiler.tiling(segment, calibration)
        self._evidence, levels, bands = evidence, self._thresholds(tiling), self._bands
        parts = min(self._workers.free_cores, len(self._scanners))
        blocks = self._plan.bins // cfar.BLOCK_BINS

        def scan_part(part: int) -> np.ndarray:
            scanner = self._scanners[part]
            span = (blocks * part // parts, blocks * (part + 1) // parts)
            return scanner.hits[
                : scan(tiling, scanner, span, levels, evidence, bands.spectra if bands else _NO_SPECTRA)
            ]

        hits = np.concatenate(self._workers.share(scan_part, range(parts))) if parts > 1 else scan_part(0)
        if not bands:
            hits = self._retested(tiling, hits, levels)
            return Findings(evidence.size, len(hits), *self._detections(tiling, hits))
        over, cells = bands.run(tiling)
        hits = _hits_at(tiling, self._scanners[0], bands.spectra, cells)
        return Findings(bands.cells_tested, over, *self._detections(tiling, hits))

    def forget_pulses(self) -> None:
        """Pulses of earlier segments have been rewritten."""
        self._tiler.forget_pulses()

    def ratios(self) -> np.ndarray:
        """(range, Doppler) of the latest segment, for pictures: what cancellation leaves, over its background."""
        assert self.tiling is not None
        return _shown_ratios(self.tiling, self._evidence)

    def _thresholds(self, tiling: Tiling) -> Thresholds:
        rate = self._plan.config.detection.false_alarm_rate
        looks = self._plan.channels - 1
        blocks = self._scanners[0].background.training.shape[1]
        block_cells = cfar.block_cells(tiling.range_correlation)
        alone, penalty = cfar.level_and_penalty(rate, looks, block_cells, blocks)
        training_cells = block_cells * blocks
        if self._bands:
            return Thresholds(np.inf, np.inf, penalty, training_cells)
        return Thresholds(alone, cfar.sum_threshold(rate, looks, training_cells), penalty, training_cells)

    def _retested(self, tiling: Tiling, hits: np.ndarray, levels: Thresholds) -> np.ndarray:
        """The scan's hits without those that uneven ground explains."""
        plan = self._plan
        # The ring follows from the bins' correlation, as the thresholds do, and they seldom change.
        if self._second_test is None or self._second_test[0] != levels:
            ring = ring_for(plan.config.radar.range_spacing_m, tiling.range_correlation, (1, 1))
            margins = margins_for(ring, plan.config.detection.false_alarm_rate, 1, levels.training_cells)
            self._second_test = levels, ring, margins
        return standing_hits(hits, self._evidence, self._zone_edges, *self._second_test, plan.channels - 1)

    def _detections(self, tiling: Tiling, hits: np.ndarray) -> tuple[tuple[Detection, ...], int]:
        """One for each cluster that the plan owns, at its strongest cell; and how many were over the cap."""
        rows, dropped = _measured(tiling, self._scanners[0].canceller.work, hits)
        whole = self._plan.config.processing.range_interval_m is None
        detections = tuple(
            Detection(slant_range_m=range_m, doppler_hz=doppler_hz, ati_phase_rad=phase_rad, snr_db=snr_db)
            for range_m, doppler_hz, phase_rad, snr_db in rows.tolist()
            if whole or self._plan.owns(range_m)
        )
        return detections, dropped


@kernel
def _hits_at(tiling: Tiling, scanner: Scanner, spectra: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The scan has moved on, so the powers around each cell are put back into its ring."""
    hits = np.empty(len(cells), HIT)
    power = scanner.power
    bins = tiling.segment.figures.bins
    for n in range(len(cells)):
        range_bin, cell = divmod(cells[n], power.shape[2])
        for down, across in ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)):
            near_bin = min(max(range_bin + down, 0), bins - 1)
            near_cell = (cell + across) % power.shape[2]
            residue, ground = powers_at(tiling, spectra, near_bin, near_cell)
            power[RESIDUE, near_bin % power.shape[1], near_cell] = residue
            power[GROUND, near_bin % power.shape[1], near_cell] = ground
        describe(tiling, scanner, range_bin, cell, hits[n])
    return hits


@kernel
def _measured(tiling: Tiling, work: Workspace, hits: np.ndarray) -> tuple[np.ndarray, int]:
    """The fields of each moving cluster's `Detection` as a row, strongest first, and how many more there are."""
    figures = tiling.segment.figures
    cells = np.empty(len(hits), np.int64)
    ratios = np.empty(len(hits))
    for n in range(len(hits)):
        cells[n] = hits[n]["index"]
        ratios[n] = hits[n]["ratio"]
    peaks = clusters.peaks(clusters.label(cells, figures.segment_pulses, True), ratios)
    rows = np.empty((min(len(peaks), MAX_DETECTIONS), 4))
    moving = 0
    for peak in peaks:
        hit = hits[peak]
        if not hit["stationary"] and moving < len(rows):
            range_bin, cell = divmod(hit["index"], figures.segment_pulses)
            product = interferogram(tiling, work, range_bin, cell + hit["cell"])
            rows[moving, 0] = range_of(figures, range_bin + hit["bin"])
            rows[moving, 1] = wrapped((cell + hit["cell"]) * figures.cell_hz, figures.prf_hz)
            rows[moving, 2] = np.arctan2(product.imag, product.real)
            rows[moving, 3] = 10 * np.log10(hit["ratio"] + 1e-3)
        moving += not hit["stationary"]
    return rows[:moving], max(moving - len(rows), 0)


@kernel
def _shown_ratios(tiling: Tiling, evidence: np.ndarray) -> np.ndarray:
    (bins, cells) = evidence.shape
    free = tiling.clutter_free
    out = np.empty((bins, cells), np.float32)
    for range_bin in range(bins):
        row = doppler_row(tiling, range_bin, 0)
        for cell in range(cells):
            code = evidence[range_bin, cell]
            out[range_bin, cell] = max(residue_ratio(code), ground_ratio(code) * free[row + cell - cells])
    return out
