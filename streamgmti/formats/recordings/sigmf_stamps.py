"""The `core:datetime` of SigMF captures, and how far such stamps can be trusted."""

import re
from collections.abc import Iterable
from datetime import datetime
from fractions import Fraction
from typing import Any, NamedTuple

from streamgmti.errors import InputError
from streamgmti.support.dates import UNIX_EPOCH

# A recorder that stamps by its computer's clock may be this far out, which is about a time slice of its scheduler.
JITTER_S = 0.005
# Its clock may run this much faster or slower than the radar's, as the cheapest crystals do.
DRIFT = 1e-4
# Stamps that were worked out in floats from seconds since 1970 are no finer than this, whatever their digits.
_FINEST_S = 1e-6
# Stamps count single pulses only if their resolution is under this share of the interval.
_COUNTING_SHARE = 0.25
_STAMP = re.compile(
    r"(?P<minute>.{10}[Tt ]\d\d:\d\d):(?P<second>\d\d)(?:[.,](?P<decimals>\d{1,30}))?(?P<zone>[Zz]|[+-][\d:]{2,5})?"
)


class Stamp(NamedTuple):
    """Exact seconds since 1970, and the step of the last digit that was written."""

    time_s: Fraction
    resolution_s: float


def read_stamp(capture: dict[str, Any], source: str) -> Stamp | None:
    """A capture's `core:datetime`, or None if it has none. Without a zone it is in UTC."""
    if (text := capture.get("core:datetime")) is None:
        return None
    try:
        if not (match := _STAMP.fullmatch(str(text))):
            raise ValueError
        minute = datetime.fromisoformat(f"{match['minute']}{match['zone'] or 'Z'}".upper())
    except ValueError:
        raise InputError(
            f"{source}: core:datetime is {text!r:.40}; write it as 2026-05-01T09:30:00.000000Z, or remove it"
        ) from None
    decimals = match["decimals"] or ""
    last_digit_s = Fraction(1, 10 ** len(decimals))
    time_s = int((minute - UNIX_EPOCH).total_seconds()) + int(match["second"] + decimals) * last_digit_s
    return Stamp(time_s, max(float(last_digit_s), _FINEST_S))


def resolution_s(stamps: Iterable[Stamp | None]) -> float:
    """The finest resolution among some stamps, which is that of all, since writers leave trailing zeros out."""
    return min((stamp.resolution_s for stamp in stamps if stamp), default=_FINEST_S)


def is_whole_pulses(elapsed_s: float, prf_hz: float, resolution_s: float) -> bool:
    """Whether the time between two stamps is a whole number of intervals, as from a clock that is the radar's own."""
    pulses = elapsed_s * prf_hz
    step_pulses = resolution_s * prf_hz
    return step_pulses < _COUNTING_SHARE and abs(pulses - round(pulses)) <= step_pulses + _FINEST_S * prf_hz
