"""Bringing into step the channels that a recorder has delayed by whole pulses."""

from collections.abc import Sequence

import numpy as np


class DelayLine:
    """Realigns the channels of a stream, block by block.

    A channel with delay d holds pulse n at index n + d. A pulse leaves once all its channels have come, so each gap in
    the indices loses as many more pulses as the delays differ by.
    """

    def __init__(self, delays_pulses: Sequence[int]) -> None:
        self._delays = delays_pulses
        self._least_delay = min(delays_pulses)
        self._spread_pulses = max(delays_pulses) - min(delays_pulses)
        # The end of the latest block, some of whose channels are still to be given out.
        self._kept: np.ndarray | None = None
        self._next_index = 0

    def take(self, samples: np.ndarray, first_index: int) -> tuple[np.ndarray, int]:
        """Take in a (pulse, channel, ...) block that begins at `first_index`.

        Returns the pulses that it completes, which may be none, and the number of the first.
        """
        stop_index = first_index + len(samples)
        if self._kept is not None and first_index == self._next_index:
            samples = np.concatenate([self._kept, samples])
        self._kept = samples[max(len(samples) - self._spread_pulses, 0) :].copy()
        self._next_index = stop_index

        first_pulse = stop_index - len(samples) - self._least_delay
        # Pulses before pulse 0 are left out.
        skipped = max(-first_pulse, 0)
        count = max(len(samples) - self._spread_pulses - skipped, 0)
        starts = (skipped + delay - self._least_delay for delay in self._delays)
        channels = [samples[start : start + count, channel] for channel, start in enumerate(starts)]
        return np.stack(channels, axis=1), first_pulse + skipped
