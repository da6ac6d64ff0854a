"""Applanix's smoothed best estimate of trajectory: records of 17 little-endian doubles, with no header."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from streamgmti.config import Config
from streamgmti.errors import InputError, unreadable
from streamgmti.formats.navigation.clocks import EPOCH_COUNT_S, Clock, lacking_start, pulse_times_s
from streamgmti.formats.navigation.log import FIELDS, TIME, NavigationLog, are_fixes
from streamgmti.support.text import read_lines
from streamgmti.support.units import FULL_TURN_DEG

_log = logging.getLogger(__name__)
_SUFFIXES = (".out", ".sbet")
_USED = (
    *("time_s", "latitude_rad", "longitude_rad", "altitude_m", "x_mps", "y_mps", "z_mps"),
    *("roll_rad", "pitch_rad", "platform_heading_rad", "wander_rad"),
)
_RECORD = np.dtype([*((name, "<f8") for name in _USED), ("acceleration_mps2", "<f8", 3), ("turn_rad_per_s", "<f8", 3)])
# The file is read 2 MB at a time.
_BATCH_RECORDS = 1 << 14
# A file is recognised by this many of its first records.
_OPENING_RECORDS = 8
# The median step between their times must lie between these, which take in any rate of navigation.
_SHORTEST_STEP_S = 1e-4
_LONGEST_STEP_S = 60.0


def is_sbet(path: Path) -> bool:
    """Whether a file is an SBET by its content, whatever its name.

    One that is named as an SBET, and is neither that nor text, is refused.
    """
    # A pipe can be read only once, and is taken for a table.
    if not path.is_file():
        return False
    records = next(_batches(path, _OPENING_RECORDS), np.empty(0, _RECORD))
    if len(records) > 1 and are_fixes(rows := _rows(records)):
        steps_s = np.sort(np.diff(rows[:, TIME]))
        if _SHORTEST_STEP_S <= steps_s[len(steps_s) // 2] <= _LONGEST_STEP_S:
            return True
    if path.suffix.lower() in _SUFFIXES:
        try:
            next(read_lines(path), None)
        except InputError:
            raise InputError(
                f"{path}: does not begin with the {_RECORD.itemsize}-byte records of an SBET, with rising times and "
                "angles in radians; give the trajectory itself, not its smrmsg file of accuracies, or export it as CSV"
            ) from None
    return False


def read_sbet(path: Path, config: Config) -> NavigationLog:
    """Read a file that `is_sbet`. A record that is cut off, or zeros at the end, are left out with a warning."""
    size_bytes = path.stat().st_size
    values = np.empty((size_bytes // _RECORD.itemsize, len(FIELDS)))
    count = 0
    clock = _clock(next(_batches(path, 1))["time_s"][0], config)
    if lacking := lacking_start(clock, config):
        raise InputError(f"{path}: {lacking[0]}")
    for first, records in zip(range(0, len(values), _BATCH_RECORDS), _batches(path, _BATCH_RECORDS), strict=False):
        records = records[: len(values) - first]
        written = np.flatnonzero(records.view("<u8").reshape(len(records), -1).any(axis=1))
        if not len(written):
            continue
        rows = _rows(records[: written[-1] + 1])
        if count < first or len(written) < len(rows) or not are_fixes(rows):
            raise InputError(
                f"{path}: record {(count if count < first else first + _first_damaged(records)) + 1} is damaged; "
                "export the file again, or cut it off before that record"
            )
        count = first + len(rows)
        values[first:count] = rows
    values = values[:count]
    if lost_bytes := size_bytes - count * _RECORD.itemsize:
        _log.warning(
            "%s: is cut off after record %d, at its second %.3f; the %d bytes after that are left out",
            *(path, count, values[-1, TIME], lost_bytes),
        )
    values[:, TIME] = pulse_times_s(clock, values[:, TIME], config.platform.start_time)
    return NavigationLog.in_order(values, config)


def _clock(first_s: float, config: Config) -> Clock:
    scale = config.navigation.clock or "gps"
    return Clock(scale, "epoch" if first_s > EPOCH_COUNT_S else "week")


def _batches(path: Path, size: int) -> Iterator[np.ndarray]:
    """The whole records, `size` at a time."""
    try:
        with open(path, "rb") as file:
            while len(content := file.read(size * _RECORD.itemsize)) >= _RECORD.itemsize:
                yield np.frombuffer(content, _RECORD, len(content) // _RECORD.itemsize)
    except OSError as error:
        raise unreadable(path, error) from None


def _rows(records: np.ndarray) -> np.ndarray:
    """(record, field) in the order of `FIELDS`, with the file's own times.

    The file's level axes are north and west, turned anticlockwise by the wander angle α, and its z is up. So
    north = x·cos α − y·sin α, east = −x·sin α − y·cos α, and the true heading is the platform's less α.
    """
    # Files that were converted from other formats have zeros where they have no velocity.
    has_velocity = (records["x_mps"] != 0) | (records["y_mps"] != 0)
    x_mps, y_mps, z_mps = (np.where(has_velocity, records[f"{axis}_mps"], np.nan) for axis in "xyz")
    with np.errstate(all="ignore"):
        sine = np.sin(records["wander_rad"])
        cosine = np.cos(records["wander_rad"])
        fields = {
            "time_s": records["time_s"],
            "latitude_deg": np.degrees(records["latitude_rad"]),
            "longitude_deg": np.degrees(records["longitude_rad"]),
            "altitude_m": records["altitude_m"],
            "heading_deg": np.degrees(records["platform_heading_rad"] - records["wander_rad"]) % FULL_TURN_DEG,
            "pitch_deg": np.degrees(records["pitch_rad"]),
            "roll_deg": np.degrees(records["roll_rad"]),
            "east_velocity_mps": -x_mps * sine - y_mps * cosine,
            "north_velocity_mps": x_mps * cosine - y_mps * sine,
            "up_velocity_mps": z_mps,
        }
    return np.array([fields[name] for name in FIELDS]).T


def _first_damaged(records: np.ndarray) -> int:
    rows = _rows(records)
    return next(n for n in range(len(rows)) if not any(records[n].tobytes()) or not are_fixes(rows[n : n + 1]))
