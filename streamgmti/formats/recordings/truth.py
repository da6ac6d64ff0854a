"""The truth of a simulated recording, as JSON beside it."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from streamgmti.errors import InputError
from streamgmti.formats.recordings.sigmf import base_name
from streamgmti.records import STATE
from streamgmti.support.text import read_text

_MAX_TRUTH_BYTES = 128 << 20


def truth_path(recording: Path) -> Path:
    return Path(f"{base_name(recording)}.truth.json")


def write_truth(recording: Path, truth: Mapping[str, Any]) -> Path:
    truth_path(recording).write_text(json.dumps(truth, indent=1) + "\n")
    return truth_path(recording)


def read_truth(path: Path) -> list[dict[str, float]]:
    """The movers of a truth file, or of the one beside a recording."""
    path = path if path.suffix.lower() == ".json" else truth_path(path)
    text = read_text(path, _MAX_TRUTH_BYTES)
    try:
        movers = [
            {key: value for key, value in mover.items() if isinstance(value, int | float)}
            for mover in json.loads(text)["movers"]
        ]
        if all(math.isfinite(mover[key]) for mover in movers for key in STATE):
            return movers
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        pass
    raise InputError(f"{path}: not a truth file; it needs a list of movers, each with {', '.join(STATE)}")
