"""Finding the pulses that a fault has spoilt, before they reach the calibration or a threshold.

A pulse is *spoilt* if it is not finite, if it is all zeros, if one of its channels is dead, or if it is a burst of
interference. Spoilt pulses are taken out of the history. Clipped pulses stay, and are only flagged.

A pulse's *power* in a channel is here the square of the mean absolute value of its I and Q, which one very bright point
does not rule. It is kept as a natural logarithm, and compared with the channel's *usual* power, which follows the
median of each segment.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from streamgmti.model.plan import Plan
from streamgmti.pulses.history import NO_PULSE, History, Levels
from streamgmti.pulses.samples import FULL_SCALE
from streamgmti.support.jit import brief, kernel, leaf
from streamgmti.support.series import largest_at, ranked, spread, total

# A pulse with over this many times the usual power in any channel is a burst of interference. Chosen: a smaller ratio
# would reject brighter ground, and a larger one lets more of a burst through.
_BURST_RATIO = 4.0
# A channel is dead under this share of the strongest one's power. Chosen as 70 dB, far beyond any mismatch of gains,
# since this test must work before the usual powers are known.
_DEAD_SHARE = 1e-7
# A channel is also dead when its power against another's has fallen by this ratio from the usual. Chosen: a smaller
# ratio would reject steps in gain that can be mended, and a larger one would miss a channel that has only its noise.
_FALL_RATIO = 5.0
# A change of level that lasts this long is the new normal: a gain step, or brighter ground. Chosen: pulses are lost for
# this long after a real change, and a fault that lasts longer is let through.
_ACCEPTED_AFTER_S = 2.0
# Unclipped echoes peak above this multiple of their mean absolute value. For a Gaussian it is 3 σ.
_LEAST_CREST = 3.75
# Clipping under full scale is sought only in pulses that peak above so many steps. Under that, rounding alone makes
# peaks alike.
_LEAST_CLIPPING_STEPS = 100
# So many values may lie within one step of such a peak by chance. Chosen: fewer would flag sound pulses of few bins.
_CHANCE_PEAKS = 7
# The pulse is clipped if this share of its values lies there besides. It is about what a Gaussian has beyond 3 σ.
_CLIPPED_SHARE = 0.002

# The flags of the faults that spoil a pulse, and their codes in the same order.
_FAULT_FLAGS = ("not_finite", "zeros", "dead_channel", "interference")
_SOUND, _NOT_FINITE, _ZEROS, _DEAD_CHANNEL, _INTERFERENCE = range(len(_FAULT_FLAGS) + 1)


class Verdict(NamedTuple):
    """The health of one segment.

    `flags` name what is wrong with it, for its record. `usable` is the share of its pulses that is present and not
    spoilt. `trusted` says whether the calibration may learn from it.
    """

    flags: tuple[str, ...]
    usable: float
    trusted: bool


class _Watch(NamedTuple):
    """What is known of the latest segment's pulses. A pulse's *slot* is its index modulo the length of a segment.

    - `pulses` (slot) is the index of the pulse in each slot.
    - `log_powers` (slot, channel) are its powers, with the channels in the order of the data.
    - `clipped` (slot) says whether it is clipped, and `faults` (slot) has the code of its fault.
    - `usual` (channel) is the logarithm of each channel's usual power. It is NaN until that is known.
    - `odd_segments` counts the latest segments in a row in which most pulses were far from the usual power. It is an
      array of one element, so that kernels can change it.
    """

    pulses: np.ndarray
    log_powers: np.ndarray
    clipped: np.ndarray
    faults: np.ndarray
    usual: np.ndarray
    odd_segments: np.ndarray


class _Tally(NamedTuple):
    """What `_judge` finds in a segment.

    `spoilt` has the indices of the fresh pulses that are spoilt. Of all the segment's pulses, so many are `present` and
    so many `usable`. Bit n of `fault_bits` is set if any has the code n, and `clipped` says whether any is clipped.
    """

    spoilt: np.ndarray
    present: int
    usable: int
    fault_bits: int
    clipped: bool


class Health:
    """Measures pulses as they are stored, and judges them once their segment is complete.

    So the verdict does not depend on how the stream was cut into blocks.
    """

    def __init__(self, plan: Plan, history: History, counters: Counter[str]) -> None:
        self._history = history
        self._counters = counters
        self._segment_pulses = plan.segment_pulses
        self._order = np.array(plan.order)
        self._watch = _Watch(
            pulses=np.full(plan.segment_pulses, NO_PULSE, np.int64),
            log_powers=np.zeros((plan.segment_pulses, plan.channels)),
            clipped=np.zeros(plan.segment_pulses, bool),
            faults=np.zeros(plan.segment_pulses, np.int64),
            usual=np.full(plan.channels, np.nan),
            odd_segments=np.zeros(1, np.int64),
        )
        self._judged_up_to = 0
        # How many of the latest segments in a row had clipping.
        self._clipped_segments = 0
        self._patience_segments = _ACCEPTED_AFTER_S * plan.prf_hz / plan.hop_pulses

    def measure(self, first_pulse: int, swath: np.ndarray, scales: np.ndarray, levels: Levels) -> None:
        """Note the powers and the clipping of at most one segment's pulses, which have just been stored.

        `swath` is (pulse, channel, range, I/Q), int16, and `scales` is (pulse, channel). They and the `levels` have the
        channels in the order of the data.
        """
        for n in _note(self._watch, first_pulse, scales, levels):
            slot = (first_pulse + n) % self._segment_pulses
            self._watch.clipped[slot] = _is_clipped(swath[n], levels.means[n], levels.peaks[n])

    def remeasure(self, first_pulse: int, scales: np.ndarray, levels: Levels) -> None:
        """Note the new powers of mended pulses, whose channels are from fore to aft. Any clipping stays noted."""
        pulses = first_pulse + np.arange(len(scales))
        slots = pulses % self._segment_pulses
        noted = self._watch.pulses[slots] == pulses
        with np.errstate(divide="ignore"):
            log_powers = 2 * (np.log(levels.means) + np.log(scales))
        self._watch.log_powers[slots[noted, None], self._order] = log_powers[noted]

    def judge(self, first_pulse: int) -> Verdict:
        """Judge the segment that begins with `first_pulse`, and take its spoilt pulses out of the history."""
        tally = _judge(self._watch, first_pulse, self._judged_up_to, self._patience_segments)
        self._judged_up_to = first_pulse + self._segment_pulses
        if len(tally.spoilt):
            self._history.discard(tally.spoilt)
        self._counters["pulses_rejected"] += len(tally.spoilt)

        flags = ["gap"] if tally.present < self._segment_pulses else []
        flags += [flag for code, flag in enumerate(_FAULT_FLAGS, _NOT_FINITE) if tally.fault_bits >> code & 1]

        # Clipping holds the calibration only for a while, or a receiver that always clips would never be calibrated.
        self._clipped_segments = self._clipped_segments + 1 if tally.clipped else 0
        newly_clipped = 0 < self._clipped_segments <= self._patience_segments
        trusted = not flags and not newly_clipped
        if tally.clipped:
            flags.append("clipped")
        return Verdict(tuple(flags), tally.usable / self._segment_pulses, trusted)


@brief
@kernel
def _judge(watch: _Watch, first_pulse: int, fresh_pulse: int, patience_segments: float) -> _Tally:
    """Give each of a segment's pulses from `fresh_pulse` on its fault's code. Earlier pulses keep the one they have."""
    segment_pulses = len(watch.pulses)
    slots = np.empty(segment_pulses, np.int64)
    present = 0
    for slot in range(segment_pulses):
        if first_pulse <= watch.pulses[slot] < first_pulse + segment_pulses:
            slots[present] = slot
            present += 1
    faults = _classify(watch, slots[:present], patience_segments)

    spoilt = np.empty(present, np.int64)
    spoilt_count = 0
    usable = 0
    fault_bits = 0
    clipped = False
    for n, slot in enumerate(slots[:present]):
        if watch.pulses[slot] >= fresh_pulse:
            watch.faults[slot] = faults[n]
            if faults[n] != _SOUND:
                spoilt[spoilt_count] = watch.pulses[slot]
                spoilt_count += 1
        usable += watch.faults[slot] == _SOUND
        fault_bits |= 1 << watch.faults[slot]
        clipped |= watch.clipped[slot]
    return _Tally(spoilt[:spoilt_count], present, usable, fault_bits, clipped)


@kernel
def _classify(watch: _Watch, slots: np.ndarray, patience_segments: float) -> np.ndarray:
    """Return the code of the fault of the pulse in each of some slots, and update the usual powers."""
    channels = len(watch.usual)
    faults = np.full(len(slots), _SOUND)
    live_powers = np.empty((channels, len(slots)))
    live = 0
    for n, slot in enumerate(slots):
        faults[n] = _fault_in_itself(watch.log_powers[slot])
        if faults[n] == _SOUND:
            for channel in range(channels):
                live_powers[channel, live] = watch.log_powers[slot, channel]
            live += 1
    if not live:
        return faults

    medians = np.empty(channels)
    for channel in range(channels):
        medians[channel] = ranked(live_powers[channel, :live], live // 2)
        if np.isnan(watch.usual[channel]) or watch.odd_segments[0] > patience_segments:
            watch.usual[channel] = medians[channel]

    log_ratios = np.empty(channels)
    odd = 0
    for n, slot in enumerate(slots):
        if faults[n] == _SOUND:
            for channel in range(channels):
                log_ratios[channel] = watch.log_powers[slot, channel] - watch.usual[channel]
            faults[n] = _fault_against_usual(log_ratios)
            odd += faults[n] != _SOUND

    if 2 * odd > live:
        watch.odd_segments[0] += 1
    else:
        watch.odd_segments[0] = 0
        # The usual power follows a rise at once. It follows a fall only slowly, since that may be a dropout.
        for channel in range(channels):
            watch.usual[channel] = max(medians[channel], watch.usual[channel] - 1 / patience_segments)
    return faults


@leaf
def _fault_in_itself(log_powers: np.ndarray) -> int:
    """The code of the fault that a pulse's (channel) powers show without the usual ones."""
    if np.isnan(total(log_powers)):
        return _NOT_FINITE
    if log_powers[largest_at(log_powers)] == -np.inf:
        return _ZEROS
    if spread(log_powers) > -np.log(_DEAD_SHARE):
        return _DEAD_CHANNEL
    return _SOUND


