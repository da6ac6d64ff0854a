"""Learning the balance of the channels from the ground, a few range zones in each segment."""

import math

import numpy as np

from streamgmti.calibration.alignment import Alignment, aged
from streamgmti.calibration.beam import RESPONSE_BINS, Sensor
from streamgmti.calibration.centroid import PATCHINESS_BEAMS, Looks, spectrum_offsets
from streamgmti.calibration.clutter import ClutterModel
from streamgmti.calibration.contradictions import SETTLING_S, Contradictions
from streamgmti.calibration.correlation import RangeCorrelation
from streamgmti.calibration.equalizer import Equalizer, unit_taps
from streamgmti.calibration.following import follow_ground
from streamgmti.calibration.probe import Probe, Prober, Zones, main_lobe_reach, probe_of, transform_zones
from streamgmti.model.faults import Faults
from streamgmti.model.plan import Plan
from streamgmti.pulses.segment import SlowTime

# The responses in range frequency and Doppler are hardware: once settled, they are refreshed this rarely.
_SETTLING_SEGMENTS = 16
_REFRESH_SEGMENTS = 7
# The beam and the balance are first found in so many rounds, each of which starts from what the last one found.
_ACQUIRING_ROUNDS = 4
# A jump in the balance spoils the tracks that carry on across it, which they do over a pause of this many dwells.
_CARRIED_DWELLS = 0.5
_JUMP = "the channels' balance jumped and had to be found afresh; check whether a receiver restarted"


