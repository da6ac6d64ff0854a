"""The window of terrain that follows the aircraft.

It is made of tiles on a grid of latitude and longitude that is fixed to the Earth. So a place has the same height
whenever and from wherever it is seen, and only the tiles that come into view are read.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from streamgmti.model.course import Pose
from streamgmti.model.earth import Earth
from streamgmti.model.geodesy import METRES_PER_DEGREE
from streamgmti.model.ground import NO_RELIEF, Ground, Relief, ground_points
from streamgmti.model.plan import Plan
from streamgmti.support.units import FULL_TURN_DEG, QUARTER_TURN_DEG

# Heights are read and kept in square tiles of this many nodes a side. Chosen: larger tiles read more that is never
# seen, and smaller ones need more reads.
_TILE_NODES = 128
# The grid's step is an arcsecond times a power of two, so that its nodes fall on those of the usual files.
_ARCSECOND_DEG = 1 / 3600
# The step is about that of the files, but not much finer than this. Chosen: it gives a quarter of an arcsecond, and
# finer terrain would cost memory for detail of a vehicle's own size.
_FINEST_M = 7.0
# The step is also coarse enough that the window is about this many nodes long at most. Chosen: it bounds the memory,
# and the time to put the window together, where the range is long.
_WINDOW_NODES = 1500
# The window has at most this many tiles a side. Only around a pole would it need more.
_MOST_TILES = 24
# Near a pole, the step in longitude widens as if the latitude's cosine were no less than this, so that it stays finite.
_LEAST_LATITUDE_COSINE = 1e-3

# The window reaches at least this far ahead of and behind the beam's axis in direction cosine. Chosen: it holds the
# ground of the near Doppler aliases, and more would cost memory.
_REACH_COSINE = 0.4
# It also reaches at least this many beamwidths, which holds the first two sidelobes.
_REACH_BEAMS = 4.0
# It never reaches beyond this direction cosine. Chosen: nearer the velocity, a range hardly meets the ground.
_MOST_COSINE = 0.9
# The near and the far edge of the window are each traced at this many directions. Chosen: they are smooth arcs.
_EDGE_POINTS = 5
# All land lies between these heights above the ellipsoid, from the Dead Sea to Everest.
LAND_M = (-600.0, 9000.0)
# The window is checked again when the aircraft has flown for this long. Chosen: an aircraft covers a small part of a
# tile in that time.
_REVIEW_S = 1.0


class Heights(Protocol):
    """Terrain files, whose nodes are about `spacing_m` apart.

    `datum_doubt_m` is the standard deviation that an unknown vertical datum adds to all heights. `extent` says in words
    where they lie, and `faults` what has gone wrong in reading them.
    """

    spacing_m: float
    datum_doubt_m: float
    extent: str
    faults: list[str]

    def read(self, latitudes_deg: np.ndarray, longitudes_deg: np.ndarray) -> np.ndarray:
        """The terrain on a grid, as (height/doubt, latitude, longitude). Both are in metres, as in `Relief`.

        They are NaN where no file has a height.
        """
        ...


class _TileKey(NamedTuple):
    """A tile's place, in tiles north of the equator and east of longitude 0, on the grid of this step in longitude."""

    row: int
    column: int
    longitude_step_deg: float


