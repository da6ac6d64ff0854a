"""Each channel's gain and phase along range, and where the beam points.

Yaw and pitch swing the beam and turn the phase between the channels by the same angle. The phase of
the ground is exact within one segment, so it carries every quick change of the beam. What is left, the
phase of an echo from the beam's axis, belongs to the hardware and is averaged for long.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgmti.calibration.balance import Balance
from streamgmti.calibration.probe import INDEPENDENT_SHARE, Probe
from streamgmti.calibration.profile import (
    CONSTANT,
    PITCH,
    TERMS,
    YAW,
    Profiles,
    Swath,
    age,
    correct,
    range_terms,
    terms_at,
    variance,
)
from streamgmti.model.plan import Plan
from streamgmti.support.jit import brief, kernel, leaf
from streamgmti.support.references import by_reference
from streamgmti.support.signals import squared

# Attitude that the navigation does not report: its size, and its wander per root second.
_YAW_RAD = math.radians(3)
_YAW_DRIFT = math.radians(0.3)
_PITCH_RAD = math.radians(2)
_PITCH_DRIFT = math.radians(0.05)
# Receivers drift by this phase per root second, and no measurement counts as better than the floor.
_RECEIVER_DRIFT_RAD = 0.001
_PHASE_FLOOR_RAD = 0.002
# Two antennas' phases differ by about this much per radian of elevation.
_ELEVATION_MISMATCH = 0.15
# Noise alone reaches this squared coherence times looks once in 160,000 zones.
_SIGNIFICANT = 12.0
# A phase this far from the prediction is a fault or a restart of a receiver, not attitude.
_JUMP_RAD = 0.6
# The filters age by no more than this over a gap.
_LONGEST_GAP_S = 100.0


class BeamLog(NamedTuple):
    """By segment of the history, the profiles of the axis's direction cosine (segment, TERMS) and of each channel's
    phase (segment, channel, TERMS). The phase is that of fore · conj(channel) on co-registered ground.
    """

    swath: Swath
    time_s: np.ndarray
    cosine: np.ndarray
    phases_rad: np.ndarray


@by_reference
class Filters(NamedTuple):
    """The profiles of each channel's phase and log gain, which are zero for the fore one, and the one of the `axis`.

    `swing` (TERMS) is what the navigation's attitude adds to the axis's cosine.
    """

    swath: Swath
    phases: Profiles
    log_gains: Profiles
    axis: Profiles
    swing: np.ndarray
    phase_slopes: np.ndarray
    squint_sine: float


class Measurement(NamedTuple):
    """By zone and channel: the remaining complex log gain, its variance, and whether it is that of ground."""

    range_m: np.ndarray
    errors: np.ndarray
    variances: np.ndarray
    ground: np.ndarray


class Alignment:
    """`coherence` is that of the first two channels in the last measurement."""

    def __init__(self, plan: Plan) -> None:
        self.filters = _first_filters(plan)
        self.balance = balance_of(self.filters)
        self.coherence = 0.0
        self._time_s: float | None = None
        self._most_logged = plan.history_pulses // plan.hop_pulses + 4
        self.beam_log = self._empty_log = BeamLog(
            self.filters.swath, np.zeros(0), np.zeros((0, TERMS)), np.zeros((0, plan.channels, TERMS))
        )

    def advance(self, time_s: float, beam_swing_rad: tuple[float, float]) -> float:
        """Move on to a segment. Returns the seconds by which the filters are to be `aged`."""
        elapsed_s = 0.0 if self._time_s is None else min(time_s - self._time_s, _LONGEST_GAP_S)
        self._time_s = time_s
        self.filters.swing[YAW], self.filters.swing[PITCH] = beam_swing_rad
        return elapsed_s

    def measure(self, probe: Probe, rows: np.ndarray) -> Measurement:
        measured, self.coherence = measure(probe, rows)
        return measured

    def correct_axis(self, range_m: np.ndarray, offsets: np.ndarray, variances: np.ndarray) -> None:
        """By measurements of how far ahead of the estimate it is, as direction cosines."""
        correct(self.filters.axis, 0, self.filters.swath, range_m, offsets, variances)
        self.balance = balance_of(self.filters)

    def acquire(self, measured: Measurement) -> None:
        """Take phases of any size as the receivers' own, which leaves the beam where it is."""
        filters = self.filters
        before = filters.phases.means[-1].copy()
        # Zones lie in order of range, and neighbours differ by less than half a turn.
        for errors, used in zip(measured.errors.T, measured.ground.T, strict=True):
            errors[used] = errors[used].real + 1j * np.unwrap(errors[used].imag)
        filters.phases.doubt()
        filters.log_gains.doubt()
        corrected(filters, measured)
        change = (filters.phases.means[-1] - before) / filters.phase_slopes[-1]
        filters.axis.means[0, CONSTANT] += np.mean(range_terms(filters.swath, measured.range_m) @ change)
        self.balance = balance_of(filters)
        self.beam_log = self._empty_log

    def record(self) -> None:
        """Keep this segment's phases in `beam_log`."""
        assert self._time_s is not None
        slope = self.filters.phase_slopes[-1]
        self.beam_log = _logged(self.beam_log, self._most_logged, self._time_s, self.balance, slope)


