"""From a track that has crossed the beam to the vehicles in it, or to the reasons why there are none."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from streamgmti.association.beam import Beam
from streamgmti.estimation.focus import Peak, best_angles, find_peaks
from streamgmti.estimation.matched_filter import Fit, fit_passage
from streamgmti.estimation.strip import Strip, cut_strip
from streamgmti.model.antenna import two_way_amplitude
from streamgmti.model.geometry import Motion
from streamgmti.pulses.history import History
from streamgmti.screening import ghosts
from streamgmti.screening.ghosts import Known
from streamgmti.screening.stationary import aliased_point, stationary_point

# A passage is used from this many beamwidths ahead of the axis to as many behind: 99% of its energy.
PASSAGE_BEAMS = 0.75
# It ends no later than this after the 3 dB edge, which bounds the wait for a target.
_MAX_WAIT_S = 0.7
# Noise reaches about 14 dB once per minute and kilometre of swath, over all the motions searched.
_LEAST_SNR, _LEAST_PEAK_SNR = 10**1.6, 10**1.4
# An echo with less than this share steady, of its SNR and of its blocks, is a burst from something else.
_STEADY_SHARE = 0.3
# Shares of a passage's energy under which it is flagged as cut, and too little to place the vehicle.
_WHOLE_SHARE, _LEAST_SHARE = 0.9, 0.25
# Errors of calibration and navigation make a very bright point seem to creep, but not this fast.
_LEAST_SPEED_MPS = 0.5
# The integral of the squared two-way pattern, in beamwidths.
_PATTERN_ENERGY = 0.752
# An alias of the Doppler is ruled out when the reported one is likelier by this log ratio and share.
_ALIAS_MARGIN, _ALIAS_SHARE = 10.0, 0.1


@dataclass(frozen=True)
class Vehicle:
    motion: Motion
    covariance: np.ndarray
    snr: float
    flags: tuple[str, ...]


@dataclass(frozen=True)
class Suspect:
    """It has faded like a sidelobe, `plainly` or only maybe. The main lobe would then come at `main_s`."""

    vehicle: Vehicle
    main_s: float
    plainly: bool


@dataclass
class Outcome:
    """`later` are motions that have not left the beam yet. `standing` are stationary points."""

    vehicles: list[Vehicle] = field(default_factory=list)
    later: list[Motion] = field(default_factory=list)
    standing: list[Motion] = field(default_factory=list)
    suspects: list[Suspect] = field(default_factory=list)
    rejections: Counter[str] = field(default_factory=Counter)


def passage_end_s(beam: Beam, motion: Motion) -> float:
    """For a motion stated on the axis."""
    dwell_s = beam.dwell_s(motion)
    return motion.time_s + min(PASSAGE_BEAMS * dwell_s, dwell_s / 2 + _MAX_WAIT_S)


def coverage(beam: Beam, motion: Motion, beams: np.ndarray, interval_s: float) -> float:
    """The share of a passage's energy that looks at these offsets hold, each standing for `interval_s`."""
    return float(np.sum(two_way_amplitude(beams) ** 2) * interval_s / beam.dwell_s(motion) / _PATTERN_ENERGY)


def verdict(beam: Beam, motion: Motion, covariance: np.ndarray, share: float) -> str | None:
    """Why a fitted motion cannot be reported, whatever estimated it."""
    spread_mps = np.sqrt(covariance[2, 2] + covariance[3, 3])
    if np.hypot(*motion.state[2:]) > beam.plan.config.estimation.max_speed_mps + min(3 * spread_mps, 5):
        return "too_fast"
    if np.hypot(*motion.state[2:]) < _LEAST_SPEED_MPS:
        return "stationary"
    return "fragment" if share < _LEAST_SHARE else None


