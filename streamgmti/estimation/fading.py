"""An echo's complex amplitude: a constant plus Gaussian fading, whose depth and bandwidth the data choose.

The fading f is a critically damped second-order process with the prior L of `support.banded`. With b = mᴴz and
G = |m|² in each block, and M = LᵀL + diag(G), integrating it out leaves the log-likelihood ratio
bᴴM⁻¹b − log det M + log det LᵀL. The constant is integrated out after it.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.estimation.whitening import NOISE_POWER
from streamgmti.support.banded import BANDS, backward, factorize, forward
from streamgmti.support.jit import kernel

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
    matched, gains = np.zeros(len(model), np.complex128), np.zeros(len(model))
    for block in range(len(model)):
        for output in range(model.shape[1]):
            matched[block] += np.conj(model[block, output]) * values[block, output]
            gains[block] += model[block, output].real ** 2 + model[block, output].imag ** 2
    return matched, gains


@kernel
def mean_power(matched: np.ndarray, gains: np.ndarray) -> float:
    """The amplitude's mean power, and no less than what would just show in the whole passage."""
    excess = total = 0.0
    for block in range(len(gains)):
        if gains[block] > 0:
            root = np.sqrt(gains[block])
            excess += root * ((matched[block].real ** 2 + matched[block].imag ** 2) / gains[block] - NOISE_POWER)
            total += root * gains[block]
    return max(excess / (total + 1e-200), _LEAST_SNR / (np.sum(gains) + 1e-100))


@kernel
def _prior(blocks: int, variance: float, cycles_per_block: float) -> np.ndarray:
    """L for f[n] = 2p·f[n−1] − p²·f[n−2] + white noise, which is stationary from its first block on."""
    pole = np.exp(-2 * np.pi * min(cycles_per_block, _MOST_CYCLES_PER_BLOCK))
    correlation = 2 * pole / (1 + pole**2)
    scale = 1 / np.sqrt(variance * (1 - pole**2) ** 3 / (1 + pole**2))
    prior = np.zeros((blocks, BANDS))
    prior[0, 0] = 1 / np.sqrt(variance)
    prior[1, 0] = 1 / np.sqrt(variance * (1 - correlation**2))
    prior[1, 1] = -correlation * prior[1, 0]
    for block in range(2, blocks):
        prior[block, 0] = scale
        prior[block, 1] = -2 * pole * scale
        prior[block, 2] = pole**2 * scale
    return prior


@kernel
def fit_amplitude(matched: np.ndarray, gains: np.ndarray, power: float, kind: int, dwell_blocks: float) -> Amplitude:
    """For one of `KINDS`, whose odds the log ratio includes."""
    blocks, share = len(gains), KINDS[kind]["share"]
    prior = _prior(blocks, power * share, KINDS[kind]["cycles_per_dwell"] / dwell_blocks)
    factor, columns = factorize(prior, gains), np.empty((blocks, 3))
    for block in range(blocks):
        columns[block, 0] = matched[block].real
        columns[block, 1] = matched[block].imag
        columns[block, 2] = gains[block]
    forward(factor, columns)
    log_ratio, pull, information, shrinkage = np.log(KINDS[kind]["odds"]), 0j, 0.0, 1.0
    for block in range(blocks):
        value, gain = complex(columns[block, 0], columns[block, 1]), columns[block, 2]
        log_ratio += value.real**2 + value.imag**2
        pull += matched[block] - gain * value
        information += gains[block] - gain**2
        # The determinants are gathered as a product, with a logarithm only before it could leave the range of floats.
        shrinkage *= prior[block, 0] / factor[block, 0]
        if block == blocks - 1 or not 1e-100 < shrinkage < 1e100:
            log_ratio += 2 * np.log(shrinkage)
            shrinkage = 1.0
    constant_variance = power * max(1 - share, 1e-9)
    constant = pull / (max(information, 0.0) + 1 / constant_variance)
    log_ratio += (constant * np.conj(pull)).real - np.log1p(constant_variance * max(information, 0.0))
    fading = np.empty((blocks, 2))
    for block in range(blocks):
        fading[block, 0] = columns[block, 0] - constant.real * columns[block, 2]
        fading[block, 1] = columns[block, 1] - constant.imag * columns[block, 2]
    backward(factor, fading)
    return Amplitude(log_ratio, constant, constant_variance, fading.view(np.complex128).ravel(), prior, factor)


@kernel
def kind_log_ratios(matched: np.ndarray, gains: np.ndarray, power: float, dwell_blocks: float) -> np.ndarray:
    """That of each of `KINDS`."""
    out = np.empty(len(KINDS))
    for kind in range(len(KINDS)):
        out[kind] = fit_amplitude(matched, gains, power, kind, dwell_blocks).log_ratio
    return out
