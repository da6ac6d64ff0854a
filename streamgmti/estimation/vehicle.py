"""A vehicle's passage as either method of estimation gives it, and the errors that both add to its covariance."""

from typing import NamedTuple

import numpy as np

from streamgmti.estimation.belief import AXES, VELOCITY, Belief, add_cause
from streamgmti.model.course import Pose
from streamgmti.model.site import Site
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.references import by_reference
from streamgmti.support.series import average
from streamgmti.support.signals import squared
from streamgmti.support.tiny import TINY
from streamgmti.support.vectors import X, Y

# An echo comes from somewhere on the body. For a car that is about this far from its middle, along each axis.
_EXTENT_M = 1.0
# Under about this speed, acceleration is more likely a stop or a start than a turn. It is chosen: with much less, a
# vehicle that stops would seem to spin.
_WALKING_MPS = 3.0
# This is added to an echo's spread in time, which is divided by.
_LEAST_SPREAD_S = 1e-9


@by_reference
class Vehicle(NamedTuple):
    """A vehicle's path at the instants of the aircraft's `pose`, on the axes of `site`, in whose plane it drives.

    `place` in metres and `velocity` in m/s are (instant), complex128. `range_m` and `rate_mps` (instant) are its slant
    range and range rate. `powers` (instant) is the echo's power, in any unit, and `snr` is the ratio of its whole
    energy to clutter and noise. The state is reported for the index `instant`, and `belief` has its errors. The vehicle
    crosses the beam's axis at `crossing_s`, and the 3 dB beam in `dwell_s`. A `plain` one is steady, and hardly fades.
    """

    instant: int
    pose: Pose
    place: np.ndarray
    velocity: np.ndarray
    range_m: np.ndarray
    rate_mps: np.ndarray
    powers: np.ndarray
    site: Site
    belief: Belief
    snr: float
    crossing_s: float
    dwell_s: float
    plain: bool

    @property
    def time_s(self) -> float:
        return float(self.pose.time_s[self.instant])


@inlined
def mean_by_power(values: np.ndarray, powers: np.ndarray) -> float:
    """The mean of values weighted by an echo's powers. An echo without any power weighs them all alike."""
    return average(values, powers, TINY)


@kernel
def spread_s(vehicle: Vehicle) -> float:
    """The standard deviation in time of a vehicle's echo power. It is never zero."""
    time_s = vehicle.pose.time_s
    squares = np.empty(len(vehicle.powers))
    middle_s = mean_by_power(time_s, vehicle.powers)
    for n in range(len(squares)):
        squares[n] = (time_s[n] - middle_s) ** 2
    return np.sqrt(mean_by_power(squares, vehicle.powers)) + _LEAST_SPREAD_S


@inlined
def outward_m(vehicle: Vehicle, instant: int) -> complex:
    """The vector in the site's plane from the place under the aircraft to the vehicle, at one of its instants."""
    return vehicle.place[instant] - complex(vehicle.pose.position_m[instant, X], vehicle.pose.position_m[instant, Y])


@kernel
def turn_rate(time_s: np.ndarray, velocity: np.ndarray, powers: np.ndarray) -> float:
    """How fast the body turns, in rad/s, if all of its acceleration goes into turning.

    That is the rms of |acceleration| / √(speed² + `_WALKING_MPS`²), weighted by the echo's powers. `velocity` is
    complex, and all three arrays are (instant).
    """
    squares = np.empty(len(time_s) - 1)
    for n in range(1, len(time_s)):
        acceleration_squared = squared(velocity[n] - velocity[n - 1]) / (time_s[n] - time_s[n - 1]) ** 2
        squares[n - 1] = acceleration_squared / (squared(velocity[n]) + _WALKING_MPS**2)
    return np.sqrt(mean_by_power(squares, powers[1:]))


@leaf
def add_range_error(covariance: np.ndarray, outward_m: complex, range_m: float, sigma_m: float) -> None:
    """Add an error of slant range to a state's covariance. It moves the place outward by R / ground range times it."""
    add_cause(covariance, outward_m * (sigma_m * range_m / squared(outward_m)), 0j)


@leaf
def add_extent(covariance: np.ndarray, turn_rate_rad_per_s: float) -> None:
    """Add to a state's covariance the echo's unknown place on the body, and that place's speed as the body turns."""
    for axis in range(AXES):
        covariance[axis, axis] += _EXTENT_M**2
        covariance[VELOCITY + axis, VELOCITY + axis] += (turn_rate_rad_per_s * _EXTENT_M) ** 2
