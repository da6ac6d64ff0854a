"""A first direction for an echo, from the channels' phase and the antenna's pattern. It needs no coherent passage.

The echo is cut into *looks* of one segment, each with its own Rayleigh amplitude of mean power P. With m a look's
whitened response to a unit echo from some direction, z its data and G = |m|², the log-likelihood ratio against noise is

    Σ |mᴴz|² · P / (1 + P·G) − log(1 + P·G)   over the looks.

It is tried on a grid of *offsets* and speeds. An offset is how many beamwidths ahead of the beam's axis the vehicle is
at the middle of its echo. The speed is the vehicle's along track, which sets how fast it crosses the beam.

A strip has up to three *stretches*: before its track, along it and after it. Beyond the ends of the track a vehicle may
have left the strip: it has stopped, say, where the track goes on braking. So an echo that is missing there counts
against a direction only up to the odds of such a loss.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.beam import Beam, steering
from streamgmti.estimation.echo import Echo
from streamgmti.estimation.strip import BLOCKS_PER_SEGMENT, Strip
from streamgmti.model.antenna import FIRST_NULL_BEAMS, FIRST_SIDELOBE_BEAMS, lane_patterns
from streamgmti.model.geometry import MIN_PASSING_SHARE
from streamgmti.support import complex_lanes, lanes
from streamgmti.support.complex_lanes import conjugate, join, plus_product, power
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.lanes import LANES, Lanes
from streamgmti.support.references import by_reference
from streamgmti.support.series import average, interpolated, largest_at, mean
from streamgmti.support.signals import count_below, lane_logs, lane_phasors, vertex
from streamgmti.support.tiny import TINY, TINY_SINGLE

# The step between the offsets that are tried. Chosen: a finer one costs time, and a parabola refines the best offset.
# The speed is chosen before that, so it can be a step off where the echo lies between two offsets.
_STEP_BEAMS = 0.08
# They reach three beamwidths to each side, which is past the peak of the second sidelobe at 2.8.
_OFFSETS_BEAMS = _STEP_BEAMS * np.arange(-38, 39)
# An echo this near the axis is in the main lobe. Chosen: the two-way pattern is 25 dB down there, and further out it
# is as weak as the first sidelobe.
MAIN_LOBE_BEAMS = 0.9
# The first sidelobe reaches this far to each side of its peak. Chosen: it stops short of the nulls around it.
_SIDELOBE_REACH_BEAMS = 0.4
_IN_MAIN_LOBE = np.abs(_OFFSETS_BEAMS) < MAIN_LOBE_BEAMS
_FIRST_MAIN_LOBE_BEAMS = float(_OFFSETS_BEAMS[_IN_MAIN_LOBE][0])
_IN_SIDELOBES = np.abs(_OFFSETS_BEAMS) > FIRST_NULL_BEAMS
_IN_EARLY_SIDELOBE = np.abs(_OFFSETS_BEAMS - FIRST_SIDELOBE_BEAMS) < _SIDELOBE_REACH_BEAMS
# Another peak in the main lobe is a rival if it is this far from the best. Chosen: a nearer one is within the reach of
# the fit that follows.
_RIVAL_BEAMS = 0.5

# The speeds along track that are tried, as shares of `max_speed_mps`. Chosen: the looks tell the speed only roughly,
# and each further one costs a scan of all offsets.
_SPEED_SHARES = np.linspace(-0.9, 0.9, 7)
# The standard deviation of the Gaussian prior of a vehicle's speed along one axis, as a share of `max_speed_mps`.
# Chosen: a narrower prior pulls fast vehicles toward rest, and a wider one lets a faint echo take any speed.
SPEED_SIGMA_SHARE = 0.4

# The log odds against losing a vehicle at an end of its track, where its Doppler is that of the ground in the main
# lobe. Chosen: 7 to 1, since a vehicle that stops ends there.
_LOSS_IN_CLUTTER = 2.0
# The same log odds at any other Doppler. Chosen: 3,000 to 1. With less, a sidelobe's short echo would pass for a part
# of the main lobe's.
_LOSS_ELSEWHERE = 8.0
# A track counts as reaching this many of its segments beyond its ends. Chosen: it allows for the length of a segment.
_TRACK_MARGIN_SEGMENTS = 2
# The stretches of a strip.
_BEFORE, _TRACKED, _AFTER = range(3)
_STRETCHES = (_BEFORE, _TRACKED, _AFTER)

# This is added to the track's power ratios, so that a strip that its track does not reach has a middle too.
_LEAST_RATIO = 1e-6
# The pattern's amplitude counts as no less than this. With `_LEAST_GAIN` it keeps the products in `_scan` above 1e-35,
# and so within a float32.
_LEAST_PATTERN = 1e-7
# A look's G counts as no less than this share of the greatest. It is the square of `_LEAST_PATTERN`.
_LEAST_GAIN = 1e-14


@by_reference
class Direction(NamedTuple):
    """How an echo crosses the beam if it is in the main lobe, and how well other directions explain it.

    - `crossing_s` is when it is on the axis.
    - `passing_mps` is the speed at which the aircraft passes it, and `dwell_s` its time in the 3 dB beam.
    - `log_ratio` is the log-likelihood ratio of that against noise, with the prior of the speed in it.
    - `followed` (block) is false beyond an end of the track where the vehicle seems lost.
    - `rival_log_ratio` is that of the best other peak in the main lobe, or −∞ if there is none.
    - `sidelobe_log_ratio` is that of the best direction in any sidelobe.
    - `early_log_ratio` is that of the first sidelobe ahead of the beam, which lights a vehicle before the main lobe.
    - `sidelobe_crossing_s` is when the echo is on the axis if it is in that best sidelobe.
    """

    crossing_s: float
    passing_mps: float
    dwell_s: float
    log_ratio: float
    followed: np.ndarray
    rival_log_ratio: float
    sidelobe_log_ratio: float
    early_log_ratio: float
    sidelobe_crossing_s: float


class _Looks(NamedTuple):
    """The looks' sums, kept apart by channel so that they can be steered to any direction. They lack the pattern.

    With mᵢ the part of m that comes from channel i, `matched` (look, channel) is mᵢᴴz. `overlaps` (look, channel,
    channel) is mᵢᴴmⱼ, for j ≤ i only. The unit of m is such that the greatest overlap is 1.
    """

    matched: np.ndarray
    overlaps: np.ndarray


@kernel
def find_direction(strip: Strip, echo: Echo) -> Direction:
    """The direction of a strip's echo, from the log-likelihood ratio of its looks at every offset and speed."""
    geometry = strip.geometry
    width_rad = strip.beam.width_rad
    time_s = geometry.time_s
    speed_mps = geometry.speed_mps[0]
    middle_s = average(time_s, strip.track_ratios, _LEAST_RATIO)
    footprint_m = width_rad * interpolated(time_s, geometry.range_m, middle_s)
    middle_axis = interpolated(time_s, geometry.axis, middle_s)

    # The looks are formed for the direction of a point at rest that is on the axis at the echo's middle. What that
    # direction does not explain of the track's range rate is the vehicle's own radial velocity.
    beams = np.empty(len(time_s))
    radial_share = np.empty(len(time_s))
    for n in range(len(time_s)):
        beams[n] = (middle_s - time_s[n]) * speed_mps / footprint_m - (geometry.axis[n] - middle_axis) / width_rad
        radial_share[n] = geometry.rate_mps[n] / geometry.speed_mps[n] + geometry.axis[n] + beams[n] * width_rad
    looks = _looks(echo, steering(strip.beam, beams, radial_share))
    stretches = _stretches(strip)
    look_s = _by_look(time_s)
    look_beams = _by_look(beams)
    look_stretches = _by_look(stretches)

    passing_mps = np.empty(len(_SPEED_SHARES))
    ahead_beams = np.empty(len(look_s))
    scanned = np.zeros((len(_SPEED_SHARES), len(_STRETCHES), len(_OFFSETS_BEAMS)))
    for speed in range(len(_SPEED_SHARES)):
        along_mps = _SPEED_SHARES[speed] * strip.figures.max_speed_mps
        passing_mps[speed] = max(speed_mps - along_mps, MIN_PASSING_SHARE * speed_mps)
        for look in range(len(look_s)):
            ahead_beams[look] = (speed_mps - passing_mps[speed]) / footprint_m * (look_s[look] - middle_s)
        _scan(looks, strip.beam, look_beams, ahead_beams, look_stretches, scanned[speed])
    return _best_direction(strip, scanned, stretches, middle_s, footprint_m, passing_mps)


