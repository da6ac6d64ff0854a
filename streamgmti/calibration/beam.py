"""What the calibration knows of the beam, as values that the later stages can keep."""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.calibration import Calibration
from streamgmti.calibration.clutter import log_pattern_ratios
from streamgmti.calibration.profile import range_terms
from streamgmti.model.plan import Plan
from streamgmti.support.jit import kernel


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


def aim_at(plan: Plan, calibration: Calibration, time_s: np.ndarray, range_m: np.ndarray) -> Aim:
    terms = range_terms(plan, range_m)
    phases_rad = calibration.alignment.phases_rad(time_s, terms)
    return Aim(calibration.alignment.beam_cosine(terms, phases_rad[:, -1]), phases_rad)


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
