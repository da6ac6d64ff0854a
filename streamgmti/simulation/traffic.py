"""The vehicles of a scene: those that it lists, and random ones that cross the beam, on its roads and off them.

A *dwell* is the time that the 3 dB beam takes to pass a point at rest at mid swath.
"""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamgmti.errors import InputError
from streamgmti.records import STATE
from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.driving import Drive
from streamgmti.simulation.roads import LANE_M, Curve, Lane, curves
from streamgmti.simulation.scene import Manoeuvre, Scene, Vehicle
from streamgmti.simulation.seeds import Purpose, stream, stream_seed
from streamgmti.support.units import QUARTER_TURN_DEG

# A listed vehicle drives this long before and after its `time_s`. The limit keeps a long scene's drives small.
_LISTED_DRIVE_S = 600.0
# A random one drives this long before and after it crosses the axis, which outlasts the pattern's 3.4 beams.
_RANDOM_DRIVE_DWELLS = 8.0
# A whole passage reaches this far to each side of the axis, where the two-way power is down by 15 dB.
_HALF_PASSAGE_BEAMS = 0.75
# The beam passes a vehicle that goes its way more slowly. It is taken to do so at this share of its speed at least.
_LEAST_PASSING_SHARE = 0.25
# Random vehicles cross the axis within this share of the swath from its middle, which keeps them off its borders.
_HALF_SWATH_SHARE = 0.47
# In a random stop or corner, the mean braking is drawn from this range, as in ordinary driving.
_BRAKING_MPS2 = (1.2, 2.5)
# The mean acceleration in pulling away again is drawn from this one.
_PULLING_MPS2 = (0.8, 1.6)
# Each takes this much longer besides, so that the smallest change of speed is still gentle.
_EASING_S = 1.0
# A random stop waits for a time in this range.
_WAIT_S = (0.5, 6.0)
# A random corner is a right angle. It is taken at a speed in the first range, and in a time in the second.
_CORNER_MPS = (4.0, 7.0)
_CORNER_S = (3.5, 6.0)
# Places on a road are drawn up to this many times for each of its vehicles, before the road is refused.
_DRAWS_PER_VEHICLE = 300
# Vehicles that go the same way on a road are placed at least this far apart, which is two seconds at 80 km/h.
_HEADWAY_M = 45.0


@dataclass(frozen=True)
class Mover:
    """A vehicle, with the other arguments of its `Drive`."""

    vehicle: Vehicle
    seed: list[int]
    start_s: float
    stop_s: float
    lane: Lane | None = None

    @property
    def drives(self) -> bool:
        """Whether its velocity ever changes, as it does on any road."""
        return self.vehicle.drives or self.lane is not None

    def drive(self) -> Drive:
        return Drive(self.vehicle, self.seed, self.start_s, self.stop_s, self.lane)


class _Crossing(NamedTuple):
    """When a vehicle crosses the beam's axis, with its complex place and velocity then."""

    time_s: float
    place: complex
    velocity_mps: complex


class _Leeway(NamedTuple):
    """How far from the scene's middle, in time and slant range, a vehicle may cross and still have a whole passage."""

    time_s: float
    range_m: float


def movers(scene: Scene, aircraft: Aircraft) -> list[Mover]:
    """The listed vehicles, then the random ones off the roads, and then those of each road."""
    placed: list[tuple[Vehicle, Lane | None]] = [(each, None) for each in scene.vehicles]
    placed += [(each, None) for each in _random_vehicles(scene, aircraft)]
    for index, curve in enumerate(curves(scene)):
        placed += _road_vehicles(scene, aircraft, curve, index)
    return [_mover(scene, index, vehicle, lane) for index, (vehicle, lane) in enumerate(placed)]


