"""A first direction for an echo, from the channels' phase and the antenna's pattern. It needs no coherent passage.

The echo is cut into looks of one segment, each with its own Rayleigh amplitude of mean power P. With m a look's
whitened response to a unit echo from some direction, z its data and G = |m|², the log-likelihood ratio is the sum over
the looks of |mᴴz|² · P / (1 + P·G) − log(1 + P·G).

Beyond the ends of its track a vehicle may have left the strip: it has stopped, say, where the track goes on braking.
So an echo that is missing there counts against a direction only up to the odds of such a loss.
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

# The offsets ahead of the axis that are tried for the echo's middle, out to the second sidelobe.
_STEP_BEAMS = 0.08
_OFFSETS_BEAMS = _STEP_BEAMS * np.arange(-38, 39)
_MAIN_LOBE_BEAMS = 0.9
_IN_MAIN_LOBE = np.abs(_OFFSETS_BEAMS) < _MAIN_LOBE_BEAMS
_IN_SIDELOBES = np.abs(_OFFSETS_BEAMS) > FIRST_NULL_BEAMS
_IN_EARLY_SIDELOBE = np.abs(_OFFSETS_BEAMS - FIRST_SIDELOBE_BEAMS) < 0.4
# Another peak in the main lobe is a rival if it is this far from the best.
_RIVAL_BEAMS = 0.5
# The speeds along track that are tried, and the deviation of their Gaussian prior, as shares of `max_speed_mps`.
_SPEED_SHARES = np.linspace(-0.9, 0.9, 7)
SPEED_SIGMA_SHARE = 0.4
# The log odds against losing a vehicle at a track's end: where its Doppler is the ground's in the beam, and elsewhere.
_LOSS_IN_CLUTTER = 2.0
_LOSS_ELSEWHERE = 8.0
# A track counts as reaching this many segments beyond its ends.
_TRACK_MARGIN = 2
_BEFORE, _TRACKED, _AFTER = _STRETCHES = (0, 1, 2)
# A look's G counts as no less than this share of the greatest, and the pattern as no less than the second. That keeps
# their products within a float32.
_LEAST_GAIN = 1e-14
_LEAST_PATTERN = 1e-7


@by_reference
class Direction(NamedTuple):
    """The best fit to the main lobe: the echo is on the axis at `crossing_s`, and the aircraft passes at `passing_mps`.

    `followed` (block) is false beyond an end where the vehicle seems lost. The other log ratios are those of another
    peak in the main lobe, of the best sidelobe, and of the first sidelobe ahead. `sidelobe_crossing_s` is when the main
    lobe comes if the echo is in that best sidelobe.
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
    """The (look, channel) parts of mᴴz and the (look, channel, channel) parts of |m|², without the pattern.

    The unit of m is such that the greatest part of |m|² is 1.
    """

    matched: np.ndarray
    overlaps: np.ndarray


@kernel
def find_direction(strip: Strip, echo: Echo) -> Direction:
    geometry = strip.geometry
    width_rad = strip.beam.width_rad
    times = geometry.time_s
    speed_mps = geometry.speed_mps[0]
    middle_s = average(times, strip.track_ratios, 1e-6)
    beam_m = width_rad * interpolated(times, geometry.range_m, middle_s)
    middle_axis = interpolated(times, geometry.axis, middle_s)
    # The looks are formed for a point at rest that is on the axis at the echo's middle.
    beams = np.empty(len(times))
    radial_share = np.empty(len(times))
    for n in range(len(times)):
        beams[n] = (middle_s - times[n]) * speed_mps / beam_m - (geometry.axis[n] - middle_axis) / width_rad
        radial_share[n] = geometry.rate_mps[n] / geometry.speed_mps[n] + geometry.axis[n] + beams[n] * width_rad
    looks = _looks(echo, steering(strip.beam, beams, radial_share))
    stretches = _stretches(strip)
    look_s = _by_look(times)
    look_beams = _by_look(beams)
    look_stretches = _by_look(stretches)
    passing_mps = np.empty(len(_SPEED_SHARES))
    ahead_beams = np.empty(len(look_s))
    parts = np.zeros((len(_SPEED_SHARES), len(_STRETCHES), len(_OFFSETS_BEAMS)))
    for speed in range(len(_SPEED_SHARES)):
        along_mps = _SPEED_SHARES[speed] * strip.figures.max_speed_mps
        passing_mps[speed] = max(speed_mps - along_mps, MIN_PASSING_SHARE * speed_mps)
        for look in range(len(look_s)):
            ahead_beams[look] = (speed_mps - passing_mps[speed]) / beam_m * (look_s[look] - middle_s)
        _scan(looks, strip.beam, look_beams, ahead_beams, look_stretches, parts[speed])
    return _best_direction(strip, parts, stretches, middle_s, beam_m, passing_mps)


