"""The simulator's fixes, to be written as other people's files."""

from functools import cache

import numpy as np
import pymap3d

from streamgmti.formats.navigation.files import open_navigation
from streamgmti.formats.navigation.log import FIELDS
from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.world import World
from tests import scenes

SCENE = scenes.traffic(flight={"sway_m": 1, "yaw_deg": 3, "yaw_wander_deg": 0.5, "pitch_deg": 2, "navigation_hz": 20})
# The scene starts on Friday 2026-05-01 at 09:30:00 UTC, which is this Unix time, and this GPS week and second.
UNIX_S, WEEK, SECOND_OF_WEEK = 1_777_627_800, 2416, 466_218
PULSES_S = (0.0, 5.0)


@cache
def flown():
    """By field, the values of five seconds. The simulator gives no roll or velocity, so those are added."""
    fixes = Aircraft(SCENE, World(SCENE)).fixes(*PULSES_S)
    given = {name: np.array([getattr(fix, name) for fix in fixes]) for name in FIELDS[:6]}
    centred_m = pymap3d.geodetic2ecef(given["latitude_deg"], given["longitude_deg"], given["altitude_m"])
    centred_mps = np.gradient(centred_m, given["time_s"], axis=1, edge_order=2)
    velocity_mps = pymap3d.ecef2enuv(*centred_mps, given["latitude_deg"], given["longitude_deg"])
    return given | {"roll_deg": 4 * np.sin(given["time_s"])} | dict(zip(FIELDS[7:], velocity_mps, strict=True))


def opened(path, start=scenes.PLACE["start_time"], **navigation):
    config = scenes.settings(SCENE, platform={"start_time": start}, navigation=navigation)
    return open_navigation(path, config, PULSES_S)


def assert_flown(log, fields=FIELDS[:4], late_s=0.0):
    """These fields are the simulator's, to a microsecond and 0.1 mm, and no others are given."""
    for name, values in zip(FIELDS, log.values.T, strict=True):
        if name in fields:
            tolerance = 1e-9 if name in ("latitude_deg", "longitude_deg") else 1e-6
            wanted = flown()[name] + late_s * (name == "time_s")
            np.testing.assert_allclose(values, wanted, rtol=0, atol=tolerance, err_msg=name)
        else:
            assert np.isnan(values).all(), name
    np.testing.assert_allclose(log.pulses, flown()["time_s"] * SCENE.radar.prf_hz - 0.5, rtol=0, atol=0.501)
