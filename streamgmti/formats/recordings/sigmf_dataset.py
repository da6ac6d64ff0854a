"""One SigMF metadata file, and the samples of the dataset that it describes."""

import bisect
import itertools
import json
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from streamgmti.errors import InputError
from streamgmti.formats.recordings.sigmf_folders import Folder, Stored

# The version of the `streamgmti:` keys. A reader takes every version with its own first number.
NAMESPACE_VERSION = "1.1.0"
META_SUFFIX = ".sigmf-meta"
DATA_SUFFIX = ".sigmf-data"
MAX_META_BYTES = 256 << 20
_DATATYPE = re.compile(r"c([fiu])(8|16|32|64)(?:_([lb])e)?")


def read_metadata(stored: Stored) -> bytes:
    if stored.size > MAX_META_BYTES:
        raise InputError(f"{stored.label}: larger than the {MAX_META_BYTES >> 20} MiB allowed; check the path")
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
        meta = folder.get(PurePosixPath(f"{base}{META_SUFFIX}"))
        text = read_metadata(meta)
        try:
            content = json.loads(text)
            fields, captures = (dict(content["global"]), [dict(capture) for capture in content.get("captures", [])])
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
        """The specification has the dataset in the folder of its metadata."""
        name = self.fields.get("core:dataset", self.base.name + DATA_SUFFIX)
        if "core:dataset" in self.fields and not (isinstance(name, str) and name.isprintable()):
            raise InputError(f"{self.label}: core:dataset must be a file's name, not {name!r:.40}; correct it")
        return self.base.parent / PurePosixPath(name).name

    @cached_property
    def dtype(self) -> np.dtype:
        """That of an I or a Q."""
        match = _DATATYPE.fullmatch(str(datatype := self.fields.get("core:datatype")))
        if not match or match[1] + match[2] in ("f8", "f16"):
            raise InputError(f"{self.label}: core:datatype is {datatype!r:.40}; it must be complex, as cf32_le")
        return np.dtype(f"{'>' if match[3] == 'b' else '<'}{match[1]}{int(match[2]) // 8}")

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
        return [start - offset * (self.starts[0] >= offset) for start in self.starts]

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
        index = bisect.bisect_right(chunks, start, key=lambda chunk: chunk[0]) - 1
        while not pieces or start < stop:
            (place, offset) = chunks[index]
            index = index + 1
            end = min(stop, chunks[index][0]) if index < len(chunks) else stop
            pieces.append(self._data.read(*(offset + (each - place) * self._sample_bytes for each in (start, end))))
            start = end
        content = np.concatenate(pieces) if len(pieces) > 1 else pieces[0]
        return content.view(self.dtype).reshape(-1, self.channels, 2)

    def whole(self, fields: dict[str, Any], key: str, default: int) -> int:
        """A whole number from its global object or a capture. Some tools write those as 500.0."""
        value = fields.get(key, default)
        if type(value) not in (int, float) or not 0 <= value < 1 << 64 or value != int(value):
            raise InputError(f"{self.label}: {key} must be a whole number, not {value!r:.40}; correct it")
        return int(value)

    @property
    def _sample_bytes(self) -> int:
        return max(self.channels, 1) * 2 * self.dtype.itemsize

    @cached_property
    def _data(self) -> Stored:
        return self.folder.get(self.data_name)

    @cached_property
    def _chunks(self) -> list[tuple[int, int]]:
        """The place and the byte at which each unbroken chunk of samples begins. A capture's header comes before it."""
        chunks = [(0, 0)]
        skipped = 0
        for place, capture in zip(self.places, self.captures, strict=True):
            if header := self.whole(capture, "core:header_bytes", 0):
                skipped += header
                chunks.append((place, skipped + place * self._sample_bytes))
        return chunks
