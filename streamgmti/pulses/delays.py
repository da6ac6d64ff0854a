"""Bringing into step the channels that a recorder has delayed by whole pulses."""

from collections.abc import Sequence

import numpy as np


class DelayLine:
    """A channel with delay d holds pulse n at index n + d. A pulse leaves once all its channels have come."""

    def __init__(self, delays_pulses: Sequence[int]) -> None:
        self._delays = delays_pulses
        self._least = min(delays_pulses)
        self._spread = max(delays_pulses) - min(delays_pulses)
        self._kept: np.ndarray | None = None
        self._next_index = 0

    def take(self, samples: np.ndarray, first_index: int) -> tuple[np.ndarray, int]:
        """From a (pulse, channel, ...) block, the pulses that it completes, and the number of the first."""
        stop_index = first_index + len(samples)
        if self._kept is not None and first_index == self._next_index:
            samples = np.concatenate([self._kept, samples])
        self._kept = samples[max(len(samples) - self._spread, 0) :].copy()
        self._next_index = stop_index
        first_pulse = stop_index - len(samples) - self._least
        skipped = max(-first_pulse, 0)
        count = max(len(samples) - self._spread - skipped, 0)
        starts = (skipped + delay - self._least for delay in self._delays)
        channels = [samples[start : start + count, channel] for channel, start in enumerate(starts)]
        return np.stack(channels, axis=1), first_pulse + skipped
