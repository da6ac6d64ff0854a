"""Mending the latest pulses in the history, and naming the breaks between them that cannot be mended.

It works on a segment's fresh pulses once the segment is complete, so nothing depends on the blocks. Pulses that need
no mending are left exactly as they are.
"""

import math
from collections import Counter
from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from streamgmti.model.antenna import PATTERN_ENERGY_BEAMS
from streamgmti.model.faults import Faults
from streamgmti.model.plan import Plan
from streamgmti.pulses.breaks import LAG_REACH, Change, Diagnosis, diagnose, undone
from streamgmti.pulses.continuity import NO_ALARM, Predictor, first_alarm
from streamgmti.pulses.health import Health
from streamgmti.pulses.history import History, Rows
from streamgmti.pulses.narrowband import Narrowband
from streamgmti.pulses.offsets import Offsets
from streamgmti.support.lanes import LANES

# Offsets and breaks are watched for in so many tiles, which are spread over the swath.
_WATCHED_TILES = 16
# They are measured over at least so many pulses at a time.
_LEAST_BATCH = 16
# A break is judged by so many pulses to each side, beyond the channels' lag.
_LEAST_SIDE = 8
_MOST_SIDE = 24
# It is judged by so many range bins at most, in the middle of the ground.
_JUDGED_BINS = 512
# A channel that has slipped by over this share of the swath is beyond mending.
_MOST_SLIP_SHARE = 0.25
# A window that is back within this many bins of where it began is right again.
_SAME_WINDOW_BINS = 0.75


class Break(Enum):
    """The kinds of fault that are named here."""

    LOST = auto()
    WINDOW = auto()
    CHANNEL = auto()


