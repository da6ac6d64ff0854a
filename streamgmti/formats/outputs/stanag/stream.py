"""Records as a stream of packets, with the mission and the job repeated for those who join late."""

import logging
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from streamgmti.config import Stanag
from streamgmti.formats.appender import Appender
from streamgmti.formats.outputs.stanag import packets
from streamgmti.formats.outputs.stanag.geometry import Fields, moved_deg, step_m
from streamgmti.formats.outputs.stanag.schedule import HEARTBEAT_S, LIVE_HOLD, PATIENT_HOLD, Entry, Schedule
from streamgmti.records import instant
from streamgmti.support.units import MS_PER_S

_log = logging.getLogger(__name__)
# The job is due every 30 s and the mission every two minutes. Each goes before a dwell, and so a little early.
_JOB_INTERVAL_S = 30.0 - 2 * HEARTBEAT_S
_JOBS_PER_MISSION = 4
# A job's area is a square about the aircraft, this many times the beam's reach to each side.
_AREA_REACHES = 2.0
# Its corners as north + j · east, clockwise from the north-west.
_CORNERS = (1 - 1j, 1 + 1j, -1 + 1j, -1 - 1j)
# A service sends a status every second. After this many without a segment it has reported its open tracks.
_SILENT_STATUSES = 12


class _JobArea(NamedTuple):
    """A square on the ground, whose sides run north and east."""

    middle_deg: packets.Place
    half_side_m: float


class Encoder:
    """Turns records into packets. Each stream is a job.

    `context` is the packet of the mission and job in force, which a new reader needs first. If `live`, dwells wait no
    longer for targets than most of these need.
    """

    def __init__(self, settings: Stanag, live: bool) -> None:
        self._settings = settings
        self._hold = LIVE_HOLD if live else PATIENT_HOLD
        self._schedule = Schedule(self._hold)
        self.context = b""
        self._stream: str | None = None
        self._day: datetime | None = None
        self._job_id = 0
        self._dwells = 0
        self._jobs_sent = 0
        self._statuses = 0
        self._job_s = 0.0
        self._area: _JobArea | None = None

    def encode(self, record: Fields) -> list[bytes]:
        """Take in a record, and return the packets that no longer have to wait."""
        if record["type"] == "status":
            self._statuses += 1
            if record.get("final"):
                return self.finish()
            return list(self._packets(self._schedule.release())) if self._statuses >= _SILENT_STATUSES else []
        ended = self.finish() if record.get("stream") != self._stream else []
        self._stream = record.get("stream")
        self._statuses = 0
        return [*ended, *self._packets(self._schedule.add(record))]

    def finish(self) -> list[bytes]:
        """End the stream, and return the packets of all that is still held."""
        held = list(self._packets(self._schedule.release()))
        self._schedule = Schedule(self._hold)
        self._day = None
        return held

    def _packets(self, entries: Iterable[Entry]) -> Iterator[bytes]:
        """A dwell or a platform location for each entry, after the mission and the job where those are due."""
        for entry in entries:
            record = entry.record
            time = instant(record.get("utc"), record["time_s"])
            indicator = packets.exercise_indicator(self._settings, bool(record.get("simulated")))
            if self._day is None or not 0 <= _milliseconds(self._day, time) <= packets.MAX_TIME_MS:
                self._begin_job(time, dated="utc" in record)
            assert self._day is not None
            yield from self._context_due(entry, self._day, indicator)
            time_ms = _milliseconds(self._day, time)
            if entry.area is None:
                yield packets.packet(self._settings, indicator, 0, packets.platform_location(time_ms, entry.sensor))
            else:
                dwell = packets.dwell(self._dwells, time_ms, entry.sensor, entry.area, entry.reports, indicator)
                self._dwells += 1
                yield packets.packet(self._settings, indicator, self._job_id, dwell)

    def _begin_job(self, time: datetime, dated: bool) -> None:
        """Begin the next job, whose times count from the midnight before this time."""
        if not dated:
            _log.warning("platform.start_time is not set, so STANAG 4607 times count from 1970-01-01")
        self._day = time.replace(hour=0, minute=0, second=0, microsecond=0)
        self._job_id += 1
        self._dwells = 0
        self._jobs_sent = 0
        self._area = None

    def _context_due(self, entry: Entry, day: datetime, indicator: int) -> Iterator[bytes]:
        """The job, and at times the mission, if their interval has passed or the beam has left the job's area."""
        time_s = entry.record["time_s"]
        aircraft_deg = entry.sensor.place_deg
        area = entry.area
        left = self._area is None
        if self._area and area:
            from_middle = step_m(self._area.middle_deg, area.center_deg)
            left = max(abs(from_middle.real), abs(from_middle.imag)) + area.half_range_m > self._area.half_side_m
        if left:
            # Before the beam has met the ground, its reach is taken as the aircraft's altitude.
            reach_m = abs(step_m(aircraft_deg, area.center_deg)) + area.half_range_m if area else 0.0
            self._area = _JobArea(aircraft_deg, _AREA_REACHES * max(reach_m, entry.sensor.altitude_m))
        elif time_s < self._job_s + _JOB_INTERVAL_S:
            return
        assert self._area is not None
        middle_deg, half_m = self._area
        job = packets.job_definition(self._job_id, [moved_deg(middle_deg, half_m * each) for each in _CORNERS])
        self.context = packets.packet(self._settings, indicator, 0, packets.mission(day) + job)
        with_mission = not self._jobs_sent % _JOBS_PER_MISSION
        self._job_s = time_s
        self._jobs_sent += 1
        yield self.context if with_mission else packets.packet(self._settings, indicator, 0, job)


def _milliseconds(day: datetime, time: datetime) -> int:
    return round((time - day).total_seconds() * MS_PER_S)


class StanagSink:
    """Writes the packets to a file."""

    clocked = True

    def __init__(self, path: Path, settings: Stanag, live: bool) -> None:
        self._file = Appender(path)
        self._encoder = Encoder(settings, live)

    def write(self, record: Fields) -> None:
        if freed := self._encoder.encode(record):
            self._file.append(b"".join(freed))

    def close(self) -> None:
        """Write what is still held. A file that has failed is closed already, and takes no more."""
        if not self._file.closed:
            self._file.append(b"".join(self._encoder.finish()))
        self._file.close()
