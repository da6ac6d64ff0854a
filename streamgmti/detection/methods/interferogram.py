"""Detectors on the mean interferogram: its phase alone, or its magnitude and phase (Gao, Shi, Yang and Zhou)."""

import math
from dataclasses import dataclass

import numpy as np

from streamgmti.detection.densities import log_magnitude_phase
from streamgmti.detection.measures import Angle, Size
from streamgmti.detection.methods.statistics import ByAngle, ByContour
from streamgmti.detection.tables import Floors, Method, Table

# Unless λ is set, the magnitude filter is the lowest that leaves this share of the asked false-alarm rate.
# Chosen, since the paper leaves λ open. A smaller share also drops more of the faint vehicles.
_REMAINING_RATE_SHARE = 0.05


class _OnInterferogram(Method):
    """Measures the interferogram's magnitude and the ATI phase."""

    size = Size.MAGNITUDE
    angle = Angle.PHASE

    def log_density(self, size: np.ndarray, angle: np.ndarray, looks: float, coherence: float) -> np.ndarray:
        return log_magnitude_phase(size, angle, looks, coherence)


class AtiPhase(_OnInterferogram, ByAngle):
    """Tests the ATI phase alone, to either side of the clutter's."""


@dataclass(frozen=True)
class MagnitudePhase(_OnInterferogram, ByContour):
    """The paper's test: a contour of the joint density of magnitude and phase, and then two filters.

    The phase filter asks for one of the clutter's standard deviations. The magnitude filter asks for the clutter's mean
    plus λ standard deviations (equation 13). λ is `sigmas`, and if that is None it follows from the false-alarm rate.
    """

    sigmas: float | None

    def floors(self, table: Table, rate: float) -> Floors:
        if self.sigmas is None:
            return Floors(_magnitude_floor(table, rate), table.angle_sigma_rad)
        return Floors(table.size_mean + self.sigmas * table.size_sigma, table.angle_sigma_rad)


def _magnitude_floor(table: Table, rate: float) -> float:
    """The lowest magnitude that few enough of the false alarms reach which pass the contour and the phase filter."""
    passes = (table.surprise > -math.log(rate)) & (table.angle > table.angle_sigma_rad)
    rate_by_size = np.where(passes, table.mass, 0).sum(axis=1)
    rate_from_size_on = np.cumsum(rate_by_size[::-1])[::-1]
    return float(table.size[np.argmax(rate_from_size_on <= _REMAINING_RATE_SHARE * rate)])
