"""Finding the pulses that a fault has spoilt, before they reach the calibration or a threshold."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from streamgmti.model.plan import Plan
from streamgmti.pulses.history import History, Levels
from streamgmti.support.jit import brief, kernel, leaf
from streamgmti.support.series import largest_at, ranked, spread, total

# A pulse with this many times the usual power is interference.
_BURST_RATIO = 4.0
# A channel is dead under this share of the strongest one's power, or when its usual share falls by the ratio.
_DEAD_SHARE = 1e-7
_FALL_RATIO = 5.0
# A change of level that lasts this long is the new normal: a gain step, or brighter ground.
_ACCEPTED_AFTER_S = 2.0
# Clipping shows as several values at full scale, or as this share of a pulse's values sitting at its peak.
_FULL_SCALE = 32767
_CLIPPED_SHARE = 0.002
# Unclipped echoes peak above this multiple of their mean size. Under the second number, rounding makes peaks alike, and
# even above it so many values may sit at the peak by chance.
_LEAST_CREST = 3.75
_LEAST_CLIPPING = 100
_CHANCE_TOPS = 7
_FAULTS = ("not_finite", "zeros", "dead_channel", "interference")
_SOUND, _NOT_FINITE, _ZEROS, _DEAD_CHANNEL, _INTERFERENCE = range(len(_FAULTS) + 1)


class Verdict(NamedTuple):
    """`usable` is the share of a segment's pulses left. `trusted` says whether the calibration may learn."""

    flags: tuple[str, ...]
    usable: float
    trusted: bool


class _Watch(NamedTuple):
    """By pulse modulo a segment: its index, its (channel) log powers, whether it is clipped, and its fault's code.

    `usual` is each channel's usual log power, which the last `odd_segments[0]` segments mostly did not have.
    """

    pulses: np.ndarray
    log_powers: np.ndarray
    clipped: np.ndarray
    faults: np.ndarray
    usual: np.ndarray
    odd_segments: np.ndarray


class Health:
    """Judges pulses once their segment is complete, so the verdict does not depend on the blocks."""

    def __init__(self, plan: Plan, history: History, counters: Counter[str]) -> None:
        self._history = history
        self._counters = counters
        self._size = plan.segment_pulses
        self._order = np.array(plan.order)
        self._watch = _Watch(
            pulses=np.full(self._size, -1, np.int64),
            log_powers=np.zeros((self._size, plan.channels)),
            clipped=np.zeros(self._size, bool),
            faults=np.zeros(self._size, np.int64),
            usual=np.full(plan.channels, np.nan),
            odd_segments=np.zeros(1, np.int64),
        )
        self._judged = self._clipped_segments = 0
        self._patience = _ACCEPTED_AFTER_S * plan.prf_hz / plan.hop_pulses

    def measure(self, first_pulse: int, swath: np.ndarray, scales: np.ndarray, levels: Levels) -> None:
        """Take at most one segment's pulses: their int16 (pulse, channel, range, I/Q) samples, scales and levels."""
        for pulse in _note(self._watch, first_pulse, scales, levels):
            self._watch.clipped[(first_pulse + pulse) % self._size] = _is_clipped(
                swath[pulse], levels.means[pulse], levels.peaks[pulse]
            )

    def remeasure(self, first_pulse: int, scales: np.ndarray, levels: Levels) -> None:
        """Of pulses that have been mended, with their channels from fore to aft. Any clipping stays noted."""
        pulses = first_pulse + np.arange(len(scales))
        noted = self._watch.pulses[pulses % self._size] == pulses
        with np.errstate(divide="ignore"):
            log_powers = 2 * (np.log(levels.means) + np.log(scales))
        self._watch.log_powers[pulses[noted, None] % self._size, self._order] = log_powers[noted]

    def judge(self, first_pulse: int) -> Verdict:
        """Also takes the spoilt pulses out of the history."""
        size = self._size
        watch = self._watch
        spoilt, present, usable, kinds, clipped = _judge(watch, first_pulse, self._judged, self._patience)
        self._judged = first_pulse + size
        if len(spoilt):
            self._history.discard(spoilt)
        self._counters["pulses_rejected"] += len(spoilt)
        self._clipped_segments = self._clipped_segments + 1 if clipped else 0
        flags = ["gap"] * (present < size) + [name for code, name in enumerate(_FAULTS, 1) if kinds >> code & 1]
        trusted = not flags and not 0 < self._clipped_segments <= self._patience
        return Verdict((*flags, *["clipped"] * clipped), usable / size, trusted)


