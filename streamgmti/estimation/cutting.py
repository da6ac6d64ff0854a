"""Cutting a strip out of the pulse history: demodulated along one track, balanced, and decimated into blocks."""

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
from streamgmti.model.geometry import wrapped
from streamgmti.model.ground import Ground
from streamgmti.model.site import Site, onto_site, site_at
from streamgmti.pulses.history import Pulses, fill_scales, holds, next_place, read, read_ahead
from streamgmti.support import complex_lanes, fft, lanes
from streamgmti.support.complex_lanes import PARTS, conjugate, join, plus_product
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.lanes import LANES, Lanes
from streamgmti.support.references import by_reference
from streamgmti.support.series import mean, nearest_at
from streamgmti.support.signals import lane_phasors, phasor
from streamgmti.support.vectors import length, row

# However short the segments, blocks are this many pulses apart, so that a Hann window of two hops has a shape.
_LEAST_HOP_PULSES = 4
# The background is measured out to so many bins to each side of the track, beyond the guard.
_HALF_BINS = 16
_GUARD_BINS = 3
# Whole tiles are read, from at least so many bins before the track. That leaves room for the equalizer's halo.
_READ_BEFORE_BINS = 24
_READ_TILES = RESPONSE_BINS // LANES
# The history is far larger than the cache, so it is fetched this many pulses ahead.
_FETCHED_PULSES = 32
# With fewer usable blocks than this, a passage is a fragment and is not fitted.
_MIN_BLOCKS = 12
# Closer to the border than this, an echo may be the skirt of a point outside the swath.
_BORDER_BINS = 2.0
# Where a track reaches beyond its passage, the strip follows it up to this many dwells from the crossing.
_REACH_DWELLS = 1.0


@by_reference
class Cutter(NamedTuple):
    """What a strip is cut from. The pulses from `start_s` to `now_s` may be used."""

    sensor: Sensor
    pulses: Pulses
    course: Course
    ground: Ground
    start_s: float
    now_s: float


class Blocks(NamedTuple):
    """Block n sums `length` pulses from `first_pulse` + n · `hop` on. Its centre is `hop` − 1 after its first."""

    first_pulse: int
    hop: int
    length: int


