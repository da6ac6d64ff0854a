"""The echoes of vehicles and bright points, from their exact range to each phase centre at each pulse."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from streamgmti.simulation.aircraft import ASIDE, FORWARD, OUTLINE_DIRECTIONS, Aircraft
from streamgmti.simulation.aperture import REACH_BEAMS
from streamgmti.simulation.bodies import Body
from streamgmti.simulation.driving import Drive
from streamgmti.simulation.receiver import Receiver, Sensor, pattern_step
from streamgmti.simulation.scene import Point, Scene, Vehicle
from streamgmti.simulation.seeds import Purpose, stream
from streamgmti.simulation.traffic import Mover
from streamgmti.simulation.world import Box
from streamgmti.support.decibels import amplitude_ratio
from streamgmti.support.jit import kernel
from streamgmti.support.units import METRES_PER_KM
from streamgmti.support.vectors import X, Y, Z

# Random bright points are drawn in square tiles of this size, each from a seed of its own, so no map of them is kept.
_TILE_M = 500.0
# The latest so many tiles are kept, which is 1,000 km². A larger footprint only costs the time to draw them again.
_KEPT_TILES = 4096
# A seed cannot be negative, so a tile's indices are taken modulo this.
_TILE_INDICES = 1 << 32
# Scatterers are sought this far around the beam, which covers a vehicle's length and the bulge of the beam's sweep.
_MARGIN_M = 100.0
# No vehicle strays from its stated velocity by more than twice its own speed, as when it turns back, and this.
_STRAY_MPS = 50.0
# An impulse is put between the points of the fine grid by a sinc of this many taps, under Kaiser's window.
_TAPS = 8
# So many of the taps lie before the point at or just under the impulse.
_TAPS_BEFORE = _TAPS // 2 - 1
# The window's shape. A larger value lowers the ripple within the pulse's band, until it begins to droop at the edges.
_KAISER_BETA = 7
# The taps are tabled for this many fractions of a step, which puts an envelope within 1/2,000 of a bin.
_FRACTIONS = 512


class _Scatterers(NamedTuple):
    """`points_m` (scatterer, pulse, 3) is on the world's axes, and `amplitudes` (scatterer, pulse) is complex."""

    points_m: np.ndarray
    amplitudes: np.ndarray


class _Tile(NamedTuple):
    """The (point,) places and complex amplitudes of the bright points in one tile."""

    places: np.ndarray
    amplitudes: np.ndarray


