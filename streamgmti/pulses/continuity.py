"""Watching for a pulse that does not follow from those before it.

The ground changes slowly from pulse to pulse, and each channel sees what its neighbour saw a moment before. So a linear
predictor leaves little of a pulse, and always about as much. Where that changes, `breaks.py` looks for the cause.

A pulse's *error* is the logarithm of the power that the prediction leaves in one channel. An *alarm* is a pulse whose
error is far from the usual one.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.model.plan import Plan
from streamgmti.pulses.history import Pulses, fill_scales, next_place, read
from streamgmti.support import complex_lanes, lanes
from streamgmti.support.complex_lanes import REAL, conjugate, join, load, plus_product, power, store
from streamgmti.support.jit import brief, kernel, leaf
from streamgmti.support.linear import solve_positive
from streamgmti.support.references import by_reference
from streamgmti.support.signals import lane_logs

# A sample is predicted from two earlier ones of its own channel and two of its neighbour's. `_add_errors` is written
# out for this number.
TAPS = 4
# The weights learn from one pulse in so many. Chosen: the normal equations cost more than the prediction, and four
# weights need few samples.
_LEARNING_STEP = 8
# This share of the power is added to the diagonal, which keeps the weights small where the taps are nearly alike.
# Chosen: it acts as noise 50 dB under the ground, and a larger share would hide small steps in bright ground.
LOADING = 1e-5
# The normal equations fade by this factor with each call. Chosen: a shorter memory follows the beam's swing sooner, and
# gives noisier weights.
_KEPT_SHARE = 0.6
# The usual error is the mean over about so many pulses. Chosen: fewer make its deviation noisy, and more lag behind
# the ground's brightness.
_MEMORY_PULSES = 64
# An alarm needs an error that is off the usual one by this many mean deviations, which is 5.6 σ for a Gaussian. An
# alarm by chance costs only a closer look.
_ALARM_DEVIATIONS = 7.0
# The error's power must also have changed by this ratio. A step in phase of 0.1 rad raises it by as much, with the
# ground 20 dB over the noise. It can fall too, when a slip in range undoes the channels' mismatch.
_ALARM_RATIO = 1.3
# What `first_alarm` returns if there is none.
NO_ALARM = -1

# One channel's usual error: its running `mean` and mean absolute `deviation`, and the `count` of pulses behind them.
_USUAL_ERROR = np.dtype([("mean", np.float64), ("deviation", np.float64), ("count", np.float64)])


@by_reference
class Predictor(NamedTuple):
    """A linear predictor of each channel's next pulse, with what it has learnt. Its arrays change in place.

        prediction[pulse, c, bin] = Σₖ weights[c, k] · sample[pulse − lags[c, k], sources[c, k], bin]

    `sources`, `lags` and the complex `weights` are (channel, TAPS). `sums` (channel, TAPS + 1, TAPS) is the lower
    triangle of the weights' normal equations, with the conjugate of their right side as the last row. `usual` (channel)
    has records of `_USUAL_ERROR`.
    """

    sources: np.ndarray
    lags: np.ndarray
    sums: np.ndarray
    weights: np.ndarray
    usual: np.ndarray

    @staticmethod
    def of(plan: Plan) -> "Predictor":
        """An untrained predictor for a radar.

        An aft channel takes the two pulses in which the channel ahead of it saw the same ground. The fore channel has
        none ahead, and takes the latest two of the channel behind it.
        """
        sources = [[0, 0, 1, 1]]
        lags = [[1, 2, 1, 2]]
        for channel in range(1, plan.channels):
            lag = max(int(plan.lags_pulses[channel] - plan.lags_pulses[channel - 1]), 1)
            sources.append([channel, channel, channel - 1, channel - 1])
            lags.append([1, 2, lag, lag + 1])

        sums = np.zeros((plan.channels, TAPS + 1, TAPS), complex)
        weights = np.zeros((plan.channels, TAPS), complex)
        return Predictor(np.array(sources), np.array(lags), sums, weights, np.zeros(plan.channels, _USUAL_ERROR))

    @property
    def reach(self) -> int:
        """How many earlier pulses a prediction needs."""
        return int(self.lags.max())

    def forget(self) -> None:
        """Start untrained again, as after a step."""
        self.sums[:] = 0
        self.weights[:] = 0
        self.usual[:] = 0


@brief
@kernel
def first_alarm(
    predictor: Predictor, pulses: Pulses, first_pulse: int, count: int, reach: int, tiles: np.ndarray
) -> int:
    """Return the index of the first alarm among `count` pulses from `first_pulse` on, or `NO_ALARM`.

    It looks at the range tiles numbered `tiles`, and `reach` is the predictor's. Only if there is no alarm does the
    predictor learn from these pulses.
    """
    channels = len(predictor.weights)
    usual = predictor.usual
    errors, sums = _errors_and_sums(predictor, pulses, first_pulse, count, reach, tiles)
    for n in range(count):
        for channel in range(channels):
            if _is_unusual(errors[n, channel], usual[channel]):
                return first_pulse + n

    for channel in range(channels):
        was_trained = _is_trained(predictor, channel)
        _learn_weights(predictor, channel, sums[channel])
        if was_trained:
            _learn_usual(errors, channel, usual[channel])
        else:
            # The first weights are judged on the pulses that they come from, so that the next pulses can be tested.
            first_errors, _ = _errors_and_sums(predictor, pulses, first_pulse, count, reach, tiles)
            _learn_usual(first_errors, channel, usual[channel])
    return NO_ALARM


@leaf
def _is_unusual(error: float, usual: np.void) -> bool:
    """Whether an error raises an alarm. A NaN does not, and nor does any error before a usual one is known."""
    limit = max(_ALARM_DEVIATIONS * usual["deviation"], np.log(_ALARM_RATIO))
    return usual["count"] > 0 and abs(error - usual["mean"]) > limit


@leaf
def _is_trained(predictor: Predictor, channel: int) -> bool:
    return predictor.sums[channel, 0, 0].real > 0


@kernel
def _errors_and_sums(
    predictor: Predictor, pulses: Pulses, first_pulse: int, count: int, reach: int, tiles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (pulse, channel) errors of some pulses, and their own normal equations in the form of `Predictor.sums`.

    An error is NaN where the pulse or one that predicts it is missing. It is the mean of the logarithms of `LANES`
    groups of range bins, so that a few bright vehicles do not rule it.
    """
    channels = len(predictor.weights)
    length = count + reach
    scales = np.empty((channels, length))
    complete = np.ones(count, np.bool_)
    unit = fill_scales(pulses, first_pulse - reach, scales)
    for n in range(count):
        for earlier in range(reach + 1):
            complete[n] &= scales[0, n + earlier] > 0

    # These hold lanes for each (channel, pulse) of one tile, each (channel, predicted pulse), and each element of
    # the sums. Their first axes are flattened into one.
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
            _add_products(predictor, channel, rows, reach, complete, products[channel * (TAPS + 1) * TAPS :])

    errors = np.full((count, channels), np.nan)
    sums = np.empty((channels, TAPS + 1, TAPS), np.complex128)
    for channel in range(channels):
        for n in range(count):
            if complete[n]:
                # One step of the stored numbers is the least error that counts.
                logs = lane_logs(load(powers, channel * count + n).real + 1)
                errors[n, channel] = lanes.total(logs) / lanes.LANES + 2 * np.log(unit)
        for i in range(TAPS + 1):
            for j in range(TAPS):
                sums[channel, i, j] = complex_lanes.total(load(products, (channel * (TAPS + 1) + i) * TAPS + j))
    return errors, sums


