"""Telling a sender that has begun a new flight under its old name from one that repeats or delays pulses."""

import numpy as np

from streamgmti.pulses.blocks import Block
from streamgmti.stream.pairing import MAX_WAIT_BYTES, MAX_WAIT_S
from streamgmti.stream.wire import Message

# A repeat is recognised among this many of the latest pulses, which is 105 s at 1,250 Hz, and at pulse 0.
REMEMBERED_PULSES = 1 << 17
# A fingerprint is made of this many range bins, spread over the swath.
_SAMPLED_BINS = 16
# One weight for each I and Q of those. They are odd, so that a change in any one value changes the weighted sum.
_WEIGHTS = np.random.default_rng(0).integers(1 << 32, size=(_SAMPLED_BINS, 2), dtype=np.uint32) | np.uint32(1)
# A block or two with a corrupt index must not end a flight, so a new one has to go on for this long.
_PROOF_S = 0.25


class Fingerprints:
    """A hash of each channel of a stream's latest pulses."""

    def __init__(self, channels: int) -> None:
        # Each slot's pulse index plus one, so that 0 is an empty slot.
        self._owners = np.zeros(REMEMBERED_PULSES + 1, np.int64)
        self._hashes = np.zeros((REMEMBERED_PULSES + 1, channels), np.uint32)

    def add(self, block: Block) -> None:
        """Remember a block. Pulses that are known already keep their first hash, as they keep their first samples."""
        pulses, slots = _slots(block)
        new = self._owners[slots] <= pulses
        self._owners[slots[new]] = pulses[new] + 1
        self._hashes[slots[new]] = _hashes(block)[new]

    def repeated_by(self, block: Block, channel: int | None) -> bool | None:
        """Whether its pulses are those that had their indices before. None if none of those is remembered."""
        pulses, slots = _slots(block)
        known = self._owners[slots] == pulses + 1
        if not known.any():
            return None
        before = self._hashes[slots] if channel is None else self._hashes[slots, channel : channel + 1]
        return bool(np.array_equal(before[known], _hashes(block)[known]))


def _slots(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """A block's pulse indices, and their slots in the ring. Pulse 0 has the last slot to itself."""
    pulses = np.arange(block.first_pulse, block.stop_pulse)
    return pulses, np.where(pulses, pulses % REMEMBERED_PULSES, REMEMBERED_PULSES)


def _hashes(block: Block) -> np.ndarray:
    """A (pulse, channel) uint32 hash, which is the same for equal values as integers and as floats."""
    sampled = block.samples[:, :, :: block.samples.shape[2] // _SAMPLED_BINS][:, :, :_SAMPLED_BINS]
    return np.asarray((sampled.astype(np.float32).view(np.uint32) * _WEIGHTS).sum(axis=(-2, -1), dtype=np.uint32))


class Rival:
    """Messages that do not fit the flight of their name, held until it is clear whether they are a new one."""

    def __init__(self, prf_hz: float, first: Message) -> None:
        self.name = first.stream
        self._prf_hz = prf_hz
        self.messages: list[Message] = []
        self._starts: set[int] = set()
        self.stop_pulse = 0
        self._pulses = 0
        self._bytes = 0
        self.add(first)

    def add(self, message: Message) -> None:
        assert message.block is not None
        self.messages.append(message)
        self._starts.add(message.block.first_pulse)
        self.stop_pulse = max(self.stop_pulse, message.block.stop_pulse)
        self._pulses += len(message.block.samples)
        self._bytes += message.block.samples.nbytes

    def is_near(self, block: Block) -> bool:
        """Whether a block may be of the same flight, from a receiver that is ahead or behind."""
        return abs(block.first_pulse - self.stop_pulse) <= MAX_WAIT_S * self._prf_hz + self._pulses

    @property
    def several(self) -> bool:
        return len(self._starts) > 1

    @property
    def long(self) -> bool:
        return self._pulses >= _PROOF_S * self._prf_hz

    @property
    def proven(self) -> bool:
        """Whether it is a flight. Any doubt ends when there is no room to hold more."""
        return (self.several and self.long) or self._bytes > MAX_WAIT_BYTES
