"""Applanix SBET files."""

import tracemalloc

import numpy as np
import pytest

from streamgmti import InputError
from streamgmti.formats.navigation.log import FIELDS
from tests.fixes import SECOND_OF_WEEK, assert_flown, flown, opened


def records(first_s=SECOND_OF_WEEK, wander_rad=0.4):
    """(record, 17). The x axis is the wander angle to the west of north, and y is to the left of it."""
    time_s, latitude, longitude, altitude_m, heading, pitch, roll, east, north, up = flown().values()
    level = (north - 1j * east) * np.exp(-1j * wander_rad)
    used = [(time_s + first_s) % 604_800, *np.radians([latitude, longitude]), altitude_m, level.real, level.imag, up]
    used += [*np.radians([roll, pitch]), np.radians(heading) + wander_rad, np.full(len(time_s), wander_rad)]
    return np.column_stack([*used, np.ones((len(time_s), 6))]).astype("<f8")


def saved(folder, content, name="sbet_mission.out"):
    (folder / name).write_bytes(bytes(content))
    return folder / name


@pytest.mark.parametrize(("name", "wander_rad"), [("sbet.out", 0.4), ("FLIGHT.SBET", -2.9), ("trajectory.bin", 0.0)])
def test_it_gives_the_fixes_whatever_its_name_and_wander_angle(tmp_path, caplog, name, wander_rad):
    assert_flown(opened(saved(tmp_path, records(wander_rad=wander_rad), name)), FIELDS)
    assert caplog.records == []


def test_its_clock(tmp_path):
    assert_flown(opened(saved(tmp_path, records(604_798)), "2026-05-02T23:59:40Z"), FIELDS)
    path = saved(tmp_path, records(SECOND_OF_WEEK - 18))
    assert_flown(opened(path, clock="utc"), FIELDS)
    assert_flown(opened(path, None, time_offset_s=18 - SECOND_OF_WEEK), FIELDS, late_s=SECOND_OF_WEEK - 18)
    with pytest.raises(InputError, match="18 s behind"):
        opened(path)
    with pytest.raises(InputError, match=r"platform.start_time is missing.*time_offset_s.*GPS seconds of the week"):
        opened(path, None)


def test_zeros_are_no_velocity(tmp_path):
    still = records()
    still[:, 4:7] = 0
    assert_flown(opened(saved(tmp_path, still)), FIELDS[:7])


@pytest.mark.parametrize("end", [b"\x01" * 70, bytes(136 * 20_000)], ids=["part of a record", "zeros"])
def test_one_that_is_cut_off_is_read_with_a_warning(tmp_path, caplog, end):
    assert_flown(opened(saved(tmp_path, records().tobytes() + end)), FIELDS)
    assert f"after record 100, at its second 466222.950; the {len(end)} bytes" in caplog.text


def test_damage_is_refused_by_its_record(tmp_path):
    good = records().tobytes()
    for content in (good[: 136 * 40] + good[136 * 40 + 3 :], good[: 136 * 40] + bytes(136 * 40_000) + good):
        with pytest.raises(InputError, match="record 41 is damaged"):
            opened(saved(tmp_path, content))


def test_other_files_under_its_name(tmp_path):
    for other in (records()[:, :10].copy(), records().astype(">f8"), records()[:1]):
        with pytest.raises(InputError, match="records of an SBET"):
            opened(saved(tmp_path, other))
    rows = np.column_stack(list(flown().values())[:4])
    np.savetxt(tmp_path / "text.out", rows, header="time lat lon alt", encoding="utf-16")
    assert_flown(opened(tmp_path / "text.out"))


def test_a_long_one_takes_little_more_memory_than_its_fixes(tmp_path):
    long = np.tile(records(), (3600, 1))
    long[:, 0] = SECOND_OF_WEEK + np.arange(len(long)) / 200
    path = saved(tmp_path, long)
    tracemalloc.start()
    log = opened(path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(log) == len(long) and peak_bytes < 2 * (log.values.nbytes + log.pulses.nbytes)
    np.testing.assert_allclose(log.time_s, np.arange(len(long)) / 200, rtol=0, atol=1e-6)
