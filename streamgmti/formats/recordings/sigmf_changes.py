"""The changes of the radar's mode that SigMF captures announce, by `streamgmti:radar` or by `core:frequency`."""

import bisect
import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

from streamgmti.config import Radar
from streamgmti.errors import InputError
from streamgmti.formats.recordings.sigmf_captures import CLOCK, DOUBT, FREQUENCY
from streamgmti.formats.recordings.sigmf_channels import Channels
from streamgmti.model.modes import MODE_KEYS, Mode, announced_values

# A `core:frequency` this close to the carrier is the carrier, which the settings may give to three or four digits.
_IS_CARRIER = 1e-3
# A step under this share of the carrier is a tuner's rounding: at 10 GHz and 10 km it turns the phase by 0.04 rad.
_SAME_CARRIER = 1e-8


class _Said(NamedTuple):
    """What the dataset with this number newly says of the radar, at a pulse index that may not be whole."""

    pulse: float
    dataset: int
    values: dict[str, Any]


class _Tuning(NamedTuple):
    """A `core:frequency`, and the carrier that went with it."""

    frequency_hz: float
    carrier_hz: float


def read_changes(channels: Channels, radar: Radar, source: object) -> list[tuple[int, Mode]]:
    """The first pulse's mode and each later one, with the pulse at which it begins. A key holds until it is given anew.

    One channel's captures may speak for all, but where several give a key they must agree.
    """
    runs = channels.runs
    statements = _statements(channels, radar)
    mode = Mode.of(radar)
    changes = {runs[0].start: Mode.of(radar)}
    said: list[dict[str, Any]] = [{} for _ in channels.timelines]

    def shared_from(pulse: float) -> float:
        """The first pulse from this one on that all channels have."""
        run = bisect.bisect_right(runs, pulse, key=lambda each: each.stop)
        return max(pulse, runs[run].start) if run < len(runs) else math.inf

    for shared, group in itertools.groupby(statements, lambda each: shared_from(each.pulse)):
        if shared == math.inf:
            break
        for pulse, number, values in group:
            said[number] |= values
            # What is said of the very first pulse has held since pulse 0.
            table = {key: values[key] for key in MODE_KEYS if key in values}
            changed = mode.changed(table, 0 if pulse == statements[0].pulse else int(pulse))
            if CLOCK in values:
                changed = changed.with_clock(values[CLOCK], int(pulse), source)
            changed = replace(changed, doubt=values.get(DOUBT, changed.doubt))
            if changed != mode and pulse % 1:
                raise InputError(f"{source}: the settings change within pulse {int(pulse)}; check recording.range_bins")
            mode = changed
        _check_agreement(said, int(shared), source)
        if shared in changes or mode != changes[next(reversed(changes))]:
            changes[int(shared)] = mode
    return list(changes.items())


def _statements(channels: Channels, radar: Radar) -> list[_Said]:
    """What all datasets say, in order of pulse, with each frequency read as a carrier."""
    pairs = enumerate(zip(channels.timelines, channels.first_pulses, strict=True))
    found = [
        _Said(first + pulse, number, values) for number, (each, first) in pairs for pulse, values in each.statements
    ]
    found.sort(key=lambda each: (each.pulse, each.dataset))
    tuning: _Tuning | None = None
    carrier_hz = radar.carrier_hz
    for place, (pulse, number, values) in enumerate(found):
        carrier_hz = values.get("carrier_hz", carrier_hz)
        if FREQUENCY not in values:
            continue
        if tuning is not None and "carrier_hz" not in values:
            source = f"{channels.timelines[number].dataset.label}: {FREQUENCY} at pulse {int(pulse)}"
            carrier_hz = _retuned(tuning, values[FREQUENCY], radar, source)
        if tuning is None or carrier_hz != tuning.carrier_hz:
            tuning = _Tuning(values[FREQUENCY], carrier_hz)
        found[place] = _Said(pulse, number, values | {"carrier_hz": carrier_hz})
    return found


def _retuned(tuning: _Tuning, frequency_hz: float, radar: Radar, source: str) -> float:
    """The carrier at a frequency. Where the earlier one was not the carrier, it may be an intermediate frequency."""
    before_hz, carrier_hz = tuning
    if abs(frequency_hz - before_hz) <= _SAME_CARRIER * carrier_hz:
        return carrier_hz
    if not math.isclose(before_hz, carrier_hz, rel_tol=_IS_CARRIER):
        raise InputError(
            f"{source}: jumps from {before_hz:.9g} to {frequency_hz:.9g} Hz, and the first is not the carrier of "
            f"{carrier_hz:.9g} Hz, so the new carrier is unknown; give it as carrier_hz in streamgmti:radar there"
        )
    return announced_values(radar, {"carrier_hz": frequency_hz + (carrier_hz - before_hz)}, source)["carrier_hz"]


def _check_agreement(said: list[dict[str, Any]], pulse: int, source: object) -> None:
    """Refuse datasets that give different values for one key. `said` is what each has said up to this pulse."""
    for one, other in itertools.combinations(said, 2):
        for key in sorted(one.keys() & other.keys() - {FREQUENCY, CLOCK, DOUBT}):
            if one[key] != other[key]:
                name = f"{key} or {FREQUENCY}" if key == "carrier_hz" else key
                raise InputError(
                    f"{source}: at pulse {pulse} one channel's {name} gives {one[key]:.9g} and another's "
                    f"{other[key]:.9g}; check that they belong together"
                )
