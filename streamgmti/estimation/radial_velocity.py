"""Radial velocity and signal-to-clutter ratio (SCR) from several looks at one cell, by maximum likelihood (Budillon).

This serves detection in focused images, and the streaming chain does not use it. A *look* is a baseline, a range
sub-band or an azimuth look, and the looks are independent. In each, the channels are Gaussian with the covariance

    C = 1·1ᵀ + I / CNR + SCR · s·sᴴ,   where s = exp(j · velocity · slopes).

So the clutter has unit power and is the same in every channel, CNR is its ratio to the noise, and the mover is Gaussian
too. `slopes` (look, channel) is the mover's phase in radians per m/s. SCR and CNR are ratios of powers, not decibels.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

# The SCRs of the first grid, from −15 to 40 dB. Chosen: they reach from a mover that cannot be seen to a bright one.
_SCRS = 10 ** np.linspace(-1.5, 4, 34)
# A step between its velocities turns the longest baseline's phase by at most this. Chosen: a coarser grid could miss
# the narrow peak of a bright mover, and settle on an ambiguous one.
_STEP_RAD = 0.08
# Each finer grid lies at these multiples of the last one's step around its best point, and so is four times as fine.
_FINER_STEPS = np.linspace(-1.5, 1.5, 13)
# The number of grids, with the first. Chosen: the last has steps of 0.005 rad, which noise far exceeds.
_GRIDS = 3
# The phase's density is integrated over this many phases. Chosen: they resolve a peak a few milliradians wide.
_DENSITY_PHASES = 4096
# Its derivatives are differences over this many radians, and over this share of the SCR. Chosen: a smaller step is
# lost in rounding, and a larger one feels the curvature.
_DIFFERENCE_STEP = 1e-5


def joint_estimate(values: np.ndarray, slopes: np.ndarray, cnr: float, limit_mps: float) -> tuple[float, float]:
    """The velocity in m/s and the SCR, from the amplitude and phase of complex (look, channel) values z.

    Velocities are sought within ±`limit_mps`. With C₀ the covariance without a mover and G = sᴴC₀⁻¹s, they maximise

        Σ SCR · |sᴴC₀⁻¹z|² / (1 + SCR · G) − log(1 + SCR · G)   over the looks.
    """
    inverse = np.linalg.inv(_covariances(slopes, 0.0, 0.0, cnr)[0])

    def log_likelihood(velocities_mps: np.ndarray, scrs: np.ndarray) -> np.ndarray:
        steering = np.exp(1j * velocities_mps[:, None, None] * slopes)
        whitened = steering.conj() @ inverse
        gains = np.sum(whitened * steering, axis=2).real[..., None] * scrs
        matched = np.abs(np.sum(whitened * values, axis=2))[..., None] ** 2 * scrs
        return np.asarray(np.sum(matched / (1 + gains) - np.log1p(gains), axis=1))

    return _maximize(log_likelihood, slopes, limit_mps)


def phase_estimate(values: np.ndarray, slopes: np.ndarray, cnr: float, limit_mps: float) -> tuple[float, float]:
    """The velocity in m/s and the SCR, from the interferometric phases alone of complex (look, channel) values.

    Those are the phases between the first channel and each other one, and are taken as independent. Velocities are
    sought within ±`limit_mps`.
    """
    phases_rad = np.angle(values[:, 1:] * values[:, :1].conj()).ravel()
    pair_slopes = _pair_slopes(slopes)

    def log_likelihood(velocities_mps: np.ndarray, scrs: np.ndarray) -> np.ndarray:
        coherences = _coherence(np.outer(velocities_mps, pair_slopes)[..., None], scrs, cnr)
        return np.asarray(_log_phase_density(phases_rad[:, None], coherences).sum(axis=1))

    return _maximize(log_likelihood, slopes, limit_mps)


def joint_bound(slopes: np.ndarray, velocity_mps: float, scr: float, cnr: float) -> np.ndarray:
    """The Cramér-Rao bounds of `joint_estimate`: the standard deviations of the velocity in m/s and of the SCR.

    The Fisher information of two unknowns a and b is Σ trace(C⁻¹ · ∂C/∂a · C⁻¹ · ∂C/∂b) over the looks.
    """
    inverse = np.linalg.inv(_covariances(slopes, velocity_mps, scr, cnr))
    by_scr = _covariances(slopes, velocity_mps, 1.0, cnr) - _covariances(slopes, 0.0, 0.0, cnr)
    by_velocity = 1j * (slopes[:, :, None] - slopes[:, None, :]) * scr * by_scr
    changes = inverse @ np.array([by_velocity, by_scr])
    return _standard_deviations(np.einsum("akij,bkji->ab", changes, changes).real)


def phase_bound(slopes: np.ndarray, velocity_mps: float, scr: float, cnr: float) -> np.ndarray:
    """The Cramér-Rao bounds of `phase_estimate`: the standard deviations of the velocity in m/s and of the SCR.

    The Fisher information is the mean product of the log density's derivatives, which is integrated numerically.
    """
    pair_slopes = _pair_slopes(slopes)[:, None]
    phases_rad = np.linspace(-np.pi, np.pi, _DENSITY_PHASES, endpoint=False)

    def log_density(at_mps: float, at_scr: float) -> np.ndarray:
        return _log_phase_density(phases_rad, _coherence(at_mps * pair_slopes, np.asarray(at_scr), cnr))

    step_mps = _DIFFERENCE_STEP / np.abs(pair_slopes).max()
    step_scr = _DIFFERENCE_STEP * scr
    here = log_density(velocity_mps, scr)
    by_velocity = (log_density(velocity_mps + step_mps, scr) - here) / step_mps
    by_scr = (log_density(velocity_mps, scr + step_scr) - here) / step_scr
    scores = np.array([by_velocity, by_scr])
    return _standard_deviations(np.einsum("akp,bkp,kp->ab", scores, scores, special.softmax(here, axis=1)))


def _standard_deviations(information: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.diag(np.linalg.inv(information))))


def _pair_slopes(slopes: np.ndarray) -> np.ndarray:
    """The slopes of the phase between the first channel and each other one, for all looks in one row."""
    return (slopes[:, 1:] - slopes[:, :1]).ravel()


def _covariances(slopes: np.ndarray, velocity_mps: float, scr: float, cnr: float) -> np.ndarray:
    """The (look, channel, channel) covariance C of the module's docstring."""
    steering = np.exp(1j * velocity_mps * slopes)
    return np.asarray(1 + np.eye(slopes.shape[1]) / cnr + scr * steering[:, :, None] * steering[:, None, :].conj())


