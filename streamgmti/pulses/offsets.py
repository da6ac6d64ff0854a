"""Each channel's DC offset: the value that all its samples share, whatever their pulse and range.

An offset lies at zero Doppler in every range bin, and does not cancel between the channels. It is measured as the mean
of each hop's samples. The ground at zero Doppler is that measurement's noise, so a scalar Kalman filter for each
channel averages the measurements, and starts afresh when its innovations show a jump.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgmti.pulses.history import Pulses, Rows, fill_scales, next_place, read, read_ahead
from streamgmti.support import lanes
from streamgmti.support.complex_lanes import IMAG, PARTS, REAL, join
from streamgmti.support.jit import brief, kernel
from streamgmti.support.lanes import LANES
from streamgmti.support.series import MEDIAN_SIGMAS, ranked

# Offsets are removed once one is this many standard errors from zero. A complex Gaussian error gets there with the
# probability exp(−6² / 2) = 1.5e-8, so sound pulses are left alone.
_SIGNIFICANT_SIGMAS = 6.0
# They are then removed until all have fallen under this many. Chosen well under the first, so that the removal of a
# small offset does not flicker.
_INSIGNIFICANT_SIGMAS = 3.0
# The estimate's weight fades by this factor with each measurement, so it averages about 20. Chosen: a longer memory
# finds smaller offsets, and follows a drift later.
_KEPT_SHARE = 0.95
# The sum of the innovations fades by this factor with each measurement. Chosen: nearer to 1 it finds smaller jumps,
# and more by chance.
_KEPT_INNOVATION = 0.7
# That sum shows a jump at this many standard errors: those of one measurement, or of several in a row that are each off
# by a third as much. Chosen as over four times its own spread, which is 1 / √(1 − 0.7²) = 1.4.
_JUMP_SIGMAS = 6.0
# The share of the range bins that is independent is taken as this, times the median step between neighbours over the
# median deviation. Chosen on the safe side: for white bins that ratio is √2, which gives 0.45. A larger value would
# take ground for an offset.
_INDEPENDENT_SHARE = 0.32
# That share is never taken as under this, which keeps the error finite where neighbours do not differ.
_LEAST_INDEPENDENT_SHARE = 0.01
# A bright point at zero Doppler would pull the mean, so no bin counts as further from the median than so many median
# deviations. That is 3.4 σ, which leaves Gaussian ground nearly untouched.
_MOST_DEVIATIONS = 5.0
# The standard error of a Gaussian's median is so many median deviations, over the root of the count.
_MEDIAN_ERROR = float(np.sqrt(np.pi / 2)) / MEDIAN_SIGMAS


class Measurement(NamedTuple):
    """Each channel's complex mean, and the standard error of either part of it, in the units of the data.

    The error is zero for a channel that had no pulses.
    """

    means: np.ndarray
    sigmas: np.ndarray


class Offsets:
    """Follows the channels' offsets, and subtracts them.

    `values` (channel) are what is subtracted, in the units of the data. They are zero while no channel has a
    significant offset. Otherwise every channel has its estimate subtracted, even one without an offset. An estimate's
    error is ground, which cancels only if it has been taken from all channels.
    """

    def __init__(self, channels: int) -> None:
        self._estimates = [0j] * channels
        self._sigmas = [math.inf] * channels
        # Fading sums of each channel's measurements less its estimates, in standard errors.
        self._innovations = [0j] * channels
        self._jumped = False
        self.values = [0j] * channels

    def learn(self, pulses: Pulses, fresh: range, tiles: np.ndarray, independent_pulses: float) -> bool:
        """Measure some `tiles` of the `fresh` pulses, which still have their offsets. Returns whether to `remove` any.

        The pulses are worth `independent_pulses` looks at the ground. Under one, the next measurement sees much the
        same ground, so this one counts for less.
        """
        measurement = measure_offsets(pulses, fresh.start, len(fresh), tiles)
        sigmas = measurement.sigmas.tolist()
        if all(sigmas):
            self._fuse(measurement.means.tolist(), [each / math.sqrt(min(independent_pulses, 1)) for each in sigmas])

        needed_sigmas = _INSIGNIFICANT_SIGMAS if any(self.values) else _SIGNIFICANT_SIGMAS
        found = any(
            abs(each) > needed_sigmas * sigma for each, sigma in zip(self._estimates, self._sigmas, strict=True)
        )
        self.values = list(self._estimates) if found else [0j] * len(self.values)
        return found

    def remove(self, rows: Rows) -> None:
        """Subtract the offsets from some rows in place. Those without a scale stay as they are."""
        scales = np.where(rows.scales > 0, rows.scales, np.inf)
        rows.values[:] -= (np.array(self.values) / scales).astype(np.complex64)[:, :, None]

    def _fuse(self, values: list[complex], sigmas: list[float]) -> None:
        """Update the filters with a measurement of every channel and its standard errors."""
        if self._jumped or math.inf in self._sigmas:
            # The pulses in which an offset jumps have some of each value, so this measurement replaces theirs.
            self._restart(values, sigmas, jumped=False)
            return

        for channel, (value, sigma) in enumerate(zip(values, sigmas, strict=True)):
            prior_sigma = self._sigmas[channel] / math.sqrt(_KEPT_SHARE)
            innovation = value - self._estimates[channel]
            innovation_sigma = math.hypot(prior_sigma, sigma)
            self._estimates[channel] += (prior_sigma / innovation_sigma) ** 2 * innovation
            self._sigmas[channel] = prior_sigma * sigma / innovation_sigma
            self._innovations[channel] = _KEPT_INNOVATION * self._innovations[channel] + innovation / innovation_sigma
        if max(map(abs, self._innovations)) > _JUMP_SIGMAS:
            self._restart(values, sigmas, jumped=True)

    def _restart(self, values: list[complex], sigmas: list[float], jumped: bool) -> None:
        self._estimates = values
        self._sigmas = sigmas
        self._innovations = [0j] * len(values)
        self._jumped = jumped


@brief
@kernel
def measure_offsets(pulses: Pulses, first_pulse: int, count: int, tiles: np.ndarray) -> Measurement:
    """Measure each channel's offset over `count` pulses from `first_pulse` on, in the range tiles numbered `tiles`.

    Each range bin is summed over the pulses that are held, and the bins are then averaged robustly.
    """
    channels = pulses.scales.shape[1]
    scales = np.empty((channels, count))
    unit = fill_scales(pulses, first_pulse, scales)

    sums = np.empty((PARTS, len(tiles) * LANES))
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
            lanes.store(sums, (REAL, k * LANES), total.real)
            lanes.store(sums, (IMAG, k * LANES), total.imag)

        center, error = _robust_mean(sums)
        per_pulse = unit / max(present, 1)
        offsets[channel] = center * per_pulse
        sigmas[channel] = error * per_pulse if present else 0.0
    return Measurement(offsets, sigmas)


@kernel
def _robust_mean(values: np.ndarray) -> tuple[complex, float]:
    """The mean of (part, bin) values with their outliers drawn in, and the standard error of either part.

    Unlike the median itself, it takes the same ground from every channel, so that its error cancels with the ground.
    The error allows for the correlation of neighbouring bins.
    """
    bins = values.shape[1]
    real = values[REAL]
    imag = values[IMAG]
    median = complex(ranked(real, bins // 2), ranked(imag, bins // 2))
    deviations = np.empty(bins)
    steps = np.empty(bins)
    for r in range(bins):
        deviations[r] = abs(real[r] - median.real)
        steps[r] = abs(real[r] - real[r - 1])
    # One step of the stored numbers keeps the error over zero where there is no echo at all.
    deviation = ranked(deviations, bins // 2) + 1

    total = 0j
    for r in range(bins):
        away = complex(real[r], imag[r]) - median
        total += away * min(_MOST_DEVIATIONS * deviation / max(abs(away), deviation), 1.0)

    share = max(_INDEPENDENT_SHARE * ranked(steps, bins // 2) / deviation, _LEAST_INDEPENDENT_SHARE)
    return median + total / bins, _MEDIAN_ERROR * deviation / np.sqrt(share * bins)
