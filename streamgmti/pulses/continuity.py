"""Watching for a pulse that does not follow from those before it.

The ground changes slowly from pulse to pulse, and each channel sees what its neighbour saw a moment before. So a linear
predictor leaves little of a pulse, and always about as much. Where that changes, `breaks.py` looks for the cause.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.model.plan import Plan
from streamgmti.pulses.history import Pulses, fill_scales, next_place, read
from streamgmti.support import complex_lanes, lanes
from streamgmti.support.complex_lanes import conjugate, join, load, plus_product, power, store
from streamgmti.support.jit import brief, kernel, leaf
from streamgmti.support.linear import solve_positive
from streamgmti.support.references import by_reference
from streamgmti.support.signals import lane_logs

# A sample is predicted from two earlier ones of its own channel and two of its neighbour's.
TAPS = 4
# The weights learn from one pulse in so many.
_LEARNING_STEP = 8
# This share of the power on the diagonal keeps the weights small where the taps are nearly alike.
LOADING = 1e-5
# The sums for the weights fade by this factor with each call.
_KEPT_SHARE = 0.6
# The usual error is the mean over about so many pulses.
_MEMORY_PULSES = 64
# An alarm needs an error that is off the usual one by this many mean deviations and by this ratio. A step in phase of
# 0.1 rad raises it by as much, with the ground 20 dB over the noise. It can fall too, when a slip in range undoes the
# channels' mismatch. An alarm by chance costs only a closer look.
_ALARM_DEVIATIONS = 7.0
_ALARM_RATIO = 1.3
NO_ALARM = -1


@by_reference
class Predictor(NamedTuple):
    """Tap k of channel c is the same range bin of channel `sources[c, k]`, `lags[c, k]` pulses earlier.

    `sums` (channel, TAPS + 1, TAPS) are the normal equations of the `weights` (channel, TAPS), with their right side
    as the last row. `usual` (channel, mean/deviation/count) describes the logarithm of the error's power.
    """

    sources: np.ndarray
    lags: np.ndarray
    sums: np.ndarray
    weights: np.ndarray
    usual: np.ndarray

    @staticmethod
    def of(plan: Plan) -> "Predictor":
        sources = [[0, 0, 1, 1]]
        lags = [[1, 2, 1, 2]]
        for channel in range(1, plan.channels):
            behind = max(int(plan.lags_pulses[channel] - plan.lags_pulses[channel - 1]), 1)
            sources.append([channel, channel, channel - 1, channel - 1])
            lags.append([1, 2, behind, behind + 1])
        sums = np.zeros((plan.channels, TAPS + 1, TAPS), complex)
        weights = np.zeros((plan.channels, TAPS), complex)
        return Predictor(np.array(sources), np.array(lags), sums, weights, np.zeros((plan.channels, 3)))

    @property
    def reach(self) -> int:
        """How many earlier pulses a prediction needs."""
        return int(self.lags.max())

    def forget(self) -> None:
        self.sums[:] = 0
        self.weights[:] = 0
        self.usual[:] = 0


@brief
@kernel
def first_alarm(
    predictor: Predictor, pulses: Pulses, first_pulse: int, count: int, reach: int, tiles: np.ndarray
) -> int:
    """The first of so many pulses that has an unusual error in some `tiles`. With `NO_ALARM` it has learnt."""
    channels = len(predictor.weights)
    usual = predictor.usual
    errors, sums = _errors_and_sums(predictor, pulses, first_pulse, count, reach, tiles)
    for n in range(count):
        for channel in range(channels):
            mean = usual[channel, 0]
            deviation = usual[channel, 1]
            known = usual[channel, 2]
            if known and abs(errors[n, channel] - mean) > max(_ALARM_DEVIATIONS * deviation, np.log(_ALARM_RATIO)):
                return first_pulse + n
    for channel in range(channels):
        if _is_trained(predictor, channel):
            _learn_usual(errors, channel, usual[channel])
            _learn_weights(predictor, channel, sums[channel])
        else:
            # The first weights are judged on the pulses that they come from, so that the next pulses can be tested.
            _learn_weights(predictor, channel, sums[channel])
            _learn_usual(
                _errors_and_sums(predictor, pulses, first_pulse, count, reach, tiles)[0], channel, usual[channel]
            )
    return NO_ALARM


@leaf
def _is_trained(predictor: Predictor, channel: int) -> bool:
    return predictor.sums[channel, 0, 0].real > 0


@kernel
def _errors_and_sums(
    predictor: Predictor, pulses: Pulses, first_pulse: int, count: int, reach: int, tiles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (pulse, channel) logarithm of the error's power, which is NaN where a pulse is missing, and fresh `sums`.

    The logarithm is the mean of those of `LANES` groups of range bins, so that a few bright vehicles do not rule it.
    """
    channels = len(predictor.weights)
    length = count + reach
    scales = np.empty((channels, length))
    whole = np.ones(count, np.bool_)
    unit = fill_scales(pulses, first_pulse - reach, scales)
    for n in range(count):
        for earlier in range(reach + 1):
            whole[n] &= scales[0, n + earlier] > 0
    rows = complex_lanes.zeros(channels * length)
    powers = complex_lanes.zeros(channels * count)
    products = complex_lanes.zeros(channels * (TAPS + 1) * TAPS)
    for tile in tiles:
        for channel in range(channels):
            place = (first_pulse - reach) % len(pulses.held)
            for n in range(length):
                store(rows, channel * length + n, read(pulses.samples, place, channel, tile) * scales[channel, n])
                place = next_place(pulses.samples, place)
        for channel in range(channels):
            _add_errors(predictor, channel, rows, reach, powers[channel * count : (channel + 1) * count])
            _add_products(predictor, channel, rows, reach, whole, products[channel * (TAPS + 1) * TAPS :])
    errors = np.full((count, channels), np.nan)
    sums = np.empty((channels, TAPS + 1, TAPS), np.complex128)
    for channel in range(channels):
        for n in range(count):
            if whole[n]:
                # One step of the stored numbers is the least error that counts.
                logs = lane_logs(load(powers, channel * count + n).real + 1)
                errors[n, channel] = lanes.total(logs) / lanes.LANES + 2 * np.log(unit)
        for i in range(TAPS + 1):
            for j in range(TAPS):
                sums[channel, i, j] = complex_lanes.total(load(products, (channel * (TAPS + 1) + i) * TAPS + j))
    return errors, sums


