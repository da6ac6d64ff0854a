"""Each channel's DC offset: the value that all its samples share, whatever their pulse and range."""

import math

import numpy as np

from streamgmti.pulses.history import Pulses, Rows, fill_scales, next_place, read, read_ahead
from streamgmti.support import complex_lanes, lanes
from streamgmti.support.complex_lanes import join
from streamgmti.support.jit import brief, kernel
from streamgmti.support.lanes import LANES
from streamgmti.support.series import ranked

# Offsets are removed once one is this many standard errors from zero.
_SIGNIFICANT_SIGMAS = 6.0
# They are removed until all have fallen under this many.
_INSIGNIFICANT_SIGMAS = 3.0
# The estimate fades by this factor with each measurement.
_KEPT_SHARE = 0.95
# Surprises fade by this factor.
_KEPT_SURPRISE = 0.7
# Their sum shows a jump at this size: that of one measurement, or of several in a row that are off by a third of it.
_JUMP_SIGMAS = 6.0
# The share of the range bins that is independent is about this, times the step between neighbours over their spread.
_INDEPENDENT_SHARE = 0.32
# It is never taken as under this.
_LEAST_SHARE = 0.01
# A bright point at zero Doppler would pull the mean, so no bin counts as further from the median than so many median
# deviations.
_MOST_DEVIATIONS = 5.0
# The standard error of a Gaussian's median is so many median deviations, over the root of the count.
_MEDIAN_ERROR = 1.2533 * 1.4826


class Offsets:
    """`values` (channel) are in the units of the pulses, and zero while no channel has an offset to speak of.

    All channels lose their estimate together, since its error is ground, which cancels only if all have lost it.
    """

    def __init__(self, channels: int) -> None:
        self._estimates = [0j] * channels
        self._sigmas = [math.inf] * channels
        # Fading sums of each channel's measurements less its estimates, in standard errors.
        self._surprises = [0j] * channels
        self._jumped = False
        self.values = [0j] * channels

    def learn(self, pulses: Pulses, fresh: range, tiles: np.ndarray, independent: float) -> bool:
        """From some `tiles` of pulses that still have their offsets. Returns whether there are any.

        They are worth `independent` pulses. Under one, the next measurement sees much the same ground.
        """
        measured, errors = (each.tolist() for each in measure_offsets(pulses, fresh.start, len(fresh), tiles))
        if all(errors):
            self._fuse(measured, [each / math.sqrt(min(independent, 1)) for each in errors])
        needed_sigmas = _INSIGNIFICANT_SIGMAS if any(self.values) else _SIGNIFICANT_SIGMAS
        found = any(
            abs(each) > needed_sigmas * sigma for each, sigma in zip(self._estimates, self._sigmas, strict=True)
        )
        self.values = list(self._estimates) if found else [0j] * len(self.values)
        return found

    def remove(self, rows: Rows) -> None:
        scales = np.where(rows.scales > 0, rows.scales, np.inf)
        rows.values[:] -= (np.array(self.values) / scales).astype(np.complex64)[:, :, None]

    def _fuse(self, values: list[complex], sigmas: list[float]) -> None:
        """A measurement of every channel, with its standard errors."""
        if self._jumped or math.inf in self._sigmas:
            # The pulses in which an offset jumps have some of each value, so this measurement replaces theirs.
            self._restart(values, sigmas, jumped=False)
            return
        for channel, (value, sigma) in enumerate(zip(values, sigmas, strict=True)):
            own_sigma = self._sigmas[channel] / math.sqrt(_KEPT_SHARE)
            step = value - self._estimates[channel]
            both_sigma = math.hypot(own_sigma, sigma)
            self._estimates[channel] += (own_sigma / both_sigma) ** 2 * step
            self._sigmas[channel] = own_sigma * sigma / both_sigma
            self._surprises[channel] = _KEPT_SURPRISE * self._surprises[channel] + step / both_sigma
        if max(map(abs, self._surprises)) > _JUMP_SIGMAS:
            self._restart(values, sigmas, jumped=True)

    def _restart(self, values: list[complex], sigmas: list[float], jumped: bool) -> None:
        self._estimates = values
        self._sigmas = sigmas
        self._surprises = [0j] * len(values)
        self._jumped = jumped


@brief
@kernel
def measure_offsets(pulses: Pulses, first_pulse: int, count: int, tiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By channel, the mean over some pulses and tiles, and the standard error of either part."""
    channels = pulses.scales.shape[1]
    bins = len(tiles) * LANES
    scales = np.empty((channels, count))
    means = np.empty((complex_lanes.PARTS, bins))
    unit = fill_scales(pulses, first_pulse, scales)
    offsets = np.zeros(channels, np.complex128)
    sigmas = np.zeros(channels)
    for channel in range(channels):
        present = 0
        for n in range(count):
            present += scales[channel, n] > 0
        for k in range(len(tiles)):
            place = first_pulse % len(pulses.held)
            total = join(0, 0)
            # These pulses have just been stored past the cache, so the next tile is fetched while this one is summed.
            next_tile = tiles[min(k + 1, len(tiles) - 1)]
            for n in range(count):
                read_ahead(pulses.samples, place, channel, next_tile)
                total += read(pulses.samples, place, channel, tiles[k]) * scales[channel, n]
                place = next_place(pulses.samples, place)
            lanes.store(means, (0, k * LANES), total.real)
            lanes.store(means, (1, k * LANES), total.imag)
        center, error = _robust_mean(means)
        per_pulse = unit / max(present, 1)
        offsets[channel] = center * per_pulse
        sigmas[channel] = error * per_pulse * (present > 0)
    return offsets, sigmas


@kernel
def _robust_mean(values: np.ndarray) -> tuple[complex, float]:
    """The mean of (part, bin) values that lie near their median, and the standard error of either part.

    Unlike the median itself, it takes the same ground from every channel, so that its error cancels with the ground.
    """
    bins = values.shape[1]
    real = values[0]
    imag = values[1]
    median = complex(ranked(real, bins // 2), ranked(imag, bins // 2))
    sizes = np.empty(bins)
    steps = np.empty(bins)
    for r in range(bins):
        sizes[r] = abs(real[r] - median.real)
        steps[r] = abs(real[r] - real[r - 1])
    # The step of the stored numbers keeps the error over zero where there is no echo at all.
    deviation = ranked(sizes, bins // 2) + 1
    total = 0j
    for r in range(bins):
        away = complex(real[r], imag[r]) - median
        total += away * min(_MOST_DEVIATIONS * deviation / max(abs(away), deviation), 1.0)
    share = max(_INDEPENDENT_SHARE * ranked(steps, bins // 2) / deviation, _LEAST_SHARE)
    return median + total / bins, _MEDIAN_ERROR * deviation / np.sqrt(share * bins)
