"""Opening a recording of any format, with its settings."""

from dataclasses import replace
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
from streamgmti.settings import merged, read_toml, validate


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
