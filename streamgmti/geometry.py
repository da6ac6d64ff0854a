"""Ranges, angles and velocities between the aircraft and points on flat ground."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamgmti.flight import Pose


class Sight(NamedTuple):
    """A point as the aircraft sees it. `cosine` is that of its angle to the aircraft's velocity."""

    range_m: np.ndarray
    range_rate_mps: np.ndarray
    cosine: np.ndarray


@dataclass(frozen=True)
class Motion:
    """Constant velocity over the ground. `state` is along, cross and their velocities at `time_s`."""

    time_s: float
    state: np.ndarray

    def at(self, time_s: float) -> "Motion":
        position = self.state[:2] + self.state[2:] * (time_s - self.time_s)
        return Motion(time_s, np.concatenate([position, self.state[2:]]))

    def seen_from(self, pose: Pose) -> Sight:
        elapsed = pose.time_s - self.time_s
        along = self.state[0] + self.state[2] * elapsed - pose.position_m[..., 0]
        cross = self.state[1] + self.state[3] * elapsed - pose.position_m[..., 1]
        height, velocity = pose.position_m[..., 2], pose.velocity_mps
        slant = np.sqrt(along * along + cross * cross + height * height)
        closing = (along * velocity[..., 0] + cross * velocity[..., 1] - height * velocity[..., 2]) / slant
        own = (along * self.state[2] + cross * self.state[3]) / slant
        return Sight(slant, own - closing, closing / np.sqrt(np.sum(velocity * velocity, axis=-1)))

    def polar(self, pose: Pose) -> np.ndarray:
        """Ground range, azimuth, and outward and sideways velocity, relative to the aircraft at one instant.

        On a straight flight the azimuth does not change the range history. It alone needs the antenna.
        """
        along, cross, *velocity = self.at(float(pose.time_s)).state
        offset = complex(along - pose.position_m[0], cross - pose.position_m[1])
        relative = (complex(*velocity) - complex(*pose.velocity_mps[:2])) * abs(offset) / offset
        return np.array([abs(offset), math.atan2(offset.imag, offset.real), relative.real, relative.imag])

    @staticmethod
    def from_polar(polar: np.ndarray, pose: Pose) -> "Motion":
        outward = complex(math.cos(polar[1]), math.sin(polar[1]))
        position = complex(*pose.position_m[:2]) + polar[0] * outward
        velocity = complex(*pose.velocity_mps[:2]) + complex(polar[2], polar[3]) * outward
        return Motion(
            float(pose.time_s), np.array([position.real, position.imag, velocity.real, velocity.imag])
        )


def ground_points(pose: Pose, range_m: np.ndarray, cosine: np.ndarray) -> np.ndarray:
    """Along and cross position (last axis) of the ground on the look side, from one instant's pose.

    Ranges that do not reach the ground give the point under the track.
    """
    height, velocity = pose.position_m[2], pose.velocity_mps
    level_speed = math.hypot(velocity[0], velocity[1])
    ahead = (range_m * cosine * math.hypot(level_speed, velocity[2]) + height * velocity[2]) / level_speed
    aside = np.sqrt(np.maximum(range_m**2 - height**2 - ahead**2, 0.0))
    point = complex(*pose.position_m[:2]) + (ahead + 1j * aside) * complex(*velocity[:2]) / level_speed
    return np.stack([point.real, point.imag], axis=-1)


def wrap(value: np.ndarray, period: float) -> np.ndarray:
    """Into [−period/2, period/2)."""
    return value - period * np.floor(value / period + 0.5)
