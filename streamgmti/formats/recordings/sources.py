"""Opening a recording of any format, with its settings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from streamgmti.config import MAX_RANGE_BINS, Config, config_from
from streamgmti.errors import InputError, unreadable
from streamgmti.formats.navigation.csv_table import read_navigation
from streamgmti.formats.navigation.files import open_navigation
from streamgmti.formats.navigation.log import NavigationLog
from streamgmti.formats.recordings.arrays import Variable
from streamgmti.formats.recordings.chirp import chirp_replica, compressed
from streamgmti.formats.recordings.cphd import Cphd
from streamgmti.formats.recordings.headerless import read_headerless
from streamgmti.formats.recordings.layout import Pulses, arrange, choose
from streamgmti.formats.recordings.recording import Recording
from streamgmti.formats.recordings.sigmf import base_name, is_sigmf, read_sigmf
from streamgmti.formats.recordings.sigmf_dataset import META_SUFFIX
from streamgmti.formats.recordings.sigmf_folders import Stored
from streamgmti.model.plan import Plan
from streamgmti.support.settings import merged
from streamgmti.support.toml import read_toml

# The module and the function that read each kind of file of named arrays. Each is imported when used, since some
# libraries are slow to load.
_CONTAINERS = {".npy": ("npy", "read_npy"), ".npz": ("npy", "read_npz"), ".mat": ("matlab", "read_matlab")}
_CONTAINERS |= dict.fromkeys((".h5", ".hdf5", ".hdf"), ("hdf5", "read_hdf5"))


@dataclass(frozen=True)
class Source:
    """All that is needed to open a recording again, in another process."""

    path: Path
    config_path: Path | None

    def open(self, navigation: NavigationLog) -> Recording:
        """Open it with fixes that have been read before, since a long flight's take seconds to read."""
        recording, _ = _without_navigation(self.path, self.config_path)
        return replace(recording, navigation=navigation)


def open_campaign(
    paths: Sequence[Path], config_path: Path | None, navigation_path: Path | None
) -> list[tuple[Source, Recording]]:
    """Open and check every recording before any is processed, and give each a stream name of its own."""
    if navigation_path and len(paths) > 1:
        raise InputError("--navigation belongs to one recording; convert each with its own, or process them singly")
    recordings = [open_recording(path, config_path, navigation_path) for path in paths]
    names = [recording.stream for recording in recordings]
    campaign = []
    for number, (path, recording) in enumerate(zip(paths, recordings, strict=True), 1):
        Plan.of(recording.config, recording.pulses.bins)
        name = recording.stream if names.count(recording.stream) == 1 else f"{recording.stream}-{number}"
        whole = Path(",".join(str(each.absolute()) for each in _parts(path)))
        source = Source(whole, config_path and config_path.absolute())
        campaign.append((source, replace(recording, stream=name)))
    return campaign


def _parts(path: Path) -> list[Path]:
    """The files that a path names. One file for each channel is written as their names joined by commas."""
    is_whole = path.exists() or Path(f"{base_name(path)}{META_SUFFIX}").exists()
    return [path] if is_whole else [Path(each) for each in str(path).split(",")]


def read_variables(path: Path) -> list[Variable]:
    """The arrays in a file that describes them itself."""
    if path.suffix.lower() not in _CONTAINERS:
        raise InputError(f"{path}: the extension chooses the format; use one of {', '.join(_CONTAINERS)}")
    module, function = _CONTAINERS[path.suffix.lower()]
    return list(getattr(import_module(f"streamgmti.formats.recordings.{module}"), function)(path))


def _pulses(path: Path, config: Config) -> Pulses:
    """The pulses of files of arrays or of plain I/Q, which carry no settings."""
    files = _parts(path)
    channels = max(len(config.radar.phase_centers_m) // len(files), 1)
    variables = []
    for file in files:
        if file.suffix.lower() in _CONTAINERS:
            variables += choose(read_variables(file), config, file, channels)
        else:
            variables.append(read_headerless(file, config.recording, channels))
    return arrange(variables, config, path)


def _with_compression(recording: Recording, config_path: Path | None) -> Recording:
    """The recording compressed in range, if its settings give a replica or a chirp."""
    settings = recording.config.recording
    if settings.replica is not None and config_path is not None:
        path = config_path.parent / settings.replica
        arrays = [
            each
            for each in read_variables(path)
            if each.dtype.kind == "c" and math.prod(each.shape) == max(each.shape, default=0)
        ]
        recording = replace(
            recording, files=(*recording.files, path, *(file for each in arrays for file in each.files))
        )
        replica = (
            arrays[0].read((slice(MAX_RANGE_BINS + 1),) * len(arrays[0].shape)).ravel()
            if len(arrays) == 1
            else np.zeros(0)
        )
        if not (replica.any() and np.isfinite(replica).all()):
            raise InputError(f"{path}: recording.replica needs a file with one complex vector; check it")
        replica = replica.conj() if settings.conjugate else replica
    elif settings.chirp_bandwidth_hz is not None:
        replica = chirp_replica(recording.config, recording.pulses.bins)
    else:
        return recording
    if len({mode.range_spacing_m for mode in recording.modes}) > 1:
        raise InputError(f"{recording.stream}: range_spacing_m changes, so no one chirp fits; cut the recording there")
    return replace(recording, pulses=compressed(recording.pulses, replica, settings.range_window == "hamming"))


def open_recording(path: Path, config_path: Path | None = None, navigation_path: Path | None = None) -> Recording:
    """Open a recording with its navigation, which is the file at `navigation_path` or else its own.

    A key in the configuration file replaces the same key of a recording that carries its own.
    """
    recording, sidecar = _without_navigation(path, config_path)
    if navigation_path is None:
        if sidecar is None:
            return recording
        with sidecar.as_path() as sidecar_path:
            return recording.with_navigation(read_navigation(sidecar_path, recording.config, may_be_cut=True))
    pulses_s = recording.time_s(recording.span.start), recording.time_s(recording.span.stop)
    navigation = open_navigation(navigation_path, recording.config, pulses_s)
    return replace(recording.with_navigation(navigation), files=(*recording.files, navigation_path))


def _without_navigation(path: Path, config_path: Path | None) -> tuple[Recording, Stored | None]:
    """The recording, and its own file of fixes if it has one, still unread. Only CPHD comes with fixes already."""
    sidecar = None
    given = read_toml(config_path) if config_path else {}

    def settings(carried: dict[str, Any]) -> Config:
        if not carried and config_path is None:
            raise InputError(f"{path}: does not say what radar made it; give its settings with --config FILE")
        return config_from(merged(carried, given), config_path or path)

    try:
        if any(map(is_sigmf, parts := _parts(path))):
            if not all(map(is_sigmf, parts)):
                raise InputError(f"{path}: joins SigMF and other files; give every channel in one format")
            recording, sidecar = read_sigmf(parts, settings)
        elif path.suffix.lower() == ".cphd":
            cphd = Cphd(path)
            recording = cphd.recording(settings(cphd.tables))
        else:
            parts[0].stat()
            config = settings({})
            pulses = _pulses(path, config)
            recording = Recording(parts[0].stem, config, pulses, files=(*parts, *pulses.files))
        return _with_compression(recording, config_path), sidecar
    except OSError as error:
        raise unreadable(error.filename or path, error) from None
