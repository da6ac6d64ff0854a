"""An echo's complex amplitude: a constant plus Gaussian fading, whose depth and bandwidth the data choose.

The fading f is a critically damped second-order process with the prior L of `support.banded`. With b = mᴴz and
G = |m|² in each block, and M = LᵀL + diag(G), integrating it out leaves the log-likelihood ratio
bᴴM⁻¹b − log det M + log det LᵀL. The constant is integrated out after it.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.estimation.whitening import NOISE_POWER
from streamgmti.support import lanes
from streamgmti.support.banded import BANDS, LEAST_PIVOT, backward, factorize, forward
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.lanes import LANES, Lanes
from streamgmti.support.references import by_reference
from streamgmti.support.signals import squared, times_in_logarithm

_KIND = np.dtype([("share", float), ("cycles_per_dwell", float), ("odds", float)])
# The share of the power that fades, its rms bandwidth, and the prior odds. Scatterers that lie L apart beat at
# 2 · L · beamwidth / λ cycles in a dwell: a car has a few, and a lorry or a vehicle in a corner ten and more.
KINDS = np.array(
    [
        (1e-5, 0.5, 0.27),
        (0.004, 0.5, 0.03),
        (0.06, 0.5, 0.06),
        (0.3, 0.15, 0.06),
        (0.4, 0.5, 0.06),
        (0.03, 2.0, 0.06),
        (0.3, 2.0, 0.08),
        (0.1, 7.0, 0.06),
        (1.0, 0.6, 0.08),
        (1.0, 1.5, 0.08),
        (1.0, 3.5, 0.08),
        (1.0, 9.0, 0.08),
    ],
    _KIND,
)
# The places of a constant amplitude, and of the slowest that is all fading.
CONSTANT = 0
SLOW = int(np.argmax(KINDS["share"] == 1))
# An echo just shows in the whole passage at this SNR.
_LEAST_SNR = 10.0
# The bandwidth is held under this many cycles a block, which the strip passes.
_MOST_CYCLES_PER_BLOCK = 0.15
# A determinant's factors stay within the range of floats for so many blocks.
_FACTORS_PER_LOGARITHM = 8
# A float64 has its exponent, plus the bias, above this many bits.
_DOUBLE_MANTISSA_BITS = 52
_DOUBLE_BIAS = 1023


@by_reference
class Amplitude(NamedTuple):
    """The posterior mean is `constant` + `fading` (block). `constant_variance` is the constant's prior.

    `prior` is L, and `factor` the Cholesky factor of M.
    """

    log_ratio: float
    constant: complex
    constant_variance: float
    fading: np.ndarray
    prior: np.ndarray
    factor: np.ndarray


@kernel
def project(model: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """b and G, from the (block, output) response to a unit echo and the data."""
    matched = np.zeros(len(model), np.complex128)
    gains = np.zeros(len(model))
    for block in range(len(model)):
        for output in range(model.shape[1]):
            matched[block] += np.conj(model[block, output]) * values[block, output]
            gains[block] += model[block, output].real ** 2 + model[block, output].imag ** 2
    return matched, gains


@leaf
def mean_power(matched: np.ndarray, gains: np.ndarray) -> float:
    """The amplitude's mean power, and no less than what would just show in the whole passage."""
    excess = total = energy = 0.0
    for block in range(len(gains)):
        root = np.sqrt(gains[block])
        excess += squared(matched[block]) / root - root * NOISE_POWER if root > 0 else 0.0
        total += root * gains[block]
        energy += gains[block]
    return max(excess / (total + 1e-200), _LEAST_SNR / (energy + 1e-100))


@leaf
def _prior_rows(power: float, kind: int, dwell_blocks: float) -> tuple[tuple[float, float, float], ...]:
    """The first, the second and every later row of L for f[n] = 2p·f[n−1] − p²·f[n−2] + white noise.

    It is stationary from its first block on.
    """
    variance = power * KINDS[kind]["share"]
    pole = np.exp(-2 * np.pi * min(KINDS[kind]["cycles_per_dwell"] / dwell_blocks, _MOST_CYCLES_PER_BLOCK))
    correlation = 2 * pole / (1 + pole**2)
    second = 1 / np.sqrt(variance * (1 - correlation**2))
    later = 1 / np.sqrt(variance * (1 - pole**2) ** 3 / (1 + pole**2))
    return (
        (1 / np.sqrt(variance), 0.0, 0.0),
        (second, -correlation * second, 0.0),
        (later, -2 * pole * later, pole**2 * later),
    )


@inlined
def _constant_variance(power: float, kind: int) -> float:
    return power * max(1 - KINDS[kind]["share"], 1e-9)


@leaf
def _constant_log_ratio(pull: complex, information: float, variance: float) -> float:
    """What integrating out the constant adds, given the gradient and the information that the fading leaves it."""
    return squared(pull) / (max(information, 0.0) + 1 / variance) - np.log1p(variance * max(information, 0.0))


