"""A CPHD file as a recording: its channels paired in time, on one grid of range, with their geometry and beam."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from streamgmti.config import Config
from streamgmti.errors import InputError
from streamgmti.formats.recordings.cphd import geometry
from streamgmti.formats.recordings.cphd.beam import BeamFinder
from streamgmti.formats.recordings.cphd.file import CphdFile
from streamgmti.formats.recordings.cphd.ranges import RangeGrid
from streamgmti.formats.recordings.cphd.timing import Timing
from streamgmti.formats.recordings.layout import Pulses
from streamgmti.formats.recordings.recording import Recording

_log = logging.getLogger(__name__)
# Channels count as simultaneous if the aircraft flies under this share of their baseline between them. A vehicle's
# radial velocity is then out by the same share at most.
_SIMULTANEOUS_BASELINES = 0.002
# A swath that slides in range is reported if this share of its power is left out, which is more than a ragged edge.
_REPORTED_SHARE = 0.02


class Cphd:
    """An open CPHD file. The caller merges its `tables` with the user's settings, and then asks for its `recording`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = CphdFile(path)
        self._timing = Timing.of(self._file)
        self._grid = RangeGrid.of(self._file)
        self._centers_m = geometry.phase_centers_m(self._file, self._timing)
        self._platform = geometry.platform_table(self._file, self._timing)
        self._beam = BeamFinder(self._file, self._timing, self._grid, self._platform["height_m"]).find()

    @property
    def tables(self) -> dict[str, Any]:
        """The settings that follow from the file."""
        radar = {"prf_hz": self._timing.prf_hz, "phase_centers_m": list(self._centers_m)}
        flown_m = self._timing.offsets_pulses * self._platform["speed_mps"] / self._timing.prf_hz
        if np.abs(flown_m).max() > _SIMULTANEOUS_BASELINES * np.ptp(self._centers_m):
            radar["channel_offsets_pulses"] = self._timing.offsets_pulses.tolist()
        return {"radar": radar | self._fixed_settings | self._beam.settings, "platform": dict(self._platform)}

    def recording(self, config: Config) -> Recording:
        """The recording under `config`, which is `tables` with the user's changes. Losses and doubts are logged."""
        names = [channel.name for channel in self._file.channels]
        if len(config.radar.phase_centers_m) != len(names):
            raise InputError(f"{self._path}: has {len(names)} channels; remove radar.phase_centers_m from the settings")
        self._report_beam(config)
        self._report_gaps()
        self._report_sliding_swath()

        radar = config.radar.model_copy(update=self._fixed_settings)
        config = config.model_copy(update={"radar": radar, "recording": config.recording.without_layout()})
        layout = f"CPHD channels {', '.join(names)}"
        pulses = Pulses(len(self._timing.shared), len(names), self._grid.bins, self._read, layout)
        navigation = geometry.navigation(self._file, self._timing, radar.prf_hz)
        return Recording(self._path.stem, config, pulses, self._timing.captures, navigation, files=(self._path,))

    @property
    def _fixed_settings(self) -> dict[str, float]:
        """The keys of `[radar]` that no setting can change, since the pulses are put on their grid here."""
        grid = self._grid
        return {"carrier_hz": grid.carrier_hz, "near_range_m": grid.near_m, "range_spacing_m": grid.spacing_m}

    def _read(self, start: int, stop: int) -> np.ndarray:
        """The shared pulses from `start` up to `stop`, as (pulse, channel, range bin, I/Q), float32."""
        chosen = self._timing.chosen[:, start:stop]
        channels, count = chosen.shape
        bins = np.arange(self._grid.bins)
        pulses = np.empty((count, channels, len(bins)), np.complex64)
        if count:
            # Samples that are not finite spoil their own pulse only, which the processor then counts and leaves out.
            with np.errstate(invalid="ignore", over="ignore"):
                for number, channel in enumerate(self._file.channels):
                    pulses[:, number] = self._grid.pulses(channel, chosen[number], bins)
        return pulses[..., None].view(np.float32)

    def _report_beam(self, config: Config) -> None:
        """Raise or log what is in doubt of the beam, unless the user has set it."""
        radar = config.radar
        found = self._beam.settings
        given = {key for key in radar.model_fields_set if getattr(radar, key) != found.get(key)}
        for key, refusal in self._beam.refusals.items():
            if key not in given:
                raise InputError(f"{self._path}: {refusal}")
        for key, doubt in self._beam.doubts.items():
            if key not in given:
                _log.warning("%s: %s", self._path, doubt)

    def _report_gaps(self) -> None:
        """Warn of the pulses that are cut off, unusable or not in every channel."""
        channels = self._file.channels
        timing = self._timing
        count = len(timing.shared)
        cut_off = max(channel.cut_off for channel in channels)
        if cut_off:
            _log.warning("%s: the file is cut off; reading its %d whole pulses", self._path, count)
        causes = [
            f"{channel.name} has {channel.unusable} with SIGNAL other than 1 or parameters that are not valid"
            for channel in channels
            if channel.unusable
        ]
        causes += [
            f"{channel.name} has {len(channel.rows) - count} that another channel lacks"
            for channel in channels
            if len(channel.rows) > count + cut_off
        ]
        if causes:
            _log.warning(
                "%s: %d of its %d pulses are left out as gaps; of the vectors, %s",
                self._path,
                timing.declared - count,
                timing.declared,
                ", ".join(causes),
            )

    def _report_sliding_swath(self) -> None:
        if (share := self._grid.share_outside(self._file.channels[0])) > _REPORTED_SHARE:
            _log.warning(
                "%s: its swath slides in range; reading the ranges that all vectors hold, which leaves out %s of "
                "the echoes' power",
                self._path,
                f"{share:.0%}",
            )