@kernel
def cut(cutter: Cutter, passage: Passage) -> Strip | None:
    """None where too little of the passage is in the history and the swath."""
    sensor = cutter.sensor
    figures = cutter.sensor.figures
    hop = max(figures.segment_pulses // BLOCKS_PER_SEGMENT, _LEAST_HOP_PULSES)
    first_center, time_s = _block_times(cutter, passage, hop)
    pose = poses_at(cutter.course, time_s)
    range_m, rate_mps = range_history(passage.track, pose.time_s, pose.position_m, pose.velocity_mps)
    speed_mps = np.empty(len(time_s))
    longest_lag = 0.0
    for n in range(len(time_s)):
        speed_mps[n] = length(row(pose.velocity_mps, n))
        lag = figures.prf_hz / speed_mps[n] * figures.baselines_m[-1] - figures.offsets_pulses[-1]
        longest_lag = max(longest_lag, lag)
    blocks = Blocks(first_center + 1 - hop, hop, 2 * hop + int(np.ceil(min(longest_lag, figures.segment_pulses))))
    usable = usable_blocks(figures, cutter.pulses, blocks, range_m)
    if usable.sum() < _MIN_BLOCKS:
        return None
    first = 0
    stop = len(usable)
    while not (usable[first] and usable[stop - 1]):
        first = first + (not usable[first])
        stop = stop - (not usable[stop - 1])
    site = site_of(figures, cutter.ground, passage)
    pose = onto_site(site, Pose(time_s[first:stop], pose.position_m[first:stop], pose.velocity_mps[first:stop]))
    aim = aim_at(sensor.beam_log, pose.time_s, range_m[first:stop])
    history = (range_m[first:stop], rate_mps[first:stop])
    geometry = Geometry(
        pose.time_s,
        pose.position_m,
        pose.velocity_mps,
        speed_mps[first:stop],
        aim.cosine,
        *history,
        hop / figures.prf_hz,
        figures.wavelength_m,
    )
    cells = _cells(sensor, cutter.pulses, geometry, aim, Blocks(blocks.first_pulse + first * hop, hop, blocks.length))
    whitening = _whitening(sensor, geometry, usable[first:stop], cells)
    beam = beam_at(sensor, mean(geometry.range_m))
    near = np.empty((len(cells), figures.channels, 2 * NEAR_BINS + 1), np.complex128)
    for block in range(len(cells)):
        for channel in range(figures.channels):
            for offset in range(near.shape[2]):
                near[block, channel, offset] = cells[block, channel, _HALF_BINS - NEAR_BINS + offset]
    return strip_of(
        figures,
        passage,
        beam,
        geometry,
        usable[first:stop],
        near,
        whitening,
        sensor.delay_bins / 2,
        cutter.ground,
        site,
    )


@kernel
def site_of(figures: Figures, ground: Ground, passage: Passage) -> Site:
    """Where the echo crosses the axis."""
    pose = passage.pose
    n = nearest_at(passage.pose.time_s, passage.crossing_s)
    cosine = passage.axis[n] + (passage.crossing_s - pose.time_s[n]) / passage.dwell_s * figures.beamwidth_rad
    return site_at(ground, row(pose.position_m, n), row(pose.velocity_mps, n), passage.range_m[n], cosine)


@kernel
def _block_times(cutter: Cutter, passage: Passage, hop: int) -> tuple[int, np.ndarray]:
    """The pulse at the first block's centre, and the times of all. Centres are multiples of the hop."""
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


@kernel
def usable_blocks(figures: Figures, pulses: Pulses, blocks: Blocks, range_m: np.ndarray) -> np.ndarray:
    """Those whose pulses are all held, and whose range is clear of the borders."""
    usable = np.empty(len(range_m), np.bool_)
    pulse = blocks.first_pulse
    held_from = 0
    for n in range(len(range_m)):
        first_pulse = blocks.first_pulse + n * blocks.hop
        while pulse < first_pulse + blocks.length:
            held_from = held_from if holds(pulses, pulse) else pulse + 1
            pulse += 1
        usable[n] = held_from <= first_pulse and bins_from_border(figures, bin_of(figures, range_m[n])) > _BORDER_BINS
    return usable


@kernel
def _cells(sensor: Sensor, pulses: Pulses, geometry: Geometry, aim: Aim, blocks: Blocks) -> np.ndarray:
    """(block, channel, range offset) sums of the pulses, equalized, balanced and centred on the track."""
    figures = sensor.figures
    count = len(geometry.time_s)
    scales = np.empty((figures.channels, (count - 1) * blocks.hop + blocks.length))
    fill_scales(pulses, blocks.first_pulse, scales)
    weights = demodulators(figures, geometry, blocks, scales)
    radix = fft.radix_of(RESPONSE_BINS)
    cells = np.empty((count, figures.channels, 2 * _HALF_BINS + 1), np.complex64)
    sums = np.zeros((_READ_TILES, PARTS, LANES, LANES), np.float32)
    places = np.zeros(LANES, np.float32)
    rows = complex_lanes.zeros(RESPONSE_BINS)
    spare = complex_lanes.zeros(RESPONSE_BINS)
    # The filters along range take a block in each lane.
    for channel in range(figures.channels):
        for first in range(0, count, LANES):
            for n in range(min(LANES, count - first)):
                place = bin_of(figures, geometry.range_m[first + n])
                first_tile = (int(np.rint(place)) - _READ_BEFORE_BINS) // LANES
                first_pulse = blocks.first_pulse + (first + n) * blocks.hop
                places[n] = place - first_tile * LANES
                weighted_sums(pulses, first_pulse, channel, first_tile, weights[first + n, channel], sums, n)
            _filter_range(radix, sums, sensor.range_response[channel], lanes.load(places, 0), spare, rows)
            for n in range(min(LANES, count - first)):
                log_gain = value(
                    sensor.balance.log_gains[channel], terms_at(sensor.balance.swath, geometry.range_m[first + n])
                )
                gain = np.exp(log_gain) / RESPONSE_BINS * phasor(aim.phases_rad[first + n, channel])
                for offset in range(-_HALF_BINS, _HALF_BINS + 1):
                    cell = complex(rows[radix.rows[offset], 0, n], -rows[radix.rows[offset], 1, n])
                    cells[first + n, channel, _HALF_BINS + offset] = cell * gain
    return cells


@leaf
def weighted_sums(
    pulses: Pulses, first_pulse: int, channel: int, first_tile: int, weights: np.ndarray, out: np.ndarray, place: int
) -> None:
    """Sum the pulses of four tiles times their weights, into one place of `out` (tile, part, place, bin)."""
    samples = pulses.samples
    at = first_pulse % len(pulses.held)
    ahead = (at + _FETCHED_PULSES) % len(pulses.held)
    first = second = third = fourth = join(0, 0)
    for n in range(len(weights)):
        for tile in range(_READ_TILES):
            read_ahead(samples, ahead, channel, first_tile + tile)
        first = plus_product(first, read(samples, at, channel, first_tile), weights[n])
        second = plus_product(second, read(samples, at, channel, first_tile + 1), weights[n])
        third = plus_product(third, read(samples, at, channel, first_tile + 2), weights[n])
        fourth = plus_product(fourth, read(samples, at, channel, first_tile + 3), weights[n])
        at = next_place(samples, at)
        ahead = next_place(samples, ahead)
    _put(out, 0, place, first)
    _put(out, 1, place, second)
    _put(out, 2, place, third)
    _put(out, 3, place, fourth)


@inlined
def _put(out: np.ndarray, tile: int, place: int, sums: Lanes) -> None:
    lanes.store(out, (tile, 0, place), sums.real)
    lanes.store(out, (tile, 1, place), sums.imag)


@leaf
def _filter_range(
    radix: fft.Radix, sums: np.ndarray, response: np.ndarray, places: Lanes, spare: np.ndarray, out: np.ndarray
) -> None:
    """Filter each place's sums, and move its fractional bin in `places` to zero.

    `out` receives the conjugate of that, times its length, with its rows as an FFT leaves them.
    """
    for tile in range(_READ_TILES):
        for part in range(PARTS):
            lanes.transpose(sums[tile, part], spare[:, part], (tile * LANES, 0))
    fft.run_radix(radix, spare)
    for k in range(RESPONSE_BINS):
        radians_per_bin = 2 * np.pi * (k / RESPONSE_BINS - (2 * k >= RESPONSE_BINS))
        shifted = complex_lanes.load(spare, radix.rows[k]) * response[k] * lane_phasors(places * radians_per_bin)
        complex_lanes.store(out, k, conjugate(shifted))
    fft.run_radix(radix, out)


@kernel
def _whitening(sensor: Sensor, geometry: Geometry, usable: np.ndarray, cells: np.ndarray) -> np.ndarray:
    figures = sensor.figures
    (count, _, offsets) = cells.shape
    training = np.empty((count, offsets), np.bool_)
    border_leaks = np.zeros(count)
    for n in range(count):
        place = bin_of(figures, geometry.range_m[n])
        for step in range(-_HALF_BINS, _HALF_BINS + 1):
            in_swath = bins_from_border(figures, place + step) >= 0
            training[n, _HALF_BINS + step] = usable[n] & in_swath & (abs(step) > _GUARD_BINS)
        inside = max(bins_from_border(figures, place), 0.0)
        if inside < len(sensor.border_leaks) - 1:
            nearer = sensor.border_leaks[int(inside)]
            farther = sensor.border_leaks[int(inside) + 1]
            border_leaks[n] = nearer + (farther - nearer) * (inside % 1)
    whitening = local_whitening(cells, training, leaked_powers(cells, border_leaks))
    for n in range(count):
        if not usable[n]:
            whitening[n] = 0
    return whitening


@kernel
def demodulators(figures: Figures, geometry: Geometry, blocks: Blocks, scales: np.ndarray) -> np.ndarray:
    """(block, channel, pulse) Hann windows of two hops that take out the range history, times the pulses' scales.

    `scales` (channel, pulse) begins with the first block. Each channel's window and demodulation follow its lag, which
    co-registers the channels at the track's Doppler.
    """
    count = len(geometry.time_s)
    hop = blocks.hop
    prf_hz = figures.prf_hz
    wavenumber = 4 * np.pi / figures.wavelength_m
    out = np.empty((count, figures.channels, blocks.length), np.complex64)
    parts = complex_lanes.zeros(1)
    for block in range(count):
        before = max(block - 1, 0)
        after = min(block + 1, count - 1)
        # Whole turns are taken out before single precision takes over.
        start_rad = wrapped(wavenumber * geometry.range_m[block], 2 * np.pi)
        per_pulse = wavenumber * geometry.rate_mps[block] / prf_hz
        bend = wavenumber * (geometry.rate_mps[after] - geometry.rate_mps[before]) / prf_hz / ((after - before) * hop)
        for channel in range(figures.channels):
            lag = prf_hz / geometry.speed_mps[block] * figures.baselines_m[channel] - figures.offsets_pulses[channel]
            for first in range(0, blocks.length, LANES):
                offsets = lanes.convert(lanes.places() + first, np.float32) + (1 - hop - lag)
                taper = lanes.where(abs(offsets) < hop, 0.5 + 0.5 * lane_phasors(offsets * (np.pi / hop)).real, 0)
                complex_lanes.store(
                    parts, 0, lane_phasors(start_rad + offsets * (per_pulse + offsets * (bend / 2))) * taper
                )
                for n in range(min(LANES, blocks.length - first)):
                    scale = scales[channel, block * hop + first + n]
                    out[block, channel, first + n] = complex(parts[0, 0, n] * scale, parts[0, 1, n] * scale)
    return out
