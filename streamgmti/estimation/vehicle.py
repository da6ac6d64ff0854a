"""A vehicle's passage as either method estimates it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamgmti.estimation.belief import Belief, covariance_of
from streamgmti.model.flight import Pose
from streamgmti.model.site import Site

# An echo comes from somewhere on the body. For a car that is about this far from its middle, along each axis.
_EXTENT_M = 1.0
# Under about this speed, acceleration is more likely a stop or a start than a turn.
_WALKING_MPS = 3.0


@dataclass(frozen=True)
class Vehicle:
    """Its path, at the instants of the aircraft's `pose`. All are on the axes of `site`, in whose plane it drives.

    The state is given at instant `index`, and `belief` has its errors. `powers` is the echo's share of `snr` at
    each instant, in any unit. It crosses the axis at `crossing_s`, and the 3 dB beam in `dwell_s`.
    A `plain` vehicle is steady, and hardly fades.
    """

    index: int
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
    plain: bool = False

    @property
    def time_s(self) -> float:
        return float(self.pose.time_s[self.index])

    @property
    def elapsed_s(self) -> np.ndarray:
        """Its instants, counted from that of the state."""
        return self.pose.time_s - self.time_s

    @property
    def spread_s(self) -> float:
        """The standard deviation in time of its echo's power."""
        return float(np.sqrt(np.cov(self.pose.time_s, aweights=self.powers + 1e-200, ddof=0))) + 1e-9

    @cached_property
    def covariance(self) -> np.ndarray:
        return self.belief.covariance

    @property
    def outward_m(self) -> np.ndarray:
        """From the ground under the aircraft to the vehicle."""
        return np.asarray(self.place - self.pose.position_m[:, 0] - 1j * self.pose.position_m[:, 1])

    @property
    def radial_mps(self) -> np.ndarray:
        """Its own velocity along the line of sight."""
        return np.asarray((self.velocity * self.outward_m.conj()).real / self.range_m)

    @property
    def turn_rate(self) -> float:
        return turn_rate(self.pose.time_s, self.velocity, self.powers)

    @property
    def state(self) -> np.ndarray:
        """In the order of `records.STATE`."""
        return np.array([self.place[self.index], self.velocity[self.index]]).view(float)


def turn_rate(time_s: np.ndarray, velocity: np.ndarray, powers: np.ndarray) -> float:
    """In rad/s, as if all of the acceleration while the echo lasts went into turning."""
    squares = np.abs(np.diff(velocity) / np.diff(time_s)) ** 2 / (np.abs(velocity[1:]) ** 2 + _WALKING_MPS**2)
    return float(np.sqrt(np.average(squares, weights=powers[1:] + 1e-200)))


def range_covariance(outward_m: complex, range_m: float, sigma_m: float) -> np.ndarray:
    """What an error in slant range adds to a state's covariance."""
    return covariance_of((outward_m * sigma_m * range_m / abs(outward_m) ** 2, 0))


def extent_covariance(turn_rate_rad_per_s: float) -> np.ndarray:
    """What the unknown place of the echo on the body adds to a state's covariance."""
    return np.diag([1, 1, turn_rate_rad_per_s**2, turn_rate_rad_per_s**2]) * _EXTENT_M**2
