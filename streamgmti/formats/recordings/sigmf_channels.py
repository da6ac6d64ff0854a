"""Aligning SigMF datasets that each hold some of the channels, and reading the pulses that all of them have."""

import bisect
import logging
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from streamgmti.errors import InputError
from streamgmti.formats.recordings.arrays import Variable
from streamgmti.formats.recordings.sigmf_captures import Timeline, counted_samples
from streamgmti.formats.recordings.sigmf_stamps import JITTER_S, is_whole_pulses
from streamgmti.pulses.blocks import MAX_PULSE_INDEX

_log = logging.getLogger(__name__)


class _Run(NamedTuple):
    """The indices of an unbroken run of pulses, and how many pulses come before it in its dataset."""

    place: int
    pulses: range


class Channels:
    """One or more datasets on one count of pulses.

    `first_pulses` are the indices at which they begin, and `runs` the unbroken runs of indices that all of them have.
    """

    def __init__(self, timelines: Sequence[Timeline], bins: int, source: object) -> None:
        self.timelines = timelines
        self._bins = bins
        self.first_pulses = _first_pulses(timelines, bins, source)
        self._own_runs = [_runs(each, first, bins) for each, first in zip(timelines, self.first_pulses, strict=True)]
        for timeline, runs in zip(timelines, self._own_runs, strict=True):
            if not runs:
                raise InputError(f"{timeline.dataset.label}: holds no whole pulse; check that the file is complete")
            if runs[-1].pulses.stop > MAX_PULSE_INDEX:
                raise InputError(f"{timeline.dataset.label}: its captures count past pulse 2^48; correct them")
        self.runs = reduce(_overlaps, ([run for _, run in runs] for runs in self._own_runs))
        if not self.runs:
            raise InputError(
                f"{source}: by core:global_index and core:datetime the channels have no pulse in common; "
                "check that they belong together"
            )
        self._places = np.cumsum([0, *map(len, self.runs)]).tolist()
        self._warn_of_differences(source)

    @property
    def captures(self) -> tuple[tuple[int, int], ...]:
        """The place and the pulse index with which each shared run begins, as `Recording` has them."""
        return tuple(zip(self._places, (run.start for run in self.runs), strict=False))

    def variables(self) -> list[Variable]:
        """The samples as (pulse, range, channel, I/Q): one array if there is one dataset, or else one a channel."""
        if len(self.timelines) == 1:
            return [self._variable(0, range(self.timelines[0].dataset.channels))]
        return [
            self._variable(number, range(channel, channel + 1))
            for number, timeline in enumerate(self.timelines)
            for channel in range(timeline.dataset.channels)
        ]

    def _variable(self, number: int, channels: range) -> Variable:
        """Some channels of the dataset with this number, at the pulses that all datasets have."""
        dataset = self.timelines[number].dataset
        own_runs = self._own_runs[number]
        bins = self._bins
        places = self._places
        runs = self.runs

        def read(index: tuple[slice, ...]) -> np.ndarray:
            start, stop, _ = index[0].indices(places[-1])
            pieces = []
            while start < stop:
                run = bisect.bisect_right(places, start) - 1
                pulse = runs[run].start + start - places[run]
                count = min(stop, places[run + 1]) - start
                place, own = own_runs[bisect.bisect_right(own_runs, pulse, key=lambda each: each.pulses.start) - 1]
                first = (place + pulse - own.start) * bins
                pieces.append(dataset.read(first, first + count * bins))
                start += count
            samples = pieces[0] if len(pieces) == 1 else np.concatenate(pieces or [dataset.read(0, 0)])
            pulses = samples.reshape(-1, bins, dataset.channels, 2)[:, :, channels.start : channels.stop]
            return pulses[:, *index[1:]]

        is_cut = dataset.count % bins or dataset.places[-1] > dataset.count
        name = "the data" if len(self.timelines) == 1 else dataset.base.name
        return Variable(name, (places[-1], bins, len(channels), 2), dataset.dtype, read, 0 if is_cut else None)

    def _warn_of_differences(self, source: object) -> None:
        """Warn if pulses are left out because a channel lacks them, or if the channels may be out of step."""
        most = max(sum(len(run) for _, run in runs) for runs in self._own_runs)
        if most > self._places[-1]:
            _log.warning(
                "%s: the channels differ in their ends or gaps; reading the %d pulses that all have, of up to %d",
                *(source, self._places[-1], most),
            )
        if len({tuple(each.runs) for each in self.timelines}) > 1 and any(each.rough for each in self.timelines):
            _log.warning(
                "%s: core:datetime does not give the channels' gaps to a pulse, so after one they may be out of step; "
                "give their captures core:global_index",
                source,
            )


