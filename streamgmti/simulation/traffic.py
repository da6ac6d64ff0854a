"""The vehicles of a scene: those that it lists, and random ones that cross the beam, on its roads and off them."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from streamgmti.errors import InputError
from streamgmti.records import STATE
from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.driving import Drive
from streamgmti.simulation.roads import LANE_M, Curve, Lane, curves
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
# A vehicle's place on its road is drawn up to so many times, until the beam meets it there and it keeps this distance
# from the others that go its way.
_DRAWS = 300
_HEADWAY_M = 45.0


@dataclass(frozen=True)
class Mover:
    """A vehicle, with what decides its drive."""

    vehicle: Vehicle
    seed: list[int]
    driven_s: tuple[float, float]
    lane: Lane | None = None

    @property
    def drives(self) -> bool:
        return self.vehicle.drives or self.lane is not None

    def drive(self) -> Drive:
        return Drive(self.vehicle, self.seed, *self.driven_s, self.lane)


def movers(scene: Scene, aircraft: Aircraft) -> list[Mover]:
    result = []
    free = [(each, None) for each in (*scene.vehicles, *_random_vehicles(scene, aircraft))]
    on_roads = [each for n, curve in enumerate(curves(scene)) for each in _road_vehicles(scene, aircraft, curve, n)]
    for index, (vehicle, lane) in enumerate([*free, *on_roads]):
        reach_s = _LISTED_DRIVE_S if index < len(scene.vehicles) else _RANDOM_DRIVE_DWELLS * scene.dwell_s
        reach_s *= vehicle.drives or lane is not None
        start_s = min(max(vehicle.time_s - reach_s, 0), vehicle.time_s)
        stop_s = max(min(vehicle.time_s + reach_s, scene.duration_s), vehicle.time_s)
        result.append(Mover(vehicle, [scene.seed, 6, index], (start_s, stop_s), lane))
    return result


def _random_vehicles(scene: Scene, aircraft: Aircraft) -> list[Vehicle]:
    random = np.random.default_rng([scene.seed, 4])
    habits = np.random.default_rng([scene.seed, 7])
    traffic = scene.traffic
    vehicles = []
    for _ in range(traffic.count):
        velocity = cmath.rect(
            random.uniform(min(traffic.speed_mps), max(traffic.speed_mps)), random.uniform(0, 2 * np.pi)
        )
        spare_s, spare_m = _leeway(scene, velocity)
        time_s = scene.duration_s / 2 + random.uniform(-1, 1) * spare_s
        place = aircraft.ground_on_axis(
            time_s, np.asarray(scene.mid_range_m + random.uniform(-1, 1) * spare_m), 0.0, None
        )
        vehicles.append(_of_traffic(scene, complex(place), velocity, time_s, random, habits))
    return vehicles


def _leeway(scene: Scene, velocity: complex) -> tuple[float, float]:
    """How far from the scene's middle, in time and range, a vehicle may cross the axis and have a whole passage."""
    half_s = 0.75 * scene.dwell_s / max(1 - velocity.real / scene.platform.speed_mps, 0.25)
    swath_m = scene.range_bins * scene.radar.range_spacing_m
    return max(scene.duration_s / 2 - half_s, 0), max(0.47 * swath_m - abs(velocity.imag) * half_s / 2, 0)


def _of_traffic(
    scene: Scene,
    place: complex,
    velocity: complex,
    time_s: float,
    random: np.random.Generator,
    habits: np.random.Generator,
) -> Vehicle:
    traffic = scene.traffic
    return Vehicle(
        **dict(zip(STATE, [place.real, place.imag, velocity.real, velocity.imag], strict=True)),
        **traffic.model_dump(include={"fading_db", "length_m", "scatterers", "bend_radius_m", "weave_m"}),
        time_s=time_s,
        snr_db=random.uniform(min(traffic.snr_db), max(traffic.snr_db)),
        acceleration_mps2=habits.uniform(min(traffic.acceleration_mps2), max(traffic.acceleration_mps2)),
        manoeuvres=_random_manoeuvres(scene, habits, abs(velocity), time_s + habits.uniform(-0.5, 0.5) * scene.dwell_s),
    )