def _first_filters(plan: Plan) -> Filters:
    sines = np.minimum(plan.config.platform.height_m / plan.range_m(np.array([0, plan.bins])), 1)
    mismatch = _ELEVATION_MISMATCH * abs(np.diff(np.arcsin(sines))[0]) / 2 * np.array([1, 0.5, 0.25])
    smooth = np.array([0.2, 0.05, 0.03])
    drift = np.full(3, _RECEIVER_DRIFT_RAD / 3)
    slopes = plan.phase_slopes
    aft = np.arange(plan.channels)[:, None] > 0
    phases = Profiles.of(
        aft * np.array([[np.pi, slope * _YAW_RAD, slope * _PITCH_RAD, *smooth] for slope in slopes]),
        aft * np.array([[_RECEIVER_DRIFT_RAD, slope * _YAW_DRIFT, slope * _PITCH_DRIFT, *drift] for slope in slopes]),
    )
    log_gains = Profiles.of(aft * np.array([10, 0, 0, *smooth]), aft * np.array([0.003, 0, 0, *drift]))
    axis = Profiles.of(
        np.array([[_YAW_RAD, 0, 0, *mismatch / slopes[-1]]]),
        np.array([[_RECEIVER_DRIFT_RAD, 0, 0, *drift / 3]]) / slopes[-1],
    )
    squint_sine = math.sin(math.radians(plan.config.radar.squint_deg))
    return Filters(Swath.of(plan), phases, log_gains, axis, np.zeros(TERMS), slopes, squint_sine)


@kernel
def balance_of(filters: Filters) -> Balance:
    cosine = np.empty(TERMS)
    phases_rad = filters.phases.means.copy()
    slopes = filters.phase_slopes
    for k in range(TERMS):
        for channel in range(len(slopes)):
            phases_rad[channel, k] -= slopes[channel] * filters.swing[k]
        cosine[k] = filters.axis.means[0, k] - phases_rad[-1, k] / slopes[-1]
    cosine[CONSTANT] += filters.squint_sine
    covariances = filters.axis.covariances[0].copy(), filters.phases.covariances.copy()
    return Balance(filters.swath, cosine, filters.log_gains.means.copy(), phases_rad, *covariances)


@brief
@kernel
def _logged(log: BeamLog, most: int, time_s: float, balance: Balance, phase_slope: float) -> BeamLog:
    """With one more segment. The axis is as it is known now, and swings as the last channel's phase did then."""
    count = min(len(log.time_s) + 1, most)
    channels = len(balance.phases_rad)
    out = BeamLog(log.swath, np.empty(count), np.empty((count, TERMS)), np.empty((count, channels, TERMS)))
    for n in range(count):
        old = n + 1 - count
        out.time_s[n], phases_rad = (log.time_s[old], log.phases_rad[old]) if old else (time_s, balance.phases_rad)
        for k in range(TERMS):
            out.cosine[n, k] = balance.cosine[k] + (balance.phases_rad[-1, k] - phases_rad[-1, k]) / phase_slope
            for channel in range(channels):
                out.phases_rad[n, channel, k] = phases_rad[channel, k]
    return out


@kernel
def aged(filters: Filters, elapsed_s: float) -> Balance:
    for profiles in (filters.phases, filters.log_gains, filters.axis):
        age(profiles, elapsed_s)
    return balance_of(filters)


@kernel
def measure(probe: Probe, rows: np.ndarray) -> tuple[Measurement, float]:
    """From some Doppler rows. Also gives the mean coherence of the first two channels."""
    covariances = probe.covariances
    looks = INDEPENDENT_SHARE * probe.zones.spectra.shape[3] * len(rows)
    shape = (len(covariances), covariances.shape[2])
    mean_coherence = 0.0
    out = Measurement(probe.zones.range_m, np.zeros(shape, np.complex128), np.zeros(shape), np.zeros(shape, np.bool_))
    for zone in range(shape[0]):
        for channel in range(1, shape[1]):
            fore = 1e-100
            aft = 1e-100
            product = 0j
            for row in rows:
                fore += covariances[zone, row, 0, 0].real
                aft += covariances[zone, row, channel, channel].real
                product += covariances[zone, row, 0, channel]
            coherence = min(squared(product) / (fore * aft), 1.0)
            out.errors[zone, channel] = complex(0.5 * np.log(fore / aft), np.arctan2(product.imag, product.real))
            out.variances[zone, channel] = (1 - coherence) / (2 * looks * coherence + 1e-9) + _PHASE_FLOOR_RAD**2
            out.ground[zone, channel] = coherence * looks > min(_SIGNIFICANT, looks / 2)
            mean_coherence += np.sqrt(coherence) / shape[0] if channel == 1 else 0.0
    return out, mean_coherence


@leaf
def jumped(filters: Filters, measured: Measurement) -> bool:
    """Whether the ground contradicts the prediction in most zones."""
    for channel in range(1, len(filters.phase_slopes)):
        votes = 0
        for zone in range(len(measured.range_m)):
            expected = variance(filters.phases.covariances[channel], terms_at(filters.swath, measured.range_m[zone]))
            limit = _JUMP_RAD + 4 * np.sqrt(measured.variances[zone, channel] + expected)
            votes += measured.ground[zone, channel] * (1 if squared(measured.errors[zone, channel]) > limit**2 else -1)
        if votes > 0:
            return True
    return False


@kernel
def corrected(filters: Filters, measured: Measurement) -> Balance:
    zones = len(measured.range_m)
    errors = np.empty((2, zones))
    variances = np.empty((2, zones))
    for channel in range(1, len(filters.phase_slopes)):
        for zone in range(zones):
            errors[0, zone] = measured.errors[zone, channel].imag
            errors[1, zone] = measured.errors[zone, channel].real
            variances[0, zone] = measured.variances[zone, channel] if measured.ground[zone, channel] else np.inf
            variances[1, zone] = 4 * variances[0, zone]
        correct(filters.phases, channel, filters.swath, measured.range_m, errors[0], variances[0])
        correct(filters.log_gains, channel, filters.swath, measured.range_m, errors[1], variances[1])
    return balance_of(filters)