def _mover(scene: Scene, index: int, vehicle: Vehicle, lane: Lane | None) -> Mover:
    """Give a vehicle its seed, and the part of the scene's time in which it drives."""
    if not vehicle.drives and lane is None:
        reach_s = 0.0
    elif index < len(scene.vehicles):
        reach_s = _LISTED_DRIVE_S
    else:
        reach_s = _RANDOM_DRIVE_DWELLS * scene.dwell_s
    start_s = min(max(vehicle.time_s - reach_s, 0), vehicle.time_s)
    stop_s = max(min(vehicle.time_s + reach_s, scene.duration_s), vehicle.time_s)
    return Mover(vehicle, stream_seed(scene.seed, Purpose.DRIVES, index), start_s, stop_s, lane)


def _random_vehicles(scene: Scene, aircraft: Aircraft) -> list[Vehicle]:
    """The vehicles of `[traffic]`, which go in any direction, and cross the axis anywhere within their leeway."""
    random = stream(scene.seed, Purpose.TRAFFIC)
    habits = stream(scene.seed, Purpose.HABITS)
    vehicles = []
    for _ in range(scene.traffic.count):
        velocity_mps = cmath.rect(_between(random, scene.traffic.speed_mps), random.uniform(0, 2 * np.pi))
        leeway = _leeway(scene, velocity_mps)
        time_s = scene.duration_s / 2 + random.uniform(-1, 1) * leeway.time_s
        range_m = scene.mid_range_m + random.uniform(-1, 1) * leeway.range_m
        place = complex(aircraft.places_seen(time_s, np.asarray(range_m), 0.0, None))
        vehicles.append(_traffic_vehicle(scene, _Crossing(time_s, place, velocity_mps), random, habits))
    return vehicles


def _between(random: np.random.Generator, limits: tuple[float, float]) -> float:
    """Draw evenly between two limits, which a scene may give in either order."""
    return random.uniform(min(limits), max(limits))


def _leeway(scene: Scene, velocity_mps: complex) -> _Leeway:
    passing_share = max(1 - velocity_mps.real / scene.platform.speed_mps, _LEAST_PASSING_SHARE)
    half_passage_s = _HALF_PASSAGE_BEAMS * scene.dwell_s / passing_share
    swath_m = scene.range_bins * scene.radar.range_spacing_m
    walk_m = abs(velocity_mps.imag) * half_passage_s / 2
    return _Leeway(max(scene.duration_s / 2 - half_passage_s, 0), max(_HALF_SWATH_SHARE * swath_m - walk_m, 0))


def _traffic_vehicle(
    scene: Scene, crossing: _Crossing, random: np.random.Generator, habits: np.random.Generator
) -> Vehicle:
    """A vehicle of the kind that `[traffic]` describes. `random` draws its strength, and `habits` how it drives."""
    traffic = scene.traffic
    snr_db = _between(random, traffic.snr_db)
    acceleration_mps2 = _between(habits, traffic.acceleration_mps2)
    manoeuvre_s = crossing.time_s + habits.uniform(-0.5, 0.5) * scene.dwell_s
    state = crossing.place.real, crossing.place.imag, crossing.velocity_mps.real, crossing.velocity_mps.imag
    return Vehicle(
        **dict(zip(STATE, state, strict=True)),
        **traffic.model_dump(include={"fading_db", "length_m", "scatterers", "bend_radius_m", "weave_m"}),
        time_s=crossing.time_s,
        snr_db=snr_db,
        acceleration_mps2=acceleration_mps2,
        manoeuvres=_random_manoeuvres(scene, habits, abs(crossing.velocity_mps), manoeuvre_s),
    )


