"""An echo's complex amplitude: a constant plus Gaussian fading, whose depth and bandwidth the data choose.

In block n the whitened data are z[n] = (c + f[n]) · m[n] + noise, where m is the response to a unit echo. The fading f
is a critically damped second-order process with the banded prior L of `support.banded`, for which L·f is white. The
data enter only by each block's matched filter output b = mᴴz and its gain G = |m|². With M = LᵀL + diag(G),
integrating the fading out leaves the log-likelihood ratio against noise alone

    bᴴM⁻¹b − log det M + log det LᵀL.

The constant c is Gaussian too, and is integrated out after it. A *kind* of fading is one choice of depth and bandwidth.
A *dwell* is the time in which a point at rest crosses the 3 dB beam.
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
from streamgmti.support.tiny import TINY, TINY_AMPLITUDE

# A kind has the share of the mean power that fades, the fading's rms bandwidth, and its prior probability.
_KIND = np.dtype([("share", float), ("cycles_per_dwell", float), ("odds", float)])
# The kinds are chosen to span what vehicles do, and must fit in the `LANES`. Scatterers that lie a distance D apart
# beat at 2 · D · beamwidth / λ cycles in a dwell: a car has a few, and a lorry or a vehicle in a corner ten and more.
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
# The index in `KINDS` of an amplitude that is as good as constant.
CONSTANT = 0
# The index in `KINDS` of the slowest kind in which all of the power fades.
SLOW = int(np.argmax(KINDS["share"] == 1))
# The amplitude's prior power is at least what gives this SNR over the whole passage, where an echo just shows. It is
# chosen. With much less, the prior would shrink to fit plain noise, which would then pay nothing for the amplitude.
_LEAST_SNR = 10.0
# The bandwidth is held under this many cycles a block, which the strip passes. Faster fading is not in its data.
_MOST_CYCLES_PER_BLOCK = 0.15
# The constant keeps this share of the power where all of it fades, so that its variance can be divided by.
_LEAST_CONSTANT_SHARE = 1e-9
# A product of a determinant's factors stays within the range of floats for so many blocks.
_FACTORS_PER_LOGARITHM = 8
# An IEEE 754 float64 has its exponent above this many bits.
_DOUBLE_MANTISSA_BITS = 52
# IEEE 754 adds this to a float64's exponent.
_DOUBLE_BIAS = 1023

# The columns of a banded matrix's row n: the factors of the blocks n, n − 1 and n − 2.
OWN, LAST, BEFORE_LAST = range(BANDS)
# The columns of the real right-hand sides that are solved with M: the two parts of b, and G.
_SIDES = 3
_REAL, _IMAG, _GAIN = range(_SIDES)
# `log_ratios` keeps the rows of L in a table. This row of it stands for the third block and all later ones.
_LATER_ROW = BANDS - 1
# This row of that table is zero, and stands for the blocks beyond the last.
_ZERO_ROW = BANDS


@by_reference
class Amplitude(NamedTuple):
    """The posterior of an echo's amplitude under one kind of fading.

    `log_ratio` is the log-likelihood ratio against noise, plus the log of the kind's prior probability. The posterior
    mean is `constant` + `fading` (block), complex128. `constant_variance` is the variance of the constant's prior.
    `prior` is L and `factor` is the Cholesky factor of M, both (block, lag) as in `support.banded`.
    """

    log_ratio: float
    constant: complex
    constant_variance: float
    fading: np.ndarray
    prior: np.ndarray
    factor: np.ndarray


class _Sides(NamedTuple):
    """The right-hand sides in one block, in each lane: the two parts of b, and G."""

    real: Lanes
    imag: Lanes
    gain: Lanes


@kernel
def project(model: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each block's matched filter output b = mᴴz, complex128, and its gain G = |m|².

    `model` is the response m to a unit echo and `values` are the data z, both whitened and (block, output).
    """
    matched = np.zeros(len(model), np.complex128)
    gains = np.zeros(len(model))
    for block in range(len(model)):
        for output in range(model.shape[1]):
            matched[block] += np.conj(model[block, output]) * values[block, output]
            gains[block] += model[block, output].real ** 2 + model[block, output].imag ** 2
    return matched, gains


