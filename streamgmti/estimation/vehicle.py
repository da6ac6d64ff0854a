"""A vehicle's passage as either method estimates it."""

from typing import NamedTuple

import numpy as np

from streamgmti.estimation.belief import VELOCITY, Belief, add_cause
from streamgmti.model.course import Pose
from streamgmti.model.site import Site
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.references import by_reference
from streamgmti.support.series import average
from streamgmti.support.signals import squared

# An echo comes from somewhere on the body. For a car that is about this far from its middle, along each axis.
_EXTENT_M = 1.0
# Under about this speed, acceleration is more likely a stop or a start than a turn.
_WALKING_MPS = 3.0
# Added to each power, so that an echo without any weighs all instants alike.
_LEAST_POWER = 1e-200


@by_reference
class Vehicle(NamedTuple):
    """Its path, at the instants of the aircraft's `pose`. All are on the axes of `site`, in whose plane it drives.

    The state is given at the place `instant` among them, and `belief` has its errors. `powers` is the echo's
    share of `snr` at each instant, in any unit. It crosses the axis at `crossing_s`, and the 3 dB beam in
    `dwell_s`. A `plain` vehicle is steady, and hardly fades.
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

    @property
    def covariance(self) -> np.ndarray:
        return self.belief.covariance

    @property
    def state(self) -> np.ndarray:
        """In the order of `records.STATE`."""
        return np.array([self.place[self.instant], self.velocity[self.instant]]).view(float)


@inlined
def mean_by_power(values: np.ndarray, powers: np.ndarray) -> float:
    """Of values at a vehicle's instants, weighted by its echo."""
    return average(values, powers, _LEAST_POWER)


@kernel
def spread_s(vehicle: Vehicle) -> float:
    """The standard deviation in time of its echo's power."""
    time_s = vehicle.pose.time_s
    squares = np.empty(len(vehicle.powers))
    middle_s = mean_by_power(time_s, vehicle.powers)
    for n in range(len(squares)):
        squares[n] = (time_s[n] - middle_s) ** 2
    return np.sqrt(mean_by_power(squares, vehicle.powers)) + 1e-9


@inlined
def outward_m(vehicle: Vehicle, instant: int) -> complex:
    """From the ground under the aircraft to the vehicle."""
    return vehicle.place[instant] - complex(vehicle.pose.position_m[instant, 0], vehicle.pose.position_m[instant, 1])


@kernel
def turn_rate(time_s: np.ndarray, velocity: np.ndarray, powers: np.ndarray) -> float:
    """In rad/s, as if all of the acceleration while the echo lasts went into turning."""
    squares = np.empty(len(time_s) - 1)
    for n in range(1, len(time_s)):
        change = squared(velocity[n] - velocity[n - 1]) / (time_s[n] - time_s[n - 1]) ** 2
        squares[n - 1] = change / (squared(velocity[n]) + _WALKING_MPS**2)
    return np.sqrt(mean_by_power(squares, powers[1:]))


@leaf
def add_range_error(covariance: np.ndarray, outward_m: complex, range_m: float, sigma_m: float) -> None:
    """Add an error in slant range to a state's covariance."""
    add_cause(covariance, outward_m * (sigma_m * range_m / squared(outward_m)), 0j)


@leaf
def add_extent(covariance: np.ndarray, turn_rate_rad_per_s: float) -> None:
    """Add the unknown place of the echo on the body."""
    for axis in range(VELOCITY):
        covariance[axis, axis] += _EXTENT_M**2
        covariance[VELOCITY + axis, VELOCITY + axis] += (turn_rate_rad_per_s * _EXTENT_M) ** 2
