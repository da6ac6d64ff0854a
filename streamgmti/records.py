"""The records that leave the processor."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime, timedelta
from typing import Any, ClassVar

from streamgmti.support.dates import UNIX_EPOCH

RECORD_VERSION = 1
# The order of a target's covariance.
STATE = ("along_track_m", "cross_track_m", "along_track_velocity_mps", "cross_track_velocity_mps")
# About thirty years, which keeps every date within what `datetime` holds.
MAX_DATED_S = 1e9


@dataclass(frozen=True, kw_only=True)
class Record:
    """What every record has. `time_s` counts from the stream's pulse 0."""

    type: ClassVar[str]
    stream: str = ""
    sequence: int = 0
    time_s: float
    utc: str | None = None
    simulated: bool | None = None

    def to_dict(self) -> dict[str, Any]:
        """The record as it is published: plain values, without the fields that are None."""
        return {"type": self.type, "version": RECORD_VERSION} | _plain(self)


@dataclass(frozen=True, kw_only=True)
class Detection:
    """One cluster of cells over the threshold."""

    slant_range_m: float
    doppler_hz: float
    ati_phase_rad: float
    snr_db: float


@dataclass(frozen=True, kw_only=True)
class Segment(Record):
    """What one slow-time segment showed."""

    type: ClassVar[str] = "segment"
    first_pulse: int
    pulses: int
    cells_tested: int = 0
    cells_over_threshold: int = 0
    detections: tuple[Detection, ...] = ()
    flags: tuple[str, ...] = ()
    swath_deg: tuple[tuple[float, ...], ...] | None = None
    beam_width_m: tuple[float, ...] | None = None
    platform_latitude_deg: float | None = None
    platform_longitude_deg: float | None = None
    platform_altitude_m: float | None = None
    platform_course_deg: float | None = None
    platform_speed_mps: float | None = None
    platform_climb_mps: float | None = None


@dataclass(frozen=True, kw_only=True)
class Target(Record):
    """One vehicle's passage through the beam."""

    type: ClassVar[str] = "target"
    id: int
    along_track_m: float
    cross_track_m: float
    along_track_velocity_mps: float
    cross_track_velocity_mps: float
    covariance: tuple[tuple[float, ...], ...]
    slant_range_m: float
    radial_velocity_mps: float
    speed_mps: float
    doppler_slope_hz_per_s: float
    snr_db: float
    flags: tuple[str, ...] = ()
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    course_deg: float | None = None
    elevation_m: float | None = None
    platform_latitude_deg: float | None = None
    platform_longitude_deg: float | None = None
    platform_altitude_m: float | None = None
    path: tuple[tuple[float, ...], ...] | None = None
    road_id: str | None = None
    road_name: str | None = None
    road_probability: float | None = None
    elevation_sigma_m: float | None = None
    wrap_velocity_mps: float | None = None


@dataclass(frozen=True, kw_only=True)
class Status(Record):
    """The health of a stream. `final` marks its last record."""

    type: ClassVar[str] = "status"
    final: bool = False
    counters: dict[str, int] = field(default_factory=dict)
    calibration: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    load: float | None = None
    latency_s: float | None = None
    queue_bytes: int | None = None


def instant(utc: str | None, time_s: float) -> datetime:
    """A record's time in UTC. Without a start time, its stream is taken to begin in 1970."""
    if utc:
        return datetime.fromisoformat(utc).astimezone(UTC)
    return UNIX_EPOCH + timedelta(seconds=min(max(time_s, -MAX_DATED_S), MAX_DATED_S))


def from_dict(published: Mapping[str, Any]) -> Record | None:
    """The typed record, without the fields that this version does not know. None for an unknown type."""
    kind = {each.type: each for each in (Segment, Target, Status)}.get(published.get("type", ""))
    if kind is None:
        return None
    known = _known(kind, published)
    if "detections" in known:
        known["detections"] = tuple(Detection(**_known(Detection, each)) for each in known["detections"])
    return kind(**known)


def _known(kind: Any, published: Mapping[str, Any]) -> dict[str, Any]:
    return {item.name: _frozen(published[item.name]) for item in fields(kind) if item.name in published}


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [member if type(member) is float else _plain(member) for member in value]
    if isinstance(value, Record | Detection):
        items = ((name, getattr(value, name)) for name in value.__dataclass_fields__ if name != "type")
        return {
            name: member if type(member) is float else _plain(member) for name, member in items if member is not None
        }
    return value