@leaf
def mean_power(matched: np.ndarray, gains: np.ndarray) -> float:
    """The amplitude's mean power P, and no less than what would just show in the whole passage.

    With the noise power N of a block, |b|² has the mean P·G² + N·G. So P = Σ (|b|²/√G − N·√G) / Σ G·√G.
    """
    excess = 0.0
    weight = 0.0
    energy = 0.0
    for block in range(len(gains)):
        root = np.sqrt(gains[block])
        excess += squared(matched[block]) / root - root * NOISE_POWER if root > 0 else 0.0
        weight += root * gains[block]
        energy += gains[block]
    return max(excess / (weight + TINY), _LEAST_SNR / (energy + TINY_AMPLITUDE))


@leaf
def _prior_rows(power: float, kind: int, dwell_blocks: float) -> tuple[tuple[float, float, float], ...]:
    """The first, the second and every later row of L, each by lag, for f[n] = 2p·f[n−1] − p²·f[n−2] + white noise.

    The pole is p = exp(−2π · bandwidth in cycles a block). The first two rows make f stationary from its first block.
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
    return power * max(1 - KINDS[kind]["share"], _LEAST_CONSTANT_SHARE)


@leaf
def _constant_log_ratio(gradient: complex, information: float, variance: float) -> float:
    """What integrating out a constant of prior variance V adds to the log ratio: |g|² / (I + 1/V) − log(1 + V·I).

    The fading leaves the constant the gradient g = Σb − GᵀM⁻¹b and the information I = ΣG − GᵀM⁻¹G.
    """
    return squared(gradient) / (max(information, 0.0) + 1 / variance) - np.log1p(variance * max(information, 0.0))


@kernel
def fit_amplitude(matched: np.ndarray, gains: np.ndarray, power: float, kind: int, dwell_blocks: float) -> Amplitude:
    """The amplitude's posterior under one of `KINDS`, from what `project` gives and a prior mean power."""
    blocks = len(gains)
    rows = _prior_rows(power, kind, dwell_blocks)
    prior = np.empty((blocks, BANDS))
    for block in range(blocks):
        prior[block, OWN], prior[block, LAST], prior[block, BEFORE_LAST] = rows[min(block, _LATER_ROW)]
    factor = factorize(prior, gains)

    sides = np.empty((blocks, _SIDES))
    for block in range(blocks):
        sides[block, _REAL] = matched[block].real
        sides[block, _IMAG] = matched[block].imag
        sides[block, _GAIN] = gains[block]
    forward(factor, sides)

    # After the forward substitution, a product of two sides through M⁻¹ is a plain sum.
    log_ratio = np.log(KINDS[kind]["odds"])
    gradient = 0j
    information = 0.0
    determinants = 1.0
    for block in range(blocks):
        value = complex(sides[block, _REAL], sides[block, _IMAG])
        gain = sides[block, _GAIN]
        log_ratio += value.real**2 + value.imag**2
        gradient += matched[block] - gain * value
        information += gains[block] - gain**2
        shrinkage = (prior[block, OWN] / factor[block, OWN]) ** 2
        log_ratio, determinants = times_in_logarithm(log_ratio, determinants, shrinkage)
    constant_variance = _constant_variance(power, kind)
    constant = gradient / (max(information, 0.0) + 1 / constant_variance)
    log_ratio += np.log(determinants) + _constant_log_ratio(gradient, information, constant_variance)

    # The fading's mean is M⁻¹(b − c·G).
    fading = np.empty((blocks, 2))
    for block in range(blocks):
        fading[block, _REAL] = sides[block, _REAL] - constant.real * sides[block, _GAIN]
        fading[block, _IMAG] = sides[block, _IMAG] - constant.imag * sides[block, _GAIN]
    backward(factor, fading)
    return Amplitude(log_ratio, constant, constant_variance, fading.view(np.complex128).reshape(blocks), prior, factor)


@kernel
def kind_log_ratios(matched: np.ndarray, gains: np.ndarray, power: float, dwell_blocks: float) -> np.ndarray:
    """The log ratio that `fit_amplitude` would give for each of `KINDS`."""
    flat = np.ones((1, LANES))
    return log_ratios(matched, gains, flat, np.full(len(KINDS), power), np.arange(len(KINDS)), dwell_blocks)


