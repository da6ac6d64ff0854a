"""What the headers of a stream's blocks say of its settings, and the mode that this gives each block."""

import bisect
import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from streamgmti.config import Config
from streamgmti.errors import InputError
from streamgmti.model.modes import MODE_KEYS, Mode
from streamgmti.pulses.blocks import Block
from streamgmti.stream.descriptions import Stream
from streamgmti.stream.restarts import REMEMBERED_PULSES
from streamgmti.stream.wire import BadMessage, Message
from streamgmti.support.settings import Table, validate

_log = logging.getLogger(__name__)
# So many headers may wait for their pulses to come in order. Of more, those with the highest index are forgotten.
_MAX_WAITING = 1 << 16
# A doubt in the clock is worth a warning once the aircraft flies this far in it, which is about a car's length.
_CLOCK_DOUBT_M = 5.0
# A value that is not valid. It equals no setting.
_UNUSABLE = object()
# The key under which a header's clock is kept beside its settings.
_CLOCK = "clock_offset_s"
# The key that stands for everything in a header's table that is not a setting.
_UNKNOWN = "an unknown key"


class _Announcement(NamedTuple):
    """One header's keys of `[radar]` and its clock, with the extent of its block."""

    first_pulse: int
    stop_pulse: int
    values: Mapping[str, Any]


class _Stretch(NamedTuple):
    """The pulses from `first_pulse` on, until the next stretch."""

    first_pulse: int
    mode: Mode
    bins: int