@kernel
def fit_amplitude(matched: np.ndarray, gains: np.ndarray, power: float, kind: int, dwell_blocks: float) -> Amplitude:
    """For one of `KINDS`, whose odds the log ratio includes."""
    blocks = len(gains)
    rows = _prior_rows(power, kind, dwell_blocks)
    prior = np.empty((len(gains), BANDS))
    for block in range(blocks):
        prior[block, 0], prior[block, 1], prior[block, 2] = rows[min(block, BANDS - 1)]
    factor = factorize(prior, gains)
    columns = np.empty((blocks, 3))
    for block in range(blocks):
        columns[block, 0] = matched[block].real
        columns[block, 1] = matched[block].imag
        columns[block, 2] = gains[block]
    forward(factor, columns)
    log_ratio = np.log(KINDS[kind]["odds"])
    pull = 0j
    information = 0.0
    shrinkage = 1.0
    for block in range(blocks):
        value = complex(columns[block, 0], columns[block, 1])
        gain = columns[block, 2]
        log_ratio += value.real**2 + value.imag**2
        pull += matched[block] - gain * value
        information += gains[block] - gain**2
        log_ratio, shrinkage = times_in_logarithm(log_ratio, shrinkage, (prior[block, 0] / factor[block, 0]) ** 2)
    constant_variance = _constant_variance(power, kind)
    constant = pull / (max(information, 0.0) + 1 / constant_variance)
    log_ratio += np.log(shrinkage) + _constant_log_ratio(pull, information, constant_variance)
    fading = np.empty((blocks, 2))
    for block in range(blocks):
        fading[block, 0] = columns[block, 0] - constant.real * columns[block, 2]
        fading[block, 1] = columns[block, 1] - constant.imag * columns[block, 2]
    backward(factor, fading)
    return Amplitude(log_ratio, constant, constant_variance, fading.view(np.complex128).reshape(blocks), prior, factor)


@kernel
def kind_log_ratios(matched: np.ndarray, gains: np.ndarray, power: float, dwell_blocks: float) -> np.ndarray:
    """That of each of `KINDS`."""
    return log_ratios(
        matched, gains, np.ones((1, LANES)), np.full(len(KINDS), power), np.arange(len(KINDS)), dwell_blocks
    )


@kernel
def log_ratios(
    matched: np.ndarray,
    gains: np.ndarray,
    envelopes: np.ndarray,
    powers: np.ndarray,
    kinds: np.ndarray,
    dwell_blocks: float,
) -> np.ndarray:
    """Those of `fit_amplitude` for up to `LANES` powers and kinds at once, in one pass that keeps nothing.

    Each has its column of `envelopes` (block, lane) as a factor of the response. A single row holds for all blocks.
    The pass is M = U·D·Uᵀ with a unit lower triangle U, which needs no roots.
    """
    blocks = len(gains)
    prior = np.zeros((BANDS + 1, BANDS, LANES))
    for n in range(LANES):
        own = min(n, len(kinds) - 1)
        for place, values in enumerate(_prior_rows(powers[own], kinds[own], dwell_blocks)):
            prior[place, 0, n], prior[place, 1, n], prior[place, 2, n] = values
    zero = lanes.convert(0, np.float64)
    per_last = per_before = by_last = explained = information = pull_real = pull_imag = zero
    last = before = (zero, zero, zero)
    product = zero + 1
    exponents = lanes.convert(0, np.int64)
    for block in range(blocks):
        # Rows beyond the last are zero.
        here = min(block, BANDS - 1)
        next_row = min(block + 1, BANDS - 1)
        after = BANDS - 1
        next_row = next_row if block + 1 < blocks else BANDS
        after = after if block + 2 < blocks else BANDS
        lead = lanes.load(prior, (here, 0))
        next_first = lanes.load(prior, (next_row, 1))
        envelope = lanes.load(envelopes, min(block, len(envelopes) - 1))
        real = envelope * matched[block].real
        imag = envelope * matched[block].imag
        gain = envelope * envelope * gains[block]
        diagonal = (
            gain + lead * lead + next_first * next_first + lanes.load(prior, (after, 2)) * lanes.load(prior, (after, 2))
        )
        second = lead * lanes.load(prior, (here, 2))
        first = lead * lanes.load(prior, (here, 1)) + next_first * lanes.load(prior, (next_row, 2)) - second * by_last
        by_last = first * per_last
        by_before = second * per_before
        per_last, per_before = (
            1 / max(diagonal - second * by_before - first * by_last, LEAST_PIVOT * diagonal),
            per_last,
        )
        last, before = (
            (
                real - by_last * last[0] - by_before * before[0],
                imag - by_last * last[1] - by_before * before[1],
                gain - by_last * last[2] - by_before * before[2],
            ),
            last,
        )
        explained += (last[0] * last[0] + last[1] * last[1]) * per_last
        pull_real += real - last[2] * per_last * last[0]
        pull_imag += imag - last[2] * per_last * last[1]
        information += gain - last[2] * per_last * last[2]
        product *= lead * lead * per_last
        if block % _FACTORS_PER_LOGARITHM == 0:
            product, exponents = _renormalized(product, exponents)
    out = np.empty(len(kinds))
    for n in range(len(kinds)):
        pull = complex(lanes.lane(pull_real, n), lanes.lane(pull_imag, n))
        variance = _constant_variance(powers[n], kinds[n])
        out[n] = np.log(KINDS[kinds[n]]["odds"] * lanes.lane(product, n)) + np.log(2.0) * lanes.lane(exponents, n)
        out[n] += lanes.lane(explained, n) + _constant_log_ratio(pull, lanes.lane(information, n), variance)
    return out


@inlined
def _renormalized(product: Lanes, exponents: Lanes) -> tuple[Lanes, Lanes]:
    """Move the power of two from positive float64 lanes to a count."""
    bits = lanes.reinterpret(product, np.int64)
    octaves = (bits >> _DOUBLE_MANTISSA_BITS) - _DOUBLE_BIAS
    return lanes.reinterpret(bits - (octaves << _DOUBLE_MANTISSA_BITS), np.float64), exponents + octaves
