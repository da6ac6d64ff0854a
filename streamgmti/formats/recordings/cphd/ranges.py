"""Bringing vectors from their scene reference point (SRP) back to pulses on one grid of range.

In a vector, an echo from the range R has the phase −4π·f·(R − R₀) / c at the frequency f, where R₀ is the SRP's range
and changes from vector to vector. The processor needs −4π·R / λ, at the bin of R.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from streamgmti.config import MAX_RANGE_BINS, MIN_RANGE_BINS, SPEED_OF_LIGHT_MPS
from streamgmti.errors import InputError
from streamgmti.formats.recordings.cphd.file import Channel, CphdFile, has

# Range is sampled at least this many times in a resolution cell, so that an echo between two bins loses little.
_OVERSAMPLING = 1.2
# Over a whole vector, differences of sample spacing may add up to this share of a sample.
_SPACING_SLACK_SAMPLES = 0.01
# What is this near to a whole number of samples, or to the band's edge, is taken as on it, despite rounding.
_BAND_ROUNDING = 1e-6
# A swath that falls short of a further bin by no more than this still gets that bin.
_SWATH_ROUNDING_BINS = 0.01
# The constant term of Hamming's window.
_HAMMING_MEAN = 0.54
# Even along the horizon, the troposphere adds under 150 m each way.
_LONGEST_TROPOSPHERE_S = 1e-6
# The echoes outside the grid are measured in so many vectors, spread over the file.
_SAMPLED_VECTORS = 32
# The echo's phase is −4π·R·f/c.
_RAD_PER_M_HZ = 4 * np.pi / SPEED_OF_LIGHT_MPS


class _Saved(NamedTuple):
    """The (vector,) nearest and furthest slant range for which each vector has saved echoes."""

    nearest_m: np.ndarray
    furthest_m: np.ndarray


@dataclass(frozen=True)
class RangeGrid:
    """`bins` of slant range from `near_m`, made by an FFT of `size` frequencies that are `step_hz` apart.

    `band_hz` about `carrier_hz` is the band that all vectors share. `in_frequency` says that the file's domain is FX,
    and `conjugate` that its SGN is +1. `troposphere_s` is the usual delay that the file has corrected for.
    """

    near_m: float
    spacing_m: float
    bins: int
    carrier_hz: float
    band_hz: float
    step_hz: float
    size: int
    in_frequency: bool
    conjugate: bool
    troposphere_s: float

    @staticmethod
    def of(file: CphdFile) -> "RangeGrid":
        """The grid that suits all of a file's vectors. Raises `InputError` if there is none."""
        vectors = np.concatenate([each.vectors for each in file.channels])
        samples = file.channels[0].signal.shape[1]
        step = float(vectors["SCSS"][0])
        low_hz = float(vectors["FX1"].max())
        high_hz = float(vectors["FX2"].min())
        if np.ptp(vectors["SCSS"]) * samples > _SPACING_SLACK_SAMPLES * step or not high_hz > low_hz:
            raise InputError(f"{file.path}: its vectors differ in sample spacing or share no band; resample them first")

        in_frequency = file.needed("Global/DomainType") == "FX"
        step_hz = step if in_frequency else 1 / (step * samples)
        if high_hz - low_hz > (samples + 1) * step_hz:
            raise InputError(f"{file.path}: its samples do not span the band from FX1 to FX2; check SCSS")
        size = max(samples, math.ceil(_OVERSAMPLING * (high_hz - low_hz) / step_hz - _BAND_ROUNDING))
        spacing_m = SPEED_OF_LIGHT_MPS / (2 * size * step_hz)

        delays_s = _troposphere_s(vectors)
        troposphere_s = float(np.nanmedian(delays_s)) if np.isfinite(delays_s).any() else 0.0
        near_m, far_m = _swath_m(_saved(vectors, _reference_m(vectors, troposphere_s)))
        bins = int((far_m - near_m) / spacing_m + 1 + _SWATH_ROUNDING_BINS)
        if not MIN_RANGE_BINS <= bins <= MAX_RANGE_BINS:
            raise InputError(
                f"{file.path}: spans {bins} range bins, and {MIN_RANGE_BINS} to {MAX_RANGE_BINS} are supported; "
                "check TOA1 and TOA2"
            )
        return RangeGrid(
            near_m=near_m,
            spacing_m=spacing_m,
            bins=bins,
            carrier_hz=(low_hz + high_hz) / 2,
            band_hz=high_hz - low_hz,
            step_hz=step_hz,
            size=size,
            in_frequency=in_frequency,
            conjugate=file.needed("Global/SGN") > 0,
            troposphere_s=troposphere_s,
        )

    @property
    def middle_m(self) -> float:
        return self.near_m + self.spacing_m * self.bins / 2

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_MPS / self.carrier_hz

    def pulses(self, channel: Channel, chosen: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """The usable vectors with the indices `chosen` as complex (vector, bin) pulses, under Hamming's window.

        `bins` may lie outside the grid. A pulse is zero at ranges that its vector has not saved.
        """
        vectors = channel.vectors[chosen]
        spectra, frequencies_hz = self._spectra(channel.samples(chosen), vectors)
        reference_m = _reference_m(vectors, self.troposphere_s)
        offsets_hz = frequencies_hz - self.carrier_hz

        # The SRP's echo gets its phase back, and the near range moves to bin 0.
        spectra *= np.exp(1j * _RAD_PER_M_HZ * (offsets_hz * self.near_m - frequencies_hz * reference_m[:, None]))
        pulses = scipy.fft.ifft(spectra * self._window(offsets_hz), self.size).take(bins, axis=1, mode="wrap")
        # The FFT counts from each vector's lowest frequency, and pulses from the carrier.
        pulses *= np.exp(1j * _RAD_PER_M_HZ * offsets_hz[:, :1] * self.spacing_m * bins)

        saved = _saved(vectors, reference_m)
        range_m = self.near_m + self.spacing_m * bins
        slack_m = self.spacing_m / 2
        is_saved = (range_m >= saved.nearest_m[:, None] - slack_m) & (range_m <= saved.furthest_m[:, None] + slack_m)
        return np.asarray(pulses * is_saved)

    def share_outside(self, channel: Channel) -> float:
        """The share of the power that a channel has saved which lies at ranges that the grid leaves out."""
        chosen = np.unique(np.linspace(0, len(channel.rows) - 1, _SAMPLED_VECTORS).astype(int))
        vectors = channel.vectors[chosen]
        nearest_m = _saved(vectors, _reference_m(vectors, self.troposphere_s)).nearest_m
        first_bins = np.rint((nearest_m - self.near_m) / self.spacing_m).astype(int)

        outside = 0.0
        total = 0.0
        for place, first_bin in zip(chosen, first_bins, strict=True):
            bins = first_bin + np.arange(self.size)
            with np.errstate(all="ignore"):
                powers = np.abs(self.pulses(channel, place[None], bins)[0]) ** 2
            if np.isfinite(powers).all():
                outside += powers[(bins < 0) | (bins >= self.bins)].sum()
                total += powers.sum()
        return outside / total if total else 0.0

    def _window(self, offsets_hz: np.ndarray) -> np.ndarray:
        """Hamming's weights over the band, at frequencies counted from the carrier."""
        shares = offsets_hz / self.band_hz
        weights = _HAMMING_MEAN + (1 - _HAMMING_MEAN) * np.cos(2 * np.pi * shares)
        return np.where(np.abs(shares) <= 0.5 + _BAND_ROUNDING, weights, 0)

    def _spectra(self, values: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (vector, sample) spectra of stored values, with our sign of phase, and their frequencies in hertz."""
        values = values.conj() if self.conjugate else values
        steps_hz = self.step_hz * np.arange(values.shape[1])
        if self.in_frequency:
            return values, vectors["SC0"][:, None] + steps_hz
        steps_hz -= steps_hz[len(steps_hz) // 2]
        spectra = np.fft.fftshift(scipy.fft.fft(values), axes=1)
        spectra *= np.exp(-2j * np.pi * steps_hz * vectors["SC0"][:, None])
        return spectra, (vectors["FX1"] + vectors["FX2"])[:, None] / 2 + steps_hz


def _reference_m(vectors: np.ndarray, troposphere_s: float) -> np.ndarray:
    """The range that has zero phase in each vector: half the path from the transmitter over the SRP to the receiver.

    The troposphere's delay to the SRP changes as that moves, which the echoes do not share, so its change counts too.
    """
    path_m = sum(np.linalg.norm(vectors[end] - vectors["SRPPos"], axis=1) for end in ("TxPos", "RcvPos"))
    change_s = np.nan_to_num(_troposphere_s(vectors) - troposphere_s)
    return np.asarray(path_m + SPEED_OF_LIGHT_MPS * change_s) / 2


def _troposphere_s(vectors: np.ndarray) -> np.ndarray:
    """Each vector's delay to the SRP and back, or NaN where it gives none that is possible."""
    delays_s = vectors["TDTropoSRP"] if has(vectors, "TDTropoSRP") else np.full(len(vectors), np.nan)
    return np.where(np.abs(delays_s) < _LONGEST_TROPOSPHERE_S, delays_s, np.nan)


def _saved(vectors: np.ndarray, reference_m: np.ndarray) -> _Saved:
    """TOA1 and TOA2 are the least and the greatest delay after the echo from the reference range."""
    return _Saved(*(reference_m + SPEED_OF_LIGHT_MPS / 2 * vectors[name] for name in ("TOA1", "TOA2")))


def _swath_m(saved: _Saved) -> tuple[float, float]:
    """The near and the far end of the grid.

    It spans the ranges that every vector holds. Where those are under half of what a usual vector holds, it spans the
    ranges that any vector does.
    """
    nearest_m, furthest_m = saved
    if furthest_m.min() - nearest_m.max() > np.median(furthest_m - nearest_m) / 2:
        return float(nearest_m.max()), float(furthest_m.min())
    return float(nearest_m.min()), float(furthest_m.max())
