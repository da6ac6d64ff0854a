"""The bytes of packets and segments. Comments give the standard's names for the fields."""

import math
import struct
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from streamgmti.config import Stanag
from streamgmti.support.units import FULL_TURN_DEG, HALF_TURN_DEG, METRES_PER_KM

# S1, the type of a segment.
_MISSION = 1
_DWELL = 2
_JOB = 5
_PLATFORM_LOCATION = 13
# P1 to P10, and S1 and S2.
_PACKET_HEADER = struct.Struct(">2sI2sB2sHB10sII")
_SEGMENT_HEADER = struct.Struct(">BI")
# The values of P1, P4, M3 and J2, J14, and J5.
_EDITION_3 = b"30"
_UNCLASSIFIED = 5
_OTHER_TYPE = 255
_MTI_MODE = 1
_TOP_PRIORITY = 1
# D32.10, the class of a target.
_UNKNOWN_LIVE_TARGET = 127
_UNKNOWN_SIMULATED_TARGET = 255
# The exercise indicators of real data, in an operation and in an exercise. That of simulated data is the next.
_REAL_DATA = (0, 128)
# The fields that are sent. The existence mask has a bit for each of D2 to D31 and D32.1 to D32.18, from the top.
_DWELL_FIELDS = (*range(2, 10), *range(12, 15), *range(24, 28))
_VELOCITY_FIELDS = (15, 16, 17)
_REPORT_FIELDS = (1, 2, 3, 6, 7, 8, 9, 10, 12, 13, 14, 15)
_BIT_OF_D0 = 65
_BIT_OF_D32_0 = 34
# The largest values that the standard allows, where that is less than the field holds.
MAX_TIME_MS = 4_000_000_000
_ALTITUDES_CM = (-50_000, 2_000_000_000)
_LOWEST_TARGET_M = -1000
_MAX_SPEED_MMPS = 8_000_000
_MAX_RADIAL_SIGMA_CMPS = 5000
# The largest values of unsigned and signed fields of so many bits.
_U8 = 0xFF
_U16 = 0xFFFF
_S8 = 0x7F
_S16 = 0x7FFF
_S32 = 0x7FFF_FFFF
# A binary angle of 16 or 32 bits counts so many steps in a full turn. A latitude counts them in half a turn.
_ANGLE_STEPS_16 = 1 << 16
_ANGLE_STEPS_32 = 1 << 32
# Lengths and speeds are sent in decimetres, centimetres or millimetres.
_DM_PER_M = 10
_CM_PER_M = 100
_MM_PER_M = 1000
# D26 counts 1/128 km up to 256 km.
_RANGE_STEP_M = METRES_PER_KM / 128
# P8 is padded with spaces to this length.
_PLATFORM_ID_CHARACTERS = 10
# As long as the longest text field that is left blank. Packing cuts it to fit a shorter one.
_BLANK = b" " * 12
# J15 to J28: no revisits, "no statement" of any nominal figure, and no model of terrain or geoid named.
_NO_STATEMENTS = struct.pack(">H3HB2HHH3B2B", 0, *[_U16] * 3, _U8, _U16, _U16, 0x8000, _U16, *[_U8] * 3, 0, 0)

# Latitude and longitude, in degrees.
Place = tuple[float, float]


class Velocity(NamedTuple):
    """The aircraft's velocity over the ground."""

    course_deg: float
    speed_mps: float
    climb_mps: float


class Sensor(NamedTuple):
    """Where the aircraft is, and its velocity if that is known."""

    place_deg: Place
    altitude_m: float
    velocity: Velocity | None


class Area(NamedTuple):
    """A sector of a ring on the ground, about the point under the sensor."""

    center_deg: Place
    half_range_m: float
    half_angle_rad: float


class Sigmas(NamedTuple):
    """The standard deviations of a report. An infinite one is sent as the largest that its field holds."""

    slant_range_m: float
    cross_range_m: float
    height_m: float
    radial_mps: float


class Report(NamedTuple):
    """One target. Its radial velocity may be off by multiples of twice `wrap_mps`, which is 0 if it is unambiguous."""

    place_deg: Place
    height_m: float
    radial_mps: float
    wrap_mps: float
    snr_db: float
    sigmas: Sigmas


def exercise_indicator(settings: Stanag, simulated: bool) -> int:
    """The value of P7. It is that of the settings, except that simulated data never go out as real."""
    if simulated and settings.exercise_indicator in _REAL_DATA:
        return settings.exercise_indicator + 1
    return settings.exercise_indicator


def packet(settings: Stanag, indicator: int, job_id: int, segments: bytes) -> bytes:
    """A packet's header, followed by its segments. `job_id` is 0 unless it holds a dwell."""
    security = _UNCLASSIFIED, b"  ", 0
    names = settings.platform_id.ljust(_PLATFORM_ID_CHARACTERS).encode(), settings.mission_id, job_id
    size = _PACKET_HEADER.size + len(segments)
    nationality = settings.nationality.encode()
    return _PACKET_HEADER.pack(_EDITION_3, size, nationality, *security, indicator, *names) + segments


