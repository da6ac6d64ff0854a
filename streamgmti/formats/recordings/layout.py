"""Which of a file's arrays holds the pulses, and which axis is which."""

import itertools
import json
import logging
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamgmti.config import MAX_RANGE_BINS, MIN_RANGE_BINS, Config
from streamgmti.errors import InputError
from streamgmti.formats.recordings.arrays import Variable, zero_level

_log = logging.getLogger(__name__)
_ORDER = ("pulse", "channel", "range", "iq")
# An error lists at most so many of a file's arrays.
_LISTED = 12
# It offers at most so many orders of axes, which are all that three axes have.
_LISTED_ORDERS = 6
# A name's last number, which ends the name or that of a group or struct on the way.
_NUMBERED = re.compile(r"(?P<before>.*?)(?P<number>\d+)(?P<after>(?:[./]\D*)?)")


@dataclass(frozen=True)
class Pulses:
    """The pulses of a recording, which are read in pieces. `layout` says in words how the file holds them.

    `read(start, stop)` gives signed integers or floats with the axes (pulse, channel, range, I/Q). `files` are those
    that links lead to from the file that was opened.
    """

    count: int
    channels: int
    bins: int
    read: Callable[[int, int], np.ndarray]
    layout: str
    files: tuple[Path, ...] = ()


def choose(variables: Sequence[Variable], config: Config, source: object, channels: int) -> list[Variable]:
    """The array that holds this many channels, or one array for each of them."""
    named = config.recording.variable
    if named is None:
        chosen = _unnamed(variables, source, channels)
    else:
        found = [_named(variables, name.strip("/")) for name in ([named] if isinstance(named, str) else named)]
        chosen = [each for each in found if each is not None]
        if not chosen or len(chosen) < len(found):
            raise InputError(
                f"{source}: holds {_listed(variables)}; set recording.variable to one of these, or a list of them"
            )
    for each in chosen:
        each.check(source)
    return chosen


def _listed(variables: Sequence[Variable]) -> str:
    """The arrays' names and shapes, for a message. Of too many, it lists those with the most values."""
    arrays = [each for each in variables if not each.is_broken_link]
    if len(arrays) > _LISTED:
        arrays.sort(key=lambda each: -math.prod(each.shape))
    return ", ".join(f"{each.name} {each.shape}" for each in arrays[:_LISTED]) or "no array"


def _unnamed(variables: Sequence[Variable], source: object, channels: int) -> list[Variable]:
    """Choose the pulses where the settings name none: the evident arrays, or else those among the ones not remote.

    Where the pulses might also be a remote array or lie behind a broken link, a warning says what was taken.
    """
    arrays = [each for each in variables if not each.is_broken_link]
    doubts = []
    broken = next((each.problem for each in variables if each.is_broken_link), None)
    chosen = _evident(arrays, channels)
    if not chosen and (chosen := _evident([each for each in arrays if not each.remote], channels)):
        doubts.append(f"it also leads to {_listed([each for each in arrays if each.remote])}")
    if not chosen and len(variables) == 1 and not broken:
        return arrays
    fix = "set recording.variable to the pulses, or to a list with one for each channel"
    if not chosen:
        cause = f", and {broken}; restore that, or" if broken else ";"
        raise InputError(f"{source}: holds {_listed(arrays)}{cause} {fix}")
    if broken:
        doubts.append(broken)
    for doubt in doubts:
        names = ", ".join(each.name for each in chosen)
        _log.warning(
            "%s: %s; taking %s for the pulses, so set recording.variable if that is wrong", source, doubt, names
        )
    return chosen


def _named(variables: Sequence[Variable], name: str) -> Variable | None:
    """The array of this name, or the broken link on the way to it."""
    for each in variables:
        if name in each.names:
            return each
    for each in variables:
        if each.is_broken_link and name.startswith(tuple(way + mark for way in each.names for mark in "/.")):
            return each
    return None


def _evident(arrays: Sequence[Variable], channels: int) -> list[Variable]:
    """The one array, or the one for each channel, that alone can be the pulses by its shape. Empty if in doubt."""
    whole, single = ([each for each in arrays if _orders(each, count)] for count in (channels, 1))
    if len(whole) == 1 and (channels == 1 or len(single) < channels or single == whole):
        return whole
    return _by_number(single) if len(single) == channels and len(whole) != 1 else []


def _by_number(arrays: Sequence[Variable]) -> list[Variable]:
    """Sort arrays whose names differ in a number alone, as `rx1` or `rx.1.data`. Empty if no such names agree.

    Only such numbers say in which order single channels go. The arrays' own names count before their aliases.
    """
    for names in ([(each.name,) for each in arrays], [each.names for each in arrays]):
        numbers = [
            {
                (match["before"], match["after"]): int(match["number"])
                for name in own
                if (match := _NUMBERED.fullmatch(name))
            }
            for own in names
        ]
        stems = set.intersection(*map(set, numbers))
        orders = {tuple(np.argsort([own[stem] for own in numbers], kind="stable")) for stem in stems}
        if len(orders) == 1:
            return [arrays[place] for place in orders.pop()]
    return []


def arrange(variables: Sequence[Variable], config: Config, source: object, axes: Sequence[str] | None = None) -> Pulses:
    """The pulses in one array of all channels, or in one array for each.

    `axes` replaces the setting where the format fixes them.
    """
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

    files = tuple(dict.fromkeys(file for variable in variables for file in variable.files))
    return Pulses(count, channels, parts[0].bins, read, " and ".join(part.layout for part in parts), files)


def _arrange(variable: Variable, axes: Sequence[str], channels: int, source: object) -> Pulses:
    """The pulses in one array with these axes. If they do not fit its shape, the error offers those that do."""
    shape = variable.shape
    kind = variable.dtype.kind
    what = f"{variable.name} is {variable.dtype.name} of shape {shape}"
    if kind not in "ciuf":
        raise InputError(f"{source}: {what}; pulses must be complex, or integers or floats with an axis of I and Q")
    names = [name for name in axes if name != "iq" or kind != "c"]
    if kind != "c" and "iq" not in names:
        names.append("iq")
    if channels == 1 and len(shape) < len(names):
        names = [name for name in names if name != "channel"]
    if variable.cut_axis is not None and names[variable.cut_axis :][:1] != ["pulse"]:
        raise InputError(f"{source}: the file is cut off, and in its order of axes no pulse is whole; copy it again")
    if not _fits(names, shape, channels):
        needed = _needed(variable, channels)
        choices = _orders(variable, channels)
        listed = " or ".join(
            json.dumps(order[:-1] if order[-1] == "iq" else order) for order in choices[:_LISTED_ORDERS]
        )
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
            values = (values ^ zero_level(values.dtype)).view(f"i{values.itemsize}")
        return values.reshape(-1, channels, sizes["range"], 2)

    return Pulses(sizes["pulse"], channels, sizes["range"], read, f"{what} ({', '.join(names)})")


def _needed(variable: Variable, channels: int) -> list[str]:
    """The axes that an array needs to hold pulses of so many channels."""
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
    """Whether a shape suits pulses whose axes have these names."""
    sizes = dict(zip(names, shape, strict=False))
    return (
        len(names) == len(shape)
        and sizes.get("channel", 1) == channels
        and sizes.get("iq", 2) == 2
        and MIN_RANGE_BINS <= sizes["range"] <= MAX_RANGE_BINS
    )
