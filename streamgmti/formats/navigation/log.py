"""The fixes of a whole flight, held as numbers: 88 bytes each."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from streamgmti.config import Config
from streamgmti.model.navigation import Fix

FIELDS = tuple(Fix.model_fields)
REQUIRED = tuple(name for name, each in Fix.model_fields.items() if each.is_required())
TIME = FIELDS.index("time_s")
# Reading that starts in mid-flight is given the fixes of this long before it.
_LEAD_S = 10.0
# It is given this many earlier ones too, which a cubic needs however sparse they are.
_LEAD_FIXES = 4


@dataclass(frozen=True, eq=False)
class NavigationLog:
    """Fixes in the order in which a live feed would have given them.

    `pulses` is the index of the pulse that each fix comes with, and never falls.

    `values` is (fix, field) in the order of `FIELDS`, with NaN for a field that is not given. Its times are without
    `navigation.time_offset_s`, which the processor adds, while `pulses` allows for it.
    """

    pulses: np.ndarray = field(default_factory=lambda: np.empty(0))
    values: np.ndarray = field(default_factory=lambda: np.empty((0, len(FIELDS))))

    @staticmethod
    def of(pulses: np.ndarray, fixes: Iterable[Fix]) -> "NavigationLog":
        return NavigationLog(pulses, np.array([fix_row(fix) for fix in fixes]).reshape(-1, len(FIELDS)))

    @staticmethod
    def in_order(values: np.ndarray, config: Config, arrivals: np.ndarray | None = None) -> "NavigationLog":
        """Each fix comes with the pulse of its time, or with the one of `arrivals` where a recording kept that.

        A recording may have been made before the offset was known. So a negative offset also brings an arrival
        forward, by no more than itself and no further than to the pulse of the fix's time.
        """
        offset_s = config.navigation.time_offset_s
        prf_hz = config.radar.prf_hz
        keys = values[:, TIME]
        pulses = np.floor((keys + offset_s) * prf_hz)
        if arrivals is not None:
            earliest = arrivals + min(offset_s, 0) * prf_hz
            pulses = np.floor(np.where(np.isnan(arrivals), pulses, np.clip(pulses, earliest, arrivals)))
            keys = pulses
        order = np.argsort(keys, kind="stable") if np.any(np.diff(keys) < 0) else slice(None)
        return NavigationLog(pulses[order], values[order])

    def __len__(self) -> int:
        return len(self.pulses)

    @property
    def time_s(self) -> np.ndarray:
        return self.values[:, TIME]

    def fixes(self, start: int, stop: int) -> tuple[Fix, ...]:
        """The fixes from one place in the log up to another."""
        return tuple(
            Fix(**{name: value for name, value in zip(FIELDS, row, strict=True) if not math.isnan(value)})
            for row in self.values[start:stop].tolist()
        )

    def count_before(self, pulse: float) -> int:
        return int(np.searchsorted(self.pulses, float(pulse)))

    def first_needed(self, start_pulse: int, prf_hz: float) -> int:
        """The place of the first fix that reading from this pulse needs."""
        return max(self.count_before(start_pulse - _LEAD_S * prf_hz) - _LEAD_FIXES, 0)

    def for_pulses(self, pulses: range, prf_hz: float) -> "NavigationLog":
        """The part that reading these pulses needs."""
        part = slice(self.first_needed(pulses.start, prf_hz), self.count_before(pulses.stop))
        return NavigationLog(self.pulses[part], self.values[part])


def fix_row(fix: Fix) -> list[float]:
    """A row of `NavigationLog.values`."""
    return [math.nan if (value := getattr(fix, name)) is None else value for name in FIELDS]


def are_fixes(values: np.ndarray) -> bool:
    """Whether each of one or more rows of `NavigationLog.values` makes a valid `Fix`."""
    # The limits of a fix hold for each field alone, so the extremes stand for all rows.
    extremes = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    try:
        NavigationLog(np.zeros(len(extremes)), extremes).fixes(0, len(extremes))
    except ValueError:
        return False
    return not np.isnan(values[:, [FIELDS.index(name) for name in REQUIRED]]).any()
