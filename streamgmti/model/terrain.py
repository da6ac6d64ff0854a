"""The window of terrain that follows the aircraft.

It is made of tiles on a grid of latitude and longitude that is fixed to the Earth. So a place has the same height
whenever and from wherever it is seen, and only the tiles that come into view are read.
"""

import math
from typing import Protocol

import numpy as np

from streamgmti.model.course import Pose
from streamgmti.model.earth import Earth
from streamgmti.model.geodesy import METRES_PER_DEGREE
from streamgmti.model.ground import NO_RELIEF, Ground, Relief, ground_points
from streamgmti.model.plan import Plan

# Heights are read and kept in square tiles of this many nodes a side.
_TILE_NODES = 128
# The grid's step is an arcsecond times a power of two: that of the files, but no finer than this, and coarse enough
# that the window has about this many nodes a side at most.
_ARCSECOND_DEG = 1 / 3600
_FINEST_M = 7.0
_WINDOW_NODES = 1500
# Only around a pole would it need more tiles a side than this.
_MOST_TILES = 24
# The window reaches ahead and behind to this direction cosine or so many beamwidths, for sidelobes and Doppler aliases.
_REACH_COSINE = 0.4
_REACH_BEAMS = 4.0
# The heights between which all land lies.
LAND_M = (-600.0, 9000.0)
# The window is checked again when the aircraft has flown for this long.
_REVIEW_S = 1.0


class Heights(Protocol):
    """Terrain files. `datum_doubt_m` is the standard deviation that an unknown vertical datum adds to all heights.

    `extent` says in words where they lie, and `faults` what has gone wrong in reading them.
    """

    spacing_m: float
    datum_doubt_m: float
    extent: str
    faults: list[str]

    def read(self, latitudes_deg: np.ndarray, longitudes_deg: np.ndarray) -> np.ndarray:
        """(height/doubt, latitude, longitude) as in `Relief`, and NaN where no file has a height."""
        ...


class Terrain:
    """`ground` is what lies around the aircraft now."""

    def __init__(self, plan: Plan, heights: Heights | None, earth: Earth) -> None:
        self._heights = heights
        self.ground = Ground(earth, NO_RELIEF)
        near_m, far_m = plan.range_m(np.array([0, plan.bins]))
        reach = max(_REACH_COSINE, _REACH_BEAMS * plan.beamwidth_rad) * np.linspace(-1, 1, 5)
        self._cosines = np.clip(math.sin(math.radians(plan.config.radar.squint_deg)) + reach, -0.9, 0.9)
        self._edges = (near_m, LAND_M[0]), (far_m, LAND_M[1])
        wanted_m = max(heights.spacing_m if heights else 0, _FINEST_M, 2 * reach[-1] * far_m / _WINDOW_NODES)
        self._step_deg = _ARCSECOND_DEG * 2 ** round(math.log2(wanted_m / METRES_PER_DEGREE / _ARCSECOND_DEG))
        self._tiles: dict[tuple[int, int, float], np.ndarray] = {}
        self._reviewed_s = -math.inf

    def is_due(self, earth: Earth, time_s: float) -> bool:
        """Whether it is time to `follow` a flight again."""
        outdated = self._heights is not None and earth.is_round and abs(time_s - self._reviewed_s) >= _REVIEW_S
        return outdated or earth is not self.ground.earth

    def follow(self, earth: Earth, pose: Pose) -> Ground:
        """The ground around the aircraft at one pose."""
        relief = self.ground.relief
        if self._heights and earth.is_round:
            self._reviewed_s = float(pose.time_s)
            relief = self._window(self._heights, *self._outline_deg(earth, pose))
        self.ground = Ground(earth, relief)
        return self.ground

    def _outline_deg(self, earth: Earth, pose: Pose) -> np.ndarray:
        """Latitudes and unwrapped longitudes of the swath's edges: the near one on the lowest land, and the far one on
        the highest that is under the aircraft.
        """
        altitude_m = earth.locate(pose.position_m).height_m
        outline = []
        for range_m, height_m in self._edges:
            level = Ground(earth._replace(elevation_m=min(height_m, altitude_m)), NO_RELIEF)
            edge = ground_points(level, pose, np.full(len(self._cosines), range_m), self._cosines)
            outline.append([edge.latitude_deg, edge.longitude_deg])
        latitudes_deg, longitudes_deg = np.concatenate(outline, axis=1)
        return np.array([latitudes_deg, np.unwrap(longitudes_deg, period=360)])

    def _window(self, heights: Heights, latitudes_deg: np.ndarray, longitudes_deg: np.ndarray) -> Relief:
        narrowing = max(math.cos(math.radians(latitudes_deg.mean())), 1e-3)
        east_deg = self._step_deg * 2 ** math.floor(-math.log2(narrowing))
        rows = _tile_span(latitudes_deg / self._step_deg)
        columns = _tile_span(longitudes_deg / east_deg)
        keys = [[(row, column, east_deg) for column in columns] for row in rows]
        if [key for line in keys for key in line] == list(self._tiles):
            return self.ground.relief
        self._tiles = {key: self._tile(heights, key) for line in keys for key in line}
        heights_m, doubts_m = np.block([[self._tiles[key] for key in line] for line in keys])
        known_m = heights_m[np.isfinite(heights_m)]
        if not len(known_m):
            return NO_RELIEF
        heights_m[np.isnan(heights_m)] = known_m.mean()
        south_deg = _TILE_NODES * rows[0] * self._step_deg
        west_deg = _TILE_NODES * columns[0] * east_deg
        lowest_m = float(known_m.min())
        highest_m = float(known_m.max())
        return Relief(south_deg, west_deg, self._step_deg, east_deg, heights_m, doubts_m, lowest_m, highest_m)

    def _tile(self, heights: Heights, key: tuple[int, int, float]) -> np.ndarray:
        if key in self._tiles:
            return self._tiles[key]
        (row, column, east_deg) = key
        nodes = np.arange(_TILE_NODES)
        latitudes_deg = np.clip((_TILE_NODES * row + nodes) * self._step_deg, -90, 90)
        return heights.read(latitudes_deg, (_TILE_NODES * column + nodes) * east_deg).astype(np.float32)


def _tile_span(nodes: np.ndarray) -> range:
    return range(math.floor(nodes.min() / _TILE_NODES), math.floor((nodes.max() + 1) / _TILE_NODES) + 1)[:_MOST_TILES]
