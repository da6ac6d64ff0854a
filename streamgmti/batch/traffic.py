"""The traffic on each road that the beam has covered, from saved records.

The beam sweeps along, so it meets more of the vehicles that drive against it than of those that drive with it. One
whose speed along the sweep is u, against the beam's V, counts V / |V − u| times toward density and mean speed.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from streamgmti.config import Uncertainty
from streamgmti.errors import InputError
from streamgmti.estimation.belief import Belief
from streamgmti.estimation.on_road import fit_roads, search_radius_m
from streamgmti.estimation.streets import Streets
from streamgmti.formats.outputs.traffic import RoadTraffic
from streamgmti.model.coverage import Coverage, Rung
from streamgmti.model.earth import Earth
from streamgmti.model.geodesy import TrackFrame, east_north_m
from streamgmti.model.geometry import MIN_PASSING_SHARE
from streamgmti.model.roads import Cuts, Road, Roads
from streamgmti.model.site import FLAT_SITE
from streamgmti.records import STATE
from streamgmti.support.units import METRES_PER_KM

Fields = Mapping[str, Any]
# A record's state is held against a road at these instants around it.
_KNOTS_S = np.array([0.0, -0.5, 0.5])
# The beam's speed is taken over so many rungs to each side. A rung is the beam's axis on the ground at one time.
_SWEEP_RUNGS = 3
# Added to the beam's velocity, which is a divisor, in case the beam stands still.
_LEAST_SWEEP_MPS = 1e-9
# The ways in which a vehicle can drive along a road's line.
_FORWARD = 1
_BACKWARD = -1


class Census(NamedTuple):
    """The traffic in each direction of each road. `unplaced` counts the targets that are on no road."""

    roads: list[RoadTraffic]
    unplaced: int


class _Counted(NamedTuple):
    """One vehicle, which drives `_FORWARD` or `_BACKWARD` on its road and counts `weight` times."""

    road: Road
    way: int
    speed_mps: float
    weight: float


def count_traffic(records: Iterable[Fields], roads: Roads) -> Census:
    """Sum up the targets by road.

    Targets keep the roads that they name. If none names a road of this map, each is weighed against the map here.
    """
    coverage = Coverage()
    targets = []
    for record in records:
        coverage.add(record)
        if "latitude_deg" in record:
            targets.append(record)
    if not (sweeps := coverage.sweeps):
        raise InputError(
            "the records do not say what ground the beam covered; process the recording again, with its position"
        )
    named = {each["stream"] for each in targets if each.get("road_id") in roads.ids}
    counted: dict[Road, dict[int, list[_Counted]]] = defaultdict(lambda: defaultdict(list))
    unplaced = 0
    for target in targets:
        if found := _on_road(target, roads, sweeps, target["stream"] in named):
            counted[found.road][found.way].append(found)
        else:
            unplaced += 1
    covered = _covered(roads, sweeps)
    rows = [row for road in {**covered, **counted} for row in _rows(road, covered.get(road), counted[road])]
    return Census(rows, unplaced)


def _on_road(target: Fields, roads: Roads, sweeps: list[list[Rung]], named: bool) -> _Counted | None:
    """A target as it counts on its road, or None if it is on none. With `named`, its record's road is believed."""
    if named and "road_id" not in target:
        return None
    sweep_mps, outward = _sweep_at(sweeps, target["stream"], target["time_s"])
    velocity = complex(*(target[key] for key in STATE[2:]))
    side = 1 if (outward / sweep_mps).imag < 0 else -1
    # The record's course less its velocity's angle in the track frame is the bearing of that frame's axis.
    bearing_deg = target["course_deg"] - side * math.degrees(cmath.phase(velocity))
    frame = TrackFrame(
        target["latitude_deg"], target["longitude_deg"], bearing_deg, 0.0, "right" if side > 0 else "left"
    )
    states = np.column_stack([velocity * _KNOTS_S, np.full(len(_KNOTS_S), velocity)])
    # A covariance that was rounded on its way here may have lost its positive definiteness.
    variances, axes = np.linalg.eigh(np.array(target["covariance"]))
    belief = Belief.steady(axes * np.abs(variances) @ axes.T, _KNOTS_S)
    streets = Streets.around(roads, Earth.of(frame), FLAT_SITE, search_radius_m(states, belief))
    road = next((each for each in streets.roads if named and each.id == target["road_id"]), None)
    if road is None:
        fit = fit_roads(streets, states, belief, Uncertainty().road_m)
        road = fit.road
        velocity = velocity + fit.shift[0, 1]
    if road is None:
        return None
    segments = streets.only(road).segments
    road_direction = segments.direction[segments.nearest(np.asarray(0j))]
    way = _FORWARD if (velocity / road_direction).real >= 0 else _BACKWARD
    east_north_mps = 1j * (velocity.real - 1j * side * velocity.imag) * cmath.rect(1, -math.radians(bearing_deg))
    weight = 1 / max(abs(1 - (east_north_mps / sweep_mps).real), MIN_PASSING_SHARE)
    return _Counted(road, way, abs(velocity), weight)


