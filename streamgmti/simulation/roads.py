"""The simulated roads: smooth curves through the points that a scene lists."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicSpline

from streamgmti.simulation.scene import Scene, SceneRoad

LANE_M = 3.5
_STEP_M = 2.0


class Curve:
    """Places are complex: along + j · cross. `id` is the road's on the map, and None if it is not mapped."""

    def __init__(self, road: SceneRoad, number: int) -> None:
        self.road = road
        self.id = f"road/{number}" if road.mapped else None
        points = np.array(road.points_m).view(complex)[:, 0]
        chords_m = np.append(0, np.cumsum(np.abs(np.diff(points))))
        spline = CubicSpline(chords_m, points, bc_type="natural")
        steps = np.linspace(0, chords_m[-1], 3 + int(chords_m[-1] / _STEP_M))
        travel_m = cumulative_simpson(np.abs(spline(steps, 1)), x=steps, initial=0)
        self._line = CubicSpline(travel_m, spline(steps))
        self.length_m = float(travel_m[-1])

    def place(self, travel_m: "float | np.ndarray", aside_m: "float | np.ndarray" = 0.0) -> np.ndarray:
        """So far along the road, and so far toward the look side of its middle. Beyond its ends it runs straight on."""
        held_m = np.clip(travel_m, 0, self.length_m)
        return np.asarray(self._line(held_m) + self.direction(held_m) * (travel_m - held_m + 1j * aside_m))

    def direction(self, travel_m: "float | np.ndarray") -> np.ndarray:
        return np.asarray(self._line(np.clip(travel_m, 0, self.length_m), 1))

    def spaced(self, spacing_m: float) -> np.ndarray:
        """Distances along the road from end to end, at most this far apart."""
        return np.linspace(0, self.length_m, 2 + int(self.length_m / spacing_m))


class Lane(NamedTuple):
    """Where a vehicle is at its `time_s`, as `Curve.place` takes it. `way` is 1 along the road, or −1."""

    curve: Curve
    travel_m: float
    aside_m: float
    way: int


def curves(scene: Scene) -> list[Curve]:
    return [Curve(road, number) for number, road in enumerate(scene.roads, 1)]
