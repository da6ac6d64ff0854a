"""The truth of a simulated recording, as JSON beside it."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from streamgmti.errors import InputError
from streamgmti.formats.recordings.sigmf import TRUTH_SUFFIX, base_name
from streamgmti.records import STATE
from streamgmti.support.text import read_text
from streamgmti.support.units import MIB

# Room for the largest scene: 5,000 tracks of 400 rows of up to 80 bytes, and 100,000 vehicles of up to 700.
_MAX_TRUTH_BYTES = 256 * MIB
# Time, the state, and the slant range.
_TRACK_COLUMNS = len(STATE) + 2


def truth_path(recording: Path) -> Path:
    return Path(f"{base_name(recording)}{TRUTH_SUFFIX}")


def write_truth(recording: Path, truth: Mapping[str, Any]) -> Path:
    """Write the truth beside a recording, with one mover on each line."""
    movers = ",\n".join(json.dumps(mover, separators=(",", ":")) for mover in truth["movers"])
    truth_path(recording).write_text(f'{{"movers": [\n{movers}\n]}}\n')
    return truth_path(recording)


def read_truth(path: Path) -> list[dict[str, Any]]:
    """The movers of a truth file, or of the one beside a recording."""
    path = path if path.suffix.lower() == ".json" else truth_path(path)
    text = read_text(path, _MAX_TRUTH_BYTES)
    try:
        return [_checked(mover) for mover in json.loads(text)["movers"]]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError):
        raise InputError(
            f"{path}: not a truth file; it needs a list of movers, each with {', '.join(STATE)}, "
            "or with a track: rows of rising time, those four and the slant range"
        ) from None


def _checked(mover: Mapping[str, Any]) -> dict[str, Any]:
    """Keep a mover's numbers, road and track. Raises `ValueError` or `KeyError` unless they give its state."""
    kept: dict[str, Any] = {key: value for key, value in mover.items() if isinstance(value, int | float)}
    if isinstance(mover.get("road_id"), str):
        kept["road_id"] = mover["road_id"]
    if "track" not in mover:
        if not all(math.isfinite(kept[key]) for key in STATE):
            raise ValueError
        return kept
    track = np.array(mover["track"], float)
    if track.shape[1:] != (_TRACK_COLUMNS,) or not np.isfinite(track).all() or np.any(np.diff(track[:, 0]) < 0):
        raise ValueError
    return kept | {"track": track.tolist()}
