"""When a track crosses the beam's axis: the centre of mass of its echo.

The plain centre of mass leans away from the clutter notch and from a cut end. This one compares the echo with the
pattern as the canceller would pass it, so it leans neither way.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.association.window import Samples, contrast
from streamgmti.model.antenna import lane_patterns, tabled_pattern
from streamgmti.support import complex_lanes, lanes
from streamgmti.support.complex_lanes import join, plus_product, power
from streamgmti.support.jit import inlined, kernel
from streamgmti.support.lanes import LANES, Lanes
from streamgmti.support.series import inner, largest_at, ranked
from streamgmti.support.signals import lane_phasors, phasor, vertex

# The crossing is sought in steps of this many beamwidths, this far beyond the track's ends.
_STEP_BEAMS = 0.06
_BEYOND_BEAMS = 0.5
# The echo is compared with the pattern this far to each side of the track's middle.
REACH_BEAMS = 1.3
# Ratios under this are taken for noise.
_FLOOR_RATIO = 1.2
# A stronger echo that lingers on the track is cut down to this multiple of the level of the track's best quarter.
_LINGERING = 3.0


class Canceller(NamedTuple):
    """`weights` is `ClutterModel.weights`, and `phase_per_beam` (channel) the ATI phase of an offset in direction.

    By segment of a track: `rows` is its Doppler row from the centroid, and `phases_rad` (segment, channel) is the
    co-registered phase that its echo would have from the beam's axis. `ground_trust` is the ground plane's weight.
    """

    weights: np.ndarray
    phase_per_beam: np.ndarray
    rows: np.ndarray
    phases_rad: np.ndarray
    ground_trust: np.ndarray


class Crossing(NamedTuple):
    """`turn_beams` is how much further ahead the echo is than was assumed.

    `score` is the echo's standard deviations over noise within the beam, and `snr` its whole power ratio.
    `misfit` is the share of the echo that the pattern does not explain.
    """

    turn_beams: float
    score: float
    snr: float
    misfit: float


@kernel
def find_crossing(
    samples: Samples, canceller: Canceller, beams: np.ndarray, lit_beams: tuple[float, float]
) -> Crossing:
    """`beams` is each segment's assumed offset ahead of the axis, and `lit_beams` the least and most of the track's."""
    residue = _amplitudes(samples.residue)
    ground = _amplitudes(samples.ground)
    first_turn = -lit_beams[1] - _BEYOND_BEAMS
    count = int(np.ceil((-lit_beams[0] + _BEYOND_BEAMS - first_turn) / _STEP_BEAMS)) + 1
    columns = _columns(canceller, beams, samples.inside)
    phasors = complex_lanes.zeros(len(canceller.phase_per_beam))
    explained = np.empty(count + LANES)
    for first in range(0, count, LANES):
        turns = lanes.convert(lanes.places() + first, np.float32) * _STEP_BEAMS + first_turn
        _fill_phasors(canceller.phase_per_beam, turns, phasors)
        matched = norm = lanes.convert(0, np.float32)
        for n in range(len(beams)):
            in_residue, in_ground = _expected(columns[n], phasors, turns + beams[n])
            matched += in_residue * residue[n] + in_ground * ground[n]
            norm += in_residue * in_residue + in_ground * in_ground
        lanes.store(explained, first, matched * (matched / (norm + 1e-30)))
    best = largest_at(explained[:count])
    turn = first_turn + _STEP_BEAMS * best
    if 0 < best < count - 1:
        turn += _STEP_BEAMS * vertex(explained[best - 1], explained[best], explained[best + 1])
    expected = np.empty((2, len(beams)))
    turns = lanes.convert(turn, np.float32)
    _fill_phasors(canceller.phase_per_beam, turns, phasors)
    for n in range(len(beams)):
        in_residue, in_ground = _expected(columns[n], phasors, turns + beams[n])
        expected[0, n] = lanes.lane(in_residue, 0)
        expected[1, n] = lanes.lane(in_ground, 0)
    score = _score(samples, canceller.ground_trust, beams, turn, expected)
    energy = inner(residue, residue) + inner(ground, ground)
    return Crossing(turn, score, explained[best], 1 - explained[best] / (energy + 1e-30))


@kernel
def _amplitudes(ratios: np.ndarray) -> np.ndarray:
    """The median of three drops a segment in which another echo crosses the track."""
    last = len(ratios) - 1
    steady = np.empty(len(ratios))
    for n in range(len(ratios)):
        before = ratios[max(n - 1, 0)]
        after = ratios[min(n + 1, last)]
        steady[n] = max(min(before, after), min(max(before, after), ratios[n]))
    level = _LINGERING * ranked(steady, 4 * len(steady) // 5)
    for n in range(len(ratios)):
        steady[n] = np.sqrt(max(min(steady[n], level) - _FLOOR_RATIO, 0.0))
    return steady


@kernel
def _columns(canceller: Canceller, beams: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """(segment, output, channel) part that each channel has in each output, for an echo at these offsets.

    They are zero off the swath, and in the unit of the largest weight, which lets any data fit a float32.
    """
    weights = canceller.weights
    channels = canceller.weights.shape[1]
    unit = 1e-100
    for n in range(len(beams)):
        unit = max(unit, abs(weights[canceller.rows[n], 0, 0].real), abs(weights[canceller.rows[n], 0, 0].imag))
    columns = np.empty((len(beams), channels, channels), np.complex64)
    for n in range(len(beams)):
        for channel in range(channels):
            turned = phasor(canceller.phases_rad[n, channel] - canceller.phase_per_beam[channel] * beams[n])
            for output in range(channels):
                columns[n, output, channel] = turned * weights[canceller.rows[n], output, channel] * (inside[n] / unit)
    return columns


@inlined
def _fill_phasors(phase_per_beam: np.ndarray, turns: Lanes, out: np.ndarray) -> None:
    for channel in range(len(out)):
        complex_lanes.store(out, channel, lane_phasors(turns * -phase_per_beam[channel]))


@inlined
def _expected(columns: np.ndarray, phasors: np.ndarray, beams: Lanes) -> tuple[Lanes, Lanes]:
    """One segment's amplitudes in the residue and in the ground plane, of echoes that are turned to these offsets."""
    channels = len(columns)
    residue = ground = lanes.convert(0, np.float32)
    for output in range(channels):
        value = join(0, 0)
        for channel in range(channels):
            value = plus_product(value, complex_lanes.load(phasors, channel), columns[output, channel])
        residue = residue + ground
        ground = power(value)
    pattern = lanes.where(abs(beams) > REACH_BEAMS, 0, lane_patterns(beams))
    return pattern * lanes.sqrt(residue * (1 / (channels - 1))), pattern * lanes.sqrt(ground)


@kernel
def _score(samples: Samples, ground_trust: np.ndarray, beams: np.ndarray, turn: float, expected: np.ndarray) -> float:
    """The best of three weightings: as `expected` (plane, segment), and by the pattern with and without the ground."""
    # Since ratios are clipped, the expected weights are clipped too: at those of the best seventh.
    level = ranked(expected.reshape(-1), expected.size - 1 - 2 * len(beams) // 7)
    sums = np.zeros(3)
    norms = np.full(3, 1e-60)
    for n in range(len(beams)):
        residue = contrast(samples.residue[n], samples.residue_level[n])
        ground = contrast(samples.ground[n], samples.ground_level[n]) * ground_trust[n]
        pattern = tabled_pattern(beams[n] + turn) * samples.inside[n]
        clipped = (min(expected[0, n], level) ** 2, min(expected[1, n], level) ** 2)
        for option, (by_residue, by_ground) in enumerate((clipped, (pattern, pattern), (pattern, 0.0))):
            sums[option] += by_residue * residue + by_ground * ground
            norms[option] += by_residue**2 + by_ground**2
    return max(sums[0] / np.sqrt(norms[0]), sums[1] / np.sqrt(norms[1]), sums[2] / np.sqrt(norms[2]))
