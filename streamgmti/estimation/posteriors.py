"""The posterior of the unknowns and the evidence under each manner of driving, by Laplace's approximation.

The manners share one quadratic of the likelihood and differ only in their priors. So they are solved together, with one
manner in each vector lane.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.estimation.likelihood import Quadratic
from streamgmti.estimation.priors import Priors
from streamgmti.support import lanes
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.lanes import LANES
from streamgmti.support.references import by_reference
from streamgmti.support.signals import times_in_logarithm


@by_reference
class Posteriors(NamedTuple):
    """The Gaussian posteriors under some manners, in the order in which those were asked for.

    `log_odds` (manner) is the log of the prior probability times the evidence, over the likelihood at the point where
    the quadratic was taken. `steps` (manner, unknown) lead from that point to each posterior's mean. `factors`
    (unknown, unknown, lane) are the lower Cholesky factors of the precisions, with reciprocals on their diagonals.
    """

    log_odds: np.ndarray
    steps: np.ndarray
    factors: np.ndarray


@kernel
def posteriors(likelihood: Quadratic, unknowns: np.ndarray, priors: Priors, manners: np.ndarray) -> Posteriors:
    """The posteriors under up to `LANES` indices in `MANNERS`, from the likelihood's quadratic about `unknowns`.

    Let g and H be its gradient and information, P a prior's diagonal precision, and d the unknowns less the prior's
    mean. With A = H + P and r = g − P·d, the step is A⁻¹r, and the log odds are

        log prior probability + (rᵀA⁻¹r − dᵀP·d + log det P − log det A) / 2.
    """
    count = len(unknowns)
    information = likelihood.information
    factors = lanes.padded_zeros(count * count, LANES).reshape((count, count, LANES))
    sigmas = np.empty((count, LANES))
    steps = np.empty((count, LANES))
    gain = lanes.convert(0, np.float64)
    for i in range(count):
        for n in range(LANES):
            sigmas[i, n] = priors.sigmas[manners[min(n, len(manners) - 1)], i]

    # Each column of the Cholesky factor is followed by its step of the forward substitution.
    for i in range(count):
        precision = 1 / (lanes.load(sigmas, i) * lanes.load(sigmas, i))
        from_mean = unknowns[i] - priors.mean[i]
        for row in range(i, count):
            value = lanes.convert(information[row, i], np.float64)
            for k in range(i):
                value -= lanes.load(factors, (row, k)) * lanes.load(factors, (i, k))
            # Rounding can leave the information on the diagonal a little negative, which it is not.
            value = value * lanes.load(factors, (i, i)) if row > i else 1 / lanes.sqrt(max(value, 0) + precision)
            lanes.store(factors, (row, i), value)
        value = likelihood.gradient[i] - precision * from_mean
        for k in range(i):
            value -= lanes.load(factors, (i, k)) * lanes.load(steps, k)
        value *= lanes.load(factors, (i, i))
        lanes.store(steps, i, value)
        gain += (value * value - precision * from_mean**2) * 0.5

    # The backward substitution completes the steps.
    for i in range(count - 1, -1, -1):
        value = lanes.load(steps, i)
        for k in range(i + 1, count):
            value -= lanes.load(factors, (k, i)) * lanes.load(steps, k)
        lanes.store(steps, i, value * lanes.load(factors, (i, i)))

    out = Posteriors(np.empty(len(manners)), np.empty((len(manners), count)), factors)
    for n in range(len(manners)):
        log_odds = priors.log_odds[manners[n]] + lanes.lane(gain, n)
        determinants = 1.0
        for i in range(count):
            out.steps[n, i] = steps[i, n]
            log_odds, determinants = times_in_logarithm(log_odds, determinants, factors[i, i, n] / sigmas[i, n])
        out.log_odds[n] = log_odds + np.log(determinants)
    return out


@leaf
def promised_gain(solved: Posteriors, manner: int) -> float:
    """How much the log posterior is expected to rise by one manner's step δ: δᵀA·δ / 2, with its precision A."""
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
    """The covariances S·A⁻¹·Sᵀ of some values under each manner's precision A, as (value, value, lane).

    `slopes` (value, unknown) is S, the values' derivatives by the unknowns. Further columns are ignored.
    """
    factors = solved.factors
    values = len(slopes)
    count = len(factors)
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
