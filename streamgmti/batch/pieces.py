"""Cutting a long recording into overlapping pieces, and merging what they give."""

import hashlib
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from streamgmti.config import PLACE_KEYS, Config, Map
from streamgmti.formats.maps.files import open_maps
from streamgmti.formats.navigation.log import NavigationLog
from streamgmti.formats.recordings.recording import Recording
from streamgmti.formats.recordings.sources import Source
from streamgmti.model.faults import CARRIES_ON
from streamgmti.model.flight import FIRST_FIXES, Flight
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.maps import Maps
from streamgmti.model.paths import state_at
from streamgmti.model.plan import Plan
from streamgmti.pipeline.engine import Engine
from streamgmti.pipeline.surroundings import NO_ROAD_NEAR
from streamgmti.records import STATE

# In dwells at far range: a piece starts early enough to calibrate, and runs on until its last passages end.
_LEAD_DWELLS = 4.0
_TAIL_DWELLS = 2.5
# Both neighbours keep the targets this near their border, and the merge drops the second report.
_SHARED_DWELLS = 0.4
# Two reports are of one vehicle if their states differ by under so many standard deviations plus these floors, which
# are in the order of `STATE`, in metres and m/s.
_SAME_SIGMAS = 5.0
_SAME_FLOORS = np.array([8.0, 8.0, 0.5, 0.5])
# The standard deviations count only up to these, since the rest is height and navigation, which both reports share.
_OWN_SIGMAS = np.array([25.0, 25.0, np.inf, np.inf])
# Both have the same slant range, so in the distance from the aircraft they must agree to this.
_SAME_OUTWARD_M = 20.0
# A target is kept for this long, in case the next piece reports it again.
_REMEMBERED_S = 60
# Later than any fix: `navigation.time_offset_s` is at most 1e12.
_AFTER_ALL_FIXES_S = 1e13
# The hexadecimal digits of a key: 96 bits, which no two pieces share by chance.
KEY_DIGITS = 24

Fields = dict[str, Any]


@dataclass(frozen=True)
class Piece:
    """One worker's part of a recording.

    It reports on `pulses`, and reads the wider `reach`, for which it has the `navigation`. `maps_stamp` changes with
    the maps' files, and `key` names the piece by all that its result depends on.
    """

    source: Source
    config: Config
    pulses: range
    reach: range
    navigation: NavigationLog
    dwell_pulses: float
    maps_stamp: str
    key: str


