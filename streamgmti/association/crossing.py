"""When a track crosses the beam's axis: the centre of mass of its echo.

The plain centre of mass leans away from the clutter notch and from a cut end. This one fits the echo's amplitudes with
the antenna's pattern as the clutter canceller would pass it, so it hardly leans.

Offsets ahead of the beam's axis are in one-way 3 dB beamwidths, or *beams*. The caller assumes one for each segment. A
*turn* adds the same amount to all of them, and the turn that fits best is sought.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.association.window import Samples, contrast
from streamgmti.doppler.cancellation import GROUND, PLANES, RESIDUE
from streamgmti.model.antenna import lane_patterns, tabled_pattern
from streamgmti.support import complex_lanes, lanes
from streamgmti.support.complex_lanes import join, plus_product, power
from streamgmti.support.jit import inlined, kernel
from streamgmti.support.lanes import LANES, Lanes
from streamgmti.support.series import inner, largest_at, ranked
from streamgmti.support.signals import lane_phasors, phasor, vertex
from streamgmti.support.tiny import TINY_AMPLITUDE, TINY_SINGLE

# Turns are tried in steps of this many beamwidths. The fit's peak is many steps wide, so a parabola finds its top.
_STEP_BEAMS = 0.06
# The axis is sought this many beamwidths beyond a track's ends, which may be cut or hidden in the clutter notch. From
# further away the track would hold only the pattern's faint edge.
_BEYOND_BEAMS = 0.5
# The echo is compared with the pattern this many beamwidths to each side. The main lobe ends at 1.13.
REACH_BEAMS = 1.3
# This ratio is taken off each sample as noise, whose mean is 1. A lower floor gives noise an amplitude everywhere, and
# a higher one cuts off a faint echo's flanks.
_FLOOR_RATIO = 1.2
# An echo's own height is the ratio that the best one in this many of its segments reach: the top fifth.
_HEIGHT_ONE_IN = 5
# Ratios are cut down to this multiple of that height, so that a stronger echo which lingers on the track cannot pull
# the centre to itself. A lower cap would flatten the echo's own peak.
_CAP_OVER_HEIGHT = 3.0
# In the score, ratios are clipped, so the expected weights are too: at what the best one in this many of them reach.
_WEIGHT_CAP_ONE_IN = 7
# The score is the best of this many weightings of the segments. `_score` lists them.
_WEIGHTINGS = 3
# It keeps a sum of the fourth powers of float32 amplitudes off zero, and is far too small to change a real one.
_TINY_NORM = 1e-60


class TrackResponse(NamedTuple):
    """What decides how the clutter canceller passes the echo of one track.

    - `weights` (Doppler row, output, channel), complex64, are `ClutterModel.weights`. The last output is the ground.
    - `phase_per_beam` (channel) is the phase lag, in radians, of an echo one beamwidth further ahead.
    - `rows` (segment) is the echo's Doppler row, counted from the ground's centroid.
    - `phases_rad` (segment, channel) is the co-registered phase that the echo would have from the beam's axis.
    - `ground_trust` (segment) is the ground plane's weight in the score, up to 1.
    """

    weights: np.ndarray
    phase_per_beam: np.ndarray
    rows: np.ndarray
    phases_rad: np.ndarray
    ground_trust: np.ndarray


class Crossing(NamedTuple):
    """The best fit of the antenna's pattern to a track's echo.

    - `turn_beams` is how much further ahead the echo is than was assumed.
    - `score` is the echo's excess over noise within the beam, in standard deviations.
    - `snr` is the power ratio that the pattern explains, summed over all segments and both planes.
    - `misfit` is the share of the echo's power that the pattern does not explain.
    """

    turn_beams: float
    score: float
    snr: float
    misfit: float


@kernel
def find_crossing(
    samples: Samples, response: TrackResponse, beams: np.ndarray, least_beams: float, most_beams: float
) -> Crossing:
    """Fit the pattern to the `samples` of a track, whose segments are assumed to be `beams` ahead of the axis.

    The track itself was followed between the offsets `least_beams` and `most_beams`. With a the measured amplitudes and
    m those expected at a turn, summed over segments and planes, the best turn has the most explained power,

        (Σ m · a)² / Σ m².
    """
    residue = _amplitudes(samples.residue)
    ground = _amplitudes(samples.ground)
    gains = _channel_gains(response, beams, samples.inside)

    # Each lane tries one turn.
    first_turn = -most_beams - _BEYOND_BEAMS
    count = int(np.ceil((-least_beams + _BEYOND_BEAMS - first_turn) / _STEP_BEAMS)) + 1
    phasors = complex_lanes.zeros(len(response.phase_per_beam))
    explained = np.empty(count + LANES)
    for first in range(0, count, LANES):
        turns = lanes.convert(lanes.places() + first, np.float32) * _STEP_BEAMS + first_turn
        _fill_phasors(response.phase_per_beam, turns, phasors)
        matched = lanes.convert(0, np.float32)
        norm = lanes.convert(0, np.float32)
        for n in range(len(beams)):
            in_residue, in_ground = _expected_amplitudes(gains[n], phasors, turns + beams[n])
            matched += in_residue * residue[n] + in_ground * ground[n]
            norm += in_residue * in_residue + in_ground * in_ground
        lanes.store(explained, first, matched * (matched / (norm + TINY_SINGLE)))

    best = largest_at(explained[:count])
    turn = first_turn + _STEP_BEAMS * best
    if 0 < best < count - 1:
        turn += _STEP_BEAMS * vertex(explained[best - 1], explained[best], explained[best + 1])

    # For the amplitudes at that turn, all lanes are alike.
    expected = np.empty((len(PLANES), len(beams)))
    turns = lanes.convert(turn, np.float32)
    _fill_phasors(response.phase_per_beam, turns, phasors)
    for n in range(len(beams)):
        in_residue, in_ground = _expected_amplitudes(gains[n], phasors, turns + beams[n])
        expected[RESIDUE, n] = lanes.lane(in_residue, 0)
        expected[GROUND, n] = lanes.lane(in_ground, 0)

    score = _score(samples, response.ground_trust, beams, turn, expected)
    energy = inner(residue, residue) + inner(ground, ground)
    return Crossing(turn, score, explained[best], 1 - explained[best] / (energy + TINY_SINGLE))


@kernel
def _amplitudes(ratios: np.ndarray) -> np.ndarray:
    """The echo's amplitude in one plane (segment), from that plane's ratios without noise and other echoes.

    A running median of three drops a segment in which another echo crosses the track, and a cap limits one that stays.
    """
    count = len(ratios)
    out = np.empty(count)
    for n in range(count):
        before = ratios[max(n - 1, 0)]
        after = ratios[min(n + 1, count - 1)]
        out[n] = max(min(before, after), min(max(before, after), ratios[n]))

    cap = _CAP_OVER_HEIGHT * ranked(out, (_HEIGHT_ONE_IN - 1) * count // _HEIGHT_ONE_IN)
    for n in range(count):
        out[n] = np.sqrt(max(min(out[n], cap) - _FLOOR_RATIO, 0.0))
    return out


@kernel
def _channel_gains(response: TrackResponse, beams: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """What each channel adds to each output for a unit echo at these offsets: (segment, output, channel), complex64.

    They are zero off the swath. Their unit is the largest fore weight of the first output, which lets any data fit a
    float32, and cancels in the fit.
    """
    weights = response.weights
    _, _, channels = weights.shape
    unit = TINY_AMPLITUDE
    for n in range(len(beams)):
        fore_weight = weights[response.rows[n], 0, 0]
        unit = max(unit, abs(fore_weight.real), abs(fore_weight.imag))

    gains = np.empty((len(beams), channels, channels), np.complex64)
    for n in range(len(beams)):
        scale = inside[n] / unit
        for channel in range(channels):
            echo = phasor(response.phases_rad[n, channel] - response.phase_per_beam[channel] * beams[n])
            for output in range(channels):
                gains[n, output, channel] = echo * weights[response.rows[n], output, channel] * scale
    return gains


@inlined
def _fill_phasors(phase_per_beam: np.ndarray, turns: Lanes, out: np.ndarray) -> None:
    """Fill `out`, which has complex lanes for each channel, with the phase that each lane's turn adds."""
    for channel in range(len(out)):
        complex_lanes.store(out, channel, lane_phasors(turns * -phase_per_beam[channel]))