class Terrain:
    """Keeps the terrain that the radar can see. `ground` is what lies around the aircraft now."""

    def __init__(self, plan: Plan, heights: Heights | None, earth: Earth) -> None:
        self._heights = heights
        self.ground = Ground(earth, NO_RELIEF)
        self._tiles: dict[_TileKey, np.ndarray] = {}
        self._reviewed_s = -math.inf

        self._edges_m = plan.range_m(np.array([0, plan.bins]))
        reach = max(_REACH_COSINE, _REACH_BEAMS * plan.beamwidth_rad)
        cosines = plan.squint_sine + reach * np.linspace(-1, 1, _EDGE_POINTS)
        self._cosines = np.clip(cosines, -_MOST_COSINE, _MOST_COSINE)

        _, far_m = self._edges_m
        wanted_m = max(heights.spacing_m if heights else 0, _FINEST_M, 2 * reach * far_m / _WINDOW_NODES)
        self._step_deg = _ARCSECOND_DEG * 2 ** round(math.log2(wanted_m / METRES_PER_DEGREE / _ARCSECOND_DEG))

    def is_due(self, earth: Earth, time_s: float) -> bool:
        """Whether it is time to `follow` the flight again, or the flight has just been placed on the Earth."""
        outdated = self._heights is not None and earth.is_round and abs(time_s - self._reviewed_s) >= _REVIEW_S
        return outdated or earth is not self.ground.earth

    def follow(self, earth: Earth, pose: Pose) -> Ground:
        """Move the window to the aircraft at one pose, and return the new `ground`. An earlier one stays valid."""
        relief = self.ground.relief
        if self._heights and earth.is_round:
            self._reviewed_s = float(pose.time_s)
            relief = self._window(self._heights, *self._outline_deg(earth, pose))
        self.ground = Ground(earth, relief)
        return self.ground

    def _outline_deg(self, earth: Earth, pose: Pose) -> np.ndarray:
        """Points around all ground that the swath can hold, as (latitude/longitude, point) with unwrapped longitudes.

        The near edge comes closest on the lowest land. The far edge reaches furthest on the highest land that is not
        above the aircraft.
        """
        altitude_m = earth.locate(pose.position_m).height_m
        outline = []
        for range_m, height_m in zip(self._edges_m, LAND_M, strict=True):
            level = Ground(earth._replace(elevation_m=min(height_m, altitude_m)), NO_RELIEF)
            edge = ground_points(level, pose, np.full(len(self._cosines), range_m), self._cosines)
            outline.append([edge.latitude_deg, edge.longitude_deg])
        latitudes_deg, longitudes_deg = np.concatenate(outline, axis=1)
        return np.array([latitudes_deg, np.unwrap(longitudes_deg, period=FULL_TURN_DEG)])

    def _window(self, heights: Heights, latitudes_deg: np.ndarray, longitudes_deg: np.ndarray) -> Relief:
        """The relief of the rectangle of tiles that holds some places."""
        # The step in longitude doubles each time that the meridians have come twice as close.
        narrowing = max(math.cos(math.radians(latitudes_deg.mean())), _LEAST_LATITUDE_COSINE)
        east_step_deg = self._step_deg * 2 ** math.floor(-math.log2(narrowing))
        rows = _tile_span(latitudes_deg / self._step_deg)
        columns = _tile_span(longitudes_deg / east_step_deg)
        keys = [[_TileKey(row, column, east_step_deg) for column in columns] for row in rows]
        if [key for line in keys for key in line] == list(self._tiles):
            return self.ground.relief

        self._tiles = {key: self._tile(heights, key) for line in keys for key in line}
        heights_m, doubts_m = np.block([[self._tiles[key] for key in line] for line in keys])
        known_m = heights_m[np.isfinite(heights_m)]
        if not len(known_m):
            return NO_RELIEF
        heights_m[np.isnan(heights_m)] = known_m.mean()
        return Relief(
            south_deg=_TILE_NODES * rows[0] * self._step_deg,
            west_deg=_TILE_NODES * columns[0] * east_step_deg,
            latitude_step_deg=self._step_deg,
            longitude_step_deg=east_step_deg,
            heights_m=heights_m,
            doubts_m=doubts_m,
            lowest_m=float(known_m.min()),
            highest_m=float(known_m.max()),
        )

    def _tile(self, heights: Heights, key: _TileKey) -> np.ndarray:
        """One tile as (height/doubt, latitude, longitude), float32. It is read unless the last window had it."""
        if key in self._tiles:
            return self._tiles[key]
        nodes = np.arange(_TILE_NODES)
        latitudes_deg = np.clip((_TILE_NODES * key.row + nodes) * self._step_deg, -QUARTER_TURN_DEG, QUARTER_TURN_DEG)
        longitudes_deg = (_TILE_NODES * key.column + nodes) * key.longitude_step_deg
        return heights.read(latitudes_deg, longitudes_deg).astype(np.float32)


def _tile_span(nodes: np.ndarray) -> range:
    """The tiles along one axis that hold some fractional nodes, and the next node, which interpolation needs."""
    return range(math.floor(nodes.min() / _TILE_NODES), math.floor((nodes.max() + 1) / _TILE_NODES) + 1)[:_MOST_TILES]