def _runs(timeline: Timeline, first_pulse: int, bins: int) -> list[_Run]:
    """Each of a dataset's runs of whole pulses, with its place there."""
    ends = [place for place, _ in timeline.runs[1:]] + [timeline.dataset.count // bins]
    return [
        _Run(place, range(first_pulse + pulse, first_pulse + pulse + end - place))
        for (place, pulse), end in zip(timeline.runs, ends, strict=True)
        if end > place
    ]


def _overlaps(ones: list[range], others: list[range]) -> list[range]:
    """The runs that two lists of runs, each in order, have in common."""
    shared = []
    one = 0
    other = 0
    while one < len(ones) and other < len(others):
        shared.append(range(max(ones[one].start, others[other].start), min(ones[one].stop, others[other].stop)))
        if ones[one].stop < others[other].stop:
            one += 1
        else:
            other += 1
    return [run for run in shared if run]


def _first_pulses(timelines: Sequence[Timeline], bins: int, source: object) -> list[int]:
    """The pulse index at which each dataset begins.

    Other tools count from an origin of their own, so there the earliest pulse of any channel is pulse 0.
    """
    first = timelines[0]
    leads = [0, *(_pulses_between(first, each, bins, source) for each in timelines[1:])]
    if not first.dataset.is_own:
        return [lead - min(leads) for lead in leads]
    if first.first_index % bins or first.first_index < 0:
        raise InputError(f"{first.dataset.label}: its first core:global_index is not that of a pulse; correct it")
    zero = max(first.first_index // bins, -min(leads))
    return [zero + lead for lead in leads]


def _pulses_between(one: Timeline, other: Timeline, bins: int, source: object) -> int:
    """How many pulses later the other dataset begins. Indices tell where they differ, and stamps otherwise."""
    step = other.first_index - one.first_index
    samples = counted_samples(one.dataset, abs(step), 0, bins, one.prf_hz)
    by_index = None if samples % bins else samples // bins * (1 if step > 0 else -1)
    names = f"{one.dataset.base.name} and {other.dataset.base.name}"
    later_s = float(other.first_stamp.time_s - one.first_stamp.time_s) if one.first_stamp and other.first_stamp else 0.0
    if not later_s:
        if by_index is None:
            raise InputError(
                f"{source}: by core:global_index {names} begin {abs(step)} samples apart, which is not whole pulses; "
                "check recording.range_bins"
            )
        return by_index
    resolution_s = min(one.resolution_s, other.resolution_s)
    # Two indices of 0 may only say that each dataset counts from its own start.
    if by_index is not None and (by_index or one.first_index):
        if one.prf_hz == other.prf_hz and abs(later_s - by_index / one.prf_hz) > resolution_s + JITTER_S:
            raise InputError(
                f"{source}: {names} begin {by_index} pulses apart by core:global_index, and {later_s:.6g} s by "
                "core:datetime; check radar.prf_hz, or remove the key that is wrong"
            )
        return by_index
    pulses = round(later_s * one.prf_hz)
    exact = is_whole_pulses(later_s, one.prf_hz, resolution_s)
    if resolution_s > JITTER_S or one.prf_hz != other.prf_hz:
        raise InputError(
            f"{source}: {names} begin {later_s:.6g} s apart by core:datetime, which does not tell by how many pulses; "
            "give their captures core:global_index"
        )
    if pulses and not exact:
        pulses = 0 if abs(later_s) < JITTER_S else pulses
        _log.warning(
            "%s: %s begin %.6g s apart by core:datetime, which is taken as %d pulses but is not exact; "
            "check the channel lag with `streamgmti inspect`",
            *(source, names, later_s, pulses),
        )
    return pulses