@kernel
def log_ratios(
    matched: np.ndarray,
    gains: np.ndarray,
    envelopes: np.ndarray,
    powers: np.ndarray,
    kinds: np.ndarray,
    dwell_blocks: float,
) -> np.ndarray:
    """The log ratios of `fit_amplitude` for up to `LANES` pairs of a power and a kind, in one pass that keeps nothing.

    Each pair takes a lane, and its response is multiplied by its column of the real `envelopes` (block, lane). A single
    row holds for all blocks. The pass factorises M = U·D·Uᵀ with a unit lower triangle U, which needs no roots.
    """
    blocks = len(gains)
    prior = _prior_table(powers, kinds, dwell_blocks)

    # From the last two blocks the recursion carries 1/D (`per_`), U's first band (`by_last`) and the solved sides.
    zero = lanes.convert(0, np.float64)
    per_last = zero
    per_before = zero
    by_last = zero
    last = _Sides(zero, zero, zero)
    before = last

    # The sums are bᴴM⁻¹b, the constant's information and gradient, and det LᵀL / det M as product · 2^exponents.
    explained = zero
    information = zero
    gradient_real = zero
    gradient_imag = zero
    product = zero + 1
    exponents = lanes.convert(0, np.int64)

    for block in range(blocks):
        own_row = min(block, _LATER_ROW)
        next_row = min(block + 1, _LATER_ROW) if block + 1 < blocks else _ZERO_ROW
        after_row = _LATER_ROW if block + 2 < blocks else _ZERO_ROW
        lead = lanes.load(prior, (own_row, OWN))
        in_next = lanes.load(prior, (next_row, LAST))
        envelope = lanes.load(envelopes, min(block, len(envelopes) - 1))
        real = envelope * matched[block].real
        imag = envelope * matched[block].imag
        gain = envelope * envelope * gains[block]

        # This block's row of M, and from that its rows of U and D.
        in_after = lanes.load(prior, (after_row, BEFORE_LAST))
        diagonal = gain + lead * lead + in_next * in_next + in_after * in_after
        second = lead * lanes.load(prior, (own_row, BEFORE_LAST))
        first = lead * lanes.load(prior, (own_row, LAST)) + in_next * lanes.load(prior, (next_row, BEFORE_LAST))
        first -= second * by_last
        by_last = first * per_last
        by_before = second * per_before
        per_before = per_last
        per_last = 1 / max(diagonal - second * by_before - first * by_last, LEAST_PIVOT * diagonal)

        solved = _Sides(
            real - by_last * last.real - by_before * before.real,
            imag - by_last * last.imag - by_before * before.imag,
            gain - by_last * last.gain - by_before * before.gain,
        )
        before = last
        last = solved

        explained += (solved.real * solved.real + solved.imag * solved.imag) * per_last
        gradient_real += real - solved.gain * per_last * solved.real
        gradient_imag += imag - solved.gain * per_last * solved.imag
        information += gain - solved.gain * per_last * solved.gain
        product *= lead * lead * per_last
        if block % _FACTORS_PER_LOGARITHM == 0:
            product, exponents = _renormalized(product, exponents)

    out = np.empty(len(kinds))
    for n in range(len(kinds)):
        gradient = complex(lanes.lane(gradient_real, n), lanes.lane(gradient_imag, n))
        variance = _constant_variance(powers[n], kinds[n])
        out[n] = np.log(KINDS[kinds[n]]["odds"] * lanes.lane(product, n)) + np.log(2.0) * lanes.lane(exponents, n)
        out[n] += lanes.lane(explained, n) + _constant_log_ratio(gradient, lanes.lane(information, n), variance)
    return out


@kernel
def _prior_table(powers: np.ndarray, kinds: np.ndarray, dwell_blocks: float) -> np.ndarray:
    """The `_prior_rows` of each pair and then a row of zeros, as (row, lag, lane). Spare lanes repeat the last pair."""
    table = np.zeros((_ZERO_ROW + 1, BANDS, LANES))
    for lane in range(LANES):
        pair = min(lane, len(kinds) - 1)
        for row, values in enumerate(_prior_rows(powers[pair], kinds[pair], dwell_blocks)):
            table[row, OWN, lane], table[row, LAST, lane], table[row, BEFORE_LAST, lane] = values
    return table


@inlined
def _renormalized(product: Lanes, exponents: Lanes) -> tuple[Lanes, Lanes]:
    """Move the power of two from positive float64 lanes to the int64 `exponents`, which leaves them between 1 and 2."""
    bits = lanes.reinterpret(product, np.int64)
    octaves = (bits >> _DOUBLE_MANTISSA_BITS) - _DOUBLE_BIAS
    return lanes.reinterpret(bits - (octaves << _DOUBLE_MANTISSA_BITS), np.float64), exponents + octaves