@kernel
def _best_direction(
    strip: Strip,
    scanned: np.ndarray,
    stretches: np.ndarray,
    middle_s: float,
    footprint_m: float,
    passing_mps: np.ndarray,
) -> Direction:
    """Choose the direction from the `scanned` (speed, stretch, offset) log ratios.

    The stretch at an end counts for no less than losing the vehicle there. The offsets hold at `middle_s`, the 3 dB
    beam is `footprint_m` wide at the echo, and `passing_mps` (speed) is how fast the aircraft passes.
    """
    track_s = strip.passage.track.time_s
    least_before = -_loss_log_odds(strip, track_s[0])
    least_after = -_loss_log_odds(strip, track_s[-1])
    speeds, _, offsets = scanned.shape
    surface = np.empty((offsets, speeds))
    log_ratios = np.empty(offsets)
    best_speeds = np.empty(offsets, np.int64)
    for n in range(offsets):
        for speed in range(speeds):
            ends = max(scanned[speed, _BEFORE, n], least_before) + max(scanned[speed, _AFTER, n], least_after)
            speed_cost = (_SPEED_SHARES[speed] / SPEED_SIGMA_SHARE) ** 2 / 2
            surface[n, speed] = scanned[speed, _TRACKED, n] + ends - speed_cost
        best_speeds[n] = largest_at(surface[n])
        log_ratios[n] = surface[n, best_speeds[n]]

    best = _best_among(log_ratios, _IN_MAIN_LOBE)
    sidelobe = _best_among(log_ratios, _IN_SIDELOBES)
    speed = best_speeds[best]
    fine_steps = vertex(surface[best - 1, speed], surface[best, speed], surface[best + 1, speed])

    lost_before = scanned[speed, _BEFORE, best] < least_before
    lost_after = scanned[speed, _AFTER, best] < least_after
    followed = np.empty(len(stretches), np.bool_)
    for n in range(len(stretches)):
        lost = (lost_before and stretches[n] == _BEFORE) or (lost_after and stretches[n] == _AFTER)
        followed[n] = not lost

    return Direction(
        crossing_s=middle_s + (_OFFSETS_BEAMS[best] + _STEP_BEAMS * fine_steps) * footprint_m / passing_mps[speed],
        passing_mps=passing_mps[speed],
        dwell_s=footprint_m / passing_mps[speed],
        log_ratio=log_ratios[best],
        followed=followed,
        rival_log_ratio=_rival_log_ratio(log_ratios, best),
        sidelobe_log_ratio=log_ratios[sidelobe],
        early_log_ratio=log_ratios[_best_among(log_ratios, _IN_EARLY_SIDELOBE)],
        sidelobe_crossing_s=middle_s + _OFFSETS_BEAMS[sidelobe] * footprint_m / passing_mps[best_speeds[sidelobe]],
    )


