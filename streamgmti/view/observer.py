"""Gathering what a report shows while a recording is processed, in memory that does not grow with it."""

from collections import deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamgmti.association.window import sample
from streamgmti.calibration.equalizer import unit_taps
from streamgmti.doppler.cancellation import Tiling, spectra_of
from streamgmti.estimation.vehicle import Vehicle
from streamgmti.imaging.survey import Survey
from streamgmti.model.coverage import Coverage
from streamgmti.model.geometry import wrap
from streamgmti.pipeline.back_end import Reported
from streamgmti.pipeline.chain import Chain
from streamgmti.pipeline.report import PATH_STEP_S
from streamgmti.records import Segment, Status, Target
from streamgmti.screening.sighting import history_at, of_vehicle
from streamgmti.stream.picture import pooled
from streamgmti.support.units import SECONDS_PER_HOUR

MAX_TARGETS = 500
MAX_IMAGED_S = 120.0
# The swath is kept for drawing for this much of a flight.
_MAX_SWATH_S = 4 * SECONDS_PER_HOUR
# The report's maps are thinned to so many columns of time and rows of range, which bounds the size of the page.
_MAX_COLUMNS = 800
MAX_ROWS = 400
_MAX_POINTS = 100
# A detection belongs to a vehicle within this many cells of its line.
_GATE_CELLS = 2.0
# The segment that is shown has the highest sum of dB over so many of its strongest detections. A later one must beat
# it by this factor, since each snapshot costs two transforms of the whole segment.
_INTERESTING_DETECTIONS = 10
_MORE_INTERESTING = 1.05


@dataclass(frozen=True)
class Snapshot:
    """One segment's (channel, range, Doppler) spectra, co-registered, before and after balancing."""

    segment: Segment
    tiling: Tiling
    raw: np.ndarray
    balanced: np.ndarray


class Observer:
    """Watches an engine's records, and keeps what the report draws.

    `residues` has the strongest residue by range for each stretch of `stride` hops, from `first_pulse` on. Those, the
    survey and the snapshot are of the first chain alone, since a change of mode changes their axes.
    """

    def __init__(self) -> None:
        self.survey: Survey | None = None
        self.snapshot: Snapshot | None = None
        self.status: Status | None = None
        self.targets: list[dict[str, Any]] = []
        self.residues: dict[int, np.ndarray] = {}
        self.first_pulse = 0
        self.stride = 1
        self.coverage = Coverage()
        self._recent: deque[Segment] = deque()
        self._best = -1.0
        self._first_s = 0.0

    def watch(self, chain: Chain, reported: Reported) -> None:
        record, vehicle = reported
        if isinstance(record, Segment):
            self._segment(chain, record)
        elif isinstance(record, Target) and vehicle and len(self.targets) < MAX_TARGETS:
            self.targets.append(record.to_dict() | {"history": self._history(chain, record, vehicle)})

    def _segment(self, chain: Chain, segment: Segment) -> None:
        """Add a segment to the coverage, the survey and the range-time map, and keep it if it has the most to see."""
        plan = chain.plan
        if self.survey is None:
            self.survey = Survey(chain)
            self.first_pulse = segment.first_pulse
            self._first_s = segment.time_s
        if len(self.targets) < MAX_TARGETS and segment.time_s - self._first_s < _MAX_SWATH_S:
            self.coverage.add(replace(segment, detections=()).to_dict())
        self._recent.append(segment)
        while len(self._recent) > plan.history_pulses // plan.hop_pulses + 1:
            self._recent.popleft()
        if plan is not self.survey.plan:
            return
        if segment.first_pulse - self.first_pulse < MAX_IMAGED_S * plan.prf_hz or not len(self.survey):
            self.survey.watch(segment)
        if not segment.cells_tested or chain.detector.tiling is None:
            return
        while (column := (segment.first_pulse - self.first_pulse) // (plan.hop_pulses * self.stride)) >= _MAX_COLUMNS:
            old = self.residues
            self.residues = {}
            self.stride *= 2
            for index, values in old.items():
                self._add(index // 2, values)
        self._add(column, pooled(chain.detector.ratios().max(axis=1), MAX_ROWS))
        interest = sum(sorted(max(each.snr_db, 0) for each in segment.detections)[-_INTERESTING_DETECTIONS:])
        if interest > _MORE_INTERESTING * self._best:
            self._best = interest
            tiling = chain.detector.tiling
            level = np.zeros_like(tiling.balance.log_gains)
            raw = tiling._replace(
                taps=unit_taps(plan.channels), balance=tiling.balance._replace(log_gains=level, phases_rad=level)
            )
            self.snapshot = Snapshot(segment, tiling, spectra_of(raw), spectra_of(tiling))

    def _add(self, column: int, values: np.ndarray) -> None:
        self.residues[column] = np.maximum(values, self.residues.get(column, 0))

    def _history(self, chain: Chain, target: Target, vehicle: Vehicle) -> dict[str, Any]:
        """The fitted Doppler, the detections on it, and the amplitude over the background with its centre of mass."""
        plan = chain.plan
        window = chain.back_end.tracker.window(chain.flight.known(target.time_s).course)
        assert target.path is not None
        first, stop = np.searchsorted(
            window.time_s, [target.path[0][0] - PATH_STEP_S, target.path[-1][0] + PATH_STEP_S]
        )
        pose = window.pose.select(slice(first, stop))
        sighting = of_vehicle(vehicle, False).sighting
        range_m, rate_mps = np.array([history_at(sighting, each) for each in pose.time_s]).reshape(-1, 2).T.copy()
        samples = sample(window, first, range_m, rate_mps)
        fitted = -2 * rate_mps / plan.wavelength_m
        powers = np.maximum(samples.residue + samples.ground - 2, 0)
        step = len(fitted) // _MAX_POINTS + 1
        # After a change of PRF, the records' clock is up to half a pulse ahead of the chain's or behind it.
        ahead_s = target.time_s - vehicle.time_s
        seen = []
        segments = {round(2 * (each.time_s - ahead_s) * plan.prf_hz): each for each in self._recent}
        for time_s, line_m, line_hz in zip(pose.time_s, range_m, fitted, strict=True):
            segment = segments.get(round(2 * time_s * plan.prf_hz))
            for each in segment.detections if segment else ():
                off_hz = wrap(each.doppler_hz - line_hz, plan.prf_hz)
                bins = abs(each.slant_range_m - line_m) / plan.config.radar.range_spacing_m
                if max(bins, abs(off_hz) / plan.cell_hz) < _GATE_CELLS:
                    seen.append((time_s, line_hz + off_hz))
        return {
            "fitted": np.column_stack([pose.time_s, fitted])[::step].round(2).tolist(),
            "detections": np.round(seen[:: len(seen) // _MAX_POINTS + 1], 2).tolist(),
            "amplitudes": np.column_stack([pose.time_s, np.sqrt(powers)])[::step].round(2).tolist(),
            "center_of_mass_s": float(pose.time_s @ powers / powers.sum()) if powers.any() else target.time_s,
        }
