"""What is expected of a vehicle and of the radar before the echo is seen.

A vehicle drives in one of a few *manners*, from steady to rough. Each gives every unknown of `trajectory.py` and
`likelihood.py` an independent Gaussian prior, and `posteriors.py` weighs the manners by the evidence of the echo. So
the data set the scale of the curve that the range history may follow.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.estimation.direction import SPEED_SIGMA_SHARE
from streamgmti.estimation.likelihood import NARROWING, POINTING, gain_index, phase_index, unknown_count
from streamgmti.estimation.strip import Strip
from streamgmti.estimation.trajectory import (
    AZIMUTH,
    OUTWARD,
    OUTWARD_CURVE,
    OUTWARD_TERMS,
    PASSING_SQUARED,
    SIDEWAYS_CURVE,
    SIDEWAYS_TERMS,
    Frame,
)
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.references import by_reference

# A manner has the rms of an acceleration that changes, the time within which it does, the rms of one that lasts, as on
# a long bend, and its prior probability.
_MANNER = np.dtype([("acceleration_mps2", float), ("change_s", float), ("lasting_mps2", float), ("odds", float)])
# The manners are chosen to span real drives, and must fit in the `LANES`. Measured drives have a median acceleration of
# 0.2 m/s² on highways and 0.8 m/s² in town.
MANNERS = np.array(
    [
        (1e-5, 3.0, 0.0, 0.25),
        (0.004, 1.0, 0.0, 0.02),
        (0.015, 1.0, 0.0, 0.02),
        (0.02, 3.0, 0.0, 0.02),
        (0.02, 3.0, 0.4, 0.02),
        (0.06, 1.0, 0.1, 0.02),
        (0.06, 1.0, 0.5, 0.03),
        (0.08, 3.0, 0.1, 0.05),
        (0.08, 3.0, 0.5, 0.07),
        (0.2, 1.0, 0.5, 0.08),
        (0.3, 3.0, 0.5, 0.14),
        (0.6, 1.0, 0.7, 0.10),
        (1.0, 3.0, 0.7, 0.10),
        (1.8, 1.0, 1.0, 0.08),
    ],
    _MANNER,
)
# The index in `MANNERS` of constant velocity.
STEADY_MANNER = 0
# The two sets of manners that are fitted, as indices in `MANNERS`: constant velocity alone, and all others.
STEADY = np.array([STEADY_MANNER])
DRIVING = np.arange(STEADY_MANNER + 1, len(MANNERS))

# A driver changes speed within about this time. It is chosen between the manners' own. A longer one would leave the
# sideways curve nearly a parabola.
_SPEED_CHANGE_S = 1.5
# The first direction is good to this, which is what the pattern tells of an echo that fades deeply.
_AZIMUTH_SIGMA_BEAMS = 0.25
# A real antenna may be wider or narrower than declared by this share. It is chosen. With less, a wrong width would pass
# for fading or for speed along track. With more, the time in the beam would tell less of that speed.
_NARROWING_SIGMA = 0.05
# The balance of the channels' gains may be out by this share. It is chosen. With less, what the calibration leaves of a
# bright echo would bend the fit. With more, the fit could tilt the channels to suit the clutter.
_GAIN_SIGMA = 0.004
# The calibration's own doubt in the pointing counts as no less than this, for what the ground cannot tell it.
_LEAST_POINTING_SIGMA_BEAMS = 0.001
# The model is linear in the pointing only about this far. `mixture.py` adds any further doubt after the fit.
MOST_POINTING_SIGMA_BEAMS = 0.04
# The calibration's own doubt in an aft channel's phase counts as no less than this, for what the ground cannot tell it.
_LEAST_PHASE_SIGMA_RAD = 0.003
# The model is linear in that phase only about this far.
_MOST_PHASE_SIGMA_RAD = 0.15

# The rows in which `priors_for` keeps two spectra: that of a manner's own acceleration, and that of changes of speed.
_SPECTRA = 2
_OWN_SPECTRUM, _SPEED_SPECTRUM = range(_SPECTRA)


@by_reference
class Priors(NamedTuple):
    """The Gaussian priors of all `MANNERS`.

    `mean` (unknown) is common to them, and `sigmas` (manner, unknown) are the standard deviations, each in its
    unknown's unit. `log_odds` (manner) is the logarithm of each manner's prior probability.
    """

    mean: np.ndarray
    sigmas: np.ndarray
    log_odds: np.ndarray


@kernel
def priors_for(strip: Strip, frame: Frame, azimuth_rad: float) -> Priors:
    """The priors of one echo, whose mean is a vehicle at rest at this azimuth and a radar without errors."""
    beam = strip.beam
    channels = 1 + len(beam.phase_sigmas_rad)
    speed_sigma_mps = SPEED_SIGMA_SHARE * strip.figures.max_speed_mps
    relative_mps = -frame.velocity * np.exp(-1j * azimuth_rad)
    mean = np.zeros(unknown_count(channels))
    mean[AZIMUTH] = azimuth_rad
    mean[OUTWARD] = relative_mps.real
    mean[PASSING_SQUARED] = relative_mps.imag**2

    sigmas = np.empty((len(MANNERS), len(mean)))
    log_odds = np.empty(len(MANNERS))
    duration_s = frame.elapsed_s[-1] - frame.elapsed_s[0]
    spectra = np.empty((_SPECTRA, OUTWARD_TERMS))
    _fill_spectrum(_SPEED_CHANGE_S, duration_s, spectra[_SPEED_SPECTRUM])
    for index in range(len(MANNERS)):
        manner = MANNERS[index]
        own = sigmas[index]
        log_odds[index] = np.log(manner["odds"])
        own[AZIMUTH] = _AZIMUTH_SIGMA_BEAMS * beam.width_rad
        own[OUTWARD] = speed_sigma_mps
        own[PASSING_SQUARED] = 2 * abs(frame.velocity) * speed_sigma_mps

        lasting_variance = manner["lasting_mps2"] ** 2
        _fill_spectrum(manner["change_s"], duration_s, spectra[_OWN_SPECTRUM])
        for term in range(OUTWARD_TERMS):
            # The first term is the constant acceleration.
            lasting = lasting_variance if term == 0 else 0.0
            variance = spectra[_OWN_SPECTRUM, term] * manner["acceleration_mps2"] ** 2 + lasting
            own[OUTWARD_CURVE + term] = np.sqrt(variance)
            if term < SIDEWAYS_TERMS:
                # Driving along track shows little of its changes of speed in range. They are as large as a bend's.
                own[SIDEWAYS_CURVE + term] = np.sqrt(variance + lasting_variance * spectra[_SPEED_SPECTRUM, term])

        pointing_beams = beam.pointing_sigma / beam.width_rad
        own[POINTING] = min(max(pointing_beams, _LEAST_POINTING_SIGMA_BEAMS), MOST_POINTING_SIGMA_BEAMS)
        own[NARROWING] = _NARROWING_SIGMA
        for channel in range(1, channels):
            phase_rad = beam.phase_sigmas_rad[channel - 1]
            own[phase_index(channel)] = min(max(phase_rad, _LEAST_PHASE_SIGMA_RAD), _MOST_PHASE_SIGMA_RAD)
            own[gain_index(channel)] = _GAIN_SIGMA
    return Priors(mean, sigmas, log_odds)


@leaf
def _fill_spectrum(change_s: float, duration_s: float, out: np.ndarray) -> None:
    """Fill `out` (term) with the variances of the half cosines' amplitudes, for an acceleration of unit variance.

    Its spectrum is 1 / (1 + x²)² with x = ω · change_s, and the share of its power below x is
    (arctan x + x / (1 + x²)) · 2/π. Term k takes the power between ω = (k ± 1/2) · π / duration_s.
    """
    below = 0.0
    for term in range(len(out)):
        edge = change_s * np.pi / duration_s * (term + 0.5)
        share = (np.arctan(edge) + edge / (1 + edge**2)) * 2 / np.pi
        # A cosine's mean square is half its amplitude's square, and a constant's is the whole.
        out[term] = (share - below) * (2 if term else 1)
        below = share