class Calibration:
    def __init__(self, plan: Plan, faults: Faults) -> None:
        self._plan = plan
        self._faults = faults
        self._prober = Prober.of(plan)
        self._looks = Looks.of(plan, self._prober)
        self._segments = 0
        self._first_found_s = math.inf
        self._in_range: tuple[np.ndarray, np.ndarray, float] | None = None
        self.alignment = Alignment(plan)
        self.equalizer = Equalizer(plan.channels, self._prober.spectra.shape[3])
        self.correlation = RangeCorrelation()
        self.clutter = ClutterModel(plan.channels, plan.segment_pulses)
        self.contradictions = Contradictions(plan, faults)
        self.acquired = False

    @property
    def sensor(self) -> Sensor:
        """What is known now. Later segments do not change it."""
        alignment = self.alignment
        clutter = self.clutter
        equalizer = self.equalizer
        if self._in_range is None:
            frequencies = np.fft.fftfreq(RESPONSE_BINS)
            response = equalizer.response(frequencies) * self.correlation.best_filter(frequencies)
            self._in_range = response.astype(np.complex64), equalizer.border_leaks, equalizer.delay_bins
        in_doppler = clutter.weights, clutter.clutter_free, clutter.pattern
        return Sensor(self._plan.figures, alignment.beam_log, alignment.balance, *in_doppler, *self._in_range)

    @property
    def probes_whole_swath(self) -> bool:
        return self._prober.groups == 1

    def all_zones(self, segment: SlowTime) -> Zones:
        """Balanced as well as is known. Their spectra hold until the next probe."""
        return self._transform(segment, range(len(self._prober.first_bins)), self.equalizer.taps)

    def forget_places(self) -> None:
        """The flight has been moved, so the ground that was seen earlier is no longer where it was taken to be."""
        self._looks.forget()

    def settle_again(self) -> None:
        """The pulses have become cleaner, so learn the responses afresh."""
        for learnt in (self.clutter, self.equalizer, self.correlation):
            learnt.forget()
        self._segments = 0

    def update(self, segment: SlowTime, beam_swing_rad: tuple[float, float]) -> None:
        """`beam_swing_rad` is as the flight gives it."""
        alignment = self.alignment
        prober = self._prober
        elapsed_s = alignment.advance(segment.time_s, beam_swing_rad)
        group = self._segments % prober.groups
        zones = range(group, len(prober.first_bins), prober.groups)
        refresh = self._segments < _SETTLING_SEGMENTS or self._segments % _REFRESH_SEGMENTS == 0
        if self.acquired:
            followed = follow_ground(
                prober, alignment.filters, self._looks, segment, self.equalizer.taps, group, elapsed_s
            )
            alignment.balance, alignment.coherence, found = followed
        else:
            # Until the beam is found, its rows are unknown.
            alignment.balance = aged(alignment.filters, elapsed_s)
            probe = self._probe(segment, zones)
            found = bool(alignment.measure(probe, self._brightest(probe)).ground.any())
        if found:
            self._report_jump(segment.time_s, elapsed_s)
            self._acquire(segment)
        if refresh or self._segments == 0:
            probe = self._learn(segment, zones)
            self.clutter.learn(probe, self._plan.beamwidth_rad * segment.cells_per_cosine)
            self.contradictions.review(probe, self.clutter, segment)
        alignment.record()
        self._segments += 1

    def _report_jump(self, time_s: float, elapsed_s: float) -> None:
        """Unless the ground is being found for the first time."""
        self._first_found_s = min(self._first_found_s, time_s)
        carried = elapsed_s < _CARRIED_DWELLS * self._plan.dwell_s(self._plan.range_m(0))
        if carried and not self.contradictions.failing and time_s > self._first_found_s + SETTLING_S:
            self._faults.report(_JUMP, _JUMP, time_s - elapsed_s, time_s)

    def _acquire(self, segment: SlowTime) -> None:
        """Find the beam and the balance from nothing."""
        alignment = self.alignment
        zones = range(len(self._prober.first_bins))
        rows = self._main_lobe(segment)
        for _ in range(_ACQUIRING_ROUNDS):
            probe = self._probe(segment, zones)
            ground = alignment.measure(probe, self._brightest(probe)).ground[:, -1]
            offsets = spectrum_offsets(probe, segment, probe.zones.cosines)[ground]
            period = self._plan.segment_pulses / segment.cells_per_cosine
            variances = np.full(len(offsets), (PATCHINESS_BEAMS * self._plan.beamwidth_rad) ** 2)
            alignment.filters.axis.doubt()
            alignment.correct_axis(probe.zones.range_m[ground], np.unwrap(offsets, period=period), variances)
            alignment.acquire(alignment.measure(self._probe(segment, zones), rows))
            self.equalizer.forget()
            self._learn(segment, zones)
        alignment.acquire(alignment.measure(self._probe(segment, zones), rows))
        self.clutter.forget()
        self._looks.forget()
        self.correlation.forget()
        self.acquired = True
        self._segments = 0

    def _learn(self, segment: SlowTime, zones: range) -> Probe:
        """A probe from which the equalizer and the range correlation have learnt.

        Its statistics stay valid, and its spectra may have lost the equalizer.
        """
        probe = self._probe(segment, zones)
        self.correlation.learn(probe)
        if self.alignment.coherence:
            in_lobe = np.zeros(self._plan.segment_pulses, bool)
            in_lobe[self._main_lobe(segment)] = True
            unequalized = self._transform(segment, zones, unit_taps(self._plan.channels))
            self.equalizer.learn(unequalized.spectra, probe.clean & in_lobe)
        # The response in range is worked out again only as often as the taps are.
        if not self.equalizer.fit_deferred:
            self._in_range = None
        return probe

    def _probe(self, segment: SlowTime, zones: range) -> Probe:
        return probe_of(self._transform(segment, zones, self.equalizer.taps), segment.unit)

    def _transform(self, segment: SlowTime, zones: range, taps: np.ndarray) -> Zones:
        return transform_zones(self._prober, segment, self.alignment.balance, taps, zones.start, zones.step)

    def _main_lobe(self, segment: SlowTime) -> np.ndarray:
        reach = main_lobe_reach(segment)
        return np.arange(-reach, reach + 1)

    def _brightest(self, probe: Probe) -> np.ndarray:
        return np.argsort(probe.log_powers.mean(axis=0))[-max(self._plan.segment_pulses // 8, 3) :]
