"""The processing of one stream, in reading order: history, calibration, detection, association, estimation."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from streamgmti.detection.detector import Detector
from streamgmti.doppler.calibration import Calibration
from streamgmti.doppler.history import History
from streamgmti.doppler.samples import quantize
from streamgmti.doppler.segment import SlowTime
from streamgmti.estimation.beam import Beam
from streamgmti.estimation.report import target_record
from streamgmti.estimation.tracker import Tracker
from streamgmti.flight import Flight
from streamgmti.plan import Plan
from streamgmti.records import Record, Segment


class Chain:
    """Segments start at multiples of the hop, so they do not depend on the blocks or on where a stream is joined."""

    def __init__(self, plan: Plan, flight: Flight, counters: Counter[str]) -> None:
        self.plan, self._flight, self._counters = plan, flight, counters
        self._history = History(plan)
        self._calibration = Calibration(plan)
        self._detector = Detector(plan)
        self._beam = Beam(plan, flight, self._calibration)
        self._tracker = Tracker(self._beam, self._history, counters)
        self._spare_map = np.zeros((plan.bins, plan.segment_pulses), np.uint16)
        self._next_segment: int | None = None
        self._stored = 0
        self._tracked_s: float | None = None

    def take(self, iq: np.ndarray, first_pulse: int) -> Iterator[Record]:
        """Take in (pulse, channel, range, I/Q) samples that come after all earlier ones."""
        hop, pulses = self.plan.hop_pulses, self.plan.segment_pulses
        if self._next_segment is None:
            self._next_segment = -(-first_pulse // hop) * hop
        elif first_pulse > self._stored:
            yield from self._bridge(first_pulse)
        done = 0
        while done < len(iq):
            count = min(len(iq) - done, self._next_segment + pulses - (first_pulse + done))
            samples, scales = quantize(iq[done : done + count])
            usable = np.isfinite(scales).all(axis=1)
            self._history.store(first_pulse + done, samples, np.nan_to_num(scales), usable)
            done += count
            self._stored = first_pulse + done
            if self._stored == self._next_segment + pulses:
                yield from self._segment(self._next_segment)
                self._next_segment += hop

    def finish(self) -> Iterator[Record]:
        """The targets that are still in the beam."""
        if self._tracked_s is not None:
            yield from self._targets(self._tracked_s, closing=True)
            self._tracked_s = None

    def calibration(self) -> dict[str, float]:
        """The state of the calibration at mid swath; empty before the ground has been found."""
        plan, calibration = self.plan, self._calibration
        if not calibration.acquired:
            return {}
        terms = calibration.terms[plan.bins // 2]
        cosine, log_gain = (
            float(calibration.alignment.beam_cosine(terms)),
            calibration.alignment.gains(terms)[1],
        )
        speed_mps = float(np.linalg.norm(self._flight.pose(self._stored / plan.prf_hz).velocity_mps))
        return {
            "doppler_centroid_hz": 2 * speed_mps * cosine / plan.wavelength_m,
            "cancellation_db": calibration.clutter.cancellation_db,
            "coherence": calibration.alignment.coherence,
            "channel_gain_db": -20 / math.log(10) * float(log_gain.real),
            "channel_phase_rad": math.remainder(log_gain.imag, math.tau),
        }

    def _bridge(self, resume_pulse: int) -> Iterator[Record]:
        """Report the segments that a gap has cut short, and skip those that lie wholly inside it."""
        assert self._next_segment is not None
        hop, pulses = self.plan.hop_pulses, self.plan.segment_pulses
        while self._next_segment < self._stored and self._next_segment + pulses <= resume_pulse:
            yield from self._segment(self._next_segment)
            self._next_segment += hop
        self._next_segment = max(self._next_segment, ((resume_pulse - pulses) // hop + 1) * hop)
        # Open tracks need the pulses that the new ones would overwrite.
        if resume_pulse - self._stored > self.plan.history_pulses // 4:
            yield from self.finish()

    def _segment(self, first_pulse: int) -> Iterator[Record]:
        plan, pulses = self.plan, self.plan.segment_pulses
        end_s = (first_pulse + pulses - 1) / plan.prf_hz
        self._flight.advance(end_s)
        self._counters["segments"] += 1
        segment = SlowTime(plan, self._history, self._flight, first_pulse)
        if not self._history.holds(first_pulse + np.arange(pulses)).all():
            self._counters["segments_untested"] += 1
            yield Segment(time_s=segment.time_s, first_pulse=first_pulse, pulses=pulses, flags=("gap",))
            return
        turning = self._flight.turning(end_s)
        if turning:
            yield from self.finish()
        tracked = not turning and first_pulse // plan.hop_pulses % plan.evidence_stride == 0
        self._calibration.update(segment)
        findings = self._detector.run(
            segment, self._calibration, self._tracker.maps.next_map if tracked else self._spare_map
        )
        self._counters["detections_dropped"] += findings.detections_dropped
        raised = {
            "turning": turning,
            "navigation_stale": self._flight.stale(end_s),
            "capped": findings.detections_dropped > 0,
        }
        yield Segment(
            time_s=segment.time_s,
            first_pulse=first_pulse,
            pulses=pulses,
            cells_tested=plan.bins * pulses,
            cells_over_threshold=findings.cells_over_threshold,
            detections=findings.detections,
            flags=tuple(name for name, on in raised.items() if on),
        )
        if tracked:
            self._tracker.maps.add(segment.time_s, self._detector.tops)
            self._tracked_s = end_s
            yield from self._targets(end_s)

    def _targets(self, now_s: float, closing: bool = False) -> Iterator[Record]:
        for vehicle in self._tracker.advance(now_s, closing):
            self._counters["targets"] += 1
            yield target_record(self._beam, vehicle, self._counters["targets"])
