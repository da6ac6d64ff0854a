"""The settings that a radar may change within a stream, and the clock that runs on through such changes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from streamgmti.config import Config, Radar
from streamgmti.errors import InputError
from streamgmti.model.navigation import LATEST_TIME_S
from streamgmti.support.settings import validate

# The keys of `[radar]` that may change within a stream.
MODE_KEYS = ("carrier_hz", "prf_hz", "near_range_m", "range_spacing_m")
# A stated clock that is this close to ours differs only by rounding. It is the resolution of `utc`.
_SAME_CLOCK_S = 1e-6


@dataclass(frozen=True)
class Mode:
    """How the radar is set for a stretch of a stream's pulses.

    The first four fields are those of `[radar]`.
    A pulse's time is its index / `prf_hz` + `clock_offset_s`, and the offset is zero until the PRF first changes.
    `doubt` is a warning that the sender announced something for these pulses that could not be followed.
    """

    carrier_hz: float
    prf_hz: float
    near_range_m: float
    range_spacing_m: float
    clock_offset_s: float = 0.0
    doubt: str | None = None

    @staticmethod
    def of(radar: Radar) -> "Mode":
        """The mode in which a stream with these settings begins."""
        return Mode(**{key: getattr(radar, key) for key in MODE_KEYS})

    @property
    def table(self) -> dict[str, float]:
        """The part of a `[radar]` table that states this mode."""
        return {key: getattr(self, key) for key in MODE_KEYS}

    def time_s(self, pulse: float) -> float:
        return pulse / self.prf_hz + self.clock_offset_s

    def changed(self, values: Mapping[str, Any], pulse: int) -> "Mode":
        """The mode with other values of `MODE_KEYS` from this pulse on.

        The interval before that pulse is still the old one, so the pulse has the same time in both modes.
        """
        mode = replace(self, **values)
        return replace(mode, clock_offset_s=self.clock_offset_s + (pulse / self.prf_hz - pulse / mode.prf_hz))

    def with_clock(self, offset_s: Any, pulse: int, source: object) -> "Mode":
        """The mode with the clock offset that a sender or a file states at this pulse.

        Raises `InputError`, naming `source`, if the offset is no number, is huge, or makes the pulse's time negative.
        """
        if type(offset_s) not in (int, float) or not -pulse / self.prf_hz <= offset_s <= LATEST_TIME_S:
            raise InputError(f"{source}: clock_offset_s = {offset_s!r:.40} gives pulse {pulse} no time; correct it")
        return self if abs(offset_s - self.clock_offset_s) < _SAME_CLOCK_S else replace(self, clock_offset_s=offset_s)

    def over(self, config: Config, source: object) -> Config:
        """The settings in this mode. Raises `InputError`, naming `source`, if they do not go together."""
        return validate(Config, dict(config) | {"radar": config.radar.model_copy(update=self.table)}, source)


def announced_values(radar: Radar, table: Any, source: object) -> dict[str, float]:
    """The validated values of `MODE_KEYS` that a part of a `[radar]` table gives.

    Its other keys must be as `radar` has them. Otherwise it raises `InputError`, naming `source`.
    """
    if not isinstance(table, Mapping):
        raise InputError(f"{source}: must be a table of the keys of [radar] that change; correct it")
    announced = validate(Radar, radar.model_dump() | dict(table), source)
    for key in table:
        if key not in MODE_KEYS and getattr(announced, key) != getattr(radar, key):
            raise InputError(
                f"{source}: {key} differs from the stream's, and only {', '.join(MODE_KEYS)} may change within one; "
                "give those pulses as a stream of their own"
            )
    return {key: getattr(announced, key) for key in MODE_KEYS if key in table}
