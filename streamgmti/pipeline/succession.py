"""One stream's chains: a new one takes over whenever the radar changes its mode."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamgmti.config import Config
from streamgmti.errors import InputError
from streamgmti.model.maps import Maps
from streamgmti.model.modes import Mode
from streamgmti.model.plan import Plan
from streamgmti.pipeline.back_end import Reported
from streamgmti.pipeline.chain import Chain
from streamgmti.pipeline.handover import Margin
from streamgmti.pipeline.surroundings import NO_ROAD_NEAR
from streamgmti.records import Segment, Target

# A mode that lasts for less than this share of a beam crossing sees too little of any vehicle to place it. Chosen.
_BRIEF_DWELLS = 0.5
_BRIEF = (
    "the radar changed its settings again within half a beam crossing, so vehicles are missed; "
    "keep each window and PRF for several crossings"
)
_EARLIER = "before a change of the radar's settings: "
# This many warnings about earlier modes stay in the status, which bounds its size.
_KEPT_WARNINGS = 8


class Succession:
    """The chains of one stream. `chain` is the latest. `mode` and `bins` are those of the pulses from `first_pulse` on.

    A chain takes time as pulse index / PRF, so after a change of PRF the pulses are renumbered on their way in, and the
    records on their way out. A new mode gets its chain only once it has lasted for a segment, which bounds what a
    sender that changes with every block can cost. Until then its pulses are held.
    """

    def __init__(
        self, config: Config, plan: Plan, maps: Maps, counters: Counter[str], searching: bool, ordered: bool
    ) -> None:
        """`plan` is that of `config`. `searching` and `ordered` are as for `Chain`."""
        self._config = config
        self._maps = maps
        self._counters = counters
        self._searching = searching
        self._ordered = ordered
        self.chain = Chain(plan, maps, counters, searching, ordered)
        self.mode = Mode.of(config.radar)
        self.bins = plan.data_bins
        self.first_pulse = 0
        # The plan of the latest mode, or None if it cannot be processed.
        self._plan: Plan | None = plan
        # The blocks of a mode that has no chain yet, each with its first pulse.
        self._held: list[tuple[int, np.ndarray]] = []
        self._changed_s: float | None = None
        # An ordered set, oldest first.
        self._warnings: dict[str, None] = {}

    def change(self, mode: Mode, bins: int, pulse: int) -> Iterator[Reported]:
        """Go into another mode from this pulse on. It gives the targets that were still in the beam."""
        if self._is_running:
            yield from self.finish()
            for warning in self.chain.warnings() if self._counters["pulses_received"] else ():
                if not warning.startswith(NO_ROAD_NEAR):
                    self._warn(_EARLIER + warning)
            self.chain.close()
        self._drop_held()
        if self._counters["pulses_received"]:
            self._count_change(mode.time_s(pulse))
        self.mode = mode
        self.bins = bins
        self.first_pulse = pulse
        if mode.doubt:
            self._warn(mode.doubt)
        try:
            self._plan = Plan.of(mode.over(self._config, "its settings"), bins)
        except InputError as error:
            self._plan = None
            self._warn(f"the pulses of an announced window or PRF are not searched: {error}")

    def take(self, iq: np.ndarray, first_pulse: int, shed: bool, margin_db: Margin) -> Iterator[Reported]:
        """Take in (pulse, channel, range, I/Q) samples of the latest mode, under the sender's index."""
        plan = self._plan
        blocks = [(first_pulse, iq)]
        if plan is None:
            self._counters["pulses_unsearched"] += len(iq)
            return
        if not self._is_running:
            earliest_pulse, _ = (self._held or blocks)[0]
            if first_pulse + len(iq) - earliest_pulse < plan.segment_pulses:
                self._held.append((first_pulse, iq.copy()))
                return
            self.chain = Chain(plan, self._maps, self._counters, self._searching, self._ordered, earlier=self.chain)
            blocks = self._held + blocks
            self._held = []
        for first, samples in blocks:
            yield from map(self._restated, self.chain.take(samples, first + self._shift_pulses, shed, margin_db))

    def poll(self, wait: bool) -> Iterator[Reported]:
        """The targets that other workers have found, or with `wait`, in all their work so far."""
        return map(self._restated, self.chain.back_end.take(wait) if self._is_running else ())

    def finish(self) -> Iterator[Reported]:
        """The targets that are still in the beam."""
        return map(self._restated, self.chain.finish() if self._is_running else ())

    def close(self) -> None:
        """End the running chain's threads, and count any held pulses as unsearched."""
        if self._is_running:
            self.chain.close()
        self._drop_held()

    def warnings(self) -> tuple[str, ...]:
        """The stream's faults, the running chain's warnings, and those of earlier modes that it does not repeat."""
        current = self.chain.warnings() if self._is_running else ()
        earlier = (each for each in self._warnings if each.removeprefix(_EARLIER) not in current)
        return (*self.chain.faults.warnings, *current, *earlier)

    @property
    def _is_running(self) -> bool:
        """Whether the chain is that of the latest mode. If not, it has been finished and closed."""
        return self.chain.plan is self._plan

    @property
    def _shift_pulses(self) -> int:
        """What is added to the sender's index so that the sum over the PRF is the time, to half a pulse."""
        return round(self.mode.clock_offset_s * self.mode.prf_hz)

    def _restated(self, reported: Reported) -> Reported:
        """A record of the running chain under the sender's index, on the stream's clock, and flagged if in doubt."""
        mode = self.mode
        record = reported.record
        shift = self._shift_pulses
        if not (mode.clock_offset_s or mode.doubt):
            return reported
        rest_s = mode.clock_offset_s - shift / mode.prf_hz
        if isinstance(record, Segment):
            record = replace(record, first_pulse=record.first_pulse - shift)
        elif isinstance(record, Target):
            path = tuple((time_s + rest_s, *state) for time_s, *state in record.path or ())
            flags = dict.fromkeys(record.flags + ("suspect_settings",) * bool(mode.doubt))
            record = replace(record, path=path, flags=tuple(flags))
        return reported._replace(record=replace(record, time_s=record.time_s + rest_s))

    def _count_change(self, time_s: float) -> None:
        """Count a change of mode, and warn if the mode before it was too brief to be of use."""
        self._counters["radar_changes"] += 1
        since_s = math.inf if self._changed_s is None else time_s - self._changed_s
        if self._plan and since_s < _BRIEF_DWELLS * self._plan.mid_dwell_s:
            self._warn(_BRIEF)
        self._changed_s = time_s

    def _drop_held(self) -> None:
        self._counters["pulses_unsearched"] += sum(len(iq) for _, iq in self._held)
        self._held = []

    def _warn(self, warning: str) -> None:
        """Keep a warning, and drop the oldest if there are too many."""
        self._warnings[warning] = None
        if len(self._warnings) > _KEPT_WARNINGS:
            del self._warnings[next(iter(self._warnings))]
