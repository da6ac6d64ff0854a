"""The log of the faults that a stream's data have shown, which every stage reports to.

A fault becomes a warning in the status. Its *spells* are the intervals of time in which it spoilt the data, and a
target whose passage touches one is flagged `suspect_data`.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

# A fault that comes and goes keeps this many spells apart, and older ones are joined. Chosen: it bounds the memory,
# and only recent spells can touch a passage that is still to be reported.
_MOST_SPELLS = 16
# These words end the warning of a fault that `carries_on`, while it lasts.
CARRIES_ON = ". All later targets are flagged"


class Spell(NamedTuple):
    """An interval on the pulses' clock in which a fault spoilt the data. `last_s` is infinite while it lasts."""

    first_s: float
    last_s: float


@dataclass
class _Fault:
    """One kind of fault. `text` and `carries_on` are as for `Faults.report`, and `count` is how often it has begun."""

    text: str
    spells: list[Spell]
    carries_on: bool
    count: int = 1

    @property
    def lasts(self) -> bool:
        return self.spells[-1].last_s == math.inf

    @property
    def warning(self) -> str:
        ending = CARRIES_ON if self.carries_on and self.lasts else ""
        return f"{self.when}, {self.text}{ending}"

    @property
    def when(self) -> str:
        """The times of all its spells, in words."""
        first_s = self.spells[0].first_s
        last_s = self.spells[-1].last_s
        if last_s == first_s:
            return f"at {first_s:.2f} s"
        span = f"from {first_s:.2f} s on" if self.lasts else f"from {first_s:.2f} to {last_s:.2f} s"
        return span if self.count == 1 else f"{self.count} times {span}"


class Faults:
    """One stream's faults. There is one of each kind, and it stays among the warnings until the stream ends.

    A kind is any value by which the reporting stage knows its fault.
    """

    def __init__(self) -> None:
        self._faults: dict[Hashable, _Fault] = {}

    def report(
        self, kind: Hashable, text: str, first_s: float, last_s: float = math.inf, carries_on: bool = False
    ) -> None:
        """Begin a spell of a fault. One that still lasts only gets the new text.

        `text` gives the cause, and after a semicolon the remedy. A fault that `carries_on` spoils later data, which do
        not show it themselves.
        """
        fault = self._faults.get(kind)
        spell = Spell(max(first_s, 0.0), last_s)
        if fault is None:
            self._faults[kind] = _Fault(text, [spell], carries_on)
            return
        fault.text = text
        if not fault.lasts:
            fault.spells.append(spell)
            fault.count += 1
        if len(fault.spells) > _MOST_SPELLS:
            oldest, second, *newer = fault.spells
            fault.spells = [Spell(oldest.first_s, second.last_s), *newer]

    def end(self, kind: Hashable, time_s: float) -> None:
        """End a fault's spell, if one lasts."""
        if self.lasts(kind):
            spells = self._faults[kind].spells
            spells[-1] = Spell(spells[-1].first_s, max(time_s, spells[-1].first_s))

    def set(self, kind: Hashable, text: str | None, time_s: float) -> None:
        """Report a fault, or without a text end it."""
        if text is None:
            self.end(kind, time_s)
        else:
            self.report(kind, text, time_s)

    def withdraw(self, kind: Hashable, since_s: float) -> None:
        """Take back what has been reported of a fault since a time, as when another has turned out to explain it."""
        if kind in self._faults and self._faults[kind].spells[0].first_s >= since_s:
            del self._faults[kind]
        self.end(kind, since_s)

    def lasts(self, kind: Hashable) -> bool:
        return kind in self._faults and self._faults[kind].lasts

    @property
    def spells(self) -> tuple[Spell, ...]:
        return tuple(spell for fault in self._faults.values() for spell in fault.spells)

    @property
    def warnings(self) -> list[str]:
        return [fault.warning for fault in self._faults.values()]


def touches(spells: tuple[Spell, ...], first_s: float, last_s: float) -> bool:
    """Whether any of the spells overlaps an interval."""
    return any(spell.first_s <= last_s and first_s <= spell.last_s for spell in spells)
