"""What one SigMF dataset's captures say: where its pulses have gaps, and where the radar's settings change."""

import logging
import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from streamgmti.config import Radar
from streamgmti.errors import InputError
from streamgmti.formats.recordings.sigmf_dataset import NUMBER_LIMIT, Dataset
from streamgmti.formats.recordings.sigmf_stamps import DRIFT, JITTER_S, Stamp, is_whole_pulses, read_stamp, resolution_s
from streamgmti.model.modes import announced_values

_log = logging.getLogger(__name__)
# The keys of a capture that `Statement.values` holds as they are, beside those of its `streamgmti:radar`.
FREQUENCY = "core:frequency"
CLOCK = "streamgmti:clock_offset_s"
DOUBT = "streamgmti:doubt"


class Statement(NamedTuple):
    """What a capture newly says of the radar. `pulse` is not whole if the capture begins within one."""

    pulse: float
    values: dict[str, Any]


@dataclass
class Timeline:
    """The pulses of one dataset, counted from its first.

    `runs` pair a pulse's place in the dataset with that count, one for the start and one after each gap. `first_index`
    and `first_stamp` are the `core:global_index` and the `core:datetime` of the first pulse, `prf_hz` is its PRF, and
    `resolution_s` that of the stamps. `rough` says that the length of a gap may be out by a pulse or more.
    """

    dataset: Dataset
    first_index: int
    first_stamp: Stamp | None
    prf_hz: float
    resolution_s: float
    runs: list[tuple[int, int]] = field(default_factory=lambda: [(0, 0)])
    statements: list[Statement] = field(default_factory=list)
    rough: bool = False


class _Capture(NamedTuple):
    """`start` is its `core:sample_start`, `place` its first sample's, and `prf_hz` the PRF from there on."""

    start: int
    place: int
    global_index: int | None
    stamp: Stamp | None
    prf_hz: float
    values: dict[str, Any]


class _Mark(NamedTuple):
    """A capture, with the samples of whole pulses and the seconds from the first pulse to it, gaps included."""

    capture: _Capture
    samples: int
    time_s: float


def read_timeline(dataset: Dataset, radar: Radar, bins: int) -> Timeline:
    """Follow a dataset's captures. Raises `InputError` where they contradict each other or the length of a pulse."""
    return _Walk(dataset, _read_captures(dataset, radar, bins), bins).timeline()


def counted_samples(dataset: Dataset, step: int, stored: int, bins: int, prf_hz: float) -> int:
    """A step of `core:global_index` over so many stored samples, as samples of whole pulses.

    The index counts either those, or all that the converter takes at `core:sample_rate`, also between the windows.
    """
    interval = _sample_rate_hz(dataset) / prf_hz
    if interval > bins and step > stored and not (dataset.is_own or stored % bins):
        pulses = round(step / interval)
        if pulses * bins >= max(stored, 1) and abs(step - pulses * interval) < 1:
            return pulses * bins
    return step


def _sample_rate_hz(dataset: Dataset) -> float:
    """The dataset's `core:sample_rate`, or zero if it gives none that can be used."""
    rate_hz = dataset.fields.get("core:sample_rate")
    return float(rate_hz) if isinstance(rate_hz, int | float) and 0 < rate_hz < NUMBER_LIMIT else 0.0


