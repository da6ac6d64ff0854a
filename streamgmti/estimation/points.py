"""The point at rest that would give an echo, at whatever angle has its Doppler.

A point's range history is known exactly, and its channels have the ground's phases but for a leak. Its envelope is the
antenna's pattern at that angle, which in the sidelobes is known only roughly.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.beam import steering
from streamgmti.estimation.echo import Echo, block_powers, carrier
from streamgmti.estimation.fading import CONSTANT, KINDS, SLOW, fit_amplitude, kind_log_ratios, log_ratios, mean_power
from streamgmti.estimation.strip import Strip
from streamgmti.estimation.whitening import NOISE_POWER
from streamgmti.model.antenna import FIRST_SIDELOBE_BEAMS, pattern_at
from streamgmti.model.figures import bin_of, bins_from_border
from streamgmti.model.geometry import rest_history
from streamgmti.model.ground import Foot, ground_point, ground_under
from streamgmti.model.site import aircraft_at
from streamgmti.pulses.spectra import HALO_BINS
from streamgmti.support import complex_lanes, fft
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.lanes import LANES
from streamgmti.support.references import by_reference
from streamgmti.support.series import largest_at, total
from streamgmti.support.signals import phasor, scaled, squared, sub_cell
from streamgmti.support.vectors import Vector, moved, onto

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
# The log odds against a bright point in any one cell of the focused ground, which is sampled at least this finely.
_POINT_COST = 3.5
_OVERSAMPLING = 2
# A point this far above the ground is in the air: no ground has its range and Doppler.
_AIRBORNE_M = 1.0


@by_reference
class GroundView(NamedTuple):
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


@by_reference
class Point(NamedTuple):
    """The one point that explains an echo best, on the flight's axes, with its amplitude's `envelope` (block).

    It is `single` unless it needs fading so fast that it may as well stand in for another range history.
    """

    ground: GroundView
    point_m: Vector
    log_ratio: float
    single: bool
    envelope: np.ndarray


@kernel
def ground_view(strip: Strip, echo: Echo, offset_bins: float, alias: int) -> GroundView | None:
    """Of the ground whose range rate is `alias` PRFs above the track's. None where no ground has that rate."""
    figures = strip.figures
    geometry = strip.geometry
    alias_mps = alias * strip.figures.alias_mps
    middle = _middle_block(echo)
    range_m = geometry.range_m[middle] + offset_bins * figures.range_spacing_m
    foot = _ground_at(strip, middle, range_m, geometry.rate_mps[middle] + alias_mps)
    height_m, ground_m, _ = ground_under(strip.ground, foot, foot.point_m)
    if abs(geometry.rate_mps[middle] + alias_mps) >= geometry.speed_mps[middle] or height_m - ground_m > _AIRBORNE_M:
        return None
    on_site_m = onto(strip.site.axes, moved(foot.point_m, strip.site.origin_m, -1.0))
    point_m, rate_mps = rest_history(geometry.position_m, geometry.velocity_mps, on_site_m)
    beams = np.empty(len(point_m))
    radial_share = np.empty(len(point_m))
    lowest_mps = np.inf
    highest_mps = -np.inf
    for n in range(len(point_m)):
        beams[n] = (-rate_mps[n] / geometry.speed_mps[n] - geometry.axis[n]) / strip.beam.width_rad
        # The strip was co-registered for the track's rate, so aliased ground has the ATI phase of the difference.
        radial_share[n] = -alias_mps / geometry.speed_mps[n]
        point_m[n] -= alias_mps * (geometry.time_s[n] - geometry.time_s[middle])
        rate_mps[n] -= alias_mps
        if strip.track_ratios[n] > 0:
            lowest_mps = min(lowest_mps, rate_mps[n] - geometry.rate_mps[n])
            highest_mps = max(highest_mps, rate_mps[n] - geometry.rate_mps[n])
    bases, gains = _split(echo.whitening, steering(strip.beam, beams, radial_share))
    carriers = carrier(geometry, point_m, rate_mps)
    sweep_cells = max(highest_mps - lowest_mps, 0.0) / figures.cell_mps
    for n in range(len(carriers)):
        size = np.sqrt(squared(carriers[n]))
        leak = _LEAK_MAIN_LOBE if abs(beams[n]) < _MAIN_LOBE_BEAMS and not _at_border(strip, n) else _LEAK_SIDELOBES
        for part in range(figures.channels):
            gains[n, part] *= size * leak if part else size
            for output in range(figures.channels):
                bases[n, part, output] *= scaled(np.conj(carriers[n]), 1 / (size + 1e-200))
    return GroundView(strip, middle, range_m, beams, carriers, bases, gains, sweep_cells, _at_border(strip, middle))