@kernel
def coherent_turn(echo: Echo, beam: Beam, channels: np.ndarray, beams: np.ndarray) -> tuple[float, float]:
    """How many beamwidths further ahead than `beams` (block) an echo of constant amplitude fits best, and its SNR.

    `channels` (block, channel) is its response at `beams`, with its phase history and without the pattern. The SNR is
    |Σ mᴴz|² / Σ G, coherent over all looks. The turns that are tried keep the strip's middle in the main lobe.
    """
    looks = _looks(echo, channels)
    look_beams = _by_look(beams)
    snrs = np.empty(_IN_MAIN_LOBE.sum())
    first_turn = _FIRST_MAIN_LOBE_BEAMS - mean(look_beams)
    turned = complex_lanes.zeros(channels.shape[1])
    for run in range(lanes.runs(len(snrs))):
        first = lanes.start_of(run, len(snrs))
        turns = lanes.convert(lanes.places() + first, np.float32) * _STEP_BEAMS + first_turn
        _fill_turned(beam, turns, turned)
        total = join(0, 0)
        gain = lanes.convert(_LEAST_GAIN, np.float32)
        for look in range(len(look_beams)):
            matched, look_gain = _steered(looks.matched[look], looks.overlaps[look], turned)
            pattern = lane_patterns(turns + look_beams[look])
            total += matched * pattern
            gain += look_gain * pattern * pattern
        lanes.store(snrs, first, power(total) / gain)

    best = 1 + largest_at(snrs[1:-1])
    return first_turn + _STEP_BEAMS * (best + vertex(snrs[best - 1], snrs[best], snrs[best + 1])), snrs[best]


