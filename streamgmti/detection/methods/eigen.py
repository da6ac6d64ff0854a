"""Detectors on the eigenvalues and eigenvectors of the local covariance (Tian, Zhu and Zhu)."""

from dataclasses import dataclass

import numpy as np

from streamgmti.detection.densities import log_eigenvalue_angle, log_eigenvalue_phase
from streamgmti.detection.measures import Angle, Size
from streamgmti.detection.tables import Method, Table


@dataclass(frozen=True)
class _OnAngle(Method):
    """The size is the second eigenvalue over the clutter's, and the angle is ψ."""

    size = Size.SECOND_EIGENVALUE
    angle = Angle.SIMILARITY

    def log_density(self, size: np.ndarray, angle: np.ndarray, looks: float, coherence: float) -> np.ndarray:
        return np.asarray(
            log_eigenvalue_angle(size * looks * (1 - coherence), np.cos(angle), looks, coherence)
            + np.log(np.sin(angle))
        )


@dataclass(frozen=True)
class SecondEigenvalue(_OnAngle):
    def statistic(self, size: np.ndarray, angle: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        return size


@dataclass(frozen=True)
class NormalizedPhase(_OnAngle):
    def statistic(self, size: np.ndarray, angle: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        return angle


@dataclass(frozen=True)
class Hyperbolic(_OnAngle):
    order: float

    def statistic(self, size: np.ndarray, angle: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        return np.asarray(self.order * np.log(size) + np.log(angle))


@dataclass(frozen=True)
class EigenvaluePhase(Method):
    """Outside a contour of the joint density; then over k1 mean eigenvalues and k2 deviations of the phase."""

    k1: float
    k2: float

    size = Size.SECOND_EIGENVALUE
    angle = Angle.PHASE

    def log_density(self, size: np.ndarray, angle: np.ndarray, looks: float, coherence: float) -> np.ndarray:
        return log_eigenvalue_phase(size * looks * (1 - coherence), angle, looks, coherence)

    def statistic(self, size: np.ndarray, angle: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        return -log_density

    def floors(self, table: Table, rate: float) -> tuple[float, float]:
        return self.k1 * table.size_moments[0], self.k2 * table.angle_sigma
