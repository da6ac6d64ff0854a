"""How far the ground's measurements can be trusted as the aircraft rolls into a turn, before that is seen as one.

The spline through the fixes rings around a sudden change of acceleration. An error of the ground's height also tilts
the line of sight, and so passes a share of the turn's acceleration for sway. Neither is a fault of the navigation.
"""

import math

import numpy as np

from streamgmti.calibration.sway import DriftMeasurement
from streamgmti.model.course import Course, poses_at

# Up to this acceleration, that of a 17° bank, both errors stay well under the least sway that is named.
_GENTLE_MPS2 = 3.0
# Beyond it, a measurement is in doubt by so many m/s for each m/s². In simulated turns that begin at once, the
# ringing is about 0.1 m/s at 10 m/s².
_DOUBT_S = 0.02
# The ringing reaches about three knots to each side.
_RINGING_S = 0.6
# The acceleration is taken over steps of this length. Chosen: it is half of the spacing of the spline's knots.
_STEP_S = 0.1


def doubted_in_manoeuvres(measurements: list[DriftMeasurement], course: Course) -> list[DriftMeasurement]:
    """The same measurements, with a larger `sigma_mps` for those near a hard manoeuvre, as far as the course is known.

    The doubt goes with the largest acceleration beyond `_GENTLE_MPS2` within the ringing's reach of either look.
    """
    grid_s = np.arange(course.last_s, measurements[0].then_s - _RINGING_S, -_STEP_S)
    changes_mps = np.diff(poses_at(course, grid_s).velocity_mps, axis=0)
    excess_mps2 = np.linalg.norm(changes_mps, axis=1) / _STEP_S - _GENTLE_MPS2
    if excess_mps2.max() <= 0:
        return measurements
    middles_s = grid_s[1:] + _STEP_S / 2

    def doubted(measurement: DriftMeasurement) -> DriftMeasurement:
        near = (middles_s > measurement.then_s - _RINGING_S) & (middles_s < measurement.now_s + _RINGING_S)
        doubt_mps = _DOUBT_S * excess_mps2[near].max(initial=0.0)
        return measurement._replace(sigma_mps=math.hypot(measurement.sigma_mps, doubt_mps))

    return [doubted(each) for each in measurements]