@kernel
def _middle_block(echo: Echo) -> int:
    """It halves the echo's excess power, squared."""
    excess = block_powers(echo.values)
    running = 0.0
    for n in range(len(excess)):
        excess[n] = max(excess[n] - NOISE_POWER * echo.values.shape[1], 0.0) ** 2 + 1e-30
    half = total(excess) / 2
    for n in range(len(excess)):
        running += excess[n]
        if running >= half:
            return n
    return 0


@leaf
def _ground_at(strip: Strip, block: int, range_m: float, rate_mps: float) -> Foot:
    position_m, velocity_mps = aircraft_at(strip.site, strip.pose, block)
    return ground_point(strip.ground, position_m, velocity_mps, range_m, -rate_mps / strip.geometry.speed_mps[block])


@leaf
def _at_border(strip: Strip, block: int) -> bool:
    return bins_from_border(strip.figures, bin_of(strip.figures, strip.geometry.range_m[block])) <= HALO_BINS


@leaf
def main_lobe_alias(strip: Strip) -> int:
    """By how many PRFs the range rate of the ground on the axis lies above the track's."""
    geometry = strip.geometry
    middle = len(strip.usable) // 2
    return round(
        -(geometry.rate_mps[middle] + geometry.axis[middle] * geometry.speed_mps[middle]) / strip.figures.alias_mps
    )


@kernel
def _parts(view: GroundView, values: np.ndarray) -> np.ndarray:
    """(block, output) values as (block, part)."""
    parts = np.zeros(values.shape, np.complex128)
    bases = view.bases
    for block in range(len(values)):
        for part in range(values.shape[1]):
            for output in range(values.shape[1]):
                parts[block, part] += bases[block, part, output] * values[block, output]
    return parts


@kernel
def several_points_log_ratio(view: GroundView, values: np.ndarray) -> float:
    """Of any few points in this range bin, against noise. Each cell of the focused ground may hold one."""
    parts = _parts(view, values)
    (blocks, count) = values.shape
    size = fft.power_of_two(_OVERSAMPLING * blocks)
    gains = np.zeros(count)
    focused = complex_lanes.zeros(size)
    for block in range(blocks):
        for part in range(count):
            focused[block, 0, part] = parts[block, part].real
            focused[block, 1, part] = parts[block, part].imag
            gains[part] += squared(parts[block, 0]) * view.gains[block, part] ** 2
    fft.run_radix(fft.radix_of(size), focused)
    log_ratio = 0.0
    for cell in range(size):
        ground = (focused[cell, 0, 0] ** 2 + focused[cell, 1, 0] ** 2) / blocks
        gain = -_POINT_COST
        product = 1.0
        for part in range(1, count):
            leak_snr = gains[part] / (gains[0] + 1e-200) * ground + _BORDER_LEAK_SNR * view.at_border
            gain += (focused[cell, 0, part] ** 2 + focused[cell, 1, part] ** 2) / blocks * leak_snr / (1 + leak_snr)
            product *= 1 + leak_snr
        if ground + gain > 0:
            log_ratio += max(ground + gain - np.log(product), 0.0)
    return log_ratio * blocks / size


@kernel
def best_point(view: GroundView, echo: Echo) -> Point:
    strip = view.strip
    geometry = view.strip.geometry
    parts = _parts(view, echo.values)
    doppler_hz = _peak_hz(parts, view)
    for block in range(len(parts)):
        turn = phasor(-2 * np.pi * doppler_hz * (geometry.time_s[block] - geometry.time_s[0]))
        for part in range(parts.shape[1]):
            parts[block, part] *= turn
    log_ratio, kind, envelope = _fit_point(parts, view, 0, parts.shape[1])
    if view.at_border:
        log_ratio = 0.0
        for part in range(parts.shape[1]):
            log_ratio += _fit_point(parts, view, part, part + 1)[0]
    rate_mps = geometry.rate_mps[view.middle] - doppler_hz * geometry.wavelength_m / 2
    point_m = _ground_at(strip, view.middle, view.range_m, rate_mps).point_m
    return Point(view, point_m, log_ratio, KINDS[kind]["cycles_per_dwell"] <= _SINGLE_CYCLES_PER_DWELL, envelope)