@leaf
def _tap_row(predictor: Predictor, channel: int, tap: int, length: int) -> int:
    """The row of a tap for the pulse in row 0 of the fore channel. Tap `TAPS` is the predicted sample itself."""
    if tap == TAPS:
        return channel * length
    return predictor.sources[channel, tap] * length - predictor.lags[channel, tap]


@leaf
def _add_errors(predictor: Predictor, channel: int, rows: np.ndarray, reach: int, powers: np.ndarray) -> None:
    """Add each pulse's squared error to the real part of `powers`."""
    length = len(powers) + reach

    def tap(number: int) -> tuple[int, np.complex64]:
        return _tap_row(predictor, channel, number, length) + reach, np.complex64(-predictor.weights[channel, number])

    # As a tuple all `TAPS` stay in registers. From the arrays they would be read again after each store.
    taps = tap(0), tap(1), tap(2), tap(3)
    for n in range(len(powers)):
        error = load(rows, channel * length + reach + n)
        for first_row, weight in taps:
            error = plus_product(error, load(rows, first_row + n), weight)
        lanes.store(powers, (n, 0), lanes.load(powers, (n, 0)) + power(error))


@leaf
def _add_products(
    predictor: Predictor, channel: int, rows: np.ndarray, reach: int, whole: np.ndarray, products: np.ndarray
) -> None:
    """Element (i, j) gains conj(tap i) · tap j, for j up to i."""
    length = len(whole) + reach
    for i in range(TAPS + 1):
        for j in range(min(i + 1, TAPS)):
            one = _tap_row(predictor, channel, i, length)
            other = _tap_row(predictor, channel, j, length)
            total = join(0, 0)
            for n in range(len(whole) - 1, -1, -_LEARNING_STEP):
                if whole[n]:
                    total = plus_product(total, conjugate(load(rows, one + reach + n)), load(rows, other + reach + n))
            store(products, i * TAPS + j, load(products, i * TAPS + j) + total)


@kernel
def _learn_weights(predictor: Predictor, channel: int, fresh: np.ndarray) -> None:
    """By least squares. Each call's sums count alike, whatever their power."""
    sums = predictor.sums[channel]
    level = fresh[0, 0].real
    if not level > 0:
        return
    normal = np.empty((TAPS, TAPS), np.complex128)
    weights = np.empty((TAPS, 1), np.complex128)
    for j in range(TAPS):
        for i in range(TAPS + 1):
            sums[i, j] = sums[i, j] * _KEPT_SHARE + fresh[i, j] * (1 / level)
        for i in range(TAPS):
            normal[i, j] = sums[i, j] + (i == j) * LOADING * (sums[i, j].real + 1)
        weights[j, 0] = np.conj(sums[TAPS, j])
    solve_positive(normal, weights, TAPS)
    for j in range(TAPS):
        predictor.weights[channel, j] = weights[j, 0]


@leaf
def _learn_usual(errors: np.ndarray, channel: int, usual: np.ndarray) -> None:
    for n in range(len(errors)):
        if not np.isnan(errors[n, channel]):
            usual[2] = min(usual[2] + 1, _MEMORY_PULSES)
            usual[0] += (errors[n, channel] - usual[0]) / usual[2]
            usual[1] += (abs(errors[n, channel] - usual[0]) - usual[1]) / usual[2]
