"""A scene's maps as a survey would give them: its roads a little out of place, and its hills on a grid."""

import math
from typing import Any, NamedTuple

import numpy as np

from streamgmti.errors import InputError
from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.roads import curves
from streamgmti.simulation.scene import Scene
from streamgmti.simulation.seeds import Purpose, stream
from streamgmti.simulation.world import World
from streamgmti.support.units import FULL_TURN_DEG

# A mapped road's vertices are at most this far apart. Its chords then cut a bend of 200 m radius by 0.6 m.
_VERTEX_M = 30.0
# Coordinates have so many decimals of a degree, as OpenStreetMap's do, which is about a centimetre.
_DEGREE_DECIMALS = 7
# A map's error is a sum of this many plane waves, which is enough for it to be about normal.
_ERROR_WAVES = 12
# The wavelengths of a road's error are drawn from this range, so that neighbouring vertices are off alike.
_ROAD_ERROR_LENGTHS_M = (600.0, 4000.0)
# Each vertex is off by this share of the road's error besides, on its own.
_JITTER_SHARE = 0.1
# The wavelengths of the terrain's error are drawn from this range.
_TERRAIN_ERROR_LENGTHS_M = (400.0, 4000.0)
# The terrain has pixels of an arcsecond, as the global models do.
_PIXEL_DEG = 1 / 3600
# It is made whole in memory, so it may have no more pixels than this.
MAX_TERRAIN_PIXELS = 1 << 24
# It reaches this many beamwidths ahead and behind, which is beyond the simulated pattern.
_TERRAIN_BEAMS = 5.0
# That footprint is found at this many instants of the flight.
_FOOTPRINT_INSTANTS = 100
# The terrain reaches this far beyond all of them, about a kilometre, which allows for hills and for the gaps between.
_MARGIN_DEG = 0.01


class HeightGrid(NamedTuple):
    """`heights_m` (row, column) is above the ellipsoid, as float32, in rows from north to south.

    `north_deg` and `west_deg` are the outer corner of the first pixel.
    """

    north_deg: float
    west_deg: float
    pixel_deg: float
    heights_m: np.ndarray


def road_features(scene: Scene, world: World) -> list[dict[str, Any]]:
    """The mapped roads as GeoJSON, with OpenStreetMap's tags."""
    random = stream(scene.seed, Purpose.ROAD_ERRORS)
    features = []
    error_m = scene.survey.road_error_m
    for curve in (each for each in curves(scene) if each.id):
        road = curve.road
        places = curve.place(curve.spaced(_VERTEX_M))
        along_errors = _vertex_errors(random, places)
        cross_errors = _vertex_errors(random, places)
        mapped = places + error_m * (along_errors + 1j * cross_errors)
        latitudes_deg, longitudes_deg, _ = world.geodetic(world.points(mapped, 0.0))
        coordinates = np.column_stack([longitudes_deg, latitudes_deg]).round(_DEGREE_DECIMALS)
        tags = {
            "highway": road.kind,
            "name": road.name,
            "lanes": str(road.lanes),
            "oneway": "yes" if road.oneway else "no",
        }
        line = {"type": "LineString", "coordinates": coordinates.tolist()}
        features.append({"type": "Feature", "id": curve.id, "properties": tags, "geometry": line})
    return features


def height_grid(scene: Scene, world: World, aircraft: Aircraft) -> HeightGrid:
    """The hills under the whole flight's beam, with the survey's errors."""
    ranges_m = scene.radar.near_range_m + scene.radar.range_spacing_m * np.array([0, scene.range_bins])
    beams = _TERRAIN_BEAMS * np.array([[-1], [0], [1]])
    times_s = np.linspace(0, scene.duration_s, _FOOTPRINT_INSTANTS)
    footprint = np.array([aircraft.places_seen(time_s, ranges_m, beams, 0.0) for time_s in times_s])
    latitudes_deg, longitudes_deg, _ = world.geodetic(world.points(footprint.ravel(), 0.0))

    north = _pixels_around(latitudes_deg)
    east = _pixels_around(np.unwrap(longitudes_deg, period=FULL_TURN_DEG))
    if len(north) * len(east) > MAX_TERRAIN_PIXELS:
        raise InputError(
            "the terrain under this flight would have over 2^24 pixels; shorten it, or set ground.hills_m = 0"
        )

    places = world.places_at(*np.meshgrid((north[::-1] + 0.5) * _PIXEL_DEG, (east + 0.5) * _PIXEL_DEG, indexing="ij"))
    errors = _smooth_noise(stream(scene.seed, Purpose.TERRAIN_ERRORS), places, _TERRAIN_ERROR_LENGTHS_M)
    heights_m = scene.platform.ground_elevation_m + scene.survey.terrain_error_m * errors
    # Row by row, since the hills' waves take many times the memory of their sum.
    heights_m += np.array([world.hills_m(row) for row in places])
    return HeightGrid((north[-1] + 1) * _PIXEL_DEG, east[0] * _PIXEL_DEG, _PIXEL_DEG, heights_m.astype(np.float32))


def _pixels_around(angles_deg: np.ndarray) -> np.ndarray:
    """The numbers, counted from 0°, of the pixels that span these latitudes or longitudes and the margin."""
    first = math.floor((angles_deg.min() - _MARGIN_DEG) / _PIXEL_DEG)
    stop = math.ceil((angles_deg.max() + _MARGIN_DEG) / _PIXEL_DEG)
    return np.arange(first, stop)


def _vertex_errors(random: np.random.Generator, places: np.ndarray) -> np.ndarray:
    """The errors of a road's vertices on one axis, in units of the survey's rms."""
    smooth = _smooth_noise(random, places, _ROAD_ERROR_LENGTHS_M)
    return np.asarray(smooth + _JITTER_SHARE * random.standard_normal(len(places)))


def _smooth_noise(random: np.random.Generator, places: np.ndarray, lengths_m: tuple[float, float]) -> np.ndarray:
    """A random field with an rms of 1 at these places: a sum of plane waves with lengths in this range."""
    total = np.zeros(places.shape)
    for _ in range(_ERROR_WAVES):
        wavenumber = 2 * np.pi / random.uniform(*lengths_m) * np.exp(2j * np.pi * random.random())
        total += np.sin((places * wavenumber).real + 2 * np.pi * random.random())
    return total * math.sqrt(2 / _ERROR_WAVES)