@inlined
def _expected_amplitudes(gains: np.ndarray, phasors: np.ndarray, beams: Lanes) -> tuple[Lanes, Lanes]:
    """One segment's amplitudes in the residue and in the ground plane, for each lane's turn.

    `gains` (output, channel) are that segment's, `phasors` the turns', and `beams` the offsets after the turns. The
    ground is the last output, and the residue's power is the mean of the others'.
    """
    channels = len(gains)
    earlier_power = lanes.convert(0, np.float32)
    last_power = lanes.convert(0, np.float32)
    for output in range(channels):
        value = join(0, 0)
        for channel in range(channels):
            value = plus_product(value, complex_lanes.load(phasors, channel), gains[output, channel])
        earlier_power = earlier_power + last_power
        last_power = power(value)
    pattern = lanes.where(abs(beams) > REACH_BEAMS, 0, lane_patterns(beams))
    return pattern * lanes.sqrt(earlier_power * (1 / (channels - 1))), pattern * lanes.sqrt(last_power)


@kernel
def _score(samples: Samples, ground_trust: np.ndarray, beams: np.ndarray, turn: float, expected: np.ndarray) -> float:
    """The echo's excess over noise in standard deviations: Σ w · contrast / √(Σ w²), over segments and planes.

    It is the best of three weightings w: the capped squares of the `expected` amplitudes (plane, segment), the bare
    pattern in both planes, and the bare pattern in the residue alone.
    """
    cap = ranked(expected.reshape(-1), expected.size - 1 - expected.size // _WEIGHT_CAP_ONE_IN)
    sums = np.zeros(_WEIGHTINGS)
    norms = np.full(_WEIGHTINGS, _TINY_NORM)
    for n in range(len(beams)):
        residue = contrast(samples.residue[n], samples.residue_level[n])
        ground = contrast(samples.ground[n], samples.ground_level[n]) * ground_trust[n]
        pattern = tabled_pattern(beams[n] + turn) if samples.inside[n] else 0.0
        as_expected = (min(expected[RESIDUE, n], cap) ** 2, min(expected[GROUND, n], cap) ** 2)
        for weighting, (residue_weight, ground_weight) in enumerate((as_expected, (pattern, pattern), (pattern, 0.0))):
            sums[weighting] += residue_weight * residue + ground_weight * ground
            norms[weighting] += residue_weight**2 + ground_weight**2

    best = sums[0] / np.sqrt(norms[0])
    for weighting in range(1, _WEIGHTINGS):
        best = max(best, sums[weighting] / np.sqrt(norms[weighting]))
    return best
