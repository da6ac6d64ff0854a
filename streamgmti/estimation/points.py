"""An echo explained as the ground: one or several points at rest, at whatever angle has the echo's Doppler.

Screening compares these explanations with a vehicle. A point's range history is known exactly, and its channels have
the ground's phases but for a *leak*: what an imperfect balance of the channels lets through the cancellation.

Each whitened block is split into as many orthogonal *parts* as there are channels. The ground's part is what has the
ground's phases, and the other parts hold only a point's leak. With one point's phase history taken out, an FFT over the
blocks *focuses* the ground, as in a SAR image of one range bin. `point_envelope.py` fits a single point's amplitude.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.beam import steering
from streamgmti.estimation.direction import MAIN_LOBE_BEAMS
from streamgmti.estimation.echo import Echo, block_powers, carrier
from streamgmti.estimation.fading import KINDS
from streamgmti.estimation.point_envelope import Illumination, fit_envelope
from streamgmti.estimation.strip import Strip
from streamgmti.estimation.whitening import NOISE_POWER
from streamgmti.model.figures import bin_of, bins_from_border
from streamgmti.model.geometry import rest_history
from streamgmti.model.ground import Foot, ground_point, ground_under
from streamgmti.model.site import aircraft_at
from streamgmti.pulses.spectra import HALO_BINS
from streamgmti.support import complex_lanes, fft
from streamgmti.support.complex_lanes import IMAG, REAL
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.references import by_reference
from streamgmti.support.series import largest_at, total
from streamgmti.support.signals import phasor, scaled, squared, sub_cell
from streamgmti.support.tiny import TINY, TINY_AMPLITUDE, TINY_SINGLE
from streamgmti.support.vectors import Vector, moved, onto

# The place of the ground's part. The parts after it hold the leaks.
GROUND_PART = 0
# The focused ground has at least this many samples to a resolution cell. Chosen: at 1, a point between two samples
# could lose up to 4 dB.
FOCUS_OVERSAMPLING = 2

# The share of its amplitude by which the balanced channels may differ for a point in the main lobe. Chosen: with less,
# bright points pass for vehicles, and with more, slow vehicles pass for points.
_LEAK_MAIN_LOBE = 0.04
# The same share in the sidelobes and at the swath's border. Chosen: it is far larger, since the channels are balanced
# on the ground in the main lobe.
_LEAK_SIDELOBES = 0.3
# At the border the equalizer lacks the cells beyond, so the channels may differ by anything. A leak there is taken to
# have this SNR, whatever the ground has. Chosen: about that of an echo that just shows.
_BORDER_LEAK_SNR = 10.0
# One point is sought this many Doppler cells to each side of the track. Chosen: a wider search would find points that
# the track has not followed.
_SEARCH_CELLS = 1.5
# One point fades no faster than this. Chosen: faster fading can stand in for a vehicle's range history.
_SINGLE_CYCLES_PER_DWELL = 1.5
# The log odds against a bright point in any one cell of the focused ground, which is 33 to 1. Chosen: with less, many
# points together explain a vehicle's smeared echo too, and with more, rows of faint points pass for vehicles.
_POINT_COST = 3.5
# A point this far above the ground is in the air: no ground has its range and Doppler. Chosen: it is more than the
# error of finding a point on the ground.
_AIRBORNE_M = 1.0


@by_reference
class GroundView(NamedTuple):
    """A `strip`, as the ground that has its Doppler appears in it.

    That ground is given by one reference point, which has the track's Doppler in the middle of the echo.

    - `middle` is that block, and `range_m` is the echo's slant range there, which the point has too.
    - `beams` (block) is the point's offset ahead of the axis, in beamwidths.
    - `carriers` (block) is the `echo.carrier` of the point.
    - `bases` (block, part, output) splits a whitened block into its parts, and takes out the carrier's phase.
    - `gains` (block, part) is each part's response to a point of unit amplitude that leaks as much as it may.
    - `sweep_cells` is how many Doppler cells the point moves against the track, while the track lasts.
    - `at_border` says that the middle is within the equalizer's reach of the swath's border.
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
    """The one point at rest that explains an echo best.

    - `ground` is the view in which it was found, and `point_m` its place on the flight's axes.
    - `log_ratio` is its log-likelihood ratio against noise.
    - `single` is false if it needs fading so fast that it may as well stand in for another range history.
    - `envelope` (block) is the magnitude of its amplitude, with the antenna's pattern in it.
    """

    ground: GroundView
    point_m: Vector
    log_ratio: float
    single: bool
    envelope: np.ndarray


