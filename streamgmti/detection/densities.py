"""Densities of a two-channel sample covariance over Gaussian clutter, in logarithms so that many looks fit.

Both channels have unit power and zero mean phase, so the clutter's eigenvalues are 1 ± coherence.
"""

from functools import lru_cache

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

_SIMILARITY_NODES = 32


def log_magnitude_phase(magnitude: np.ndarray, phase: np.ndarray, looks: float, coherence: float) -> np.ndarray:
    """Of the mean interferogram's magnitude and phase (Gao, equation 5)."""
    argument = 2 * looks * magnitude / (1 - coherence**2)
    with np.errstate(over="ignore", divide="ignore"):
        bessel = np.log(special.kve(looks - 1, np.minimum(argument, 1e8))) - np.log(np.maximum(argument / 1e8, 1)) / 2
    # Where K overflows, its leading term is exact.
    if looks > 1:
        bessel = np.where(
            np.isfinite(bessel), bessel, special.gammaln(looks - 1) + (looks - 1) * np.log(2 / argument) - np.log(2)
        )
    front = np.log(2 / np.pi / (1 - coherence**2)) + (looks + 1) * np.log(looks) - special.gammaln(looks)
    lost = 1 - coherence + 2 * coherence * np.sin(phase / 2) ** 2
    return np.asarray(front + looks * np.log(magnitude) - argument * lost + bessel)


def log_eigenvalue_angle(second: np.ndarray, cosine: np.ndarray, looks: float, coherence: float) -> np.ndarray:
    """Of the second eigenvalue of the sum over the looks, and cos ψ = sin 2Θ · cos Δ. Needs over one look."""
    determinant = 1 - coherence**2
    front = -np.log(2) - special.gammaln(looks) - special.gammaln(looks - 1) - looks * np.log(determinant)
    log_second = np.log(second)
    first = _log_first_eigenvalue(looks)(np.clip(log_second + np.log((1 - coherence * cosine) / determinant), -80, 30))
    return np.asarray(front + (2 * looks - 1) * log_second - 2 * second / determinant + first)


def log_eigenvalue_phase(second: np.ndarray, phase: np.ndarray, looks: float, coherence: float) -> np.ndarray:
    """Of the second eigenvalue of the sum over the looks, and the ATI phase (Tian, equation 10)."""
    # The similarity gathers ever closer to π/4 as coherence and looks rise, and the nodes gather with it.
    width = np.sqrt((1 - coherence) / looks)
    nodes, weights = np.polynomial.legendre.leggauss(_SIMILARITY_NODES)
    half = np.arcsinh(np.pi / 2 / width) / 2
    angles = width * np.sinh(half * (nodes + 1))
    weights = weights * half * width * np.cosh(half * (nodes + 1)) * np.cos(angles) / np.pi
    inner = log_eigenvalue_angle(
        np.asarray(second)[..., None], np.multiply.outer(np.cos(phase), np.cos(angles)), looks, coherence
    )
    top = inner.max(axis=-1)
    return np.asarray(top + np.log(np.exp(inner - top[..., None]) @ weights))


@lru_cache(maxsize=32)
def _log_first_eigenvalue(looks: float) -> CubicSpline:
    """log ∫ t²(1 + t)^(n − 2) exp(−zt) dt by log z: the paper's three incomplete gammas, which cancel badly."""
    log_z = np.linspace(-80, 30, 1101)
    log_zt = np.linspace(-12, np.log(6 * looks + 60), 400)
    log_t = log_zt - log_z[:, None]
    terms = 3 * log_t + (looks - 2) * np.logaddexp(0, log_t) - np.exp(log_zt)
    return CubicSpline(log_z, special.logsumexp(terms, axis=1) + np.log(log_zt[1] - log_zt[0]))