class Announcements:
    """Headers are heard as they arrive, and take effect in the order of their pulses.

    A key holds until a later header gives it again, so a sender may repeat its table or send it once. `mode` is that of
    the latest pulses that were placed.
    """

    def __init__(self, stream: Stream) -> None:
        self._waiting: list[_Announcement] = []
        # For each key, the header that gave it last; and the keys whose last value could not be followed.
        self._latest: dict[str, _Announcement] = {}
        self._unfollowed: set[str] = set()
        self._warnings: dict[str, str] = {}
        # The pulse after the latest that was placed, and whether a header has had a `radar` table since.
        self._next_pulse = 0
        self._window_announced = False
        self.begin(stream)

    def begin(self, stream: Stream) -> None:
        """Take the settings that the stream begins with. They may be replaced until a block has been placed."""
        self._config = stream.config
        self._first_pulse = stream.first_pulse
        self.mode = Mode.of(stream.config.radar)
        self._stretches = [_Stretch(0, self.mode, stream.bins)]
        self._tables_read: Mapping[str, Any] = {}
        self._reading: dict[str, dict[str, Any]] = {}

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._warnings.values())

    def has_other_header(self, message: Message) -> bool:
        """Whether the message's header changes a setting that holds for a whole flight."""
        return any(_fixed_changes(self._config, name, values) for name, values in self._read(message).items())

    def is_as_before(self, message: Message, block: Block) -> bool:
        """Whether a repeated block has the window and the PRF that its pulses had."""
        stretch = self._stretch_at(block.first_pulse)
        values = self._read(message).get("radar", {})
        same = all(values[key] in (value, _UNUSABLE) for key, value in stretch.mode.table.items() if key in values)
        return same and block.samples.shape[2] == stretch.bins

    def bins_at(self, pulse: int) -> int:
        return self._stretch_at(pulse).bins

    def is_due(self, block: Block) -> bool:
        """Whether a header is waiting to take effect with this block."""
        return bool(self._waiting) and self._waiting[0].first_pulse <= block.first_pulse

    def hear(self, message: Message, block: Block) -> None:
        """Take in a header, in any order. Its block may be empty."""
        tables = self._read(message)
        for name in sorted(tables.keys() - {"radar"}):
            if keys := _fixed_changes(self._config, name, tables[name]):
                self._warn(
                    name,
                    f"the header of pulse {block.first_pulse} changes {', '.join(keys)} in [{name}], which is not "
                    "followed within a stream; send the aircraft's motion as navigation, or begin a new stream",
                )
        values = tables.get("radar", {})
        if message.clock_offset_s is not None:
            is_number = type(message.clock_offset_s) in (int, float)
            values = values | {_CLOCK: message.clock_offset_s if is_number else _UNUSABLE}
        if values:
            bisect.insort(self._waiting, _Announcement(block.first_pulse, block.stop_pulse, values), key=_first_pulse)
            del self._waiting[_MAX_WAITING:]

    def forget(self, stray: Block) -> None:
        """Drop what a block has announced, once its pulse index has proved to be wild."""
        self._waiting = [each for each in self._waiting if each.first_pulse != stray.first_pulse]

    def placed(self, block: Block) -> Block:
        """The next block in order, with its mode. Raises `BadMessage` for a number of bins that was not announced."""
        while self.is_due(block):
            self._follow(self._waiting.pop(0))
        if block.stop_pulse > self._next_pulse:
            last = self._stretches[-1]
            bins = block.samples.shape[2]
            if bins != last.bins and not self._window_announced:
                raise BadMessage(
                    "wrong_shape",
                    f"the block has {bins} range bins and its stream has {last.bins}; announce them with `radar`",
                )
            if (self.mode, bins) != (last.mode, last.bins):
                self._remember(_Stretch(max(block.first_pulse, self._next_pulse), self.mode, bins))
            self._next_pulse = block.stop_pulse
            self._window_announced = False
        return replace(block, mode=self.mode)

    def _follow(self, header: _Announcement) -> None:
        """Go into the mode that a header gives. What the stream begins with has held since pulse 0."""
        pulse = header.first_pulse if header.first_pulse > self._first_pulse or self._next_pulse else 0
        before = self.mode
        last_prf = self._latest.get("prf_hz")
        values = self._news(header)
        self._window_announced |= _UNKNOWN in values
        mode = before.changed({key: values[key] for key in MODE_KEYS if key in values}, pulse)
        if _CLOCK in values:
            try:
                mode = mode.with_clock(values[_CLOCK], header.first_pulse, "the header")
            except InputError:
                self._unfollowed.add(_CLOCK)
        elif last_prf and self._next_pulse <= last_prf.stop_pulse < pulse:
            self._doubt_the_clock(range(last_prf.stop_pulse, pulse), before, mode)
        if mode != before and header.first_pulse < self._next_pulse:
            self._warn(
                "late",
                f"the change of settings at pulse {header.first_pulse} came late, and the pulses up to "
                f"{self._next_pulse} were taken with the earlier ones; send `radar` with every block",
            )
        doubt = None
        if self._unfollowed:
            doubt = (
                f"a header gave {', '.join(sorted(self._unfollowed))} a value that is not valid or cannot be followed, "
                f"so those pulses were taken with the earlier one; only {', '.join(MODE_KEYS)} may change in a stream"
            )
            self._warn("radar", doubt)
        self.mode = replace(mode, doubt=doubt)

    def _news(self, header: _Announcement) -> dict[str, Any]:
        """The header's values that no later header has replaced and that can be followed.

        The keys of values that cannot be followed are added to `_unfollowed`.
        """
        values = {}
        fixed = _fixed_changes(self._config, "radar", header.values)
        for key, value in header.values.items():
            last = self._latest.get(key)
            if last and last.first_pulse > header.first_pulse:
                continue
            # Receivers that each send one channel must agree.
            is_twin = last is not None and last.first_pulse == header.first_pulse
            disputed = last and is_twin and (last.values[key] != value or key in self._unfollowed)
            if disputed or value is _UNUSABLE or key in fixed:
                self._unfollowed.add(key)
            else:
                self._unfollowed.discard(key)
                values[key] = value
            if not disputed:
                self._latest[key] = header
        return values

    def _doubt_the_clock(self, gap: range, before: Mode, after: Mode) -> None:
        """A sender that gives its PRF with every block may have changed it anywhere in a gap."""
        doubt_s = len(gap) * abs(1 / before.prf_hz - 1 / after.prf_hz)
        if doubt_s * self._config.platform.speed_mps > _CLOCK_DOUBT_M:
            self._warn(
                _CLOCK,
                f"the PRF changed in the gap before pulse {gap.stop}, which is counted at the earlier PRF, so later "
                f"times may be out by {doubt_s:.2f} s; send clock_offset_s with every block",
            )

    def _read(self, message: Message) -> dict[str, dict[str, Any]]:
        """The checked values of a header's tables. Most headers repeat the last one, so its result is kept."""
        if not message.tables:
            return {}
        if message.tables != self._tables_read:
            self._reading = {name: _checked(getattr(self._config, name), each) for name, each in message.tables.items()}
            self._tables_read = message.tables
        return self._reading

    def _stretch_at(self, pulse: int) -> _Stretch:
        return self._stretches[bisect.bisect_right(self._stretches, pulse, key=_first_pulse) - 1]

    def _remember(self, stretch: _Stretch) -> None:
        """Stretches are kept for as long as their pulses' fingerprints: that of pulse 0, and the latest."""
        stretches = self._stretches
        stretches.append(stretch)
        while len(stretches) > 2 and stretches[2].first_pulse < stretch.first_pulse - REMEMBERED_PULSES:
            del stretches[1]

    def _warn(self, kind: str, warning: str) -> None:
        """Log the first warning of each kind, and keep it for the status."""
        if kind not in self._warnings:
            self._warnings[kind] = warning
            _log.warning(warning)


def _first_pulse(entry: _Announcement | _Stretch) -> int:
    return entry.first_pulse


def _checked(held: Table, table: Any) -> dict[str, Any]:
    """A header's table with its values as the settings would have them, or `_UNUSABLE`.

    It always has the key `_UNKNOWN`, which is `_UNUSABLE` if there was anything but settings.
    """
    if not isinstance(table, dict):
        return {_UNKNOWN: _UNUSABLE}
    model = type(held)
    base = held.model_dump()
    known = {key: table[key] for key in model.model_fields if key in table}

    def values_of(part: dict[str, Any]) -> dict[str, Any]:
        try:
            checked = validate(model, base | part, "the header")
        except InputError:
            return {}
        return {key: getattr(checked, key) for key in part}

    values = values_of(known) or {key: values_of({key: value}).get(key, _UNUSABLE) for key, value in known.items()}
    return values | {_UNKNOWN: None if len(known) == len(table) else _UNUSABLE}


def _fixed_changes(config: Config, name: str, values: Mapping[str, Any]) -> list[str]:
    """The keys of one table that hold for a whole stream, and to which a header gives other values."""
    held = getattr(config, name)
    return [
        key for key, value in values.items() if key not in (*MODE_KEYS, _CLOCK) and value != getattr(held, key, None)
    ]
