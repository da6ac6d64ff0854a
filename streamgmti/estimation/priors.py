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
from streamgmti.support import lanes
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.lanes import LANES
from streamgmti.support.references import by_reference
from streamgmti.support.signals import times_in_logarithm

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


@by_reference
class Priors(NamedTuple):
    """`mean` (unknown) is common to all manners. `sigmas` is (manner, unknown)."""

    mean: np.ndarray
    sigmas: np.ndarray
    log_odds: np.ndarray


@by_reference
class Posteriors(NamedTuple):
    """For some manners: the log of the odds times the evidence, over the likelihood where the quadratic was taken;
    the (manner, unknown) step to the posterior's mean; and the Cholesky factor of its precision, as
    (unknown, unknown, lane) with a manner in each lane and the inverse on its diagonal.
    """

    log_odds: np.ndarray
    steps: np.ndarray
    factors: np.ndarray


@kernel
def priors_for(strip: Strip, frame: Frame, azimuth_rad: float) -> Priors:
    """About a vehicle at rest at this azimuth."""
    beam = strip.beam
    speed_mps = SPEED_SIGMA_SHARE * strip.figures.max_speed_mps
    relative_mps = -frame.velocity * np.exp(-1j * azimuth_rad)
    mean = np.zeros(CHANNELS + 2 * len(beam.phase_sigmas_rad))
    mean[AZIMUTH] = azimuth_rad
    mean[OUTWARD] = relative_mps.real
    mean[PASSING_SQUARED] = relative_mps.imag**2
    sigmas = np.empty((len(MANNERS), len(mean)))
    log_odds = np.empty(len(MANNERS))
    duration_s = frame.elapsed_s[-1] - frame.elapsed_s[0]
    shares = np.empty((2, OUTWARD_TERMS))
    _fill_spectrum(_PEDAL_S, duration_s, shares[1])
    for index in range(len(MANNERS)):
        manner = MANNERS[index]
        own = sigmas[index]
        lasting = MANNERS[index]["lasting_mps2"] ** 2
        log_odds[index] = np.log(manner["odds"])
        own[AZIMUTH] = _AZIMUTH_SIGMA_BEAMS * beam.width_rad
        own[OUTWARD] = speed_mps
        own[PASSING_SQUARED] = 2 * abs(frame.velocity) * speed_mps
        _fill_spectrum(manner["change_s"], duration_s, shares[0])
        for term in range(OUTWARD_TERMS):
            outward = shares[0, term] * manner["acceleration_mps2"] ** 2 + lasting * (term == 0)
            own[OUTWARD_CURVE + term] = np.sqrt(outward)
            if term < SIDEWAYS_TERMS:
                # Driving along track shows little of its changes of speed in range. They are as large as a bend's.
                own[SIDEWAYS_CURVE + term] = np.sqrt(outward + lasting * shares[1, term])
        own[POINTING] = min(max(beam.pointing_sigma / beam.width_rad, POINTING_BEAMS[0]), POINTING_BEAMS[1])
        own[WIDTH] = _WIDTH_SIGMA
        for aft in range(len(beam.phase_sigmas_rad)):
            own[CHANNELS + 2 * aft] = min(max(beam.phase_sigmas_rad[aft], _PHASE_RAD[0]), _PHASE_RAD[1])
            own[CHANNELS + 2 * aft + 1] = _GAIN_SIGMA
    return Priors(mean, sigmas, log_odds)


@leaf
def _fill_spectrum(change_s: float, duration_s: float, out: np.ndarray) -> None:
    """The half cosines' variances, for a unit acceleration of spectrum 1 / (1 + (ω · change_s)²)²."""
    below = 0.0
    for term in range(len(out)):
        edge = change_s * np.pi / duration_s * (term + 0.5)
        share = (np.arctan(edge) + edge / (1 + edge**2)) * 2 / np.pi
        # A cosine's mean square is half its amplitude's square, and a constant's is the whole.
        out[term] = (share - below) * (2 if term else 1)
        below = share


