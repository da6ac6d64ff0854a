"""Turning counters of lost pulses into warnings, once the loss is steady."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass

_log = logging.getLogger(__name__)
# Losses of one cause that come within this long of each other are one spell.
SPELL_S = 10.0
# A spell is steady after this many losses, which an odd bad block or two never reach, or after this much of the flight.
_STEADY_LOSSES = 5
_STEADY_S = 1.0
# For each counter, the words that follow its count in a warning.
_CAUSES = {
    "pulses_missing": "pulses are missing from the feed; check the sender and the network",
    "pulses_late": "pulses are dropped as repeated or late; if the sender has restarted, give its stream a new name",
    "pulses_after_end": "pulses are dropped since their stream has ended; give a new flight a new name",
    "pulses_stray": "pulses are dropped for a wild first_pulse; check how the sender counts",
    "pulses_unpaired": "pulses are dropped for want of another channel; check the receivers",
    "pulses_rejected": "pulses are spoilt, as the segments' flags say; check the radar",
    "seeds_shed": "weak echoes are shed unsearched; the processor does not keep up",
    "candidates_shed": "weak candidates are shed unexamined; the processor does not keep up",
    "segments_shed": "segments are shed; the processor does not keep up",
    "messages_malformed": "messages are dropped as malformed; the log says how",
    "messages_oversized": "messages are dropped as too large; send fewer pulses in each",
    "messages_unknown_version": "messages are dropped for their version; the log says which is taken",
    "messages_wrong_shape": "messages are dropped for their shape; the log says which is expected",
    "messages_bad_settings": "messages are dropped for their stream's settings; the log names the setting",
}


def late_warning(pulses: int, prf_hz: float) -> str | None:
    """A warning from a whole stream's count of late pulses, for callers with no clock to tell spells apart."""
    return f"{pulses:,} {_CAUSES['pulses_late']}" if pulses > _STEADY_S * prf_hz else None


@dataclass
class _Spell:
    """`count` is the counter as last seen, and `lost` what it has risen by in this spell, in `losses` steps."""

    count: int = 0
    lost: int = 0
    losses: int = 0
    last_s: float = -math.inf
    steady_s: float = -math.inf
    warning: str = ""


class Losses:
    """Keeps one spell of losses for each counter. Times are on the monotonic clock."""

    def __init__(self) -> None:
        self._spells = {name: _Spell() for name in _CAUSES}

    def watch(self, counters: Mapping[str, int], clock_s: float, prf_hz: float) -> None:
        """Note what the counters have gained. Call it after each block. A counter may start again from 0."""
        for name, spell in self._spells.items():
            lost = counters.get(name, 0) - spell.count
            spell.count = counters.get(name, 0)
            if lost <= 0:
                continue
            if clock_s > spell.last_s + SPELL_S:
                spell.lost = 0
                spell.losses = 0
            spell.lost += lost
            spell.losses += 1
            spell.last_s = clock_s
            # One gap, however long, is over when it is seen, and its segments are flagged.
            much = name.startswith("pulses_") and name != "pulses_missing" and spell.lost > _STEADY_S * prf_hz
            if much or spell.losses >= _STEADY_LOSSES:
                spell.warning = f"{spell.lost:,} {_CAUSES[name]}"
                if clock_s > spell.steady_s + SPELL_S:
                    _log.warning(spell.warning)
                spell.steady_s = clock_s

    def warnings(self, since_s: float) -> list[str]:
        """A warning for each cause whose losses have been steady at some time after `since_s`."""
        return [spell.warning for spell in self._spells.values() if spell.steady_s >= since_s and spell.warning]
