"""Each channel's gain and phase along range, and where the beam points.

Yaw and pitch swing the beam and turn the phase between the channels by the same angle. The phase of
the ground is exact within one segment, so it carries every quick change of the beam. What is left, the
phase of an echo from the beam's axis, belongs to the hardware and is averaged for long.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from streamgmti.calibration.probe import INDEPENDENT_SHARE, Probe
from streamgmti.calibration.profile import CONSTANT, PITCH, TERMS, YAW, Profile, Swath, range_terms
from streamgmti.model.plan import Plan
from streamgmti.pulses.segment import SlowTime

# Attitude that the navigation does not report: its size, and its wander per root second.
_YAW_RAD, _YAW_DRIFT = math.radians(3), math.radians(0.3)
_PITCH_RAD, _PITCH_DRIFT = math.radians(2), math.radians(0.05)
# Receivers drift by this phase per root second, and no measurement counts as better than the floor.
_RECEIVER_DRIFT_RAD, _PHASE_FLOOR_RAD = 0.001, 0.002
# Two antennas' phases differ by about this much per radian of elevation.
_ELEVATION_MISMATCH = 0.15
# Noise alone reaches this squared coherence times looks once in 160,000 zones.
_SIGNIFICANT = 12.0
# A phase this far from the prediction is a fault or a restart of a receiver, not attitude.
_JUMP_RAD = 0.6


class BeamLog(NamedTuple):
    """By segment of the history, the profiles of the axis's direction cosine (segment, TERMS) and of each channel's
    phase (segment, channel, TERMS). The phase is that of fore · conj(channel) on co-registered ground.
    """

    swath: Swath
    time_s: np.ndarray
    cosine: np.ndarray
    phases_rad: np.ndarray


class Alignment:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        sines = np.minimum(plan.config.platform.height_m / plan.range_m(np.array([0, plan.bins])), 1)
        mismatch = _ELEVATION_MISMATCH * abs(np.diff(np.arcsin(sines))[0]) / 2 * np.array([1, 0.5, 0.25])
        smooth, drift = np.array([0.2, 0.05, 0.03]), np.full(3, _RECEIVER_DRIFT_RAD / 3)
        self._phases = [
            Profile(
                np.array([np.pi, slope * _YAW_RAD, slope * _PITCH_RAD, *smooth]),
                np.array([_RECEIVER_DRIFT_RAD, slope * _YAW_DRIFT, slope * _PITCH_DRIFT, *drift]),
            )
            for slope in plan.phase_slopes[1:]
        ]
        self._log_gains = [
            Profile(np.array([10, 0, 0, *smooth]), np.array([0.003, 0, 0, *drift])) for _ in self._phases
        ]
        slope = plan.phase_slopes[-1]
        self.axis = Profile(
            np.array([_YAW_RAD, 0, 0, *mismatch / slope]), np.array([_RECEIVER_DRIFT_RAD, 0, 0, *drift / 3]) / slope
        )
        self._swing = np.zeros(TERMS)
        self._time_s: float | None = None
        self._log: deque[tuple[float, np.ndarray]] = deque(maxlen=plan.history_pulses // plan.hop_pulses + 4)
        self._beam_log: BeamLog | None = None
        self.coherence = 0.0

    def predict(self, segment: SlowTime) -> None:
        elapsed_s = 0.0 if self._time_s is None else min(segment.time_s - self._time_s, 100.0)
        self._time_s = segment.time_s
        self._swing[[YAW, PITCH]] = segment.beam_swing_rad
        for profile in (*self._phases, *self._log_gains, self.axis):
            profile.age(elapsed_s)

    def doubt(self) -> None:
        for profile in (*self._phases, *self._log_gains):
            profile.doubt()

    def measure(self, probe: Probe, rows: np.ndarray, bins: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Per zone and aft channel: the remaining complex log gain, its variance, and whether it is ground."""
        total = probe.covariances[:, rows].sum(axis=1)
        powers = np.einsum("zcc->zc", total).real + 1e-100
        coherence = np.minimum(np.abs(total[:, 0, 1:]) ** 2 / (powers[:, :1] * powers[:, 1:]), 1)
        looks = INDEPENDENT_SHARE * bins * len(rows)
        variances = (1 - coherence) / (2 * looks * coherence + 1e-9) + _PHASE_FLOOR_RAD**2
        errors = 0.5 * np.log(powers[:, :1] / powers[:, 1:]) + 1j * np.angle(total[:, 0, 1:])
        self.coherence = float(np.sqrt(coherence[:, 0]).mean())
        return errors, variances, coherence * looks > min(_SIGNIFICANT, looks / 2)

    def jumped(self, terms: np.ndarray, errors: np.ndarray, variances: np.ndarray, ground: np.ndarray) -> bool:
        """Whether the ground contradicts the prediction in most zones."""
        expected = np.stack([profile.variance(terms) for profile in self._phases], axis=1)
        wrong = np.abs(errors) > _JUMP_RAD + 4 * np.sqrt(variances + expected)
        return bool(np.any(2 * np.sum(wrong & ground, axis=0) > ground.sum(axis=0)))

    def correct(self, terms: np.ndarray, errors: np.ndarray, variances: np.ndarray, ground: np.ndarray) -> None:
        for channel, (phase, gain) in enumerate(zip(self._phases, self._log_gains, strict=True)):
            used = ground[:, channel]
            if used.any():
                phase.correct(terms[used], errors[used, channel].imag, variances[used, channel])
                gain.correct(terms[used], errors[used, channel].real, 4 * variances[used, channel])

    def acquire(self, terms: np.ndarray, errors: np.ndarray, variances: np.ndarray, ground: np.ndarray) -> None:
        """Take phases of any size as the receivers' own, which leaves the beam where it is."""
        before = self._phases[-1].mean.copy()
        # Zones lie in order of range, and neighbours differ by less than half a turn.
        for channel in range(errors.shape[1]):
            used = ground[:, channel]
            errors[used, channel] = errors[used, channel].real + 1j * np.unwrap(errors[used, channel].imag)
        self.doubt()
        self.correct(terms, errors, variances, ground)
        change = (self._phases[-1].mean - before) / self._plan.phase_slopes[-1]
        self.axis.mean[CONSTANT] += np.mean(terms @ change)
        self._log.clear()

    def record(self) -> None:
        """Keep this segment's phases for `beam_log`."""
        assert self._time_s is not None
        self._log.append((self._time_s, self._phase_terms()))
        self._beam_log = None

    def gains(self, terms: np.ndarray) -> np.ndarray:
        """(range, channel) complex logarithms of the factors that balance the channels now."""
        log_gains = np.array([np.zeros(TERMS), *(profile.mean for profile in self._log_gains)])
        return np.asarray(terms @ log_gains.T + 1j * (terms @ self._phase_terms().T))

    @property
    def beam_log(self) -> BeamLog:
        if self._beam_log is None:
            time_s, phases_rad = np.array([time for time, _ in self._log]), np.array([row for _, row in self._log])
            self._beam_log = BeamLog(Swath.of(self._plan), time_s, self._cosine_terms(phases_rad[:, -1]), phases_rad)
        return self._beam_log

    def beam_cosine(self, terms: np.ndarray) -> np.ndarray:
        """The cosine between the beam's axis and the velocity now."""
        return np.asarray(terms @ self._cosine_terms(self._phase_terms()[-1]))

    def uncertainty(self, range_m: float) -> tuple[float, np.ndarray]:
        """Standard deviations of the axis's cosine and of each aft channel's phase."""
        terms = range_terms(self._plan, np.asarray(range_m))
        phases = np.sqrt([profile.variance(terms) for profile in self._phases])
        return float(np.sqrt(self.axis.variance(terms))), phases

    def _phase_terms(self) -> np.ndarray:
        measured = np.array([np.zeros(TERMS), *(profile.mean for profile in self._phases)])
        return np.asarray(measured - self._plan.phase_slopes[:, None] * self._swing)

    def _cosine_terms(self, phase_terms: np.ndarray) -> np.ndarray:
        """(..., TERMS) profiles of the axis's cosine, when the last channel's phase has these."""
        cosine_terms = self.axis.mean - phase_terms / self._plan.phase_slopes[-1]
        cosine_terms[..., CONSTANT] += math.sin(math.radians(self._plan.config.radar.squint_deg))
        return np.asarray(cosine_terms)
