"""Radial velocity and SCR from several independent looks at one cell, by maximum likelihood (Budillon).

A look is a baseline, a range sub-band or an azimuth look. Clutter has unit power and is the same in every
channel. The mover is Gaussian, and `slopes` (look, channel) is its phase in radians per m/s.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

_SCRS = 10 ** np.linspace(-1.5, 4, 34)
_STEP_RAD = 0.08


def joint_estimate(values: np.ndarray, slopes: np.ndarray, cnr: float, limit_mps: float) -> tuple[float, float]:
    """Velocity within ±`limit_mps` and SCR, from the amplitude and phase of (look, channel) values."""
    inverse = np.linalg.inv(_covariances(slopes, 0.0, 0.0, cnr)[0])

    def likelihood(velocities: np.ndarray, scrs: np.ndarray) -> np.ndarray:
        steering = np.exp(1j * velocities[:, None, None] * slopes)
        whitened = steering.conj() @ inverse
        gains = np.sum(whitened * steering, axis=2).real[..., None] * scrs
        matched = np.abs(np.sum(whitened * values, axis=2))[..., None] ** 2 * scrs
        return np.asarray(np.sum(matched / (1 + gains) - np.log1p(gains), axis=1))

    return _maximize(likelihood, slopes, limit_mps)


def phase_estimate(values: np.ndarray, slopes: np.ndarray, cnr: float, limit_mps: float) -> tuple[float, float]:
    """The same from the phases alone, between the first channel and each other, taken as independent."""
    phases = np.angle(values[:, 1:] * values[:, :1].conj()).ravel()
    pairs = (slopes[:, 1:] - slopes[:, :1]).ravel()

    def likelihood(velocities: np.ndarray, scrs: np.ndarray) -> np.ndarray:
        coherences = _coherence(np.outer(velocities, pairs)[..., None], scrs, cnr)
        return np.asarray(_log_phase_density(phases[:, None], coherences).sum(axis=1))

    return _maximize(likelihood, slopes, limit_mps)


def joint_bound(slopes: np.ndarray, velocity_mps: float, scr: float, cnr: float) -> np.ndarray:
    """The Cramér-Rao bounds of velocity and SCR, as standard deviations."""
    inverse = np.linalg.inv(_covariances(slopes, velocity_mps, scr, cnr))
    by_scr = _covariances(slopes, velocity_mps, 1.0, cnr) - _covariances(slopes, 0.0, 0.0, cnr)
    changes = inverse @ np.array([1j * (slopes[:, :, None] - slopes[:, None, :]) * scr * by_scr, by_scr])
    return np.asarray(np.sqrt(np.diag(np.linalg.inv(np.einsum("akij,bkji->ab", changes, changes).real))))


def phase_bound(slopes: np.ndarray, velocity_mps: float, scr: float, cnr: float) -> np.ndarray:
    """The same for the phases alone."""
    pairs = (slopes[:, 1:] - slopes[:, :1]).reshape(-1, 1)
    phases = np.linspace(-np.pi, np.pi, 4096, endpoint=False)

    def log_density(velocity: float, ratio: float) -> np.ndarray:
        return _log_phase_density(phases, _coherence(velocity * pairs, np.asarray(ratio), cnr))

    steps = (1e-5 / np.abs(pairs).max(), 1e-5 * scr)
    here = log_density(velocity_mps, scr)
    scores = np.array(
        [
            (log_density(velocity_mps + steps[0], scr) - here) / steps[0],
            (log_density(velocity_mps, scr + steps[1]) - here) / steps[1],
        ]
    )
    information = np.einsum("akp,bkp,kp->ab", scores, scores, special.softmax(here, axis=1))
    return np.asarray(np.sqrt(np.diag(np.linalg.inv(information))))


def _covariances(slopes: np.ndarray, velocity_mps: float, scr: float, cnr: float) -> np.ndarray:
    steering = np.exp(1j * velocity_mps * slopes)
    return np.asarray(1 + np.eye(slopes.shape[1]) / cnr + scr * steering[:, :, None] * steering[:, None, :].conj())


def _coherence(phase: np.ndarray, scr: np.ndarray, cnr: float) -> np.ndarray:
    return np.asarray((1 + scr * np.exp(1j * phase)) / (1 + 1 / cnr + scr))


def _log_phase_density(phase: np.ndarray, coherence: np.ndarray) -> np.ndarray:
    """Of a single look's phase."""
    near = (coherence * np.exp(-1j * phase)).real
    rest = 1 - near**2
    return np.asarray(
        np.log((1 - np.abs(coherence) ** 2) / (2 * np.pi * rest) * (1 + near * np.arccos(-near) / np.sqrt(rest)))
    )


def _maximize(
    likelihood: Callable[[np.ndarray, np.ndarray], np.ndarray], slopes: np.ndarray, limit_mps: float
) -> tuple[float, float]:
    """On a grid, and then twice on finer ones."""
    velocities = np.linspace(
        -limit_mps, limit_mps, 2 * math.ceil(limit_mps * np.ptp(slopes, axis=1).max() / _STEP_RAD) + 1
    )
    scrs = _SCRS
    around = np.linspace(-1.5, 1.5, 13)
    for _ in range(3):
        i, j = np.unravel_index(np.argmax(likelihood(velocities, scrs)), (len(velocities), len(scrs)))
        best = float(velocities[i]), float(scrs[j])
        velocities = best[0] + around * (velocities[1] - velocities[0])
        scrs = best[1] * (scrs[1] / scrs[0]) ** around
    return best
