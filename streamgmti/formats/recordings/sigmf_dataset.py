"""One SigMF metadata file, and the samples of the dataset that it describes."""

import bisect
import itertools
import json
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from streamgmti.errors import InputError
from streamgmti.formats.recordings.sigmf_folders import Folder, Stored
from streamgmti.support.units import MIB

# The version of the `streamgmti:` keys. A reader takes every version with its own first number.
NAMESPACE_VERSION = "1.1.0"
META_SUFFIX = ".sigmf-meta"
DATA_SUFFIX = ".sigmf-data"
# Metadata are parsed whole in memory. This is room for about a million captures.
MAX_META_BYTES = 256 * MIB
# No count or frequency reaches this, which is the end of an unsigned integer of 64 bits.
NUMBER_LIMIT = 1 << 64
_DATATYPE = re.compile(r"c(?P<kind>[fiu])(?P<bits>8|16|32|64)(?:_(?P<order>[lb])e)?")
_BITS_PER_BYTE = 8


class _Chunk(NamedTuple):
    """Samples that follow each other in the data: the place of the first, and the byte at which it begins."""

    place: int
    offset: int


def read_metadata(stored: Stored) -> bytes:
    if stored.size > MAX_META_BYTES:
        raise InputError(f"{stored.label}: larger than the {MAX_META_BYTES // MIB} MiB allowed; check the path")
    return stored.read(0, stored.size).tobytes()


@dataclass(frozen=True, eq=False)
class Dataset:
    """What SigMF calls a recording. `base` is its name without a suffix, and `fields` are its `global` object.

    A sample is one complex value of each channel, and its place counts the samples before it in the dataset.
    """

    folder: Folder
    base: PurePosixPath
    label: str
    fields: dict[str, Any]
    captures: list[dict[str, Any]]

    @staticmethod
    def open(folder: Folder, base: PurePosixPath) -> "Dataset":
        """Read the metadata of the recording with this base name. Raises `InputError` if they cannot be used."""
        meta = folder.get(PurePosixPath(f"{base}{META_SUFFIX}"))
        text = read_metadata(meta)
        try:
            content = json.loads(text)
            fields = dict(content["global"])
            captures = [dict(capture) for capture in content.get("captures", [])]
            versions = [each["version"] for each in fields.get("core:extensions", []) if each["name"] == "streamgmti"]
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(f"{meta.label}: not SigMF metadata, or damaged; check the file") from None
        if any(str(version).split(".")[0] != NAMESPACE_VERSION.split(".")[0] for version in versions):
            raise InputError(
                f"{meta.label}: written by a later streamgmti (keys of version {versions[0]}); upgrade to read it"
            )
        return Dataset(folder, base, meta.label, fields, captures or [{}])

    @property
    def is_own(self) -> bool:
        """Whether it keeps to our conventions: the sign of the phase, and indices that count from pulse 0."""
        return "streamgmti:range_bins" in self.fields

    @property
    def channels(self) -> int:
        return self.whole(self.fields, "core:num_channels", 1)

    def beside(self, suffix: str) -> PurePosixPath:
        return PurePosixPath(f"{self.base}{suffix}")

    @property
    def data_name(self) -> PurePosixPath:
        """The name of the data's file, which the specification has in the folder of the metadata."""
        name = self.fields.get("core:dataset", self.base.name + DATA_SUFFIX)
        if "core:dataset" in self.fields and not (isinstance(name, str) and name.isprintable()):
            raise InputError(f"{self.label}: core:dataset must be a file's name, not {name!r:.40}; correct it")
        return self.base.parent / PurePosixPath(name).name

    @cached_property
    def dtype(self) -> np.dtype:
        """The type of an I or a Q."""
        match = _DATATYPE.fullmatch(str(datatype := self.fields.get("core:datatype")))
        if not match or match["kind"] + match["bits"] in ("f8", "f16"):
            raise InputError(f"{self.label}: core:datatype is {datatype!r:.40}; it must be complex, as cf32_le")
        order = ">" if match["order"] == "b" else "<"
        return np.dtype(f"{order}{match['kind']}{int(match['bits']) // _BITS_PER_BYTE}")

    @cached_property
    def starts(self) -> list[int]:
        """Each capture's `core:sample_start`."""
        offset = self.whole(self.fields, "core:offset", 0)
        starts = [self.whole(capture, "core:sample_start", offset) for capture in self.captures]
        if starts != sorted(starts):
            raise InputError(f"{self.label}: its captures are not in the order of core:sample_start; sort them")
        return starts

    @cached_property
    def places(self) -> list[int]:
        """Where each capture begins. Some tools add `core:offset` to `core:sample_start`, and the first one tells."""
        offset = self.whole(self.fields, "core:offset", 0)
        added = offset if self.starts[0] >= offset else 0
        return [start - added for start in self.starts]

    @cached_property
    def count(self) -> int:
        """How many whole samples there are, apart from the bytes of headers and those that trail."""
        end = self._data.size - self.whole(self.fields, "core:trailing_bytes", 0)
        held = (max(end - offset, 0) // self._sample_bytes for _, offset in self._chunks)
        stops = [place for place, _ in self._chunks[1:]]
        for (place, _), count, stop in itertools.zip_longest(self._chunks, held, stops):
            if stop is None or place + count < stop:
                break
        return int(place + count)

    def read(self, start: int, stop: int) -> np.ndarray:
        """The samples at these places, as (sample, channel, I/Q)."""
        chunks = self._chunks
        pieces = list[np.ndarray]()
        index = bisect.bisect_right(chunks, start, key=lambda chunk: chunk.place) - 1
        while not pieces or start < stop:
            place, offset = chunks[index]
            index += 1
            end = min(stop, chunks[index].place) if index < len(chunks) else stop
            pieces.append(self._data.read(*(offset + (each - place) * self._sample_bytes for each in (start, end))))
            start = end
        content = np.concatenate(pieces) if len(pieces) > 1 else pieces[0]
        return content.view(self.dtype).reshape(-1, self.channels, 2)

    def whole(self, fields: dict[str, Any], key: str, default: int) -> int:
        """A whole number from its global object or a capture. Some tools write those as 500.0."""
        value = fields.get(key, default)
        if type(value) not in (int, float) or not 0 <= value < NUMBER_LIMIT or value != int(value):
            raise InputError(f"{self.label}: {key} must be a whole number, not {value!r:.40}; correct it")
        return int(value)

    @property
    def _sample_bytes(self) -> int:
        return max(self.channels, 1) * 2 * self.dtype.itemsize

    @cached_property
    def _data(self) -> Stored:
        return self.folder.get(self.data_name)

    @cached_property
    def _chunks(self) -> list[_Chunk]:
        """The unbroken chunks of samples. A capture with a header begins a new one, after that header."""
        chunks = [_Chunk(0, 0)]
        skipped = 0
        for place, capture in zip(self.places, self.captures, strict=True):
            if header := self.whole(capture, "core:header_bytes", 0):
                skipped += header
                chunks.append(_Chunk(place, skipped + place * self._sample_bytes))
        return chunks
