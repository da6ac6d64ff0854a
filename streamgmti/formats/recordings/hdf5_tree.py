"""The datasets of an HDF5 file under all their names. MATLAB 7.3's structs and cells are named as in version 5."""

import heapq
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import h5py
import numpy as np

from streamgmti.formats.recordings.arrays import member_name
from streamgmti.formats.recordings.hdf5_links import DAMAGE, Links, Unreachable, link_of

# A group is entered under at most so many names. Links among groups could give it a number that doubles at each level.
_MOST_NAMES = 16
# The groups in which MATLAB keeps the members of cell and struct arrays, and its objects.
_MEMBERS = "#refs#"
_OBJECTS = "#subsystem#"


@dataclass
class Entry:
    """A dataset with its names, of which the first is the one to show. Or, with `dataset` None, a broken link.

    One that is `linked` is reached through soft or external links only.
    """

    dataset: Any
    names: list[str] = field(default_factory=list)
    problem: str | None = None
    linked: bool = False


class _Place(NamedTuple):
    """One way to an object. Sorted, those in MATLAB's own groups come last, and those through links before them.

    `steps` are the names and numbers on the way. `name` is the whole as MATLAB has it, and `path` as HDF5 does, which
    is empty beyond a reference.
    """

    internal: bool
    links: int
    steps: tuple[tuple[int, str], ...]
    name: str
    path: str

    def child(self, key: str, dotted: bool, linked: bool) -> "_Place":
        path = f"{self.path}/{key}" if self.path else ""
        name = member_name(self.name, key) if dotted else f"{self.name}/{key}"
        if not self.steps:
            name = key
            path = key
        internal = self.internal or (not self.steps and key in (_MEMBERS, _OBJECTS))
        return _Place(internal, self.links + linked, (*self.steps, (0, key)), name, path)

    def member(self, number: int) -> "_Place":
        return self._replace(steps=(*self.steps, (number, "")), name=member_name(self.name, number), path="")


class Tree:
    """Walks one file. With `matlab`, every group is a struct, and without it those that say so."""

    def __init__(self, file: Any, links: Links, matlab: bool) -> None:
        self._file = file
        self._links = links
        self._matlab = matlab
        self._broken: list[Entry] = []

    def entries(self) -> list[Entry]:
        """Every dataset that is an array, with all the names that lead to it, and then every broken link."""
        found: dict[Any, Entry] = {}
        visits: Counter[Any] = Counter()
        waiting: list[tuple[_Place, Any, tuple[Any, ...]]] = [(_Place(False, 0, (), "", ""), self._file["/"], ())]
        while waiting:
            place, item, outer = heapq.heappop(waiting)
            if item in outer:
                continue
            if isinstance(item, h5py.Group) or self._holds_references(item):
                visits[item] += 1
                for inner in self._inside(place, item) if visits[item] <= _MOST_NAMES else ():
                    heapq.heappush(waiting, (*inner, (*outer, item)))
            elif _is_array(item) and (item in found or not place.internal or self._may_be_an_objects_pulses(item)):
                names = found.setdefault(item, Entry(item, linked=place.links > 0)).names
                names += [name for name in dict.fromkeys((place.name, place.path)) if name and name not in names]
        for entry in found.values():
            try:
                self._links.check_sources(entry.dataset)
            except Unreachable as error:
                entry.problem = str(error)
        return [*found.values(), *self._broken]

    def _inside(self, place: _Place, item: Any) -> Iterator[tuple[_Place, Any]]:
        """What a group, a struct, a struct array or a cell array holds."""
        if isinstance(item, h5py.Dataset):
            if not place.internal:
                yield from ((place.member(number), member) for number, member in self._members(item))
            return
        struct = not place.internal and (self._matlab or "MATLAB_class" in item.attrs)
        for key in () if "MATLAB_sparse" in item.attrs else item:
            if not isinstance(key, str):
                # A name that is not UTF-8 cannot be given in the settings, but its array may be the only one.
                yield from ((place.child(repr(key), struct, False), each) for each in [item.get(key)] if each)
                continue
            child = place.child(key, struct, not isinstance(link_of(item, key), h5py.HardLink))
            try:
                value = self._links.follow(item, key)
            except Unreachable as error:
                self._broken.append(Entry(None, [child.name, child.path], str(error)))
                continue
            # A struct array has, for each field, references without a class of their own: one for each element.
            if struct and place.steps and _has_references(value) and "MATLAB_class" not in value.attrs:
                for number, member in self._members(value):
                    element = place.member(number) if value.size > 1 else place._replace(path="")
                    yield element.child(key, True, False), member
            else:
                yield child, value

    def _members(self, references: Any) -> Iterator[tuple[int, Any]]:
        """The objects that an array of references leads to, numbered from 1 along the rows as MATLAB shows them."""
        for number, reference in enumerate(np.asarray(references[()]).T.ravel(), 1):
            if reference:
                yield number, references.file[reference]

    def _holds_references(self, item: Any) -> bool:
        return _has_references(item) and (self._matlab or "MATLAB_class" in item.attrs)

    def _may_be_an_objects_pulses(self, dataset: Any) -> bool:
        """Whether a dataset in `#refs#` may be pulses, and not a MATLAB object's bookkeeping.

        The properties of such an object have no other name.
        """
        return _OBJECTS in self._file and (dataset.ndim > 2 or dataset.dtype.names is not None)


def _has_references(item: Any) -> bool:
    return _is_array(item) and h5py.check_ref_dtype(item.dtype) is h5py.Reference


def _is_array(item: Any) -> bool:
    """Whether an object is a dataset with values that can be read.

    MATLAB stores only the sizes of an empty array, and NumPy has no type for some of HDF5's.
    """
    try:
        return isinstance(item, h5py.Dataset) and bool(item.shape and item.dtype.itemsize) and not _is_empty(item)
    except DAMAGE:
        return False


def _is_empty(dataset: Any) -> bool:
    return bool(np.any(dataset.attrs.get("MATLAB_empty", 0)))
