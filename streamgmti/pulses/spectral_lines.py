"""Finding the lines of narrow-band interference in the pulses' spectrum along range.

This runs on every hop, so it looks at only `LANES` *profiles*, each a part of one channel of one pulse along range.
Each profile is *normalized*: brought to a mean size of 1, with its largest samples cut down. Powers here and in
`narrowband.py` are on that scale. A *cell* is one bin of the spectrum, and a *line* is a cell that stands further over
its neighbours than the ground's speckle would.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from streamgmti.pulses.history import Pulses, holds, read_ahead, read_bin
from streamgmti.support import complex_lanes, fft, lanes
from streamgmti.support.complex_lanes import IMAG, REAL
from streamgmti.support.jit import brief, kernel
from streamgmti.support.lanes import LANES
from streamgmti.support.series import running_medians
from streamgmti.support.signals import hann

# The spectrum is taken over at most so many range bins, and the interference is fitted over about as many at a time.
# Chosen: a longer run shows a tone more plainly and loses less of the echo with it, but the fit costs its square.
LONGEST_RUN_BINS = 256
# Samples are cut down to this many times the mean size, so that a few bright echoes make no fringes. That touches
# exp(−3² · π / 4) = 0.1% of Gaussian ground.
LIMIT_RATIO = 3.0
# Half a step of the stored numbers stands in for the mean size of an empty profile.
LEAST_MEAN_STEPS = 0.5
# Outside the echo's band the background is nearly zero, so a line must also exceed its threshold by this power, which
# is about as large a share of the mean power. Chosen: a smaller one would rewrite pulses for harmless spurs.
LEAST_LINE_POWER = 0.05
# A band of interference reaches this many cells beyond its lines, as the main lobe of the Hann window does.
MARGIN_CELLS = 2
# A cell's background is the median over this share of the spectrum to each side. Chosen: it bounds the width of a band
# that can be found, and a wider one follows the shape of the echo's own spectrum less well.
_BACKGROUND_SHARE = 1 / 8
# A line is higher than speckle gets at this rate, in one measurement or in the mean of the recent ones. With 256 cells
# and 20 hops a second, that is once in 20 days for each.
_CHANCE_RATE = 1e-10
# That mean is of about so many measurements. Chosen: more find fainter lines, and forget an ended one later.
_MEMORY_MEASUREMENTS = 20
# The mean starts afresh when a spectrum's median differs from its own by this ratio. Chosen well beyond what speckle
# does to a median.
_LEVEL_JUMP_RATIO = 2.0
# A line is also at least this many times its background. The fringes of two bright points reach only that.
_LEAST_LINE_RATIO = 2.0
# A line must have this share of its power without the limit too. Chosen between the two cases: a real line keeps all
# of it, and one that the limit has made keeps none.
_REAL_SHARE = 0.5
# The thresholds are kept for so many numbers of looks. There are at most 8 looks in each of 20 measurements.
_CACHED_THRESHOLDS = 256


class Lines(NamedTuple):
    """The lines in a spectrum, whose cells are in the order of an FFT.

    `excess` (cell) is the power by which each cell is over its threshold, and zero for most. `background` (cell) is the
    median power around each cell. `found` says whether there is any line.
    """

    excess: np.ndarray
    background: np.ndarray
    found: bool


class LineFinder:
    """Keeps the mean of the recent spectra of a swath of `bins` range bins, and tests each hop for lines.

    `cells` is the length of the spectrum. `level_jumped` says that the latest search has started the mean afresh.
    """

    def __init__(self, bins: int) -> None:
        self._bins = bins
        # The transform takes a power of two.
        self.cells = min(LONGEST_RUN_BINS, 1 << bins.bit_length() - 1)
        self._radix = fft.radix_of(self.cells)
        window = hann((np.arange(self.cells) - (self.cells - 1) / 2) / self.cells)
        self._window = window / np.linalg.norm(window)
        self._reach_cells = int(self.cells * _BACKGROUND_SHARE)

        self._recent_mean = np.zeros(self.cells)
        # How many spectra that mean holds.
        self._averaged = 0
        self._searches = 0
        self.level_jumped = False

    def search(self, pulses: Pulses, fresh: range, independent_pulses: float) -> Lines:
        """Look for lines in the `fresh` pulses, which are worth `independent_pulses` looks at the ground."""
        # The searches take turns along the swath.
        first_bin = self._searches * self.cells % (self._bins - self.cells + 1)
        self._searches += 1
        spectrum = mean_spectrum(pulses, fresh.start, len(fresh), first_bin, self._window, self._radix, LIMIT_RATIO)
        lines = self._lines_in(spectrum, independent_pulses)

        # Profiles are scaled by their whole size, so the ground's share jumps when strong interference starts or ends.
        self.level_jumped = lines.found and _levels_differ(spectrum, self._recent_mean)
        if self.level_jumped:
            self._averaged = 0
            lines = self._lines_in(spectrum, independent_pulses)
        if not lines.found:
            return lines

        # Limiting a bright echo makes lines of its own outside the echo's band, which the pulses do not have.
        unlimited = mean_spectrum(pulses, fresh.start, len(fresh), first_bin, self._window, self._radix, math.inf)
        lines.excess[unlimited < _REAL_SHARE * spectrum] = 0
        return Lines(lines.excess, lines.background, bool(lines.excess.any()))

    def narrow_background(self) -> None:
        """Halve the background's reach from now on, so that it follows an echo's own narrow band."""
        self._reach_cells = max(self._reach_cells // 2, 2 * MARGIN_CELLS)

    def _lines_in(self, spectrum: np.ndarray, independent_pulses: float) -> Lines:
        """Add a spectrum to the recent mean, and find the lines in either."""
        self._averaged = min(self._averaged + 1, _MEMORY_MEASUREMENTS)
        # The profiles come from two channels or more, which see the same ground.
        looks = min(independent_pulses, LANES / 2)
        single_ratio = _speckle_ratio(round(looks))
        mean_ratio = _speckle_ratio(round(looks * self._averaged))
        return find_lines(spectrum, self._recent_mean, 1 / self._averaged, single_ratio, mean_ratio, self._reach_cells)


def _levels_differ(spectrum: np.ndarray, other: np.ndarray) -> bool:
    """Whether the medians of two spectra differ by more than `_LEVEL_JUMP_RATIO`."""
    low, high = sorted(float(np.median(each)) for each in (spectrum, other))
    return high > _LEVEL_JUMP_RATIO * low


@lru_cache(maxsize=_CACHED_THRESHOLDS)
def _speckle_ratio(looks: int) -> float:
    """The threshold over its background for the mean of so many independent spectra, which has a gamma distribution."""
    looks = max(looks, 1)
    return max(float(special.gammainccinv(looks, _CHANCE_RATE)) / looks, _LEAST_LINE_RATIO)


@brief
@kernel
def mean_spectrum(
    pulses: Pulses, first_pulse: int, count: int, first_bin: int, window: np.ndarray, radix: fft.Radix, limit: float
) -> np.ndarray:
    """The power by range frequency, as the mean of `LANES` profiles from `first_bin` on.

    The profiles are spread over the channels and over `count` pulses from `first_pulse` on. Each is brought to a mean
    size of 1, and cut down to `limit`. The `window` (bin) has unit energy, and `radix` has its length. The spectrum is
    zero unless over half of the profiles are there.
    """
    cells = len(window)
    channels = pulses.scales.shape[1]
    profiles = complex_lanes.zeros(cells)
    for lane in range(LANES):
        place = (first_pulse + lane * count // LANES) % len(pulses.held)
        for tile in range(first_bin // LANES, (first_bin + cells - 1) // LANES + 1):
            read_ahead(pulses.samples, place, lane % channels, tile)
    for lane in range(LANES):
        pulse = first_pulse + lane * count // LANES
        place = pulse % len(pulses.held)
        if holds(pulses, pulse):
            for r in range(cells):
                range_bin = first_bin + r
                sample = read_bin(pulses.samples, place, lane % channels, range_bin // LANES, range_bin % LANES)
                profiles[r, REAL, lane] = sample.real
                profiles[r, IMAG, lane] = sample.imag

    mean_size = lanes.convert(0, np.float32)
    for r in range(cells):
        mean_size += lanes.sqrt(complex_lanes.power(complex_lanes.load(profiles, r))) * (1 / cells)
    for r in range(cells):
        value = complex_lanes.load(profiles, r)
        divisor = max(max(mean_size, LEAST_MEAN_STEPS), lanes.sqrt(complex_lanes.power(value)) * (1 / limit))
        complex_lanes.store(profiles, r, value * (window[r] / divisor))
    fft.run_radix(radix, profiles)

    spectrum = np.empty(cells)
    present = lanes.total(lanes.convert(mean_size > 0, np.float32))
    # The mean of a few profiles would have peaks by chance.
    weight = 1 / present if 2 * present > LANES else 0.0
    for k in range(cells):
        spectrum[k] = lanes.total(complex_lanes.power(complex_lanes.load(profiles, radix.rows[k]))) * weight
    return spectrum


@brief
@kernel
def find_lines(
    spectrum: np.ndarray, recent_mean: np.ndarray, share: float, single_ratio: float, mean_ratio: float, reach: int
) -> Lines:
    """Give a spectrum a `share` of the `recent_mean`, in place, and find the lines in either.

    The background is the median of that mean over `reach` cells to each side. The thresholds are `single_ratio` times
    the background for the spectrum, and `mean_ratio` times it for the mean.
    """
    cells = len(spectrum)
    for k in range(cells):
        recent_mean[k] += share * (spectrum[k] - recent_mean[k])

    # The spectrum is circular, so each end is continued by the other.
    continued = np.empty(cells + 2 * reach)
    for k in range(cells + 2 * reach):
        continued[k] = recent_mean[(k - reach) % cells]
    background = running_medians(continued, reach)[reach:-reach].copy()

    excess = np.zeros(cells)
    found = False
    for k in range(cells):
        over = max(spectrum[k] - single_ratio * background[k], recent_mean[k] - mean_ratio * background[k])
        excess[k] = max(over - LEAST_LINE_POWER, 0.0)
        found |= excess[k] > 0
    return Lines(excess, background, found)
