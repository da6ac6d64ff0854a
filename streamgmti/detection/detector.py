"""One segment from pulses to detections: cancel, find the background, threshold, cluster."""

from dataclasses import dataclass

import numpy as np

from streamgmti.calibration.calibration import Calibration
from streamgmti.detection import cfar, clusters, evidence
from streamgmti.detection.bands import BandDetector
from streamgmti.doppler.cancellation import GROUND, RESIDUE, TILE_BINS, Canceller, Tiling
from streamgmti.model.geometry import wrap
from streamgmti.model.plan import Plan
from streamgmti.pulses.segment import SlowTime
from streamgmti.records import Detection
from streamgmti.support.fft import aligned
from streamgmti.support.workers import Workers

MAX_DETECTIONS = 1000
# A cluster this far over the ground, with less residue than this share of its power, is a stationary point.
_BRIGHT_RATIO, _LEAK = 10.0, 10 ** (-28 / 10)


@dataclass(frozen=True)
class Findings:
    cells_tested: int
    cells_over_threshold: int
    detections: tuple[Detection, ...]
    detections_dropped: int


class Detector:
    """`tops` has each range bin's largest sum of ratios."""

    def __init__(self, plan: Plan, workers: Workers) -> None:
        self._plan, self._workers = plan, workers
        self._cancellers = [Canceller(plan) for _ in range(workers.count)]
        self._background = cfar.Background(2, plan.bins, plan.segment_pulses)
        self._bands = None if plan.config.detection.method == "dpca" else BandDetector(plan)
        self._power = aligned((2, plan.bins, plan.segment_pulses), np.float32)
        self.tops = np.zeros(plan.bins, np.float32)
        self.tiling: Tiling | None = None

    def run(self, segment: SlowTime, calibration: Calibration, evidence_map: np.ndarray) -> Findings:
        """Also fills `evidence_map` (range, Doppler), which is the same whatever the method."""
        plan, background, power = self._plan, self._background, self._power
        self.tiling = tiling = Tiling.of(segment, calibration)
        rate, looks = plan.config.detection.false_alarm_rate, plan.channels - 1
        training = background.training_cells(calibration.range_correlation)
        levels = cfar.threshold(rate, looks, training)
        size, blocks = cfar.BLOCK_BINS, plan.bins // cfar.BLOCK_BINS

        def cancel(worker: int, tiles: range) -> None:
            for bins in self._cancellers[worker].run(
                tiling, tiles, power, self._bands.spectra if self._bands else None
            ):
                background.sum_blocks(power, range(bins.start // size, bins.stop // size))

        def normalize(_: int, part: range) -> None:
            background.average(part, levels)
            stop = part.stop * size if part.stop < blocks else plan.bins
            evidence.encode(power, background.scales, size, part.start * size, stop, evidence_map, self.tops)

        self._workers.share(cancel, len(tiling.windows))
        self._workers.share(lambda _, part: background.censor(part), blocks)
        self._workers.share(normalize, blocks)
        if self._bands:
            tested, (over, cells) = self._bands.cells_tested, self._bands.run(tiling)
        else:
            cells = self._over(tiling, levels[-1], cfar.sum_threshold(rate, looks, training[-1]))
            tested, over = evidence_map.size, len(cells)
        return Findings(tested, over, *self._detections(tiling, cells))

    def ratios(self) -> np.ndarray:
        """(range, Doppler) of the latest segment, for pictures: what cancellation leaves, over its background."""
        assert self.tiling is not None
        bins = np.arange(self._plan.bins)
        residue, ground = self._power * self._background.scales[:, self._background.blocks_of(bins)]
        return np.asarray(np.maximum(residue, ground * self.tiling.clutter_free[bins // TILE_BINS]))

    def _over(self, tiling: Tiling, alone: float, together: float) -> np.ndarray:
        """The cells over the threshold: of the residue in the clutter band, and of all channels outside it."""
        looks = self._plan.channels - 1
        bins = np.flatnonzero(self.tops > min(alone, together / looks))
        residue, ground = self._power[:, bins] * self._background.scales[:, self._background.blocks_of(bins)]
        free = tiling.clutter_free[bins // TILE_BINS]
        index, rows = np.nonzero(np.where(free, looks * residue + ground > together, residue > alone))
        return np.asarray(bins[index] * self._plan.segment_pulses + rows)

    def _detections(self, tiling: Tiling, cells: np.ndarray) -> tuple[tuple[Detection, ...], int]:
        """One for each cluster, at its strongest cell; and how many were over the cap."""
        if not len(cells):
            return (), 0
        plan, pulses = self._plan, self._plan.segment_pulses
        bins, rows = np.divmod(cells, pulses)
        free, powers = tiling.clutter_free[bins // TILE_BINS, rows], self._power[:, bins, rows]
        residue, ground = powers * self._background.scales[:, self._background.blocks_of(bins), rows]
        ratios = residue + free * ground
        leaks = powers[RESIDUE] < _LEAK * powers[GROUND] * tiling.ground_to_residue[bins // TILE_BINS, rows]
        peaks = clusters.peaks(clusters.label(cells, pulses, True), ratios)
        moving = peaks[~(leaks & ~free & (ground > _BRIGHT_RATIO))[peaks]]
        kept = moving[:MAX_DETECTIONS]
        if not len(kept):
            return (), 0
        bins, rows, free = bins[kept], rows[kept], free[kept]
        steps = np.array([[-1, 0, 1, 0, 0, 0], [0, 0, 0, -1, 0, 1]])[:, :, None]
        beside = self._power[:, np.clip(bins + steps[0], 0, plan.bins - 1), (rows + steps[1]) % pulses]
        beside = (beside[RESIDUE] + free * beside[GROUND]).reshape(2, 3, -1)
        places, dopplers = np.array([bins, rows]) + clusters.sub_cell(*beside.transpose(1, 0, 2))
        values = tiling.cell_values(bins, dopplers)
        columns = (
            plan.range_m(places),
            wrap(dopplers * plan.cell_hz, plan.prf_hz),
            np.angle(values[:, 0] * values[:, 1].conj()),
            10 * np.log10(ratios[kept] + 1e-3),
        )
        detections = tuple(
            Detection(slant_range_m=range_m, doppler_hz=doppler, ati_phase_rad=phase, snr_db=snr)
            for range_m, doppler, phase, snr in zip(*(column.tolist() for column in columns), strict=True)
        )
        return detections, len(moving) - len(kept)
