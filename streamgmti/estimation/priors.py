"""What is expected of a vehicle and of the radar before the echo is seen.

A vehicle drives in one of a few manners, from steady to rough. Each gives every unknown a Gaussian prior, and the
evidence of the echo weighs them. So the data set the scale of the curve that the range history may follow.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.estimation.direction import SPEED_SIGMA_SHARE
from streamgmti.estimation.likelihood import CHANNELS, POINTING, WIDTH, Quadratic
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
from streamgmti.support.jit import kernel

# A manner has an rms acceleration that changes within some time, and a lasting one, as on a long bend. Measured drives
# have a median acceleration of 0.2 m/s² on highways and 0.8 m/s² in town.
_MANNER = np.dtype([("acceleration_mps2", float), ("change_s", float), ("lasting_mps2", float), ("odds", float)])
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
STEADY = np.array([0])
DRIVING = np.arange(1, len(MANNERS))
# A driver changes speed within about this time.
_PEDAL_S = 1.5
# The first direction is good to this, which is what the pattern tells of an echo that fades deeply.
_AZIMUTH_SIGMA_BEAMS = 0.25
# A real antenna may be this much wider or narrower than declared, and the balance of the gains this far out.
_WIDTH_SIGMA = 0.05
_GAIN_SIGMA = 0.004
# What the ground cannot tell of the pointing, in beamwidths, and of the phase between the channels: at least and at
# most. The model is linear in them only that far, and `mixture.py` adds any further doubt afterwards.
POINTING_BEAMS = (0.001, 0.04)
_PHASE_RAD = (0.003, 0.15)


class Priors(NamedTuple):
    """`mean` (unknown) is common to all manners. `sigmas` is (manner, unknown)."""

    mean: np.ndarray
    sigmas: np.ndarray
    log_odds: np.ndarray


class Posteriors(NamedTuple):
    """For some manners: the log of the odds times the evidence, over the likelihood where the quadratic was taken;
    the (manner, unknown) step to the posterior's mean; and the Cholesky factor of its precision.
    """

    log_odds: np.ndarray
    steps: np.ndarray
    factors: np.ndarray


def priors_for(strip: Strip, frame: Frame, azimuth_rad: float) -> Priors:
    """About a vehicle at rest at this azimuth."""
    beam, speed_mps = strip.beam, SPEED_SIGMA_SHARE * strip.plan.config.estimation.max_speed_mps
    relative_mps = -frame.velocity * np.exp(-1j * azimuth_rad)
    mean = np.zeros(CHANNELS + 2 * len(beam.phase_sigmas_rad))
    mean[AZIMUTH] = azimuth_rad
    mean[OUTWARD] = relative_mps.real
    mean[PASSING_SQUARED] = relative_mps.imag**2
    sigmas = np.empty((len(MANNERS), len(mean)))
    sigmas[:, AZIMUTH] = _AZIMUTH_SIGMA_BEAMS * beam.width_rad
    sigmas[:, OUTWARD] = speed_mps
    sigmas[:, PASSING_SQUARED] = 2 * abs(frame.velocity) * speed_mps
    duration_s, lasting = frame.elapsed_s[-1] - frame.elapsed_s[0], MANNERS["lasting_mps2"][:, None] ** 2
    variances = _spectra(MANNERS["change_s"], duration_s) * MANNERS["acceleration_mps2"][:, None] ** 2
    outward = variances + lasting * (np.arange(OUTWARD_TERMS) == 0)
    # A vehicle that drives along track shows little of its changes of speed in range. They are as large as a bend's.
    sideways = outward + lasting * _spectra(np.array([_PEDAL_S]), duration_s)
    sigmas[:, OUTWARD_CURVE : OUTWARD_CURVE + OUTWARD_TERMS] = np.sqrt(outward)
    sigmas[:, SIDEWAYS_CURVE : SIDEWAYS_CURVE + SIDEWAYS_TERMS] = np.sqrt(sideways[:, :SIDEWAYS_TERMS])
    sigmas[:, POINTING] = np.clip(beam.pointing_sigma / beam.width_rad, *POINTING_BEAMS)
    sigmas[:, WIDTH] = _WIDTH_SIGMA
    sigmas[:, CHANNELS::2] = np.clip(beam.phase_sigmas_rad, *_PHASE_RAD)
    sigmas[:, CHANNELS + 1 :: 2] = _GAIN_SIGMA
    return Priors(mean, sigmas, np.log(MANNERS["odds"]))


def _spectra(change_s: np.ndarray, duration_s: float) -> np.ndarray:
    """(change, term) half cosines' variances, for a unit acceleration of spectrum 1 / (1 + (ω · change_s)²)²."""
    edges = np.outer(change_s, np.pi / duration_s * np.maximum(np.arange(OUTWARD_TERMS + 1) - 0.5, 0))
    shares = np.diff(np.arctan(edges) + edges / (1 + edges**2)) * 2 / np.pi
    # A cosine's mean square is half its amplitude's square, and a constant's is the whole.
    shares[:, 1:] *= 2
    return np.asarray(shares)


@kernel
def posteriors(likelihood: Quadratic, unknowns: np.ndarray, priors: Priors, manners: np.ndarray) -> Posteriors:
    """From the likelihood's quadratic about `unknowns`, by Laplace's approximation."""
    count, away = len(unknowns), unknowns - priors.mean
    out = Posteriors(np.empty(len(manners)), np.empty((len(manners), count)), np.zeros((len(manners), count, count)))
    for index in range(len(manners)):
        sigmas, factor, step = priors.sigmas[manners[index]], out.factors[index], out.steps[index]
        log_odds = priors.log_odds[manners[index]]
        for i in range(count):
            row, precision = factor[i], sigmas[i] ** -2
            for j in range(i + 1):
                value, other = likelihood.information[i, j], factor[j]
                for k in range(j):
                    value -= row[k] * other[k]
                # Rounding can leave the information a little negative, which it is not.
                row[j] = value / other[j] if j < i else np.sqrt(max(value, 0.0) + precision)
            value = likelihood.gradient[i] - precision * away[i]
            for k in range(i):
                value -= row[k] * step[k]
            step[i] = value / row[i]
            log_odds += (step[i] ** 2 - precision * away[i] ** 2) / 2 - np.log(row[i] * sigmas[i])
        for i in range(count - 1, -1, -1):
            step[i] /= factor[i, i]
            for k in range(i):
                step[k] -= factor[i, k] * step[i]
        out.log_odds[index] = log_odds
    return out


@kernel
def covariances(factors: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """(manner, value, value) covariances of some values, given their (value, unknown) derivatives."""
    values, count = slopes.shape
    out, solved = np.zeros((len(factors), values, values)), np.empty((values, count))
    for manner in range(len(factors)):
        for value in range(values):
            for i in range(count):
                rest = slopes[value, i]
                for k in range(i):
                    rest -= factors[manner, i, k] * solved[value, k]
                solved[value, i] = rest / factors[manner, i, i]
            for other in range(value + 1):
                out[manner, value, other] = out[manner, other, value] = np.sum(solved[value] * solved[other])
    return out
