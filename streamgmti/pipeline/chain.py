"""The processing of one stream, in reading order: history, health, calibration, detection, and then the back end."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from streamgmti.association.seeds import anchor_knots
from streamgmti.association.tracker import Evidence
from streamgmti.calibration.calibration import Calibration
from streamgmti.calibration.ground_check import GroundCheck
from streamgmti.detection.detector import UNTESTED, Detector, Findings
from streamgmti.model.flight import Flight
from streamgmti.model.ground import Footing, ground_points
from streamgmti.model.maps import Maps
from streamgmti.model.plan import Plan
from streamgmti.pipeline.back_end import BackEnd, Reported
from streamgmti.pipeline.handover import Handover, Margin, no_margin
from streamgmti.pipeline.places import aircraft_fields, swath_fields, swath_of
from streamgmti.pipeline.surroundings import Surroundings
from streamgmti.pulses.delays import DelayLine
from streamgmti.pulses.health import Health, Verdict
from streamgmti.pulses.history import History
from streamgmti.pulses.mending import Mender
from streamgmti.pulses.samples import quantize
from streamgmti.pulses.segment import SlowTime, middle_s, slow_time
from streamgmti.records import Segment
from streamgmti.support.decibels import amplitude_db
from streamgmti.support.lanes import aligned
from streamgmti.support.pages import populate
from streamgmti.support.workers import Workers

# A segment with a few pulses spoilt or missing splatters too much for detections, but still shows a track. It is
# searched for tracks if this share of it is sound. Chosen: about one pulse in sixteen may be lost.
_LEAST_USABLE_SHARE = 0.94
# Open tracks need the pulses that those after a gap would overwrite. So a gap longer than this share of the history
# ends the leg, and its vehicles are decided first. Chosen.
_LONGEST_GAP_SHARE = 0.25
# A log gain is in nepers: one is the ratio of amplitudes e.
_DB_PER_NEPER = amplitude_db(math.e)


class Chain:
    """The stages for one stream in one mode of the radar. It takes pulses, and gives segments and targets.

    Segments start at multiples of the hop, so they do not depend on the blocks or on where a stream is joined.
    With several workers a segment is given as soon as it is done, and targets when the back end has them.
    A *leg* is a stretch of flight without a turn or a long gap. No track goes on from one leg into the next.
    """

    def __init__(
        self,
        plan: Plan,
        maps: Maps,
        counters: Counter[str],
        searching: bool = True,
        ordered: bool = False,
        earlier: "Chain | None" = None,
        mending: bool = True,
    ) -> None:
        """Unless `searching`, it only calibrates. If `ordered`, records wait so as to come in one worker's order.

        It goes on from an `earlier` chain, which has been finished, when the radar's settings change within a stream.
        Its pulses must then be numbered so that their index over its own PRF is the stream's time.
        Unless `mending`, the calibration is that of the pulses as they came.
        """
        self.plan = plan
        self._counters = counters
        self._searching = searching
        self._ordered = ordered
        self._mending = mending
        memory_s = plan.history_pulses / plan.prf_hz
        self.flight: Flight = earlier.flight if earlier else Flight(plan.config, memory_s, counters)
        self.faults = self.flight.faults
        self._workers = Workers(plan.config.processing.workers, plan.config.processing.workers - 1, "tiles")
        self.history = History(plan)
        self._health = Health(plan, self.history, counters)
        self.mender = Mender(plan, self.history, self._health, self.faults, counters)
        delays = plan.config.radar.channel_delays_pulses
        self._delay_line = DelayLine(delays) if delays and any(delays) else None
        self.calibration = Calibration(plan, self.faults)
        self.ground_check = GroundCheck(plan, self.flight, self.calibration)
        self.detector = Detector(plan, self._workers)
        self.surroundings = Surroundings(plan, maps, self.flight, counters)
        self.terrain = self.surroundings.terrain
        # The ring of evidence maps, as (slot, range bin, Doppler cell) in the code of `detection.evidence`.
        self._codes = aligned((plan.evidence_segments + plan.lead_maps, plan.bins, plan.segment_pulses), np.uint16)
        self.back_end = BackEnd(plan, self._codes, self.surroundings, counters)
        if earlier:
            self.flight.remember(memory_s)
            self.back_end.vehicles.remember(earlier.back_end.vehicles)
            if plan.config.radar.near_range_m != earlier.plan.config.radar.near_range_m:
                self.mender.trust_window(earlier.history.stop_pulse / earlier.plan.prf_hz)
        # The first pulse of the next segment, and the pulse after the latest segment.
        self._next_segment: int | None = None
        self._segment_stop = 0
        self._handed_maps = 0
        # The end of the latest segment that was searched for tracks. It is None while no leg is open.
        self._tracked_s: float | None = None
        self._calibrated = False
        self._margin_db: Margin = no_margin

    def take(self, iq: np.ndarray, first_pulse: int, shed: bool, margin_db: Margin = no_margin) -> Iterator[Reported]:
        """Take in (pulse, channel, range, I/Q) samples that come after all earlier ones, and give what they complete.

        With `shed`, their segments are reported but not searched. `margin_db` sheds their weaker candidates.
        """
        plan = self.plan
        history = self.history
        self._margin_db = margin_db
        hop = plan.hop_pulses
        pulses = plan.segment_pulses
        if self._delay_line:
            iq, first_pulse = self._delay_line.take(iq, first_pulse)
        if not len(iq):
            return
        if self._next_segment is None:
            self._next_segment = -(-first_pulse // hop) * hop
        elif first_pulse > history.stop_pulse:
            yield from self._bridge(first_pulse)
        done = 0
        while done < len(iq):
            # A piece ends with the next segment, so that each segment is processed before later pulses are stored.
            count = min(len(iq) - done, self._next_segment + pulses - (first_pulse + done), pulses)
            samples, first_bin, scales = quantize(iq[done : done + count], plan.swath)
            self._make_room(first_pulse + done + count)
            levels = history.store(first_pulse + done, samples, first_bin, scales)
            self._health.measure(first_pulse + done, samples[:, :, first_bin : first_bin + plan.bins], scales, levels)
            done += count
            if history.stop_pulse == self._next_segment + pulses:
                yield from self._segment(self._next_segment, shed)
                self._next_segment += hop
        yield from self.back_end.take()

    def finish(self) -> Iterator[Reported]:
        """All targets that are left, with those that are still in the beam."""
        self._close_leg()
        yield from self.back_end.take(everything=True)

    def close(self) -> None:
        """End its threads."""
        self._workers.close()
        self.back_end.close()

    def calibration_figures(self) -> dict[str, float]:
        """The state of the calibration at mid swath; empty before the ground has been found."""
        plan = self.plan
        calibration = self.calibration
        if not calibration.acquired:
            return {}
        balance = calibration.alignment.balance
        range_m = plan.range_m(np.array([plan.bins // 2]))
        cosine = float(balance.cosines_at(range_m)[0])
        # The second channel's complex log gain against the first, as received: with the steps that were mended.
        log_gain = balance.log_gains_at(range_m)[0, 1]
        log_gain += self.mender.changes[0].log_gain - self.mender.changes[1].log_gain
        speed_mps = float(np.linalg.norm(self.flight.pose(self.history.stop_pulse / plan.prf_hz).velocity_mps))
        figures = {
            "doppler_centroid_hz": 2 * speed_mps * cosine / plan.wavelength_m,
            "cancellation_db": calibration.clutter.cancellation_db,
            "coherence": calibration.alignment.coherence,
            "channel_gain_db": -_DB_PER_NEPER * float(log_gain.real),
            "channel_phase_rad": math.remainder(log_gain.imag, math.tau),
            "channel_lag_pulses": calibration.contradictions.lag_pulses,
            "speed_mps": speed_mps,
            "missed_sway_mps2": self.ground_check.autofocus.missed_mps2,
        }
        return {name: value for name, value in figures.items() if value is not None and math.isfinite(value)}

    def warnings(self) -> tuple[str, ...]:
        """What is wrong with the calibration, the navigation or the maps. `faults` has the other warnings."""
        warnings = []
        if self._calibrated and not self.calibration.acquired:
            warnings.append("no ground echo to calibrate on; positions rest on the nominal pointing")
        if self.flight.stale(self.history.stop_pulse / self.plan.prf_hz):
            warnings.append("navigation has stopped; the flight is taken as straight from the last fix")
        return (*warnings, *self.surroundings.warnings(self._counters["segments"] * self.plan.hop_s))

    def beam_on_ground(self, segment: SlowTime, bins: np.ndarray, beams: "float | np.ndarray" = 0.0) -> Footing:
        """The ground in some range bins, at `beams` beamwidths ahead of the beam's axis as it points now."""
        range_m = self.plan.range_m(bins)
        cosines = self.calibration.alignment.balance.cosines_at(range_m) + beams * self.plan.beamwidth_rad
        return ground_points(segment.ground, segment.pose, range_m, cosines)

    def _make_room(self, stop_pulse: int) -> None:
        """Wait until the back end no longer reads the pulses that those before `stop_pulse` will overwrite."""
        self.back_end.release(stop_pulse - self.plan.history_pulses - self.plan.lead_pulses)

    def _before_rewriting(self) -> None:
        """Let all that reads the history finish, and drop what has been kept of its pulses."""
        self.back_end.release(self._segment_stop)
        self.detector.forget_pulses()

    def _prepare_memory(self) -> None:
        """While the rings fill for the first time, have a spare thread get the pages of a later segment."""
        plan = self.plan
        slot = self._handed_maps + self.plan.lead_maps + 1
        ahead = plan.lead_pulses + plan.hop_pulses
        filling = (self._counters["segments"] + 1) * plan.hop_pulses + ahead < self.history.capacity
        if filling and self._workers.count > 1:
            self._workers.submit(populate, self.history.memory_of(self._segment_stop + ahead, plan.hop_pulses))
            self._workers.submit(populate, self._codes[slot : slot + 1])

    def _bridge(self, resume_pulse: int) -> Iterator[Reported]:
        """Report the segments that a gap has cut short, and skip those that lie wholly inside it."""
        assert self._next_segment is not None
        hop = self.plan.hop_pulses
        pulses = self.plan.segment_pulses
        while self._next_segment < self.history.stop_pulse and self._next_segment + pulses <= resume_pulse:
            self._make_room(self._next_segment + pulses)
            yield from self._segment(self._next_segment, False)
            self._next_segment += hop
        self._next_segment = max(self._next_segment, ((resume_pulse - pulses) // hop + 1) * hop)
        if resume_pulse - self.history.stop_pulse > self.plan.history_pulses * _LONGEST_GAP_SHARE:
            self._close_leg()
            yield from self.back_end.take()

    def _segment(self, first_pulse: int, shed: bool) -> Iterator[Reported]:
        """Process one segment: judge its pulses, calibrate on it, search it, report it, and hand it over."""
        plan = self.plan
        flight = self.flight
        self._segment_stop = first_pulse + plan.segment_pulses
        end_s = (self._segment_stop - 1) / plan.prf_hz
        self._prepare_memory()
        flight.advance(end_s)
        verdict = self._mend_and_judge(first_pulse)
        segment = self._cut(first_pulse)
        turning = flight.turning(end_s)
        raised = {"shed": shed, "turning": turning, "navigation_stale": flight.stale(end_s)}
        flags = verdict.flags + tuple(name for name, on in raised.items() if on)
        usable = not shed and verdict.usable >= _LEAST_USABLE_SHARE
        # Clipped or otherwise doubtful pulses would spoil the calibration, so it is held, unless there is none yet.
        if usable and (verdict.trusted or not self._calibrated):
            self._calibrate(segment, turning)
        searched = usable and self._searching
        slot = self._handed_maps % len(self._codes)
        findings = UNTESTED
        if searched:
            self._workers.free_cores = max(self._workers.count - self.back_end.busy_threads, 1)
            findings = self.detector.run(segment, self.calibration, self._codes[slot])
        record = self._record(segment, findings if verdict.usable == 1 else UNTESTED, flags, searched and not turning)
        if self._ordered:
            self.back_end.queue(record)
            yield from self.back_end.take()
        else:
            yield Reported(record)
        if turning:
            self._close_leg()
        elif searched and first_pulse // plan.hop_pulses % plan.evidence_stride == 0:
            assert self.detector.tiling is not None
            self._handed_maps += 1
            self._tracked_s = end_s
            self._hand_over(end_s, Evidence(segment.time_s, slot, anchor_knots(self.detector.tiling)), closing=False)
        elif self._tracked_s is not None:
            self._hand_over(end_s, None, closing=False)
        yield from self.back_end.take()

    def _calibrate(self, segment: SlowTime, turning: bool) -> None:
        """Update the calibration, and on a straight leg let the ground check the flight."""
        self.calibration.update(segment, self.flight.beam_swing(segment.motion.velocity_mps))
        self._calibrated = True
        if turning:
            self.ground_check.autofocus.forget()
        else:
            self.ground_check.watch(segment, self.mender.broken)

    def _mend_and_judge(self, first_pulse: int) -> Verdict:
        """Mend the latest segment's pulses, and say how far it can be used. One that holds a break cannot be."""
        if not self._mending:
            return self._health.judge(first_pulse)
        if self.mender.clean(first_pulse):
            self.calibration.settle_again()
        verdict = self._health.judge(first_pulse)
        self.mender.watch(first_pulse, self._before_rewriting)
        if self.mender.last_break > first_pulse:
            return Verdict((*verdict.flags, "break"), usable=0.0, trusted=False)
        return verdict

    def _cut(self, first_pulse: int) -> SlowTime:
        """The latest segment, with the aircraft and the terrain at its middle."""
        flight = self.flight
        time_s = middle_s(self.plan.figures, first_pulse)
        if self.terrain.is_due(flight.earth, time_s):
            self.terrain.follow(flight.earth, flight.pose(time_s))
        pulses = self.history.up_to(self._segment_stop)
        course = flight.course(time_s, time_s)
        return slow_time(self.plan.figures, pulses, first_pulse, time_s, course, self.terrain.ground)

    def _record(self, segment: SlowTime, findings: Findings, flags: tuple[str, ...], with_swath: bool) -> Segment:
        """Make the segment's record, count it, and show its swath to the surroundings."""
        counters = self._counters
        places = {}
        if self.flight.frame is not None:
            swath = swath_of(segment, self.calibration.alignment.balance, self.plan.owned_bins)
            self.surroundings.watch(segment.time_s, swath)
            places = aircraft_fields(swath) | (swath_fields(swath) if with_swath else {})
        counters["detections_dropped"] += findings.detections_dropped
        counters["segments"] += 1
        counters["segments_untested"] += not findings.cells_tested
        counters["segments_shed"] += "shed" in flags
        return Segment(
            time_s=segment.time_s,
            first_pulse=segment.first_pulse,
            pulses=self.plan.segment_pulses,
            cells_tested=findings.cells_tested,
            cells_over_threshold=findings.cells_over_threshold,
            detections=findings.detections,
            flags=flags + ("capped",) * (findings.detections_dropped > 0),
            **places,
        )

    def _close_leg(self) -> None:
        """Have the back end decide all that is still in the beam, if a leg is open."""
        if self._tracked_s is not None:
            self._hand_over(self._tracked_s, None, closing=True)
            self._tracked_s = None

    def _hand_over(self, now_s: float, evidence: Evidence | None, closing: bool) -> None:
        """Give the back end what is known at the end of the latest segment."""
        handover = Handover(
            now_s=now_s,
            evidence=evidence,
            closing=closing,
            pulses=self.history.up_to(self._segment_stop),
            flight=self.flight.known(now_s),
            ground=self.terrain.ground,
            sensor=self.calibration.sensor,
            suspect=self.calibration.contradictions.failing or self.ground_check.misread,
            # What is left at the end of a leg is a burst of work, and no overload.
            margin_db=no_margin if closing else self._margin_db,
            faulty=self.faults.spells,
        )
        self.back_end.post(handover)
