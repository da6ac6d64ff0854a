"""The echoes of vehicles and bright points, from their exact range to each phase centre at each pulse."""

import math
from functools import lru_cache

import numpy as np

from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.receiver import PATTERN_STEPS_PER_BEAM, REACH_BEAMS, Receiver
from streamgmti.simulation.scene import Scene, Vehicle
from streamgmti.support.jit import kernel

# A scatterer is a row: position and velocity, amplitude, phase, and the depth, rate and phase of three fades.
_FADES = 3
_COLUMNS = 6 + 3 * _FADES
_TILE_M = 500.0
# A long vehicle has a scatterer about every so many metres.
_PART_M = 5.0
_TAPS, _FRACTIONS = 8, 512


def _interpolator() -> np.ndarray:
    """(fraction, tap) weights that put an impulse between the points of the fine grid."""
    distance = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_FRACTIONS + 1)[:, None] / _FRACTIONS
    return np.asarray(np.sinc(distance) * np.i0(7 * np.sqrt(1 - (2 * distance / _TAPS) ** 2)) / np.i0(7))


class PointEchoes:
    def __init__(self, scene: Scene, aircraft: Aircraft, receiver: Receiver, vehicles: list[Vehicle]) -> None:
        self._scene, self._aircraft, self._receiver = scene, aircraft, receiver
        random = np.random.default_rng([scene.seed, 2])
        listed = [*vehicles, *(Vehicle(**point.model_dump()) for point in scene.points)]
        self._listed = np.concatenate([np.zeros((0, _COLUMNS)), *(self._parts(each, random) for each in listed)])
        self._weights = _interpolator()
        self._tile = lru_cache(maxsize=4096)(self._random_points)

    def add(self, first_pulse: int, echoes: np.ndarray) -> None:
        """Add to (pulse, channel, fine range) impulses."""
        radar, receiver = self._scene.radar, self._receiver
        times = (first_pulse + np.arange(len(echoes))) / radar.prf_hz
        limits_m = receiver.start_m + receiver.step_m * np.array([0, receiver.fine_bins])
        corners = np.concatenate(
            [
                self._aircraft.ground_on_axis(time, limits_m, beams)
                for time in times[[0, -1]]
                for beams in np.linspace(-REACH_BEAMS, REACH_BEAMS, 9)
            ]
        )
        low, high = corners.min(axis=0) - 100, corners.max(axis=0) + 100
        rows = [self._listed]
        if self._scene.ground.points_per_km2:
            first, last = (low // _TILE_M).astype(int), (high // _TILE_M).astype(int)
            rows += [self._tile(i, j) for i in range(first[0], last[0] + 1) for j in range(first[1], last[1] + 1)]
        points = np.concatenate(rows)
        places = points[:, :2] + points[:, 2:4] * times[0]
        points = points[np.all((places > low) & (places < high), axis=1)]
        sensor = np.array(
            [
                radar.wavelength_m,
                math.sin(math.radians(radar.squint_deg)),
                radar.beamwidth_rad,
                receiver.start_m,
                receiver.step_m,
            ]
        )
        positions, axes = self._aircraft.position(times), self._aircraft.axis(times)
        _add(
            points,
            times,
            positions,
            axes,
            np.array(radar.phase_centers_m),
            sensor,
            receiver.patterns,
            self._weights,
            echoes,
        )

    def _parts(self, vehicle: Vehicle, random: np.random.Generator) -> np.ndarray:
        count = 1 + math.ceil(vehicle.length_m / _PART_M)
        velocity = np.array([vehicle.along_track_velocity_mps, vehicle.cross_track_velocity_mps])
        course = math.atan2(velocity[1], velocity[0])
        rows = np.zeros((count, _COLUMNS))
        rows[:, :2] = np.outer(np.linspace(-0.5, 0.5, count) * vehicle.length_m, [math.cos(course), math.sin(course)])
        rows[:, :2] += vehicle.along_track_m, vehicle.cross_track_m
        rows[:, 2:4], rows[:, 4] = velocity, 10 ** (vehicle.snr_db / 20) / math.sqrt(count)
        rows[:, 5] = random.uniform(0, 2 * np.pi, count)
        rows[:, 6::3] = vehicle.fading_db * math.log(10) / 20 * math.sqrt(2 / _FADES)
        rows[:, 7::3] = 2 * np.pi / self._scene.dwell_s * random.uniform(0.2, 1.3, (count, _FADES))
        rows[:, 8::3] = random.uniform(0, 2 * np.pi, (count, _FADES))
        return rows

    def _random_points(self, i: int, j: int) -> np.ndarray:
        ground = self._scene.ground
        random = np.random.default_rng([self._scene.seed, 3, i % (1 << 32), j % (1 << 32)])
        rows = np.zeros((random.poisson(ground.points_per_km2 * (_TILE_M / 1000) ** 2), _COLUMNS))
        rows[:, :2] = (np.array([i, j]) + random.random((len(rows), 2))) * _TILE_M
        rows[:, 4] = 10 ** (random.uniform(min(ground.points_db), max(ground.points_db), len(rows)) / 20)
        rows[:, 5] = random.uniform(0, 2 * np.pi, len(rows))
        return rows


@kernel
def _add(
    points: np.ndarray,
    times: np.ndarray,
    positions: np.ndarray,
    axes: np.ndarray,
    centers_m: np.ndarray,
    sensor: np.ndarray,
    patterns: np.ndarray,
    weights: np.ndarray,
    echoes: np.ndarray,
) -> None:
    for n in range(len(times)):
        time, at, axis = times[n], positions[n], axes[n]
        for point in points:
            x, y, z = point[0] + point[2] * time - at[0], point[1] + point[3] * time - at[1], -at[2]
            square, ahead = x * x + y * y + z * z, x * axis[0] + y * axis[1] + z * axis[2]
            beams = (ahead / np.sqrt(square) - sensor[1]) / sensor[2]
            if abs(beams) >= REACH_BEAMS or y * axis[0] < x * axis[1]:
                continue
            amplitude = point[4]
            for fade in range(6, _COLUMNS if point[6] else 6, 3):
                amplitude *= np.exp(point[fade] * np.sin(point[fade + 1] * time + point[fade + 2]))
            step = int((beams + REACH_BEAMS) * PATTERN_STEPS_PER_BEAM + 0.5)
            for channel in range(len(centers_m)):
                slant = np.sqrt(square - 2 * centers_m[channel] * ahead + centers_m[channel] ** 2)
                place = (slant - sensor[3]) / sensor[4]
                if _TAPS <= place < echoes.shape[2] - _TAPS:
                    turns = 2 * slant / sensor[0]
                    phase = np.float32(point[5] - 2 * np.pi * (turns - np.floor(turns)))
                    echo = amplitude * patterns[channel, step] * complex(np.cos(phase), np.sin(phase))
                    taps = weights[int((place - int(place)) * _FRACTIONS + 0.5)]
                    for tap in range(_TAPS):
                        echoes[n, channel, int(place) + tap - (_TAPS // 2 - 1)] += echo * taps[tap]
