"""A scene's maps as a survey would give them: its roads a little out of place, and its hills on a grid."""

import math
from typing import Any, NamedTuple

import numpy as np

from streamgmti.errors import InputError
from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.roads import curves
from streamgmti.simulation.scene import Scene
from streamgmti.simulation.world import World

_VERTEX_M = 30.0
# Each vertex is off by this share of the road's error besides, and the rest of the error changes over these lengths.
_JITTER_SHARE = 0.1
_ROAD_ERROR_LENGTHS_M = (600.0, 4000.0)
_TERRAIN_ERROR_LENGTHS_M = (400.0, 4000.0)
_ERROR_WAVES = 12
_PIXEL_DEG = 1 / 3600
MAX_TERRAIN_PIXELS = 1 << 24
# The terrain reaches this many beamwidths ahead and behind, and this far beyond the swath.
_REACH_BEAMS = 5.0
_MARGIN_DEG = 0.01


class HeightGrid(NamedTuple):
    """Heights above the ellipsoid, in rows from north to south. The corner is that of the first pixel."""

    north_deg: float
    west_deg: float
    pixel_deg: float
    heights_m: np.ndarray


def road_features(scene: Scene, world: World) -> list[dict[str, Any]]:
    """The mapped roads as GeoJSON, with OpenStreetMap's tags."""
    random = np.random.default_rng([scene.seed, 10])
    features = []
    error_m = scene.survey.road_error_m
    for curve in (each for each in curves(scene) if each.id):
        road = curve.road
        places = curve.place(curve.spaced(_VERTEX_M))
        errors = [
            _smooth_noise(random, places, _ROAD_ERROR_LENGTHS_M) + _JITTER_SHARE * random.standard_normal(len(places))
            for _ in range(2)
        ]
        degrees = world.geodetic(world.points(places + error_m * (errors[0] + 1j * errors[1]), 0.0))
        tags = {
            "highway": road.kind,
            "name": road.name,
            "lanes": str(road.lanes),
            "oneway": "yes" if road.oneway else "no",
        }
        line = {"type": "LineString", "coordinates": degrees[1::-1].T.round(7).tolist()}
        features.append({"type": "Feature", "id": curve.id, "properties": tags, "geometry": line})
    return features


def height_grid(scene: Scene, world: World, aircraft: Aircraft) -> HeightGrid:
    """Under the whole flight's beam."""
    ranges_m = scene.radar.near_range_m + scene.radar.range_spacing_m * np.array([0, scene.range_bins])
    beams = _REACH_BEAMS * np.array([[-1], [0], [1]])
    times = np.linspace(0, scene.duration_s, 100)
    places = np.array([aircraft.ground_on_axis(each, ranges_m, beams, 0.0) for each in times])
    latitudes_deg, longitudes_deg, _ = world.geodetic(world.points(places.ravel(), 0.0))
    north, east = (
        np.arange(
            math.floor((each.min() - _MARGIN_DEG) / _PIXEL_DEG), math.ceil((each.max() + _MARGIN_DEG) / _PIXEL_DEG)
        )
        for each in (latitudes_deg, np.unwrap(longitudes_deg, period=360))
    )
    if len(north) * len(east) > MAX_TERRAIN_PIXELS:
        raise InputError(
            "the terrain under this flight would have over 2^24 pixels; shorten it, or set ground.hills_m = 0"
        )
    places = world.places_at(*np.meshgrid((north[::-1] + 0.5) * _PIXEL_DEG, (east + 0.5) * _PIXEL_DEG, indexing="ij"))
    errors_m = _smooth_noise(np.random.default_rng([scene.seed, 11]), places, _TERRAIN_ERROR_LENGTHS_M)
    heights_m = scene.platform.ground_elevation_m + scene.survey.terrain_error_m * errors_m
    heights_m += np.array([world.hills_m(row) for row in places])
    return HeightGrid((north[-1] + 1) * _PIXEL_DEG, east[0] * _PIXEL_DEG, _PIXEL_DEG, heights_m.astype(np.float32))


def _smooth_noise(random: np.random.Generator, places: np.ndarray, lengths_m: tuple[float, float]) -> np.ndarray:
    """Of unit rms: a sum of plane waves."""
    total = np.zeros(places.shape)
    for _ in range(_ERROR_WAVES):
        wave = 2 * np.pi / random.uniform(*lengths_m) * np.exp(2j * np.pi * random.random())
        total += np.sin((places * wave).real + 2 * np.pi * random.random())
    return total * math.sqrt(2 / _ERROR_WAVES)
