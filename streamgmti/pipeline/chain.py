"""The processing of one stream, in reading order: history, health, calibration, detection, estimation."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamgmti.association.tracker import Tracker
from streamgmti.calibration.calibration import Calibration
from streamgmti.detection.detector import Detector
from streamgmti.estimation.strip import Cutter
from streamgmti.estimation.vehicle import Vehicle
from streamgmti.model.flight import Flight
from streamgmti.model.ground import Footing, ground_points
from streamgmti.model.maps import Maps
from streamgmti.model.plan import Plan
from streamgmti.pipeline.report import target_record, with_aircraft, with_swath
from streamgmti.pipeline.surroundings import Surroundings
from streamgmti.pipeline.vehicles import Vehicles
from streamgmti.pulses.health import Health
from streamgmti.pulses.history import History
from streamgmti.pulses.samples import quantize
from streamgmti.pulses.segment import SlowTime
from streamgmti.records import Record, Segment
from streamgmti.support.workers import Workers

# A segment with a few pulses spoilt or missing splatters too much for detections, but still shows a track.
_LEAST_USABLE_SHARE = 0.94


class Chain:
    """Segments start at multiples of the hop, so they do not depend on the blocks or on where a stream is joined.

    `reported` is the vehicle of the last target.
    """

    def __init__(self, plan: Plan, maps: Maps, counters: Counter[str], searching: bool = True) -> None:
        """Unless `searching`, it only calibrates."""
        self.plan, self._counters, self._searching = plan, counters, searching
        self.flight = Flight(plan.config, plan.history_pulses / plan.prf_hz, counters)
        workers = Workers(plan.config.processing.workers)
        self.history = History(plan, workers)
        self._health = Health(plan, self.history, counters)
        self.calibration = Calibration(plan)
        self.detector = Detector(plan, workers)
        self.surroundings = Surroundings(plan, maps, self.flight, counters)
        self.terrain = self.surroundings.terrain
        self.tracker = Tracker(plan, self.flight, self.terrain, self.calibration, counters)
        cutter = Cutter(plan, self.history, self.flight, self.terrain, self.calibration)
        self._vehicles = Vehicles(self.tracker, cutter, self.surroundings, counters)
        self._spare_map = np.zeros((plan.bins, plan.segment_pulses), np.uint16)
        self._next_segment: int | None = None
        self._stored = 0
        self._tracked_s: float | None = None
        self._calibrated = False
        self.reported: Vehicle | None = None

    def take(self, iq: np.ndarray, first_pulse: int, shed: bool) -> Iterator[Record]:
        """Take in (pulse, channel, range, I/Q) samples that come after all earlier ones."""
        hop, pulses = self.plan.hop_pulses, self.plan.segment_pulses
        if self._next_segment is None:
            self._next_segment = -(-first_pulse // hop) * hop
        elif first_pulse > self._stored:
            yield from self._bridge(first_pulse)
        done = 0
        while done < len(iq):
            count = min(len(iq) - done, self._next_segment + pulses - (first_pulse + done), pulses)
            samples, scales = quantize(iq[done : done + count, :, self.plan.swath.start : self.plan.swath.stop])
            self._health.measure(first_pulse + done, samples, scales)
            self.history.store(first_pulse + done, samples, scales)
            done += count
            self._stored = first_pulse + done
            if self._stored == self._next_segment + pulses:
                yield from self._segment(self._next_segment, shed)
                self._next_segment += hop

    def finish(self) -> Iterator[Record]:
        """The targets that are still in the beam."""
        if self._tracked_s is not None:
            yield from self._targets(self._tracked_s, closing=True)
            self._vehicles.begin_leg()
            self._tracked_s = None

    def calibration_figures(self) -> dict[str, float]:
        """The state of the calibration at mid swath; empty before the ground has been found."""
        plan, calibration = self.plan, self.calibration
        if not calibration.acquired:
            return {}
        terms = calibration.terms[plan.bins // 2]
        cosine, log_gain = (float(calibration.alignment.beam_cosine(terms)), calibration.alignment.gains(terms)[1])
        speed_mps = float(np.linalg.norm(self.flight.pose(self._stored / plan.prf_hz).velocity_mps))
        figures = {
            "doppler_centroid_hz": 2 * speed_mps * cosine / plan.wavelength_m,
            "cancellation_db": calibration.clutter.cancellation_db,
            "coherence": calibration.alignment.coherence,
            "channel_gain_db": -20 / math.log(10) * float(log_gain.real),
            "channel_phase_rad": math.remainder(log_gain.imag, math.tau),
            "channel_lag_pulses": calibration.contradictions.lag_pulses,
        }
        return {name: value for name, value in figures.items() if value is not None and math.isfinite(value)}

    def warnings(self) -> tuple[str, ...]:
        warnings = list(self.calibration.contradictions.warnings)
        if self._calibrated and not self.calibration.acquired:
            warnings.append("no ground echo to calibrate on; positions rest on the nominal pointing")
        if self.flight.stale(self._stored / self.plan.prf_hz):
            warnings.append("navigation has stopped; the flight is taken as straight from the last fix")
        return (
            *warnings,
            *self.surroundings.warnings(self._counters["segments"] * self.plan.hop_pulses / self.plan.prf_hz),
        )

    def beam_on_ground(self, segment: SlowTime, bins: np.ndarray, beams: "float | np.ndarray" = 0.0) -> Footing:
        """The ground in some range bins, so many beamwidths ahead of the axis as it points now."""
        cosines = self.calibration.alignment.beam_cosine(self.calibration.terms[bins]) + beams * self.plan.beamwidth_rad
        return ground_points(segment.ground, segment.pose, self.plan.range_m(bins), cosines)

    def _bridge(self, resume_pulse: int) -> Iterator[Record]:
        """Report the segments that a gap has cut short, and skip those that lie wholly inside it."""
        assert self._next_segment is not None
        hop, pulses = self.plan.hop_pulses, self.plan.segment_pulses
        while self._next_segment < self._stored and self._next_segment + pulses <= resume_pulse:
            yield from self._segment(self._next_segment, False)
            self._next_segment += hop
        self._next_segment = max(self._next_segment, ((resume_pulse - pulses) // hop + 1) * hop)
        # Open tracks need the pulses that the new ones would overwrite.
        if resume_pulse - self._stored > self.plan.history_pulses // 4:
            yield from self.finish()

    def _segment(self, first_pulse: int, shed: bool) -> Iterator[Record]:
        plan, counters = self.plan, self._counters
        end_s = (first_pulse + plan.segment_pulses - 1) / plan.prf_hz
        self.flight.advance(end_s)
        verdict = self._health.judge(first_pulse)
        segment = SlowTime(plan, self.history, self.flight, self.terrain, first_pulse)
        turning = self.flight.turning(end_s)
        raised = {"shed": shed, "turning": turning, "navigation_stale": self.flight.stale(end_s)}
        flags = verdict.flags + tuple(name for name, on in raised.items() if on)
        record = Segment(time_s=segment.time_s, first_pulse=first_pulse, pulses=plan.segment_pulses, flags=flags)
        usable = not shed and verdict.usable >= _LEAST_USABLE_SHARE
        if usable and (verdict.trusted or not self._calibrated):
            self.calibration.update(segment)
            self._calibrated = True
        searched = usable and self._searching
        tracked = searched and not turning and first_pulse // plan.hop_pulses % plan.evidence_stride == 0
        if searched:
            evidence = self.tracker.evidence.next_map if tracked else self._spare_map
            findings = self.detector.run(segment, self.calibration, evidence)
            if verdict.usable == 1:
                counters["detections_dropped"] += findings.detections_dropped
                record = replace(
                    record,
                    cells_tested=findings.cells_tested,
                    cells_over_threshold=findings.cells_over_threshold,
                    detections=tuple(each for each in findings.detections if plan.owns(each.slant_range_m)),
                    flags=flags + ("capped",) * (findings.detections_dropped > 0),
                )
        if self.flight.frame is not None:
            swath = self.beam_on_ground(segment, plan.owned_bins)
            self.surroundings.watch(segment.time_s, swath)
            record = with_aircraft(record, self.flight.earth, segment.pose)
            if searched and not turning:
                record = with_swath(record, plan, swath)
        counters.update(segments=1, segments_untested=int(not record.cells_tested), segments_shed=int(shed))
        yield record
        if turning:
            yield from self.finish()
        if tracked:
            self.tracker.add(segment.time_s, self.detector.tops)
            self._tracked_s = end_s
        if self._tracked_s is not None:
            yield from self._targets(end_s)

    def _targets(self, now_s: float, closing: bool = False) -> Iterator[Record]:
        for placed in self._vehicles.advance(now_s, closing):
            vehicle = placed.vehicle
            # Neighbouring processors agree on a vehicle's range at a round time far better than on its crossing.
            if self.plan.owns(
                float(np.interp(round(2 * vehicle.crossing_s) / 2, vehicle.pose.time_s, vehicle.range_m))
            ):
                self._counters["targets"] += 1
                self.reported = vehicle
                yield target_record(
                    placed, self.flight.frame, self.terrain.ground, self.plan, self._counters["targets"]
                )
