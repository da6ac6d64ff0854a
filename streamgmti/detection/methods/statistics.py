"""The test statistics that several methods share. A method inherits one of these beside its density."""

import numpy as np

from streamgmti.detection.tables import Method


class BySize(Method):
    """A mover has a large size, whatever its angle."""

    def statistic(self, size: np.ndarray, angle: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        return size


class ByAngle(Method):
    """A mover has a large angle, whatever its size."""

    def statistic(self, size: np.ndarray, angle: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        return angle


class ByContour(Method):
    """A mover lies where clutter is rare: outside a contour of the joint density of size and angle."""

    def statistic(self, size: np.ndarray, angle: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        return -log_density