@kernel
def _best_direction(
    strip: Strip, parts: np.ndarray, stretches: np.ndarray, middle_s: float, beam_m: float, passing_mps: np.ndarray
) -> Direction:
    """From (speed, stretch, offset) log ratios. An end's stretch counts for no less than losing the vehicle there."""
    least_before = -_loss_log_odds(strip, 0)
    least_after = -_loss_log_odds(strip, -1)
    offsets = len(_OFFSETS_BEAMS)
    surface = np.empty((offsets, len(parts)))
    log_ratios = np.empty(offsets)
    speeds = np.empty(offsets, np.int64)
    for n in range(offsets):
        for speed in range(len(parts)):
            ends = max(parts[speed, _BEFORE, n], least_before) + max(parts[speed, _AFTER, n], least_after)
            surface[n, speed] = parts[speed, _TRACKED, n] + ends - (_SPEED_SHARES[speed] / SPEED_SIGMA_SHARE) ** 2 / 2
        speeds[n] = largest_at(surface[n])
        log_ratios[n] = surface[n, speeds[n]]
    best = _best_among(log_ratios, _IN_MAIN_LOBE)
    side = _best_among(log_ratios, _IN_SIDELOBES)
    speed = speeds[best]
    followed = np.empty(len(stretches), np.bool_)
    lost = parts[speed, _BEFORE, best] < least_before, False, parts[speed, _AFTER, best] < least_after
    for n in range(len(stretches)):
        followed[n] = not lost[int(stretches[n])]
    step = vertex(surface[best - 1, speed], surface[best, speed], surface[best + 1, speed])
    return Direction(
        crossing_s=middle_s + (_OFFSETS_BEAMS[best] + _STEP_BEAMS * step) * beam_m / passing_mps[speed],
        passing_mps=passing_mps[speed],
        dwell_s=beam_m / passing_mps[speed],
        log_ratio=log_ratios[best],
        followed=followed,
        rival_log_ratio=_rival_log_ratio(log_ratios, best),
        sidelobe_log_ratio=log_ratios[side],
        early_log_ratio=log_ratios[_best_among(log_ratios, _IN_EARLY_SIDELOBE)],
        sidelobe_crossing_s=middle_s + _OFFSETS_BEAMS[side] * beam_m / passing_mps[speeds[side]],
    )


@kernel
def coherent_turn(echo: Echo, beam: Beam, channels: np.ndarray, beams: np.ndarray) -> tuple[float, float]:
    """How many beamwidths further ahead than `beams` (block) an echo of constant amplitude fits best, and its SNR.

    `channels` (block, channel) is its response at `beams`, with its phase history and without the pattern.
    """
    looks = _looks(echo, channels)
    look_beams = _by_look(beams)
    snrs = np.empty(_IN_MAIN_LOBE.sum())
    first_turn = _OFFSETS_BEAMS[largest_at(_IN_MAIN_LOBE)] - mean(look_beams)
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
    best = largest_at(allowed)
    for n in range(len(allowed)):
        best = n if allowed[n] and log_ratios[n] > log_ratios[best] else best
    return best


@kernel
def _stretches(strip: Strip) -> np.ndarray:
    """Which of `_STRETCHES` each block lies in, as a float."""
    times = strip.geometry.time_s
    track_s = strip.passage.track.time_s
    margin_s = _TRACK_MARGIN * strip.figures.evidence_interval_s
    stretches = np.empty(len(times))
    for n in range(len(times)):
        stretches[n] = (
            _AFTER if times[n] > track_s[-1] + margin_s else _TRACKED if times[n] > track_s[0] - margin_s else _BEFORE
        )
    return stretches


@leaf
def _loss_log_odds(strip: Strip, end: int) -> float:
    """Against losing the vehicle before its track begins (0), or after it ends (−1)."""
    geometry = strip.geometry
    n = min(count_below(geometry.time_s, strip.passage.track.time_s[end]), len(geometry.time_s) - 1)
    ground_beams = (geometry.rate_mps[n] / geometry.speed_mps[n] + geometry.axis[n]) / strip.beam.width_rad
    return _LOSS_IN_CLUTTER if abs(ground_beams) < FIRST_NULL_BEAMS else _LOSS_ELSEWHERE


