"""Ranges, angles and velocities between the aircraft and points on flat ground."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamgmti.model.flight import Pose
from streamgmti.support.jit import kernel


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
        elapsed = np.ravel(pose.time_s - self.time_s)
        sight = _sight(self.state, elapsed, pose.position_m.reshape(-1, 3), pose.velocity_mps.reshape(-1, 3))
        return Sight(*(sight if pose.position_m.ndim > 1 else sight[:, 0]))

    def polar(self, pose: Pose) -> np.ndarray:
        """Ground range, azimuth, and outward and sideways velocity, relative to the aircraft at one instant.

        On a straight flight the azimuth does not change the range history. It alone needs the antenna.
        """
        along, cross, *velocity = self.state.tolist()
        offset = complex(along, cross) + complex(*velocity) * (float(pose.time_s) - self.time_s)
        offset -= complex(*pose.position_m.tolist()[:2])
        relative = (complex(*velocity) - complex(*pose.velocity_mps.tolist()[:2])) * abs(offset) / offset
        return np.array([abs(offset), math.atan2(offset.imag, offset.real), relative.real, relative.imag])

    @staticmethod
    def from_polar(polar: np.ndarray, pose: Pose) -> "Motion":
        outward = complex(math.cos(polar[1]), math.sin(polar[1]))
        position = complex(*pose.position_m[:2]) + polar[0] * outward
        velocity = complex(*pose.velocity_mps[:2]) + complex(polar[2], polar[3]) * outward
        return Motion(float(pose.time_s), np.array([position.real, position.imag, velocity.real, velocity.imag]))


@kernel
def _sight(state: np.ndarray, elapsed: np.ndarray, positions: np.ndarray, velocities: np.ndarray) -> np.ndarray:
    out = np.empty((3, len(elapsed)))
    for n in range(len(elapsed)):
        along = state[0] + state[2] * elapsed[n] - positions[n, 0]
        cross = state[1] + state[3] * elapsed[n] - positions[n, 1]
        height, u, v, w = positions[n, 2], velocities[n, 0], velocities[n, 1], velocities[n, 2]
        slant = np.sqrt(along * along + cross * cross + height * height)
        closing = (along * u + cross * v - height * w) / slant
        out[0, n], out[1, n] = slant, (along * state[2] + cross * state[3]) / slant - closing
        out[2, n] = closing / np.sqrt(u * u + v * v + w * w)
    return out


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
