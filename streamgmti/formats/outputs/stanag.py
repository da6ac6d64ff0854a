"""Targets as STANAG 4607, edition 3: a mission, a job definition, and one dwell for each target."""

import logging
import math
import struct
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from streamgmti.formats.appender import Appender
from streamgmti.model.geodesy import TrackFrame

_log = logging.getLogger(__name__)
_MISSION, _DWELL, _JOB = 1, 2, 5
_JOB_ID, _UNCLASSIFIED, _OTHER, _UNKNOWN_CLASS = 1, 5, 255, 127
# The existence mask has one bit for each of D2 to D31 and D32.1 to D32.18, from the top.
_DWELL_FIELDS = (*range(2, 10), *range(12, 15), *range(24, 28))
_REPORT_FIELDS = (1, 2, 3, 6, 7, 8, 9, 10, 12, 13, 14, 15)
_MASK = sum(1 << (65 - field) for field in _DWELL_FIELDS) + sum(1 << (34 - field) for field in _REPORT_FIELDS)
# A job's area is a square about the aircraft, this many slant ranges to each side.
_AREA_RANGES = 2.0
_MAX_TIME_MS = 4_000_000_000


def _clipped(value: float, low: int, high: int) -> int:
    return round(min(max(value, low), high))


def _place(latitude_deg: float, longitude_deg: float) -> bytes:
    return struct.pack(
        ">iI", min(round(latitude_deg / 180 * 2**32), 2**31 - 1), round(longitude_deg / 360 * 2**32) % 2**32
    )


def _packet(job_id: int, *segments: tuple[int, bytes]) -> bytes:
    body = b"".join(struct.pack(">BI", kind, len(content) + 5) + content for kind, content in segments)
    return (
        struct.pack(
            ">2sI2sB2sHB10sII", b"30", len(body) + 32, b"XN", _UNCLASSIFIED, b"  ", 0, 0, b"STREAMGMTI", 1, job_id
        )
        + body
    )


class Encoder:
    """`context` is the packet of the mission and job in force, which a new reader needs first."""

    def __init__(self) -> None:
        self.context = b""
        self._day: datetime | None = None
        self._area: tuple[TrackFrame, float] | None = None
        self._dwells = 0

    def encode(self, target: Mapping[str, Any]) -> bytes:
        """A dwell packet, after a new context if the day or the area has changed."""
        if "utc" not in target and self._day is None:
            _log.warning("platform.start_time is not set, so STANAG 4607 times count from 1970-01-01")
        epoch = datetime(1970, 1, 1, tzinfo=UTC)
        time = (
            datetime.fromisoformat(target["utc"])
            if "utc" in target
            else epoch + timedelta(seconds=min(target["time_s"], 1e9))
        )
        aircraft = TrackFrame(target["platform_latitude_deg"], target["platform_longitude_deg"], 0.0, 0.0, "right")
        place, before = (target["latitude_deg"], target["longitude_deg"]), self.context
        if self._day is None or not 0 <= (time - self._day).total_seconds() * 1000 <= _MAX_TIME_MS:
            self._day, self._area = time.replace(hour=0, minute=0, second=0, microsecond=0), None
        if self._area is None or max(map(abs, self._area[0].from_geodetic(*place))) > self._area[1]:
            self._area = aircraft, _AREA_RANGES * target["slant_range_m"]
            self.context = _packet(0, (_MISSION, _mission(self._day)), (_JOB, _job(*self._area)))
        self._dwells += 1
        dwell = _dwell(target, self._dwells - 1, round((time - self._day).total_seconds() * 1000))
        return self.context * (self.context != before) + _packet(_JOB_ID, (_DWELL, dwell))


def _mission(day: datetime) -> bytes:
    return struct.pack(">12s12sB10sHBB", b" " * 12, b" " * 12, _OTHER, b" " * 10, day.year, day.month, day.day)


def _job(center: TrackFrame, half_m: float) -> bytes:
    corners = b"".join(
        _place(*center.to_geodetic(north * half_m, east * half_m))
        for north, east in ((1, -1), (1, 1), (-1, 1), (-1, -1))
    )
    # Mode 1 is MTI. All ones is "no statement", which for the cross-range error is 180°.
    nominal = struct.pack(
        ">BH3HB2HHH3B2B", 1, 0, *[0xFFFF] * 3, 0xFF, 0xFFFF, 0xFFFF, 0x8000, 0xFFFF, *[0xFF] * 3, 0, 0
    )
    return struct.pack(">IB6sBB", _JOB_ID, _OTHER, b" " * 6, 0, 1) + corners + nominal


def _dwell(target: Mapping[str, Any], index: int, time_ms: int) -> bytes:
    """The beam's axis is nearly across the track, so the errors along and across it stand for cross range and range."""
    place, sigmas = _place(target["latitude_deg"], target["longitude_deg"]), np.sqrt(np.diag(target["covariance"]))
    height_m = target["platform_altitude_m"] - target["elevation_m"]
    level = math.sqrt(max(1 - (height_m / target["slant_range_m"]) ** 2, 0))
    errors = (100 * sigmas[1] * level, 10 * sigmas[0], 100 * sigmas[3] * level)
    slant_cm, cross_dm, radial_cmps = (
        _clipped(math.ceil(each), 1, most) for each, most in zip(errors, (65535, 65535, 5000), strict=True)
    )
    return b"".join(
        [
            struct.pack(">QHHBHI", _MASK, index // 65536 % 65536, index % 65536, index % 65536 == 65535, 1, time_ms),
            _place(target["platform_latitude_deg"], target["platform_longitude_deg"]),
            struct.pack(">iIIH", _clipped(100 * target["platform_altitude_m"], -50_000, 2_000_000_000), 0, 0, 0),
            place + struct.pack(">HH", 1, 1),
            struct.pack(">H", 0) + place,
            struct.pack(
                ">hhH",
                _clipped(target["elevation_m"], -1000, 32767),
                _clipped(100 * target["radial_velocity_mps"], -32767, 32767),
                0,
            ),
            struct.pack(
                ">bBHHBH", _clipped(target["snr_db"], -128, 127), _UNKNOWN_CLASS, slant_cm, cross_dm, 0, radial_cmps
            ),
        ]
    )


class StanagSink:
    def __init__(self, path: Path) -> None:
        self._file, self._encoder = Appender(path), Encoder()

    def write(self, record: Mapping[str, Any]) -> None:
        if "latitude_deg" in record:
            self._file.append(self._encoder.encode(record))

    def close(self) -> None:
        self._file.close()
