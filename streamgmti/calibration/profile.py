"""A quantity that is smooth along range and drifts in time, followed by a Kalman filter."""

from typing import NamedTuple

import numpy as np

from streamgmti.model.plan import Plan
from streamgmti.support.jit import kernel

# The terms of a profile. Yaw acts through the cosine of the depression angle and pitch through its sine.
# Three Legendre polynomials over the swath follow them.
CONSTANT, YAW, PITCH = 0, 1, 2
TERMS = 6


class Swath(NamedTuple):
    """What the terms depend on: the aircraft's nominal height, and the swath in slant range."""

    height_m: float
    near_m: float
    width_m: float

    @staticmethod
    def of(plan: Plan) -> "Swath":
        radar = plan.config.radar
        return Swath(plan.config.platform.height_m, radar.near_range_m, plan.bins * radar.range_spacing_m)


def range_terms(plan: Plan, range_m: np.ndarray) -> np.ndarray:
    """(..., TERMS) values of the terms at these slant ranges."""
    return terms_at(Swath.of(plan), np.ravel(range_m).astype(float)).reshape(*np.shape(range_m), TERMS)


@kernel
def terms_at(swath: Swath, range_m: np.ndarray) -> np.ndarray:
    """The same for a row of ranges, for kernels to call."""
    terms = np.empty((len(range_m), TERMS))
    for n in range(len(range_m)):
        sine = min(swath.height_m / range_m[n], 1.0)
        x = min(max(2 * (range_m[n] - swath.near_m) / swath.width_m - 1, -1.0), 1.0)
        terms[n] = 1.0, np.sqrt(1 - sine * sine), sine, x, 1.5 * x * x - 0.5, (2.5 * x * x - 1.5) * x
    return terms


class Profile:
    """`spreads` are the terms' prior standard deviations, and `drifts` their growth per root second."""

    def __init__(self, spreads: np.ndarray, drifts: np.ndarray) -> None:
        self.mean = np.zeros(TERMS)
        self._prior, self._drift = np.diag(spreads**2), np.diag(drifts**2)
        self._covariance = self._prior.copy()

    def doubt(self) -> None:
        """Keep the estimate as a start, and forget how certain it was."""
        self._covariance = self._prior.copy()

    def age(self, elapsed_s: float) -> None:
        self._covariance = self._covariance + self._drift * elapsed_s

    def correct(self, terms: np.ndarray, errors: np.ndarray, variances: np.ndarray) -> None:
        """Take in measurements, given as their differences from the present estimate."""
        shared = terms @ self._covariance
        gain = np.linalg.solve(shared @ terms.T + np.diag(variances), shared).T
        self.mean = self.mean + gain @ errors
        covariance = self._covariance - gain @ shared
        self._covariance = (covariance + covariance.T) / 2

    def variance(self, terms: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum(np.sum(terms @ self._covariance * terms, axis=-1), 0))