@leaf
def _best_among(log_ratios: np.ndarray, allowed: np.ndarray) -> int:
    """The place of the largest log ratio among those that a mask allows."""
    best = largest_at(allowed)
    for n in range(len(allowed)):
        if allowed[n] and log_ratios[n] > log_ratios[best]:
            best = n
    return best


@kernel
def _stretches(strip: Strip) -> np.ndarray:
    """Which of `_STRETCHES` each block lies in. They are floats, so that `_by_look` can average them."""
    time_s = strip.geometry.time_s
    track_s = strip.passage.track.time_s
    margin_s = _TRACK_MARGIN_SEGMENTS * strip.figures.evidence_interval_s
    stretches = np.empty(len(time_s))
    for n in range(len(time_s)):
        if time_s[n] > track_s[-1] + margin_s:
            stretches[n] = _AFTER
        elif time_s[n] > track_s[0] - margin_s:
            stretches[n] = _TRACKED
        else:
            stretches[n] = _BEFORE
    return stretches


@leaf
def _loss_log_odds(strip: Strip, end_s: float) -> float:
    """The log odds against losing the vehicle at the end of its track that lies at `end_s`."""
    geometry = strip.geometry
    n = min(count_below(geometry.time_s, end_s), len(geometry.time_s) - 1)
    # The ground that has the track's Doppler lies this far behind the axis.
    ground_beams = (geometry.rate_mps[n] / geometry.speed_mps[n] + geometry.axis[n]) / strip.beam.width_rad
    return _LOSS_IN_CLUTTER if abs(ground_beams) < FIRST_NULL_BEAMS else _LOSS_ELSEWHERE


@leaf
def _rival_log_ratio(log_ratios: np.ndarray, best: int) -> float:
    """The highest peak of the (offset) log ratios between the first nulls that is well apart from the `best`, or −∞."""
    rival = -np.inf
    for n in range(1, len(log_ratios) - 1):
        apart = not _IN_SIDELOBES[n] and abs(_OFFSETS_BEAMS[n] - _OFFSETS_BEAMS[best]) > _RIVAL_BEAMS
        if apart and log_ratios[n] >= max(log_ratios[n - 1], log_ratios[n + 1]):
            rival = max(rival, log_ratios[n])
    return rival