def _read_captures(dataset: Dataset, radar: Radar, bins: int) -> list[_Capture]:
    """The first capture, and the others that have samples. Each has only the `values` that are new with it."""
    captures: list[_Capture] = []
    source = dataset.label
    prf_hz = radar.prf_hz
    table = None
    announced: dict[str, Any] = {}
    said: dict[str, Any] = {DOUBT: None}
    # Our stamps were worked out with the recording's PRF, and say nothing once the settings have replaced that.
    carried = dataset.fields.get("streamgmti:radar")
    stamped = not (dataset.is_own and isinstance(carried, dict) and carried.get("prf_hz", prf_hz) != prf_hz)
    for start, place, fields in zip(dataset.starts, dataset.places, dataset.captures, strict=True):
        if captures and place >= dataset.count:
            break
        if dataset.whole(fields, "streamgmti:range_bins", bins) != bins:
            raise InputError(f"{source}: streamgmti:range_bins changes at sample {start}; cut the recording in two")
        if "streamgmti:radar" in fields and (not announced or fields["streamgmti:radar"] != table):
            table = fields["streamgmti:radar"]
            announced = announced_values(radar, table, f"{source}: streamgmti:radar at sample {start}")
        values: dict[str, Any] = announced | {DOUBT: str(fields[DOUBT]) if DOUBT in fields else None}
        if (frequency := fields.get(FREQUENCY)) is not None:
            if type(frequency) not in (int, float) or not abs(frequency) < NUMBER_LIMIT:
                raise InputError(f"{source}: {FREQUENCY} must be a number, not {frequency!r:.40}; correct it")
            values[FREQUENCY] = frequency
        news = {key: value for key, value in values.items() if key not in said or said[key] != value}
        if FREQUENCY in news and "streamgmti:radar" in fields and "carrier_hz" in announced:
            # A carrier that the capture states goes before the one that its frequency would give.
            news["carrier_hz"] = announced["carrier_hz"]
        said = said | news
        prf_hz = news.get("prf_hz", prf_hz)
        if CLOCK in fields:
            news[CLOCK] = fields[CLOCK]
        index = dataset.whole(fields, "core:global_index", 0) if "core:global_index" in fields else None
        captures.append(_Capture(start, place, index, read_stamp(fields, source) if stamped else None, prf_hz, news))
    if captures[0].place % bins:
        raise InputError(
            f"{source}: its first capture is at sample {captures[0].start}, which is not the start of a pulse; "
            "check recording.range_bins, and give what comes before the first pulse as core:header_bytes"
        )
    if all(capture.global_index in (None, capture.start) for capture in captures):
        # That is the value which the specification gives an omitted one, so it tells no more.
        captures = [capture._replace(global_index=None) for capture in captures]
    return captures


