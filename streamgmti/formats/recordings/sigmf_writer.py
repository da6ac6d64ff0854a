"""Writing SigMF so that whatever stops the writer, the files open up to the last whole pulse."""

import json
import os
import weakref
from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from streamgmti.config import Config
from streamgmti.errors import InputError
from streamgmti.formats.appender import Appender
from streamgmti.formats.guard import check_new, check_writable
from streamgmti.formats.navigation.csv_table import HEADER, navigation_line
from streamgmti.formats.recordings.settings import carried_tables
from streamgmti.formats.recordings.sigmf import NAVIGATION_SUFFIX, SUFFIXES, base_name, is_sidecar
from streamgmti.formats.recordings.sigmf_captures import CLOCK, DOUBT, FREQUENCY
from streamgmti.formats.recordings.sigmf_dataset import DATA_SUFFIX, MAX_META_BYTES, META_SUFFIX, NAMESPACE_VERSION
from streamgmti.model.modes import Mode
from streamgmti.pulses.blocks import Block
from streamgmti.pulses.samples import as_iq, narrowed
from streamgmti.records import MAX_DATED_S
from streamgmti.support.dates import utc_text
from streamgmti.support.units import MIB

# A recording's files. The metadata, without which it does not open, comes first.
OWN_SUFFIXES = (*SUFFIXES, NAVIGATION_SUFFIX)
# Captures end at this many, or when they leave only 1 MiB of the metadata that the reader takes.
MAX_CAPTURES = 1_000_000
_MAX_CAPTURES_BYTES = MAX_META_BYTES - MIB
# Captures are appended to the metadata, and this closes its JSON after each.
_META_ENDING = b'], "annotations": []}'


def claim_name(
    path: Path,
    overwrite: bool,
    inputs: Iterable[Path | None],
    outputs: Iterable[Path] = (),
    more_suffixes: Iterable[str] = (),
) -> Path:
    """The base name of a recording that may be written, by a command with these `inputs` and other `outputs`.

    `more_suffixes` are those of the files that the command writes beside it.
    """
    base = base_name(path)
    if path.suffix.lower() in (".npy", ".npz", ".mat", ".h5", ".jsonl", ".toml"):
        raise InputError(f"{path}: recordings are written as SigMF; name it {path.stem}.sigmf-meta")
    if not base.parent.is_dir() or not os.access(base.parent, os.W_OK):
        raise InputError(f"{base.parent}: not a folder that can be written to; create it or choose another")
    files = [Path(f"{base}{suffix}") for suffix in (*OWN_SUFFIXES, *more_suffixes)]
    check_writable(outputs, inputs, files)
    sidecar = Path(f"{base}{NAVIGATION_SUFFIX}")
    if sidecar.exists() and not is_sidecar(sidecar):
        raise InputError(f"{sidecar} exists, and a recording named so would replace it; choose another name")
    check_new(files, overwrite)
    return base


