"""Reading SigMF: our own recordings, which carry their settings, and those of other tools.

A recording may be one dataset, a collection of one for each channel, an archive of either, or several of these.
"""

import hashlib
import itertools
import json
import logging
import re
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

from streamgmti.config import Config
from streamgmti.errors import InputError
from streamgmti.formats.recordings.layout import arrange
from streamgmti.formats.recordings.recording import Recording
from streamgmti.formats.recordings.sigmf_captures import read_timeline
from streamgmti.formats.recordings.sigmf_changes import read_changes
from streamgmti.formats.recordings.sigmf_channels import Channels
from streamgmti.formats.recordings.sigmf_dataset import DATA_SUFFIX, META_SUFFIX, Dataset, read_metadata
from streamgmti.formats.recordings.sigmf_folders import ARCHIVE_SUFFIXES, Archive, Disk, Folder, Stored
from streamgmti.model.modes import Mode

_log = logging.getLogger(__name__)
SUFFIXES = (META_SUFFIX, DATA_SUFFIX)
NAVIGATION_SUFFIX = ".nav.csv"
TRUTH_SUFFIX = ".truth.json"
_COLLECTION_SUFFIX = ".sigmf-collection"
# A message lists no more names than this.
_LISTED_NAMES = 12

# Makes the settings from the tables that a recording carries.
Settings = Callable[[dict[str, Any]], Config]


def base_name(path: Path) -> Path:
    """A path without any suffix of SigMF's."""
    suffixes = (*SUFFIXES, _COLLECTION_SUFFIX, *ARCHIVE_SUFFIXES)
    suffix = next((each for each in suffixes if path.name[1:].lower().endswith(each)), "")
    return path.with_name(path.name[: -len(suffix)]) if suffix else path


def is_sigmf(path: Path) -> bool:
    """Whether a path names a SigMF recording, which it may also do without a suffix."""
    return base_name(path) != path or (not path.exists() and Path(f"{path}{META_SUFFIX}").exists())


def is_sidecar(path: Path) -> bool:
    """Whether this is the name of the navigation of a recording that exists."""
    base = str(path)[: -len(NAVIGATION_SUFFIX)]
    return path.name.endswith(NAVIGATION_SUFFIX) and any(Path(base + suffix).exists() for suffix in SUFFIXES)


def read_sigmf(paths: Sequence[Path], settings: Settings) -> tuple[Recording, Stored | None]:
    """The recording whose channels the paths hold in order, and its file of fixes if it has one, still unread."""
    datasets = [dataset for path in paths for dataset in _datasets(path, settings)]
    first = datasets[0]
    config = settings(_tables(datasets[0]))
    source = first.label if len(datasets) == 1 else ",".join(map(str, paths))
    bins = first.whole(first.fields, "streamgmti:range_bins", config.recording.range_bins or 0)
    if not bins:
        raise InputError(f"{source}: does not say how long a pulse is; set recording.range_bins in --config")
    _check_together(datasets, config, source)
    if first.is_own:
        # Our own files already have our sign, whatever the settings say of the file they came from.
        config = config.model_copy(update={"recording": config.recording.without_layout()})

    channels = Channels([read_timeline(each, config.radar, bins) for each in datasets], bins, source)
    pulses = arrange(channels.variables(), config, source, ("pulse", "range", "channel"))
    changes = read_changes(channels, config.radar, source)
    _, first_mode = changes[0]
    announced = first.fields.get("streamgmti:announced") is True or first_mode.table != Mode.of(config.radar).table
    config = first_mode.over(config, source)
    if first_mode == Mode.of(config.radar):
        del changes[0]

    sidecars = [(each.folder, each.beside(NAVIGATION_SUFFIX)) for each in datasets if each.is_own]
    parts = [(each.folder, name) for each in datasets for name in (each.beside(META_SUFFIX), each.data_name)]
    files = dict.fromkeys([*(folder.file_of(name) for folder, name in parts + sidecars), *filter(Path.exists, paths)])
    stream = str(first.fields.get("streamgmti:stream", base_name(paths[0]).name))
    recording = Recording(
        stream, config, pulses, channels.captures, announced=announced, files=tuple(files), changes=tuple(changes)
    )
    return recording, next((folder.get(name) for folder, name in sidecars if folder.has(name)), None)


def _tables(dataset: Dataset) -> dict[str, Any]:
    """The tables of settings that a dataset carries."""
    fields = dataset.fields
    names = [name for name in ("radar", "platform", "navigation") if f"streamgmti:{name}" in fields]
    tables = {name: fields[f"streamgmti:{name}"] for name in names}
    # Without the key, the truth beside a recording of ours shows that the simulator made it.
    has_truth = dataset.is_own and dataset.folder.has(dataset.beside(TRUTH_SUFFIX))
    if fields.get("streamgmti:simulated", has_truth) is True:
        tables["recording"] = {"simulated": True}
    return tables


