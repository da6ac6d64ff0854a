"""Files of I and Q alone, which `[recording]` describes."""

from pathlib import Path

import numpy as np

from streamgmti.config import Recording
from streamgmti.errors import InputError
from streamgmti.formats.recordings.arrays import Variable, mapped

# The extensions with which software radios name the type.
_TYPES = {
    **dict.fromkeys((".cf32", ".fc32", ".cfile"), "float32"),
    **dict.fromkeys((".ci16", ".cs16", ".sc16"), "int16"),
    **dict.fromkeys((".ci8", ".cs8", ".sc8"), "int8"),
}


def read_headerless(path: Path, settings: Recording, channels: int) -> Variable:
    """Map a file as one array with the axes of `recording.axes`. Its size tells how many pulses it has."""
    size = path.stat().st_size - settings.file_header_bytes
    sample_type = settings.sample_type or _TYPES.get(path.suffix.lower())
    if sample_type is None or settings.range_bins is None:
        raise InputError(
            f"{path}: not of a format that describes itself; for plain I/Q set recording.range_bins, "
            'and recording.sample_type to "int8", "int16" or "float32"'
        )
    dtype = np.dtype(sample_type).newbyteorder(">" if settings.byte_order == "big" else "<")
    names = [*settings.axes] if "iq" in settings.axes else [*settings.axes, "iq"]
    if "channel" not in names and channels > 1:
        raise InputError(f'{path}: recording.axes lacks "channel"; add it, or give one file for each channel')
    sizes = {"channel": channels, "range": settings.range_bins, "iq": 2}
    # A header precedes each step of the pulse axis. With other axes before that one, a pulse lies in `repeats` parts.
    repeats = int(np.prod([sizes[name] for name in names[: names.index("pulse")]]))
    pulse_bytes = channels * settings.range_bins * 2 * dtype.itemsize // repeats + settings.pulse_header_bytes
    sizes["pulse"] = max(-(-size // (repeats * pulse_bytes)), 0)
    strides = []
    extent = dtype.itemsize
    for name in reversed(names):
        strides.append(pulse_bytes if name == "pulse" else extent)
        extent = strides[-1] * sizes[name]
    shape = tuple(sizes[name] for name in names)
    offset = settings.file_header_bytes + settings.pulse_header_bytes
    return mapped("the data", path, dtype, shape, offset, tuple(strides[::-1]))