@leaf
def _tap_row(predictor: Predictor, channel: int, tap: int, length: int) -> int:
    """The row of one of a channel's taps, in flattened (channel, pulse) rows with `length` pulses to a channel.

    It is for pulse 0, so the pulse's number must be added. Tap `TAPS` is the predicted sample itself.
    """
    if tap == TAPS:
        return channel * length
    return predictor.sources[channel, tap] * length - predictor.lags[channel, tap]


@leaf
def _add_errors(predictor: Predictor, channel: int, rows: np.ndarray, reach: int, powers: np.ndarray) -> None:
    """Add the squared prediction error of each pulse of one tile to the real part of `powers` (pulse, part, lane)."""
    length = len(powers) + reach

    def tap(number: int) -> tuple[int, np.complex64]:
        return _tap_row(predictor, channel, number, length) + reach, np.complex64(-predictor.weights[channel, number])

    # As a tuple all `TAPS` stay in registers. From the arrays they would be read again after each store.
    taps = tap(0), tap(1), tap(2), tap(3)
    for n in range(len(powers)):
        error = load(rows, channel * length + reach + n)
        for first_row, weight in taps:
            error = plus_product(error, load(rows, first_row + n), weight)
        lanes.store(powers, (n, REAL), lanes.load(powers, (n, REAL)) + power(error))


@leaf
def _add_products(
    predictor: Predictor, channel: int, rows: np.ndarray, reach: int, complete: np.ndarray, products: np.ndarray
) -> None:
    """Add one tile to a channel's normal equations: element (i, j) gains Σ conj(tap i) · tap j, for j up to i."""
    length = len(complete) + reach
    for i in range(TAPS + 1):
        for j in range(min(i + 1, TAPS)):
            one = _tap_row(predictor, channel, i, length)
            other = _tap_row(predictor, channel, j, length)
            total = join(0, 0)
            for n in range(len(complete) - 1, -1, -_LEARNING_STEP):
                if complete[n]:
                    total = plus_product(total, conjugate(load(rows, one + reach + n)), load(rows, other + reach + n))
            store(products, i * TAPS + j, load(products, i * TAPS + j) + total)


@kernel
def _learn_weights(predictor: Predictor, channel: int, fresh: np.ndarray) -> None:
    """Add `fresh` normal equations to a channel's fading ones, and solve them for its least-squares weights.

    Each call's equations count alike, whatever their power.
    """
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
            normal[i, j] = sums[i, j]
        # The 1 keeps the equations solvable where a tap has had no power.
        normal[j, j] += LOADING * (sums[j, j].real + 1)
        weights[j, 0] = np.conj(sums[TAPS, j])

    solve_positive(normal, weights, TAPS)
    for j in range(TAPS):
        predictor.weights[channel, j] = weights[j, 0]


@leaf
def _learn_usual(errors: np.ndarray, channel: int, usual: np.void) -> None:
    """Update a channel's usual error with its column of the (pulse, channel) `errors`."""
    for n in range(len(errors)):
        error = errors[n, channel]
        if not np.isnan(error):
            usual["count"] = min(usual["count"] + 1, _MEMORY_PULSES)
            usual["mean"] += (error - usual["mean"]) / usual["count"]
            usual["deviation"] += (abs(error - usual["mean"]) - usual["deviation"]) / usual["count"]
