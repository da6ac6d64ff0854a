"""One simulated flight over hills and roads, with its maps, and files of maps made from formulas."""

import json
from functools import cached_property

import numpy as np
import rasterio

from streamgmti import Processor
from streamgmti.formats.maps.writer import write_maps
from streamgmti.formats.recordings.sigmf_writer import write_recording
from streamgmti.simulation.evaluation import match
from streamgmti.simulation.simulator import Simulator
from tests import scenes

NAME = '=1+</script><img src=x onerror=alert(1)> "Straße"'
ROADS = [
    {"points_m": [[0, 3150], [450, 3420], [900, 3800]], "name": NAME, "vehicles": 3},
    {"points_m": [[100, 3900], [480, 3600], [900, 3150]], "oneway": True, "vehicles": 2},
    {"points_m": [[300, 3000], [420, 3500], [430, 4000]], "mapped": False, "vehicles": 1},
    {"points_m": [[700, 3000], [650, 4100]], "name": "Empty"},
    {"points_m": [[0, 5000], [900, 5100]], "name": "Beyond"},
]


def scene(**changes):
    tables = {
        "duration_s": 7.0,
        "range_bins": 128,
        "platform": scenes.PLACE | {"ground_elevation_m": 300},
        "ground": {"hills_m": 40, "points_per_km2": 20},
        "flight": {"sway_m": 1, "navigation_hz": 20, "navigation_error_mps": 0.01},
        "traffic": {"speed_mps": [10, 22], "snr_db": [6, 12], "acceleration_mps2": [0.2, 0.6], "weave_m": 0.2},
        "roads": ROADS,
    }
    return scenes.scene(**tables | changes)


class Country:
    def __init__(self, folder, **changes):
        self.scene, self._base = scene(**changes), folder / "country"
        simulator = Simulator(self.scene)
        self.blocks, self.movers = scenes.blocks(self.scene), scenes.movers(self.scene)
        self.maps = write_maps(self._base, simulator)
        self.options = ("--terrain", self.maps.terrain[0], "--roads", self.maps.roads)

    def fly(self, *maps, **tables):
        """The records with the named maps, and other settings."""
        processor = Processor(scenes.settings(self.scene, **{"map": self.maps.model_dump(include=set(maps))} | tables))
        records = [each for block in self.blocks for each in processor.push(block.samples, navigation=block.navigation)]
        return [record.to_dict() for record in records + processor.flush()]

    def matches(self, records):
        return match(self.movers, scenes.of_type(records, "target"))

    @cached_property
    def records(self):
        return self.fly("terrain", "roads")

    @cached_property
    def recording(self):
        return write_recording(self._base, self.scene.config, "country", self.blocks, id)


def write_raster(path, values, crs, west, north, step, driver="GTiff", **more):
    """(band, row, column) or (row, column) values, whose first pixel has this corner."""
    values = np.array(values, ndmin=3)
    transform = rasterio.Affine(step, 0, west, 0, -step, north)
    with rasterio.open(path, "w", driver, *values.shape[::-1], crs, transform, values.dtype, **more) as file:
        file.write(values)
    return path


def feature(name, line, **tags):
    return {"type": "Feature", "id": name, "properties": tags, "geometry": {"type": "LineString", "coordinates": line}}


def write_features(path, *features):
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path
