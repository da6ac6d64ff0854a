"""Opening a recording of any format, with its settings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from streamgmti.config import Config
from streamgmti.errors import InputError
from streamgmti.formats.arrays import Variable
from streamgmti.formats.layout import arrange
from streamgmti.formats.navigation_csv import read_navigation
from streamgmti.formats.npy import read_npy
from streamgmti.formats.recording import Recording
from streamgmti.formats.sigmf import SUFFIXES, Sigmf, base_name
from streamgmti.plan import Plan
from streamgmti.settings import merged, read_toml, validate


@dataclass(frozen=True)
class Source:
    """All that is needed to open a recording again, in another process."""

    path: Path
    config_path: Path | None
    navigation_path: Path | None

    def open(self) -> Recording:
        return open_recording(self.path, self.config_path, self.navigation_path)

    def stamps(self) -> list[tuple[int, int]]:
        """Sizes and times of change, which tell whether earlier results still hold."""
        files = [
            *_parts(self.path),
            *(Path(f"{base_name(self.path)}{suffix}") for suffix in SUFFIXES),
            self.navigation_path,
        ]
        return [(each.stat().st_size, each.stat().st_mtime_ns) for each in files if each and each.exists()]


def open_campaign(
    paths: Sequence[Path], config_path: Path | None, navigation_path: Path | None
) -> list[tuple[Source, Recording]]:
    """Every recording is checked before any is processed, and each gets a stream name of its own."""
    if navigation_path and len(paths) > 1:
        raise InputError("--navigation belongs to one recording; convert each with its own, or process them singly")
    recordings = [open_recording(path, config_path, navigation_path) for path in paths]
    names, campaign = [recording.stream for recording in recordings], []
    for number, (path, recording) in enumerate(zip(paths, recordings, strict=True), 1):
        Plan.of(recording.config, recording.pulses.bins)
        name = recording.stream if names.count(recording.stream) == 1 else f"{recording.stream}-{number}"
        whole = Path(",".join(str(each.absolute()) for each in _parts(path)))
        source = Source(whole, *(each and each.absolute() for each in (config_path, navigation_path)))
        campaign.append((source, replace(recording, stream=name)))
    return campaign


def _parts(path: Path) -> list[Path]:
    """One file for each channel is written as their names joined by commas."""
    return [path] if path.exists() else [Path(each) for each in str(path).split(",")]


def read_variables(path: Path) -> list[Variable]:
    return read_npy(path)


def open_recording(path: Path, config_path: Path | None = None, navigation_path: Path | None = None) -> Recording:
    """A key in the configuration file replaces the same key of a recording that carries its own."""
    given = read_toml(config_path) if config_path else {}

    def settings(carried: dict[str, Any]) -> Config:
        if not carried and config_path is None:
            raise InputError(f"{path}: does not say what radar made it; give its settings with --config FILE")
        return validate(Config, merged(carried, given), config_path or path)

    try:
        if path.suffix.lower() in SUFFIXES or (not path.exists() and Path(f"{base_name(path)}{SUFFIXES[0]}").exists()):
            sigmf = Sigmf.open(path)
            recording = sigmf.recording(settings(sigmf.tables))
        else:
            variables, config = read_variables(path), settings({})
            recording = Recording(path.stem, config, arrange(variables, config, path))
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror}; check the path") from None
    if navigation_path is None:
        return recording
    navigation = read_navigation(navigation_path, recording.config)
    times, span, prf_hz = [fix.time_s for _, fix in navigation], recording.span, recording.config.radar.prf_hz
    if max(times) < span.start / prf_hz or min(times) > span.stop / prf_hz:
        raise InputError(
            f"{navigation_path}: its times, {min(times):.1f} to {max(times):.1f} s, miss the pulses at "
            f"{span.start / prf_hz:.1f} to {span.stop / prf_hz:.1f} s; count time_s from pulse 0"
        )
    return replace(recording, navigation=navigation)
