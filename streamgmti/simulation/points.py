"""The echoes of vehicles and bright points, from their exact range to each phase centre at each pulse."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.aperture import REACH_BEAMS
from streamgmti.simulation.bodies import Body
from streamgmti.simulation.driving import Drive
from streamgmti.simulation.receiver import PATTERN_STEPS_PER_BEAM, Receiver
from streamgmti.simulation.scene import Scene, Vehicle
from streamgmti.simulation.traffic import Mover
from streamgmti.support.jit import kernel

_TILE_M = 500.0
# Scatterers are sought this far around the beam, which covers a vehicle's length and one block's travel.
_MARGIN_M = 100.0
# No vehicle strays from its stated velocity by more than its own speed and this.
_STRAY_MPS = 50.0
_TAPS = 8
_FRACTIONS = 512


class _Sensor(NamedTuple):
    wavelength_m: float
    squint_cosine: float
    beamwidth_rad: float
    start_m: float
    step_m: float


def _interpolator() -> np.ndarray:
    """(fraction, tap) weights that put an impulse between the points of the fine grid."""
    distance = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_FRACTIONS + 1)[:, None] / _FRACTIONS
    return np.asarray(np.sinc(distance) * np.i0(7 * np.sqrt(1 - (2 * distance / _TAPS) ** 2)) / np.i0(7))


class PointEchoes:
    """Places on the ground are complex: along track + j · cross track."""

    def __init__(self, scene: Scene, aircraft: Aircraft, receiver: Receiver, movers: list[Mover]) -> None:
        self._scene = scene
        self._aircraft = aircraft
        self._receiver = receiver
        random = np.random.default_rng([scene.seed, 2])
        standing = [Mover(Vehicle(**point.model_dump()), [0], (0.0, 0.0)) for point in scene.points]
        self._movers = [*movers, *standing]
        vehicles = [each.vehicle for each in self._movers]
        self._bodies = [Body(each, scene.dwell_s, random) for each in vehicles]
        self._times = np.array([each.time_s for each in vehicles])
        self._places = np.array([complex(each.along_track_m, each.cross_track_m) for each in vehicles])
        self._velocities = np.array([each.velocity_mps for each in vehicles])
        self._strays = np.array(
            [each.drives * (2 * abs(each.vehicle.velocity_mps) + _STRAY_MPS) for each in self._movers]
        )
        self._drives: dict[int, Drive] = {}
        self._weights = _interpolator()
        self._tile = lru_cache(maxsize=4096)(self._random_points)

    def add(self, first_pulse: int, echoes: np.ndarray) -> None:
        """Add to (pulse, channel, fine range) impulses."""
        radar = self._scene.radar
        receiver = self._receiver
        times = (first_pulse + np.arange(len(echoes))) / radar.prf_hz
        limits_m = receiver.start_m + receiver.step_m * np.array([0, receiver.fine_bins])
        aircraft = self._aircraft
        beams = np.linspace(-REACH_BEAMS, REACH_BEAMS, 9)
        corners = np.concatenate([aircraft.box(time, limits_m, beams) for time in times[[0, -1]]])
        low = corners.min(axis=0) - _MARGIN_M
        high = corners.max(axis=0) + _MARGIN_M
        positions = aircraft.position(times)
        axes = aircraft.axes(times)
        sensor = _Sensor(
            radar.wavelength_m,
            math.sin(math.radians(radar.squint_deg)),
            radar.beamwidth_rad,
            receiver.start_m,
            receiver.step_m,
        )
        centers_m = np.array(radar.phase_centers_m)
        for points, amplitudes in chain(self._vehicles(times, low, high), self._points(times, low, high)):
            _add(points, amplitudes, positions, axes, centers_m, sensor, receiver.patterns, self._weights, echoes)

    def _vehicles(
        self, times: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The (scatterer, pulse, 3) points and (scatterer, pulse) amplitudes of each vehicle between two corners."""
        elapsed_s = times[0] - self._times
        under = self._aircraft.place(times)
        near = _within(self._places + self._velocities * elapsed_s, low, high, self._strays * np.abs(elapsed_s))
        self._drives = {n: self._drives.get(n) or self._movers[n].drive() for n in np.flatnonzero(near).tolist()}
        for index, drive in self._drives.items():
            middle = drive.place(times)
            heading_rad = drive.heading_rad(times)
            body = self._bodies[index]
            aspect_rad = np.angle(middle - under) - heading_rad
            places = middle + np.outer(body.offsets_m, np.exp(1j * heading_rad))
            yield self._aircraft.world.surface(places), body.amplitudes(times, aspect_rad)

    def _points(self, times: np.ndarray, low: np.ndarray, high: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The same for the ground's random bright points."""
        if self._scene.ground.points_per_km2:
            first = (low // _TILE_M).astype(int)
            last = (high // _TILE_M).astype(int)
            tiles = [self._tile(i, j) for i in range(first[0], last[0] + 1) for j in range(first[1], last[1] + 1)]
            places, amplitudes = np.concatenate(tiles, axis=1)
            near = _within(places, low, high, 0.0)
            points = self._aircraft.world.surface(places[near])[:, None]
            yield points.repeat(len(times), axis=1), np.outer(amplitudes[near], np.ones(len(times)))

    def _random_points(self, i: int, j: int) -> np.ndarray:
        """One tile's (place/amplitude, point)."""
        ground = self._scene.ground
        random = np.random.default_rng([self._scene.seed, 3, i % (1 << 32), j % (1 << 32)])
        count = random.poisson(ground.points_per_km2 * (_TILE_M / 1000) ** 2)
        places = (np.array([i, j]) + random.random((count, 2))) * _TILE_M @ [1, 1j]
        sizes = 10 ** (random.uniform(min(ground.points_db), max(ground.points_db), count) / 20)
        return np.array([places, sizes * np.exp(1j * random.uniform(0, 2 * np.pi, count))])


def _within(places: np.ndarray, low: np.ndarray, high: np.ndarray, slack_m: "float | np.ndarray") -> np.ndarray:
    along = (places.real > low[0] - slack_m) & (places.real < high[0] + slack_m)
    return np.asarray(along & (places.imag > low[1] - slack_m) & (places.imag < high[1] + slack_m))


@kernel
def _add(
    points: np.ndarray,
    amplitudes: np.ndarray,
    positions: np.ndarray,
    axes: np.ndarray,
    centers_m: np.ndarray,
    sensor: _Sensor,
    patterns: np.ndarray,
    weights: np.ndarray,
    echoes: np.ndarray,
) -> None:
    for n in range(len(positions)):
        at = positions[n]
        axis = axes[n, 0]
        aside = axes[n, 1]
        for point in range(len(points)):
            x = points[point, n, 0] - at[0]
            y = points[point, n, 1] - at[1]
            z = points[point, n, 2] - at[2]
            square = x * x + y * y + z * z
            ahead = x * axis[0] + y * axis[1] + z * axis[2]
            beams = (ahead / np.sqrt(square) - sensor.squint_cosine) / sensor.beamwidth_rad
            if abs(beams) >= REACH_BEAMS or x * aside[0] + y * aside[1] + z * aside[2] < 0:
                continue
            step = int((beams + REACH_BEAMS) * PATTERN_STEPS_PER_BEAM + 0.5)
            for channel in range(len(centers_m)):
                slant = np.sqrt(square - 2 * centers_m[channel] * ahead + centers_m[channel] ** 2)
                place = (slant - sensor.start_m) / sensor.step_m
                if _TAPS <= place < echoes.shape[2] - _TAPS:
                    turns = 2 * slant / sensor.wavelength_m
                    phase = np.float32(-2 * np.pi * (turns - np.floor(turns)))
                    echo = amplitudes[point, n] * patterns[channel, step] * complex(np.cos(phase), np.sin(phase))
                    taps = weights[int((place - int(place)) * _FRACTIONS + 0.5)]
                    for tap in range(_TAPS):
                        echoes[n, channel, int(place) + tap - (_TAPS // 2 - 1)] += echo * taps[tap]
