"""Measures what a region's roads and a long flight over terrain cost, on made-up maps, for docs/performance.md."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
import osmium
import rasterio

from streamgmti.config import Map
from streamgmti.estimation.belief import Belief
from streamgmti.estimation.on_road import fit_roads, search_radius_m
from streamgmti.estimation.streets import Streets
from streamgmti.formats.maps.files import open_maps, read_roads
from streamgmti.model.earth import Earth
from streamgmti.model.flight import Flight
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.plan import Plan
from streamgmti.model.site import FLAT_SITE
from streamgmti.model.terrain import Terrain
from tools import workload
from tools.pages import fill, in_a_new_process, table

# Streets in a square grid with a node every 0.0003°, and a crossing at every fifth: 15 km of street in each km².
NODE_DEG = 3e-4
BLOCK_NODES = 5
CORNER_DEG = np.array([7.0, 46.0])
REGION_BLOCKS = 316
TOWN_BLOCKS = 12
FLIGHT_S = 600


def ways(blocks):
    """Each is its nodes' (column, row) from one crossing to the next."""
    for line, block in np.ndindex(blocks + 1, blocks):
        run = [(BLOCK_NODES * line, BLOCK_NODES * block + step) for step in range(BLOCK_NODES + 1)]
        yield from (run, [node[::-1] for node in run])


def write_streets(path, blocks):
    tags = {"highway": "residential", "name": "Some Street"}
    width = BLOCK_NODES * blocks + 1
    if path.suffix == ".geojson":
        with open(path, "w") as file:
            file.write('{"type":"FeatureCollection","features":[')
            for number, way in enumerate(ways(blocks)):
                line = {"type": "LineString", "coordinates": (CORNER_DEG + NODE_DEG * np.array(way)).round(7).tolist()}
                file.write(
                    "," * bool(number)
                    + json.dumps({"type": "Feature", "id": number, "properties": tags, "geometry": line})
                )
            file.write("]}")
        return path
    with osmium.SimpleWriter(path) as writer:
        for column, row in sorted({node for way in ways(blocks) for node in way}):
            place = tuple(CORNER_DEG + NODE_DEG * np.array([column, row]))
            writer.add_node(osmium.osm.mutable.Node(id=1 + column * width + row, location=place))
        for number, way in enumerate(ways(blocks), 1):
            writer.add_way(osmium.osm.mutable.Way(id=number, nodes=[1 + x * width + y for x, y in way], tags=tags))
    return path


def load_and_match(path, town):
    """Seconds to load, peak MB, and the median milliseconds for a vehicle in this map and, in turn, in the town's."""
    start_s = time.perf_counter()
    roads = read_roads(path)
    load_s = time.perf_counter() - start_s
    maps = (roads, read_roads(town))
    times_ms = [[vehicle_ms(each, row) for each in maps] for row in np.linspace(15, 45, 300)]
    return load_s, workload.memory_mb("self", "VmHWM"), *np.median(times_ms, axis=0)


def vehicle_ms(roads, row):
    """For one that drives north on a street that every map has."""
    longitude, latitude = CORNER_DEG + NODE_DEG * np.array([30, row])
    earth = Earth.of(TrackFrame(latitude, longitude, 0, 0, "right"))
    knots_s = np.array([0, *np.linspace(-2, 2, 7)])
    states = np.column_stack([12 * knots_s, np.full(len(knots_s), 12)]) + 0j
    belief = Belief.steady(np.diag([9, 4, 4, 0.1]), knots_s)
    start_s = time.perf_counter()
    streets = Streets.around(roads, earth, FLAT_SITE, search_radius_m(states, belief))
    assert fit_roads(streets, states, belief, 2.5).road
    return 1000 * (time.perf_counter() - start_s)


def follow_terrain(path):
    """Milliseconds for each second of the benchmark's flight, the first included."""
    config = workload.even_ground().config
    flight = Flight(config, 10, {})
    heights = open_maps(Map(terrain=path, geoid=0)).heights
    Terrain(Plan.of(config, 4096), heights, flight.earth).follow(flight.earth, flight.pose(-1e4))
    terrain = Terrain(Plan.of(config, 4096), heights, flight.earth)
    times = []
    for time_s in range(FLIGHT_S):
        start_s = time.perf_counter()
        assert terrain.follow(flight.earth, flight.pose(time_s)).relief.heights_m.size
        times.append(1000 * (time.perf_counter() - start_s))
    return np.array(times)


def write_terrain(path):
    """A square degree at an arcsecond, under the benchmark's flight."""
    waves = np.sin(np.arange(3600) / 20)
    transform = rasterio.Affine(1 / 3600, 0, -75.9, 0, -1 / 3600, 46)
    with rasterio.open(
        path, "w", "GTiff", 3600, 3600, 1, "EPSG:4326", transform, "float32", compress="deflate", tiled=True
    ) as file:
        file.write(300 + 80 * np.outer(waves, waves), 1)
    return path


def main():
    with tempfile.TemporaryDirectory() as folder:
        town = write_streets(Path(folder) / "town.geojson", TOWN_BLOCKS)
        rows = []
        for suffix in (".geojson", ".osm", ".osm.pbf"):
            region = write_streets(Path(folder) / f"region{suffix}", REGION_BLOCKS)
            load_s, mb, region_ms, town_ms = in_a_new_process(load_and_match, region, town)
            rows.append([f"`{suffix}`", f"{load_s:.1f}", f"{mb:.0f}", f"{region_ms:.1f}", f"{region_ms / town_ms:.2f}"])
        terrain_ms = follow_terrain(write_terrain(Path(folder) / "terrain.tif"))
    segments = 2 * BLOCK_NODES * REGION_BLOCKS * (REGION_BLOCKS + 1)
    fill(
        "performance.md",
        "maps",
        table([f"{segments:,} segments", "Loading, s", "Peak MB", "ms a vehicle", "Times the town's"], rows)
        + f"\n\nThe first window of terrain takes {terrain_ms[0]:.0f} ms. "
        f"Following it takes {terrain_ms[1:].mean():.1f} ms "
        f"for each second of flight, and at most {terrain_ms[1:].max():.0f} ms at once.",
    )


if __name__ == "__main__":
    main()
