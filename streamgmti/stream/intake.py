"""From the messages of any feed to orderly streams of whole blocks."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from streamgmti.config import Config
from streamgmti.pulses.blocks import Block
from streamgmti.stream.announcements import Announcements
from streamgmti.stream.descriptions import Stream, describe
from streamgmti.stream.losses import Losses
from streamgmti.stream.ordering import Ordering
from streamgmti.stream.pairing import Pairing
from streamgmti.stream.restarts import REMEMBERED_PULSES, Fingerprints, Rival
from streamgmti.stream.wire import CAUSES, BadMessage, Message, decode
from streamgmti.support.logs import Throttle
from streamgmti.support.text import printable

_log = logging.getLogger(__name__)
COUNTERS = (
    *(f"messages_{cause}" for cause in CAUSES),
    "pulses_stray",
    "pulses_unpaired",
    "pulses_after_end",
    "fixes_malformed",
    "sender_restarts",
)
# So many ended streams are remembered, to tell their late blocks from a new flight.
_ENDED_STREAMS = 16
_UNUSABLE = "no block of the stream could be used"
# A block from before the first of its stream may only have been overtaken, but not by more than this.
_OVERTAKEN_S = 1.0

# A stream's next block, or None for its end.
Event = tuple[Stream, Block | None]


class _Flight:
    """One stream's state. `header_varies` marks a sender whose blocks carry different headers in one flight."""

    def __init__(self, stream: Stream, counters: Counter[str]) -> None:
        self.stream = stream
        self.header_varies = False
        self.announcements = Announcements(stream)
        self.pairing = Pairing(stream.channels, self.prf_hz, counters)
        self.ordering = Ordering(self.prf_hz, counters, self.announcements.forget)
        self.fingerprints = Fingerprints(stream.channels)

    @property
    def prf_hz(self) -> float:
        return self.announcements.mode.prf_hz

    def awaits_header(self, message: Message, block: Block) -> bool:
        """Whether the stream should begin with this block's header, which was overtaken or is another receiver's.

        A `radar` table that its receiver did not send with earlier pulses is not such a header, but a change.
        """
        stream = self.stream
        if self.ordering.first_pulse is not None:
            return False
        same_receiver = message.channel == stream.channel
        if not message.tables:
            return same_receiver and block.first_pulse == 0 < stream.first_pulse and set(stream.tables) == {"radar"}
        if same_receiver and block.first_pulse > stream.first_pulse and set(message.tables) == {"radar"}:
            return False
        return block.first_pulse < stream.first_pulse or not stream.tables or stream.header_lost

    def bins_expected(self, message: Message, block: Block) -> int:
        """How many range bins the block should have.

        A block that announces a window, or may yet follow one that does, passes here and is judged once it is in order.
        """
        waits = message.channel is not None or block.first_pulse > self.ordering.next_pulse
        if waits or "radar" in message.tables or self.announcements.is_due(block):
            return int(block.samples.shape[2])
        return self.announcements.bins_at(block.first_pulse)

    def is_contradicted(self, message: Message, block: Block) -> bool:
        """Whether the block is not of this flight, though it has its name."""
        first_pulse = self.ordering.first_pulse
        behind = self.ordering.next_pulse - block.first_pulse
        if first_pulse is None or not behind:
            return False
        if not self.header_varies and self.announcements.has_other_header(message):
            return True
        if behind < 0:
            return False
        if not self.stream.fits(message, self.bins_expected(message, block)):
            return True
        if (repeated := self.fingerprints.repeated_by(block, message.channel)) is not None:
            return not (repeated and self.announcements.is_as_before(message, block))
        return behind > (_OVERTAKEN_S * self.prf_hz if block.first_pulse < first_pulse else REMEMBERED_PULSES)