def _road_vehicles(scene: Scene, aircraft: Aircraft, curve: Curve, index: int) -> list[tuple[Vehicle, Lane]]:
    """They keep to the right."""
    random = np.random.default_rng([scene.seed, 13, index])
    road = curve.road
    speeds_mps = road.speed_mps or scene.traffic.speed_mps
    placed = list[tuple[Vehicle, Lane]]()
    for _ in range(_DRAWS * road.vehicles):
        way = 1 if road.oneway else int(random.choice([-1, 1]))
        from_edge = random.integers(road.lanes if road.oneway else (road.lanes + 1) // 2)
        aside_m = aircraft.world.side * way * LANE_M * ((road.lanes - 1) / 2 - from_edge)
        lane = Lane(curve, random.uniform(0, curve.length_m), aside_m, way)
        place = complex(curve.place(lane.travel_m, aside_m))
        velocity = way * random.uniform(min(speeds_mps), max(speeds_mps)) * complex(curve.direction(lane.travel_m))
        time_s = _crossing_s(scene, aircraft, place, velocity)
        if time_s is not None and all(_gap_m(lane, time_s, *other) > _HEADWAY_M for other in placed):
            placed.append((_of_traffic(scene, place, velocity, time_s, random, random), lane))
        if len(placed) == road.vehicles:
            break
    if len(placed) < road.vehicles:
        raise InputError(
            f"roads.{index + 1}: the beam meets too little of it for {road.vehicles} vehicles; move it, or ask fewer"
        )
    return placed


def _crossing_s(scene: Scene, aircraft: Aircraft, place: complex, velocity: complex) -> float | None:
    """When the axis passes a place, if a vehicle that is there then has a whole passage."""
    spare_s, spare_m = _leeway(scene, velocity)
    times = scene.duration_s / 2 + spare_s * np.linspace(-1, 1, 2 + int(2 * spare_s / scene.dwell_s))
    beams = aircraft.sight(np.full(len(times), place), times)[1]
    for n in np.flatnonzero((beams[:-1] >= 0) & (beams[1:] < 0)):
        time_s = float(times[n] + (times[n + 1] - times[n]) * beams[n] / (beams[n] - beams[n + 1]))
        if abs(aircraft.sight(np.asarray(place), np.asarray(time_s))[0] - scene.mid_range_m) <= spare_m:
            return time_s
    return None


def _gap_m(lane: Lane, time_s: float, other: Vehicle, other_lane: Lane) -> float:
    """Along the road to another vehicle. Infinite if that goes the other way."""
    travel_m = other_lane.travel_m + other_lane.way * abs(other.velocity_mps) * (time_s - other.time_s)
    return abs(travel_m - lane.travel_m) if lane.way == other_lane.way else math.inf


def _random_manoeuvres(scene: Scene, random: np.random.Generator, speed: float, at_s: float) -> tuple[Manoeuvre, ...]:
    """None, or a stop or a corner whose middle is at `at_s`."""
    choice = random.random()
    if choice < scene.traffic.stop_share:
        slow_mps = 0.0
        slow_s = random.uniform(*_WAIT_S)
        turn_deg = 0.0
    elif choice < scene.traffic.stop_share + scene.traffic.corner_share:
        slow_mps = min(random.uniform(*_CORNER_MPS), speed)
        slow_s = random.uniform(*_CORNER_S)
        turn_deg = float(random.choice([-90, 90]))
    else:
        return ()
    braking_s, pulling_s = (1 + (speed - slow_mps) / random.uniform(*each) for each in (_BRAKING_MPS2, _PULLING_MPS2))
    return (
        Manoeuvre(start_s=at_s - slow_s / 2 - braking_s, duration_s=braking_s, speed_mps=slow_mps),
        Manoeuvre(start_s=at_s - slow_s / 2, duration_s=slow_s, turn_deg=turn_deg),
        Manoeuvre(start_s=at_s + slow_s / 2, duration_s=pulling_s, speed_mps=speed),
    )
