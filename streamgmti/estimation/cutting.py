"""Cutting a strip out of the pulse history along one track.

1. Blocks are laid over the passage, and those whose pulses or range are missing are marked.
2. Each channel's pulses are multiplied by a Hann window and by the conjugate of the track's phase history, and summed.
3. The sums are equalized along range, and shifted so that the track is in the middle bin. The channels are balanced.
4. The range bins to each side give the whitening. Only those near the track are kept.

`strip.py` defines blocks and hops. A *tile* is `LANES` range bins, as the history stores them.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.association.passage import PASSAGE_BEAMS, Passage
from streamgmti.association.track import range_history
from streamgmti.calibration.beam import RESPONSE_BINS, Aim, Sensor, aim_at, beam_at
from streamgmti.calibration.profile import terms_at, value
from streamgmti.estimation.strip import BLOCKS_PER_SEGMENT, NEAR_BINS, Geometry, Strip, strip_of
from streamgmti.estimation.whitening import leaked_powers, local_whitening
from streamgmti.model.course import Course, Pose, poses_at
from streamgmti.model.figures import Figures, bin_of, bins_from_border
from streamgmti.model.geometry import TWO_WAY_RAD, wrapped
from streamgmti.model.ground import Ground
from streamgmti.model.site import Site, onto_site, site_at
from streamgmti.pulses.history import Pulses, fill_scales, holds, next_place, read, read_ahead
from streamgmti.pulses.spectra import HALO_BINS
from streamgmti.support import complex_lanes, fft, lanes
from streamgmti.support.complex_lanes import IMAG, PARTS, REAL, conjugate, join, plus_product
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.lanes import LANES, Lanes
from streamgmti.support.references import by_reference
from streamgmti.support.series import mean, nearest_at
from streamgmti.support.signals import lane_phasors, phasor
from streamgmti.support.vectors import length, row

# However short the segments, blocks are this many pulses apart, so that a Hann window of two hops has a shape.
_LEAST_HOP_PULSES = 4
# The background is measured out to this many range bins to each side of the track. Chosen: fewer make the covariance
# noisy, and more would not fit the `RESPONSE_BINS` that are read.
_BACKGROUND_BINS = 16
# This many bins to each side of the track are no background. Chosen: with fewer the echo's own range response would be
# whitened away, and each one more costs training cells.
_GUARD_BINS = 3
# Whole tiles are read, from at least this many bins before the track. That leaves room for the equalizer's reach.
_READ_BEFORE_BINS = _BACKGROUND_BINS + HALO_BINS
# The tiles that are read fill one FFT along range. `weighted_sums` is written out for four.
_READ_TILES = RESPONSE_BINS // LANES
# The history is far larger than the cache, so it is fetched this many pulses ahead. It affects only the speed.
_FETCHED_PULSES = 32
# With fewer usable blocks than this, a passage is a fragment and is not fitted. Chosen: it is a segment and a half.
# Fewer show too little of the pattern to give a direction, and more lose vehicles at gaps and at the stream's ends.
_MIN_BLOCKS = 12
# Closer to the swath's border than this, an echo may be the skirt of a point outside it. Chosen: it covers the main
# lobe of the range response, and a larger one loses vehicles at the border.
_BORDER_BINS = 2.0
# Where a track reaches beyond its passage, the strip follows it up to this many dwells from the crossing. Chosen: it
# is nearly the first null of the pattern, so a longer strip would cost time and add little echo.
_REACH_DWELLS = 1.0


@by_reference
class Cutter(NamedTuple):
    """What a strip is cut from: the calibration, the pulse history, the aircraft's path, and the Earth and its terrain.

    The pulses from `start_s` to `now_s` may be used.
    """

    sensor: Sensor
    pulses: Pulses
    course: Course
    ground: Ground
    start_s: float
    now_s: float


class Blocks(NamedTuple):
    """Which pulses each block sums. Block n takes `length` pulses from `first_pulse` + n · `hop` on.

    Its centre is `hop` − 1 pulses after its first. `length` is two hops plus the lag of the hindmost channel.
    """

    first_pulse: int
    hop: int
    length: int


@kernel
def cut(cutter: Cutter, passage: Passage) -> Strip | None:
    """The strip along a passage's track. None where too little of the passage is in the history and the swath."""
    sensor = cutter.sensor
    figures = sensor.figures
    hop = max(figures.segment_pulses // BLOCKS_PER_SEGMENT, _LEAST_HOP_PULSES)
    first_center, time_s = _block_times(cutter, passage, hop)
    pose = poses_at(cutter.course, time_s)
    range_m, rate_mps = range_history(passage.track, pose.time_s, pose.position_m, pose.velocity_mps)

    speed_mps = np.empty(len(time_s))
    longest_lag = 0.0
    for n in range(len(time_s)):
        speed_mps[n] = length(row(pose.velocity_mps, n))
        longest_lag = max(longest_lag, _lag_pulses(figures, speed_mps[n], figures.channels - 1))
    blocks = Blocks(first_center + 1 - hop, hop, 2 * hop + int(np.ceil(min(longest_lag, figures.segment_pulses))))
    usable = usable_blocks(figures, cutter.pulses, blocks, range_m)
    if usable.sum() < _MIN_BLOCKS:
        return None

    # The strip begins and ends with a usable block.
    first, stop = _usable_span(usable)
    usable = usable[first:stop]
    blocks = Blocks(blocks.first_pulse + first * hop, hop, blocks.length)
    site = site_of(figures, cutter.ground, passage)
    pose = onto_site(site, Pose(time_s[first:stop], pose.position_m[first:stop], pose.velocity_mps[first:stop]))
    aim = aim_at(sensor.beam_log, pose.time_s, range_m[first:stop])
    geometry = Geometry(
        time_s=pose.time_s,
        position_m=pose.position_m,
        velocity_mps=pose.velocity_mps,
        speed_mps=speed_mps[first:stop],
        axis=aim.cosine,
        range_m=range_m[first:stop],
        rate_mps=rate_mps[first:stop],
        interval_s=hop / figures.prf_hz,
        wavelength_m=figures.wavelength_m,
    )

    cells = _cells(sensor, cutter.pulses, geometry, aim, blocks)
    whitening = _whitening(sensor, geometry, usable, cells)
    beam = beam_at(sensor, mean(geometry.range_m))
    # The channels are equalized to the fore one's delay, and the truth may lie anywhere between theirs.
    calibration_bins = sensor.delay_bins / 2
    near_cells = _near_track(cells)
    return strip_of(
        figures, passage, beam, geometry, usable, near_cells, whitening, calibration_bins, cutter.ground, site
    )


@kernel
def site_of(figures: Figures, ground: Ground, passage: Passage) -> Site:
    """The site on the ground at which a passage's echo crosses the beam's axis."""
    pose = passage.pose
    n = nearest_at(pose.time_s, passage.crossing_s)
    cosine = passage.axis[n] + (passage.crossing_s - pose.time_s[n]) / passage.dwell_s * figures.beamwidth_rad
    return site_at(ground, row(pose.position_m, n), row(pose.velocity_mps, n), passage.range_m[n], cosine)


@kernel
def _block_times(cutter: Cutter, passage: Passage, hop: int) -> tuple[int, np.ndarray]:
    """The pulse at the first block's centre, and the (block) times of all centres, which are multiples of the hop.

    They reach `PASSAGE_BEAMS` to each side of the crossing, or further with the track, as far as the cutter allows.
    """
    prf_hz = cutter.sensor.figures.prf_hz
    track_s = passage.track.time_s
    dwell_s = passage.dwell_s
    before_s = min(max(passage.crossing_s - track_s[0], PASSAGE_BEAMS * dwell_s), _REACH_DWELLS * dwell_s)
    after_s = min(max(track_s[-1] - passage.crossing_s, PASSAGE_BEAMS * dwell_s), _REACH_DWELLS * dwell_s)
    first = int(np.ceil(max(cutter.start_s, passage.crossing_s - before_s) * prf_hz / hop))
    stop = int(np.ceil(min(cutter.now_s, passage.crossing_s + after_s) * prf_hz / hop))

    time_s = np.empty(max(stop - first, 0))
    for n in range(len(time_s)):
        time_s[n] = (first + n) * hop / prf_hz
    return first * hop, time_s


@inlined
def _lag_pulses(figures: Figures, speed_mps: float, channel: int) -> float:
    """How many of its own pulses later a channel is where the fore one was. It may be sampled later to begin with."""
    return figures.prf_hz / speed_mps * figures.baselines_m[channel] - figures.offsets_pulses[channel]


@kernel
def usable_blocks(figures: Figures, pulses: Pulses, blocks: Blocks, range_m: np.ndarray) -> np.ndarray:
    """The (block) mask of those whose pulses are all held, and whose `range_m` is clear of the swath's borders."""
    usable = np.empty(len(range_m), np.bool_)
    # Blocks overlap, so each pulse is tested once. All from `held_from` up to `pulse` are held.
    pulse = blocks.first_pulse
    held_from = 0
    for n in range(len(range_m)):
        first_pulse = blocks.first_pulse + n * blocks.hop
        while pulse < first_pulse + blocks.length:
            if not holds(pulses, pulse):
                held_from = pulse + 1
            pulse += 1
        usable[n] = held_from <= first_pulse and bins_from_border(figures, bin_of(figures, range_m[n])) > _BORDER_BINS
    return usable


@leaf
def _usable_span(usable: np.ndarray) -> tuple[int, int]:
    """The first usable block, and the one after the last. There must be one."""
    first = 0
    while not usable[first]:
        first += 1
    stop = len(usable)
    while not usable[stop - 1]:
        stop -= 1
    return first, stop


@kernel
def _cells(sensor: Sensor, pulses: Pulses, geometry: Geometry, aim: Aim, blocks: Blocks) -> np.ndarray:
    """The (block, channel, range offset) sums of the pulses, complex64: demodulated, equalized and balanced.

    The track is at the place `_BACKGROUND_BINS`, the middle of the last axis.
    """
    figures = sensor.figures
    count = len(geometry.time_s)
    scales = np.empty((figures.channels, (count - 1) * blocks.hop + blocks.length))
    fill_scales(pulses, blocks.first_pulse, scales)
    weights = demodulators(figures, geometry, blocks, scales)

    radix = fft.radix_of(RESPONSE_BINS)
    cells = np.empty((count, figures.channels, 2 * _BACKGROUND_BINS + 1), np.complex64)
    sums = np.zeros((_READ_TILES, PARTS, LANES, LANES), np.float32)
    track_bins = np.zeros(LANES, np.float32)
    filtered = complex_lanes.zeros(RESPONSE_BINS)
    spare = complex_lanes.zeros(RESPONSE_BINS)
    for channel in range(figures.channels):
        # The filter along range takes a block in each lane.
        for first in range(0, count, LANES):
            for lane in range(min(LANES, count - first)):
                block = first + lane
                track_bin = bin_of(figures, geometry.range_m[block])
                first_tile = (int(np.rint(track_bin)) - _READ_BEFORE_BINS) // LANES
                first_pulse = blocks.first_pulse + block * blocks.hop
                track_bins[lane] = track_bin - first_tile * LANES
                weighted_sums(pulses, first_pulse, channel, first_tile, weights[block, channel], sums, lane)

            _filter_range(radix, sums, sensor.range_response[channel], lanes.load(track_bins, 0), spare, filtered)

            for lane in range(min(LANES, count - first)):
                block = first + lane
                terms = terms_at(sensor.balance.swath, geometry.range_m[block])
                log_gain = value(sensor.balance.log_gains[channel], terms)
                gain = np.exp(log_gain) / RESPONSE_BINS * phasor(aim.phases_rad[block, channel])
                for offset in range(-_BACKGROUND_BINS, _BACKGROUND_BINS + 1):
                    cell = complex(filtered[radix.rows[offset], REAL, lane], -filtered[radix.rows[offset], IMAG, lane])
                    cells[block, channel, _BACKGROUND_BINS + offset] = cell * gain
    return cells


@kernel
def demodulators(figures: Figures, geometry: Geometry, blocks: Blocks, scales: np.ndarray) -> np.ndarray:
    """The (block, channel, pulse) weights, complex64, that sum the stored pulses into blocks.

    For a pulse that is k pulses after the block's centre plus the channel's lag, the weight is

        scale · cos²(π · k / (2 · hop)) · exp(+j · 4π · R(k) / λ)   where |k| < hop,

    and R is the track's range, as a parabola about the centre. Since the window and the phase both follow the lag, the
    channels come out co-registered at the track's Doppler. `scales` (channel, pulse) are those of the stored pulses,
    from the first block's first pulse on.
    """
    count = len(geometry.time_s)
    hop = blocks.hop
    prf_hz = figures.prf_hz
    wavenumber = TWO_WAY_RAD / figures.wavelength_m
    out = np.empty((count, figures.channels, blocks.length), np.complex64)
    run = complex_lanes.zeros(1)
    for block in range(count):
        # Whole turns are taken out before single precision takes over.
        center_rad = wrapped(wavenumber * geometry.range_m[block], 2 * np.pi)
        rad_per_pulse = wavenumber * geometry.rate_mps[block] / prf_hz
        before = max(block - 1, 0)
        after = min(block + 1, count - 1)
        change_mps = geometry.rate_mps[after] - geometry.rate_mps[before]
        rad_per_pulse2 = wavenumber * change_mps / prf_hz / ((after - before) * hop)

        for channel in range(figures.channels):
            lag = _lag_pulses(figures, geometry.speed_mps[block], channel)
            for first in range(0, blocks.length, LANES):
                k = lanes.convert(lanes.places() + first, np.float32) + (1 - hop - lag)
                window = lanes.where(abs(k) < hop, 0.5 + 0.5 * lane_phasors(k * (np.pi / hop)).real, 0)
                phase_rad = center_rad + k * (rad_per_pulse + k * (rad_per_pulse2 / 2))
                complex_lanes.store(run, 0, lane_phasors(phase_rad) * window)
                for n in range(min(LANES, blocks.length - first)):
                    scale = scales[channel, block * hop + first + n]
                    out[block, channel, first + n] = complex(run[0, REAL, n] * scale, run[0, IMAG, n] * scale)
    return out


@leaf
def weighted_sums(
    pulses: Pulses, first_pulse: int, channel: int, first_tile: int, weights: np.ndarray, out: np.ndarray, place: int
) -> None:
    """Sum one channel's pulses times complex `weights` (pulse), in each range bin of four tiles from `first_tile` on.

    The sums go to one `place` of `out` (tile, real/imaginary, place, bin), float32. The tiles are written out one by
    one, so that their sums stay in registers.
    """
    samples = pulses.samples
    at = first_pulse % len(pulses.held)
    ahead = (at + _FETCHED_PULSES) % len(pulses.held)
    first = join(0, 0)
    second = join(0, 0)
    third = join(0, 0)
    fourth = join(0, 0)
    for n in range(len(weights)):
        for tile in range(_READ_TILES):
            read_ahead(samples, ahead, channel, first_tile + tile)
        first = plus_product(first, read(samples, at, channel, first_tile), weights[n])
        second = plus_product(second, read(samples, at, channel, first_tile + 1), weights[n])
        third = plus_product(third, read(samples, at, channel, first_tile + 2), weights[n])
        fourth = plus_product(fourth, read(samples, at, channel, first_tile + 3), weights[n])
        at = next_place(samples, at)
        ahead = next_place(samples, ahead)

    _store_sums(out, 0, place, first)
    _store_sums(out, 1, place, second)
    _store_sums(out, 2, place, third)
    _store_sums(out, 3, place, fourth)


@inlined
def _store_sums(out: np.ndarray, tile: int, place: int, sums: Lanes) -> None:
    lanes.store(out, (tile, REAL, place), sums.real)
    lanes.store(out, (tile, IMAG, place), sums.imag)


@leaf
def _filter_range(
    radix: fft.Radix, sums: np.ndarray, response: np.ndarray, track_bins: Lanes, spare: np.ndarray, out: np.ndarray
) -> None:
    """Filter `LANES` blocks along range, and shift each so that its fractional bin in `track_bins` comes to bin zero.

    `sums` is what `weighted_sums` filled, and `response` (frequency) is the filter's. `spare` and `out` are (bin,
    real/imaginary, lane). The inverse FFT is a forward one of the conjugate. So `out` receives the conjugate of the
    result, times `RESPONSE_BINS`, with bin n in row `radix.rows[n]`.
    """
    for tile in range(_READ_TILES):
        for part in range(PARTS):
            lanes.transpose(sums[tile, part], spare[:, part], (tile * LANES, 0))
    fft.run_radix(radix, spare)

    for k in range(RESPONSE_BINS):
        signed_k = k if 2 * k < RESPONSE_BINS else k - RESPONSE_BINS
        rad_per_bin = 2 * np.pi * (signed_k / RESPONSE_BINS)
        shifted = complex_lanes.load(spare, radix.rows[k]) * response[k] * lane_phasors(track_bins * rad_per_bin)
        complex_lanes.store(out, k, conjugate(shifted))
    fft.run_radix(radix, out)


@kernel
def _whitening(sensor: Sensor, geometry: Geometry, usable: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The (block, output, channel) whitening of what `_cells` gives. It is zero in the blocks that are not usable.

    It is trained on the cells of usable blocks that lie in the swath and beyond the guard.
    """
    figures = sensor.figures
    count, _, offsets = cells.shape
    training = np.empty((count, offsets), np.bool_)
    border_leaks = np.empty(count)
    for n in range(count):
        track_bin = bin_of(figures, geometry.range_m[n])
        for offset in range(-_BACKGROUND_BINS, _BACKGROUND_BINS + 1):
            in_swath = bins_from_border(figures, track_bin + offset) >= 0
            training[n, _BACKGROUND_BINS + offset] = usable[n] & in_swath & (abs(offset) > _GUARD_BINS)
        border_leaks[n] = _border_leak(sensor.border_leaks, max(bins_from_border(figures, track_bin), 0.0))

    whitening = local_whitening(cells, training, leaked_powers(cells, border_leaks))
    for n in range(count):
        if not usable[n]:
            whitening[n] = 0
    return whitening


@inlined
def _border_leak(leaks: np.ndarray, inside_bins: float) -> float:
    """The share of the ground's power that does not cancel this far inside the swath, from that at each whole bin."""
    if inside_bins < len(leaks) - 1:
        outer = leaks[int(inside_bins)]
        inner = leaks[int(inside_bins) + 1]
        return outer + (inner - outer) * (inside_bins % 1)
    return 0.0


@kernel
def _near_track(cells: np.ndarray) -> np.ndarray:
    """The `NEAR_BINS` to each side of the track in what `_cells` gives, as complex128."""
    blocks, channels, _ = cells.shape
    near = np.empty((blocks, channels, 2 * NEAR_BINS + 1), np.complex128)
    for block in range(blocks):
        for channel in range(channels):
            for place in range(2 * NEAR_BINS + 1):
                near[block, channel, place] = cells[block, channel, _BACKGROUND_BINS - NEAR_BINS + place]
    return near
