"""Which of a file's arrays holds the pulses, and which axis is which."""

import itertools
import json
import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from streamgmti.config import MAX_RANGE_BINS, MIN_RANGE_BINS, Config
from streamgmti.errors import InputError
from streamgmti.formats.recordings.arrays import Variable

_log = logging.getLogger(__name__)
_ORDER = ("pulse", "channel", "range", "iq")


@dataclass(frozen=True)
class Pulses:
    """`read(start, stop)` gives signed integers or floats with the axes (pulse, channel, range, I/Q)."""

    count: int
    channels: int
    bins: int
    read: Callable[[int, int], np.ndarray]
    layout: str


def choose(variables: Sequence[Variable], config: Config, source: object, channels: int) -> list[Variable]:
    """The array that holds this many channels, or one array for each of them."""
    named, by_name = config.recording.variable, {each.name: each for each in variables}
    listed = ", ".join(f"{each.name} {each.shape}" for each in variables[:12]) or "no array"
    if named is not None:
        names = [name.strip("/") for name in ([named] if isinstance(named, str) else named)]
        if not names or not set(names) <= set(by_name):
            raise InputError(f"{source}: holds {listed}; set recording.variable to one of these, or a list of them")
        return [by_name[name] for name in names]
    whole, single = ([each for each in variables if _orders(each, count)] for count in (channels, 1))
    numbered = [re.fullmatch(r"(.*?)(\d+)", each.name) for each in single]
    if len(whole) == 1 and (channels == 1 or len(single) < channels or single == whole):
        return whole
    # Only numbers in their names say in which order single channels go.
    if (
        len(single) == channels
        and len(whole) != 1
        and all(numbered)
        and len({each and each[1] for each in numbered}) == 1
    ):
        return sorted(single, key=lambda each: (len(each.name), each.name))
    if len(variables) == 1:
        return list(variables)
    raise InputError(
        f"{source}: holds {listed}; set recording.variable to the pulses, or to a list with one for each channel"
    )


def arrange(variables: Sequence[Variable], config: Config, source: object, axes: Sequence[str] | None = None) -> Pulses:
    """From one array of all channels, or one for each. `axes` replaces the setting where the format fixes them."""
    channels = len(config.radar.phase_centers_m)
    if len(variables) not in (1, channels):
        raise InputError(
            f"{source}: {len(variables)} arrays for the {channels} channels of radar.phase_centers_m; give one for each"
        )
    each = channels // len(variables)
    parts = [_arrange(variable, axes or config.recording.axes, each, source) for variable in variables]
    if len({part.bins for part in parts}) > 1:
        raise InputError(
            f"{source}: the channels have different numbers of range bins; check that they belong together"
        )
    count = min(part.count for part in parts)
    if not count:
        raise InputError(f"{source}: holds no whole pulse; check that the file is complete")
    if any(part.count > count for part in parts):
        _log.warning("%s: the channels differ in length; reading the %d pulses that all have", source, count)

    def read(start: int, stop: int) -> np.ndarray:
        pieces = [part.read(start, stop) for part in parts]
        iq = np.concatenate(pieces, axis=1) if len(pieces) > 1 else pieces[0]
        if config.recording.conjugate:
            least = -np.iinfo(iq.dtype).max if iq.dtype.kind == "i" else -np.inf
            iq = np.stack([iq[..., 0], -np.maximum(iq[..., 1], least)], axis=-1)
        return iq

    return Pulses(count, channels, parts[0].bins, read, " and ".join(part.layout for part in parts))


def _arrange(variable: Variable, axes: Sequence[str], channels: int, source: object) -> Pulses:
    shape, kind = variable.shape, variable.dtype.kind
    what = f"{variable.name} is {variable.dtype.name} of shape {shape}"
    if kind not in "ciuf":
        raise InputError(f"{source}: {what}; pulses must be complex, or integers or floats with an axis of I and Q")
    names = [name for name in axes if name != "iq" or kind != "c"]
    names += ["iq"] * (kind != "c" and "iq" not in names)
    if channels == 1 and len(shape) < len(names):
        names = [name for name in names if name != "channel"]
    if variable.cut_axis is not None and names[variable.cut_axis :][:1] != ["pulse"]:
        raise InputError(f"{source}: the file is cut off, and in its order of axes no pulse is whole; copy it again")
    if not _fits(names, shape, channels):
        needed, choices = _needed(variable, channels), _orders(variable, channels)
        listed = " or ".join(json.dumps(order[:-1] if order[-1] == "iq" else order) for order in choices[:6])
        fix = f"set recording.axes to {listed}"
        if not choices:
            fix = (
                f"it needs the axes {', '.join(needed)}, with {channels} channel(s) as in radar.phase_centers_m "
                f"and {MIN_RANGE_BINS} to {MAX_RANGE_BINS} range bins"
            )
        raise InputError(f"{source}: {what}, which does not fit the axes {', '.join(names)}; {fix}")
    sizes = dict(zip(names, shape, strict=True))
    if variable.cut_axis is not None:
        _log.warning(
            "%s: cut off, or not of the size that the settings say; reading its %d whole pulses", source, sizes["pulse"]
        )

    def read(start: int, stop: int) -> np.ndarray:
        values = variable.read(tuple(slice(start, stop) if name == "pulse" else slice(None) for name in names))
        values = values.transpose([names.index(name) for name in _ORDER if name in names])
        values = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
        if kind == "c":
            values = values[..., None].view(values.real.dtype)
        elif kind == "u":
            # Unsigned samples have their zero at half scale, so the top bit is the inverted sign.
            values = (values ^ (1 << (8 * values.itemsize - 1))).view(f"i{values.itemsize}")
        return values.reshape(-1, channels, sizes["range"], 2)

    return Pulses(sizes["pulse"], channels, sizes["range"], read, f"{what} ({', '.join(names)})")


def _needed(variable: Variable, channels: int) -> list[str]:
    return [
        name for name in _ORDER if (name != "iq" or variable.dtype.kind != "c") and (name != "channel" or channels > 1)
    ]


def _orders(variable: Variable, channels: int) -> list[tuple[str, ...]]:
    """Every order of axes in which an array could be pulses."""
    orders = itertools.permutations(_needed(variable, channels)) if variable.dtype.kind in "ciuf" else ()
    return [
        order for order in orders if _fits(order, variable.shape, channels) and variable.shape[order.index("pulse")] > 1
    ]


def _fits(names: Sequence[str], shape: tuple[int, ...], channels: int) -> bool:
    sizes = dict(zip(names, shape, strict=False))
    return (
        len(names) == len(shape)
        and sizes.get("channel", 1) == channels
        and sizes.get("iq", 2) == 2
        and MIN_RANGE_BINS <= sizes["range"] <= MAX_RANGE_BINS
    )
