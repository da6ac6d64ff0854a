"""Writing SigMF so that whatever stops the writer, the files open up to the last whole pulse."""

import json
import os
from collections.abc import Callable, Iterable
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from streamgmti.config import SPEED_OF_LIGHT_MPS, Config
from streamgmti.errors import InputError
from streamgmti.formats.appender import Appender
from streamgmti.formats.navigation.csv_table import HEADER, navigation_line
from streamgmti.formats.recordings.sigmf import NAMESPACE_VERSION, NAVIGATION_SUFFIX, SUFFIXES, base_name
from streamgmti.pulses.blocks import Block
from streamgmti.pulses.samples import as_iq, narrowed


def claim_name(path: Path, overwrite: bool) -> Path:
    """The base name of a recording that may be written."""
    base = base_name(path)
    if path.suffix.lower() in (".npy", ".npz", ".mat", ".h5", ".jsonl", ".toml"):
        raise InputError(f"{path}: recordings are written as SigMF; name it {path.stem}.sigmf-meta")
    for suffix in SUFFIXES:
        if Path(f"{base}{suffix}").exists() and not overwrite:
            raise InputError(f"{base}{suffix} exists; choose another name, or give --overwrite")
    if not base.parent.is_dir() or not os.access(base.parent, os.W_OK):
        raise InputError(f"{base.parent}: not a folder that can be written to; create it or choose another")
    return base


class SigmfWriter:
    """The metadata is replaced whole, and always before the samples that it describes."""

    def __init__(self, base: Path, config: Config, stream: str, announced: bool = False) -> None:
        self.meta_path, self._base, self._config = Path(f"{base}{SUFFIXES[0]}"), base, config
        self._fields: dict[str, Any] = {
            "core:version": "1.2.0",
            "core:recorder": "streamgmti",
            "core:num_channels": len(config.radar.phase_centers_m),
            "core:sample_rate": SPEED_OF_LIGHT_MPS / 2 / config.radar.range_spacing_m,
            "core:extensions": [{"name": "streamgmti", "version": NAMESPACE_VERSION, "optional": True}],
            "streamgmti:stream": stream,
            "streamgmti:announced": announced,
            "streamgmti:radar": config.radar.model_dump(mode="json"),
            "streamgmti:platform": config.platform.model_dump(mode="json", exclude_none=True),
        }
        self._captures: list[dict[str, Any]] = []
        self._data = Appender(Path(f"{base}{SUFFIXES[1]}"))
        self._navigation: Appender | None = None
        Path(f"{base}{NAVIGATION_SUFFIX}").unlink(missing_ok=True)
        self._written, self._next_pulse = 0, -1

    def holds(self, block: Block) -> bool:
        """Whether this file's type of sample keeps the block's values."""
        return self._fields.get("core:datatype") != "ci16_le" or block.samples.dtype.kind == "i"

    def write(self, block: Block) -> None:
        """Pulses that were written before are left out."""
        first = max(block.first_pulse, self._next_pulse)
        if block.navigation:
            if self._navigation is None:
                self._navigation = Appender(Path(f"{self._base}{NAVIGATION_SUFFIX}"))
                self._navigation.append(HEADER.encode())
            self._navigation.append("".join(navigation_line(first, fix) for fix in block.navigation).encode())
        datatype, iq = narrowed(as_iq(block.samples, self._fields["core:num_channels"])[first - block.first_pulse :])
        if not len(iq):
            return
        if self._fields.setdefault("core:datatype", datatype) != datatype:
            iq = iq.astype("<f4")
        self._fields["streamgmti:range_bins"] = iq.shape[2]
        if first != self._next_pulse:
            self._begin_capture(first, iq.shape[2])
        # One integer holds both I and Q, which makes the exchange of axes a plain copy.
        self._data.append(np.ascontiguousarray(iq.view(f"i{2 * iq.itemsize}")[..., 0].transpose(0, 2, 1)).data)
        self._written, self._next_pulse = self._written + len(iq), first + len(iq)

    def close(self) -> None:
        for file in filter(None, (self._data, self._navigation)):
            file.close()

    def _begin_capture(self, first_pulse: int, bins: int) -> None:
        radar, start = self._config.radar, self._config.platform.start_time
        capture: dict[str, Any] = {"core:sample_start": self._written * bins, "core:global_index": first_pulse * bins}
        capture["core:frequency"] = radar.carrier_hz
        if start is not None and first_pulse / radar.prf_hz < 1e9:
            capture["core:datetime"] = (start + timedelta(seconds=first_pulse / radar.prf_hz)).strftime(
                "%Y-%m-%dT%H:%M:%S.%fZ"
            )
        self._captures.append(capture)
        draft = Path(f"{self.meta_path}.new")
        try:
            draft.write_text(json.dumps({"global": self._fields, "captures": self._captures, "annotations": []}))
            draft.replace(self.meta_path)
        finally:
            draft.unlink(missing_ok=True)


def write_recording(
    base: Path, config: Config, stream: str, blocks: Iterable[Block], advance: Callable[[int], None]
) -> Path:
    """Returns the path of the metadata. `advance` is told how many pulses each block had."""
    with closing(SigmfWriter(base, config, stream)) as writer:
        for block in blocks:
            writer.write(block)
            advance(len(block.samples))
    return writer.meta_path
