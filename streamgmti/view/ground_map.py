"""The focused image laid on the ground, in the track frame, at a bounded size."""

import math

import numpy as np

from streamgmti.imaging.focusing import Focuser, Patch
from streamgmti.imaging.survey import Survey

_MAX_PIXELS = 1100
_MAX_SAMPLES_PER_BIN = 8


def ground_map(focuser: Focuser, survey: Survey, lines: range) -> tuple[np.ndarray, list[float]]:
    """Mean power in dB (cross, along), NaN off the swath; and its least and greatest along and cross position."""
    plan = survey.plan
    times = np.linspace(lines.start, lines.stop, 50) / plan.prf_hz
    path = survey.positions(times)
    places = path[:, 0] + 1j * path[:, 1]
    forward = np.exp(1j * np.angle(np.gradient(places)))
    edges_m = focuser.near_range_m + plan.config.radar.range_spacing_m * np.array([0, plan.bins])
    corners = places[:, None] + forward[:, None] * (focuser.lead_m + 1j * _ground_range(edges_m, path[:, 2:]))
    origin = complex(corners.real.min(), corners.imag.min())
    pixel_m = max(np.ptp(corners.real), np.ptp(corners.imag), 1.0) / _MAX_PIXELS
    shape = math.ceil(np.ptp(corners.imag) / pixel_m) + 1, math.ceil(np.ptp(corners.real) / pixel_m) + 1
    sums, counts = np.zeros((2, math.prod(shape)))
    for patch in focuser.patches(lines):
        points, powers = _samples(patch, focuser.near_range_m, plan.config.radar.range_spacing_m, plan.prf_hz, pixel_m)
        rows, columns = np.floor(((points - origin) / pixel_m).imag), np.floor(((points - origin) / pixel_m).real)
        inside = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
        pixels = (rows * shape[1] + columns)[inside].astype(int)
        sums += np.bincount(pixels, powers[inside], len(sums))
        counts += np.bincount(pixels, None, len(sums))
    levels = np.where(sums > 0, 10 * np.log10(sums / np.maximum(counts, 1) + 1e-300), np.nan).reshape(shape)
    return levels, [origin.real, origin.real + shape[1] * pixel_m, origin.imag, origin.imag + shape[0] * pixel_m]


def _ground_range(closest_m: np.ndarray, height_m: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.maximum(closest_m**2 - height_m**2, 0)))


def _samples(
    patch: Patch, near_m: float, spacing_m: float, prf_hz: float, pixel_m: float
) -> tuple[np.ndarray, np.ndarray]:
    """Points on the ground, as complex numbers and closer together than the pixels, and their powers."""
    velocity = complex(*patch.velocity_mps[:2])
    starts = np.arange(0, len(patch.cells), max(int(0.7 * pixel_m * prf_hz / abs(velocity)), 1))
    powers = (
        np.add.reduceat(np.abs(patch.cells[:, 0]).astype(float) ** 2, starts)
        / np.diff(starts, append=len(patch.cells))[:, None]
    )
    repeats = min(math.ceil(3 * spacing_m / pixel_m), _MAX_SAMPLES_PER_BIN)
    bins = patch.first_bin + (np.arange(powers.shape[1] * repeats) + 0.5) / repeats - 0.5
    at = patch.positions_m[starts]
    aside = 1j * velocity / abs(velocity) * _ground_range(near_m + spacing_m * bins, at[:, 2:])
    return at[:, :1] + 1j * at[:, 1:2] + aside, powers.repeat(repeats, axis=1)
