"""The ground that the beam has swept, from the `swath_deg` of `segment` records."""

from collections import deque
from collections.abc import Mapping
from itertools import groupby
from typing import Any, NamedTuple

# Rungs are this far apart, so that the jitter of the beam's axis does not count ground twice.
_RUNG_S = 2.0
# Tracks bridge a gap of up to so many segments' lengths, so that does not end a sweep.
_BRIDGED_SEGMENTS = 4


class Rung(NamedTuple):
    """The beam's axis on the ground at one instant: (near/far, latitude/longitude). A `sweep` is an unbroken run."""

    stream: str
    sweep: int
    time_s: float
    ends_deg: list[list[float]]


class Coverage:
    """With `most_rungs`, only the latest are kept."""

    def __init__(self, most_rungs: int | None = None) -> None:
        self._rungs: deque[Rung] = deque(maxlen=most_rungs)
        self._pulse = 0

    def add(self, segment: Mapping[str, Any]) -> None:
        if "swath_deg" not in segment:
            return
        rungs = self._rungs
        sweep = 0
        if rungs:
            gap = segment["first_pulse"] - self._pulse
            goes_on = rungs[-1].stream == segment["stream"] and 0 < gap <= _BRIDGED_SEGMENTS * segment["pulses"]
            sweep = rungs[-1].sweep + (not goes_on)
        # The last rung moves on with the beam until it is far enough from the one before.
        if len(rungs) > 1 and rungs[-2].sweep == sweep and rungs[-1].time_s < rungs[-2].time_s + _RUNG_S:
            rungs.pop()
        rungs.append(Rung(segment["stream"], sweep, segment["time_s"], segment["swath_deg"]))
        self._pulse = segment["first_pulse"]

    @property
    def sweeps(self) -> list[list[Rung]]:
        """Those that have two rungs or more."""
        runs = (list(run) for _, run in groupby(self._rungs, lambda rung: rung.sweep))
        return [run for run in runs if len(run) > 1]

    @property
    def outlines_deg(self) -> list[list[list[float]]]:
        """Around each sweep, as (latitude, longitude)."""
        return [[*(rung.ends_deg[0] for rung in run), *(rung.ends_deg[1] for rung in run[::-1])] for run in self.sweeps]
