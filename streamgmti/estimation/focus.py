"""Searching a strip for the range histories, and then the angles, at which an echo adds up."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from streamgmti.detection.clusters import sub_cell
from streamgmti.estimation.strip import NEAR_BINS, Strip
from streamgmti.model.antenna import two_way_amplitude
from streamgmti.model.geometry import Motion
from streamgmti.support.jit import kernel
from streamgmti.support.signals import phasors

_SEARCH_BINS = 2
# Beyond this share of the block rate, the blocks' window has lost a fifth of the amplitude.
_SEARCH_BAND = 0.3
_MAX_RATES, _MAX_PEAKS = 101, 6
_ANGLE_STEP_BEAMS = 0.1
_ANGLES = np.arange(-36, 37) * _ANGLE_STEP_BEAMS
_SMOOTHING_BLOCKS = 9
_SIDELOBE_SHARE, _WARY_SHARE = 0.65, 0.9
_FIRST_SIDELOBE_BEAMS = 1.61
_LEFT_SIGMAS = 2.5


@dataclass(frozen=True)
class Peak:
    motion: Motion
    offset_bins: float
    snr: float


def calm_weights(cells: np.ndarray) -> np.ndarray:
    """Weights (block, ...) that even out stretches where (block, output, ...) cells exceed the noise."""
    flat = np.ascontiguousarray(cells, complex).reshape(*cells.shape[:2], -1)
    return _calm_weights(flat).reshape(len(cells), *cells.shape[2:])


@kernel
def _calm_weights(cells: np.ndarray) -> np.ndarray:
    blocks, outputs, columns = cells.shape
    out, running = np.empty((blocks, columns)), np.zeros(blocks + 1)
    for column in range(columns):
        for block in range(blocks):
            running[block + 1] = running[block]
            for value in cells[block, :, column]:
                running[block + 1] += value.real**2 + value.imag**2
        for block in range(blocks):
            low, high = (max(block - _SMOOTHING_BLOCKS // 2, 0), min(block + _SMOOTHING_BLOCKS // 2 + 1, blocks))
            # Whitened cells have 3/4 of unit power, and nine of them seldom average over 1.3.
            out[block, column] = 1 / max((running[high] - running[low]) / ((high - low) * outputs * 1.3), 1.0)
    return out


def find_peaks(strip: Strip, motion: Motion, least_snr: float, wide: bool) -> list[Peak]:
    """Range histories near a motion's that gather an echo, strongest first. Each is taken out for the next.

    Unless `wide`, it is the one peak in the motion's own range bin and Doppler cell.
    """
    reach, share, most = (_SEARCH_BINS, _SEARCH_BAND, _MAX_PEAKS) if wide else (0, _SEARCH_BAND / 8, 1)
    plan, elapsed = strip.beam.plan, strip.pose.time_s - motion.time_s
    response = strip.whiten(strip.beam.response(strip.beams(motion)))
    gain = np.sqrt(np.sum(np.abs(response) ** 2, axis=1)) + 1e-30
    cells = strip.cells[:, :, NEAR_BINS - reach : NEAR_BINS + reach + 1]
    series = np.einsum("bo,bor->br", response.conj() / gain[:, None], cells)
    places = np.rint((elapsed - elapsed[0]) / strip.interval_s).astype(int)
    size = scipy.fft.next_fast_len(int(1.5 * places[-1]) + 8)
    frequencies = np.fft.fftfreq(size, strip.interval_s)
    band = np.flatnonzero(np.abs(frequencies) * strip.interval_s < share)
    middle = np.average(elapsed, weights=gain**2)
    spread_s = max(np.sqrt(np.average((elapsed - middle) ** 2, weights=gain**2)), strip.interval_s)
    # Half a step of rate costs 0.3 dB. The line's slope is good to a cell at two spreads from the middle.
    step = 0.13 / spread_s**2
    peaks: list[Peak] = []
    while len(peaks) < most:
        # A second vehicle can hide in the cells that the first has claimed, which reach further.
        cells_apart, bins = (1.2, slice(None)) if peaks else (0.5, slice(reach // 2, 2 * reach + 1 - reach // 2))
        # It must show in the power that is left, which costs far less to add up than to search.
        if peaks and np.max(gain @ (np.abs(series) ** 2 - 0.75)) < _LEFT_SIGMAS * np.linalg.norm(gain):
            break
        count = int(np.clip(cells_apart * plan.cell_hz / spread_s / step, 2, _MAX_RATES // 2))
        rates = step * np.arange(-count, count + 1)
        chirps = phasors(-np.pi * np.outer(rates, (elapsed - middle) ** 2))
        # Limited in amplitude, a short burst counts little however strong it is.
        weights = np.sqrt(calm_weights(series[:, None])) * gain[:, None]
        weighted = (series * weights / np.linalg.norm(gain)).T[bins].astype(np.complex64)
        padded = np.zeros((len(weighted), len(rates), size), np.complex64)
        padded[:, :, places] = weighted[:, None, :] * chirps
        sums = scipy.fft.fft(padded, overwrite_x=True)
        power = np.abs(sums[:, :, band])
        r, k, f = np.unravel_index(np.argmax(power), power.shape)
        snr, f = float(power[r, k, f]) ** 2, band[f]
        if snr < least_snr:
            break
        frequency = frequencies[f] + sub_cell(*np.abs(sums[r, k].take([f - 1, f, f + 1], mode="wrap"))) / (
            size * strip.interval_s
        )
        rate = rates[k] + (step * sub_cell(*np.abs(sums[r, k - 1 : k + 2, f])) if 0 < k < 2 * count else 0)
        tone = np.exp(2j * np.pi * (frequency * elapsed + rate / 2 * (elapsed - middle) ** 2))
        r += bins.start or 0
        steady = weights[:, r] * tone.conj()
        profile = np.abs(np.einsum("b,bo,bor->r", steady / gain, response.conj(), strip.cells))
        # The weights flatten a strong echo over range too, so its bin is the top of the profile.
        near = int(r) + NEAR_BINS - reach
        for _ in range(reach + 1):
            near = int(np.clip(near - 1 + np.argmax(profile[near - 1 : near + 2]), 1, len(profile) - 2))
        offset = near - NEAR_BINS + float(sub_cell(*profile[near - 1 : near + 2]))
        peaks.append(Peak(_moved(strip, motion, offset, frequency - rate * middle, rate), offset, snr))
        # An envelope of a few terms also takes out fading and what the search grid missed.
        envelopes = (gain * tone)[:, None] * np.vander((elapsed - middle) / spread_s, 5)
        series = series - envelopes @ np.linalg.solve(
            envelopes.conj().T @ envelopes + 1e-9 * (gain @ gain) * np.eye(5), envelopes.conj().T @ series
        )
    return peaks


def _moved(strip: Strip, motion: Motion, bins: float, doppler_hz: float, rate_hz_per_s: float) -> Motion:
    plan = strip.beam.plan
    scale = -plan.wavelength_m / 2
    return strip.beam.shifted(
        motion, bins * plan.config.radar.range_spacing_m, scale * doppler_hz, scale * rate_hz_per_s
    )


class Angles(NamedTuple):
    """How many beamwidths further ahead an echo fits the main lobe best, and a sidelobe if it may be in one.

    It is `plainly` a sidelobe's if that explains nearly all of it. Otherwise the first sidelobe ahead of the
    main lobe merely fits about as well.
    """

    main: float
    sidelobe: float | None
    plainly: bool


def best_angles(strip: Strip, peak: Peak) -> Angles:
    plan = strip.beam.plan
    phase, beams = strip.residual_phase(peak.motion)
    echo = strip.at_offset(peak.offset_bins) * np.exp(-1j * phase)[:, None]
    weights = np.sqrt(calm_weights(echo))
    # The phase between the channels splits into one factor for the block and one for the angle.
    columns = strip.whitening * (strip.beam.steering(beams) * strip.frame_phases)[:, None, :]
    turns = np.exp(-1j * np.outer(plan.phase_slopes, _ANGLES * plan.beamwidth_rad))
    pattern = two_way_amplitude((beams[:, None] + _ANGLES).astype(np.float32))
    matched = np.einsum("boc,bo->cb", columns.conj(), echo * weights[:, None]) @ pattern
    overlap = np.einsum("boc,bod->cdb", columns.conj(), columns * weights[:, None, None]) @ pattern**2
    energy = np.einsum("ca,cda,da->a", turns.conj(), overlap, turns).real
    fit = np.abs(np.sum(turns.conj() * matched, axis=0)) ** 2 / (energy + 1e-30)
    main = np.abs(_ANGLES + np.median(beams)) < 0.95
    main[[0, -1]] = False
    best = int(np.argmax(fit * main))
    turn = _ANGLES[best] + _ANGLE_STEP_BEAMS * float(sub_cell(*fit[best - 1 : best + 2]))
    # A vehicle that fades can look narrower than the main lobe, but then no lobe explains nearly all of it.
    excess = weights @ (np.sum(np.abs(echo) ** 2, axis=1) - 0.75 * echo.shape[1]) / 0.75
    if fit.max() > fit[best] + 3 and fit.max() > _SIDELOBE_SHARE * excess - 2 * np.sqrt(echo.size):
        return Angles(float(turn), float(_ANGLES[np.argmax(fit)]), True)
    ahead = fit * (np.abs(_ANGLES + np.median(beams) - _FIRST_SIDELOBE_BEAMS) < 0.4)
    return Angles(
        float(turn), float(_ANGLES[np.argmax(ahead)]) if ahead.max() > _WARY_SHARE * fit.max() else None, False
    )
