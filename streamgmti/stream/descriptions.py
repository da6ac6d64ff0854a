"""What a stream is, from the header of its first block."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from streamgmti.config import PLACE_KEYS, Config
from streamgmti.errors import InputError
from streamgmti.model.plan import Plan
from streamgmti.stream.wire import BadMessage, Message
from streamgmti.support.settings import merged, validate

# The keys of `[platform]` that hold for one flight alone. Those of a group are given together or not at all.
_OF_ONE_FLIGHT = (PLACE_KEYS, ("start_time",))
_HEADER_LOST = (
    "the sender restarted and its header was lost, so the place and start time that it would give are unknown and the "
    "rest is taken from its last flight; send the header with every block"
)


@dataclass(frozen=True, eq=False)
class Stream:
    """A stream's name and settings.

    `tables` are the settings that one block's header gave. `bins`, `first_pulse` and `channel` are that block's.
    `notes` are the warnings that later headers have brought. At its end, `unusable` says why no block could be used.
    """

    name: str
    config: Config
    bins: int = 0
    tables: Mapping[str, Any] = field(default_factory=dict)
    header_lost: bool = False
    unusable: str | None = None
    first_pulse: int = 0
    channel: int | None = None
    notes: tuple[str, ...] = ()

    @property
    def channels(self) -> int:
        return len(self.config.radar.phase_centers_m)

    @property
    def warnings(self) -> list[str]:
        return [each for each in (self.header_lost and _HEADER_LOST, *self.notes, self.unusable) if each]

    def fits(self, message: Message, bins: int) -> bool:
        """Whether the block has this stream's channels, and so many range bins."""
        assert message.block is not None
        _, channels, block_bins, _ = message.block.samples.shape
        has_channels = channels == self.channels if message.channel is None else message.channel < self.channels
        return has_channels and block_bins == bins

    def check(self, message: Message, bins: int) -> None:
        """Raise `BadMessage` unless the block `fits`."""
        assert message.block is not None
        if not self.fits(message, bins):
            shape = list(message.block.samples.shape[:-1])
            expected = f"{self.channels} channels of {bins} bins"
            raise BadMessage("wrong_shape", f"the block's shape is {shape}; its stream has {expected}")


def describe(message: Message, config: Config, earlier: Stream | None, must_be_processed: bool) -> Stream:
    """The stream that this block begins. Its header need give only the keys that differ from the service's `config`.

    `earlier` is the last stream of its name. Raises `BadMessage`.
    """
    assert message.block is not None
    tables = message.tables
    bins = message.block.samples.shape[2]
    header_lost = False
    if not tables and message.block.first_pulse and earlier and earlier.tables:
        tables = _for_another_flight(earlier.tables)
        header_lost = True
    changes = {**tables, "recording": {"simulated": True}} if message.simulated else tables
    try:
        if changes:
            config = validate(Config, merged(config.model_dump(exclude_unset=True), changes), "the stream's header")
        if must_be_processed:
            Plan.of(config, bins)
    except InputError as error:
        raise BadMessage("bad_settings", str(error)) from None
    stream = Stream(message.stream, config, bins, tables, header_lost, None, message.block.first_pulse, message.channel)
    stream.check(message, bins)
    return stream


def _for_another_flight(tables: Mapping[str, Any]) -> Mapping[str, Any]:
    """The tables of an earlier flight, with its place and start time set to unknown."""
    given = tables.get("platform", {})
    unknown = {key: None for group in _OF_ONE_FLIGHT if given.keys() & group for key in group}
    return merged(tables, {"platform": unknown})
