"""What covers the simulated ground: fields, woods, water, villages and roads, as a brightness and where leaves move."""

from typing import NamedTuple

import numpy as np
from matplotlib.path import Path as Outline
from scipy.spatial import KDTree

from streamgmti.simulation.roads import LANE_M, Curve, curves
from streamgmti.simulation.scene import Area, Scene
from streamgmti.simulation.seeds import Purpose, stream
from streamgmti.support.decibels import amplitude_ratio

# The cover is tabled in square cells of this size, which is just under a lane. Smaller ones cost time and memory.
CELL_M = 3.0
# Random values belong to the squares of a grid, and repeat after this many squares on each axis.
_PERIOD_SQUARES = 256

# The rest are chosen to look like farmland in a radar image, and are not measured.
# Fields and houses lie in rows at this angle to the track, so that their edges follow neither range nor azimuth.
_ROWS_RAD = 0.45
# The rows of fields bend, and the ends of the fields slant, by this share of a field's width.
_BEND_SHARE = 0.3
# A row's bend advances by a radian in this many widths of a field.
_BEND_FIELDS = 2.5
# Each row's fields are up to this many times as long as it is wide.
_LONGEST_FIELDS = 2.5
# Half of the fields have a hedge of this width along one side.
_HEDGE_M = 6.0
# The brightness of each kind of cover over that of the mean ground.
_ROAD_DB = -14.0
_WATER_DB = -20.0
_WOOD_DB = 3.0
_GARDEN_DB = 0.0
_HOUSE_DB = 13.0
_HEDGE_DB = 5.0
# The crowns of trees are this wide, and a wood's edge is ragged by about as much.
_CROWN_M = 10.0
# The crowns differ in brightness by this much, rms.
_CROWN_DB = 3.5
# A road is dark for this far beyond its lanes, on each side.
_SHOULDER_M = 2.0
# Houses stand on square plots of this size.
_PLOT_M = 24.0
# A house fills this share of its plot's width.
_HOUSE_SHARE = 0.5
# In a scene with roads, houses stand only between these distances from a road's edge.
_LEAST_SETBACK_M = 5.0
_MOST_SETBACK_M = 45.0


class Cover(NamedTuple):
    """What covers some places. Both arrays have the places' shape.

    `gains` is the amplitude over that of the mean ground, as float32, and `trees` says whether trees stand there.
    """

    gains: np.ndarray
    trees: np.ndarray


class Landscape:
    """The cover of one scene. One that `is_bare` has no fields, roads or areas."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._curves = curves(scene)
        self._table = stream(scene.seed, Purpose.LANDSCAPE).standard_normal(_PERIOD_SQUARES**2)
        self.is_bare = not (scene.ground.fields or scene.roads or scene.areas)

    def cover(self, places: np.ndarray) -> Cover:
        """The cover at these places. Areas lie over the fields and over earlier areas, and roads over all."""
        levels_db = self._fields_db(places) if self._scene.ground.fields else np.zeros(places.shape)
        trees = np.zeros(places.shape, bool)
        from_road_m = np.full(places.shape, np.inf)
        for curve in self._curves:
            from_road_m = np.minimum(from_road_m, _from_edge_m(curve, places))

        crowns = self._random(places / _CROWN_M)
        for area in self._scene.areas:
            if area.kind == "wood":
                inside = _inside(area, places + _CROWN_M / 2 * crowns * (1 + 1j))
                levels_db[inside] = _WOOD_DB + _CROWN_DB * crowns[inside]
            elif area.kind == "village":
                inside = _inside(area, places)
                levels_db[inside] = self._village_db(places[inside], from_road_m[inside])
            else:
                inside = _inside(area, places)
                levels_db[inside] = _WATER_DB
            trees[inside] = area.kind == "wood"

        levels_db[from_road_m < 0] = _ROAD_DB
        return Cover(amplitude_ratio(levels_db).astype(np.float32), trees & (from_road_m > 0))

    def _random(self, squares: np.ndarray) -> np.ndarray:
        """The standard normal value that belongs to the unit square in which each complex number lies."""
        return np.asarray(self._table[_square_numbers(squares)])

    def _fields_db(self, places: np.ndarray) -> np.ndarray:
        """The brightness of rows of fields with hedges. `along` and `across` count fields and rows."""
        ground = self._scene.ground
        turned = places * np.exp(-1j * _ROWS_RAD) / ground.patch_m
        across = turned.imag + _BEND_SHARE * (np.sin(turned.real / _BEND_FIELDS) + np.sin(turned.imag))

        # One random value for each row sets the slant, the length and the start of its fields.
        of_row = self._random(1j * across)
        field_length = np.minimum(1 + of_row**2, _LONGEST_FIELDS)
        along = (turned.real + _BEND_SHARE * of_row * turned.imag) / field_length + of_row

        of_field = self._random(along + 1j * across)
        hedged = (across % 1 < _HEDGE_M / ground.patch_m) & (self._random(along - 1j * across) > 0)
        return np.where(hedged, _HEDGE_DB, ground.patch_db * of_field)

    def _village_db(self, places: np.ndarray, from_road_m: np.ndarray) -> np.ndarray:
        """The brightness of houses and gardens, which differs from plot to plot by 1 dB rms."""
        plots = places * np.exp(-1j * _ROWS_RAD) / _PLOT_M
        built = (plots.real % 1 < _HOUSE_SHARE) & (plots.imag % 1 < _HOUSE_SHARE)
        if self._curves:
            built &= (from_road_m > _LEAST_SETBACK_M) & (from_road_m < _MOST_SETBACK_M)
        return np.where(built, _HOUSE_DB, _GARDEN_DB) + self._random(plots)


def _from_edge_m(curve: Curve, places: np.ndarray) -> np.ndarray:
    """How far outside a road each place is, or negative on it. It may be infinite beyond the houses."""
    half_m = curve.road.lanes * LANE_M / 2 + _SHOULDER_M
    line = curve.place(curve.spaced(CELL_M))
    reach_m = half_m + _MOST_SETBACK_M
    distances_m = np.full(places.shape, np.inf)

    # Only the places in the squares of that size around the road are worth a search.
    around = np.add.outer(line / reach_m, np.add.outer([-1, 0, 1], [-1j, 0, 1j]))
    near = np.isin(_square_numbers(places / reach_m), _square_numbers(around))
    distances_m[near] = KDTree(line[:, None].view(float)).query(places[near][:, None].view(float))[0]
    return distances_m - half_m


def _square_numbers(squares: np.ndarray) -> np.ndarray:
    """The number of the unit square in which each complex number lies. The numbers repeat, far apart."""
    return np.asarray(
        np.floor(squares.real).astype(int) % _PERIOD_SQUARES * _PERIOD_SQUARES
        + np.floor(squares.imag).astype(int) % _PERIOD_SQUARES
    )


def _inside(area: Area, places: np.ndarray) -> np.ndarray:
    outline = Outline([*area.outline_m, area.outline_m[0]], closed=True)
    return outline.contains_points(places.reshape(-1, 1).view(float)).reshape(places.shape)
