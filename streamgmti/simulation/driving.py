"""A simulated vehicle's path over the ground: its driver's speed, its road's bends, its stops and its corners."""

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicHermiteSpline, CubicSpline

from streamgmti.simulation.roads import Lane
from streamgmti.simulation.scene import Vehicle

# A drive is tabled at this interval, which is 50 points in a cycle of the driver's fastest change.
_STEP_S = 0.02
# The driver's acceleration is a sum of this many sinusoids, spread evenly over the octaves of a band.
_PEDAL_TERMS = 16
# The band runs from a change over half a minute to about the quickest that a foot makes.
_SLOWEST_PEDAL_HZ = 0.03
_FASTEST_PEDAL_HZ = 1.0
# The acceleration's spectrum is flat up to this frequency, and falls as 1/f² above it.
_PEDAL_CORNER_HZ = 0.1
# Under this planned speed the driver's changes shrink with it, so a vehicle that has stopped stands still.
_CRAWL_MPS = 5.0
# Off the scene's roads, a path's curvature is a sum of this many sinusoids in the distance travelled.
_BEND_TERMS = 4
# Their wavelengths are drawn from this range, so that a bend lasts longer than a passage.
_BEND_LENGTHS_M = (400.0, 3000.0)
# One weave in the lane takes a time in this range at the stated speed, or at a crawl if that is faster.
_WEAVE_PERIODS_S = (4.0, 9.0)


class Drive:
    """One vehicle's place, velocity and heading at any times.

    Places and velocities are complex: along track + j · cross track. Headings count from along track toward the look
    side. The vehicle drives from `start_s` to `stop_s`, which hold its own `time_s`, and goes straight on outside them.
    In a `lane` it follows that, and otherwise bends of its own.
    """

    def __init__(
        self, vehicle: Vehicle, seed: list[int], start_s: float, stop_s: float, lane: Lane | None = None
    ) -> None:
        random = np.random.default_rng(seed)
        steps_before = int((vehicle.time_s - start_s) / _STEP_S) + 1
        steps_after = int((stop_s - vehicle.time_s) / _STEP_S) + 1
        self._times_s = vehicle.time_s + _STEP_S * np.arange(-steps_before, steps_after + 1)
        speed_mps = _speed_mps(vehicle, random, self._times_s)
        driven_m = _integral(speed_mps, steps_before)

        if lane is None:
            self._heading_rad = _heading_rad(vehicle, random, self._times_s, driven_m)
            velocity_mps = speed_mps * np.exp(1j * self._heading_rad)
            moved_m = _integral(velocity_mps.real, steps_before) + 1j * _integral(velocity_mps.imag, steps_before)
            places = complex(vehicle.along_track_m, vehicle.cross_track_m) + moved_m
            self._path = CubicHermiteSpline(self._times_s, places, velocity_mps)
        else:
            travel_m = lane.travel_m + lane.way * driven_m
            weaves = travel_m / _weave_length_m(vehicle, random) + random.random()
            aside_m = lane.aside_m + vehicle.weave_m * np.sin(2 * np.pi * weaves)
            self._heading_rad = np.unwrap(np.angle(lane.way * lane.curve.direction(travel_m)))
            self._path = CubicSpline(self._times_s, lane.curve.place(travel_m, aside_m))

    def place(self, time_s: np.ndarray) -> np.ndarray:
        held_s = np.clip(time_s, self._times_s[0], self._times_s[-1])
        return np.asarray(self._path(held_s) + self._path(held_s, 1) * (time_s - held_s))

    def velocity(self, time_s: np.ndarray) -> np.ndarray:
        return np.asarray(self._path(np.clip(time_s, self._times_s[0], self._times_s[-1]), 1))

    def heading_rad(self, time_s: np.ndarray) -> np.ndarray:
        return np.interp(time_s, self._times_s, self._heading_rad)


def _integral(values: np.ndarray, origin: int) -> np.ndarray:
    """The running integral over time of tabled values, which is zero at the index `origin`."""
    running = cumulative_simpson(values, dx=_STEP_S, initial=0)
    return np.asarray(running - running[origin])


