"""Probability densities of what the papers' methods measure on two channels of Gaussian clutter.

Both channels have unit power, zero mean phase and the coherence ρ, so the clutter's eigenvalues are 1 ± ρ. The sample
covariance is taken over n independent looks. Its ATI phase is Δ, and its first eigenvector has the magnitudes
(cos Θ, sin Θ), where Θ is called the similarity. All densities are natural logarithms, since many looks would overflow.
"""

from functools import lru_cache

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

# SciPy's scaled Bessel function fails for very large arguments. Beyond this one it is continued by its asymptote, 1/√x.
_LARGEST_BESSEL_ARGUMENT = 1e8
# The Gauss-Legendre nodes over the similarity. Chosen: more make the tables slower to build.
_SIMILARITY_NODES = 32
# The integral J(z) over the first eigenvalue is tabulated at these ln z, a tenth apart, and held beyond them.
_LOG_Z = np.linspace(-80, 30, 1101)
# It is summed over so many values of ln(z·t).
_INTEGRATION_POINTS = 400
# They start at this one. The integrand falls as a power of z·t toward zero, so little lies below.
_LEAST_LOG_ZT = -12
# They end at z·t = this much per look, plus `_TAIL_ZT`. The integrand peaks by n + 1, and then falls as exp(−z·t).
_MOST_ZT_PER_LOOK = 6
# This leaves room for that tail where the looks are few.
_TAIL_ZT = 60


def log_magnitude_phase(magnitude: np.ndarray, phase: np.ndarray, looks: float, coherence: float) -> np.ndarray:
    """The log density of the mean interferogram's magnitude ξ and its phase Δ in radians (Gao, equation 5).

        p(ξ, Δ) = 2 n^(n+1) ξⁿ / (π Γ(n) (1 − ρ²)) · exp(ρ·x·cos Δ) · K_(n−1)(x),   x = 2nξ / (1 − ρ²)

    K is the modified Bessel function of the second kind.
    """
    argument = 2 * looks * magnitude / (1 - coherence**2)
    log_factor = np.log(2 / np.pi / (1 - coherence**2)) + (looks + 1) * np.log(looks) - special.gammaln(looks)
    # This is 1 − ρ·cos Δ, in a form that keeps its precision at a high coherence.
    decay = 1 - coherence + 2 * coherence * np.sin(phase / 2) ** 2
    log_bessel = _log_scaled_bessel(looks, argument)
    return np.asarray(log_factor + looks * np.log(magnitude) - argument * decay + log_bessel)


def _log_scaled_bessel(looks: float, argument: np.ndarray) -> np.ndarray:
    """ln(K_(n−1)(x) · eˣ), at any positive argument x."""
    held = np.minimum(argument, _LARGEST_BESSEL_ARGUMENT)
    beyond = np.maximum(argument / _LARGEST_BESSEL_ARGUMENT, 1)
    with np.errstate(over="ignore", divide="ignore"):
        logs = np.log(special.kve(looks - 1, held)) - np.log(beyond) / 2
    if looks <= 1:
        return np.asarray(logs)
    # K overflows only at arguments so small that its leading term is exact.
    leading = special.gammaln(looks - 1) + (looks - 1) * np.log(2 / argument) - np.log(2)
    return np.where(np.isfinite(logs), logs, leading)


def log_eigenvalue_angle(eigenvalue: np.ndarray, cosine: np.ndarray, looks: float, coherence: float) -> np.ndarray:
    """The log density of the second eigenvalue Λ of the sum over the looks, and of cos ψ = sin 2Θ · cos Δ.

        p(Λ, cos ψ) = Λ^(2n−1) · exp(−2Λ/d) · J(Λ · (1 − ρ·cos ψ) / d) / (2 Γ(n) Γ(n − 1) dⁿ),   d = 1 − ρ²

    J is as in `_log_first_eigenvalue_integral`. One look has no second eigenvalue, so n must be over 1.
    """
    determinant = 1 - coherence**2
    log_factor = -np.log(2) - special.gammaln(looks) - special.gammaln(looks - 1) - looks * np.log(determinant)
    log_eigenvalue = np.log(eigenvalue)
    log_z = log_eigenvalue + np.log((1 - coherence * cosine) / determinant)
    log_integral = _log_first_eigenvalue_integral(looks)(np.clip(log_z, _LOG_Z[0], _LOG_Z[-1]))
    return np.asarray(log_factor + (2 * looks - 1) * log_eigenvalue - 2 * eigenvalue / determinant + log_integral)


def log_eigenvalue_phase(eigenvalue: np.ndarray, phase: np.ndarray, looks: float, coherence: float) -> np.ndarray:
    """The log density of the second eigenvalue Λ of the sum over the looks, and of the phase Δ (Tian, equation 10).

    The similarity is integrated out of `log_eigenvalue_angle`'s density. With u = |π/2 − 2Θ|,

        p(Λ, Δ) = 1/π · ∫ p(Λ, cos u · cos Δ) · cos u du,   over u from 0 to π/2.
    """
    # The similarity gathers toward π/4 as coherence and looks rise. The nodes gather with it: u = width · sinh v.
    width_rad = np.sqrt((1 - coherence) / looks)
    nodes, weights = np.polynomial.legendre.leggauss(_SIMILARITY_NODES)
    half_span = np.arcsinh(np.pi / 2 / width_rad) / 2
    v = half_span * (nodes + 1)
    u = width_rad * np.sinh(v)
    weights = weights * half_span * width_rad * np.cosh(v) * np.cos(u) / np.pi

    cosines = np.multiply.outer(np.cos(phase), np.cos(u))
    log_terms = log_eigenvalue_angle(np.asarray(eigenvalue)[..., None], cosines, looks, coherence)
    largest = log_terms.max(axis=-1)
    return np.asarray(largest + np.log(np.exp(log_terms - largest[..., None]) @ weights))


@lru_cache(maxsize=32)
def _log_first_eigenvalue_integral(looks: float) -> CubicSpline:
    """ln J as a function of ln z, where J(z) = ∫ t² (1 + t)^(n−2) exp(−z·t) dt over all positive t.

    The first eigenvalue is 1 + t times the second. Tian writes J as three incomplete gamma functions, which cancel
    badly. Here it is summed over ln t, which adds a factor t to the integrand.
    """
    log_zt = np.linspace(_LEAST_LOG_ZT, np.log(_MOST_ZT_PER_LOOK * looks + _TAIL_ZT), _INTEGRATION_POINTS)
    log_t = log_zt - _LOG_Z[:, None]
    log_terms = 3 * log_t + (looks - 2) * np.logaddexp(0, log_t) - np.exp(log_zt)
    return CubicSpline(_LOG_Z, special.logsumexp(log_terms, axis=1) + np.log(log_zt[1] - log_zt[0]))
