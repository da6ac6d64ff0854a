"""Balancing along range: each channel's gain and phase against the fore one's, and where the beam points.

Yaw and pitch swing the beam and turn the phase between the channels by the same angle. The phase of the ground is exact
within one segment, so it carries every quick change of the beam. What is left, the phase of an echo from the beam's
axis, belongs to the hardware and is averaged for long. `centroid.py` measures that part.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgmti.calibration.balance import Balance
from streamgmti.calibration.probe import INDEPENDENT_SHARE, RANGE_AXIS, Probe
from streamgmti.calibration.profile import (
    CONSTANT,
    LINEAR,
    PITCH,
    TERMS,
    YAW,
    Profiles,
    Swath,
    correct,
    predict,
    range_terms,
    terms_at,
    variance,
)
from streamgmti.model.plan import Plan
from streamgmti.support.jit import brief, kernel, leaf
from streamgmti.support.references import by_reference
from streamgmti.support.signals import squared
from streamgmti.support.tiny import TINY_AMPLITUDE

# The priors below are all chosen. A sigma is a standard deviation before any measurement, and a drift is a random
# walk's standard deviation after one second. Larger values follow a change sooner, and smaller ones average more noise.

# The yaw that the navigation does not report, as in a crab without a heading.
_YAW_SIGMA_RAD = math.radians(3)
# The wander of that yaw in gusts.
_YAW_DRIFT_RAD = math.radians(0.3)
# The pitch that the navigation does not report.
_PITCH_SIGMA_RAD = math.radians(2)
# The wander of that pitch.
_PITCH_DRIFT_RAD = math.radians(0.05)
# A receiver's phase may be anything.
_RECEIVER_SIGMA_RAD = np.pi
# The wander of a receiver's phase.
_RECEIVER_DRIFT_RAD = 0.001
# A receiver's log gain may be anything too: this is 87 dB.
_LOG_GAIN_SIGMA = 10
# The wander of a receiver's log gain, 0.026 dB.
_LOG_GAIN_DRIFT = 0.003
# The linear, quadratic and cubic terms along range of a phase in radians, and of a log gain.
_SHAPE_SIGMAS = (0.2, 0.05, 0.03)
# The wander of each of those terms.
_SHAPE_DRIFT = _RECEIVER_DRIFT_RAD / 3
# The wander of the same terms of the axis, as a phase. They belong to the antennas, which change more slowly still.
_AXIS_SHAPE_DRIFT_RAD = _SHAPE_DRIFT / 3
# Two antennas' phases differ by about this much per radian of elevation.
_ELEVATION_MISMATCH = 0.15
# The linear, quadratic and cubic terms of that difference, relative to the first.
_ELEVATION_SHAPE = np.array([1, 0.5, 0.25])

# No measured phase counts as better than this. Chosen: with less, bright ground would outweigh all else, and with more
# the balance would lag behind the yaw.
_PHASE_FLOOR_RAD = 0.002
# A log gain counts as this many times as noisy as the phase, in variance. Chosen: unequal noise biases a ratio of
# powers but no phase, and gains change slowly enough to be averaged for longer.
_LOG_GAIN_VARIANCE_RATIO = 4
# A zone holds ground if its squared coherence times its looks is over this. Noise alone is, with a probability of
# exp(−12), once in 160,000 zones.
_GROUND_SCORE = 12.0
# This keeps the variance of a zone without any coherence finite.
_LEAST_INFORMATION = 1e-9
# A complex log gain this far from the prediction is a fault or a restart of a receiver, not attitude. Chosen: with
# less a gust would restart the calibration, and with more a step would be taken for yaw and swing the beam.
_JUMP_RAD = 0.6
# That limit is widened by so many standard deviations, which noise exceeds about once in 16,000 zones.
_JUMP_SIGMAS = 4
# The filters age by no more than this over a gap. By then the yaw's variance has grown by its whole prior.
_LONGEST_GAP_S = 100.0
# The beam's log holds so many segments more than the history, so that it brackets the oldest pulse.
_SPARE_LOGGED_SEGMENTS = 4


class BeamLog(NamedTuple):
    """The profiles of the beam in each segment of the history, oldest first.

    swath: what the profiles' basis functions depend on.
    time_s: (segment) time of each segment's middle.
    cosine: (segment, TERMS) direction cosine of the axis.
    phases_rad: (segment, channel, TERMS) phase of fore · conj(channel) on co-registered ground.
    """

    swath: Swath
    time_s: np.ndarray
    cosine: np.ndarray
    phases_rad: np.ndarray


@by_reference
class Filters(NamedTuple):
    """The Kalman filters from which `balance_of` makes a `Balance`. Their arrays change in place.

    swath: what the profiles' basis functions depend on.
    phases: each channel's phase in radians, less what the navigation's attitude explains. The fore one's is zero.
    log_gains: each channel's log gain. The fore one's is zero.
    axis: one profile, the part of the axis's cosine that belongs to the hardware.
    swing: (TERMS) what the navigation's yaw and pitch add to the axis's cosine.
    phase_slopes: (channel) phase lag behind the fore channel, in radians per unit of direction cosine.
    squint_sine: the axis's cosine as the settings give it.
    """

    swath: Swath
    phases: Profiles
    log_gains: Profiles
    axis: Profiles
    swing: np.ndarray
    phase_slopes: np.ndarray
    squint_sine: float


class Imbalance(NamedTuple):
    """What a probe shows to be left between the fore channel and each other one. The fore channel's column is zero.

    range_m: (zone) slant range.
    errors: (zone, channel) complex logarithm of the further factor that would balance the channel.
    variances: (zone, channel) variance of its phase, in rad².
    is_ground: (zone, channel) whether the channels are too coherent to hold only noise.
    """

    range_m: np.ndarray
    errors: np.ndarray
    variances: np.ndarray
    is_ground: np.ndarray


class Alignment:
    """The filters of one stream, and what they give.

    balance: the present estimate. It is replaced when it changes.
    beam_log: the estimates through the history. It is replaced too.
    coherence: that of the first two channels in the last measurement.
    """

    def __init__(self, plan: Plan) -> None:
        self.filters = _first_filters(plan)
        self.balance = balance_of(self.filters)
        self.coherence = 0.0
        self._time_s: float | None = None
        self._most_logged = plan.history_pulses // plan.hop_pulses + _SPARE_LOGGED_SEGMENTS
        self._empty_log = BeamLog(
            self.filters.swath, np.zeros(0), np.zeros((0, TERMS)), np.zeros((0, plan.channels, TERMS))
        )
        self.beam_log = self._empty_log

    def advance(self, time_s: float, beam_swing: tuple[float, float]) -> float:
        """Move on to a segment, in which the navigation's yaw and pitch swing the beam forward by `beam_swing`.

        Returns the seconds to pass to `predict_balance`.
        """
        elapsed_s = 0.0 if self._time_s is None else min(time_s - self._time_s, _LONGEST_GAP_S)
        self._time_s = time_s
        self.filters.swing[YAW], self.filters.swing[PITCH] = beam_swing
        return elapsed_s

    def measure(self, probe: Probe, rows: np.ndarray) -> Imbalance:
        """Measure the imbalance in some Doppler rows, and keep their `coherence`."""
        imbalance, self.coherence = measure_imbalance(probe, rows)
        return imbalance

    def acquire_axis(self, range_m: np.ndarray, offsets: np.ndarray, variances: np.ndarray) -> None:
        """Find the axis afresh, from measurements of how far it is ahead of the estimate, as direction cosines."""
        self.filters.axis.reset_covariances()
        correct(self.filters.axis, 0, self.filters.swath, range_m, offsets, variances)
        self.balance = balance_of(self.filters)

    def acquire_channels(self, imbalance: Imbalance) -> None:
        """Find the gains and phases afresh, and empty the log. The phases of `imbalance` are unwrapped in place.

        Phases of any size are taken as the receivers' own, which on average leaves the beam where it is.
        """
        filters = self.filters
        # Zones lie in order of range, and neighbours differ by less than half a turn.
        for errors, is_ground in zip(imbalance.errors.T, imbalance.is_ground.T, strict=True):
            errors[is_ground] = errors[is_ground].real + 1j * np.unwrap(errors[is_ground].imag)

        before_rad = filters.phases.means[-1].copy()
        filters.phases.reset_covariances()
        filters.log_gains.reset_covariances()
        correct_channels(filters, imbalance)

        # The new phase would swing the beam, so the hardware's part of the axis takes that back.
        cosine_change = (filters.phases.means[-1] - before_rad) / filters.phase_slopes[-1]
        filters.axis.means[0, CONSTANT] += np.mean(range_terms(filters.swath, imbalance.range_m) @ cosine_change)
        self.balance = balance_of(filters)
        self.beam_log = self._empty_log

    def record(self) -> None:
        """Add this segment to `beam_log`."""
        assert self._time_s is not None
        slope = self.filters.phase_slopes[-1]
        self.beam_log = _extended_log(self.beam_log, self._most_logged, self._time_s, self.balance, slope)


def _first_filters(plan: Plan) -> Filters:
    """The filters before any measurement, with equal channels and the beam at its nominal squint."""
    slopes = plan.phase_slopes
    phase_sigmas = np.zeros((plan.channels, TERMS))
    phase_drifts = np.zeros((plan.channels, TERMS))
    phase_sigmas[1:] = _by_term(_RECEIVER_SIGMA_RAD, _SHAPE_SIGMAS)
    phase_sigmas[:, YAW] = slopes * _YAW_SIGMA_RAD
    phase_sigmas[:, PITCH] = slopes * _PITCH_SIGMA_RAD
    phase_drifts[1:] = _by_term(_RECEIVER_DRIFT_RAD, _SHAPE_DRIFT)
    phase_drifts[:, YAW] = slopes * _YAW_DRIFT_RAD
    phase_drifts[:, PITCH] = slopes * _PITCH_DRIFT_RAD

    log_gain_sigmas = np.zeros((plan.channels, TERMS))
    log_gain_drifts = np.zeros((plan.channels, TERMS))
    log_gain_sigmas[1:] = _by_term(_LOG_GAIN_SIGMA, _SHAPE_SIGMAS)
    log_gain_drifts[1:] = _by_term(_LOG_GAIN_DRIFT, _SHAPE_DRIFT)

    sines = np.minimum(plan.config.platform.height_m / plan.range_m(np.array([0, plan.bins])), 1)
    near_depression_rad, far_depression_rad = np.arcsin(sines)
    mismatch_rad = _ELEVATION_MISMATCH * abs(far_depression_rad - near_depression_rad) / 2 * _ELEVATION_SHAPE
    axis_sigmas = _by_term(_YAW_SIGMA_RAD, mismatch_rad / slopes[-1])
    axis_drifts = _by_term(_RECEIVER_DRIFT_RAD, _AXIS_SHAPE_DRIFT_RAD) / slopes[-1]

    return Filters(
        swath=Swath.of(plan),
        phases=Profiles.of(phase_sigmas, phase_drifts),
        log_gains=Profiles.of(log_gain_sigmas, log_gain_drifts),
        axis=Profiles.of(axis_sigmas[None], axis_drifts[None]),
        swing=np.zeros(TERMS),
        phase_slopes=slopes,
        squint_sine=plan.squint_sine,
    )


def _by_term(constant: float, polynomials: float | tuple[float, ...] | np.ndarray) -> np.ndarray:
    """A (TERMS) array with values for the constant and the three polynomials, and zero for yaw and pitch."""
    values = np.zeros(TERMS)
    values[CONSTANT] = constant
    values[LINEAR:] = polynomials
    return values


@kernel
def balance_of(filters: Filters) -> Balance:
    """The balance that the filters now give, as a copy.

    With channel c's phase slope k[c], and the last channel L:

        phase[c] = phases[c] − k[c] · swing
        cosine = squint_sine + axis − phase[L] / k[L]
    """
    cosine = np.empty(TERMS)
    phases_rad = filters.phases.means.copy()
    slopes = filters.phase_slopes
    for k in range(TERMS):
        for channel in range(len(slopes)):
            phases_rad[channel, k] -= slopes[channel] * filters.swing[k]
        cosine[k] = filters.axis.means[0, k] - phases_rad[-1, k] / slopes[-1]
    cosine[CONSTANT] += filters.squint_sine

    log_gains = filters.log_gains.means.copy()
    axis_covariance = filters.axis.covariances[0].copy()
    return Balance(filters.swath, cosine, log_gains, phases_rad, axis_covariance, filters.phases.covariances.copy())


@brief
@kernel
def _extended_log(log: BeamLog, most: int, time_s: float, balance: Balance, phase_slope: float) -> BeamLog:
    """A new log that ends with this segment, and holds `most` segments at most.

    The axis of the earlier segments is worked out again. Its hardware part is as it is known now, and it swings as the
    last channel's phase did then. `phase_slope` is that channel's.
    """
    count = min(len(log.time_s) + 1, most)
    dropped = len(log.time_s) + 1 - count
    channels = len(balance.phases_rad)
    out = BeamLog(log.swath, np.empty(count), np.empty((count, TERMS)), np.empty((count, channels, TERMS)))
    for n in range(count):
        is_new = n == count - 1
        out.time_s[n] = time_s if is_new else log.time_s[dropped + n]
        phases_rad = balance.phases_rad if is_new else log.phases_rad[dropped + n]
        for k in range(TERMS):
            out.cosine[n, k] = balance.cosine[k] + (balance.phases_rad[-1, k] - phases_rad[-1, k]) / phase_slope
            for channel in range(channels):
                out.phases_rad[n, channel, k] = phases_rad[channel, k]
    return out


@kernel
def predict_balance(filters: Filters, elapsed_s: float) -> Balance:
    """Move all the filters on in time, and return the balance that they predict."""
    for profiles in (filters.phases, filters.log_gains, filters.axis):
        predict(profiles, elapsed_s)
    return balance_of(filters)


@kernel
def measure_imbalance(probe: Probe, rows: np.ndarray) -> tuple[Imbalance, float]:
    """The imbalance in some Doppler rows of a probe, and the first two channels' coherence, averaged over the zones.

    With the covariance R summed over the rows, channel c's squared coherence γ² with the fore one, and N looks:

        error = ln(R[0, 0] / R[c, c]) / 2 + j · arg R[0, c]        variance = (1 − γ²) / (2 · N · γ²) + floor²
    """
    covariances = probe.covariances
    zones, _, channels, _ = covariances.shape
    looks = INDEPENDENT_SHARE * probe.zones.spectra.shape[RANGE_AXIS] * len(rows)
    shape = (zones, channels)
    out = Imbalance(probe.zones.range_m, np.zeros(shape, np.complex128), np.zeros(shape), np.zeros(shape, np.bool_))
    mean_coherence = 0.0
    for zone in range(zones):
        for channel in range(1, channels):
            fore_power = TINY_AMPLITUDE
            aft_power = TINY_AMPLITUDE
            product = 0j
            for row in rows:
                fore_power += covariances[zone, row, 0, 0].real
                aft_power += covariances[zone, row, channel, channel].real
                product += covariances[zone, row, 0, channel]

            squared_coherence = min(squared(product) / (fore_power * aft_power), 1.0)
            phase_rad = np.arctan2(product.imag, product.real)
            noise_variance = (1 - squared_coherence) / (2 * looks * squared_coherence + _LEAST_INFORMATION)
            out.errors[zone, channel] = complex(0.5 * np.log(fore_power / aft_power), phase_rad)
            out.variances[zone, channel] = noise_variance + _PHASE_FLOOR_RAD**2
            # Too few looks could never reach the score, so a squared coherence of one half is always enough.
            out.is_ground[zone, channel] = squared_coherence * looks > min(_GROUND_SCORE, looks / 2)
            if channel == 1:
                mean_coherence += np.sqrt(squared_coherence) / zones
    return out, mean_coherence


@leaf
def has_jumped(filters: Filters, imbalance: Imbalance) -> bool:
    """Whether any channel is far from its predicted gain or phase in most of the zones that hold ground."""
    for channel in range(1, len(filters.phase_slopes)):
        votes = 0
        for zone in range(len(imbalance.range_m)):
            if imbalance.is_ground[zone, channel]:
                terms = terms_at(filters.swath, imbalance.range_m[zone])
                predicted_variance = variance(filters.phases.covariances[channel], terms)
                limit = _JUMP_RAD + _JUMP_SIGMAS * np.sqrt(imbalance.variances[zone, channel] + predicted_variance)
                votes += 1 if squared(imbalance.errors[zone, channel]) > limit**2 else -1
        if votes > 0:
            return True
    return False


@kernel
def correct_channels(filters: Filters, imbalance: Imbalance) -> Balance:
    """Update the filters of the phases and the gains from the zones that hold ground, and return the new balance."""
    range_m = imbalance.range_m
    errors = np.empty(len(range_m))
    variances = np.empty(len(range_m))
    for channel in range(1, len(filters.phase_slopes)):
        for zone in range(len(range_m)):
            errors[zone] = imbalance.errors[zone, channel].imag
            variances[zone] = imbalance.variances[zone, channel] if imbalance.is_ground[zone, channel] else np.inf
        correct(filters.phases, channel, filters.swath, range_m, errors, variances)

        for zone in range(len(range_m)):
            errors[zone] = imbalance.errors[zone, channel].real
            variances[zone] *= _LOG_GAIN_VARIANCE_RATIO
        correct(filters.log_gains, channel, filters.swath, range_m, errors, variances)
    return balance_of(filters)