def flags(beam: Beam, motion: Motion, share: float, ambiguous: bool) -> tuple[str, ...]:
    range_m = float(motion.seen_from(beam.flight.pose(motion.time_s)).range_m)
    pointing, phases = beam.calibration.alignment.uncertainty(range_m)
    raised = {
        "cut": share < _WHOLE_SHARE,
        "ambiguous": ambiguous,
        "suspect_settings": bool(beam.calibration.contradictions.warnings),
        "uncalibrated": pointing > 0.1 * beam.plan.beamwidth_rad or phases.max() > 0.3,
    }
    return tuple(name for name, on in raised.items() if on)


def unresolved_aliases(beam: Beam, motion: Motion, spread_s: float, least_bins: float) -> list[Motion]:
    """The motions with the same Doppler whose range walks away by under `least_bins` in `spread_s`."""
    plan = beam.plan
    alias_mps = plan.alias_mps
    reach = min(least_bins * plan.config.radar.range_spacing_m / spread_s, 2 * plan.config.estimation.max_speed_mps)
    steps = range(-int(reach / alias_mps), int(reach / alias_mps) + 1)
    others = [beam.shifted(motion, 0, step * alias_mps, 0) for step in steps if step]
    return [other for other in others if np.hypot(*other.state[2:]) < plan.config.estimation.max_speed_mps]


