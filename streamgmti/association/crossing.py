"""When a track crosses the beam's axis: the centre of mass of its echo.

The plain centre of mass leans away from the clutter notch and from a cut end. This one compares the echo with the
pattern as the canceller would pass it, so it leans neither way.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.association.window import Samples, contrast
from streamgmti.model.antenna import tabled_pattern
from streamgmti.support.jit import kernel
from streamgmti.support.signals import vertex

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
    residue, ground = _amplitudes(samples.residue), _amplitudes(samples.ground)
    turns = np.arange(-lit_beams[1] - _BEYOND_BEAMS, -lit_beams[0] + _BEYOND_BEAMS + _STEP_BEAMS, _STEP_BEAMS)
    columns = _columns(canceller, beams)
    explained = np.empty(len(turns))
    for n in range(len(turns)):
        in_residue, in_ground = _expected(columns, canceller.phase_per_beam, beams, samples.inside, turns[n])
        matched, norm = 0.0, 1e-30
        for segment in range(len(beams)):
            matched += residue[segment] * in_residue[segment] + ground[segment] * in_ground[segment]
            norm += in_residue[segment] ** 2 + in_ground[segment] ** 2
        explained[n] = matched**2 / norm
    best = np.argmax(explained)
    turn = turns[best]
    if 0 < best < len(turns) - 1:
        turn += _STEP_BEAMS * vertex(explained[best - 1], explained[best], explained[best + 1])
    in_residue, in_ground = _expected(columns, canceller.phase_per_beam, beams, samples.inside, turn)
    score = _score(samples, canceller.ground_trust, beams + turn, in_residue, in_ground)
    return Crossing(turn, score, explained[best], 1 - explained[best] / (np.sum(residue**2 + ground**2) + 1e-30))


@kernel
def _amplitudes(ratios: np.ndarray) -> np.ndarray:
    """The median of three drops a segment in which another echo crosses the track."""
    last, steady = len(ratios) - 1, np.empty(len(ratios))
    for n in range(len(ratios)):
        before, after = ratios[max(n - 1, 0)], ratios[min(n + 1, last)]
        steady[n] = max(min(before, after), min(max(before, after), ratios[n]))
    level = _LINGERING * np.sort(steady)[4 * len(steady) // 5]
    return np.sqrt(np.maximum(np.minimum(steady, level) - _FLOOR_RATIO, 0.0))


@kernel
def _columns(canceller: Canceller, beams: np.ndarray) -> np.ndarray:
    """(segment, output, channel) part that each channel has in each output, for an echo at these offsets."""
    channels = canceller.weights.shape[1]
    columns = np.empty((len(beams), channels, channels), np.complex128)
    for n in range(len(beams)):
        for channel in range(channels):
            phasor = np.exp(1j * (canceller.phases_rad[n, channel] - canceller.phase_per_beam[channel] * beams[n]))
            for output in range(channels):
                columns[n, output, channel] = phasor * canceller.weights[canceller.rows[n], output, channel]
    return columns


@kernel
def _expected(
    columns: np.ndarray, phase_per_beam: np.ndarray, beams: np.ndarray, inside: np.ndarray, turn: float
) -> tuple[np.ndarray, np.ndarray]:
    """The amplitudes in the residue and in the ground plane of an echo that is `turn` further ahead."""
    channels, phasors = len(phase_per_beam), np.exp(-1j * turn * phase_per_beam)
    residue, ground = np.zeros(len(beams)), np.zeros(len(beams))
    for n in range(len(beams)):
        if not inside[n] or abs(beams[n] + turn) > REACH_BEAMS:
            continue
        total = power = 0.0
        for output in range(channels):
            value = 0j
            for channel in range(channels):
                value += columns[n, output, channel] * phasors[channel]
            power = value.real**2 + value.imag**2
            total += power
        pattern = tabled_pattern(beams[n] + turn)
        residue[n] = pattern * np.sqrt(max(total - power, 0.0) / (channels - 1))
        ground[n] = pattern * np.sqrt(power)
    return residue, ground


@kernel
def _score(
    samples: Samples, ground_trust: np.ndarray, beams: np.ndarray, in_residue: np.ndarray, in_ground: np.ndarray
) -> float:
    """The best of three weightings: as expected, and by the pattern alone with and without the ground plane."""
    # Since ratios are clipped, the expected weights are clipped too: at those of the best seventh.
    level = np.sort(np.concatenate((in_residue, in_ground)))[-1 - 2 * len(beams) // 7]
    sums, norms = np.zeros(3), np.full(3, 1e-60)
    for n in range(len(beams)):
        residue = contrast(samples.residue[n], samples.residue_level[n])
        ground = contrast(samples.ground[n], samples.ground_level[n]) * ground_trust[n]
        pattern = tabled_pattern(beams[n]) * samples.inside[n]
        expected = (min(in_residue[n], level) ** 2, min(in_ground[n], level) ** 2)
        for option, (by_residue, by_ground) in enumerate((expected, (pattern, pattern), (pattern, 0.0))):
            sums[option] += by_residue * residue + by_ground * ground
            norms[option] += by_residue**2 + by_ground**2
    return float(np.max(sums / np.sqrt(norms)))
