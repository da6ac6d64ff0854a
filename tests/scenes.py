"""Small simulated scenes, and running them."""

from functools import cache, lru_cache

import numpy as np

from streamgmti import Config, Processor
from streamgmti.formats.recordings.sigmf_writer import write_recording
from streamgmti.records import STATE
from streamgmti.simulation.evaluation import match
from streamgmti.simulation.scene import Scene
from streamgmti.simulation.simulator import Simulator
from streamgmti.support.settings import merged

RADAR = {
    "carrier_hz": 5.3e9,
    "prf_hz": 657.0,
    "near_range_m": 4000.0,
    "range_spacing_m": 4.0,
    "azimuth_beamwidth_deg": 3.3,
    "phase_centers_m": [0.0, -0.27],
}
PLATFORM = {"speed_mps": 128.0, "height_m": 2400.0}
PLACE = {"latitude_deg": 45.3, "longitude_deg": -75.9, "heading_deg": 30.0, "start_time": "2026-05-01T09:30:00Z"}
MISMATCH = {"gain_db": 2.0, "phase_deg": 70.0, "delay_bins": 0.2, "ripple_db": 0.5}


def vehicle(time_s, cross_m, along_mps, cross_mps, snr_db=10.0, **more):
    """One that is abeam of the aircraft at `time_s`, `cross_m` from the track."""
    state = ((PLATFORM["speed_mps"] - along_mps) * time_s, cross_m - cross_mps * time_s, along_mps, cross_mps)
    return dict(zip(STATE, state, strict=True), snr_db=snr_db, **more)


# One in each quadrant of courses.
FOUR = [vehicle(1.8, 3280, 14, 6), vehicle(2.2, 3380, -11, 9), vehicle(2.6, 3480, 8, -13), vehicle(3.0, 3580, -20, -4)]


def scene(**changes):
    tables = {"duration_s": 5.0, "range_bins": 96, "radar": RADAR, "platform": PLATFORM, "seed": 1}
    return Scene.model_validate(merged(tables, changes))


def traffic(**changes):
    """The scene that most tests share."""
    return scene(**merged({"vehicles": FOUR, "mismatch": MISMATCH, "platform": PLACE}, changes))


@lru_cache(maxsize=32)
def blocks(described):
    """Simulating takes most of a test's time, so the latest scenes are kept. Their samples are read-only."""
    simulated = tuple(Simulator(described).blocks())
    for block in simulated:
        block.samples.flags.writeable = False
    return simulated


def fixes(described):
    return [fix for block in blocks(described) for fix in block.navigation]


@lru_cache(maxsize=32)
def movers(described):
    return Simulator(described).truth()["movers"]


@cache
def pulses(described):
    samples = np.concatenate([block.samples for block in blocks(described)])
    samples.flags.writeable = False
    return samples


def integers(described):
    """As int16 with a last axis of I and Q."""
    return np.rint(30 * pulses(described)[..., None].view(np.float32)).astype(np.int16)


def recorded(described, base):
    return write_recording(base, described.config, base.name, blocks(described), id)


def settings(described, **tables):
    return Config.model_validate(merged(described.config.model_dump(), tables))


def process(config, samples, stream="test"):
    processor = Processor(config)
    return [record.to_dict() for record in processor.push(samples, stream=stream) + processor.flush()]


def fly(described, navigation=True, **tables):
    """The records of a scene, streamed block by block."""
    processor, records = Processor(settings(described, **tables)), []
    for block in blocks(described):
        records += processor.push(block.samples, navigation=block.navigation if navigation else ())
    return [record.to_dict() for record in records + processor.flush()]


def of_type(records, kind):
    return [record for record in records if record["type"] == kind]


def matches(described, records):
    return match(movers(described), of_type(records, "target"))


def assert_all_found(described, records, position_m=12.0, velocity_mps=0.5):
    found = matches(described, records)
    assert [each for each in found if not (each.mover and each.target)] == []
    assert len(found) == len(described.vehicles) + described.traffic.count
    for each in found:
        assert np.hypot(*each.error[:2]) < position_m and np.hypot(*each.error[2:]) < velocity_mps


def results_in_order(records):
    """What must be equal however the pulses came: segments and targets, without their place in the sequence."""
    kept = (record for record in records if record["type"] != "status")
    return [{key: value for key, value in record.items() if key not in ("sequence", "stream")} for record in kept]


def results(records):
    """The same for several workers, which give each type in its order, but a target after later segments."""
    return sorted(results_in_order(records), key=lambda record: record["type"])
