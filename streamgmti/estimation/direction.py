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
from streamgmti.model.antenna import FIRST_NULL_BEAMS, FIRST_SIDELOBE_BEAMS, tabled_pattern, two_way_amplitude
from streamgmti.model.geometry import MIN_PASSING_SHARE
from streamgmti.support.jit import kernel
from streamgmti.support.signals import vertex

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
_TRACK_MARGINS = np.array([-2, 2])
_BEFORE, _TRACKED, _AFTER = _STRETCHES = (0, 1, 2)
# Factors are multiplied for so many looks before one logarithm is taken, which keeps the product within a float.
_LOOKS_PER_LOGARITHM = 16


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
    """The (look, channel) parts of mᴴz and the (look, channel, channel) parts of |m|², without the pattern."""

    matched: np.ndarray
    overlaps: np.ndarray


def find_direction(strip: Strip, echo: Echo) -> Direction:
    geometry, track, width_rad = strip.geometry, strip.passage.track, strip.beam.width_rad
    times, speed_mps = geometry.time_s, float(geometry.speed_mps[0])
    middle_s = float(np.average(times, weights=strip.track_ratios + 1e-6))
    beam_m = width_rad * float(np.interp(middle_s, times, geometry.range_m))
    # The looks are formed for a point at rest that is on the axis at the echo's middle.
    swing_beams = (geometry.axis - np.interp(middle_s, times, geometry.axis)) / width_rad
    beams = (middle_s - times) * speed_mps / beam_m - swing_beams
    radial_share = geometry.rate_mps / geometry.speed_mps + geometry.axis + beams * width_rad
    looks = _looks(echo, steering(strip.beam, beams, radial_share))
    stretches = np.searchsorted(track.time_s[[0, -1]] + strip.plan.evidence_interval_s * _TRACK_MARGINS, times)
    along_mps = _SPEED_SHARES * strip.plan.config.estimation.max_speed_mps
    passing_mps = np.maximum(speed_mps - along_mps, MIN_PASSING_SHARE * speed_mps)
    gains_beams = np.outer((speed_mps - passing_mps) / beam_m, _by_look(times) - middle_s)
    look_stretches = np.rint(_by_look(stretches)).astype(np.int64)
    parts = _scan(looks, strip.beam, _by_look(beams), gains_beams, look_stretches)

    # `parts` is (speed, stretch, offset). An end's stretch counts for no less than losing the vehicle there.
    least = -_loss_log_odds(strip)[:, None]
    surface = parts[:, _TRACKED] + np.maximum(parts[:, [_BEFORE, _AFTER]], least).sum(axis=1)
    surface -= (_SPEED_SHARES[:, None] / SPEED_SIGMA_SHARE) ** 2 / 2
    log_ratios, speeds = surface.max(axis=0), surface.argmax(axis=0)
    best = int(np.argmax(np.where(_IN_MAIN_LOBE, log_ratios, -np.inf)))
    side = int(np.argmax(np.where(_IN_SIDELOBES, log_ratios, -np.inf)))
    lost_before, lost_after = parts[speeds[best], [_BEFORE, _AFTER], best] < least[:, 0]
    offset_beams = _OFFSETS_BEAMS[best] + _STEP_BEAMS * vertex(*surface[speeds[best], best - 1 : best + 2])
    dwells_s = beam_m / passing_mps[speeds]
    return Direction(
        crossing_s=float(middle_s + offset_beams * dwells_s[best]),
        passing_mps=float(passing_mps[speeds[best]]),
        dwell_s=float(dwells_s[best]),
        log_ratio=float(log_ratios[best]),
        followed=~np.array([lost_before, False, lost_after])[stretches],
        rival_log_ratio=_rival_log_ratio(log_ratios, best),
        sidelobe_log_ratio=float(log_ratios[side]),
        early_log_ratio=float(log_ratios[_IN_EARLY_SIDELOBE].max()),
        sidelobe_crossing_s=float(middle_s + _OFFSETS_BEAMS[side] * dwells_s[side]),
    )


def coherent_turn(echo: Echo, beam: Beam, channels: np.ndarray, beams: np.ndarray) -> tuple[float, float]:
    """How many beamwidths further ahead than `beams` (block) an echo of constant amplitude fits best, and its SNR.

    `channels` (block, channel) is its response at `beams`, with its phase history and without the pattern.
    """
    looks, look_beams = _looks(echo, channels), _by_look(beams)
    turns = _OFFSETS_BEAMS[_IN_MAIN_LOBE] - look_beams.mean()
    patterns = two_way_amplitude(look_beams[:, None] + turns)
    phasors = np.exp(-1j * beam.width_rad * np.outer(beam.phase_slopes, turns))
    matched = np.sum(phasors.conj() * (looks.matched.T @ patterns), axis=0)
    overlaps = looks.overlaps.transpose(1, 2, 0) @ patterns**2
    snrs = np.abs(matched) ** 2 / (np.sum(phasors.conj()[:, None] * overlaps * phasors, axis=(0, 1)).real + 1e-200)
    best = 1 + int(np.argmax(snrs[1:-1]))
    return float(turns[best] + _STEP_BEAMS * vertex(*snrs[best - 1 : best + 2])), float(snrs[best])


def _loss_log_odds(strip: Strip) -> np.ndarray:
    """Against losing the vehicle before its track begins, and after it ends."""
    geometry = strip.geometry
    ends = np.minimum(np.searchsorted(geometry.time_s, strip.passage.track.time_s[[0, -1]]), len(geometry.time_s) - 1)
    ground_beams = (geometry.rate_mps[ends] / geometry.speed_mps[ends] + geometry.axis[ends]) / strip.beam.width_rad
    return np.where(np.abs(ground_beams) < FIRST_NULL_BEAMS, _LOSS_IN_CLUTTER, _LOSS_ELSEWHERE)