class PointEchoes:
    """Adds the echoes of a scene's vehicles, of the points that it lists and of its random bright points."""

    def __init__(self, scene: Scene, aircraft: Aircraft, receiver: Receiver, movers: list[Mover]) -> None:
        self._scene = scene
        self._aircraft = aircraft
        self._receiver = receiver
        self._taps = _interpolator()
        self._tile = lru_cache(maxsize=_KEPT_TILES)(self._random_tile)

        self._movers = [*movers, *map(_standing, scene.points)]
        vehicles = [each.vehicle for each in self._movers]
        random = stream(scene.seed, Purpose.BODIES)
        self._bodies = [Body(each, scene.dwell_s, random) for each in vehicles]

        # A drive takes time and memory, so only those are kept that the stated motion may have brought near the beam.
        self._drives: dict[int, Drive] = {}
        self._stated_times_s = np.array([each.time_s for each in vehicles])
        self._stated_places = np.array([complex(each.along_track_m, each.cross_track_m) for each in vehicles])
        self._stated_velocities_mps = np.array([each.velocity_mps for each in vehicles])
        self._strays_mps = np.array(
            [2 * abs(each.vehicle.velocity_mps) + _STRAY_MPS if each.drives else 0.0 for each in self._movers]
        )

    def add(self, first_pulse: int, echoes: np.ndarray) -> None:
        """Add the echoes of the pulses from `first_pulse` on to (pulse, channel, fine range) impulses."""
        if not (self._movers or self._scene.ground.points_per_km2):
            return
        radar = self._scene.radar
        receiver = self._receiver
        times_s = (first_pulse + np.arange(len(echoes))) / radar.prf_hz
        box = self._footprint(times_s)

        positions_m = self._aircraft.position(times_s)
        axes = self._aircraft.axes(times_s)
        centers_m = np.array(radar.phase_centers_m)
        for scatterers in chain(self._vehicles(times_s, box), self._bright_points(times_s, box)):
            _add(scatterers, positions_m, axes, centers_m, receiver.sensor, receiver.patterns, self._taps, echoes)

    def _footprint(self, times_s: np.ndarray) -> Box:
        """A box around all the ground that the antenna's pattern reaches during these times."""
        sensor = self._receiver.sensor
        limits_m = sensor.start_m + sensor.step_m * np.array([0, self._receiver.fine_points])
        beams = np.linspace(-REACH_BEAMS, REACH_BEAMS, OUTLINE_DIRECTIONS)[None]
        first, last = (self._aircraft.boxes(time_s, limits_m, beams) for time_s in times_s[[0, -1]])
        return Box.around(first + last, _MARGIN_M)

    def _vehicles(self, times_s: np.ndarray, box: Box) -> Iterator[_Scatterers]:
        """The scatterers of each vehicle that may be in the box."""
        elapsed_s = times_s[0] - self._stated_times_s
        expected = self._stated_places + self._stated_velocities_mps * elapsed_s
        lasting_s = times_s[-1] - times_s[0]
        slack_m = self._strays_mps * (np.abs(elapsed_s) + lasting_s) + np.abs(self._stated_velocities_mps) * lasting_s
        near = np.flatnonzero(box.holds(expected, slack_m)).tolist()
        self._drives = {index: self._drives.get(index) or self._movers[index].drive() for index in near}

        under = self._aircraft.place(times_s)
        for index, drive in self._drives.items():
            body = self._bodies[index]
            middle = drive.place(times_s)
            heading_rad = drive.heading_rad(times_s)
            aspect_rad = np.angle(middle - under) - heading_rad
            places = middle + np.outer(body.offsets_m, np.exp(1j * heading_rad))
            yield _Scatterers(self._aircraft.world.surface(places), body.amplitudes(times_s, aspect_rad))

    def _bright_points(self, times_s: np.ndarray, box: Box) -> Iterator[_Scatterers]:
        """All the random bright points in the box as one group, if the scene has any."""
        if not self._scene.ground.points_per_km2:
            return
        first = (box.low_m // _TILE_M).astype(int)
        last = (box.high_m // _TILE_M).astype(int)
        tiles = [self._tile(i, j) for i in range(first[X], last[X] + 1) for j in range(first[Y], last[Y] + 1)]
        places = np.concatenate([tile.places for tile in tiles])
        amplitudes = np.concatenate([tile.amplitudes for tile in tiles])

        near = box.holds(places)
        points_m = self._aircraft.world.surface(places[near])[:, None]
        yield _Scatterers(points_m.repeat(len(times_s), axis=1), np.outer(amplitudes[near], np.ones(len(times_s))))

    def _random_tile(self, i: int, j: int) -> _Tile:
        """Draw the tile with these indices along and across track. Its points are a Poisson process."""
        ground = self._scene.ground
        random = stream(self._scene.seed, Purpose.BRIGHT_POINTS, i % _TILE_INDICES, j % _TILE_INDICES)
        count = random.poisson(ground.points_per_km2 * (_TILE_M / METRES_PER_KM) ** 2)
        places = (np.array([i, j]) + random.random((count, 2))) * _TILE_M @ [1, 1j]
        sizes = amplitude_ratio(random.uniform(min(ground.points_db), max(ground.points_db), count))
        return _Tile(places, sizes * np.exp(1j * random.uniform(0, 2 * np.pi, count)))


def _standing(point: Point) -> Mover:
    """A listed point as a vehicle that never moves."""
    return Mover(Vehicle(**point.model_dump()), seed=[0], start_s=0.0, stop_s=0.0)


def _interpolator() -> np.ndarray:
    """(fraction, tap) weights that put an impulse between the points of the fine grid."""
    distance = np.arange(_TAPS) - _TAPS_BEFORE - np.arange(_FRACTIONS + 1)[:, None] / _FRACTIONS
    kaiser = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * distance / _TAPS) ** 2))
    return np.asarray(np.sinc(distance) * kaiser / np.i0(_KAISER_BETA))


@kernel
def _add(
    scatterers: _Scatterers,
    positions_m: np.ndarray,
    axes: np.ndarray,
    centers_m: np.ndarray,
    sensor: Sensor,
    patterns: np.ndarray,
    taps: np.ndarray,
    echoes: np.ndarray,
) -> None:
    """Add scatterers to `echoes` (pulse, channel, fine range), each with the phase −4π·R / λ of its range R.

    `positions_m` (pulse, 3) and `axes` (pulse, 2, 3) are the aircraft's. A scatterer at the distance r from it, of
    which a lies along the antenna, has R² = r² − 2·c·a + c² from the phase centre c.
    """
    points_m = scatterers.points_m
    pulses, channels, fine_points = echoes.shape
    for pulse in range(pulses):
        position_m = positions_m[pulse]
        forward = axes[pulse, FORWARD]
        aside = axes[pulse, ASIDE]
        for point in range(len(points_m)):
            x = points_m[point, pulse, X] - position_m[X]
            y = points_m[point, pulse, Y] - position_m[Y]
            z = points_m[point, pulse, Z] - position_m[Z]
            square_m2 = x * x + y * y + z * z
            ahead_m = x * forward[X] + y * forward[Y] + z * forward[Z]
            beams = (ahead_m / np.sqrt(square_m2) - sensor.axis_cosine) / sensor.beamwidth_rad
            if abs(beams) >= REACH_BEAMS or x * aside[X] + y * aside[Y] + z * aside[Z] < 0:
                continue

            step = pattern_step(beams)
            for channel in range(channels):
                range_m = np.sqrt(square_m2 - 2 * centers_m[channel] * ahead_m + centers_m[channel] ** 2)
                fine_point = (range_m - sensor.start_m) / sensor.step_m
                if _TAPS <= fine_point < fine_points - _TAPS:
                    turns = 2 * range_m / sensor.wavelength_m
                    phase_rad = np.float32(-2 * np.pi * (turns - np.floor(turns)))
                    amplitude = scatterers.amplitudes[point, pulse] * patterns[channel, step]
                    echo = amplitude * complex(np.cos(phase_rad), np.sin(phase_rad))
                    weights = taps[int((fine_point - int(fine_point)) * _FRACTIONS + 0.5)]
                    for tap in range(_TAPS):
                        echoes[pulse, channel, int(fine_point) + tap - _TAPS_BEFORE] += echo * weights[tap]
