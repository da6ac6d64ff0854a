"""A simulated vehicle's path over the ground: its driver's speed, its road's bends, its stops and its corners."""

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicHermiteSpline, CubicSpline

from streamgmti.simulation.roads import Lane
from streamgmti.simulation.scene import Vehicle

_STEP_S = 0.02
# The driver's acceleration is a sum of sinusoids in this band. Its spectrum falls as 1/f² above the corner.
_PEDAL_HZ = (0.03, 1.0)
_PEDAL_CORNER_HZ = 0.1
_PEDAL_TERMS = 16
# Under this planned speed the driver's changes shrink with it, so a vehicle that has stopped stands still.
_CRAWL_MPS = 5.0
# The road's curvature is a sum of sinusoids with these lengths.
_BEND_LENGTHS_M = (400.0, 3000.0)
_BEND_TERMS = 4
# One weave takes this long at the stated speed, or at a crawl if that is faster.
_WEAVE_PERIODS_S = (4.0, 9.0)


class Drive:
    """Places and velocities are complex: along track + j · cross track. Headings count toward the look side.

    The vehicle drives from `start_s` to `stop_s`, which hold its own `time_s`, and goes straight on outside them.
    In a `lane` it follows that, and otherwise bends of its own.
    """

    def __init__(
        self, vehicle: Vehicle, seed: list[int], start_s: float, stop_s: float, lane: Lane | None = None
    ) -> None:
        random = np.random.default_rng(seed)
        before = int((vehicle.time_s - start_s) / _STEP_S) + 1
        after = int((stop_s - vehicle.time_s) / _STEP_S) + 1
        self._times = vehicle.time_s + _STEP_S * np.arange(-before, after + 1)
        speed_mps = _speed(vehicle, random, self._times)
        if lane is not None:
            travel_m = lane.travel_m + lane.way * _integral(speed_mps, before)
            weave_m = vehicle.weave_m * np.sin(
                2 * np.pi * (travel_m / _weave_length_m(vehicle, random) + random.random())
            )
            self._path = CubicSpline(self._times, lane.curve.place(travel_m, lane.aside_m + weave_m))
            self._heading_rad = np.unwrap(np.angle(lane.way * lane.curve.direction(travel_m)))
            return
        self._heading_rad = _heading(vehicle, random, self._times, _integral(speed_mps, before))
        velocity = speed_mps * np.exp(1j * self._heading_rad)
        travel_m = _integral(velocity.real, before) + 1j * _integral(velocity.imag, before)
        place = complex(vehicle.along_track_m, vehicle.cross_track_m) + travel_m
        self._path = CubicHermiteSpline(self._times, place, velocity)

    def place(self, time_s: np.ndarray) -> np.ndarray:
        held_s = np.clip(time_s, self._times[0], self._times[-1])
        return np.asarray(self._path(held_s) + self._path(held_s, 1) * (time_s - held_s))

    def velocity(self, time_s: np.ndarray) -> np.ndarray:
        return np.asarray(self._path(np.clip(time_s, self._times[0], self._times[-1]), 1))

    def heading_rad(self, time_s: np.ndarray) -> np.ndarray:
        return np.interp(time_s, self._times, self._heading_rad)


def _integral(values: np.ndarray, origin: int) -> np.ndarray:
    running = cumulative_simpson(values, dx=_STEP_S, initial=0)
    return np.asarray(running - running[origin])


def _progress(time_s: "float | np.ndarray", start_s: float, duration_s: float) -> np.ndarray:
    """From 0 to 1 over a manoeuvre, without a jump in its rate."""
    return np.asarray(0.5 - 0.5 * np.cos(np.pi * np.clip((time_s - start_s) / duration_s, 0, 1)))


def _speed(vehicle: Vehicle, random: np.random.Generator, times: np.ndarray) -> np.ndarray:
    planned_mps = np.full(len(times), abs(vehicle.velocity_mps))
    for each in vehicle.manoeuvres:
        if each.speed_mps is not None:
            planned_mps += (each.speed_mps - planned_mps) * _progress(times, each.start_s, each.duration_s)
    octaves = (np.arange(_PEDAL_TERMS) + random.random(_PEDAL_TERMS)) / _PEDAL_TERMS
    frequencies_hz = _PEDAL_HZ[0] * (_PEDAL_HZ[1] / _PEDAL_HZ[0]) ** octaves
    powers = frequencies_hz / (1 + (frequencies_hz / _PEDAL_CORNER_HZ) ** 2)
    amplitudes_mps = vehicle.acceleration_mps2 * np.sqrt(2 * powers / powers.sum()) / (2 * np.pi * frequencies_hz)
    phases = random.uniform(0, 2 * np.pi, _PEDAL_TERMS)
    waves = np.sin(2 * np.pi * np.outer(times - vehicle.time_s, frequencies_hz) + phases) - np.sin(phases)
    return np.asarray(np.maximum(planned_mps + np.minimum(planned_mps / _CRAWL_MPS, 1) * (waves @ amplitudes_mps), 0))


def _weave_length_m(vehicle: Vehicle, random: np.random.Generator) -> float:
    return max(abs(vehicle.velocity_mps), _CRAWL_MPS) * random.uniform(*_WEAVE_PERIODS_S)


def _heading(vehicle: Vehicle, random: np.random.Generator, times: np.ndarray, travel_m: np.ndarray) -> np.ndarray:
    """Bends and weaving belong to the distance travelled, and corners to the time."""
    weave_length_m = _weave_length_m(vehicle, random)
    per_metre = 2 * np.pi / np.append(random.uniform(*_BEND_LENGTHS_M, _BEND_TERMS), weave_length_m)
    curvature = 1 / vehicle.bend_radius_m if vehicle.bend_radius_m else 0.0
    swings_rad = np.append(curvature * np.sqrt(2 / _BEND_TERMS) / per_metre[:-1], vehicle.weave_m * per_metre[-1])
    phases = random.uniform(0, 2 * np.pi, len(per_metre))
    heading = (
        np.angle(vehicle.velocity_mps) + (np.sin(np.outer(travel_m, per_metre) + phases) - np.sin(phases)) @ swings_rad
    )
    for each in vehicle.manoeuvres:
        heading += np.radians(each.turn_deg) * _progress(times, each.start_s, each.duration_s)
    return np.asarray(heading)