class Intake:
    """Decodes messages, pairs their channels, puts their blocks in order and notices a sender's restart.

    `tally` counts from the start of the service, and `losses` warns of what it shows. Unless `must_be_processed`,
    streams that no processor could take pass too, so that they can be recorded.
    """

    def __init__(self, config: Config, must_be_processed: bool = True) -> None:
        self.tally = Counter(dict.fromkeys(COUNTERS, 0))
        self.losses = Losses()
        self._config = config
        self._must_be_processed = must_be_processed
        self._open: _Flight | None = None
        self._ended: dict[str, _Flight] = {}
        self._rival: Rival | None = None
        # The latest header that came with an empty block.
        self._foreword: Message | None = None
        self._ending = False
        self._stale = False
        self._refusal: str | None = None
        self._clock_s = 0.0
        self._throttle = Throttle()

    @property
    def counters(self) -> Counter[str]:
        """The counts for the status, without late and missing pulses, which the engine counts for each stream."""
        return Counter({name: self.tally[name] for name in COUNTERS})

    def take(self, frames: Sequence[Any], clock_s: float) -> Iterator[Event]:
        """The events that one message brings. `clock_s` is when it arrived, on the monotonic clock."""
        self._clock_s = clock_s
        try:
            message = self._with_foreword(decode(frames))
        except BadMessage as error:
            self._drop(error)
        else:
            yield from self._take_end(message.stream) if message.block is None else self._take(message, message.block)
        # Another receiver may still owe its channel of the last pulses.
        if self._ending and self._open and self._open.pairing.empty:
            yield from self._end()
        self._watch()

    def pause(self, stale: bool) -> Iterator[Event]:
        """The feed is silent, so stop waiting for blocks. Once it is `stale`, any pulse 0 is a restart."""
        yield from self._settle_rival()
        self._stale = stale
        if self._ending:
            yield from self._end()
        elif self._open:
            yield from self._passed(self._open, self._open.ordering.drain(final=False))

    def end(self) -> Iterator[Event]:
        yield from self._settle_rival()
        yield from self._end()

    def _with_foreword(self, message: Message) -> Message:
        """Settings that came ahead in an empty block count as those of the block with its index, if that has none."""
        block = message.block
        foreword = self._foreword
        if block is None:
            return message
        if not len(block.samples):
            self._foreword = message if message.tables else foreword
        elif (
            foreword
            and foreword.block
            and (foreword.stream, foreword.block.first_pulse) == (message.stream, block.first_pulse)
        ):
            self._foreword = None
            return replace(message, tables=message.tables or foreword.tables)
        return message

    def _take_end(self, name: str) -> Iterator[Event]:
        """Handle the message that ends a stream. A stream that never had a usable block gets its end event too."""
        if self._rival and self._rival.name == name:
            yield from self._settle_rival()
        self._ending |= self._open is not None and self._open.stream.name == name
        if self._open is None and (name not in self._ended or self._refusal):
            unusable = self._refusal and f"{_UNUSABLE}: {self._refusal}"
            self._refusal = None
            yield Stream(name, self._config, unusable=unusable), None

    def _take(self, message: Message, block: Block) -> Iterator[Event]:
        """Accept a block, or hold it as part of a `Rival` if it contradicts the flight of its name."""
        flight = self._flight_of(message.stream)
        rival = self._rival
        if flight is None or not len(block.samples) or (flight is not self._open and not block.first_pulse):
            yield from self._dismiss_rival()
            yield from self._accept(message)
            return
        suspect = flight.is_contradicted(message, block)
        suspect |= self._stale and not block.first_pulse and flight.ordering.next_pulse > 0
        if rival and rival.name == message.stream and rival.is_near(block):
            # After a short flight, the new one soon runs on into indices that the old one never had.
            runs_on = block.first_pulse == rival.stop_pulse
            if suspect or (runs_on and (rival.several or block.first_pulse != flight.ordering.next_pulse)):
                rival.add(message)
                yield from self._restart_if_proven(flight, message, block)
                return
        yield from self._dismiss_rival()
        if suspect:
            self._rival = Rival(flight.prf_hz, message)
            yield from self._restart_if_proven(flight, message, block)
        else:
            yield from self._accept(message)

    def _restart_if_proven(self, flight: _Flight, message: Message, block: Block) -> Iterator[Event]:
        assert self._rival is not None
        if self._rival.proven or (not block.first_pulse and flight.stream.fits(message, flight.stream.bins)):
            yield from self._restart()

    def _settle_rival(self) -> Iterator[Event]:
        """Decide on the rival now, since no more is coming to prove it. It gets the benefit of the doubt."""
        likely = self._rival is not None and (self._rival.several or self._rival.long)
        yield from self._restart() if likely else self._dismiss_rival()

    def _dismiss_rival(self) -> Iterator[Event]:
        """The rival was no new flight, so its blocks go to the old one."""
        rival = self._rival
        self._rival = None
        for message in rival.messages if rival else ():
            yield from self._accept(message)

    def _restart(self) -> Iterator[Event]:
        """End the old flight, and begin a new one with the rival's blocks."""
        rival = self._rival
        self._rival = None
        assert rival is not None
        messages = sorted(rival.messages, key=lambda each: each.block.first_pulse if each.block else 0)
        try:
            stream = self._describe(next((each for each in messages if each.tables), messages[0]))
        except BadMessage as error:
            # Left open, the old flight would take in the new one's pulses once they have passed its own.
            if rival.proven:
                yield from self._end() if self._open is self._flight_of(rival.name) else ()
                self._ended.pop(rival.name, None)
            for _ in messages:
                self._drop(error)
            return
        self.tally["sender_restarts"] += 1
        if self._throttle.allows("restart", self._clock_s):
            _log.warning("the sender of %r has restarted, which begins a new stream", printable(rival.name))
        yield from self._begin(stream)
        for message in messages:
            yield from self._accept(message)

    def _accept(self, message: Message) -> Iterator[Event]:
        """Take the message as a block of the flight of its name, or as the first of a new one."""
        block = message.block
        flight = self._flight_of(message.stream)
        assert block is not None
        if flight is not None and flight is not self._open:
            if 0 < block.first_pulse < flight.ordering.next_pulse:
                self.tally["pulses_after_end"] += len(block.samples)
                return
            flight = None
        try:
            if flight is None or flight.awaits_header(message, block):
                stream = self._describe(message)
            else:
                stream = flight.stream
                stream.check(message, flight.bins_expected(message, block))
        except BadMessage as error:
            self._drop(error)
            return
        self.tally["fixes_malformed"] += message.bad_fixes
        if not len(block.samples):
            if flight is not None and block.first_pulse:
                flight.announcements.hear(message, block)
            return
        if flight is None or stream.channels != flight.stream.channels:
            yield from self._begin(stream)
        elif stream is not flight.stream:
            flight.stream = stream
            flight.announcements.begin(stream)
        flight = self._open
        self._stale = False
        self._refusal = None
        assert flight is not None
        follows_on = block.first_pulse == flight.ordering.next_pulse
        flight.header_varies |= follows_on and flight.announcements.has_other_header(message)
        flight.announcements.hear(message, block)
        for whole in [block] if message.channel is None else list(flight.pairing.add(message.channel, block)):
            yield from self._passed(flight, flight.ordering.add(whole))

    def _passed(self, flight: _Flight, blocks: Iterable[Block]) -> Iterator[Event]:
        """Blocks that are in order, each with the mode that has been announced for it."""
        for block in blocks:
            try:
                block = flight.announcements.placed(block)
            except BadMessage as error:
                self._drop(error)
                continue
            flight.pairing.prf_hz = flight.prf_hz
            flight.ordering.prf_hz = flight.prf_hz
            flight.fingerprints.add(block)
            if (notes := flight.announcements.warnings) != flight.stream.notes:
                flight.stream = replace(flight.stream, notes=notes)
            yield flight.stream, block

    def _begin(self, stream: Stream) -> Iterator[Event]:
        yield from self._end()
        self._open = _Flight(stream, self.tally)
        for warning in stream.warnings:
            _log.warning(warning)

    def _end(self) -> Iterator[Event]:
        """The open flight's last blocks and its end event."""
        flight = self._open
        self._ending = False
        if flight is None:
            return
        flight.pairing.give_up()
        yield from self._passed(flight, flight.ordering.drain(final=True))
        self._open = None
        self._refusal = None
        self._ended.pop(flight.stream.name, None)
        self._ended[flight.stream.name] = flight
        if len(self._ended) > _ENDED_STREAMS:
            del self._ended[next(iter(self._ended))]
        self._watch()
        unusable = f"{_UNUSABLE}: its channels never came together" if flight.ordering.first_pulse is None else None
        yield replace(flight.stream, unusable=unusable, notes=flight.announcements.warnings), None

    def _flight_of(self, name: str) -> _Flight | None:
        return self._open if self._open and self._open.stream.name == name else self._ended.get(name)

    def _describe(self, message: Message) -> Stream:
        earlier = self._flight_of(message.stream)
        return describe(message, self._config, earlier.stream if earlier else None, self._must_be_processed)

    def _drop(self, error: BadMessage) -> None:
        """Count and log a message that cannot be used."""
        counter = f"messages_{error.cause}"
        self._refusal = str(error)
        self.tally[counter] += 1
        self._watch()
        if self._throttle.allows(counter, self._clock_s):
            _log.warning("dropped a message (%d so far): %s", self.tally[counter], error)

    def _watch(self) -> None:
        self.losses.watch(self.tally, self._clock_s, self._open.prf_hz if self._open else self._config.radar.prf_hz)
