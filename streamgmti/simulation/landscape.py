"""What covers the simulated ground: fields, woods, water, villages and roads, as a brightness and where leaves move."""

from typing import NamedTuple

import numpy as np
from matplotlib.path import Path as Outline
from scipy.spatial import KDTree

from streamgmti.simulation.roads import LANE_M, Curve, curves
from streamgmti.simulation.scene import Area, Scene

CELL_M = 3.0
_TABLE = 256
# Fields lie in bent rows at this angle to the track. Each row's are up to this many times as long as it is wide.
_ROWS_RAD = 0.45
_BEND_SHARE = 0.3
_BEND_FIELDS = 2.5
_LONGEST_FIELDS = 2.5
# Brightness over the mean ground's, in dB.
_ROAD_DB = -14.0
_WATER_DB = -20.0
_WOOD_DB = 3.0
_GARDEN_DB = 0.0
_HOUSE_DB = 13.0
_HEDGE_DB = 5.0
# Crowns of this size differ by this much, and a wood's edge is ragged by as much as they are wide.
_CROWN_M = 10.0
_CROWN_DB = 3.5
_SHOULDER_M = 2.0
_HEDGE_M = 6.0
# Houses stand on plots of this size, fill this share of their width, and lie within this distance of a road's edge.
_PLOT_M = 24.0
_HOUSE_SHARE = 0.5
_SETBACK_M = (5.0, 45.0)


class Cover(NamedTuple):
    """(cross, along) cells: the amplitude over the mean ground's, and whether trees stand there."""

    gains: np.ndarray
    trees: np.ndarray


class Landscape:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._curves = curves(scene)
        self._table = np.random.default_rng([scene.seed, 9]).standard_normal(_TABLE**2)
        self.is_bare = not (scene.ground.fields or scene.roads or scene.areas)

    def cover(self, places: np.ndarray) -> Cover:
        """At complex places."""
        levels_db = self._fields_db(places) if self._scene.ground.fields else np.zeros(places.shape)
        trees = np.zeros(places.shape, bool)
        from_road_m = np.full(places.shape, np.inf)
        for curve in self._curves:
            from_road_m = np.minimum(from_road_m, _from_edge_m(curve, places))
        crowns = self._random(places / _CROWN_M)
        for area in self._scene.areas:
            inside = _inside(area, places + (area.kind == "wood") * _CROWN_M / 2 * crowns * (1 + 1j))
            trees[inside] = area.kind == "wood"
            if area.kind == "village":
                levels_db[inside] = self._village_db(places[inside], from_road_m[inside])
            else:
                levels_db[inside] = _WOOD_DB + _CROWN_DB * crowns[inside] if area.kind == "wood" else _WATER_DB
        levels_db[from_road_m < 0] = _ROAD_DB
        return Cover((10 ** (levels_db / 20)).astype(np.float32), trees & (from_road_m > 0))

    def _random(self, cells: np.ndarray) -> np.ndarray:
        """A normal value for each unit square of the complex plane."""
        return np.asarray(self._table[_square_numbers(cells)])

    def _fields_db(self, places: np.ndarray) -> np.ndarray:
        ground = self._scene.ground
        turned = places * np.exp(-1j * _ROWS_RAD) / ground.patch_m
        across = turned.imag + _BEND_SHARE * (np.sin(turned.real / _BEND_FIELDS) + np.sin(turned.imag))
        of_row = self._random(1j * across)
        along = (turned.real + _BEND_SHARE * of_row * turned.imag) / np.minimum(1 + of_row**2, _LONGEST_FIELDS) + of_row
        of_field = self._random(along + 1j * across)
        hedged = (across % 1 < _HEDGE_M / ground.patch_m) & (self._random(along - 1j * across) > 0)
        return np.where(hedged, _HEDGE_DB, ground.patch_db * of_field)

    def _village_db(self, places: np.ndarray, from_road_m: np.ndarray) -> np.ndarray:
        plots = places * np.exp(-1j * _ROWS_RAD) / _PLOT_M
        built = (plots.real % 1 < _HOUSE_SHARE) & (plots.imag % 1 < _HOUSE_SHARE)
        if self._curves:
            built &= (from_road_m > _SETBACK_M[0]) & (from_road_m < _SETBACK_M[1])
        return np.where(built, _HOUSE_DB, _GARDEN_DB) + self._random(plots)


def _from_edge_m(curve: Curve, places: np.ndarray) -> np.ndarray:
    """How far outside a road each place is. Infinite where that no longer matters."""
    half_m = curve.road.lanes * LANE_M / 2 + _SHOULDER_M
    line = curve.place(curve.spaced(CELL_M))
    reach_m = half_m + _SETBACK_M[1]
    distances_m = np.full(places.shape, np.inf)
    # Only the places in the squares of that size around the road are worth a search.
    around = np.add.outer(line / reach_m, np.add.outer([-1, 0, 1], [-1j, 0, 1j]))
    near = np.isin(_square_numbers(places / reach_m), _square_numbers(around))
    distances_m[near] = KDTree(line[:, None].view(float)).query(places[near][:, None].view(float))[0]
    return distances_m - half_m


def _square_numbers(cells: np.ndarray) -> np.ndarray:
    """Of the unit squares of the complex plane. They repeat, far apart."""
    return np.asarray(np.floor(cells.real).astype(int) % _TABLE * _TABLE + np.floor(cells.imag).astype(int) % _TABLE)


def _inside(area: Area, places: np.ndarray) -> np.ndarray:
    outline = Outline([*area.outline_m, area.outline_m[0]], closed=True)
    return outline.contains_points(places.reshape(-1, 1).view(float)).reshape(places.shape)
