"""The maps of a simulated recording, beside it."""

import json
from pathlib import Path
from typing import Any

from streamgmti.config import Map
from streamgmti.errors import needs_extra
from streamgmti.simulation.maps import HeightGrid
from streamgmti.simulation.simulator import Simulator

# WGS84 with heights above the ellipsoid, which needs no geoid.
_ELLIPSOIDAL = "EPSG:4979"
ROADS_SUFFIX = ".roads.geojson"
TERRAIN_SUFFIX = ".terrain.tif"


def write_maps(base: Path, simulator: Simulator) -> Map:
    """Write the maps that a scene has, named after the recording at `base`. Returns the settings that name them."""
    grid = simulator.terrain()
    features = simulator.roads()
    terrain = () if grid is None else (str(_write_terrain(base, grid)),)
    return Map(terrain=terrain, roads=str(_write_roads(base, features)) if features else None)


def _write_roads(base: Path, features: list[dict[str, Any]]) -> Path:
    path = Path(f"{base}{ROADS_SUFFIX}")
    lines = ",\n".join(map(json.dumps, features))
    path.write_text(f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n')
    return path


def _write_terrain(base: Path, grid: HeightGrid) -> Path:
    """Write the heights as a GeoTIFF."""
    with needs_extra("maps"):
        import rasterio

    path = Path(f"{base}{TERRAIN_SUFFIX}")
    rows, columns = grid.heights_m.shape
    transform = rasterio.Affine(grid.pixel_deg, 0, grid.west_deg, 0, -grid.pixel_deg, grid.north_deg)
    with rasterio.open(
        path, "w", "GTiff", columns, rows, 1, _ELLIPSOIDAL, transform, "float32", compress="deflate"
    ) as file:
        file.write(grid.heights_m, 1)
    return path