class Examination:
    """The matched filter's work on one track, with the pulses from `start_s` to `now_s`."""

    def __init__(self, beam: Beam, history: History, start_s: float, now_s: float, closing: bool) -> None:
        self._beam, self._history = beam, history
        self._start_s, self._now_s, self._closing = start_s, now_s, closing
        self._outcome = Outcome()

    def run(self, motion: Motion, known: list[Known], placed: bool) -> Outcome:
        """Unless an earlier examination has `placed` the motion, others in its cells are sought too."""
        self._may_wait = not (self._closing or placed)
        strip = self._cut(motion)
        peaks = find_peaks(strip, motion, _LEAST_PEAK_SNR, not placed) if strip else []
        if not strip or not peaks:
            self._outcome.rejections["unconfirmed" if strip else "fragment"] += 1
            return self._outcome
        for index, peak in enumerate(peaks):
            found = [
                Known(vehicle.motion, vehicle.covariance, vehicle.snr)
                for vehicle in self._outcome.vehicles + [each.vehicle for each in self._outcome.suspects]
            ]
            cause = ghosts.relation(self._beam, peak.motion, None, np.inf, found)
            cause = cause or self._examine(strip, peak, known + found)
            if cause and (index == 0 or cause != "unconfirmed"):
                self._outcome.rejections[cause] += 1
            # What is left of a sidelobe's echo has the wrong shape to be taken out, and would pass for a vehicle.
            if cause == "sidelobe":
                break
        return self._outcome

    def _examine(self, strip: Strip, peak: Peak, known: list[Known]) -> str | None:
        beam, angles = self._beam, best_angles(strip, peak)
        motion = beam.turned(peak.motion, angles.main)
        if point := stationary_point(strip, motion, peak.offset_bins):
            self._outcome.standing.append(point)
            return "stationary"
        fit = fit_passage(strip, motion, peak.offset_bins)
        if fit.steady_snr < _LEAST_PEAK_SNR:
            return "unconfirmed"
        motion = beam.centered(fit.motion)
        dwell_s = beam.dwell_s(motion)
        if self._may_wait and not angles.plainly and passage_end_s(beam, motion) > self._now_s + 0.1 * dwell_s:
            self._outcome.later.append(motion)
            return None
        # Off the strip's line an echo loses amplitude, and off its middle it loses an end.
        drift = np.abs(np.diff(strip.residual_phase(fit.motion)[0]) / np.diff(strip.pose.time_s)).mean()
        off_middle = abs(motion.time_s - peak.motion.time_s) > 0.15 * dwell_s
        if off_middle or drift > np.pi * beam.plan.cell_hz or abs(fit.offset_bins) > 1:
            again = self._refit(motion)
            if again is None:
                return "unconfirmed"
            strip, fit = again
        point = stationary_point(strip, fit.motion, fit.offset_bins)
        if point := point or aliased_point(strip, self._history, fit.motion, fit.offset_bins):
            self._outcome.standing.append(point)
            return "stationary"
        strip, resolved, ambiguous = self._resolve_alias(strip, fit)
        if resolved is not fit:
            peak = Peak(resolved.motion, resolved.offset_bins, resolved.snr)
            angles = best_angles(strip, peak)
        main_s = None if angles.sidelobe is None else peak.motion.time_s + angles.sidelobe * dwell_s
        # A main lobe that has passed unseen leaves the question open. One that was seen has been reported.
        if main_s is not None and main_s < self._now_s and not self._was_watched(peak.motion, main_s):
            return "sidelobe"
        cause = self._conclude(strip, resolved, ambiguous, known)
        if cause is None and main_s is not None and main_s >= self._now_s:
            self._outcome.suspects.append(Suspect(self._outcome.vehicles.pop(), main_s, angles.plainly))
        return cause

    def _was_watched(self, motion: Motion, time_s: float) -> bool:
        plan = self._beam.plan
        place = plan.bin_at(motion.seen_from(self._beam.flight.pose(time_s)).range_m)
        return bool(time_s > self._start_s and 0 <= place < plan.bins)

    def _resolve_alias(self, strip: Strip, fit: Fit) -> tuple[Strip, Fit, bool]:
        """Where range walk is too small for the line search to tell aliases apart, fit each of them."""
        lit = two_way_amplitude(strip.beams(fit.motion)) ** 2
        spread_s = float(np.sqrt(np.cov(strip.pose.time_s, aweights=lit, ddof=0)))
        aliases = unresolved_aliases(self._beam, self._beam.centered(fit.motion), spread_s, 1.0)
        fits = [(strip, fit), *filter(None, map(self._refit, aliases))]
        # Free fading can make a wrong alias fit, so the steady part counts as much as the whole.
        scores = np.array([(each.snr + each.steady_snr) / 2 for _, each in fits])
        rivals = np.count_nonzero(scores > (1 - _ALIAS_SHARE) * scores.max() - _ALIAS_MARGIN)
        return *fits[np.argmax(scores)], bool(rivals > 1)

    def _conclude(self, strip: Strip, fit: Fit, ambiguous: bool, known: list[Known]) -> str | None:
        beam = self._beam
        share = coverage(beam, fit.motion, strip.beams(fit.motion), strip.interval_s)
        # A short look tells a vehicle from a point less well, so it must be stronger.
        if fit.steady_snr * np.clip(share / _WHOLE_SHARE, _LEAST_SHARE, 1) < _LEAST_SNR:
            return "unconfirmed"
        if fit.steady_snr < min(_STEADY_SHARE * fit.snr, _STEADY_SHARE * len(strip.range_m), 2 * _LEAST_SNR):
            return "unconfirmed"
        cause = ghosts.relation(beam, fit.motion, fit.covariance, fit.snr, known)
        cause = cause or verdict(beam, fit.motion, fit.covariance, share)
        if cause is None:
            raised = flags(beam, fit.motion, share, ambiguous)
            self._outcome.vehicles.append(Vehicle(fit.motion, fit.covariance, fit.snr, raised))
        return cause

    def _refit(self, motion: Motion) -> tuple[Strip, Fit] | None:
        strip = self._cut(motion)
        peaks = find_peaks(strip, motion, _LEAST_PEAK_SNR, False) if strip else []
        if not strip or not peaks:
            return None
        turn = float(np.clip(best_angles(strip, peaks[0]).main, -0.5, 0.5))
        return strip, fit_passage(strip, self._beam.turned(peaks[0].motion, turn), peaks[0].offset_bins)

    def _cut(self, motion: Motion) -> Strip | None:
        reach_s = PASSAGE_BEAMS * self._beam.dwell_s(motion)
        start_s, stop_s = (max(motion.time_s - reach_s, self._start_s), min(motion.time_s + reach_s, self._now_s))
        return cut_strip(self._beam, self._history, motion, start_s, stop_s)
