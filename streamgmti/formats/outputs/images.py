"""Focused images: a `.npy` of (line, channel, range), with a JSON file beside it that places its pixels."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from streamgmti.config import MAX_CHANNELS
from streamgmti.errors import InputError
from streamgmti.formats.drafts import drafted_set
from streamgmti.formats.recordings.recording import Recording
from streamgmti.formats.recordings.sources import read_variables
from streamgmti.imaging.detect import MAX_PIXELS, MIN_SIDE
from streamgmti.imaging.focusing import Focuser
from streamgmti.support.text import read_text
from streamgmti.support.units import MIB

IMAGE_VERSION = 1
_GRID_SUFFIX = ".grid.json"
# A grid's file has about a kilobyte, so one that is larger than this is something else.
_MAX_GRID_BYTES = MIB
# The axes of an image that holds all its channels in one array.
_STACK_AXES = ("azimuth", "channel", "range")


def grid_path(image: Path) -> Path:
    return image.with_suffix(_GRID_SUFFIX)


def write_image(path: Path, recording: Recording, focuser: Focuser, advance: Callable[[int], None]) -> None:
    """Focus a recording, and write the image and its grid. `advance` is told how many more lines are done."""
    with drafted_set(path.with_suffix(""), [path.suffix, _GRID_SUFFIX]) as base:
        _write(Path(f"{base}{path.suffix}"), recording, focuser, advance)


def _write(path: Path, recording: Recording, focuser: Focuser, advance: Callable[[int], None]) -> None:
    """Write the image patch by patch. The file is mapped anew for each, so that its pages do not pile up in memory."""
    config = recording.config
    lines = focuser.lines
    pulses = recording.pulses
    np.lib.format.open_memmap(path, "w+", np.complex64, (len(lines), pulses.channels, focuser.bins))
    for patch in focuser.patches(lines):
        image = np.load(path, "r+")
        patch_lines, _, patch_bins = patch.cells.shape
        first_line = patch.first_line - lines.start
        image[first_line : first_line + patch_lines, :, patch.first_bin : patch.first_bin + patch_bins] = patch.cells
        advance(patch_lines if patch.first_bin == 0 else 0)

    spacing_m = config.platform.speed_mps / config.radar.prf_hz
    grid = {
        "version": IMAGE_VERSION,
        "first_along_track_m": lines.start * spacing_m + focuser.lead_m,
        "along_track_spacing_m": spacing_m,
        "near_range_m": focuser.near_range_m,
        "range_spacing_m": config.radar.range_spacing_m,
        "beam_cosine": focuser.beam_cosine,
    }
    tables = config.model_dump(mode="json", include={"radar", "platform"}, exclude_none=True)
    grid_path(path).write_text(json.dumps(grid | tables, indent=1) + "\n")


def read_grid(image: Path) -> dict[str, Any] | None:
    """The grid and the settings in the file beside an image. None for an image that is not ours."""
    if not grid_path(image).exists():
        return None
    keys = ("first_along_track_m", "along_track_spacing_m", "near_range_m", "range_spacing_m", "beam_cosine")
    text = read_text(grid_path(image), _MAX_GRID_BYTES)
    try:
        grid = json.loads(text)
        if grid["version"] == IMAGE_VERSION:
            return {key: float(grid[key]) for key in keys} | {name: grid[name] for name in ("radar", "platform")}
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{grid_path(image)}: damaged, or from a later streamgmti; make the image again")


def read_images(paths: list[Path]) -> np.ndarray:
    """(azimuth, channel, range) from one array with a short axis of channels, or from two arrays of two axes."""
    arrays = [each for path in paths for each in read_variables(path) if each.dtype.kind == "c" and len(each.shape) > 1]
    shapes = [each.shape for each in arrays]
    source = ", ".join(map(str, paths))
    stacked = len(arrays) == 1 and len(shapes[0]) == len(_STACK_AXES) and 2 <= min(shapes[0]) <= MAX_CHANNELS
    if not (stacked or (len(arrays) == 2 and len(shapes[0]) == 2 and shapes[0] == shapes[1])):
        raise InputError(
            f"{source}: its complex arrays are {shapes}; give one with an axis of channels, or two of one shape"
        )
    *_, short_side, long_side = sorted(shapes[0])
    if (
        short_side < MIN_SIDE
        or short_side * long_side > MAX_PIXELS
        or any(each.cut_axis is not None for each in arrays)
    ):
        raise InputError(
            f"{source}: cut off, or its shape {shapes[0]} is outside {MIN_SIDE} pixels a side to 2^28 in all; check it"
        )
    # Of two arrays in one file, one with "aft" in its name goes second. Otherwise they keep their order.
    arrays.sort(key=lambda each: "aft" in each.name.lower() if len(paths) == 1 else False)
    values = [each.read((slice(None),) * len(each.shape)) for each in arrays]
    return np.moveaxis(values[0], int(np.argmin(shapes[0])), 1) if stacked else np.stack(values, axis=1)
