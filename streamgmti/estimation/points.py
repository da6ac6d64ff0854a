"""The point at rest that would give an echo, at whatever angle has its Doppler.

A point's range history is known exactly, and its channels have the ground's phases but for a leak. Its envelope is the
antenna's pattern at that angle, which in the sidelobes is known only roughly.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from streamgmti.calibration.beam import steering
from streamgmti.calibration.equalizer import HALO_BINS
from streamgmti.detection.clusters import sub_cell
from streamgmti.estimation.echo import Echo, carrier
from streamgmti.estimation.fading import CONSTANT, KINDS, SLOW, fit_amplitude, kind_log_ratios, mean_power
from streamgmti.estimation.strip import Strip
from streamgmti.estimation.whitening import NOISE_POWER
from streamgmti.model.antenna import FIRST_SIDELOBE_BEAMS, pattern_at
from streamgmti.model.geometry import rest_history
from streamgmti.model.ground import ground_points
from streamgmti.support.jit import kernel
from streamgmti.support.vectors import as_vector

# How far the balanced channels may differ for a point: in the main lobe, and in the sidelobes.
_LEAK_MAIN_LOBE = 0.04
_LEAK_SIDELOBES = 0.3
_MAIN_LOBE_BEAMS = 0.9
# At the swath's border the equalizer lacks the cells beyond, so they may differ by anything. A leak there is taken to
# have this SNR, whatever the ground has.
_BORDER_LEAK_SNR = 10.0
# A real antenna's sidelobes may lie this much further out than the ideal ones, and their nulls hold this share of them.
_LOBE_SHIFTS_BEAMS = np.array([-0.3, -0.15, 0.0, 0.15, 0.3, 0.45, 0.6])
_NULL_FILL = 0.1
# The point is sought this many Doppler cells to each side of the track.
_SEARCH_CELLS = 1.5
# One point fades no faster than this.
_SINGLE_CYCLES_PER_DWELL = 1.5
# The log odds against a bright point in any one cell of the focused ground, which is sampled this finely.
_POINT_COST = 3.5
_OVERSAMPLING = 2
# A point this far above the ground is in the air: no ground has its range and Doppler.
_AIRBORNE_M = 1.0


@dataclass(frozen=True)
class GroundView:
    """A strip as the ground with its Doppler appears in it.

    `carriers` (block) is the echo of one point of that ground, at offsets of `beams` (block) from the axis. `bases`
    (block, part, output) splits a whitened block into what has the ground's channel phases, part 0, and the rest. It
    also takes out the carrier's phase. `gains` (block, part) is each part's response to a point of unit amplitude that
    leaks as much as it may. That point has the track's range and Doppler at block `middle`, and moves
    `sweep_cells` against it in Doppler while the track lasts.
    """

    strip: Strip
    middle: int
    range_m: float
    beams: np.ndarray
    carriers: np.ndarray
    bases: np.ndarray
    gains: np.ndarray
    sweep_cells: float
    at_border: bool

    def parts(self, values: np.ndarray) -> np.ndarray:
        """(block, output) values as (block, part)."""
        return np.asarray(np.einsum("bpo,bo->bp", self.bases, values))

    def several_points_log_ratio(self, values: np.ndarray) -> float:
        """Of any few points in this range bin, against noise. Each cell of the focused ground may hold one."""
        parts = self.parts(values)
        powers = np.abs(scipy.fft.fft(parts.T, _OVERSAMPLING * len(parts))) ** 2 / len(parts)
        gains = np.abs(parts[:, 0]) ** 2 @ self.gains**2
        leak_snrs = np.outer(gains[1:] / (gains[0] + 1e-200), powers[0]) + _BORDER_LEAK_SNR * self.at_border
        log_ratios = powers[0] + np.sum(powers[1:] * leak_snrs / (1 + leak_snrs) - np.log1p(leak_snrs), axis=0)
        return float(np.maximum(log_ratios - _POINT_COST, 0).sum() / _OVERSAMPLING)


@dataclass(frozen=True)
class Point:
    """The one point that explains an echo best, on the flight's axes, with its amplitude's `envelope` (block).

    It is `single` unless it needs fading so fast that it may as well stand in for another range history.
    """

    view: GroundView
    point_m: np.ndarray
    log_ratio: float
    single: bool
    envelope: np.ndarray


def ground_view(strip: Strip, echo: Echo, offset_bins: float, alias: int = 0) -> GroundView | None:
    """Of the ground whose range rate is `alias` PRFs above the track's. None where no ground has that rate."""
    plan, geometry, alias_mps = strip.plan, strip.geometry, alias * strip.plan.alias_mps
    excess = np.maximum(np.sum(np.abs(echo.values) ** 2, axis=1) - NOISE_POWER * plan.channels, 0) ** 2 + 1e-30
    middle = int(np.searchsorted(np.cumsum(excess), excess.sum() / 2))
    poses, range_m = strip.flight_pose, geometry.range_m[middle] + offset_bins * plan.config.radar.range_spacing_m
    pose, cosine = poses.select(middle), -(geometry.rate_mps[middle] + alias_mps) / geometry.speed_mps[middle]
    foot = ground_points(strip.ground, pose, range_m, cosine)
    if abs(cosine) >= 1 or foot.height_m[0] - foot.ground_m[0] > _AIRBORNE_M:
        return None
    point_m, rate_mps = rest_history(poses.position_m, poses.velocity_mps, as_vector(foot.point_m[0]))
    beams = (-rate_mps / geometry.speed_mps - geometry.axis) / strip.beam.width_rad
    # The strip was co-registered for the track's rate, so aliased ground has the ATI phase of the difference.
    bases, gains = _split(echo.whitening, steering(strip.beam, beams, -alias_mps / geometry.speed_mps))
    carriers = carrier(geometry, point_m - alias_mps * (geometry.time_s - pose.time_s), rate_mps - alias_mps)
    inner = np.abs(plan.bin_at(geometry.range_m) - (plan.bins - 1) / 2) < (plan.bins - 1) / 2 - HALO_BINS
    gains[:, 1:] *= np.where(inner & (np.abs(beams) < _MAIN_LOBE_BEAMS), _LEAK_MAIN_LOBE, _LEAK_SIDELOBES)[:, None]
    gains *= np.abs(carriers)[:, None]
    bases *= (carriers.conj() / (np.abs(carriers) + 1e-200))[:, None, None]
    tracked_mps = (rate_mps - geometry.rate_mps)[strip.track_ratios > 0]
    sweep_cells = float(np.ptp(tracked_mps)) / plan.cell_mps if len(tracked_mps) else 0.0
    return GroundView(strip, middle, float(range_m), beams, carriers, bases, gains, sweep_cells, not inner[middle])