@leaf
def _fault_against_usual(log_ratios: np.ndarray) -> int:
    """The code of the fault that shows in the (channel) logarithms of a pulse's powers over the usual ones."""
    if log_ratios[largest_at(log_ratios)] > np.log(_BURST_RATIO):
        return _INTERFERENCE
    if spread(log_ratios) > np.log(_FALL_RATIO):
        return _DEAD_CHANNEL
    return _SOUND


@brief
@kernel
def _note(watch: _Watch, first_pulse: int, scales: np.ndarray, levels: Levels) -> np.ndarray:
    """Keep some pulses' powers. Returns the places among them of the few whose levels allow for clipping."""
    suspects = np.empty(len(scales), np.int64)
    count = 0
    for n in range(len(scales)):
        slot = (first_pulse + n) % len(watch.pulses)
        watch.pulses[slot] = first_pulse + n
        watch.clipped[slot] = False

        suspect = False
        for channel in range(scales.shape[1]):
            watch.log_powers[slot, channel] = 2 * (np.log(levels.means[n, channel]) + np.log(scales[n, channel]))
            suspect |= _may_be_clipped(levels.means[n, channel], levels.peaks[n, channel])
        if suspect:
            suspects[count] = n
            count += 1
    return suspects[:count]


@leaf
def _may_be_clipped(mean: float, peak: float) -> bool:
    """Whether a channel of a pulse reaches full scale, or peaks too low for its mean. Both are in steps."""
    return peak >= FULL_SCALE or _LEAST_CLIPPING_STEPS < peak < _LEAST_CREST * mean


def _is_clipped(pulse: np.ndarray, means: np.ndarray, peaks: np.ndarray) -> bool:
    """Whether any channel of a pulse's (channel, range, I/Q) samples has more values at its peak than chance gives."""
    for values, mean, peak in zip(pulse, means.tolist(), peaks.tolist(), strict=True):
        at_peak = np.count_nonzero(np.abs(values, dtype=np.int32) >= peak - 1)
        by_chance = 1 if peak >= FULL_SCALE else _CHANCE_PEAKS + _CLIPPED_SHARE * values.size
        if _may_be_clipped(mean, peak) and at_peak > by_chance:
            return True
    return False
