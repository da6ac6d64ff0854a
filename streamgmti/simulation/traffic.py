"""The vehicles of a scene: those that it lists, and random ones that cross the beam."""

import math
from dataclasses import dataclass

import numpy as np

from streamgmti.records import STATE
from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.driving import Drive
from streamgmti.simulation.scene import Manoeuvre, Scene, Vehicle

# How long before and after its `time_s` a vehicle drives: a listed one, and a random one.
_LISTED_DRIVE_S = 600.0
_RANDOM_DRIVE_DWELLS = 8.0
# A random stop: the mean braking and pulling away, and the wait between.
_BRAKING_MPS2 = (1.2, 2.5)
_PULLING_MPS2 = (0.8, 1.6)
_WAIT_S = (0.5, 6.0)
# A random corner is a right angle, taken at this speed in this time.
_CORNER_MPS = (4.0, 7.0)
_CORNER_S = (3.5, 6.0)


@dataclass(frozen=True)
class Mover:
    """A vehicle, with what decides its drive."""

    vehicle: Vehicle
    seed: list[int]
    driven_s: tuple[float, float]

    def drive(self) -> Drive:
        return Drive(self.vehicle, self.seed, *self.driven_s)


def movers(scene: Scene, aircraft: Aircraft) -> list[Mover]:
    result = []
    for index, vehicle in enumerate([*scene.vehicles, *_random_vehicles(scene, aircraft)]):
        reach_s = _LISTED_DRIVE_S if index < len(scene.vehicles) else _RANDOM_DRIVE_DWELLS * scene.dwell_s
        reach_s *= vehicle.drives
        start_s = min(max(vehicle.time_s - reach_s, 0), vehicle.time_s)
        stop_s = max(min(vehicle.time_s + reach_s, scene.duration_s), vehicle.time_s)
        result.append(Mover(vehicle, [scene.seed, 6, index], (start_s, stop_s)))
    return result


def _random_vehicles(scene: Scene, aircraft: Aircraft) -> list[Vehicle]:
    traffic, swath_m = scene.traffic, scene.range_bins * scene.radar.range_spacing_m
    random, habits = np.random.default_rng([scene.seed, 4]), np.random.default_rng([scene.seed, 7])
    alike = traffic.model_dump(include={"fading_db", "length_m", "scatterers", "bend_radius_m", "weave_m"})
    vehicles = []
    for _ in range(traffic.count):
        speed, course = random.uniform(min(traffic.speed_mps), max(traffic.speed_mps)), random.uniform(0, 2 * np.pi)
        velocity = speed * np.array([math.cos(course), math.sin(course)])
        half_s = 0.75 * scene.dwell_s / max(1 - velocity[0] / scene.platform.speed_mps, 0.25)
        # Where the scene is too short or narrow for a whole passage, the vehicle takes its middle.
        time_s = scene.duration_s / 2 + random.uniform(-1, 1) * max(scene.duration_s / 2 - half_s, 0)
        range_m = scene.mid_range_m + random.uniform(-1, 1) * max(0.47 * swath_m - abs(velocity[1]) * half_s / 2, 0)
        position = aircraft.ground_on_axis(time_s, np.asarray(range_m))
        vehicles.append(
            Vehicle(
                **dict(zip(STATE, [*position, *velocity], strict=True)),
                **alike,
                time_s=time_s,
                snr_db=random.uniform(min(traffic.snr_db), max(traffic.snr_db)),
                acceleration_mps2=habits.uniform(min(traffic.acceleration_mps2), max(traffic.acceleration_mps2)),
                manoeuvres=_random_manoeuvres(scene, habits, speed, time_s + habits.uniform(-0.5, 0.5) * scene.dwell_s),
            )
        )
    return vehicles


def _random_manoeuvres(scene: Scene, random: np.random.Generator, speed: float, at_s: float) -> tuple[Manoeuvre, ...]:
    """None, or a stop or a corner whose middle is at `at_s`."""
    choice = random.random()
    if choice < scene.traffic.stop_share:
        slow_mps, slow_s, turn_deg = 0.0, random.uniform(*_WAIT_S), 0.0
    elif choice < scene.traffic.stop_share + scene.traffic.corner_share:
        slow_mps, slow_s = min(random.uniform(*_CORNER_MPS), speed), random.uniform(*_CORNER_S)
        turn_deg = float(random.choice([-90, 90]))
    else:
        return ()
    braking_s, pulling_s = (1 + (speed - slow_mps) / random.uniform(*each) for each in (_BRAKING_MPS2, _PULLING_MPS2))
    return (
        Manoeuvre(start_s=at_s - slow_s / 2 - braking_s, duration_s=braking_s, speed_mps=slow_mps),
        Manoeuvre(start_s=at_s - slow_s / 2, duration_s=slow_s, turn_deg=turn_deg),
        Manoeuvre(start_s=at_s + slow_s / 2, duration_s=pulling_s, speed_mps=speed),
    )