def mission(day: date) -> bytes:
    """A mission segment. Later times count from the start of this day."""
    content = struct.pack(">12s12sB10sHBB", _BLANK, _BLANK, _OTHER_TYPE, _BLANK, day.year, day.month, day.day)
    return _segment(_MISSION, content)


def job_definition(job_id: int, corners_deg: Sequence[Place]) -> bytes:
    """A job definition segment, for the area within four corners that go clockwise."""
    opening = struct.pack(">IB6sBB", job_id, _OTHER_TYPE, _BLANK, 0, _TOP_PRIORITY)
    return _segment(_JOB, opening + b"".join(map(_place, corners_deg)) + bytes([_MTI_MODE]) + _NO_STATEMENTS)


def platform_location(time_ms: int, sensor: Sensor) -> bytes:
    assert sensor.velocity is not None
    return _segment(_PLATFORM_LOCATION, struct.pack(">I", time_ms) + _position(sensor) + _velocity(sensor.velocity))


def dwell(number: int, time_ms: int, sensor: Sensor, area: Area, reports: Sequence[Report], indicator: int) -> bytes:
    """A dwell segment with its target reports. `number` counts a job's dwells from 0.

    The ground is not revisited, so a revisit ends when its index is full.
    """
    revisit, index = divmod(number, _U16 + 1)
    fields = _DWELL_FIELDS + _VELOCITY_FIELDS if sensor.velocity else _DWELL_FIELDS
    mask = sum(1 << (_BIT_OF_D0 - field) for field in fields)
    mask += sum(1 << (_BIT_OF_D32_0 - field) for field in _REPORT_FIELDS)
    kind = _UNKNOWN_LIVE_TARGET if indicator in _REAL_DATA else _UNKNOWN_SIMULATED_TARGET
    half_range = _rounded_up(area.half_range_m / _RANGE_STEP_M, _S16)
    half_angle = _rounded_up(area.half_angle_rad / math.tau * _ANGLE_STEPS_16, _S16)
    parts = [
        struct.pack(">QHHBHI", mask, revisit & _U16, index, index == _U16, len(reports), time_ms),  # D1 to D6
        _position(sensor),  # D7 to D9
        struct.pack(">IIH", 0, 0, 0),  # D12 to D14: the sensor's errors are a part of each target's
        _velocity(sensor.velocity) if sensor.velocity else b"",  # D15 to D17
        _place(area.center_deg) + struct.pack(">HH", half_range, half_angle),  # D24 to D27
        *(_report(count, each, kind) for count, each in enumerate(reports)),
    ]
    return _segment(_DWELL, b"".join(parts))


def _report(index: int, report: Report, kind: int) -> bytes:
    """The fields D32.1 to D32.15 that are sent of one target. `kind` is its class."""
    sigmas = report.sigmas
    values = (
        _clipped(report.height_m, _LOWEST_TARGET_M, _S16),  # D32.6
        _clipped(_CM_PER_M * report.radial_mps, -_S16, _S16),
        _clipped(_CM_PER_M * report.wrap_mps, 0, _U16),
        _clipped(report.snr_db, -_S8, _S8),
        kind,  # D32.10
        _rounded_up(_CM_PER_M * sigmas.slant_range_m, _U16),  # D32.12
        _rounded_up(_DM_PER_M * sigmas.cross_range_m, _U16),
        _rounded_up(sigmas.height_m, _U8),
        _rounded_up(_CM_PER_M * sigmas.radial_mps, _MAX_RADIAL_SIGMA_CMPS),
    )
    return struct.pack(">H", index) + _place(report.place_deg) + struct.pack(">hhHbBHHBH", *values)


def _segment(kind: int, content: bytes) -> bytes:
    return _SEGMENT_HEADER.pack(kind, _SEGMENT_HEADER.size + len(content)) + content


def _position(sensor: Sensor) -> bytes:
    return _place(sensor.place_deg) + struct.pack(">i", _clipped(_CM_PER_M * sensor.altitude_m, *_ALTITUDES_CM))


def _velocity(velocity: Velocity) -> bytes:
    track = round(velocity.course_deg / FULL_TURN_DEG * _ANGLE_STEPS_16) & _U16
    speed = _clipped(_MM_PER_M * velocity.speed_mps, 0, _MAX_SPEED_MMPS)
    climb = _clipped(_DM_PER_M * velocity.climb_mps, -_S8, _S8)
    return struct.pack(">HIb", track, speed, climb)


def _place(place_deg: Place) -> bytes:
    """A latitude and a longitude as binary angles. The longitude runs from 0 to 360°."""
    latitude_deg, longitude_deg = place_deg
    latitude = _clipped(latitude_deg / HALF_TURN_DEG * _ANGLE_STEPS_32, -_S32 - 1, _S32)
    longitude = round(longitude_deg / FULL_TURN_DEG * _ANGLE_STEPS_32) % _ANGLE_STEPS_32
    return struct.pack(">iI", latitude, longitude)


def _clipped(value: float, low: int, high: int) -> int:
    return round(min(max(value, low), high))


def _rounded_up(value: float, most: int) -> int:
    return math.ceil(min(value, most))