def main_lobe_alias(strip: Strip) -> int:
    """By how many PRFs the range rate of the ground on the axis lies above the track's."""
    geometry, middle = strip.geometry, len(strip.usable) // 2
    return round(
        -(geometry.rate_mps[middle] + geometry.axis[middle] * geometry.speed_mps[middle]) / strip.plan.alias_mps
    )


def best_point(view: GroundView, echo: Echo) -> Point:
    strip, geometry, parts = view.strip, view.strip.geometry, view.parts(echo.values)
    doppler_hz = _peak_hz(parts[:, 0] * view.gains[:, 0], strip)
    parts *= np.exp(-2j * np.pi * doppler_hz * geometry.time_s)[:, None]
    log_ratio, kind, envelope = _fit_point(parts, view.gains, view.beams, strip.dwell_blocks)
    if view.at_border:
        alone = ((parts[:, n : n + 1].copy(), view.gains[:, n : n + 1].copy()) for n in range(parts.shape[1]))
        log_ratio = sum(_fit_point(*each, view.beams, strip.dwell_blocks)[0] for each in alone)
    rate_mps = geometry.rate_mps[view.middle] - doppler_hz * geometry.wavelength_m / 2
    cosine = -rate_mps / geometry.speed_mps[view.middle]
    point_m = ground_points(strip.ground, strip.flight_pose.select(view.middle), view.range_m, cosine).point_m[0]
    return Point(view, point_m, log_ratio, KINDS[kind]["cycles_per_dwell"] <= _SINGLE_CYCLES_PER_DWELL, envelope)