@kernel
def _by_look(values: np.ndarray) -> np.ndarray:
    """The mean of (block) values in each look. The last look may be short."""
    out = np.empty(-(-len(values) // BLOCKS_PER_SEGMENT))
    for look in range(len(out)):
        out[look] = mean(values[look * BLOCKS_PER_SEGMENT : (look + 1) * BLOCKS_PER_SEGMENT])
    return out


@kernel
def _looks(echo: Echo, channels: np.ndarray) -> _Looks:
    """Sum an echo into looks, for a response of `channels` (block, channel) that is not yet whitened."""
    blocks, count = channels.shape
    looks = -(-blocks // BLOCKS_PER_SEGMENT)
    whitening = echo.whitening
    greatest = TINY
    matched = np.zeros((looks, count), np.complex128)
    overlaps = np.zeros((looks, count, count), np.complex128)
    for block in range(blocks):
        look = block // BLOCKS_PER_SEGMENT
        for output in range(count):
            for i in range(output + 1):
                conjugate_part = np.conj(whitening[block, output, i] * channels[block, i])
                matched[look, i] += conjugate_part * echo.values[block, output]
                for j in range(i + 1):
                    overlaps[look, i, j] += conjugate_part * whitening[block, output, j] * channels[block, j]
                greatest = max(greatest, overlaps[look, i, i].real)

    # In this unit, data of any scale fit the float32 lanes that steer them.
    for look in range(looks):
        for i in range(count):
            matched[look, i] *= 1 / np.sqrt(greatest)
            for j in range(i + 1):
                overlaps[look, i, j] *= 1 / greatest
    return _Looks(matched, overlaps)


@inlined
def _fill_turned(beam: Beam, turns: Lanes, out: np.ndarray) -> None:
    """Fill (channel, real/imaginary, lane) with the phasors that steer the looks `turns` beamwidths further ahead.

    At the same Doppler, an echo from further ahead needs more radial velocity of its own, and so has more ATI phase.
    The phasors multiply the conjugate of each channel's response.
    """
    complex_lanes.store(out, 0, join(1, 0))
    for channel in range(1, len(out)):
        complex_lanes.store(out, channel, lane_phasors(turns * (beam.phase_slopes[channel] * beam.width_rad)))


@inlined
def _steered(matched: np.ndarray, overlaps: np.ndarray, turned: np.ndarray) -> tuple[Lanes, Lanes]:
    """One look's mᴴz and G without the pattern, from its rows of `_Looks` and the phasors of `_fill_turned`."""
    total = join(0, 0)
    gain = lanes.convert(0, np.float32)
    for i in range(len(matched)):
        turn = complex_lanes.load(turned, i)
        total = plus_product(total, turn, matched[i])
        gain += overlaps[i, i].real
        for j in range(i):
            gain += 2 * (turn * conjugate(complex_lanes.load(turned, j)) * overlaps[i, j]).real
    return total, max(abs(gain), _LEAST_GAIN)


@kernel
def _scan(
    looks: _Looks, beam: Beam, beams: np.ndarray, ahead_beams: np.ndarray, stretches: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` (stretch, offset) with the log-likelihood ratios for one speed. Each lane takes an offset.

    The other arrays are (look). The looks were formed at `beams` ahead of the axis, the vehicle has got `ahead_beams`
    ahead of a point at rest, and `stretches` says where each look lies. With r = |mᴴz|² / G, whose mean is 1 + P·G, the
    mean power is estimated from the looks on the track, weighted by how well each is lit:

        P = max(Σ √G · (r − 1), 0) / Σ √G · G.
    """
    turned = complex_lanes.zeros(len(beam.phase_slopes))
    offsets = len(_OFFSETS_BEAMS)
    ratios = np.empty((len(beams), LANES), np.float32)
    gains = np.empty((len(beams), LANES), np.float32)
    for run in range(lanes.runs(offsets)):
        first = lanes.start_of(run, offsets)
        excess = lanes.convert(0, np.float32)
        norm = excess + TINY_SINGLE
        for look in range(len(beams)):
            turns = lanes.convert(lanes.load(_OFFSETS_BEAMS, first), np.float32) + ahead_beams[look]
            _fill_turned(beam, turns, turned)
            matched, gain = _steered(looks.matched[look], looks.overlaps[look], turned)
            ratio = power(matched) / gain
            root_gain = lanes.sqrt(gain) * max(lane_patterns(turns + beams[look]), _LEAST_PATTERN)
            lanes.store(ratios, look, ratio)
            lanes.store(gains, look, root_gain * root_gain)
            if np.rint(stretches[look]) == _TRACKED:
                excess += root_gain * (ratio - 1)
                norm += root_gain * root_gain * max(root_gain, _LEAST_PATTERN)
        mean_power = max(excess, 0) / norm

        for stretch in _STRETCHES:
            lanes.store(out, (stretch, first), 0)
        for look in range(len(beams)):
            snr = mean_power * lanes.load(gains, look)
            place = (int(np.rint(stretches[look])), first)
            log_ratio = lanes.load(ratios, look) * (snr / (1 + snr)) - lane_logs(1 + snr)
            lanes.store(out, place, lanes.load(out, place) + lanes.convert(log_ratio, np.float64))
