"""Following HDF5's links and virtual datasets, and noting the files that they lead to.

The library would follow them itself. But it does not tell which files it has opened, and where a source of a virtual
dataset is missing it gives the fill value without a word.
"""

import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

from streamgmti.support.units import MIB

# Room for a row of compressed chunks, which would otherwise be unpacked again for every block.
_CHUNK_CACHE_BYTES = 256 * MIB
# As in the library, one name may lead through this many soft and external links. More are taken for a circle.
_MOST_LINKS = 16
# What h5py raises for an object that is damaged.
DAMAGE = (OSError, RuntimeError, KeyError, ValueError, TypeError)


class Unreachable(Exception):
    """An object cannot be reached. The message says why, and goes on from "it cannot be read: "."""


def open_file(path: Path) -> Any:
    return h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES, locking=False)


class Links:
    """Follows links. `files` are all that have been reached, and those that would have been if they existed."""

    def __init__(self) -> None:
        self.files: dict[Path, None] = {}

    def follow(self, group: Any, name: str) -> Any:
        """The group or dataset at a path from a group. Raises `Unreachable`."""
        item = group
        parts = _parts(name)
        links = 0
        while parts:
            part = parts.pop(0)
            try:
                link = link_of(item, part)
                if link is None:
                    raise Unreachable(f"{item.file.filename} has no {item.name.rstrip('/')}/{part}")
                if isinstance(link, h5py.HardLink):
                    item = item[part]
                    continue
            except DAMAGE:
                raise Unreachable(f"{item.file.filename} is damaged") from None
            if (links := links + 1) > _MOST_LINKS:
                raise Unreachable("its links lead in a circle")
            if isinstance(link, h5py.ExternalLink):
                item = self._open(link.filename, item, "HDF5_EXT_PREFIX")
            parts = _parts(link.path) + parts
        return item

    def check_sources(self, dataset: Any, within: tuple[Any, ...] = ()) -> None:
        """Raises `Unreachable` unless all values that a dataset keeps elsewhere are there.

        `within` are the virtual datasets of which this one is a source.
        """
        if dataset in within or len(within) > _MOST_LINKS:
            raise Unreachable("its sources lead in a circle")
        self._check_raw_files(dataset)
        if not dataset.is_virtual:
            return
        for number in range(dataset.id.get_create_plist().get_virtual_count()):
            for source in self._sources(dataset, number):
                self.check_sources(source, (*within, dataset))

    def _sources(self, dataset: Any, number: int) -> Iterator[Any]:
        """The source datasets of one mapping of a virtual dataset.

        With %b in a name they are a numbered series, which ends with the last that exists.
        """
        mappings = dataset.id.get_create_plist()
        names = mappings.get_virtual_filename(number), mappings.get_virtual_dsetname(number)
        series = any(_numbered(name, 0) != _numbered(name, 1) for name in names)
        for block in itertools.count() if series else [0]:
            file_name, name = (_numbered(each, block) for each in names)
            try:
                file = dataset.file if file_name == "." else self._open(file_name, dataset, "HDF5_VDS_PREFIX")
                source = self.follow(file, name)
            except Unreachable:
                if block:
                    return
                raise
            if not (isinstance(source, h5py.Dataset) and _covers(source, mappings, number)):
                raise Unreachable(f"{name} in {file.filename} is not of the size that it takes from there")
            yield source

    def _check_raw_files(self, dataset: Any) -> None:
        """Check the plain files in which a dataset may keep its bytes. The library reads zeros beyond their ends."""
        left = dataset.nbytes if dataset.external else 0
        for name, offset, size in dataset.external or ():
            path = Path(os.fsdecode(dataset.id.get_access_plist().get_efile_prefix()), name)
            taken = min(size, left)
            self.files[path] = None
            if taken and not (path.is_file() and path.stat().st_size >= offset + taken):
                raise Unreachable(f"{path} is missing or cut off")
            left -= taken

    def _open(self, name: str, origin: Any, prefix_variable: str) -> Any:
        """Open a file that an object names. It is sought where the library seeks it, and in the same order."""
        holder = Path(origin.file.filename).absolute()
        path = Path(name)
        prefixes = os.environ.get(prefix_variable, "").replace("${ORIGIN}", str(holder.parent)).split(os.pathsep)
        folders = [*map(Path, filter(None, prefixes)), holder.parent, Path.cwd(), holder.resolve().parent]
        relative = Path(path.name) if path.is_absolute() else path
        places = [folder / relative for folder in folders]
        if path.is_absolute():
            places.insert(0, path)
        found = next((place for place in places if os.path.isfile(place)), None)
        self.files[found or holder.parent / path] = None
        if found is None:
            raise Unreachable(f"{holder.parent / path} is missing")
        try:
            return open_file(found)
        except DAMAGE:
            raise Unreachable(f"{found} is not a whole HDF5 file") from None


def link_of(item: Any, name: str) -> Any:
    """The link of this name in a group, which is not followed. None if there is none."""
    if name == "/":
        return h5py.HardLink()
    return item.get(name, getlink=True) if isinstance(item, h5py.Group) else None


def _parts(path: str) -> list[str]:
    """The names along a path. One from the root begins with "/"."""
    names = [part for part in path.split("/") if part not in ("", ".")]
    return ["/", *names] if path.startswith("/") else names


def _numbered(name: str, block: int) -> str:
    """In the name of a virtual dataset's source, %b stands for the block's number and %% for %."""
    return "%".join(part.replace("%b", str(block)) for part in name.split("%%"))


def _covers(source: Any, mappings: Any, number: int) -> bool:
    """Whether a source holds all that one mapping takes from it. A mapping without limit takes what there is."""
    taken = mappings.get_virtual_srcspace(number)
    filled = mappings.get_virtual_vspace(number)
    if any(_unlimited(space) for space in (taken, filled)):
        return True
    if taken.get_select_type() == h5py.h5s.SEL_ALL:
        return bool(source.size == filled.get_select_npoints())
    bounds = taken.get_select_bounds()
    if bounds is None:
        return True
    _, lasts = bounds
    return len(lasts) == source.ndim and all(last < size for last, size in zip(lasts, source.shape, strict=True))


def _unlimited(space: Any) -> bool:
    regular = space.get_select_type() == h5py.h5s.SEL_HYPERSLABS and space.is_regular_hyperslab()
    return bool(regular and any(h5py.h5s.UNLIMITED in sizes for sizes in space.get_regular_hyperslab()))
