"""What the calibration knows of the beam, as values that the later stages can keep."""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.alignment import BeamLog
from streamgmti.calibration.balance import Balance
from streamgmti.calibration.clutter import log_pattern_ratio, parabola_of
from streamgmti.calibration.profile import terms_at, value, variance
from streamgmti.model.figures import Figures
from streamgmti.support.jit import brief, kernel
from streamgmti.support.references import by_reference
from streamgmti.support.signals import bracket, exponential, phasor

# A response in range is given at the frequencies of an FFT of so many bins. Estimation reads as many bins around a
# track, which leaves room for the track's walk and the equalizer's halo.
RESPONSE_BINS = 64


@by_reference
class Sensor(NamedTuple):
    """All that association and estimation need of the calibration at one time.

    figures: the plan's numbers.
    beam_log: the axis and the channels' phases through the history.
    balance: the same with the channels' gains, for the latest segment.
    weights: (row, output, channel) complex64 weights that whiten each Doppler row, as in `ClutterModel`.
    clutter_free: (row) whether each Doppler row lies outside the clutter band.
    pattern: (power, channel) parabolas of the channels' log patterns, as in `ClutterModel`.
    range_response: (channel, range frequency) complex64 gain of the equalizer and the best range filter together.
    border_leaks: the share of the ground's power that is not cancelled 0, 1, 2, … bins inside the swath.
    delay_bins: the largest delay in range between the fore channel and another.
    """

    figures: Figures
    beam_log: BeamLog
    balance: Balance
    weights: np.ndarray
    clutter_free: np.ndarray
    pattern: np.ndarray
    range_response: np.ndarray
    border_leaks: np.ndarray
    delay_bins: float


class Aim(NamedTuple):
    """Where the beam pointed along one range history.

    cosine: (time) direction cosine of the axis.
    phases_rad: (time, channel) phase of fore · conj(channel) on co-registered ground.
    """

    cosine: np.ndarray
    phases_rad: np.ndarray


@by_reference
class Beam(NamedTuple):
    """The balanced channels' response at one range, and how well it is known.

    width_rad: the one-way 3 dB beamwidth.
    fore_center_m: the foremost phase centre's place along track.
    phase_slopes: (channel) phase lag behind the fore channel, in radians per unit of direction cosine.
    pattern: (power, channel) parabolas of the channels' log patterns, as in `ClutterModel`.
    pointing_sigma: the standard deviation of the axis's direction cosine.
    phase_sigmas_rad: (channel − 1) standard deviation of each aft channel's phase.
    """

    width_rad: float
    fore_center_m: float
    phase_slopes: np.ndarray
    pattern: np.ndarray
    pointing_sigma: float
    phase_sigmas_rad: np.ndarray


@kernel
def aim_at(log: BeamLog, time_s: np.ndarray, range_m: np.ndarray) -> Aim:
    """The aim at each pair of a time and a slant range, interpolated in the log and held beyond its ends."""
    cosine = np.empty(len(time_s))
    phases_rad = np.empty((len(time_s), log.phases_rad.shape[1]))
    for n in range(len(time_s)):
        terms = terms_at(log.swath, range_m[n])
        low, high, share = bracket(log.time_s, time_s[n])
        cosine[n] = (1 - share) * value(log.cosine[low], terms) + share * value(log.cosine[high], terms)
        for channel in range(phases_rad.shape[1]):
            before = value(log.phases_rad[low, channel], terms)
            after = value(log.phases_rad[high, channel], terms)
            phases_rad[n, channel] = (1 - share) * before + share * after
    return Aim(cosine, phases_rad)


@brief
@kernel
def beam_at(sensor: Sensor, range_m: float) -> Beam:
    """The beam at one slant range, with the standard deviations that the Kalman filters give there."""
    figures = sensor.figures
    balance = sensor.balance
    terms = terms_at(balance.swath, range_m)

    phase_sigmas_rad = np.empty(figures.channels - 1)
    for channel in range(1, figures.channels):
        phase_sigmas_rad[channel - 1] = np.sqrt(variance(balance.phase_covariances[channel], terms))
    pointing_sigma = np.sqrt(variance(balance.axis_covariance, terms))

    return Beam(
        figures.beamwidth_rad,
        figures.fore_center_m,
        figures.phase_slopes,
        sensor.pattern,
        pointing_sigma,
        phase_sigmas_rad,
    )


@kernel
def steering(beam: Beam, beams: np.ndarray, radial_share: np.ndarray) -> np.ndarray:
    """An echo's (time, channel) steering vectors in the balanced, co-registered channels, without their common pattern.

    `beams` (time) is the echo's offset ahead of the axis in beamwidths, and `radial_share` (time) its own radial
    velocity over the aircraft's speed. Channel c has its own pattern ratio, and lags the fore one by the ATI phase:

        pattern_ratio[c](beams) · exp(−j · phase_slopes[c] · radial_share)
    """
    slopes = beam.phase_slopes
    out = np.empty((len(beams), len(slopes)), np.complex128)
    for channel in range(len(slopes)):
        parabola = parabola_of(beam.pattern, channel)
        slope = slopes[channel]
        for n in range(len(beams)):
            log_ratio = log_pattern_ratio(parabola, beams[n])
            out[n, channel] = exponential(log_ratio.real) * phasor(log_ratio.imag - slope * radial_share[n])
    return out