@kernel
def ground_view(strip: Strip, echo: Echo, offset_bins: float, alias: int) -> GroundView | None:
    """The view of the ground whose range rate is `alias` Doppler aliases above the track's.

    The echo lies `offset_bins` beyond the track. None where no ground has that range and rate.
    """
    figures = strip.figures
    geometry = strip.geometry
    alias_mps = alias * figures.alias_mps
    middle = _middle_block(echo)
    middle_m = geometry.range_m[middle] + offset_bins * figures.range_spacing_m
    middle_mps = geometry.rate_mps[middle] + alias_mps
    foot = _ground_at(strip, middle, middle_m, middle_mps)
    height_m, ground_height_m, _ = ground_under(strip.ground, foot, foot.point_m)
    if abs(middle_mps) >= geometry.speed_mps[middle] or height_m - ground_height_m > _AIRBORNE_M:
        return None

    on_site_m = onto(strip.site.axes, moved(foot.point_m, strip.site.origin_m, -1.0))
    range_m, rate_mps = rest_history(geometry.position_m, geometry.velocity_mps, on_site_m)
    beams = np.empty(len(range_m))
    radial_share = np.empty(len(range_m))
    for n in range(len(range_m)):
        beams[n] = (-rate_mps[n] / geometry.speed_mps[n] - geometry.axis[n]) / strip.beam.width_rad
        # The strip was co-registered for the track's rate, so aliased ground has the ATI phase of the difference.
        radial_share[n] = -alias_mps / geometry.speed_mps[n]
        # The pulses cannot tell its phase history from the one on the track's alias.
        range_m[n] -= alias_mps * (geometry.time_s[n] - geometry.time_s[middle])
        rate_mps[n] -= alias_mps

    bases, gains = _orthogonal_parts(echo.whitening, steering(strip.beam, beams, radial_share))
    carriers = carrier(geometry, range_m, rate_mps)
    for n in range(len(carriers)):
        magnitude = np.sqrt(squared(carriers[n]))
        leak = _LEAK_MAIN_LOBE if abs(beams[n]) < MAIN_LOBE_BEAMS and not _at_border(strip, n) else _LEAK_SIDELOBES
        for part in range(figures.channels):
            gains[n, part] *= magnitude if part == GROUND_PART else magnitude * leak
            for output in range(figures.channels):
                bases[n, part, output] *= scaled(np.conj(carriers[n]), 1 / (magnitude + TINY))
    sweep_cells = _sweep_cells(strip, rate_mps)
    return GroundView(strip, middle, middle_m, beams, carriers, bases, gains, sweep_cells, _at_border(strip, middle))


@leaf
def main_lobe_alias(strip: Strip) -> int:
    """By how many Doppler aliases the range rate of the ground on the axis lies above the track's, in mid strip."""
    geometry = strip.geometry
    middle = len(strip.usable) // 2
    ground_mps = -geometry.axis[middle] * geometry.speed_mps[middle]
    return round((ground_mps - geometry.rate_mps[middle]) / strip.figures.alias_mps)