def _sweep_at(sweeps: list[list[Rung]], stream: str, time_s: float) -> tuple[complex, complex]:
    """The beam's velocity over the ground, at a right angle to its axis, and that axis. Both are east + j · north."""
    run = min(sweeps, key=lambda run: (run[0].stream != stream, max(run[0].time_s - time_s, time_s - run[-1].time_s)))
    n = min(int(np.searchsorted([rung.time_s for rung in run], time_s)), len(run) - 1)
    first = run[max(n - _SWEEP_RUNGS, 0)]
    last = run[min(n + _SWEEP_RUNGS, len(run) - 1)]
    moved_m = east_north_m(np.array(first.ends_deg), np.array(last.ends_deg)).mean()
    outward = _outward(run[n])
    return 1j * outward * (moved_m / outward).imag / (last.time_s - first.time_s) + _LEAST_SWEEP_MPS, outward


def _outward(rung: Rung) -> complex:
    """The unit direction of the beam's axis, east + j · north."""
    return cmath.rect(1, cmath.phase(complex(east_north_m(*np.array(rung.ends_deg)))))


class _Covered(NamedTuple):
    """The part of one road that the beam has swept.

    `length_m` counts each sweep anew. `radial_share` is the mean |cosine| between the road and the beam's axis.
    `lines_deg` are its stretches, as (longitude, latitude) points.
    """

    length_m: float
    radial_share: float
    lines_deg: list[list[list[float]]]


def _covered(roads: Roads, sweeps: list[list[Rung]]) -> dict[Road, _Covered]:
    """What the beam has swept of each road: the parts between each rung and the next."""
    parts = []
    steps_m = []
    for one, other in (pair for run in sweeps for pair in pairwise(run)):
        parts.append(roads.cut(np.array([*one.ends_deg, *other.ends_deg])[:, ::-1]))
        steps_m.append(east_north_m(*roads.ends_deg(parts[-1])[..., ::-1]) / _outward(one))
    cuts = Cuts(*map(np.concatenate, zip(*parts, strict=True)))
    step_m = np.concatenate(steps_m)
    by_road: dict[Road, list[int]] = defaultdict(list)
    for n, road in enumerate(roads.owners(cuts)):
        by_road[road].append(n)
    covered = {}
    for road, own in by_road.items():
        length_m = float(np.abs(step_m[own]).sum())
        lines_deg = roads.joined(Cuts(*(each[own] for each in cuts)))
        covered[road] = _Covered(length_m, float(np.abs(step_m[own].real).sum()) / length_m, lines_deg)
    return covered


def _rows(road: Road, covered: _Covered | None, counted: dict[int, list[_Counted]]) -> Iterable[RoadTraffic]:
    """One row for each direction of a road.

    A road that only a vehicle's passage has reached, beyond the first or last sweep of the axis, has no density.
    """
    for way, direction in ((_FORWARD, "forward"), (_BACKWARD, "backward")):
        vehicles = counted[way]
        if vehicles or (covered and road.oneway != -way):
            weight = sum(each.weight for each in vehicles)
            yield RoadTraffic(
                road_id=road.id,
                road_name=road.name,
                direction=direction,
                covered_m=covered.length_m if covered else 0.0,
                vehicles=len(vehicles),
                density_per_km=METRES_PER_KM * weight / covered.length_m if covered else None,
                mean_speed_mps=sum(each.speed_mps * each.weight for each in vehicles) / weight if vehicles else None,
                radial_share=covered.radial_share if covered else None,
                lines_deg=[line[::way] for line in covered.lines_deg] if covered else [],
            )
