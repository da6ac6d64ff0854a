"""What the calibration knows of the beam, as values that the later stages can keep."""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.alignment import BeamLog
from streamgmti.calibration.balance import Balance
from streamgmti.calibration.clutter import log_pattern_ratio
from streamgmti.calibration.profile import terms_at, value, variance
from streamgmti.model.figures import Figures
from streamgmti.support.jit import brief, kernel
from streamgmti.support.references import by_reference
from streamgmti.support.signals import bracket, exponential, phasor

# A response in range is given at the frequencies of an FFT of so many bins.
RESPONSE_BINS = 64


@by_reference
class Sensor(NamedTuple):
    """All that association and estimation need of the calibration at one time.

    `weights`, `clutter_free` and `pattern` are `ClutterModel`'s, and the last two fields `Equalizer`'s.
    `range_response` (channel, frequency) is the gain of the equalizer and the best range filter together.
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
    """Along one range history: the axis's direction cosine (time), and the ground's phases (time, channel)."""

    cosine: np.ndarray
    phases_rad: np.ndarray


@by_reference
class Beam(NamedTuple):
    """The balanced channels' response at one range, and how well it is known.

    `fore_center_m` is the foremost phase centre, `phase_slopes` is `Plan.phase_slopes`, and `pattern` is
    `ClutterModel.pattern`. `pointing_sigma` is the doubt in the axis's direction cosine, and `phase_sigmas_rad` that in
    each aft channel's phase.
    """

    width_rad: float
    fore_center_m: float
    phase_slopes: np.ndarray
    pattern: np.ndarray
    pointing_sigma: float
    phase_sigmas_rad: np.ndarray


@kernel
def aim_at(log: BeamLog, time_s: np.ndarray, range_m: np.ndarray) -> Aim:
    """Interpolated between the segments of the log, and held beyond its ends."""
    cosine = np.empty(len(time_s))
    phases_rad = np.empty((len(time_s), log.phases_rad.shape[1]))
    for n in range(len(time_s)):
        terms = terms_at(log.swath, range_m[n])
        (low, high, share) = bracket(log.time_s, time_s[n])
        cosine[n] = (1 - share) * value(log.cosine[low], terms) + share * value(log.cosine[high], terms)
        for channel in range(phases_rad.shape[1]):
            before = value(log.phases_rad[low, channel], terms)
            after = value(log.phases_rad[high, channel], terms)
            phases_rad[n, channel] = (1 - share) * before + share * after
    return Aim(cosine, phases_rad)


@brief
@kernel
def beam_at(sensor: Sensor, range_m: float) -> Beam:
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
    """(time, channel) response of the balanced, co-registered channels, without the pattern that they share.

    `beams` is an echo's offset ahead of the axis in beamwidths, and `radial_share` its own radial velocity over the
    aircraft's speed. Channel c lags the fore one by the ATI phase, phase_slopes[c] · radial_share.
    """
    pattern = beam.pattern
    slopes = beam.phase_slopes
    out = np.empty((len(beams), len(slopes)), np.complex128)
    for channel in range(len(slopes)):
        parabola = (pattern[0, channel], pattern[1, channel], pattern[2, channel])
        slope = slopes[channel]
        for n in range(len(beams)):
            ratio = log_pattern_ratio(parabola, beams[n])
            out[n, channel] = exponential(ratio.real) * phasor(ratio.imag - slope * radial_share[n])
    return out
