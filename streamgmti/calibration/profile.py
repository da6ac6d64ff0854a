"""Quantities that are smooth along range and drift in time, each followed by a Kalman filter."""

from typing import NamedTuple

import numpy as np

from streamgmti.model.plan import Plan
from streamgmti.support.jit import inlined, kernel, leaf

# The terms of a profile. Yaw acts through the cosine of the depression angle and pitch through its sine.
# Three Legendre polynomials over the swath follow them.
CONSTANT = 0
YAW = 1
PITCH = 2
TERMS = 6
Terms = tuple[float, float, float, float, float, float]


class Swath(NamedTuple):
    """What the terms depend on: the aircraft's nominal height, and the swath in slant range."""

    height_m: float
    near_m: float
    width_m: float

    @staticmethod
    def of(plan: Plan) -> "Swath":
        radar = plan.config.radar
        return Swath(plan.config.platform.height_m, radar.near_range_m, plan.bins * radar.range_spacing_m)


class Profiles(NamedTuple):
    """`means` (profile, TERMS) and their `covariances`. `priors` are the terms' first variances, and `drifts` their
    growth in a second.
    """

    means: np.ndarray
    covariances: np.ndarray
    priors: np.ndarray
    drifts: np.ndarray

    @staticmethod
    def of(spreads: np.ndarray, drifts: np.ndarray) -> "Profiles":
        """From (profile, TERMS) standard deviations, and their growth per root second."""
        return Profiles(np.zeros(spreads.shape), spreads[:, None] ** 2 * np.eye(TERMS), spreads**2, drifts**2)

    def doubt(self) -> None:
        """Keep the estimates as a start, and forget how certain they were."""
        self.covariances[:] = self.priors[:, None] * np.eye(TERMS)


@inlined
def terms_at(swath: Swath, range_m: float) -> Terms:
    sine = min(swath.height_m / range_m, 1.0)
    x = min(max(2 * (range_m - swath.near_m) / swath.width_m - 1, -1.0), 1.0)
    return 1.0, np.sqrt(1 - sine * sine), sine, x, 1.5 * x * x - 0.5, (2.5 * x * x - 1.5) * x


@kernel
def range_terms(swath: Swath, range_m: np.ndarray) -> np.ndarray:
    """(range, TERMS)."""
    out = np.empty((len(range_m), TERMS))
    for n in range(len(range_m)):
        for k, term in enumerate(terms_at(swath, range_m[n])):
            out[n, k] = term
    return out


@inlined
def value(profile: np.ndarray, terms: Terms) -> float:
    total = 0.0
    for k, term in enumerate(terms):
        total += profile[k] * term
    return total


@leaf
def variance(covariance: np.ndarray, terms: Terms) -> float:
    total = 0.0
    for k, term in enumerate(terms):
        total += value(covariance[k], terms) * term
    return max(total, 0.0)


@leaf
def age(profiles: Profiles, elapsed_s: float) -> None:
    for index in range(len(profiles.means)):
        for k in range(TERMS):
            profiles.covariances[index, k, k] += profiles.drifts[index, k] * elapsed_s


@kernel
def correct(
    profiles: Profiles, index: int, swath: Swath, range_m: np.ndarray, errors: np.ndarray, variances: np.ndarray
) -> None:
    """Take in measurements of one profile, as differences from its present estimate. Infinite variances are skipped."""
    covariance = profiles.covariances[index]
    change = np.zeros(TERMS)
    shared = np.empty(TERMS)
    for n in range(len(range_m)):
        if variances[n] < np.inf:
            terms = terms_at(swath, range_m[n])
            for k in range(TERMS):
                shared[k] = value(covariance[k], terms)
            surprise = errors[n] - value(change, terms)
            weight = 1 / (value(shared, terms) + variances[n])
            for k in range(TERMS):
                change[k] += shared[k] * weight * surprise
                for other in range(k + 1):
                    covariance[k, other] -= shared[k] * shared[other] * weight
                    covariance[other, k] = covariance[k, other]
    for k in range(TERMS):
        profiles.means[index, k] += change[k]