@kernel
def _middle_block(echo: Echo) -> int:
    """The block in the middle of an echo: the median, with each block weighted by its power over the noise, squared."""
    weights = block_powers(echo.values)
    for n in range(len(weights)):
        weights[n] = max(weights[n] - NOISE_POWER * echo.values.shape[1], 0.0) ** 2 + TINY_SINGLE

    half = total(weights) / 2
    cumulative = 0.0
    for n in range(len(weights)):
        cumulative += weights[n]
        if cumulative >= half:
            return n
    return 0


@leaf
def _ground_at(strip: Strip, block: int, range_m: float, rate_mps: float) -> Foot:
    """The point of the ground that has this slant range and range rate in one block, on the flight's axes."""
    position_m, velocity_mps = aircraft_at(strip.site, strip.pose, block)
    return ground_point(strip.ground, position_m, velocity_mps, range_m, -rate_mps / strip.geometry.speed_mps[block])


@leaf
def _at_border(strip: Strip, block: int) -> bool:
    return bins_from_border(strip.figures, bin_of(strip.figures, strip.geometry.range_m[block])) <= HALO_BINS


@inlined
def _sweep_cells(strip: Strip, rate_mps: np.ndarray) -> float:
    """How many Doppler cells a (block) range rate moves against the track's, over the blocks that the track lit."""
    lowest_mps = np.inf
    highest_mps = -np.inf
    for n in range(len(rate_mps)):
        if strip.track_ratios[n] > 0:
            lowest_mps = min(lowest_mps, rate_mps[n] - strip.geometry.rate_mps[n])
            highest_mps = max(highest_mps, rate_mps[n] - strip.geometry.rate_mps[n])
    return max(highest_mps - lowest_mps, 0.0) / strip.figures.cell_mps


