"""From the messages of any feed to orderly streams of whole blocks."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from streamgmti.config import Config
from streamgmti.errors import InputError
from streamgmti.model.plan import Plan
from streamgmti.pulses.blocks import Block
from streamgmti.stream.ordering import Ordering
from streamgmti.stream.pairing import Pairing
from streamgmti.stream.wire import CAUSES, BadMessage, Message, decode
from streamgmti.support.settings import merged, validate

_log = logging.getLogger(__name__)
COUNTERS = (
    *(f"messages_{cause}" for cause in CAUSES),
    "pulses_stray",
    "pulses_unpaired",
    "pulses_after_end",
    "fixes_malformed",
    "sender_restarts",
)
_ENDED_STREAMS = 16
# Dropped messages of one cause are logged at most this often.
_LOG_INTERVAL_S = 5.0


@dataclass(frozen=True, eq=False)
class Stream:
    """`announced` says that its header gave the radar or the platform."""

    name: str
    config: Config
    announced: bool
    bins: int


# A stream's next block, or None for its end.
Event = tuple[Stream, Block | None]


class Intake:
    """`counters` run from the start of the service."""

    def __init__(self, config: Config) -> None:
        self.counters = Counter(dict.fromkeys(COUNTERS, 0))
        self._config = config
        self._open: tuple[Stream, Pairing, Ordering] | None = None
        self._ending = self._stale = False
        self._ended: dict[str, range] = {}
        self._logged_s: dict[str, float] = {}

    def take(self, frames: Sequence[Any], clock_s: float) -> Iterator[Event]:
        try:
            yield from self._take(decode(frames))
        except BadMessage as error:
            self.counters[f"messages_{error.cause}"] += 1
            if clock_s >= self._logged_s.get(error.cause, -_LOG_INTERVAL_S) + _LOG_INTERVAL_S:
                self._logged_s[error.cause] = clock_s
                _log.warning("dropped a message (%d so far): %s", self.counters[f"messages_{error.cause}"], error)

    def pause(self, stale: bool) -> Iterator[Event]:
        """The feed is silent, so stop waiting for blocks. Once it is `stale`, any pulse 0 is a restart."""
        self._stale = stale
        if self._ending:
            yield from self.end()
        elif self._open:
            stream, _, ordering = self._open
            yield from ((stream, block) for block in ordering.drain(final=False))

    def end(self) -> Iterator[Event]:
        if self._open is None:
            return
        (stream, pairing, ordering), self._open, self._ending = self._open, None, False
        pairing.give_up()
        yield from ((stream, block) for block in ordering.drain(final=True))
        self._ended.pop(stream.name, None)
        self._ended[stream.name] = range((ordering.first_pulse or 0) + 1, ordering.next_pulse)
        if len(self._ended) > _ENDED_STREAMS:
            del self._ended[next(iter(self._ended))]
        yield stream, None

    def _take(self, message: Message) -> Iterator[Event]:
        current = self._open is not None and self._open[0].name == message.stream
        if message.block is None:
            self._ending |= current
            if self._open is None and message.stream not in self._ended:
                yield Stream(message.stream, self._config, False, 0), None
        elif not current and message.block.first_pulse in self._ended.get(message.stream, ()):
            self.counters["pulses_after_end"] += len(message.block.samples)
        else:
            yield from self._add(message, message.block, current)
        # Another receiver may still owe its channel of the last pulses.
        if self._ending and self._open and self._open[1].empty:
            yield from self.end()

    def _add(self, message: Message, block: Block, current: bool) -> Iterator[Event]:
        stream = self._open[0] if self._open and current else self._describe(message, block)
        channels = len(stream.config.radar.phase_centers_m)
        fits = block.samples.shape[1] == channels if message.channel is None else message.channel < channels
        if not fits or block.samples.shape[2] != stream.bins:
            shape = list(block.samples.shape[:3])
            raise BadMessage(
                "wrong_shape", f"the block's shape is {shape}; its stream has {channels} channels of {stream.bins} bins"
            )
        self.counters["fixes_malformed"] += message.bad_fixes
        if not len(block.samples):
            return
        if not current:
            yield from self._begin(stream)
        assert self._open is not None
        for whole in [block] if message.channel is None else list(self._open[1].add(message.channel, block)):
            ordering = self._open[2]
            if ordering.restarts(whole) or (self._stale and ordering.next_pulse and not whole.first_pulse):
                self.counters["sender_restarts"] += 1
                stream = Stream(stream.name, stream.config, stream.announced, stream.bins)
                yield from self._begin(stream)
            self._stale = False
            yield from ((stream, ready) for ready in self._open[2].add(whole))

    def _begin(self, stream: Stream) -> Iterator[Event]:
        yield from self.end()
        radar = stream.config.radar
        pairing = Pairing(len(radar.phase_centers_m), radar.prf_hz, self.counters)
        self._open = stream, pairing, Ordering(radar.prf_hz, self.counters)

    def _describe(self, message: Message, block: Block) -> Stream:
        """A header's table need give only the keys that differ from the service's own."""
        config, bins = self._config, block.samples.shape[2]
        try:
            if message.tables:
                tables = merged(config.model_dump(exclude_unset=True), message.tables)
                config = validate(Config, tables, "the stream's header")
            Plan.of(config, bins)
        except InputError as error:
            raise BadMessage("bad_settings", str(error)) from None
        return Stream(message.stream, config, bool(message.tables), bins)
