"""Learning the balance of the channels and the beam's pointing from the ground, a few range zones in each segment.

The ground is first *acquired*, from nothing, and then *followed* by the filters of `alignment.py`. It is acquired again
when the balance jumps. The *responses* in range frequency and in Doppler belong to the hardware, and are learnt slowly.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgmti.calibration.alignment import Alignment, predict_balance
from streamgmti.calibration.beam import RESPONSE_BINS, Sensor
from streamgmti.calibration.centroid import PATCHINESS_BEAMS, PastSpectra, power_centre_offsets
from streamgmti.calibration.clutter import ClutterModel
from streamgmti.calibration.contradictions import SETTLING_S, Contradictions
from streamgmti.calibration.correlation import RangeCorrelation
from streamgmti.calibration.equalizer import Equalizer, unit_taps
from streamgmti.calibration.following import follow_ground
from streamgmti.calibration.probe import RANGE_AXIS, Probe, Prober, Zones, main_lobe_reach, probe_of, transform_zones
from streamgmti.model.faults import Faults
from streamgmti.model.plan import Plan
from streamgmti.pulses.segment import SlowTime

# The responses are learnt in each of so many segments after an acquisition. Chosen: more settle sooner, and cost time.
_SETTLING_SEGMENTS = 16
# After that they are learnt in one segment out of so many. Chosen: more follow the hardware more slowly. It shares no
# factor with the number of the prober's groups, so that each group has its turn.
_REFRESH_SEGMENTS = 7
# An acquisition has so many rounds, each of which starts from what the last one found. Chosen: the pointing, the
# balance and the equalizer each need the others, and every round transforms all zones four times.
_ACQUIRING_ROUNDS = 4
# Until the beam is found, the ground is sought in this share of the Doppler rows, the brightest. Chosen: more would
# add noise to the ground of a narrow beam, and fewer would give too few looks.
_BRIGHTEST_SHARE = 1 / 8
# It is never sought in fewer rows than a main lobe has at its narrowest.
_LEAST_BRIGHTEST_ROWS = 3
# A jump in the balance spoils the tracks that carry on across it, which they do over a pause of this many dwells.
_CARRIED_DWELLS = 0.5
# The text of that fault, which is also its kind.
_JUMP = "the channels' balance jumped and had to be found afresh; check whether a receiver restarted"


class _RangeResponse(NamedTuple):
    """`Sensor`'s `range_response`, `border_leaks` and `delay_bins`, which are kept until the equalizer's next fit."""

    gains: np.ndarray
    border_leaks: np.ndarray
    delay_bins: float


class Calibration:
    """The calibration of one stream.

    alignment: the balance along range, and the beam's axis.
    equalizer: the balance in range frequency.
    clutter: the balance in Doppler.
    correlation: the correlation between neighbouring range bins.
    contradictions: the check of the settings against what the channels see.
    acquired: whether the ground has been found. Until then, all of these have their nominal values.
    """

    def __init__(self, plan: Plan, faults: Faults) -> None:
        self._plan = plan
        self._faults = faults
        self._prober = Prober.of(plan)
        self._past_spectra = PastSpectra.of(plan, self._prober)
        self._every_zone = range(len(self._prober.first_bins))
        # The number of segments since the responses began to settle.
        self._segments = 0
        self._first_acquired_s = math.inf
        self._range_response: _RangeResponse | None = None
        self.alignment = Alignment(plan)
        self.equalizer = Equalizer(plan.channels, self._prober.spectra.shape[RANGE_AXIS])
        self.correlation = RangeCorrelation()
        self.clutter = ClutterModel(plan.channels, plan.segment_pulses)
        self.contradictions = Contradictions(plan, faults)
        self.acquired = False

    @property
    def sensor(self) -> Sensor:
        """What is known now, as a value that later segments do not change."""
        if self._range_response is None:
            self._range_response = self._work_out_range_response()
        return Sensor(
            self._plan.figures,
            self.alignment.beam_log,
            self.alignment.balance,
            self.clutter.weights,
            self.clutter.clutter_free,
            self.clutter.pattern,
            self._range_response.gains,
            self._range_response.border_leaks,
            self._range_response.delay_bins,
        )

    @property
    def probes_whole_swath(self) -> bool:
        """Whether every zone is probed in every segment."""
        return self._prober.groups == 1

    def all_zones(self, segment: SlowTime) -> Zones:
        """Every zone of a segment, balanced as well as is known. The next probe overwrites their spectra."""
        return self._transform(segment, self._every_zone, self.equalizer.taps)

    def forget_places(self) -> None:
        """Drop the past spectra. The flight has been moved, so their ground is no longer where it was taken to be."""
        self._past_spectra.forget()

    def settle_again(self) -> None:
        """Learn the responses afresh, since the pulses have become cleaner."""
        for response in (self.clutter, self.equalizer, self.correlation):
            response.forget()
        self._segments = 0

    def update(self, segment: SlowTime, beam_swing: tuple[float, float]) -> None:
        """Learn from a segment, in which the navigation's yaw and pitch swing the beam forward by `beam_swing`."""
        elapsed_s = self.alignment.advance(segment.time_s, beam_swing)
        group = self._segments % self._prober.groups
        zones = self._every_zone[group :: self._prober.groups]

        if self.acquired:
            must_acquire = self._follow(segment, group, elapsed_s)
        else:
            must_acquire = self._sees_ground(segment, zones, elapsed_s)
        if must_acquire:
            self._report_jump(segment.time_s, elapsed_s)
            self._acquire(segment)

        if self._segments < _SETTLING_SEGMENTS or self._segments % _REFRESH_SEGMENTS == 0:
            probe = self._learn_range_response(segment, zones)
            self.clutter.learn(probe, self._plan.beamwidth_rad * segment.cells_per_cosine)
            self.contradictions.review(probe, self.clutter, segment)

        self.alignment.record()
        self._segments += 1

    def _follow(self, segment: SlowTime, group: int, elapsed_s: float) -> bool:
        """Correct the alignment from one group of zones. Returns whether the balance has jumped instead."""
        alignment = self.alignment
        followed = follow_ground(
            self._prober, alignment.filters, self._past_spectra, segment, self.equalizer.taps, group, elapsed_s
        )
        alignment.balance = followed.balance
        alignment.coherence = followed.coherence
        return followed.jumped

    def _sees_ground(self, segment: SlowTime, zones: range, elapsed_s: float) -> bool:
        """Move the filters on, and tell whether any of these zones has coherent ground in its brightest rows."""
        self.alignment.balance = predict_balance(self.alignment.filters, elapsed_s)
        probe = self._probe(segment, zones)
        return bool(self.alignment.measure(probe, self._brightest_rows(probe)).is_ground.any())

    def _report_jump(self, time_s: float, elapsed_s: float) -> None:
        """Name an acquisition as a fault, unless the calibration is still settling or no track can span it.

        A contradiction between the channels would explain it, and has its own warning.
        """
        self._first_acquired_s = min(self._first_acquired_s, time_s)
        tracks_span_it = elapsed_s < _CARRIED_DWELLS * self._plan.dwell_s(self._plan.range_m(0))
        settled = time_s > self._first_acquired_s + SETTLING_S
        if tracks_span_it and settled and not self.contradictions.failing:
            self._faults.report(_JUMP, _JUMP, time_s - elapsed_s, time_s)

    def _acquire(self, segment: SlowTime) -> None:
        """Find the beam and the balance from nothing, in all zones of one segment."""
        for _ in range(_ACQUIRING_ROUNDS):
            self._acquire_axis(segment)
            self._acquire_channels(segment)
            self.equalizer.forget()
            self._learn_range_response(segment, self._every_zone)
        self._acquire_channels(segment)

        self.clutter.forget()
        self._past_spectra.forget()
        self.correlation.forget()
        self.acquired = True
        self._segments = 0

    def _acquire_axis(self, segment: SlowTime) -> None:
        """Put the axis at the centre of the ground's Doppler power, on the same alias in all zones."""
        probe = self._probe(segment, self._every_zone)
        is_ground = self.alignment.measure(probe, self._brightest_rows(probe)).is_ground[:, -1]
        offsets = power_centre_offsets(probe, segment, probe.zones.cosines)[is_ground]
        alias_cosine = self._plan.segment_pulses / segment.cells_per_cosine
        variances = np.full(len(offsets), (PATCHINESS_BEAMS * self._plan.beamwidth_rad) ** 2)
        self.alignment.acquire_axis(probe.zones.range_m[is_ground], np.unwrap(offsets, period=alias_cosine), variances)

    def _acquire_channels(self, segment: SlowTime) -> None:
        probe = self._probe(segment, self._every_zone)
        self.alignment.acquire_channels(self.alignment.measure(probe, _main_lobe_rows(segment)))

    def _learn_range_response(self, segment: SlowTime, zones: range) -> Probe:
        """Probe some zones, and let the equalizer and the range correlation learn from them.

        The statistics of the probe that is returned stay valid, but its spectra may have lost the equalizer.
        """
        probe = self._probe(segment, zones)
        self.correlation.learn(probe)
        if self.alignment.coherence:
            in_lobe = np.zeros(self._plan.segment_pulses, bool)
            in_lobe[_main_lobe_rows(segment)] = True
            unequalized = self._transform(segment, zones, unit_taps(self._plan.channels))
            self.equalizer.learn(unequalized.spectra, probe.clean & in_lobe)
        if not self.equalizer.fit_deferred:
            self._range_response = None
        return probe

    def _work_out_range_response(self) -> _RangeResponse:
        frequencies = np.fft.fftfreq(RESPONSE_BINS)
        gains = self.equalizer.response(frequencies) * self.correlation.best_filter(frequencies)
        return _RangeResponse(gains.astype(np.complex64), self.equalizer.border_leaks, self.equalizer.delay_bins)

    def _probe(self, segment: SlowTime, zones: range) -> Probe:
        return probe_of(self._transform(segment, zones, self.equalizer.taps), segment.unit)

    def _transform(self, segment: SlowTime, zones: range, taps: np.ndarray) -> Zones:
        return transform_zones(self._prober, segment, self.alignment.balance, taps, zones.start, zones.step)

    def _brightest_rows(self, probe: Probe) -> np.ndarray:
        count = max(int(_BRIGHTEST_SHARE * self._plan.segment_pulses), _LEAST_BRIGHTEST_ROWS)
        return np.argsort(probe.log_powers.mean(axis=0))[-count:]


def _main_lobe_rows(segment: SlowTime) -> np.ndarray:
    reach = main_lobe_reach(segment)
    return np.arange(-reach, reach + 1)
