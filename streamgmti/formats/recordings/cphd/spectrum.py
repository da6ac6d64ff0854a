"""The ground's Doppler spectrum in a few looks spread over a file: its centroid and its width."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from streamgmti.formats.recordings.cphd.file import Channel
from streamgmti.formats.recordings.cphd.ranges import RangeGrid
from streamgmti.model.antenna import two_way_amplitude

# A look is this many segments in a row, in which the ground crosses about half of an ordinary beam.
LOOK_SEGMENTS = 12
# As many looks are taken as fit into so many samples, which take a second or two, but within these limits.
_READ_SAMPLES = 1 << 23
_LEAST_LOOKS = 2
_MOST_LOOKS = 12
_LEAST_SEGMENT_PULSES = 32
_MOST_SEGMENT_PULSES = 1024
# A segment that lacks more than a quarter of its pulses is not used.
_LEAST_PRESENT = 0.75
# The bins in the middle of the swath are used: no more than so many, and this share of the range, over which the
# ground's centroid and Doppler rate are about the same.
_MOST_BINS = 1024
_MOST_RANGE_SHARE = 0.2
# Speckle spreads the logarithm of one cell's power by this, and the windows leave a quarter of the cells independent.
_LOG_SIGMA = math.pi / math.sqrt(6)
_INDEPENDENT_SHARE = 0.25
# Ground makes the log spectrum swing about its mean by at least 1 dB, and by so many standard errors.
_LEAST_SWING = 0.23
_GROUND_SIGMAS = 5.0
# The beam is fitted among these ratios of ground to noise, with so many widths, and aliases to each side.
_CLUTTER_RATIOS = 10 ** (np.arange(-6, 41) / 10)
_WIDTHS = 200
_ALIASES = 3
# The 3 dB beam is sought between so many Doppler cells and this share of the PRF.
_NARROWEST_CELLS = 2.0
_WIDEST_PRFS = 1.2


@dataclass(frozen=True)
class Look:
    """`cells` (segment, Doppler, bin) are complex spectra of segments in a row, with zeros where data are missing.

    `time_s` is on the pulses' clock. `centroid_prfs` is the ground's Doppler centroid over the PRF, from −1/2 to 1/2.
    `log_powers` (Doppler) is the mean logarithm of the cells' power, which a few bright echoes cannot pull.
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
    """Those that show ground. `pulses` has the index of each of the channel's usable vectors."""
    # A point at rest stays in one Doppler cell for this long.
    focused_s = math.sqrt(grid.wavelength_m * grid.middle_m / 2) / speed_mps
    size = int(np.clip(round(focused_s * prf_hz), _LEAST_SEGMENT_PULSES, _MOST_SEGMENT_PULSES))
    length = LOOK_SEGMENTS * size
    affordable = np.clip(_READ_SAMPLES // (length * grid.size), _LEAST_LOOKS, _MOST_LOOKS)
    count = min(affordable, max(len(pulses) // length, 1))
    firsts = pulses[np.linspace(0, max(len(pulses) - length, 0), count).astype(int)]
    width = min(grid.bins, _MOST_BINS, math.ceil(_MOST_RANGE_SHARE * grid.middle_m / grid.spacing_m))
    bins = (grid.bins - width) // 2 + np.arange(width)
    looks = []
    for first in firsts:
        cells = np.array([_segment(channel, pulses - first - n * size, size, grid, bins) for n in range(LOOK_SEGMENTS)])
        looks.append(_look(float(first + length / 2) / prf_hz, cells))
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
    """The (Doppler, bin) spectra of `size` pulses. `places` counts the channel's usable vectors from the first of them.

    A bin is zero unless all of the pulses that are there have saved it.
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
    """None if the spectrum is flat. The centroid is the phase of the log spectrum's first harmonic."""
    powers = np.abs(cells.transpose(1, 0, 2)[:, cells.all(axis=1)]) ** 2
    if not powers.size:
        return None
    log_powers = np.log(powers).mean(axis=1)
    harmonic = 2 * np.fft.ifft(log_powers)[1]
    error = _LOG_SIGMA * math.sqrt(2 / (_INDEPENDENT_SHARE * powers.size))
    if not abs(harmonic) > max(_LEAST_SWING, _GROUND_SIGMAS * error):
        return None
    return Look(time_s, cells, float(np.angle(harmonic) / (2 * np.pi)), log_powers)
