"""The time offset and the lever arm."""

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

from streamgmti import Fix
from streamgmti.config import Navigation
from streamgmti.formats.navigation.log import FIELDS
from streamgmti.model.mounting import Mounting
from tests.fixes import flown

ARM_M = (3.0, -1.2, 0.8)
PLACE, ATTITUDE, VELOCITY = FIELDS[1:4], FIELDS[4:7], FIELDS[7:]
TRACK_DEG = np.degrees(np.arctan2(flown()["east_velocity_mps"], flown()["north_velocity_mps"]))


def at_the_sensor(antenna, fields):
    """The fixes of a sensor from which the arm leads to these places of the antenna."""
    angles_deg = np.column_stack(np.broadcast_arrays(*(antenna[name] for name in ATTITUDE)))
    north_m, east_m, down_m = Rotation.from_euler("ZYX", angles_deg, degrees=True).apply(ARM_M).T
    place = pymap3d.enu2geodetic(-east_m, -north_m, down_m, *(antenna[name] for name in PLACE))
    values = antenna | dict(zip(PLACE, place, strict=True))
    return [Fix(**{name: values[name][n] for name in (*FIELDS[:4], *fields)}) for n in range(len(north_m))]


def errors_m(fixes, antenna):
    mounting = Mounting(Navigation(lever_arm_m=ARM_M))
    moved = [mounting.at_antenna(fix) for fix in fixes]
    assert all(getattr(fix, name) is None for fix in moved for name in VELOCITY)
    places = ([getattr(fix, name) for fix in moved] for name in PLACE)
    return np.linalg.norm(pymap3d.geodetic2enu(*map(np.array, places), *(antenna[name] for name in PLACE)), axis=0)


def test_without_settings_a_fix_is_untouched_and_the_offset_changes_only_its_time():
    fix = at_the_sensor(flown(), FIELDS[4:])[20]
    assert Mounting(Navigation()).at_antenna(fix) is fix
    assert Mounting(Navigation(time_offset_s=-0.25)).at_antenna(fix) == fix.model_copy(update={"time_s": 0.75})
    assert Mounting(Navigation(time_offset_s=-0.25, lever_arm_m=ARM_M)).at_antenna(fix).time_s == 0.75


@pytest.mark.parametrize("moved_deg", [(0, 0), (-120, 255.9), (40, 0)], ids=["home", "date line", "far north"])
def test_the_arm_turns_with_heading_pitch_and_roll(moved_deg):
    antenna = flown() | {"roll_deg": 10 * flown()["roll_deg"], "heading_deg": flown()["time_s"] * 70}
    antenna |= {name: antenna[name] + step for name, step in zip(PLACE, moved_deg, strict=False)}
    assert errors_m(at_the_sensor(antenna, FIELDS[4:]), antenna).max() < 1e-4


def test_without_a_heading_the_velocity_serves():
    antenna = flown() | {"heading_deg": TRACK_DEG}
    assert errors_m(at_the_sensor(antenna, FIELDS[5:]), antenna).max() < 1e-4


def test_without_either_the_track_serves_from_the_second_fix_on():
    """The chord is a mean of the last second's directions, so it errs by no more than they vary."""
    antenna = flown() | {"heading_deg": TRACK_DEG, "pitch_deg": 0.0, "roll_deg": 0.0}
    fixes = at_the_sensor(antenna, ())
    assert errors_m(fixes, antenna)[1:].max() < np.hypot(*ARM_M[:2]) * np.radians(np.ptp(TRACK_DEG)) < 0.1
    mounting = Mounting(Navigation(lever_arm_m=ARM_M))
    assert [mounting.at_antenna(fix) and mounting.placed for fix in fixes[:3]] == [False, True, True]


def test_attitude_that_comes_less_often_is_held():
    antenna = flown() | {name: np.full(len(TRACK_DEG), angle) for name, angle in zip(ATTITUDE, (45, 3, 8), strict=True)}
    fixes = at_the_sensor(antenna, ATTITUDE)
    sparse = [fix.model_copy(update=dict.fromkeys(ATTITUDE)) if n % 20 else fix for n, fix in enumerate(fixes)]
    assert errors_m(sparse, antenna).max() < 1e-4


def test_an_angle_is_held_for_two_seconds_and_no_longer():
    mounting = Mounting(Navigation(lever_arm_m=(0, 2, 0)))
    place = {"latitude_deg": 0, "longitude_deg": 0, "altitude_m": 100, "heading_deg": 0}
    given = Fix(time_s=0, roll_deg=30, **place), Fix(time_s=2, **place), Fix(time_s=2.1, **place)
    assert [mounting.at_antenna(fix).altitude_m for fix in given] == pytest.approx([99, 99, 100])