def _coherence(phase_rad: np.ndarray, scr: np.ndarray, cnr: float) -> np.ndarray:
    """The complex coherence of two channels between which the mover has the phase φ:

    γ = (1 + SCR · exp(jφ)) / (1 + 1 / CNR + SCR).
    """
    return np.asarray((1 + scr * np.exp(1j * phase_rad)) / (1 + 1 / cnr + scr))


def _log_phase_density(phase_rad: np.ndarray, coherence: np.ndarray) -> np.ndarray:
    """The logarithm of the density of a single look's interferometric phase ψ, at the coherence γ.

    With β = Re(γ · exp(−jψ)), the density is

        (1 − |γ|²) / (2π · (1 − β²)) · (1 + β · arccos(−β) / √(1 − β²)).
    """
    beta = (coherence * np.exp(-1j * phase_rad)).real
    rest = 1 - beta**2
    return np.asarray(
        np.log((1 - np.abs(coherence) ** 2) / (2 * np.pi * rest) * (1 + beta * np.arccos(-beta) / np.sqrt(rest)))
    )


def _maximize(
    log_likelihood: Callable[[np.ndarray, np.ndarray], np.ndarray], slopes: np.ndarray, limit_mps: float
) -> tuple[float, float]:
    """The velocity and SCR at which a function peaks that gives (velocity, SCR) values for a row of each.

    It is searched on a grid, and then on finer ones around the best point.
    """
    steps = math.ceil(limit_mps * np.ptp(slopes, axis=1).max() / _STEP_RAD)
    velocities_mps = np.linspace(-limit_mps, limit_mps, 2 * steps + 1)
    scrs = _SCRS
    for _ in range(_GRIDS):
        surface = log_likelihood(velocities_mps, scrs)
        i, j = np.unravel_index(np.argmax(surface), surface.shape)
        best_mps = float(velocities_mps[i])
        best_scr = float(scrs[j])
        velocities_mps = best_mps + _FINER_STEPS * (velocities_mps[1] - velocities_mps[0])
        scrs = best_scr * (scrs[1] / scrs[0]) ** _FINER_STEPS
    return best_mps, best_scr