def _datasets(path: Path, settings: Settings) -> list[Dataset]:
    """The datasets of one name on the command line, in the order of their channels."""
    base = PurePosixPath(base_name(path))
    folder = Disk()
    if path.name.lower().endswith(_COLLECTION_SUFFIX):
        return _chosen(_collected(folder, PurePosixPath(path)), settings, path)
    if not path.name.lower().endswith(ARCHIVE_SUFFIXES) or (not path.exists() and is_sigmf(Path(base))):
        return [Dataset.open(folder, base)]
    archive = Archive.open(path)
    collections = archive.names(_COLLECTION_SUFFIX)
    metas = archive.names(META_SUFFIX)
    if len(collections) > 1 or not metas:
        held = f"{len(collections)} collections" if metas else f"no {META_SUFFIX} file"
        raise InputError(f"{path}: holds {held}; an archive has recordings, and one collection at most")
    if collections:
        return _chosen(_collected(archive, collections[0]), settings, path)
    return _chosen([Dataset.open(archive, name.with_suffix("")) for name in metas], settings, path, ordered=False)


def _collected(folder: Folder, name: PurePosixPath) -> list[Dataset]:
    """The streams of a collection, each of which is an object or the older pair of a name and a hash."""
    stored = folder.get(name)
    text = read_metadata(stored)
    try:
        streams = json.loads(text)["collection"]["core:streams"]
        pairs = [(each["name"], each.get("hash")) if isinstance(each, dict) else each for each in streams]
        named = [(PurePosixPath(stream.removesuffix(META_SUFFIX) + META_SUFFIX), digest) for stream, digest in pairs]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        named = []
    if not named:
        raise InputError(f"{stored.label}: not a SigMF collection with core:streams, or damaged; check the file")
    datasets = []
    for stream, digest in named:
        meta = _found(folder, name.parent, stream, stored.label)
        datasets.append(Dataset.open(folder, meta.with_suffix("")))
        if digest and str(digest).lower() != hashlib.sha512(read_metadata(folder.get(meta))).hexdigest():
            _log.warning("%s: has not the hash that its collection gives; check that it is the right file", meta)
    return datasets


def _found(folder: Folder, home: PurePosixPath, stream: PurePosixPath, source: str) -> PurePosixPath:
    """Find a stream's metadata, which lie with their collection or below it. In an archive they may lie anywhere."""
    below = [] if stream.is_absolute() or ".." in stream.parts else [home / stream]
    for name in (*below, home / stream.name):
        if folder.has(name):
            return name
    anywhere = folder.names(META_SUFFIX) if isinstance(folder, Archive) else []
    if len(alike := [name for name in anywhere if name.name == stream.name]) != 1:
        raise InputError(f"{source}: its stream {stream.name!r:.80} is not beside it; put the recordings together")
    return alike[0]


def _chosen(datasets: list[Dataset], settings: Settings, source: Path, ordered: bool = True) -> list[Dataset]:
    """The datasets that `recording.variable` names, or else all.

    Unless they are `ordered`, numbers in their names must tell the order of the channels.
    """
    if len(datasets) == 1:
        return datasets
    config = settings(_tables(datasets[0]))
    names = [each.base.name for each in datasets]
    if (named := config.recording.variable) is not None:
        wanted = [named] if isinstance(named, str) else named
        if wanted and all(names.count(name) == 1 for name in wanted):
            return [datasets[names.index(name)] for name in wanted]
    elif sum(each.channels for each in datasets) <= len(config.radar.phase_centers_m):
        if ordered:
            return datasets
        if len({re.sub(r"\d+$", "#", name) for name in names}) == 1 and len(set(names)) == len(names):
            return sorted(datasets, key=lambda each: (len(each.base.name), each.base.name))
    raise InputError(
        f"{source}: holds the recordings {', '.join(map(repr, names[:_LISTED_NAMES]))}; "
        "set recording.variable to one of these, or to a list with one for each channel"
    )


def _check_together(datasets: Sequence[Dataset], config: Config, source: object) -> None:
    """Refuse datasets that are not the channels of one radar."""
    held = sum(each.channels for each in datasets)
    needed = len(config.radar.phase_centers_m)
    if held != needed or not all(each.channels for each in datasets):
        raise InputError(
            f"{source}: has {held} channel(s) by core:num_channels, and radar.phase_centers_m has {needed}; check that "
            f"list, and give recordings of one channel each as their {_COLLECTION_SUFFIX} or joined by commas"
        )
    stored = {
        (each.folder.file_of(each.data_name).resolve(), each.folder.get(each.data_name).offset) for each in datasets
    }
    if len(stored) < len(datasets):
        raise InputError(f"{source}: names one dataset twice; give each channel its own")
    for one, other in itertools.combinations(datasets, 2):
        for key in ("core:sample_rate", "streamgmti:radar", "streamgmti:range_bins"):
            if key in one.fields and key in other.fields and one.fields[key] != other.fields[key]:
                raise InputError(
                    f"{source}: {one.base.name} and {other.base.name} differ in {key}; check that they belong together"
                )
