"""A quantity that is smooth along range and drifts in time, followed by a Kalman filter."""

import numpy as np

from streamgmti.plan import Plan

# The terms of a profile. Yaw acts through the cosine of the depression angle and pitch through its sine.
CONSTANT, YAW, PITCH = 0, 1, 2
POLYNOMIAL = slice(3, 6)
TERMS = 6


def range_terms(plan: Plan, range_m: np.ndarray) -> np.ndarray:
    """(..., TERMS) values of the terms at these slant ranges."""
    sine = np.minimum(plan.config.platform.height_m / range_m, 1.0)
    x = np.clip(2 * plan.bin_at(range_m) / plan.bins - 1, -1, 1)
    terms = np.empty((*x.shape, TERMS))
    terms[..., 0], terms[..., 1], terms[..., 2] = 1, np.sqrt(1 - sine**2), sine
    terms[..., 3], terms[..., 4], terms[..., 5] = x, 1.5 * x * x - 0.5, (2.5 * x * x - 1.5) * x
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