@brief
@kernel
def _judge(
    watch: _Watch, first_pulse: int, fresh_pulse: int, patience: float
) -> tuple[np.ndarray, int, int, int, bool]:
    """The pulses from `fresh_pulse` on that are spoilt, and of the whole segment: how many pulses are present, how many
    are usable, a bit for each code of a fault among them, and whether any is clipped.
    """
    size = len(watch.pulses)
    present = np.empty(size, np.int64)
    count = 0
    for place in range(size):
        present[count] = place
        count += first_pulse <= watch.pulses[place] < first_pulse + size
    faults = _classify(watch, present[:count], patience)
    spoilt = np.empty(count, np.int64)
    spoilt_count = 0
    usable = 0
    kinds = 0
    clipped = False
    for n, place in enumerate(present[:count]):
        if watch.pulses[place] >= fresh_pulse:
            watch.faults[place], spoilt[spoilt_count] = faults[n], watch.pulses[place]
            spoilt_count += faults[n] != _SOUND
        usable += watch.faults[place] == _SOUND
        kinds |= 1 << watch.faults[place]
        clipped |= watch.clipped[place]
    return spoilt[:spoilt_count], count, usable, kinds, clipped


@kernel
def _classify(watch: _Watch, places: np.ndarray, patience: float) -> np.ndarray:
    """The code of each one's fault. It also follows the usual level."""
    channels = len(watch.usual)
    faults = np.full(len(places), _SOUND)
    levels = np.empty((channels, len(places)))
    sound = 0
    for n, place in enumerate(places):
        own = watch.log_powers[place]
        strongest = own[largest_at(own)]
        if np.isnan(total(own)):
            faults[n] = _NOT_FINITE
        elif strongest == -np.inf:
            faults[n] = _ZEROS
        elif spread(own) > -np.log(_DEAD_SHARE):
            faults[n] = _DEAD_CHANNEL
        else:
            for channel in range(channels):
                levels[channel, sound] = own[channel]
            sound += 1
    if not sound:
        return faults
    middle = np.empty(channels)
    change = np.empty(channels)
    odd = 0
    for channel in range(channels):
        middle[channel] = ranked(levels[channel, :sound], sound // 2)
        if np.isnan(watch.usual[channel]) or watch.odd_segments[0] > patience:
            watch.usual[channel] = middle[channel]
    for n, place in enumerate(places):
        if faults[n] == _SOUND:
            for channel in range(channels):
                change[channel] = watch.log_powers[place, channel] - watch.usual[channel]
            if change[largest_at(change)] > np.log(_BURST_RATIO):
                faults[n] = _INTERFERENCE
            elif spread(change) > np.log(_FALL_RATIO):
                faults[n] = _DEAD_CHANNEL
            odd += faults[n] != _SOUND
    watch.odd_segments[0] = watch.odd_segments[0] + 1 if 2 * odd > sound else 0
    # The usual level follows the ground closely, but a fall in all channels only slowly: it may be a dropout.
    for channel in range(0 if watch.odd_segments[0] else channels):
        watch.usual[channel] = max(middle[channel], watch.usual[channel] - 1 / patience)
    return faults


@brief
@kernel
def _note(watch: _Watch, first_pulse: int, scales: np.ndarray, levels: Levels) -> np.ndarray:
    """Keep some pulses' powers. Returns the places among them of the few whose levels allow for clipping."""
    suspects = np.empty(len(scales), np.int64)
    count = 0
    for n in range(len(scales)):
        place = (first_pulse + n) % len(watch.pulses)
        suspect = False
        watch.pulses[place] = first_pulse + n
        watch.clipped[place] = False
        for channel in range(scales.shape[1]):
            # The mean size, squared, is a power that one very bright point does not rule.
            watch.log_powers[place, channel] = 2 * (np.log(levels.means[n, channel]) + np.log(scales[n, channel]))
            suspect |= _may_be_clipped(levels.means[n, channel], levels.peaks[n, channel])
        suspects[count] = n
        count += suspect
    return suspects[:count]


@leaf
def _may_be_clipped(mean: float, peak: float) -> bool:
    return peak >= _FULL_SCALE or _LEAST_CLIPPING < peak < _LEAST_CREST * mean


def _is_clipped(pulse: np.ndarray, means: np.ndarray, peaks: np.ndarray) -> bool:
    """Of one pulse's (channel, range, I/Q) samples."""
    for values, mean, peak in zip(pulse, means.tolist(), peaks.tolist(), strict=True):
        tops = np.count_nonzero(np.abs(values, dtype=np.int32) >= peak - 1)
        if _may_be_clipped(mean, peak) and tops > (
            1 if peak >= _FULL_SCALE else _CHANCE_TOPS + _CLIPPED_SHARE * values.size
        ):
            return True
    return False
