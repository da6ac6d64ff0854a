"""Opening the maps that the settings name."""

import os
from pathlib import Path

from streamgmti.config import Map
from streamgmti.errors import InputError, needs_extra
from streamgmti.formats.maps.geojson import read_geojson
from streamgmti.model.maps import Maps
from streamgmti.model.roads import Roads

_TILE_SUFFIXES = (".tif", ".tiff", ".vrt", ".hgt", ".hgt.zip", ".dt0", ".dt1", ".dt2")
_GEOJSON_SUFFIXES = (".geojson", ".json", ".geojsonl", ".geojsons")
_OSM_SUFFIXES = (".pbf", ".osm", ".xml", ".osm.gz", ".osm.bz2")
# This is room for tiles of one degree over all the Earth's land. Each file is opened once at the start.
MAX_TERRAIN_FILES = 30_000


def open_maps(settings: Map) -> Maps:
    """Open the terrain and the roads, where there are any. Raises `InputError` for a file that cannot be used."""
    heights = None
    if settings.terrain:
        with needs_extra("maps"):
            from streamgmti.formats.maps.heights import TerrainFiles

        heights = TerrainFiles(_terrain_paths(settings), settings.geoid)
    elif settings.geoid is not None:
        raise InputError("the geoid is added to a terrain's heights, and there is none; give --terrain too")
    files = heights.files if heights else ()
    if settings.roads is None:
        return Maps(heights, None, files)
    return Maps(heights, read_roads(Path(settings.roads)), (*files, Path(settings.roads)))


def read_roads(path: Path) -> Roads:
    """Read GeoJSON or OpenStreetMap, as the file's extension says."""
    _check_exists(path)
    if path.name.lower().endswith(_GEOJSON_SUFFIXES):
        return Roads(read_geojson(path))
    if not path.name.lower().endswith(_OSM_SUFFIXES):
        raise InputError(f"{path}: the extension chooses the format; give roads as .geojson, .osm or .osm.pbf")
    with needs_extra("maps"):
        from streamgmti.formats.maps.osm import read_osm

    return Roads(read_osm(path))


def _terrain_paths(settings: Map) -> list[Path]:
    """The terrain's files, with each folder replaced by the tiles in it."""
    paths: list[Path] = []
    for path in map(Path, settings.terrain):
        _check_exists(path)
        tiles = sorted(filter(_is_tile, path.rglob("*"))) if path.is_dir() else [path]
        if not tiles:
            raise InputError(f"{path}: this folder holds no {', '.join(_TILE_SUFFIXES)} file; check the path")
        paths += tiles
    if len(paths) > MAX_TERRAIN_FILES:
        raise InputError(f"the terrain has {len(paths)} files, and {MAX_TERRAIN_FILES} is the limit; give the flight's")
    return paths


def _is_tile(path: Path) -> bool:
    return path.name.lower().endswith(_TILE_SUFFIXES) and not path.name.startswith(".")


def _check_exists(path: Path) -> None:
    try:
        os.stat(path)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}; check the path") from None