def _peak_hz(series: np.ndarray, strip: Strip) -> float:
    size, interval_s = scipy.fft.next_fast_len(_OVERSAMPLING * len(series)), strip.geometry.interval_s
    side = min(int(_SEARCH_CELLS * strip.plan.cell_hz * size * interval_s) + 1, size // 2 - 1)
    heights = np.abs(scipy.fft.fft(series, size)[np.arange(-side, side + 1)])
    top = 1 + int(np.argmax(heights[1:-1]))
    return float(top - side + sub_cell(*heights[top - 1 : top + 2])) / (size * interval_s)


@kernel
def _split(whitening: np.ndarray, ground: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gram-Schmidt on the whitened ground and then on each aft channel alone: the conjugate bases, and the lengths."""
    blocks, channels = ground.shape
    bases, lengths = np.zeros((blocks, channels, channels), np.complex128), np.zeros((blocks, channels))
    vector = np.empty(channels, np.complex128)
    for block in range(blocks):
        for part in range(channels):
            for output in range(channels):
                vector[output] = whitening[block, output, part] * ground[block, part]
                for channel in range(1, output + 1 if part == 0 else 0):
                    vector[output] += whitening[block, output, channel] * ground[block, channel]
            for earlier in range(part):
                overlap = 0j
                for output in range(channels):
                    overlap += bases[block, earlier, output] * vector[output]
                for output in range(channels):
                    vector[output] -= overlap * np.conj(bases[block, earlier, output])
            for output in range(channels):
                lengths[block, part] += vector[output].real ** 2 + vector[output].imag ** 2
            lengths[block, part] = np.sqrt(lengths[block, part])
            for output in range(channels):
                bases[block, part, output] = np.conj(vector[output]) * (1 / (lengths[block, part] + 1e-100))
    return bases, lengths


@kernel
def _lobes(beams: np.ndarray, shift_beams: float) -> np.ndarray:
    """The pattern with its sidelobes moved outward by a shift, and its nulls partly filled."""
    out, fill = np.empty(len(beams)), _NULL_FILL * pattern_at(FIRST_SIDELOBE_BEAMS)
    for n in range(len(beams)):
        offset = abs(beams[n]) - shift_beams * min(abs(beams[n]) / FIRST_SIDELOBE_BEAMS, 1.0) ** 2
        out[n] = pattern_at(offset) + fill * min(FIRST_SIDELOBE_BEAMS / offset, 1.0) ** 2
    return out


@kernel
def _weigh(parts: np.ndarray, gains: np.ndarray, part: int, envelope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The b and G of `fading.py` for one part, whose signal has this (block) envelope."""
    matched, squares = np.empty(len(parts), np.complex128), np.empty(len(parts))
    for block in range(len(parts)):
        response = gains[block, part] * envelope[block]
        matched[block] = np.conj(response) * parts[block, part]
        squares[block] = response.real**2 + response.imag**2
    return matched, squares


@kernel
def _fit_point(
    parts: np.ndarray, gains: np.ndarray, beams: np.ndarray, dwell_blocks: float
) -> tuple[float, int, np.ndarray]:
    """The log ratio of a point with the likeliest lobes and kind of fading, that kind, and the envelope (block)."""
    top, lobes = -np.inf, beams
    for shift_beams in _LOBE_SHIFTS_BEAMS:
        shifted = _lobes(beams, shift_beams)
        matched, squares = _weigh(parts, gains, 0, shifted)
        log_ratio = fit_amplitude(matched, squares, mean_power(matched, squares), SLOW, dwell_blocks).log_ratio
        if log_ratio > top:
            top, lobes = log_ratio, shifted
    matched, squares = _weigh(parts, gains, 0, lobes)
    power = mean_power(matched, squares)
    kind = int(np.argmax(kind_log_ratios(matched, squares, power, dwell_blocks)))
    amplitude = fit_amplitude(matched, squares, power, kind, dwell_blocks)
    # A leak is a fixed share of the point. Or it changes slowly and, since the channels point a little differently,
    # does not vanish in the pattern's nulls.
    fixed, filled = np.empty(len(lobes), np.complex128), np.empty(len(lobes), np.complex128)
    envelope, highest = np.empty(len(lobes)), np.max(lobes)
    for block in range(len(lobes)):
        own = amplitude.constant + amplitude.fading[block]
        fixed[block] = own * lobes[block]
        filled[block] = own * np.sqrt(lobes[block] * highest)
        envelope[block] = abs(fixed[block])
    log_ratio = amplitude.log_ratio
    for part in range(1, parts.shape[1]):
        best = 0.0
        for leak, leak_kind in ((fixed, CONSTANT), (filled, SLOW)):
            matched, squares = _weigh(parts, gains, part, leak)
            fitted = fit_amplitude(matched, squares, 1.0, leak_kind, dwell_blocks)
            best = max(best, fitted.log_ratio - np.log(KINDS[leak_kind]["odds"]))
        log_ratio += best
    return log_ratio, kind, envelope