@leaf
def _rival_log_ratio(log_ratios: np.ndarray, best: int) -> float:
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
    blocks, count = channels.shape
    looks = -(-blocks // BLOCKS_PER_SEGMENT)
    whitening = echo.whitening
    greatest = 1e-200
    matched = np.zeros((looks, count), np.complex128)
    overlaps = np.zeros((looks, count, count), np.complex128)
    for block in range(blocks):
        look = block // BLOCKS_PER_SEGMENT
        for output in range(count):
            for i in range(output + 1):
                column = np.conj(whitening[block, output, i] * channels[block, i])
                matched[look, i] += column * echo.values[block, output]
                for j in range(i + 1):
                    overlaps[look, i, j] += column * whitening[block, output, j] * channels[block, j]
                greatest = max(greatest, overlaps[look, i, i].real)
    for look in range(looks):
        for i in range(count):
            matched[look, i] *= 1 / np.sqrt(greatest)
            for j in range(i + 1):
                overlaps[look, i, j] *= 1 / greatest
    return _Looks(matched, overlaps)


@inlined
def _fill_turned(beam: Beam, turns: Lanes, out: np.ndarray) -> None:
    """What turning so many beamwidths further ahead does to the conjugate of each channel."""
    complex_lanes.store(out, 0, join(1, 0))
    for channel in range(1, len(out)):
        complex_lanes.store(out, channel, lane_phasors(turns * (beam.phase_slopes[channel] * beam.width_rad)))


@inlined
def _steered(matched: np.ndarray, overlaps: np.ndarray, turned: np.ndarray) -> tuple[Lanes, Lanes]:
    """One look's mᴴz and G, without the pattern."""
    total = join(0, 0)
    gain = lanes.convert(0, np.float32)
    for i in range(len(matched)):
        own = complex_lanes.load(turned, i)
        total = plus_product(total, own, matched[i])
        gain += overlaps[i, i].real
        for j in range(i):
            gain += 2 * (own * conjugate(complex_lanes.load(turned, j)) * overlaps[i, j]).real
    return total, max(abs(gain), _LEAST_GAIN)


@kernel
def _scan(
    looks: _Looks, beam: Beam, beams: np.ndarray, ahead_beams: np.ndarray, stretches: np.ndarray, out: np.ndarray
) -> None:
    """Fill (stretch, offset) log ratios, for looks that were formed at `beams`.

    `ahead_beams` is how far the vehicle has got ahead of a point at rest. P is estimated from the looks on the track,
    by how well each is lit.
    """
    turned = complex_lanes.zeros(len(beam.phase_slopes))
    offsets = len(_OFFSETS_BEAMS)
    powers = np.empty((len(beams), LANES), np.float32)
    gains = np.empty((len(beams), LANES), np.float32)
    for run in range(lanes.runs(offsets)):
        first = lanes.start_of(run, offsets)
        excess = lanes.convert(0, np.float32)
        total = excess + 1e-30
        for look in range(len(beams)):
            turns = lanes.convert(lanes.load(_OFFSETS_BEAMS, first), np.float32) + ahead_beams[look]
            _fill_turned(beam, turns, turned)
            matched, gain = _steered(looks.matched[look], looks.overlaps[look], turned)
            ratio = power(matched) / gain
            root = lanes.sqrt(gain) * max(lane_patterns(turns + beams[look]), _LEAST_PATTERN)
            lanes.store(powers, look, ratio)
            lanes.store(gains, look, root * root)
            if np.rint(stretches[look]) == _TRACKED:
                excess += root * (ratio - 1)
                total += root * root * max(root, _LEAST_PATTERN)
        mean_power = max(excess, 0) / total
        for stretch in _STRETCHES:
            lanes.store(out, (stretch, first), 0)
        for look in range(len(beams)):
            snr = mean_power * lanes.load(gains, look)
            place = (int(np.rint(stretches[look])), first)
            log_ratio = lanes.load(powers, look) * (snr / (1 + snr)) - lane_logs(1 + snr)
            lanes.store(out, place, lanes.load(out, place) + lanes.convert(log_ratio, np.float64))