def _rival_log_ratio(log_ratios: np.ndarray, best: int) -> float:
    peaks = np.zeros(len(log_ratios), bool)
    peaks[1:-1] = (log_ratios[1:-1] >= log_ratios[:-2]) & (log_ratios[1:-1] >= log_ratios[2:])
    rivals = peaks & ~_IN_SIDELOBES & (np.abs(_OFFSETS_BEAMS - _OFFSETS_BEAMS[best]) > _RIVAL_BEAMS)
    return float(log_ratios[rivals].max(initial=-np.inf))


def _by_look(values: np.ndarray) -> np.ndarray:
    """The mean of (block) values in each look. The last look may be short."""
    starts = np.arange(0, len(values), BLOCKS_PER_SEGMENT)
    return np.asarray(np.add.reduceat(values, starts) / np.minimum(len(values) - starts, BLOCKS_PER_SEGMENT))


@kernel
def _looks(echo: Echo, channels: np.ndarray) -> _Looks:
    blocks, count = channels.shape
    looks, whitening = -(-blocks // BLOCKS_PER_SEGMENT), echo.whitening
    matched, overlaps = np.zeros((looks, count), np.complex128), np.zeros((looks, count, count), np.complex128)
    for block in range(blocks):
        look = block // BLOCKS_PER_SEGMENT
        for output in range(count):
            for i in range(output + 1):
                column = np.conj(whitening[block, output, i] * channels[block, i])
                matched[look, i] += column * echo.values[block, output]
                for j in range(output + 1):
                    overlaps[look, i, j] += column * whitening[block, output, j] * channels[block, j]
    return _Looks(matched, overlaps)


@kernel
def _scan(looks: _Looks, beam: Beam, beams: np.ndarray, gains_beams: np.ndarray, stretches: np.ndarray) -> np.ndarray:
    """(speed, stretch, offset) log ratios, for looks that were formed at `beams` (look).

    `gains_beams` (speed, look) is how far a vehicle of each speed has got ahead of a point at rest.
    """
    count, offsets, channels = len(beams), len(_OFFSETS_BEAMS), len(beam.phase_slopes)
    turns = np.empty((channels, offsets), np.complex128)
    for channel in range(channels):
        for n in range(offsets):
            turns[channel, n] = np.exp(-1j * beam.phase_slopes[channel] * beam.width_rad * _OFFSETS_BEAMS[n])
    out = np.zeros((len(gains_beams), len(_STRETCHES), offsets))
    powers, gains = np.empty((count, offsets)), np.empty((count, offsets))
    for speed in range(len(gains_beams)):
        for look in range(count):
            _steer(looks, look, beam, gains_beams[speed, look], turns, powers[look], gains[look])
            for n in range(offsets):
                gains[look, n] *= tabled_pattern(beams[look] + gains_beams[speed, look] + _OFFSETS_BEAMS[n]) ** 2
        _add_log_ratios(powers, gains, stretches, out[speed])
    return out


@kernel
def _steer(
    looks: _Looks, look: int, beam: Beam, ahead_beams: float, turns: np.ndarray, powers: np.ndarray, gains: np.ndarray
) -> None:
    """For each offset beyond `ahead_beams`, one look's |mᴴz|² / G and its G, without the pattern."""
    channels, offsets = turns.shape
    sums, per_slope = np.zeros(offsets, np.complex128), beam.width_rad * ahead_beams
    gains[:] = 1e-60
    for i in range(channels):
        part = np.exp(1j * beam.phase_slopes[i] * per_slope) * looks.matched[look, i]
        own = looks.overlaps[look, i, i].real
        for n in range(offsets):
            sums[n] += np.conj(turns[i, n]) * part
            gains[n] += own
        for j in range(i):
            phasor = np.exp(1j * (beam.phase_slopes[i] - beam.phase_slopes[j]) * per_slope)
            shared = 2 * phasor * looks.overlaps[look, i, j]
            for n in range(offsets):
                gains[n] += (np.conj(turns[i, n]) * turns[j, n] * shared).real
    for n in range(offsets):
        gains[n] = abs(gains[n])
        powers[n] = (sums[n].real ** 2 + sums[n].imag ** 2) / gains[n]


@kernel
def _add_log_ratios(powers: np.ndarray, gains: np.ndarray, stretches: np.ndarray, out: np.ndarray) -> None:
    """To (stretch, offset) sums. P is estimated from the looks on the track, by how well each is lit."""
    count, offsets = powers.shape
    excess, total, products = np.zeros(offsets), np.zeros(offsets), np.ones(offsets)
    for look in range(count):
        for n in range(offsets if stretches[look] == _TRACKED else 0):
            excess[n] += np.sqrt(gains[look, n]) * (powers[look, n] - 1)
            total[n] += np.sqrt(gains[look, n]) * gains[look, n]
    for look in range(count):
        sums = out[stretches[look]]
        for n in range(offsets):
            snr = max(excess[n], 0.0) / (total[n] + 1e-200) * gains[look, n]
            sums[n] += powers[look, n] * snr / (1 + snr)
            products[n] *= 1 + snr
        if look + 1 == count or stretches[look + 1] != stretches[look] or (look + 1) % _LOOKS_PER_LOGARITHM == 0:
            for n in range(offsets):
                sums[n] -= np.log(products[n])
                products[n] = 1