@kernel
def _orthogonal_parts(whitening: np.ndarray, ground: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gram-Schmidt in each block: on the whitened response of the `ground` (block, channel), then on each aft channel.

    Returns the conjugates of the unit vectors (block, part, output), and the (block, part) lengths that they had.
    """
    blocks, channels = ground.shape
    bases = np.zeros((blocks, channels, channels), np.complex128)
    lengths = np.zeros((blocks, channels))
    vector = np.empty(channels, np.complex128)
    for block in range(blocks):
        for part in range(channels):
            # Each part starts from the channel of its number, and the ground's adds all the others.
            for output in range(channels):
                vector[output] = whitening[block, output, part] * ground[block, part]
                if part == GROUND_PART:
                    for channel in range(1, output + 1):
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
                bases[block, part, output] = np.conj(vector[output]) * (1 / (lengths[block, part] + TINY_AMPLITUDE))
    return bases, lengths


@kernel
def _parts(view: GroundView, values: np.ndarray) -> np.ndarray:
    """Split whitened (block, output) values into (block, part), without the reference point's phase history."""
    blocks, channels = values.shape
    parts = np.zeros((blocks, channels), np.complex128)
    bases = view.bases
    for block in range(blocks):
        for part in range(channels):
            for output in range(channels):
                parts[block, part] += bases[block, part, output] * values[block, output]
    return parts


@kernel
def several_points_log_ratio(view: GroundView, values: np.ndarray) -> float:
    """The log-likelihood ratio against noise of any few points at rest in whitened (block, output) values.

    Each resolution cell of the focused ground may hold one. With F the focused SNR of a part there, and s the SNR that
    is expected of a leak into a part, the cell adds

        max(F of the ground − _POINT_COST + Σ (F · s / (1 + s) − log(1 + s)) over the other parts, 0).
    """
    parts = _parts(view, values)
    blocks, channels = values.shape
    size = fft.power_of_two(FOCUS_OVERSAMPLING * blocks)
    # Each lane focuses one part. Its squared gains are summed with the ground's power as their weight.
    responses = np.zeros(channels)
    focused = complex_lanes.zeros(size)
    for block in range(blocks):
        for part in range(channels):
            focused[block, REAL, part] = parts[block, part].real
            focused[block, IMAG, part] = parts[block, part].imag
            responses[part] += squared(parts[block, GROUND_PART]) * view.gains[block, part] ** 2
    fft.run_radix(fft.radix_of(size), focused)

    border_snr = _BORDER_LEAK_SNR if view.at_border else 0.0
    log_ratio = 0.0
    for sample in range(size):
        ground_snr = _lane_power(focused, sample, GROUND_PART) / blocks
        added = -_POINT_COST
        determinant = 1.0
        for part in range(GROUND_PART + 1, channels):
            leak_snr = responses[part] / (responses[GROUND_PART] + TINY) * ground_snr + border_snr
            added += _lane_power(focused, sample, part) / blocks * leak_snr / (1 + leak_snr)
            determinant *= 1 + leak_snr
        # Most samples hold no point, and are spared the logarithm.
        if ground_snr + added > 0:
            log_ratio += max(ground_snr + added - np.log(determinant), 0.0)
    # There are more samples than resolution cells.
    return log_ratio * blocks / size


@inlined
def _lane_power(values: np.ndarray, row: int, lane: int) -> float:
    """The power of one element of a (row, real/imaginary, lane) array."""
    return values[row, REAL, lane] ** 2 + values[row, IMAG, lane] ** 2


@kernel
def best_point(view: GroundView, echo: Echo) -> Point:
    """The one point at rest near the track that explains an echo best, in a view on the track's own alias."""
    strip = view.strip
    geometry = strip.geometry
    parts = _parts(view, echo.values)
    blocks, channels = parts.shape
    doppler_hz = _peak_hz(parts, view)
    for block in range(blocks):
        turn = phasor(-2 * np.pi * doppler_hz * (geometry.time_s[block] - geometry.time_s[0]))
        for part in range(channels):
            parts[block, part] *= turn

    illumination = Illumination(view.beams, view.gains, strip.dwell_blocks)
    fit = fit_envelope(parts, illumination, GROUND_PART, channels)
    log_ratio = fit.log_ratio
    if view.at_border:
        # The channels may differ by anything there, so each part has an amplitude of its own.
        log_ratio = 0.0
        for part in range(channels):
            log_ratio += fit_envelope(parts, illumination, part, part + 1).log_ratio

    rate_mps = geometry.rate_mps[view.middle] - doppler_hz * geometry.wavelength_m / 2
    point_m = _ground_at(strip, view.middle, view.range_m, rate_mps).point_m
    single = KINDS[fit.kind]["cycles_per_dwell"] <= _SINGLE_CYCLES_PER_DWELL
    return Point(view, point_m, log_ratio, single, fit.envelope)


@kernel
def _peak_hz(parts: np.ndarray, view: GroundView) -> float:
    """The Doppler beyond the reference point's at which the ground's part of (block, part) values focuses best."""
    size = fft.power_of_two(FOCUS_OVERSAMPLING * len(parts))
    interval_s = view.strip.geometry.interval_s
    steps = min(int(_SEARCH_CELLS * view.strip.figures.cell_hz * size * interval_s) + 1, size // 2 - 1)

    # The blocks are weighted by their gains, in the unit of the greatest, which lets any data fit a float32.
    greatest = TINY
    for block in range(len(parts)):
        greatest = max(greatest, view.gains[block, GROUND_PART])
    focused = complex_lanes.zeros(size)
    for block in range(len(parts)):
        value = scaled(parts[block, GROUND_PART], view.gains[block, GROUND_PART] / greatest)
        focused[block, REAL, GROUND_PART] = value.real
        focused[block, IMAG, GROUND_PART] = value.imag
    radix = fft.radix_of(size)
    fft.run_radix(radix, focused)

    powers = np.empty(2 * steps + 1)
    for n in range(-steps, steps + 1):
        powers[steps + n] = _lane_power(focused, radix.rows[n], GROUND_PART)
    top = 1 + largest_at(powers[1:-1])
    return (top - steps + sub_cell(powers[top - 1], powers[top], powers[top + 1])) / (size * interval_s)