class SigmfWriter:
    """Appends blocks to one recording. The metadata is always written before the samples that it describes."""

    def __init__(self, base: Path, config: Config, stream: str, announced: bool = False) -> None:
        self.meta_path = Path(f"{base}{META_SUFFIX}")
        self._base = base
        self._config = config
        tables = carried_tables(config)
        self._fields: dict[str, Any] = {
            "core:version": "1.2.0",
            "core:recorder": "streamgmti",
            "core:num_channels": len(config.radar.phase_centers_m),
            "core:sample_rate": config.radar.sample_rate_hz,
            "core:extensions": [{"name": "streamgmti", "version": NAMESPACE_VERSION, "optional": True}],
            "streamgmti:stream": stream,
            "streamgmti:announced": announced,
            "streamgmti:simulated": config.recording.simulated,
            "streamgmti:radar": tables["radar"],
            "streamgmti:platform": {key: value for key, value in tables["platform"].items() if value is not None},
        }
        if navigation := {key: value for key, value in tables["navigation"].items() if np.any(value)}:
            self._fields["streamgmti:navigation"] = navigation
        for suffix in (META_SUFFIX, NAVIGATION_SUFFIX):
            Path(f"{base}{suffix}").unlink(missing_ok=True)
        self._data = Appender(Path(f"{base}{DATA_SUFFIX}"))
        self._reader = open(f"{base}{DATA_SUFFIX}", "rb", buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._reader.close)
        self._meta: Appender | None = None
        self._navigation: Appender | None = None
        self._captures = 0
        self._captures_bytes = 0
        self._written = 0
        self._next_pulse = -1
        # The mode of the latest capture, and the keys of `[radar]` that have changed so far.
        self._mode = Mode.of(config.radar)
        self._changed_keys: set[str] = set()

    def holds(self, block: Block) -> bool:
        """Whether the file's type of sample and its range bins suit the block, and it has room for a capture."""
        if block.stop_pulse <= self._next_pulse:
            return True
        keeps_values = self._fields.get("core:datatype") != "ci16_le" or block.samples.dtype.kind == "i"
        same_bins = self._fields.get("streamgmti:range_bins") in (None, block.samples.shape[2])
        follows_on = block.first_pulse <= self._next_pulse and block.mode in (None, self._mode)
        has_room = self._captures < MAX_CAPTURES and self._captures_bytes < _MAX_CAPTURES_BYTES
        return keeps_values and same_bins and (follows_on or has_room)

    def write(self, block: Block) -> range:
        """Append a block, less the pulses that were written before. Returns the places in the file that it got."""
        first = max(block.first_pulse, self._next_pulse)
        if block.navigation:
            if self._navigation is None:
                self._navigation = Appender(Path(f"{self._base}{NAVIGATION_SUFFIX}"))
                self._navigation.append(HEADER.encode())
            self._navigation.append("".join(navigation_line(first, fix) for fix in block.navigation).encode())
        datatype, iq = narrowed(as_iq(block.samples, self._fields["core:num_channels"])[first - block.first_pulse :])
        places = range(self._written, self._written + len(iq))
        if not places:
            return places
        if self._fields.setdefault("core:datatype", datatype) != datatype:
            iq = iq.astype("<f4")
        self._fields["streamgmti:range_bins"] = iq.shape[2]
        if first != self._next_pulse or block.mode not in (None, self._mode):
            self._begin_capture(first, iq.shape[2], block.mode or self._mode)
        # One integer holds both I and Q, which makes the exchange of axes a plain copy.
        self._data.append(np.ascontiguousarray(iq.view(f"i{2 * iq.itemsize}")[..., 0].transpose(0, 2, 1)).data)
        self._written = places.stop
        self._next_pulse = first + len(iq)
        return places

    def read(self, places: range) -> np.ndarray:
        """Read back the pulses at these places, as (pulse, channel, range, I/Q).

        One other thread may ask, even once the file is closed or moved.
        """
        channels = self._fields["core:num_channels"]
        bins = self._fields["streamgmti:range_bins"]
        iq = np.empty((len(places), bins, channels, 2), "<i2" if self._fields["core:datatype"] == "ci16_le" else "<f4")
        self._reader.seek(places.start * bins * channels * 2 * iq.itemsize)
        if places and self._reader.readinto(iq.data) != iq.nbytes:
            raise OSError(f"{self.meta_path}: its data have been cut short")
        return iq.swapaxes(1, 2)

    def close(self) -> None:
        for file in filter(None, (self._data, self._meta, self._navigation)):
            file.close()

    def _begin_capture(self, first_pulse: int, bins: int, mode: Mode) -> None:
        """Append a capture to the metadata, at the start, after a gap or at a change of mode.

        SigMF carries no key over from one capture to the next, so each repeats all that has changed.
        """
        start = self._config.platform.start_time
        time_s = mode.time_s(first_pulse)
        before = self._mode
        capture: dict[str, Any] = {"core:sample_start": self._written * bins, "core:global_index": first_pulse * bins}
        capture[FREQUENCY] = mode.carrier_hz
        if start is not None and time_s < MAX_DATED_S:
            capture["core:datetime"] = utc_text(start, time_s)
        self._changed_keys |= {key for key, value in mode.table.items() if value != before.table[key]}
        if self._changed_keys:
            capture["streamgmti:radar"] = {key: value for key, value in mode.table.items() if key in self._changed_keys}
        # A reader sums the intervals, and takes the first capture's PRF to have held since pulse 0.
        if mode.clock_offset_s != before.changed(mode.table, first_pulse if self._meta else 0).clock_offset_s:
            capture[CLOCK] = mode.clock_offset_s
        if mode.doubt:
            capture[DOUBT] = mode.doubt
        text = json.dumps(capture)
        text = f", {text}" if self._meta else f'{{"global": {json.dumps(self._fields)}, "captures": [{text}'
        self._mode = mode
        self._captures += 1
        self._captures_bytes += len(text)
        self._meta = self._meta or Appender(self.meta_path, _META_ENDING)
        self._meta.append(text.encode())


def write_recording(
    base: Path, config: Config, stream: str, blocks: Iterable[Block], advance: Callable[[int], None]
) -> Path:
    """Write blocks as a recording, and return the path of its metadata. `advance` is told each block's pulses."""
    with closing(SigmfWriter(base, config, stream)) as writer:
        for block in blocks:
            if not writer.holds(block):
                raise InputError(
                    f"{stream}: a recording holds {MAX_CAPTURES:,} gaps and changes at most; cut it in two"
                )
            writer.write(block)
            advance(len(block.samples))
    return writer.meta_path