def split(source: Source, recording: Recording, maps: Maps, piece_s: float) -> list[Piece]:
    """Pieces of about `piece_s` seconds, on whole hops. Stretches without any pulse get none."""
    config = _with_frame(recording)
    plan = Plan.of(recording.config, recording.pulses.bins)
    size = max(round(piece_s * plan.prf_hz / plan.hop_pulses), 1) * plan.hop_pulses
    numbers = sorted(
        {n for _, run in recording.runs if run for n in range(run.start // size, (run.stop - 1) // size + 1)}
    )
    later_ends_m = (mode.near_range_m + mode.range_spacing_m * plan.data_bins for _, mode in recording.changes)
    prf_hz = recording.highest_prf_hz
    dwell_pulses = plan.dwell_s(max([float(plan.range_m(plan.bins)), *later_ends_m])) * prf_hz
    lead = math.ceil(_LEAD_DWELLS * dwell_pulses)
    tail = math.ceil(_TAIL_DWELLS * dwell_pulses)
    maps_stamp = _stamp(maps.files)
    pieces = []
    identity = f"{version('streamgmti')} {_stamp(recording.files)} {maps_stamp} {config.model_dump_json()}"
    for own in (range(n * size, (n + 1) * size) for n in numbers):
        reach = range(max(own.start - lead, 0), own.stop + tail)
        navigation = recording.navigation.for_pulses(reach, prf_hz)
        key = _digest(f"{identity} {own}")
        pieces.append(Piece(source, config, own, reach, navigation, dwell_pulses, maps_stamp, key))
    return pieces


def process_piece(piece: Piece) -> list[Fields]:
    """What a worker does: it reads its own pulses. The last record is a status whose counters are the piece's."""
    recording = piece.source.open(piece.navigation)
    own = piece.pulses
    engine = Engine(piece.config, _kept_maps(piece.config.map, piece.maps_stamp))
    records = []
    counters = []
    for start, stop in itertools.pairwise((piece.reach.start, own.start, own.stop, piece.reach.stop)):
        records += [each for block in recording.blocks(start, stop) for each in engine.feed(block, recording.stream)]
        counters.append(engine.counters.copy())
    *kept, status = (record.to_dict() for record in (*records, *engine.flush()))
    shared_s = _SHARED_DWELLS * piece.dwell_pulses / recording.highest_prf_hz
    low_s = -math.inf if own.start <= recording.span.start else recording.time_s(own.start) - shared_s
    high_s = math.inf if own.stop >= recording.span.stop else recording.time_s(own.stop) + shared_s
    kept = [
        each
        for each in kept
        if (each["first_pulse"] in own if each["type"] == "segment" else low_s <= each["time_s"] < high_s)
    ]
    until = status["counters"] if high_s == math.inf else counters[1]
    return [*kept, status | {"counters": {name: count - counters[0][name] for name, count in until.items()}}]


def _stamp(files: Iterable[Path]) -> str:
    """A hash that changes when one of the files is written, replaced, made or removed, even if its time is set back."""
    found = [(each.absolute(), each.stat()) for each in files if each.exists()]
    return _digest(repr([(path, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns) for path, facts in found]))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:KEY_DIGITS]


@lru_cache(maxsize=1)
def _kept_maps(settings: Map, _maps_stamp: str) -> Maps:
    """The maps, which a worker opens once for all its pieces."""
    return open_maps(settings)


def merge(recording: Recording, results: Iterable[list[Fields]]) -> Iterator[Fields]:
    """The records of one recording from those of its pieces in order, with each target once."""
    counters: Counter[str] = Counter()
    segments = 0
    targets = 0
    earlier: list[Fields] = []
    warnings: dict[str, None] = {}
    frame = TrackFrame.of(_with_frame(recording))
    roads_met = False
    for *records, status in results:
        counters.update(status["counters"])
        if any(each.endswith(CARRIES_ON) for each in warnings):
            records = list(map(_suspect, records))
        warnings |= dict.fromkeys(status["warnings"])
        roads_met |= not any(each.startswith(NO_ROAD_NEAR) for each in status["warnings"])
        before = list(earlier)
        earlier = [each for each in earlier if records and each["time_s"] > records[0]["time_s"] - _REMEMBERED_S]
        for record in records:
            if record["type"] == "segment":
                segments += 1
                yield record
            elif twin := next((each for each in before if _same_vehicle(each, record, frame)), None):
                before.remove(twin)
            else:
                targets += 1
                earlier.append(record)
                yield record | {"id": targets}
    first_pulse = recording.span.start
    exact = {"segments": segments, "targets": targets, "pulses_before_start": first_pulse}
    exact |= {"pulses_received": recording.pulses.count, "pulses_missing": len(recording.span) - recording.pulses.count}
    exact["radar_changes"] = sum(pulse > first_pulse for pulse, _ in recording.changes)
    kept = [each for each in warnings if not (roads_met and each.startswith(NO_ROAD_NEAR))]
    yield status | {"counters": dict(counters) | exact, "warnings": kept}


def _suspect(record: Fields) -> Fields:
    """The record, flagged if it is a target. An earlier piece saw a fault that spoils all later data."""
    if record["type"] != "target" or "suspect_data" in record["flags"]:
        return record
    return record | {"flags": [*record["flags"], "suspect_data"]}


def _same_vehicle(one: Fields, other: Fields, frame: TrackFrame | None) -> bool:
    """Whether two targets from neighbouring pieces are reports of one passage."""
    apart = state_at(one["path"], other["time_s"]) - [other[key] for key in STATE]
    sigmas = np.minimum(np.sqrt(np.diag(one["covariance"]) + np.diag(other["covariance"])), _OWN_SIGMAS)
    if not np.all(np.abs(apart) < _SAME_SIGMAS * sigmas + _SAME_FLOORS):
        return False
    if frame is None or "latitude_deg" not in other:
        return True
    aircraft_m = frame.from_geodetic(other["platform_latitude_deg"], other["platform_longitude_deg"])
    outward_m = np.array([other[key] for key in STATE[:2]]) - aircraft_m
    return bool(abs(apart[:2] @ outward_m) < _SAME_OUTWARD_M * np.hypot(*outward_m))


def _with_frame(recording: Recording) -> Config:
    """The settings with the track frame's origin filled in from the first fixes, so that all pieces share it."""
    config = recording.config
    flight = Flight(recording.config, math.inf, Counter())
    first = recording.navigation.first_needed(0, config.radar.prf_hz)
    flight.add(recording.navigation.fixes(first, first + FIRST_FIXES))
    flight.advance(_AFTER_ALL_FIXES_S)
    if config.platform.latitude_deg is not None or flight.frame is None:
        return config
    place = {key: getattr(flight.frame, key) for key in PLACE_KEYS}
    return config.model_copy(update={"platform": config.platform.model_copy(update=place)})
