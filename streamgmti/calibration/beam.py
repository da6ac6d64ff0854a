"""What the calibration knows of the beam, as values that the later stages can keep."""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.alignment import BeamLog
from streamgmti.calibration.calibration import Calibration
from streamgmti.calibration.clutter import log_pattern_ratios
from streamgmti.calibration.profile import terms_at
from streamgmti.model.plan import Plan
from streamgmti.support.jit import kernel
from streamgmti.support.signals import bracket


class Aim(NamedTuple):
    """Along one range history: the axis's direction cosine (time), and the ground's phases (time, channel)."""

    cosine: np.ndarray
    phases_rad: np.ndarray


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
    terms, channels = terms_at(log.swath, range_m), log.phases_rad.shape[1]
    cosine, phases_rad = np.zeros(len(time_s)), np.zeros((len(time_s), channels))
    for n in range(len(time_s)):
        low, high, share = bracket(log.time_s, time_s[n])
        for k in range(terms.shape[1]):
            by_low, by_high = terms[n, k] * (1 - share), terms[n, k] * share
            cosine[n] += by_low * log.cosine[low, k] + by_high * log.cosine[high, k]
            for channel in range(channels):
                phases_rad[n, channel] += by_low * log.phases_rad[low, channel, k]
                phases_rad[n, channel] += by_high * log.phases_rad[high, channel, k]
    return Aim(cosine, phases_rad)


def beam_at(plan: Plan, calibration: Calibration, range_m: float) -> Beam:
    pointing_sigma, phase_sigmas_rad = calibration.alignment.uncertainty(range_m)
    pattern = calibration.clutter.pattern
    return Beam(
        plan.beamwidth_rad,
        max(plan.config.radar.phase_centers_m),
        plan.phase_slopes,
        pattern,
        pointing_sigma,
        phase_sigmas_rad,
    )


@kernel
def steering(beam: Beam, beams: np.ndarray, radial_share: np.ndarray) -> np.ndarray:
    """(time, channel) response of the balanced, co-registered channels, without the pattern that they share.

    `beams` is an echo's offset ahead of the axis in beamwidths, and `radial_share` its own radial velocity over the
    aircraft's speed. Channel c lags the fore one by the ATI phase, phase_slopes[c] · radial_share.
    """
    out = log_pattern_ratios(beam.pattern, beams)
    for n in range(len(beams)):
        for channel in range(len(beam.phase_slopes)):
            out[n, channel] = np.exp(out[n, channel] - 1j * beam.phase_slopes[channel] * radial_share[n])
    return out