@kernel
def _peak_hz(parts: np.ndarray, view: GroundView) -> float:
    """The Doppler near the track's at which the ground's part focuses best."""
    size = fft.power_of_two(_OVERSAMPLING * len(parts))
    interval_s = view.strip.geometry.interval_s
    side = min(int(_SEARCH_CELLS * view.strip.figures.cell_hz * size * interval_s) + 1, size // 2 - 1)
    radix = fft.radix_of(size)
    focused = complex_lanes.zeros(size)
    powers = np.empty(2 * side + 1)
    scale = 1e-200
    for block in range(len(parts)):
        scale = max(scale, view.gains[block, 0])
    for block in range(len(parts)):
        value = scaled(parts[block, 0], view.gains[block, 0] / scale)
        focused[block, 0, 0] = value.real
        focused[block, 1, 0] = value.imag
    fft.run_radix(radix, focused)
    for n in range(-side, side + 1):
        powers[side + n] = focused[radix.rows[n], 0, 0] ** 2 + focused[radix.rows[n], 1, 0] ** 2
    top = 1 + largest_at(powers[1:-1])
    return (top - side + sub_cell(powers[top - 1], powers[top], powers[top + 1])) / (size * interval_s)


@kernel
def _split(whitening: np.ndarray, ground: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gram-Schmidt on the whitened ground and then on each aft channel alone: the conjugate bases, and the lengths."""
    blocks, channels = ground.shape
    bases = np.zeros((blocks, channels, channels), np.complex128)
    lengths = np.zeros((blocks, channels))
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
    out = np.empty(len(beams))
    fill = _NULL_FILL * pattern_at(FIRST_SIDELOBE_BEAMS)
    for n in range(len(beams)):
        offset = abs(beams[n]) - shift_beams * min(abs(beams[n]) / FIRST_SIDELOBE_BEAMS, 1.0) ** 2
        out[n] = pattern_at(offset) + fill * min(FIRST_SIDELOBE_BEAMS / offset, 1.0) ** 2
    return out


@kernel
def _weigh(parts: np.ndarray, gains: np.ndarray, part: int, envelope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The b and G of `fading.py` for one part, whose signal has this (block) envelope."""
    matched = np.empty(len(parts), np.complex128)
    squares = np.empty(len(parts))
    for block in range(len(parts)):
        response = gains[block, part] * envelope[block]
        matched[block] = np.conj(response) * parts[block, part]
        squares[block] = response.real**2 + response.imag**2
    return matched, squares


@kernel
def _likeliest_lobes(parts: np.ndarray, view: GroundView, part: int) -> np.ndarray:
    """Of `_LOBE_SHIFTS_BEAMS`, for an echo in one part that fades slowly."""
    count = len(_LOBE_SHIFTS_BEAMS)
    envelopes = np.zeros((len(parts), LANES))
    powers = np.empty(len(_LOBE_SHIFTS_BEAMS))
    for n in range(count):
        shifted = _lobes(view.beams, _LOBE_SHIFTS_BEAMS[n])
        powers[n] = mean_power(*_weigh(parts, view.gains, part, shifted))
        for block in range(len(parts)):
            envelopes[block, n] = shifted[block]
    matched, squares = _weigh(parts, view.gains, part, np.ones(len(parts)))
    best = largest_at(log_ratios(matched, squares, envelopes, powers, np.full(count, SLOW), view.strip.dwell_blocks))
    return _lobes(view.beams, _LOBE_SHIFTS_BEAMS[best])


@kernel
def _fit_point(parts: np.ndarray, view: GroundView, own_part: int, stop_part: int) -> tuple[float, int, np.ndarray]:
    """The log ratio of a point with the likeliest lobes and kind of fading, that kind, and the envelope (block).

    It lies in one part, and leaks into those after that, up to `stop_part`.
    """
    gains = view.gains
    dwell_blocks = view.strip.dwell_blocks
    lobes = _likeliest_lobes(parts, view, own_part)
    matched, squares = _weigh(parts, gains, own_part, lobes)
    power = mean_power(matched, squares)
    kind = largest_at(kind_log_ratios(matched, squares, power, dwell_blocks))
    amplitude = fit_amplitude(matched, squares, power, kind, dwell_blocks)
    # A leak is a fixed share of the point. Or it changes slowly and, since the channels point a little differently,
    # does not vanish in the pattern's nulls.
    fixed = np.empty(len(lobes), np.complex128)
    filled = np.empty(len(lobes), np.complex128)
    envelope = np.empty(len(lobes))
    highest = lobes[largest_at(lobes)]
    for block in range(len(lobes)):
        own = amplitude.constant + amplitude.fading[block]
        fixed[block] = own * lobes[block]
        filled[block] = own * np.sqrt(lobes[block] * highest)
        envelope[block] = np.sqrt(squared(fixed[block]))
    log_ratio = amplitude.log_ratio
    for part in range(own_part + 1, stop_part):
        best = 0.0
        for leak, leak_kind in ((fixed, CONSTANT), (filled, SLOW)):
            matched, squares = _weigh(parts, gains, part, leak)
            fitted = fit_amplitude(matched, squares, 1.0, leak_kind, dwell_blocks)
            best = max(best, fitted.log_ratio - np.log(KINDS[leak_kind]["odds"]))
        log_ratio += best
    return log_ratio, kind, envelope