class _Walk:
    """Goes from capture to capture. An index gives the length of a gap where there is one, and a stamp otherwise."""

    def __init__(self, dataset: Dataset, captures: list[_Capture], bins: int) -> None:
        self._dataset = dataset
        self._captures = captures
        self._bins = bins
        first = captures[0]
        index = first.start if first.global_index is None else first.global_index
        lead_s = first.place / bins / first.prf_hz
        stamp = first.stamp and first.stamp._replace(time_s=first.stamp.time_s - Fraction(lead_s))
        self._resolution_s = resolution_s(capture.stamp for capture in captures)
        is_indexed = any(capture.global_index is not None for capture in captures)
        first_index = index - first.place if is_indexed else dataset.whole(dataset.fields, "core:offset", 0)
        self._result = Timeline(dataset, first_index, stamp, first.prf_hz, self._resolution_s)

        # The latest capture; the latest with an index, and with a stamp; and the first stamped one since a gap.
        self._last = _Mark(first._replace(global_index=index), first.place, lead_s)
        self._indexed = self._last
        self._stamped = self._last if first.stamp else None
        self._anchor = self._stamped
        self._exact = self._stamps_are_exact()
        self._warned: set[str] = set()

    def timeline(self) -> Timeline:
        self._result.statements.append(Statement(0, self._captures[0].values))
        for capture in self._captures[1:]:
            self._step(capture)
        return self._result

    def _step(self, capture: _Capture) -> None:
        """Go on to the next capture, and note the gap before it and what it says of the radar."""
        last = self._last
        bins = self._bins
        source = self._dataset.label
        rate_hz = bins * last.capture.prf_hz
        stored = capture.place - last.capture.place
        mark = _Mark(capture, last.samples + stored, last.time_s + stored / rate_hz)
        skipped = self._skipped_by_index(mark, last.capture.prf_hz)
        if capture.stamp and self._stamped and CLOCK not in capture.values:
            skipped += self._skipped_by_stamp(mark._replace(time_s=mark.time_s + skipped / rate_hz))
        elif capture.global_index is None and self._indexed.capture.global_index != self._indexed.capture.start:
            self._warn(
                f"{source}: some captures omit core:global_index, which the specification then takes as equal to "
                "core:sample_start; that does not fit the others, so each is taken to follow on from the one before"
            )
        if skipped and (skipped % bins or capture.place % bins):
            raise InputError(
                f"{source}: a capture at sample {capture.start} does not skip whole pulses; check recording.range_bins"
            )

        mark = _Mark(capture, mark.samples + skipped, mark.time_s + skipped / rate_hz)
        self._last = mark
        if skipped:
            self._result.runs.append((capture.place // bins, mark.samples // bins))
        if capture.values:
            self._result.statements.append(Statement(mark.samples / bins, capture.values))
        if capture.global_index is not None:
            self._indexed = mark
        if skipped or CLOCK in capture.values:
            self._anchor = None
        if capture.stamp:
            self._stamped = mark
            self._anchor = self._anchor or mark

    def _skipped_by_index(self, mark: _Mark, prf_hz: float) -> int:
        """How many samples are missing before a capture, by its index.

        A capture without an index follows on, as it does by the specification's default.
        """
        index = mark.capture.global_index
        earlier = self._indexed
        if index is None:
            return 0
        assert earlier.capture.global_index is not None
        stored = mark.samples - earlier.samples
        skipped = (
            counted_samples(self._dataset, index - earlier.capture.global_index, stored, self._bins, prf_hz) - stored
        )
        if skipped < 0:
            raise InputError(
                f"{self._dataset.label}: core:global_index goes back at sample {mark.capture.start}; "
                "correct it, or cut the recording in two there"
            )
        return skipped

    def _skipped_by_stamp(self, mark: _Mark) -> int:
        """How many samples are missing before a capture, by how much later it is stamped than its pulses explain."""
        capture = mark.capture
        source = self._dataset.label
        prf_hz = self._last.capture.prf_hz
        assert self._stamped is not None
        late_s, slack_s = self._lateness_s(self._stamped, mark)
        if self._exact and capture.global_index is None:
            slack_s = 0.5 / prf_hz
        if self._counts_stored_samples(self._stamped.capture, capture):
            return 0
        if abs(late_s) < slack_s:
            self._check_rate(mark)
            return 0
        where = f"{source}: core:datetime at sample {capture.start} is {abs(late_s):.6g} s"
        if capture.global_index is not None:
            raise InputError(
                f"{where} off what core:global_index gives; "
                "check radar.prf_hz and recording.range_bins, or remove the key that is wrong"
            )
        if late_s < 0:
            raise InputError(
                f"{where} before the end of the earlier pulses, so it goes back; "
                "check radar.prf_hz and recording.range_bins, or remove core:datetime if it is not the pulses' time"
            )
        self._result.rough |= not self._exact
        if self._resolution_s > JITTER_S:
            self._warn(
                f"{source}: core:datetime gives the length of its gaps only to {self._resolution_s:g} s, "
                "and later times and positions are as uncertain"
            )
        return round(late_s * prf_hz) * self._bins

    def _lateness_s(self, earlier: _Mark, later: _Mark) -> tuple[float, float]:
        """By how much the later stamp is late, and how much of that a recorder's clock can explain."""
        assert earlier.capture.stamp and later.capture.stamp
        elapsed_s = later.time_s - earlier.time_s
        # Gated samples do not fill their interval, so the time of one within a pulse is known only to an interval.
        within_pulse = bool(earlier.capture.place % self._bins or later.capture.place % self._bins)
        slack_s = max(self._resolution_s, JITTER_S) + DRIFT * elapsed_s
        if within_pulse:
            slack_s += 1 / later.capture.prf_hz
        return float(later.capture.stamp.time_s - earlier.capture.stamp.time_s) - elapsed_s, slack_s

    def _check_rate(self, mark: _Mark) -> None:
        """Warn if steps in the stamps add up, though each is too small for a gap."""
        late_s, slack_s = self._lateness_s(self._anchor or mark, mark)
        if abs(late_s) > slack_s:
            self._warn(
                f"{self._dataset.label}: core:datetime runs {'ahead of' if late_s > 0 else 'behind'} the pulses in "
                "steps too small to be gaps; check radar.prf_hz, and whether the recorder drops single pulses"
            )

    def _counts_stored_samples(self, earlier: _Capture, later: _Capture) -> bool:
        """Whether the stamps only restate the index over `core:sample_rate`, as if the samples were not gated."""
        assert earlier.stamp and later.stamp
        rate_hz = _sample_rate_hz(self._dataset)
        if not rate_hz or earlier.global_index is None or later.global_index is None:
            return False
        elapsed_s = float(later.stamp.time_s - earlier.stamp.time_s)
        return math.isclose(
            elapsed_s, (later.global_index - earlier.global_index) / rate_hz, abs_tol=2 * self._resolution_s
        )

    def _stamps_are_exact(self) -> bool:
        """Whether all stamps fall on the pulses, so that a step of a single pulse is a gap and not jitter."""
        earlier = None
        stored_s = 0.0
        for before, capture in zip(self._captures[:1] + self._captures, self._captures, strict=False):
            stored_s += (capture.place - before.place) / self._bins / before.prf_hz
            if capture.stamp:
                late_s = float(capture.stamp.time_s - earlier.time_s) - stored_s if earlier else 0.0
                if not is_whole_pulses(late_s, before.prf_hz, self._resolution_s):
                    return False
                earlier = capture.stamp
                stored_s = 0.0
        return True

    def _warn(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            _log.warning(warning)
