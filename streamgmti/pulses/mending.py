"""Mending the latest pulses in the history, and naming the breaks between them that cannot be mended.

It works on a segment's fresh pulses once the segment is complete, so nothing depends on the blocks. Pulses that need
no mending are left exactly as they are.

`Mender.clean` removes DC offsets (`offsets.py`) and narrow-band interference (`narrowband.py`). `Mender.watch` looks
for a pulse that does not follow from those before it (`continuity.py`), and finds out why (`breaks.py`). The cause is
one of these:

- A *step* is a sudden change of a channel's phase, gain or range. It is undone in all later pulses.
- A *break* is a loss of pulses or samples, or a move of the sample window. It leaves the time or the range of later
  pulses wrong, so it is reported as a fault.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from enum import Enum, auto

import numpy as np

from streamgmti.model.antenna import PATTERN_ENERGY_BEAMS
from streamgmti.model.faults import Faults
from streamgmti.model.plan import Plan
from streamgmti.pulses.breaks import LAG_REACH, NO_CHANGE, Change, Diagnosis, diagnose, undone
from streamgmti.pulses.continuity import NO_ALARM, Predictor, first_alarm
from streamgmti.pulses.health import Health
from streamgmti.pulses.history import NO_PULSE, History, Pulses, Rows
from streamgmti.pulses.narrowband import Narrowband
from streamgmti.pulses.offsets import Offsets
from streamgmti.support.lanes import LANES

# Offsets and breaks are watched for in so many tiles, which are spread over the ground in the swath. Chosen: more find
# smaller faults, and cost time in every segment.
_WATCHED_TILES = 16
# Breaks are watched for in at least so many pulses at a time. Chosen: the predictor learns from one pulse in eight of
# each batch, and a short hop would leave it too few.
_LEAST_BATCH_PULSES = 16
# A break is judged by at least so many pulses to each side, beyond the channels' lag. Chosen: fewer give a noisy
# coherence, and more widen the stretch beside a gap in which no break is found.
_LEAST_SIDE_PULSES = 8
# It is judged by at most so many. Chosen: more find smaller steps, and hold up the segment for longer.
_MOST_SIDE_PULSES = 24
# It is judged by at most so many range bins, in the middle of the ground. This bounds its time on a wide swath.
_JUDGED_BINS = 512
# A channel that has slipped by over this share of the swath is reported. Chosen: the slip is still undone, but as much
# of the swath is lost.
_MOST_SLIP_SHARE = 0.25
# A window that is back within this many bins of where it began is right again. Chosen under one bin, the least that a
# window moves by, and well over the error of a measured jump.
_SAME_WINDOW_BINS = 0.75


class Break(Enum):
    """The kinds of fault that are reported here."""

    # Pulses or samples were lost in all channels, without a mark.
    LOST = auto()
    # All echoes have jumped in range.
    WINDOW = auto()
    # One channel has slipped by whole pulses, or far in range.
    CHANNEL = auto()


class Mender:
    """Mends the pulses in a history. For each segment, call `clean`, then `Health.judge`, and then `watch`.

    `changes` are the steps that are being undone, by channel from fore to aft. `last_break` is the index of the first
    pulse after the latest break, or −1.
    """

    def __init__(self, plan: Plan, history: History, health: Health, faults: Faults, counters: Counter[str]) -> None:
        self._plan = plan
        self._history = history
        self._health = health
        self._faults = faults
        self._counters = counters

        ground_bins = _ground_bins(plan)
        self._tiles = _watched_tiles(ground_bins)
        self._judged_bins = _judged_bins(ground_bins)
        longest_lag_pulses = round(np.abs(plan.lags_pulses).max()) + LAG_REACH
        self._least_side_pulses = longest_lag_pulses + _LEAST_SIDE_PULSES
        self._most_side_pulses = longest_lag_pulses + _MOST_SIDE_PULSES
        # The ground is independent from one pulse to the next by as much as its Doppler band fills of the PRF.
        beam_mps = plan.config.platform.speed_mps * plan.beamwidth_rad
        self._independent_share = min(PATTERN_ENERGY_BEAMS * beam_mps / plan.alias_mps, 1.0)

        self._offsets = Offsets(plan.channels)
        self._narrowband = Narrowband(plan.bins, max(round(plan.lags_pulses[1]), 1))
        self._predictor = Predictor.of(plan)
        self._reach_pulses = self._predictor.reach

        self.changes = [NO_CHANGE] * plan.channels
        self.last_break = NO_PULSE
        # How far out all echoes have jumped since the stream began.
        self._window_bins = 0.0
        self._cleaned_up_to = 0
        self._watched_up_to = 0
        # The pulse at which the removal of interference last began or ended.
        self._seam_pulse = -math.inf
        # The pulse after the last from which an offset or interference was removed. At first it is before any history.
        self._removed_up_to = -2 * plan.history_pulses
        # The pulse after the hop in which a removal began, until a segment lies wholly after it.
        self._clean_from = math.inf

    @property
    def broken(self) -> bool:
        """Whether a break has left the pulses' time or range wrong."""
        return any(map(self._faults.lasts, Break))

    def trust_window(self, time_s: float) -> None:
        """End the fault of a moved window at this time, from which on the sender has said where its window is."""
        self._faults.end(Break.WINDOW, time_s)

    def clean(self, first_pulse: int) -> bool:
        """Take offsets, interference and known steps out of the fresh pulses of the segment from `first_pulse` on.

        Returns whether this is the first segment that lies wholly after the start of a removal, where nothing had been
        removed for the length of the history. The calibration has then learnt from pulses that were not yet clean.
        """
        stop_pulse = first_pulse + self._plan.segment_pulses
        fresh = range(max(self._cleaned_up_to, first_pulse), stop_pulse)
        self._cleaned_up_to = stop_pulse
        pulses = self._history.up_to(stop_pulse)
        independent_pulses = len(fresh) * self._independent_share

        had_offsets = self._remove_offsets(pulses, fresh, independent_pulses)
        had_interference = self._remove_interference(pulses, fresh, independent_pulses)
        if _any_change(self.changes):
            self._undo(fresh, self.changes)

        if had_offsets or had_interference:
            if stop_pulse > self._removed_up_to + self._plan.history_pulses:
                self._clean_from = stop_pulse
            self._removed_up_to = stop_pulse
        newly_clean = first_pulse >= self._clean_from
        if newly_clean:
            self._clean_from = math.inf
        return newly_clean

    def watch(self, first_pulse: int, before_rewriting: Callable[[], None]) -> None:
        """Look for steps and breaks up to the end of the segment from `first_pulse` on.

        A step may lie in an earlier segment, which other threads may still be reading. So `before_rewriting` is called
        before it is undone.
        """
        stop_pulse = first_pulse + self._plan.segment_pulses
        self._watched_up_to = max(self._watched_up_to, first_pulse - self._plan.segment_pulses)
        while (count := stop_pulse - self._watched_up_to) >= _LEAST_BATCH_PULSES:
            pulses = self._history.up_to(stop_pulse)
            alarm = first_alarm(self._predictor, pulses, self._watched_up_to, count, self._reach_pulses, self._tiles)
            if alarm == NO_ALARM:
                self._watched_up_to = stop_pulse
            elif stop_pulse - alarm < self._least_side_pulses:
                # Too few pulses follow to judge it. This segment's window hardly weighs them, and the next brings more.
                self._watched_up_to = alarm
                return
            else:
                if not self._is_seam(alarm):
                    self._examine(alarm, stop_pulse, before_rewriting)
                self._watched_up_to = alarm + self._reach_pulses + 1
                self._predictor.forget()

    def _remove_offsets(self, pulses: Pulses, fresh: range, independent_pulses: float) -> bool:
        """Subtract any DC offsets from the fresh pulses, and return whether there were any."""
        if not self._offsets.learn(pulses, fresh, self._tiles, independent_pulses):
            return False
        rows = self._history.rows(fresh)
        self._offsets.remove(rows)
        self._counters["pulses_offset"] += self._rewrite(rows)
        return True

    def _remove_interference(self, pulses: Pulses, fresh: range, independent_pulses: float) -> bool:
        """Take any narrow-band interference out of the fresh pulses, and return whether there was any."""
        was_removing = self._narrowband.removing
        removed = False
        if self._narrowband.learn(pulses, fresh, independent_pulses):
            rows = self._history.rows(fresh)
            removed = self._narrowband.remove(rows)
            if removed:
                self._counters["pulses_interfered"] += self._rewrite(rows)
        if self._narrowband.removing != was_removing:
            self._seam_pulse = fresh.start
        return removed

    def _is_seam(self, alarm: int) -> bool:
        """Whether an alarm is where the removal of interference began or ended, which takes some ground with it."""
        return 0 <= alarm - self._seam_pulse <= self._reach_pulses

    def _examine(self, alarm: int, stop_pulse: int, before_rewriting: Callable[[], None]) -> None:
        """Find the cause of an alarm. Undo it if it is a step, and report it if it is a break."""
        sides = self._sides_of(alarm, stop_pulse)
        if sides is None:
            return
        before, after = sides
        found = diagnose(before, after, self._plan.lags_pulses, self._predictor)
        if _any_change(found.changes):
            before_rewriting()
            self._follow_steps(range(alarm, stop_pulse), found.changes)
        if found.lost or found.window_bins or any(found.slipped_pulses):
            self._report_break(alarm, found)

    def _sides_of(self, alarm: int, stop_pulse: int) -> tuple[np.ndarray, np.ndarray] | None:
        """The unbroken (pulse, channel, range) samples before an alarm and from it on, in one unit.

        They reach back over the last break only as far as they must. Beside a gap they may be too few, which is None.
        """
        earliest = min(self.last_break, alarm - self._least_side_pulses)
        start = max(alarm - self._most_side_pulses, earliest, 0)
        rows = self._history.rows(range(start, min(alarm + self._most_side_pulses, stop_pulse)), self._judged_bins)

        middle = alarm - start
        missing = np.flatnonzero(~(rows.scales > 0).all(axis=1))
        first = max(missing[missing < middle], default=-1) + 1
        stop = min(missing[missing >= middle], default=len(rows.values))
        if min(middle - first, stop - middle) < self._least_side_pulses:
            return None

        scales = rows.scales[first:stop]
        samples = rows.values[first:stop] * (scales / scales.max()).astype(np.float32)[:, :, None]
        return samples[: middle - first], samples[middle - first :]

    def _follow_steps(self, since: range, steps: Sequence[Change]) -> None:
        """Undo each channel's new step in the pulses `since` it, and add it to those undone in all later pulses."""
        self._undo(since, steps)
        self._counters["channel_steps"] += 1
        self.changes = [
            Change(old.shift_bins + new.shift_bins, old.log_gain + new.log_gain)
            for old, new in zip(self.changes, steps, strict=True)
        ]

        for channel, change in enumerate(self.changes):
            if abs(change.shift_bins) > _MOST_SLIP_SHARE * self._plan.bins:
                cause = f"channel {self._plan.order[channel]} has slipped by {change.shift_bins:+.0f} range bins"
                text = f"{cause}, which costs as much of the swath; check its receiver"
                self._faults.report(Break.CHANNEL, text, since.start / self._plan.prf_hz, carries_on=True)

    def _undo(self, pulses: range, changes: Sequence[Change]) -> None:
        """Undo each channel's change in some pulses of the history.

        The range bins that one channel has lost are emptied in all, since their ground could not be cancelled.
        """
        rows = self._history.rows(pulses)
        for channel, change in enumerate(changes):
            if change != NO_CHANGE:
                rows.values[:, channel] = undone(rows.values[:, channel], change)

        shifts_bins = [each.shift_bins for each in changes]
        rows.values[:, :, : max(math.ceil(-min(shifts_bins)), 0)] = 0
        rows.values[:, :, max(self._plan.bins - math.ceil(max(shifts_bins)), 0) :] = 0
        self._rewrite(rows)

    def _report_break(self, pulse: int, found: Diagnosis) -> None:
        """Count the break before a pulse, and report its fault with the cause and the remedy."""
        time_s = pulse / self._plan.prf_hz
        self.last_break = pulse
        self._counters["breaks"] += 1
        if found.lost:
            self._report_loss(time_s)
        elif found.window_bins:
            self._follow_window(found.window_bins, time_s)
        else:
            self._report_slip(found.slipped_pulses, time_s)

    def _report_loss(self, time_s: float) -> None:
        cause = "a pulse does not follow from the one before it, so pulses or samples were lost without a mark"
        remedy = "mark gaps by the pulses' index, and check recording.range_bins"
        self._faults.report(Break.LOST, f"{cause}; {remedy}", time_s, carries_on=True)

    def _follow_window(self, jump_bins: float, time_s: float) -> None:
        """Report the sum of the echoes' jumps in range, or end that fault if this jump has brought them back."""
        self._window_bins += jump_bins
        bins = self._window_bins
        if abs(bins) <= _SAME_WINDOW_BINS:
            self._faults.end(Break.WINDOW, time_s)
            return

        moved_m = -round(bins) * self._plan.config.radar.range_spacing_m
        cause = (
            f"all echoes have jumped {abs(bins):.0f} range bins {'out' if bins > 0 else 'in'}, so the sample window "
            f"has moved by about {moved_m:+.0f} m or samples were lost"
        )
        remedy = "announce a new radar.near_range_m with the pulses, or repair the file"
        self._faults.report(Break.WINDOW, f"{cause}; {remedy}", time_s, carries_on=True)

    def _report_slip(self, slipped_pulses: tuple[int, ...], time_s: float) -> None:
        """Name the channel that has slipped by the most pulses, by its place in the data."""
        channel = int(np.abs(slipped_pulses).argmax())
        cause = (
            f"channel {self._plan.order[channel]} has fallen behind channel {self._plan.order[0]} by "
            f"{slipped_pulses[channel]:+d} pulses, so one of them lost or repeated pulses"
        )
        remedy = "cut the recording there, and set radar.channel_delays_pulses"
        self._faults.report(Break.CHANNEL, f"{cause}; {remedy}", time_s, carries_on=True)

    def _rewrite(self, rows: Rows) -> int:
        """Put mended rows back in the history, have their health measured again, and return how many pulses that is."""
        count = 0
        for run in self._history.rewrite(rows):
            self._health.remeasure(run.first_pulse, run.scales, run.levels)
            count += len(run.scales)
        return count


def _any_change(changes: Sequence[Change]) -> bool:
    return changes.count(NO_CHANGE) < len(changes)


def _ground_bins(plan: Plan) -> range:
    """The range bins from the ground under the aircraft outward. They are at least two tiles long."""
    first_bin = int(np.clip(plan.bin_at(plan.config.platform.height_m), 0, plan.bins - 2 * LANES))
    return range(first_bin, plan.bins)


def _watched_tiles(ground_bins: range) -> np.ndarray:
    """The numbers of up to `_WATCHED_TILES` whole tiles, spread evenly over the ground."""
    tiles = np.linspace(ground_bins.start // LANES, ground_bins.stop // LANES - 1, _WATCHED_TILES)
    return np.unique(tiles.round().astype(np.int64))


def _judged_bins(ground_bins: range) -> range:
    """Up to `_JUDGED_BINS` range bins in the middle of the ground."""
    middle = (ground_bins.start + ground_bins.stop) // 2
    reach = _JUDGED_BINS // 2
    return range(max(middle - reach, ground_bins.start), min(middle + reach, ground_bins.stop))
