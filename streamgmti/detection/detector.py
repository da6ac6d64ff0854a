"""One segment from pulses to detections: cancel, find the background, threshold, cluster."""

from dataclasses import dataclass

import numpy as np

from streamgmti.detection import cfar, clusters, evidence
from streamgmti.doppler.calibration import Calibration
from streamgmti.doppler.cancellation import GROUND, RESIDUE, TILE_BINS, Canceller, Tiling, level_borders
from streamgmti.doppler.segment import SlowTime
from streamgmti.geometry import wrap
from streamgmti.plan import Plan
from streamgmti.records import Detection

MAX_DETECTIONS = 1000
# A cluster with less residue than this share of its own power is a stationary point, imperfectly cancelled.
_LEAK = 10 ** (-28 / 10)


@dataclass(frozen=True)
class Findings:
    cells_tested: int
    cells_over_threshold: int
    detections: tuple[Detection, ...]
    detections_dropped: int


class Detector:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._canceller = Canceller(plan)
        self._power = np.zeros((2, plan.bins, plan.segment_pulses), np.float32)
        self._background = cfar.Background(2, plan.bins, plan.segment_pulses)
        self.tops = np.zeros(plan.bins, np.float32)

    def run(self, segment: SlowTime, calibration: Calibration, evidence_map: np.ndarray) -> Findings:
        """Also fills `evidence_map` (range, Doppler), and `tops` with each bin's largest sum of ratios."""
        plan, background, power = self._plan, self._background, self._power
        tiling = Tiling.of(segment, calibration)
        self._canceller.run(tiling, range(len(tiling.windows)), power)
        level_borders(tiling, calibration.range_correlation, power)
        rate, looks = plan.config.detection.false_alarm_rate, plan.channels - 1
        side = cfar.independent_bins(calibration.range_correlation, 5 * cfar.BLOCK_BINS)
        training = round(side * 2) / 10 * np.maximum(np.arange(background.training_blocks + 1), 1)
        levels = cfar.threshold(rate, looks, training)
        blocks = range(plan.bins // cfar.BLOCK_BINS)
        background.sum_blocks(power, blocks)
        background.censor(blocks)
        background.average(blocks, levels / levels[-1])
        evidence.encode(power, background.scales, cfar.BLOCK_BINS, 0, plan.bins, evidence_map, self.tops)
        cells, ratios = self._over(tiling, levels[-1], cfar.sum_threshold(rate, looks, training[-1]))
        return self._findings(tiling, cells, ratios)

    def _over(self, tiling: Tiling, alone: float, together: float) -> tuple[np.ndarray, np.ndarray]:
        """The cells over the threshold: of the residue in the clutter band, and of all channels outside it."""
        looks = self._plan.channels - 1
        bins = np.flatnonzero(self.tops > min(alone, together / looks))
        residue, ground = self._power[:, bins] * self._background.scales[:, self._background.blocks_of(bins)]
        free = tiling.clutter_free[bins // TILE_BINS]
        index, rows = np.nonzero(np.where(free, looks * residue + ground > together, residue > alone))
        ratios = residue[index, rows] + ground[index, rows] * free[index, rows]
        return bins[index] * self._plan.segment_pulses + rows, ratios

    def _findings(self, tiling: Tiling, cells: np.ndarray, ratios: np.ndarray) -> Findings:
        plan, pulses = self._plan, self._plan.segment_pulses
        peaks = clusters.peaks(clusters.label(cells, pulses, True), ratios)
        bins, rows = np.divmod(cells[peaks], pulses)
        tiles = bins // TILE_BINS
        free = tiling.clutter_free[tiles, rows]
        ground = self._power[GROUND, bins, rows] * tiling.ground_to_residue[tiles, rows]
        bright = (
            self._power[GROUND, bins, rows] * self._background.scales[GROUND, self._background.blocks_of(bins), rows]
            > 10
        )
        moving = np.flatnonzero(free | ~bright | (self._power[RESIDUE, bins, rows] > _LEAK * ground))
        kept = moving[:MAX_DETECTIONS]
        if not len(kept):
            return Findings(plan.bins * pulses, len(cells), (), 0)
        bins, rows, free = bins[kept], rows[kept], free[kept]

        def power(across: int, along: int) -> np.ndarray:
            values = self._power[:, np.clip(bins + across, 0, plan.bins - 1), (rows + along) % pulses]
            return np.asarray(values[RESIDUE] + free * values[GROUND])

        places = bins + clusters.sub_cell(power(-1, 0), power(0, 0), power(1, 0))
        dopplers = rows + clusters.sub_cell(power(0, -1), power(0, 0), power(0, 1))
        values = tiling.cell_values(bins, dopplers)
        columns = (
            plan.range_m(places),
            wrap(dopplers * plan.cell_hz, plan.prf_hz),
            np.angle(values[:, 0] * values[:, 1].conj()),
            10 * np.log10(ratios[peaks[kept]]),
        )
        detections = tuple(
            Detection(slant_range_m=range_m, doppler_hz=doppler, ati_phase_rad=phase, snr_db=snr)
            for range_m, doppler, phase, snr in zip(*(column.tolist() for column in columns), strict=True)
        )
        return Findings(plan.bins * pulses, len(cells), detections, len(moving) - len(kept))
