"""Finding the pulses that a fault has spoilt, before they reach the calibration or a threshold."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from streamgmti.model.plan import Plan
from streamgmti.pulses.history import History
from streamgmti.support.jit import kernel

# A pulse with this many times the usual power is interference.
_BURST_RATIO = 4.0
# A channel is dead under this share of the strongest one's power, or when its usual share falls by the ratio.
_DEAD_SHARE, _FALL_RATIO = 1e-7, 5.0
# A change of level that lasts this long is the new normal: a gain step, or brighter ground.
_ACCEPTED_AFTER_S = 2.0
# Clipping shows as several values at full scale, or as this share of a pulse's values sitting at its peak.
_FULL_SCALE, _CLIPPED_SHARE = 32767, 0.002
_FAULTS = ("not_finite", "zeros", "dead_channel", "interference")


class Verdict(NamedTuple):
    """`usable` is the share of a segment's pulses left. `trusted` says whether the calibration may learn."""

    flags: tuple[str, ...]
    usable: float
    trusted: bool


class Health:
    """Judges pulses once their segment is complete, so the verdict does not depend on the blocks."""

    def __init__(self, plan: Plan, history: History, counters: Counter[str]) -> None:
        self._history, self._counters = history, counters
        self._size = plan.segment_pulses
        self._pulses = np.full(self._size, -1, np.int64)
        self._log_powers = np.zeros((self._size, plan.channels))
        self._clipped = np.zeros(self._size, bool)
        self._faults = np.zeros(self._size, int)
        self._usual: np.ndarray | None = None
        self._judged = self._odd_segments = self._clipped_segments = 0
        self._patience = _ACCEPTED_AFTER_S * plan.prf_hz / plan.hop_pulses

    def measure(self, first_pulse: int, samples: np.ndarray, scales: np.ndarray) -> None:
        """Take the int16 samples and scales of at most one segment's pulses."""
        pulses = first_pulse + np.arange(len(samples))
        powers, clipped = _measure(samples.reshape(*samples.shape[:2], -1))
        places = pulses % self._size
        self._pulses[places], self._clipped[places] = pulses, clipped
        with np.errstate(divide="ignore"):
            self._log_powers[places] = np.log(powers) + 2 * np.log(scales)

    def judge(self, first_pulse: int) -> Verdict:
        """Also takes the spoilt pulses out of the history."""
        pulses = first_pulse + np.arange(self._size)
        places = pulses % self._size
        present = self._pulses[places] == pulses
        fresh = present & (pulses >= self._judged)
        self._judged = first_pulse + self._size
        faults = self._classify(self._log_powers[places[present]])
        self._faults[places[fresh]] = faults[fresh[present]]
        spoilt = pulses[fresh & (self._faults[places] > 0)]
        self._history.discard(spoilt)
        self._counters["pulses_rejected"] += len(spoilt)
        found = self._faults[places[present]]
        clipped = bool(self._clipped[places[present]].any())
        self._clipped_segments = self._clipped_segments + 1 if clipped else 0
        flags = ["gap"] * (not present.all()) + [_FAULTS[code - 1] for code in np.unique(found[found > 0])]
        trusted = not flags and not 0 < self._clipped_segments <= self._patience
        return Verdict((*flags, *["clipped"] * clipped), np.count_nonzero(found == 0) / self._size, trusted)

    def _classify(self, levels: np.ndarray) -> np.ndarray:
        """For (pulse, channel) log powers: 0, or the fault's place in `_FAULTS` counted from 1."""
        strongest = levels.max(axis=1)
        lit = np.isfinite(strongest)
        faults = np.where(lit, 0, np.where(np.isnan(strongest), 1, 2))
        faults[lit & (levels.min(axis=1) < strongest + np.log(_DEAD_SHARE))] = 3
        sound = np.flatnonzero(faults == 0)
        if not len(sound):
            return faults
        middle = np.sort(levels[sound], axis=0)[len(sound) // 2]
        if self._usual is None or self._odd_segments > self._patience:
            self._usual = middle
        change = levels[sound] - self._usual
        faults[sound[np.ptp(change, axis=1) > np.log(_FALL_RATIO)]] = 3
        faults[sound[change.max(axis=1) > np.log(_BURST_RATIO)]] = 4
        odd = 2 * np.count_nonzero(faults[sound]) > len(sound)
        self._odd_segments = self._odd_segments + 1 if odd else 0
        # The usual level follows the ground closely, but a fall in all channels only slowly: it may be a dropout.
        if not odd:
            self._usual = np.maximum(middle, self._usual - 1 / self._patience)
        return faults


@kernel
def _measure(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    powers, clipped = np.empty(values.shape[:2]), np.zeros(len(values), np.bool_)
    for pulse in range(len(values)):
        for channel in range(values.shape[1]):
            row, total, peak = values[pulse, channel], np.float32(0), np.int32(0)
            for n in range(len(row)):
                total += abs(np.float32(row[n]))
                peak = max(peak, np.int32(abs(np.int32(row[n]))))
            # The mean size, squared, is a power that one very bright point does not rule.
            powers[pulse, channel] = (total / len(row)) ** 2
            # Unclipped echoes peak above 3.75 times their mean size.
            if peak >= _FULL_SCALE or 100 < peak < 3.75 * total / len(row):
                tops = 0
                for n in range(len(row)):
                    tops += 1 if abs(np.int32(row[n])) >= peak - 1 else 0
                clipped[pulse] |= tops > (1 if peak >= _FULL_SCALE else 7 + _CLIPPED_SHARE * len(row))
    return powers, clipped