class Mender:
    """`changes` are the steps that are being undone, by channel from fore to aft. `last_break` is a pulse's index."""

    def __init__(self, plan: Plan, history: History, health: Health, faults: Faults, counters: Counter[str]) -> None:
        self._plan = plan
        self._history = history
        self._health = health
        self._faults = faults
        self._counters = counters
        first_bin = int(np.clip(plan.bin_at(plan.config.platform.height_m), 0, plan.bins - 2 * LANES))
        first_tile = first_bin // LANES
        stop_tile = plan.bins // LANES
        self._tiles = np.unique(np.linspace(first_tile, stop_tile - 1, _WATCHED_TILES).round().astype(np.int64))
        middle = (first_bin + plan.bins) // 2
        self._judged_bins = range(
            max(middle - _JUDGED_BINS // 2, first_bin), min(middle + _JUDGED_BINS // 2, plan.bins)
        )
        self._lags_pulses = plan.lags_pulses
        self._lag_pulses = round(np.abs(self._lags_pulses).max()) + LAG_REACH
        # The ground is independent from one pulse to the next by as much as it fills of the PRF.
        beam_mps = plan.config.platform.speed_mps * plan.beamwidth_rad
        self._independent_share = min(PATTERN_ENERGY_BEAMS * beam_mps / plan.alias_mps, 1.0)
        self._offsets = Offsets(plan.channels)
        self._narrowband = Narrowband(plan.bins, max(round(self._lags_pulses[1]), 1))
        self._predictor = Predictor.of(plan)
        self._reach = self._predictor.reach
        self.changes = [Change()] * plan.channels
        self._window_bins = 0.0
        self.last_break = -1
        # The pulses before these have been cleaned, and watched.
        self._cleaned = self._watched = 0
        # No break is judged by the pulses before this one.
        self._settled = 0
        # Where the removal of interference last began or ended. That takes some ground with it, which is no break.
        self._seam = -math.inf
        # The pulse after the last from which something was removed, and after the hop in which that has just begun.
        self._removed = -2 * plan.history_pulses
        self._clean_from = math.inf

    @property
    def broken(self) -> bool:
        """Whether a break has left the pulses' time or range wrong."""
        return any(map(self._faults.lasts, Break))

    def trust_window(self, time_s: float) -> None:
        """From this time on, the sender has said where its window is."""
        self._faults.end(Break.WINDOW, time_s)

    def clean(self, first_pulse: int) -> bool:
        """Take offsets, interference and known steps out of a segment's fresh pulses, before their health is judged.

        Returns whether this is the first segment from all of which something has been removed.
        """
        stop_pulse = first_pulse + self._plan.segment_pulses
        fresh = range(max(self._cleaned, first_pulse), stop_pulse)
        pulses = self._history.up_to(stop_pulse)
        self._cleaned, removed_before = stop_pulse, self._removed
        independent = len(fresh) * self._independent_share
        if self._offsets.learn(pulses, fresh, self._tiles, independent):
            rows = self._history.rows(fresh)
            self._offsets.remove(rows)
            self._counters["pulses_offset"] += self._rewrite(rows)
            self._removed = stop_pulse
        was_removing = self._narrowband.removing
        if self._narrowband.learn(pulses, fresh, independent):
            rows = self._history.rows(fresh)
            if self._narrowband.remove(rows):
                self._counters["pulses_interfered"] += self._rewrite(rows)
                self._removed = stop_pulse
        if self._narrowband.removing != was_removing:
            self._seam = fresh.start
        if any(map(any, self.changes)):
            self._undo(fresh, self.changes)
        if self._removed > removed_before + self._plan.history_pulses:
            self._clean_from = stop_pulse
        begun = first_pulse >= self._clean_from
        self._clean_from = math.inf if begun else self._clean_from
        return begun

    def watch(self, first_pulse: int, before_rewriting: Callable[[], None]) -> None:
        """Look for steps and breaks up to the end of a segment, once its spoilt pulses have been taken out.

        A step may lie in an earlier segment, so `before_rewriting` is called before it is undone.
        """
        stop_pulse = first_pulse + self._plan.segment_pulses
        self._watched = max(self._watched, first_pulse - self._plan.segment_pulses)
        while stop_pulse - self._watched >= _LEAST_BATCH:
            pulses = self._history.up_to(stop_pulse)
            count = stop_pulse - self._watched
            alarm = first_alarm(self._predictor, pulses, self._watched, count, self._reach, self._tiles)
            if alarm == NO_ALARM:
                self._watched = stop_pulse
            elif stop_pulse - alarm < self._lag_pulses + _LEAST_SIDE:
                # The window of this segment hardly weighs those pulses, and the next segment brings more.
                self._watched = alarm
                return
            else:
                if not 0 <= alarm - self._seam <= self._reach:
                    self._examine(alarm, stop_pulse, before_rewriting)
                self._watched = alarm + self._reach + 1
                self._predictor.forget()

    def _examine(self, pulse: int, stop_pulse: int, before_rewriting: Callable[[], None]) -> None:
        """Judge an alarm by the unbroken pulses around it. Beside a gap there may be too few."""
        side = self._lag_pulses + _MOST_SIDE
        start = max(pulse - side, min(self._settled, pulse - self._lag_pulses - _LEAST_SIDE), 0)
        rows = self._history.rows(range(start, min(pulse + side, stop_pulse)), self._judged_bins)
        values = rows.values
        middle = pulse - start
        missing = np.flatnonzero(~(rows.scales > 0).all(axis=1))
        first = max(missing[missing < middle], default=-1) + 1
        stop = min(missing[missing >= middle], default=len(values))
        if min(middle - first, stop - middle) < self._lag_pulses + _LEAST_SIDE:
            return
        scales = rows.scales[first:stop]
        samples = values[first:stop] * (scales / scales.max()).astype(np.float32)[:, :, None]
        found = diagnose(samples[: middle - first], samples[middle - first :], self._lags_pulses, self._predictor)
        if any(map(any, found.changes)):
            before_rewriting()
            self._follow(range(pulse, stop_pulse), found.changes)
        if found.lost or found.window_bins or any(found.slipped_pulses):
            self._name(pulse, found)

    def _follow(self, since: range, steps: tuple[Change, ...]) -> None:
        """Undo some steps in the pulses since, and in all later ones."""
        self._undo(since, list(steps))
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

    def _undo(self, pulses: range, changes: list[Change]) -> None:
        """The bins that one channel has lost are emptied in all, since their ground could not be cancelled."""
        rows = self._history.rows(pulses)
        shifts = [each.shift_bins for each in changes]
        for channel, change in enumerate(changes):
            if any(change):
                rows.values[:, channel] = undone(rows.values[:, channel], change)
        rows.values[:, :, : max(math.ceil(-min(shifts)), 0)] = 0
        rows.values[:, :, max(self._plan.bins - math.ceil(max(shifts)), 0) :] = 0
        self._rewrite(rows)

    def _name(self, pulse: int, found: Diagnosis) -> None:
        time_s = pulse / self._plan.prf_hz
        faults = self._faults
        self.last_break = self._settled = pulse
        self._counters["breaks"] += 1
        if found.lost:
            cause = "a pulse does not follow from the one before it, so pulses or samples were lost without a mark"
            remedy = "mark gaps by the pulses' index, and check recording.range_bins"
            faults.report(Break.LOST, f"{cause}; {remedy}", time_s, carries_on=True)
        elif found.window_bins:
            self._window_bins += found.window_bins
            if abs(self._window_bins) > _SAME_WINDOW_BINS:
                faults.report(Break.WINDOW, self._about_window(), time_s, carries_on=True)
            else:
                faults.end(Break.WINDOW, time_s)
        else:
            channel = int(np.abs(found.slipped_pulses).argmax())
            cause = (
                f"channel {self._plan.order[channel]} has fallen behind channel {self._plan.order[0]} by "
                f"{found.slipped_pulses[channel]:+d} pulses, so one of them lost or repeated pulses"
            )
            remedy = "cut the recording there, and set radar.channel_delays_pulses"
            faults.report(Break.CHANNEL, f"{cause}; {remedy}", time_s, carries_on=True)

    def _about_window(self) -> str:
        bins = self._window_bins
        radar = self._plan.config.radar
        return (
            f"all echoes have jumped {abs(bins):.0f} range bins {'out' if bins > 0 else 'in'}, so the sample window "
            f"has moved by about {-round(bins) * radar.range_spacing_m:+.0f} m or samples were lost; announce a new "
            "radar.near_range_m with the pulses, or repair the file"
        )

    def _rewrite(self, rows: Rows) -> int:
        """Returns how many pulses there were."""
        count = 0
        for first_pulse, scales, levels in self._history.rewrite(rows):
            self._health.remeasure(first_pulse, scales, levels)
            count += len(scales)
        return count
