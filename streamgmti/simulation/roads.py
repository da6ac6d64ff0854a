"""The simulated roads: smooth curves through the points that a scene lists."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicSpline

from streamgmti.simulation.scene import Scene, SceneRoad

# The usual width of a lane.
LANE_M = 3.5
# A road's length is integrated in steps of about this, which is short against the radius of any bend.
_STEP_M = 2.0
# Simpson's rule needs this many points, however short the road.
_LEAST_POINTS = 3


class Curve:
    """The middle line of a road, as a function of the distance travelled from its first point.

    `id` is the road's name on the map, and None if it is not mapped.
    """

    def __init__(self, road: SceneRoad, number: int) -> None:
        self.road = road
        self.id = f"road/{number}" if road.mapped else None
        points = np.array(road.points_m).view(complex)[:, 0]
        chords_m = np.append(0, np.cumsum(np.abs(np.diff(points))))
        by_chord = CubicSpline(chords_m, points, bc_type="natural")

        # A second spline has the true distance as its parameter, so that a vehicle on it keeps its speed.
        steps_m = np.linspace(0, chords_m[-1], _LEAST_POINTS + int(chords_m[-1] / _STEP_M))
        travel_m = cumulative_simpson(np.abs(by_chord(steps_m, 1)), x=steps_m, initial=0)
        self._line = CubicSpline(travel_m, by_chord(steps_m))
        self.length_m = float(travel_m[-1])

    def place(self, travel_m: "float | np.ndarray", aside_m: "float | np.ndarray" = 0.0) -> np.ndarray:
        """The place so far along the road, and so far to the side of its middle. Beyond its ends it runs straight on.

        For a road that runs along track, `aside_m` is positive toward the look side.
        """
        held_m = np.clip(travel_m, 0, self.length_m)
        return np.asarray(self._line(held_m) + self.direction(held_m) * (travel_m - held_m + 1j * aside_m))

    def direction(self, travel_m: "float | np.ndarray") -> np.ndarray:
        """The direction of the road so far along it, as a complex number of size 1."""
        return np.asarray(self._line(np.clip(travel_m, 0, self.length_m), 1))

    def spaced(self, spacing_m: float) -> np.ndarray:
        """Distances along the road from end to end, at most this far apart."""
        return np.linspace(0, self.length_m, 2 + int(self.length_m / spacing_m))


class Lane(NamedTuple):
    """Where on a road a vehicle is at its `time_s`, as `Curve.place` takes it.

    `way` is 1 if it drives from the road's first point to its last, and −1 if it drives back.
    """

    curve: Curve
    travel_m: float
    aside_m: float
    way: int


def curves(scene: Scene) -> list[Curve]:
    return [Curve(road, number) for number, road in enumerate(scene.roads, 1)]