@kernel
def posteriors(likelihood: Quadratic, unknowns: np.ndarray, priors: Priors, manners: np.ndarray) -> Posteriors:
    """From the likelihood's quadratic about `unknowns`, by Laplace's approximation. Each manner takes a lane."""
    count = len(unknowns)
    information = likelihood.information
    factors = lanes.padded_zeros(count * count, LANES).reshape((count, count, LANES))
    sigmas = np.empty((count, LANES))
    steps = np.empty((count, LANES))
    gain = lanes.convert(0, np.float64)
    for i in range(count):
        for n in range(LANES):
            sigmas[i, n] = priors.sigmas[manners[min(n, len(manners) - 1)], i]
    for i in range(count):
        precision = 1 / (lanes.load(sigmas, i) * lanes.load(sigmas, i))
        away = unknowns[i] - priors.mean[i]
        for row in range(i, count):
            value = lanes.convert(information[row, i], np.float64)
            for k in range(i):
                value -= lanes.load(factors, (row, k)) * lanes.load(factors, (i, k))
            # Rounding can leave the information a little negative, which it is not.
            value = value * lanes.load(factors, (i, i)) if row > i else 1 / lanes.sqrt(max(value, 0) + precision)
            lanes.store(factors, (row, i), value)
        value = likelihood.gradient[i] - precision * away
        for k in range(i):
            value -= lanes.load(factors, (i, k)) * lanes.load(steps, k)
        value *= lanes.load(factors, (i, i))
        lanes.store(steps, i, value)
        gain += (value * value - precision * away**2) * 0.5
    for i in range(count - 1, -1, -1):
        value = lanes.load(steps, i)
        for k in range(i + 1, count):
            value -= lanes.load(factors, (k, i)) * lanes.load(steps, k)
        lanes.store(steps, i, value * lanes.load(factors, (i, i)))
    out = Posteriors(np.empty(len(manners)), np.empty((len(manners), count)), factors)
    for n in range(len(manners)):
        log_odds = priors.log_odds[manners[n]] + lanes.lane(gain, n)
        product = 1.0
        for i in range(count):
            out.steps[n, i] = steps[i, n]
            log_odds, product = times_in_logarithm(log_odds, product, factors[i, i, n] / sigmas[i, n])
        out.log_odds[n] = log_odds + np.log(product)
    return out


@leaf
def promised_gain(solved: Posteriors, manner: int) -> float:
    """The log ratio that the step of one of the manners is expected to gain."""
    factors = solved.factors
    step = solved.steps[manner]
    gain = 0.0
    for j in range(len(step)):
        value = step[j] / factors[j, j, manner]
        for i in range(j + 1, len(step)):
            value += step[i] * factors[i, j, manner]
        gain += value**2 / 2
    return gain


@kernel
def covariances(solved: Posteriors, slopes: np.ndarray) -> np.ndarray:
    """(value, value, lane) covariances of some values under each manner, given their (value, unknown) derivatives."""
    factors = solved.factors
    values = len(slopes)
    count = len(solved.factors)
    out = np.empty((values, values, LANES))
    whitened = lanes.padded_zeros(values * count, LANES).reshape((values, count, LANES))
    for i in range(count):
        for value in range(values):
            rest = lanes.convert(slopes[value, i], np.float64)
            for k in range(i):
                rest -= lanes.load(factors, (i, k)) * lanes.load(whitened, (value, k))
            lanes.store(whitened, (value, i), rest * lanes.load(factors, (i, i)))
    for value in range(values):
        for other in range(value + 1):
            total = lanes.convert(0, np.float64)
            for i in range(count):
                total += lanes.load(whitened, (value, i)) * lanes.load(whitened, (other, i))
            lanes.store(out, (value, other), total)
            lanes.store(out, (other, value), total)
    return out
