"""Quantities that are smooth along range and drift in time, each followed by a Kalman filter.

A *profile* is such a quantity: a channel's phase or log gain, or the axis's cosine. It is held as `TERMS` coefficients,
and its value at a range is their scalar product with the basis functions that `terms_at` gives.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.model.plan import Plan
from streamgmti.support.jit import inlined, kernel, leaf

# The number of a profile's terms. Chosen: a cubic follows the hardware, and a higher order would follow the noise.
TERMS = 6
# The places of the terms. Yaw acts through the cosine of the depression angle, and pitch through its sine. The last
# three are Legendre polynomials over the swath.
CONSTANT, YAW, PITCH, LINEAR, QUADRATIC, CUBIC = range(TERMS)
Terms = tuple[float, float, float, float, float, float]


class Swath(NamedTuple):
    """What the basis functions depend on: the aircraft's nominal height, and the swath in slant range."""

    height_m: float
    near_m: float
    width_m: float

    @staticmethod
    def of(plan: Plan) -> "Swath":
        radar = plan.config.radar
        return Swath(plan.config.platform.height_m, radar.near_range_m, plan.bins * radar.range_spacing_m)


class Profiles(NamedTuple):
    """The Kalman filters of several profiles, in which each coefficient is a random walk. They change in place.

    means: (profile, TERMS) estimates of the coefficients.
    covariances: (profile, TERMS, TERMS) covariances of those estimates.
    prior_variances: (profile, TERMS) variances before any measurement.
    variance_rates: (profile, TERMS) growth of each variance in a second.
    """

    means: np.ndarray
    covariances: np.ndarray
    prior_variances: np.ndarray
    variance_rates: np.ndarray

    @staticmethod
    def of(sigmas: np.ndarray, drifts: np.ndarray) -> "Profiles":
        """Start at zero, with (profile, TERMS) standard deviations and their drifts per root second."""
        return Profiles(np.zeros(sigmas.shape), sigmas[:, None] ** 2 * np.eye(TERMS), sigmas**2, drifts**2)

    def reset_covariances(self) -> None:
        """Keep the estimates as a start, and forget how certain they were."""
        self.covariances[:] = self.prior_variances[:, None] * np.eye(TERMS)


@inlined
def terms_at(swath: Swath, range_m: float) -> Terms:
    """The basis functions at a slant range R:

        1,  cos δ,  sin δ,  x,  (3x² − 1) / 2,  (5x³ − 3x) / 2

    Here δ is the depression angle, with sin δ = height / R, and x runs from −1 to 1 over the swath and is held beyond.
    """
    sine = min(swath.height_m / range_m, 1.0)
    x = min(max(2 * (range_m - swath.near_m) / swath.width_m - 1, -1.0), 1.0)
    return 1.0, np.sqrt(1 - sine * sine), sine, x, 1.5 * x * x - 0.5, (2.5 * x * x - 1.5) * x


@kernel
def range_terms(swath: Swath, range_m: np.ndarray) -> np.ndarray:
    """The (range, TERMS) basis functions at several slant ranges."""
    out = np.empty((len(range_m), TERMS))
    for n in range(len(range_m)):
        for k, term in enumerate(terms_at(swath, range_m[n])):
            out[n, k] = term
    return out


@inlined
def value(profile: np.ndarray, terms: Terms) -> float:
    """The value of a profile with these (TERMS) coefficients, at the range that has these basis functions."""
    total = 0.0
    for k, term in enumerate(terms):
        total += profile[k] * term
    return total


@leaf
def variance(covariance: np.ndarray, terms: Terms) -> float:
    """The variance hᵀ · P · h of a profile's value, from its (TERMS, TERMS) covariance P and the basis functions h."""
    total = 0.0
    for k, term in enumerate(terms):
        total += value(covariance[k], terms) * term
    return max(total, 0.0)


@leaf
def predict(profiles: Profiles, elapsed_s: float) -> None:
    """The filters' step in time. The means stay, and the variances grow."""
    for index in range(len(profiles.means)):
        for k in range(TERMS):
            profiles.covariances[index, k, k] += profiles.variance_rates[index, k] * elapsed_s


@kernel
def correct(
    profiles: Profiles, index: int, swath: Swath, range_m: np.ndarray, errors: np.ndarray, variances: np.ndarray
) -> None:
    """Update one profile's filter with independent measurements at several ranges.

    `errors` are the measured values less the estimate on entry. A measurement of infinite variance is skipped. With
    the basis functions h, the variance r and the innovation e, each in turn gives

        mean += P·h · e / (hᵀ·P·h + r)        P −= P·h · (P·h)ᵀ / (hᵀ·P·h + r)
    """
    covariance = profiles.covariances[index]
    change = np.zeros(TERMS)
    cross_covariance = np.empty(TERMS)
    for n in range(len(range_m)):
        if variances[n] < np.inf:
            terms = terms_at(swath, range_m[n])
            for k in range(TERMS):
                cross_covariance[k] = value(covariance[k], terms)
            innovation = errors[n] - value(change, terms)
            weight = 1 / (value(cross_covariance, terms) + variances[n])

            for k in range(TERMS):
                change[k] += cross_covariance[k] * weight * innovation
                for other in range(k + 1):
                    covariance[k, other] -= cross_covariance[k] * cross_covariance[other] * weight
                    covariance[other, k] = covariance[k, other]

    for k in range(TERMS):
        profiles.means[index, k] += change[k]
