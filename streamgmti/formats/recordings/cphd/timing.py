"""Which vectors of the channels belong to one pulse, by each one's own TxTime."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from streamgmti.errors import InputError
from streamgmti.formats.recordings.cphd.file import Channel, CphdFile

# Vectors may be this share of the pulses' interval off a regular grid. They are processed as if they were on it.
_JITTER_PULSES = 0.02
# At least this share of the steps in time must skip no pulse, since that quantile is taken as the rough interval.
_SINGLE_STEPS_SHARE = 0.1
# A step skips no pulse if it is under this many rough intervals, which is half way between one and two.
_SINGLE_STEP_PULSES = 1.5


@dataclass(frozen=True)
class Timing:
    """The grid of pulses. Pulse 0 is the earliest that any channel declares, whether it is usable or not.

    `start_s` is the first channel's TxTime at pulse 0, and each channel is sent `offsets_pulses` after the first, by
    under a pulse. `own` has the pulse index of each channel's usable vectors. `shared` are the pulses that all channels
    have, and `chosen` (channel, pulse) the places of those among each one's usable vectors. `declared` counts the
    pulses from the first to the last that any channel declares.
    """

    prf_hz: float
    start_s: float
    offsets_pulses: np.ndarray
    own: list[np.ndarray]
    shared: np.ndarray
    chosen: np.ndarray
    declared: int

    @staticmethod
    def of(file: CphdFile) -> "Timing":
        """Pair a file's channels. Raises `InputError` unless they lie on one regular grid and share a pulse."""
        times_s = [channel.vectors["TxTime"].astype(float) for channel in file.channels]
        if min(np.diff(each).min() for each in times_s) <= 0:
            raise InputError(f"{file.path}: TxTime does not rise from each vector to the next; sort them first")
        prf_hz = _prf_hz(max(times_s, key=len))

        # A vector's place is its time in pulses since the first channel's first usable vector.
        origin_s = times_s[0][0]
        places = [(each - origin_s) * prf_hz for each in times_s]
        starts = [each[0] - channel.rows[0] for each, channel in zip(places, file.channels, strict=True)]
        offsets = np.array(
            [_offset_pulses(each, start - starts[0]) for each, start in zip(places, starts, strict=True)]
        )
        own = [
            _pulse_indices(file, channel, each - offset, prf_hz)
            for channel, each, offset in zip(file.channels, places, offsets, strict=True)
        ]

        # An unusable vector need not have a time, so those at the ends are counted as one pulse each.
        pairs = list(zip(file.channels, own, strict=True))
        first = min(int(pulses[0] - channel.rows[0]) for channel, pulses in pairs)
        stop = max(int(pulses[-1] + channel.declared - channel.rows[-1]) for channel, pulses in pairs)
        own = [pulses - first for pulses in own]

        shared = reduce(np.intersect1d, own)
        if not len(shared):
            raise InputError(f"{file.path}: its channels have no pulse in common; give channels of one time")
        chosen = np.array([np.searchsorted(pulses, shared) for pulses in own])
        start_s = float(origin_s + (first + offsets[0]) / prf_hz)
        return Timing(prf_hz, start_s, offsets - offsets[0], own, shared, chosen, stop - first)

    @property
    def captures(self) -> tuple[tuple[int, int], ...]:
        """The place among the shared pulses and the pulse index with which each unbroken run begins."""
        starts = np.flatnonzero(np.diff(self.shared, prepend=-2) > 1)
        return tuple((int(place), int(self.shared[place])) for place in starts)


def _pulse_indices(file: CphdFile, channel: Channel, places: np.ndarray, prf_hz: float) -> np.ndarray:
    """Round a channel's places to whole pulses. Raises `InputError` if they are not on the grid, or two share one."""
    pulses = np.rint(places).astype(np.int64)
    if np.abs(places - pulses).max() > _JITTER_PULSES or np.diff(pulses).min() < 1:
        raise InputError(
            f"{file.path}: the vectors of channel {channel.name} are not at one steady PRF of {prf_hz:.6g} Hz; "
            "resample them first"
        )
    return np.asarray(pulses)


def _prf_hz(times_s: np.ndarray) -> float:
    """The PRF of rising times, among which pulses may be missing."""
    steps_s = np.diff(times_s)
    rough_s = np.quantile(steps_s, _SINGLE_STEPS_SHARE, method="lower")
    single_s = steps_s[steps_s < _SINGLE_STEP_PULSES * rough_s].mean()
    return float(np.rint(steps_s / single_s).sum() / (times_s[-1] - times_s[0]))


def _offset_pulses(places: np.ndarray, start: float) -> float:
    """By what fraction of a pulse a channel's vectors lie after the first channel's grid, on which they have `places`.

    A channel that has its `start` within a pulse of the first one's is paired with it vector by vector, and any other
    with the nearest pulses. The mean is taken on a circle, so that ±1/2 are alike.
    """
    nearest = float(np.angle(np.exp(2j * np.pi * places).sum()) / (2 * np.pi))
    as_stored = nearest + round(start - nearest)
    return as_stored if abs(as_stored) < 1 - 2 * _JITTER_PULSES else nearest
