"""Multi-channel CPHD, brought from its scene reference point back to pulses on one grid of range."""

import logging
import math
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pymap3d
import scipy.fft

from streamgmti.config import MAX_RANGE_BINS, MIN_RANGE_BINS, SPEED_OF_LIGHT_MPS, Config
from streamgmti.errors import InputError, needs_extra
from streamgmti.formats.navigation.log import NavigationLog
from streamgmti.formats.recordings.layout import Pulses
from streamgmti.formats.recordings.recording import Recording
from streamgmti.model.navigation import Fix

_log = logging.getLogger(__name__)
_OVERSAMPLING = 1.2
_FIX_INTERVAL_S = 0.05
# Pulses may be this share of their interval off a regular grid.
_JITTER = 0.02


class Cphd:
    def __init__(self, path: Path) -> None:
        with needs_extra("cphd"):
            import sarkit.cphd
        self._path = path
        file = open(path, "rb")  # noqa: SIM115
        try:
            self._reader = sarkit.cphd.Reader(file)
            tree = self._reader.metadata.xmltree
            self._value = sarkit.cphd.XmlHelper(tree).load
            self._names = [each.text for each in tree.findall("{*}Data/{*}Channel/{*}Identifier")]
            self._vectors = [self._reader.read_pvps(name) for name in self._names]
            lengths = {int(each.text or "") for each in tree.findall("{*}Data/{*}Channel/{*}NumSamples")}
        except Exception:
            raise InputError(f"{path}: not a CPHD 1.0.1 or 1.1.0 file, or damaged; check it") from None
        if len(self._names) < 2 or len(lengths) > 1 or len({len(each) for each in self._vectors}) > 1:
            raise InputError(f"{path}: it needs two or more channels of one size, and has {len(self._names)}; check it")
        if self._value("{*}Data/{*}SignalCompressionID") is not None:
            raise InputError(f"{path}: its signal is compressed; decompress it first")
        self._samples, self._in_frequency = lengths.pop(), self._value("{*}Global/{*}DomainType") == "FX"
        self._time_grid()
        self._range_grid()

    @property
    def tables(self) -> dict[str, Any]:
        """The settings that follow from the file."""
        first, middle = self._vectors[0], len(self._vectors[0]) // 2
        centers = [(each["TxPos"] + each["RcvPos"]) / 2 for each in self._vectors]
        speeds = np.linalg.norm(first["TxVel"], axis=1)
        forward, scene = first["TxVel"] / speeds[:, None], first["SRPPos"][middle] - centers[0][middle]
        latitude, longitude, altitude = map(float, pymap3d.ecef2geodetic(*centers[0][0]))
        east, north, _ = pymap3d.ecef2enuv(*(centers[0][middle] - centers[0][0]), latitude, longitude)
        ground_m, range_m = float(pymap3d.ecef2geodetic(*first["SRPPos"][middle])[2]), np.linalg.norm(scene)
        radar = {
            "carrier_hz": self._carrier_hz,
            "prf_hz": self._prf_hz,
            "near_range_m": self._near_m,
            "range_spacing_m": self._spacing_m,
            "azimuth_beamwidth_deg": math.degrees(
                self._value("{*}ReferenceGeometry/{*}SRPDwellTime") * speeds.mean() / range_m
            ),
            "phase_centers_m": [float(np.sum((each - centers[0]) * forward, axis=1).mean()) for each in centers],
            "squint_deg": math.degrees(math.asin(scene @ forward[middle] / range_m)),
            "look_side": "left" if np.cross(centers[0][middle], forward[middle]) @ scene > 0 else "right",
        }
        platform = {"speed_mps": float(speeds.mean()), "height_m": altitude - ground_m, "ground_elevation_m": ground_m}
        platform |= {
            "latitude_deg": latitude,
            "longitude_deg": longitude,
            "heading_deg": math.degrees(math.atan2(east, north)),
        }
        start = self._value("{*}Global/{*}Timeline/{*}CollectionStart") + timedelta(seconds=float(first["TxTime"][0]))
        return {"radar": radar, "platform": platform | {"start_time": start}}

    def recording(self, config: Config) -> Recording:
        radar = config.radar
        if radar.azimuth_beamwidth_deg == self.tables["radar"]["azimuth_beamwidth_deg"]:
            _log.warning(
                "%s: its dwell time suggests a beam of %.2f°; set radar.azimuth_beamwidth_deg if that is wrong",
                self._path,
                radar.azimuth_beamwidth_deg,
            )
        if len(radar.phase_centers_m) != len(self._names):
            raise InputError(
                f"{self._path}: has {len(self._names)} channels; remove radar.phase_centers_m from the settings"
            )
        # The pulses are put on this grid here, so no setting can move it.
        grid = {"carrier_hz": self._carrier_hz, "near_range_m": self._near_m, "range_spacing_m": self._spacing_m}
        config = config.model_copy(
            update={"radar": radar.model_copy(update=grid), "recording": config.recording.without_layout()}
        )
        first, count = self._vectors[0], self._whole_vectors()
        chosen = np.unique(np.append(np.arange(0, count, max(round(_FIX_INTERVAL_S * self._prf_hz), 1)), count - 1))
        places = np.array(pymap3d.ecef2geodetic(*((first["TxPos"] + first["RcvPos"])[chosen] / 2).T)).reshape(3, -1)
        fixes = (
            Fix(time_s=pulse / radar.prf_hz, latitude_deg=latitude, longitude_deg=longitude, altitude_m=altitude)
            for pulse, (latitude, longitude, altitude) in zip(self._pulses[chosen], places.T, strict=True)
        )
        navigation = NavigationLog.of(self._pulses[chosen].astype(float), fixes)
        starts = np.flatnonzero(np.diff(self._pulses[:count], prepend=-2) > 1)
        pulses = Pulses(count, len(self._names), self._bins, self._read, f"CPHD channels {', '.join(self._names)}")
        captures = tuple((int(each), int(self._pulses[each])) for each in starts)
        return Recording(self._path.stem, config, pulses, captures, navigation, files=(self._path,))

    def _time_grid(self) -> None:
        times = self._vectors[0]["TxTime"].astype(float)
        steps = np.rint(np.diff(times) / np.median(np.diff(times))) if len(times) > 1 else np.zeros(1)
        if steps.min() >= 1:
            self._pulses = np.append(0, np.cumsum(steps)).astype(np.int64)
            self._prf_hz = float(self._pulses[-1] / (times[-1] - times[0]))
            grids = [(each["TxTime"] - each["TxTime"][0]) * self._prf_hz for each in self._vectors]
            if np.abs(grids - self._pulses).max() <= _JITTER:
                return
        raise InputError(f"{self._path}: its vectors are not at one steady PRF; resample them first")

    def _range_grid(self) -> None:
        vectors = np.concatenate(self._vectors)
        step, low_hz, high_hz = float(vectors["SCSS"][0]), float(vectors["FX1"].max()), float(vectors["FX2"].min())
        if np.ptp(vectors["SCSS"]) * self._samples > 0.01 * step or not high_hz > low_hz:
            raise InputError(
                f"{self._path}: its vectors differ in sample spacing or share no band; resample them first"
            )
        self._step_hz = step if self._in_frequency else 1 / (step * self._samples)
        self._carrier_hz, self._band_hz = (low_hz + high_hz) / 2, high_hz - low_hz
        self._size = max(self._samples, math.ceil(_OVERSAMPLING * self._band_hz / self._step_hz - 1e-6))
        self._spacing_m = SPEED_OF_LIGHT_MPS / (2 * self._size * self._step_hz)
        nearest, furthest = (
            _reference_m(vectors) + SPEED_OF_LIGHT_MPS / 2 * vectors[name] for name in ("TOA1", "TOA2")
        )
        # The ranges that every vector holds; or, where the reference point moves far in range, that any does.
        common = furthest.min() - nearest.max() > np.median(furthest - nearest) / 2
        self._near_m, far_m = map(float, (nearest.max(), furthest.min()) if common else (nearest.min(), furthest.max()))
        self._bins = int((far_m - self._near_m) / self._spacing_m + 1.01)
        if not MIN_RANGE_BINS <= self._bins <= MAX_RANGE_BINS:
            raise InputError(
                f"{self._path}: spans {self._bins} range bins, and {MIN_RANGE_BINS} to {MAX_RANGE_BINS} are supported"
            )

    def _whole_vectors(self) -> int:
        """How many every channel holds, by halving."""
        low, high = 0, len(self._pulses)
        while low < high:
            middle = (low + high + 1) // 2 if high < len(self._pulses) else high
            try:
                self._read(middle - 1, middle)
                low = middle
            except (RuntimeError, ValueError, OSError):
                high = middle - 1
        if not low:
            raise InputError(f"{self._path}: cut off before its last channel; copy it again")
        if low < len(self._pulses):
            _log.warning("%s: the file is cut off; reading its %d whole pulses", self._path, low)
        return low

    def _read(self, start: int, stop: int) -> np.ndarray:
        out = np.empty((stop - start, len(self._names), self._bins), np.complex64)
        bins, per_m = np.arange(self._bins), 4 * np.pi / SPEED_OF_LIGHT_MPS
        for channel, name in enumerate(self._names):
            vectors = self._vectors[channel][start:stop]
            spectra, frequencies = self._spectra(
                self._reader.read_signal(name, start_vector=start, stop_vector=stop), vectors
            )
            reference_m, offsets = _reference_m(vectors)[:, None], frequencies - self._carrier_hz
            weights = np.where(
                np.abs(offsets) <= self._band_hz * 0.500001,
                0.54 + 0.46 * np.cos(2 * np.pi * offsets / self._band_hz),
                0,
            )
            spectra *= weights * np.exp(1j * per_m * (offsets * self._near_m - frequencies * reference_m))
            pulses = scipy.fft.ifft(spectra, self._size).take(bins, axis=1, mode="wrap")
            delays_s = 2 * (self._near_m + self._spacing_m * bins - reference_m) / SPEED_OF_LIGHT_MPS
            slack_s = self._spacing_m / SPEED_OF_LIGHT_MPS
            saved = (delays_s >= vectors["TOA1"][:, None] - slack_s) & (delays_s <= vectors["TOA2"][:, None] + slack_s)
            out[:, channel] = pulses * np.exp(1j * per_m * offsets[:, :1] * self._spacing_m * bins) * saved
        return out[..., None].view(np.float32)

    def _spectra(self, signal: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(vector, sample) values with our sign of phase, and their frequencies."""
        values = signal["real"] + 1j * signal["imag"] if signal.dtype.names else signal.astype(complex)
        values = values.conj() if self._value("{*}Global/{*}SGN") > 0 else values
        if "AmpSF" in (vectors.dtype.names or ()):
            values = values * vectors["AmpSF"][:, None]
        steps = self._step_hz * np.arange(self._samples)
        if self._in_frequency:
            return values, vectors["SC0"][:, None] + steps
        steps -= steps[self._samples // 2]
        spectra = np.fft.fftshift(scipy.fft.fft(values), axes=1) * np.exp(-2j * np.pi * steps * vectors["SC0"][:, None])
        return spectra, (vectors["FX1"] + vectors["FX2"])[:, None] / 2 + steps


def _reference_m(vectors: np.ndarray) -> np.ndarray:
    """Half the path from the transmitter over the scene reference point to the receiver."""
    return np.asarray(sum(np.linalg.norm(vectors[end] - vectors["SRPPos"], axis=1) for end in ("TxPos", "RcvPos")) / 2)
