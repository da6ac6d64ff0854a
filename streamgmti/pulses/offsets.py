"""Each channel's DC offset: the value that all its samples share, whatever their pulse and range."""

import math

import numpy as np

from streamgmti.pulses.history import Pulses, Rows, fill_scales, next_place, read
from streamgmti.support import complex_lanes, lanes
from streamgmti.support.complex_lanes import join
from streamgmti.support.jit import brief, kernel
from streamgmti.support.lanes import LANES
from streamgmti.support.series import ranked

# An offset is removed once it is this many standard errors from zero, and until it falls under the second number.
# A measurement that is as far from the estimate replaces it.
_SIGNIFICANT_SIGMAS, _INSIGNIFICANT_SIGMAS = 6.0, 3.0
# The estimate fades by this factor with each measurement.
_KEPT_SHARE = 0.95
# The share of the range bins that is independent is about this, times the step between neighbours over their spread.
# It is never taken as under the second.
_INDEPENDENT_SHARE, _LEAST_SHARE = 0.32, 0.01
# A bright point at zero Doppler would pull the mean, so no bin counts as further from the median than so many median
# deviations. The standard error is then about the second number of them, over the root of the independent bins.
_MOST_DEVIATIONS = 5.0
_MEDIAN_ERROR = 1.2533 * 1.4826


class Offsets:
    """`values` (channel) are in the units of the pulses, and zero where there is no offset to speak of."""

    def __init__(self, channels: int) -> None:
        self._estimates, self._sigmas = [0j] * channels, [math.inf] * channels
        self.values = [0j] * channels

    def learn(self, pulses: Pulses, fresh: range, tiles: np.ndarray, independent: float) -> bool:
        """From some `tiles` of pulses that still have their offsets. Returns whether there are any.

        They are worth `independent` pulses. Under one, the next measurement sees much the same ground.
        """
        measured, sigmas = measure_offsets(pulses, fresh.start, len(fresh), tiles)
        for channel, (value, sigma) in enumerate(zip(measured.tolist(), sigmas.tolist(), strict=True)):
            if sigma > 0:
                self._fuse(channel, value, sigma / math.sqrt(min(independent, 1)))
        return any(self.values)

    def remove(self, rows: Rows) -> None:
        scales = np.where(rows.scales > 0, rows.scales, np.inf)
        rows.values[:] -= (np.array(self.values) / scales).astype(np.complex64)[:, :, None]

    def _fuse(self, channel: int, value: complex, sigma: float) -> None:
        estimate, own_sigma = self._estimates[channel], self._sigmas[channel] / math.sqrt(_KEPT_SHARE)
        both_sigma = math.hypot(own_sigma, sigma)
        if own_sigma == math.inf or abs(value - estimate) > _SIGNIFICANT_SIGMAS * both_sigma:
            estimate, own_sigma = value, sigma
        else:
            estimate += (own_sigma / both_sigma) ** 2 * (value - estimate)
            own_sigma *= sigma / both_sigma
        needed_sigmas = _INSIGNIFICANT_SIGMAS if self.values[channel] else _SIGNIFICANT_SIGMAS
        self._estimates[channel], self._sigmas[channel] = estimate, own_sigma
        self.values[channel] = estimate if abs(estimate) > needed_sigmas * own_sigma else 0j


@brief
@kernel
def measure_offsets(pulses: Pulses, first_pulse: int, count: int, tiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By channel, the mean over some pulses and tiles, and the standard error of either part."""
    channels, bins = pulses.scales.shape[1], len(tiles) * LANES
    scales, means = np.empty((channels, count)), np.empty((complex_lanes.PARTS, bins))
    unit, offsets, sigmas = (
        fill_scales(pulses, first_pulse, scales),
        np.zeros(channels, np.complex128),
        np.zeros(channels),
    )
    for channel in range(channels):
        present = 0
        for n in range(count):
            present += scales[channel, n] > 0
        for k in range(len(tiles)):
            place, total = first_pulse % len(pulses.held), join(0, 0)
            for n in range(count):
                total += read(pulses.samples, place, channel, tiles[k]) * scales[channel, n]
                place = next_place(pulses.samples, place)
            lanes.store(means, (0, k * LANES), total.real)
            lanes.store(means, (1, k * LANES), total.imag)
        center, error = _robust_mean(means)
        per_pulse = unit / max(present, 1)
        offsets[channel], sigmas[channel] = center * per_pulse, error * per_pulse * (present > 0)
    return offsets, sigmas


@kernel
def _robust_mean(values: np.ndarray) -> tuple[complex, float]:
    """The mean of (part, bin) values that lie near their median, and the standard error of either part.

    Unlike the median itself, it takes the same ground from every channel, so that its error cancels with the ground.
    """
    bins, real, imag = values.shape[1], values[0], values[1]
    median, sizes, steps = complex(ranked(real, bins // 2), ranked(imag, bins // 2)), np.empty(bins), np.empty(bins)
    for r in range(bins):
        sizes[r], steps[r] = abs(real[r] - median.real), abs(real[r] - real[r - 1])
    # The step of the stored numbers keeps the error over zero where there is no echo at all.
    deviation, total = ranked(sizes, bins // 2) + 1, 0j
    for r in range(bins):
        away = complex(real[r], imag[r]) - median
        total += away * min(_MOST_DEVIATIONS * deviation / max(abs(away), deviation), 1.0)
    share = max(_INDEPENDENT_SHARE * ranked(steps, bins // 2) / deviation, _LEAST_SHARE)
    return median + total / bins, _MEDIAN_ERROR * deviation / np.sqrt(share * bins)
