"""Detectors on the interferogram: its phase alone, or its magnitude and phase (Gao, Shi, Yang and Zhou)."""

import math
from dataclasses import dataclass

import numpy as np

from streamgmti.detection.densities import log_magnitude_phase
from streamgmti.detection.measures import Angle, Size
from streamgmti.detection.tables import Method, Table

# Unless λ is set, the magnitude filter is the lowest that leaves this share of the contour's false alarms.
_LEFT_SHARE = 0.05


@dataclass(frozen=True)
class _OnInterferogram(Method):
    size = Size.MAGNITUDE
    angle = Angle.PHASE

    def log_density(self, size: np.ndarray, angle: np.ndarray, looks: float, coherence: float) -> np.ndarray:
        return log_magnitude_phase(size, angle, looks, coherence)


@dataclass(frozen=True)
class AtiPhase(_OnInterferogram):
    def statistic(self, size: np.ndarray, angle: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        return angle


@dataclass(frozen=True)
class MagnitudePhase(_OnInterferogram):
    """Outside a contour of the joint density; then the phase filter, and the magnitude filter at λ `sigmas`."""

    sigmas: float | None

    def statistic(self, size: np.ndarray, angle: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        return -log_density

    def floors(self, table: Table, rate: float) -> tuple[float, float]:
        if self.sigmas is not None:
            return table.size_moments[0] + self.sigmas * table.size_moments[1], table.angle_sigma
        left = table.mass * (table.surprise > -math.log(rate)) * (table.angle > table.angle_sigma)
        above = np.cumsum(left.sum(axis=1)[::-1])[::-1]
        return float(table.size[np.argmax(above <= _LEFT_SHARE * rate)]), table.angle_sigma