def _road_vehicles(scene: Scene, aircraft: Aircraft, curve: Curve, index: int) -> list[tuple[Vehicle, Lane]]:
    """Draw places on the scene's road with this index, and keep those that the beam meets and that have headway."""
    random = stream(scene.seed, Purpose.ROAD_TRAFFIC, index)
    road = curve.road
    speeds_mps = road.speed_mps or scene.traffic.speed_mps
    placed = list[tuple[Vehicle, Lane]]()
    for _ in range(_DRAWS_PER_VEHICLE * road.vehicles):
        lane = _random_lane(curve, aircraft.world.side, random)
        place = complex(curve.place(lane.travel_m, lane.aside_m))
        velocity_mps = lane.way * _between(random, speeds_mps) * complex(curve.direction(lane.travel_m))
        time_s = _crossing_s(scene, aircraft, place, velocity_mps)
        if time_s is not None and all(_gap_m(lane, time_s, *other) > _HEADWAY_M for other in placed):
            placed.append((_traffic_vehicle(scene, _Crossing(time_s, place, velocity_mps), random, random), lane))
        if len(placed) == road.vehicles:
            break
    if len(placed) < road.vehicles:
        raise InputError(
            f"roads.{index + 1}: the beam meets too little of it for {road.vehicles} vehicles; move it, or ask fewer"
        )
    return placed


def _random_lane(curve: Curve, side: int, random: np.random.Generator) -> Lane:
    """Any place in any lane of a road, on which traffic keeps to the right. `side` is the world's."""
    road = curve.road
    way = 1 if road.oneway else int(random.choice([-1, 1]))
    lanes_from_edge = random.integers(road.lanes if road.oneway else (road.lanes + 1) // 2)
    aside_m = side * way * LANE_M * ((road.lanes - 1) / 2 - lanes_from_edge)
    return Lane(curve, random.uniform(0, curve.length_m), aside_m, way)


def _crossing_s(scene: Scene, aircraft: Aircraft, place: complex, velocity_mps: complex) -> float | None:
    """When the axis passes a place. None unless a vehicle that is there then has a whole passage."""
    leeway = _leeway(scene, velocity_mps)
    times_s = scene.duration_s / 2 + leeway.time_s * np.linspace(-1, 1, 2 + int(2 * leeway.time_s / scene.dwell_s))
    beams = aircraft.sight(np.full(len(times_s), place), times_s).beams
    for n in np.flatnonzero((beams[:-1] >= 0) & (beams[1:] < 0)):
        time_s = float(times_s[n] + (times_s[n + 1] - times_s[n]) * beams[n] / (beams[n] - beams[n + 1]))
        if abs(aircraft.sight(np.asarray(place), np.asarray(time_s)).range_m - scene.mid_range_m) <= leeway.range_m:
            return time_s
    return None


def _gap_m(lane: Lane, time_s: float, other: Vehicle, other_lane: Lane) -> float:
    """The distance along the road to another vehicle at this time. It is infinite if that goes the other way."""
    travel_m = other_lane.travel_m + other_lane.way * abs(other.velocity_mps) * (time_s - other.time_s)
    return abs(travel_m - lane.travel_m) if lane.way == other_lane.way else math.inf


def _random_manoeuvres(
    scene: Scene, random: np.random.Generator, speed_mps: float, middle_s: float
) -> tuple[Manoeuvre, ...]:
    """Draw a stop, a corner or neither. The vehicle brakes, waits or turns about `middle_s`, and pulls away again."""
    choice = random.random()
    if choice < scene.traffic.stop_share:
        slow_mps = 0.0
        slow_s = random.uniform(*_WAIT_S)
        turn_deg = 0.0
    elif choice < scene.traffic.stop_share + scene.traffic.corner_share:
        slow_mps = min(random.uniform(*_CORNER_MPS), speed_mps)
        slow_s = random.uniform(*_CORNER_S)
        turn_deg = float(random.choice([-QUARTER_TURN_DEG, QUARTER_TURN_DEG]))
    else:
        return ()

    braking_s = _EASING_S + (speed_mps - slow_mps) / random.uniform(*_BRAKING_MPS2)
    pulling_s = _EASING_S + (speed_mps - slow_mps) / random.uniform(*_PULLING_MPS2)
    return (
        Manoeuvre(start_s=middle_s - slow_s / 2 - braking_s, duration_s=braking_s, speed_mps=slow_mps),
        Manoeuvre(start_s=middle_s - slow_s / 2, duration_s=slow_s, turn_deg=turn_deg),
        Manoeuvre(start_s=middle_s + slow_s / 2, duration_s=pulling_s, speed_mps=speed_mps),
    )
