"""The ground's Doppler spectrum in a few looks spread over a file: its centroid and its width.

A *segment* is the pulses of one Doppler FFT, and a *look* is several segments in a row. Doppler in *PRFs* is the
Doppler frequency over the PRF.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from streamgmti.formats.recordings.cphd.file import Channel
from streamgmti.formats.recordings.cphd.ranges import RangeGrid
from streamgmti.model.antenna import two_way_amplitude
from streamgmti.support.decibels import power_ratio

# A look is this many segments in a row, in which the ground crosses about half of an ordinary beam.
LOOK_SEGMENTS = 12
# As many looks are taken as fit into this many samples, which take a second or two to read.
_READ_SAMPLES = 1 << 23
# But where the file is long enough there are at least the first of these, and never more than the second.
_LEAST_LOOKS = 2
_MOST_LOOKS = 12
# A segment has at least this many pulses, so that the beam spans several Doppler cells.
_LEAST_SEGMENT_PULSES = 32
# It has at most this many, which bounds the memory of a look.
_MOST_SEGMENT_PULSES = 1024
# A segment that has less than this share of its pulses is not used, since its gaps would spread the spectrum.
_LEAST_PRESENT = 0.75
# Only the bins in the middle of the swath are used. They are no more than this many, which bounds the work.
_MOST_BINS = 1024
# They span no more than this share of their range, over which the ground's centroid and Doppler rate are about alike.
_MOST_RANGE_SHARE = 0.2
# Speckle's power is exponentially distributed, so its logarithm has this standard deviation.
_LOG_SIGMA = math.pi / math.sqrt(6)
# The windows in Doppler and in range each leave about half of the cells independent.
_INDEPENDENT_SHARE = 0.25
# A look shows ground if the logarithm of its spectrum swings about its mean by at least this, which is 1 dB.
_LEAST_SWING = 0.23
# The swing must also be this many standard errors, which noise alone reaches in under one look of 100,000.
_GROUND_SIGMAS = 5.0
# The beam is fitted among these ratios of ground to noise, from −6 to 40 dB.
_CLUTTER_RATIOS = power_ratio(np.arange(-6, 41))
# It is fitted among this many widths, which are 1 to 3% apart.
_WIDTHS = 200
# The narrowest spans this many Doppler cells, about as the window's own response does.
_NARROWEST_CELLS = 2.0
# The widest spans this share of the PRF. A wider beam's aliased spectrum is all but flat.
_WIDEST_PRFS = 1.2
# The fit's pattern is summed over this many aliases to each side.
_ALIASES = 3


@dataclass(frozen=True)
class Look:
    """One look at the ground.

    `cells` (segment, Doppler, bin) are the complex spectra of its segments, with zeros where data are missing. `time_s`
    is its middle, on the pulses' clock. `centroid_prfs` is the ground's aliased Doppler centroid, from −1/2 to 1/2.
    `log_powers` (Doppler,) is the mean logarithm of the cells' power, which a few bright echoes cannot pull.
    """

    time_s: float
    cells: np.ndarray
    centroid_prfs: float
    log_powers: np.ndarray

    @property
    def offsets_prfs(self) -> np.ndarray:
        """Each Doppler cell's distance from the centroid, from −1/2 to 1/2."""
        return (np.fft.fftfreq(len(self.log_powers)) - self.centroid_prfs + 0.5) % 1 - 0.5