def _progress(time_s: "float | np.ndarray", start_s: float, duration_s: float) -> np.ndarray:
    """How much of a manoeuvre is done. It rises from 0 to 1 as half a cosine, so its rate has no jump."""
    return np.asarray(0.5 - 0.5 * np.cos(np.pi * np.clip((time_s - start_s) / duration_s, 0, 1)))


def _speed_mps(vehicle: Vehicle, random: np.random.Generator, times_s: np.ndarray) -> np.ndarray:
    """The speed that the manoeuvres plan, with the driver's own changes. It is never negative."""
    planned_mps = np.full(len(times_s), abs(vehicle.velocity_mps))
    for each in vehicle.manoeuvres:
        if each.speed_mps is not None:
            planned_mps += (each.speed_mps - planned_mps) * _progress(times_s, each.start_s, each.duration_s)
    pedal_mps = np.minimum(planned_mps / _CRAWL_MPS, 1) * _pedal_mps(vehicle, random, times_s)
    return np.asarray(np.maximum(planned_mps + pedal_mps, 0))


def _pedal_mps(vehicle: Vehicle, random: np.random.Generator, times_s: np.ndarray) -> np.ndarray:
    """The driver's random change of speed since the vehicle's `time_s`. Its slope has an rms of `acceleration_mps2`."""
    band_shares = (np.arange(_PEDAL_TERMS) + random.random(_PEDAL_TERMS)) / _PEDAL_TERMS
    frequencies_hz = _SLOWEST_PEDAL_HZ * (_FASTEST_PEDAL_HZ / _SLOWEST_PEDAL_HZ) ** band_shares
    # Each term stands for a width of the band that is in proportion to its frequency.
    powers = frequencies_hz / (1 + (frequencies_hz / _PEDAL_CORNER_HZ) ** 2)
    amplitudes_mps = vehicle.acceleration_mps2 * np.sqrt(2 * powers / powers.sum()) / (2 * np.pi * frequencies_hz)

    phases_rad = random.uniform(0, 2 * np.pi, _PEDAL_TERMS)
    waves = np.sin(2 * np.pi * np.outer(times_s - vehicle.time_s, frequencies_hz) + phases_rad) - np.sin(phases_rad)
    return np.asarray(waves @ amplitudes_mps)


def _weave_length_m(vehicle: Vehicle, random: np.random.Generator) -> float:
    return max(abs(vehicle.velocity_mps), _CRAWL_MPS) * random.uniform(*_WEAVE_PERIODS_S)


def _heading_rad(
    vehicle: Vehicle, random: np.random.Generator, times_s: np.ndarray, driven_m: np.ndarray
) -> np.ndarray:
    """The heading off the roads. Bends and weaving follow the distance driven, and corners follow the time.

    A sinusoid of wavenumber k swings the heading by its curvature over k, which is its sideways amplitude times k.
    """
    weave_rad_per_m = 2 * np.pi / _weave_length_m(vehicle, random)
    bends_rad_per_m = 2 * np.pi / random.uniform(*_BEND_LENGTHS_M, _BEND_TERMS)
    curvature_per_m = 1 / vehicle.bend_radius_m if vehicle.bend_radius_m else 0.0
    bend_swings_rad = curvature_per_m * np.sqrt(2 / _BEND_TERMS) / bends_rad_per_m

    rad_per_m = np.append(bends_rad_per_m, weave_rad_per_m)
    swings_rad = np.append(bend_swings_rad, vehicle.weave_m * weave_rad_per_m)
    phases_rad = random.uniform(0, 2 * np.pi, len(rad_per_m))
    waves = np.sin(np.outer(driven_m, rad_per_m) + phases_rad) - np.sin(phases_rad)

    heading_rad = np.angle(vehicle.velocity_mps) + waves @ swings_rad
    for each in vehicle.manoeuvres:
        heading_rad += np.radians(each.turn_deg) * _progress(times_s, each.start_s, each.duration_s)
    return np.asarray(heading_rad)
