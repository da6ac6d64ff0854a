"""Detectors on the eigenvalues and eigenvectors of the local covariance (Tian, Zhu and Zhu).

Clutter is nearly the same in both channels, so its second eigenvalue is small. A mover on top of it raises that
eigenvalue, and turns the first eigenvector. All of these methods need more than one look.
"""

from dataclasses import dataclass

import numpy as np

from streamgmti.detection.densities import log_eigenvalue_angle, log_eigenvalue_phase
from streamgmti.detection.measures import Angle, Size
from streamgmti.detection.methods.statistics import ByAngle, ByContour, BySize
from streamgmti.detection.tables import Floors, Method, Table


def _summed_eigenvalue(size: np.ndarray, looks: float, coherence: float) -> np.ndarray:
    """The second eigenvalue of the sum over the looks, from the size, which is that of their mean over 1 − ρ."""
    return size * looks * (1 - coherence)


class _OnEigenvalueAndAngle(Method):
    """Measures the second eigenvalue Λ₂ over the clutter's, and the angle ψ = arccos(sin 2Θ · cos Δ)."""

    size = Size.SECOND_EIGENVALUE
    angle = Angle.SIMILARITY

    def log_density(self, size: np.ndarray, angle: np.ndarray, looks: float, coherence: float) -> np.ndarray:
        by_cosine = log_eigenvalue_angle(_summed_eigenvalue(size, looks, coherence), np.cos(angle), looks, coherence)
        return np.asarray(by_cosine + np.log(np.sin(angle)))


class SecondEigenvalue(_OnEigenvalueAndAngle, BySize):
    """Tests Λ₂ alone, which does not depend on the channels' phase."""


class NormalizedPhase(_OnEigenvalueAndAngle, ByAngle):
    """Tests ψ alone. The paper names this statistic without defining it, and ψ is our reading."""


@dataclass(frozen=True)
class Hyperbolic(_OnEigenvalueAndAngle):
    """Tests Λ₂^p · ψ, where p is the `order`. This too is our reading of a statistic that the paper only names."""

    order: float

    def statistic(self, size: np.ndarray, angle: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        return np.asarray(self.order * np.log(size) + np.log(angle))


@dataclass(frozen=True)
class EigenvaluePhase(ByContour):
    """The paper's own test: a contour of the joint density of the second eigenvalue and the ATI phase.

    A cell outside it is kept if its eigenvalue is at least `k1` times the clutter's mean one, and its phase at least
    `k2` of the clutter's standard deviations.
    """

    k1: float
    k2: float

    size = Size.SECOND_EIGENVALUE
    angle = Angle.PHASE

    def log_density(self, size: np.ndarray, angle: np.ndarray, looks: float, coherence: float) -> np.ndarray:
        return log_eigenvalue_phase(_summed_eigenvalue(size, looks, coherence), angle, looks, coherence)

    def floors(self, table: Table, rate: float) -> Floors:
        return Floors(self.k1 * table.size_mean, self.k2 * table.angle_sigma_rad)