def ground_looks(channel: Channel, pulses: np.ndarray, grid: RangeGrid, prf_hz: float, speed_mps: float) -> list[Look]:
    """Take looks at even steps through a channel, and keep those that show ground.

    `pulses` has the pulse index of each of the channel's usable vectors.
    """
    # A point at rest stays in one Doppler cell for this long.
    focused_s = math.sqrt(grid.wavelength_m * grid.middle_m / 2) / speed_mps
    size = int(np.clip(round(focused_s * prf_hz), _LEAST_SEGMENT_PULSES, _MOST_SEGMENT_PULSES))
    look_pulses = LOOK_SEGMENTS * size

    affordable = np.clip(_READ_SAMPLES // (look_pulses * grid.size), _LEAST_LOOKS, _MOST_LOOKS)
    count = min(affordable, max(len(pulses) // look_pulses, 1))
    first_pulses = pulses[np.linspace(0, max(len(pulses) - look_pulses, 0), count).astype(int)]

    width_bins = min(grid.bins, _MOST_BINS, math.ceil(_MOST_RANGE_SHARE * grid.middle_m / grid.spacing_m))
    bins = (grid.bins - width_bins) // 2 + np.arange(width_bins)

    looks = []
    for first in first_pulses:
        cells = np.array([_segment(channel, pulses - first - n * size, size, grid, bins) for n in range(LOOK_SEGMENTS)])
        looks.append(_look(float(first + look_pulses / 2) / prf_hz, cells))
    return [look for look in looks if look is not None]


def centroids_prfs(looks: list[Look]) -> np.ndarray:
    """The looks' centroids, each on the alias nearest to the one before."""
    return np.unwrap([look.centroid_prfs for look in looks], period=1)


def width_prfs(looks: list[Look]) -> float:
    """The one-way 3 dB width, as Doppler over the PRF, of the uniformly lit antenna that best fits the spectra.

    The model is log(1 + ratio · Σ pattern²) and a level for each look, where the sum is over aliases.
    """
    offsets = np.array([look.offsets_prfs for look in looks])
    measured = np.array([look.log_powers for look in looks])
    aliases = offsets[..., None] + np.arange(-_ALIASES, _ALIASES + 1)
    widths = np.geomspace(_NARROWEST_CELLS / offsets.shape[1], _WIDEST_PRFS, _WIDTHS)
    misfits = []
    for width in widths:
        ground = np.sum(two_way_amplitude(aliases / width) ** 2, axis=-1)
        residuals = measured - np.log1p(_CLUTTER_RATIOS[:, None, None] * ground)
        misfits.append(residuals.var(axis=2).sum(axis=1).min())
    return float(widths[np.argmin(misfits)])


def _segment(channel: Channel, places: np.ndarray, size: int, grid: RangeGrid, bins: np.ndarray) -> np.ndarray:
    """The (Doppler, bin) spectra of one segment of `size` pulses, under Hann's window.

    `places` has the pulse index of each of the channel's usable vectors, counted from the segment's first pulse. A bin
    is zero unless all of the pulses that are there have saved it.
    """
    chosen = np.arange(*np.searchsorted(places, [0, size]))
    values = np.zeros((size, len(bins)), complex)
    if len(chosen) >= _LEAST_PRESENT * size:
        with np.errstate(all="ignore"):
            pulses = grid.pulses(channel, chosen, bins)
        sound = np.isfinite(pulses).all(axis=1) & pulses.any(axis=1)
        values[places[chosen[sound]]] = pulses[sound] * pulses[sound].all(axis=0)
    return np.asarray(scipy.fft.fft(values * np.hanning(size + 2)[1:-1, None], axis=0))


def _look(time_s: float, cells: np.ndarray) -> Look | None:
    """The look that has these cells, or None if its spectrum is flat.

    The centroid is the phase of the log spectrum's first harmonic.
    """
    powers = np.abs(cells.transpose(1, 0, 2)[:, cells.all(axis=1)]) ** 2
    if not powers.size:
        return None
    log_powers = np.log(powers).mean(axis=1)
    harmonic = 2 * np.fft.ifft(log_powers)[1]
    error = _LOG_SIGMA * math.sqrt(2 / (_INDEPENDENT_SHARE * powers.size))
    if not abs(harmonic) > max(_LEAST_SWING, _GROUND_SIGMAS * error):
        return None
    return Look(time_s, cells, float(np.angle(harmonic) / (2 * np.pi)), log_powers)
