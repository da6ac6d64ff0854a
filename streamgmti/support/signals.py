"""Windows, peaks, interpolation and phasors."""

import numpy as np

from streamgmti.support.jit import kernel


def hann(position: np.ndarray) -> np.ndarray:
    """The Hann window on [−1/2, 1/2], zero outside."""
    return np.where(np.abs(position) < 0.5, 0.5 + 0.5 * np.cos(2 * np.pi * position), 0.0)


@kernel
def vertex(before: float, peak: float, after: float) -> float:
    """The offset, within ±1/2, of the top of a parabola through three values."""
    return min(max((after - before) / max(2 * (2 * peak - before - after), 1e-30), -0.5), 0.5)


@kernel
def bracket(time_s: np.ndarray, at_s: float) -> tuple[int, int, float]:
    """The samples before and after an instant, and its share of the way between them. Beyond the ends it is held."""
    high = min(int(np.searchsorted(time_s, at_s)), len(time_s) - 1)
    low = max(high - 1, 0)
    return low, high, min((at_s - time_s[low]) / (time_s[high] - time_s[low]), 1.0) if high else 0.0


def phasors(phase_rad: np.ndarray) -> np.ndarray:
    """exp(j·phase) as complex64. Series for the half angle vectorise, which `np.exp` does not."""
    return _phasors(np.ravel(phase_rad).astype(float, copy=False)).view(np.complex64).reshape(np.shape(phase_rad))


@kernel
def _phasors(phase_rad: np.ndarray) -> np.ndarray:
    out, f = np.empty(2 * len(phase_rad), np.float32), np.float32
    for n in range(len(phase_rad)):
        turns = phase_rad[n] / (2 * np.pi)
        half = f(np.pi * (turns - np.rint(turns)))
        x = half * half
        sine = half * (
            f(1) - x * (f(1 / 6) - x * (f(1 / 120) - x * (f(1 / 5040) - x * (f(1 / 362880) - x * f(1 / 39916800)))))
        )
        cosine = f(1) - x * (f(1 / 2) - x * (f(1 / 24) - x * (f(1 / 720) - x * (f(1 / 40320) - x * f(1 / 3628800)))))
        out[2 * n], out[2 * n + 1] = f(1) - f(2) * sine * sine, f(2) * sine * cosine
    return out


def linear_weights(places: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """(place, node) weights that interpolate between rising nodes, and hold the ends beyond them."""
    return np.array([np.interp(places, nodes, each) for each in np.eye(len(nodes))]).T
