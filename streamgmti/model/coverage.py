"""The ground that the beam has swept, from the `swath_deg` of `segment` records.

It is kept as a ladder. A *rung* is the beam's axis on the ground at one instant, from near to far range. A *sweep* is a
run of rungs between which the ground was searched without a break.
"""

from collections import deque
from collections.abc import Mapping
from itertools import groupby
from typing import Any, NamedTuple

# Rungs are at least this far apart. Chosen: closer ones would cross as the beam's axis jitters, and count ground twice,
# and ones further apart would follow a curved flight less well.
_RUNG_S = 2.0
# A gap of up to this many segments' lengths does not end a sweep. Chosen: tracks bridge such a gap, so its vehicles are
# still found.
_BRIDGED_SEGMENTS = 4


class Rung(NamedTuple):
    """The beam's axis on the ground at `time_s` of a `stream`.

    `sweep` is the number of its sweep, and `ends_deg` is (near/far, latitude/longitude).
    """

    stream: str
    sweep: int
    time_s: float
    ends_deg: list[list[float]]


class Coverage:
    """Collects rungs from records. With `most_rungs`, only the latest are kept."""

    def __init__(self, most_rungs: int | None = None) -> None:
        self._rungs: deque[Rung] = deque(maxlen=most_rungs)
        self._latest_pulse = 0

    def add(self, segment: Mapping[str, Any]) -> None:
        """Take in the next record. One that has no `swath_deg` is ignored."""
        if "swath_deg" not in segment:
            return
        rungs = self._rungs
        sweep = self._sweep_of(segment)
        # The last rung moves on with the beam until it is far enough from the one before.
        if len(rungs) > 1 and rungs[-2].sweep == sweep and rungs[-1].time_s < rungs[-2].time_s + _RUNG_S:
            rungs.pop()
        rungs.append(Rung(segment["stream"], sweep, segment["time_s"], segment["swath_deg"]))
        self._latest_pulse = segment["first_pulse"]

    @property
    def sweeps(self) -> list[list[Rung]]:
        """The rungs of each sweep that has two or more, and so covers some ground."""
        runs = (list(run) for _, run in groupby(self._rungs, lambda rung: rung.sweep))
        return [run for run in runs if len(run) > 1]

    @property
    def outlines_deg(self) -> list[list[list[float]]]:
        """The (latitude, longitude) corners around each sweep: out along the near edge, and back along the far one."""
        outlines = []
        for sweep in self.sweeps:
            near_edge, far_edge = zip(*(rung.ends_deg for rung in sweep), strict=True)
            outlines.append([*near_edge, *reversed(far_edge)])
        return outlines

    def _sweep_of(self, segment: Mapping[str, Any]) -> int:
        """The number of the next segment's sweep. A new stream, a step back or a long gap begins a new one."""
        if not self._rungs:
            return 0
        latest = self._rungs[-1]
        step_pulses = segment["first_pulse"] - self._latest_pulse
        goes_on = latest.stream == segment["stream"] and 0 < step_pulses <= _BRIDGED_SEGMENTS * segment["pulses"]
        return latest.sweep if goes_on else latest.sweep + 1
