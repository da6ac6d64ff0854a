"""The matched filter for constant velocity: a search over Doppler and Doppler slope, coherent over the passage."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from streamgmti.calibration.beam import steering
from streamgmti.detection.clusters import sub_cell
from streamgmti.estimation.direction import coherent_turn
from streamgmti.estimation.echo import carrier
from streamgmti.estimation.fading import project
from streamgmti.estimation.fit import Problem, follow_track
from streamgmti.estimation.likelihood import respond
from streamgmti.estimation.priors import STEADY
from streamgmti.estimation.trajectory import AZIMUTH, OUTWARD, PASSING_SQUARED, Sight
from streamgmti.support.signals import phasors

# Half of this step in slope, in Hz/s times the square of the echo's spread in time, costs 0.3 dB.
_SLOPE_STEP = 0.13
_MAX_SLOPE_STEPS = 100
_OVERSAMPLING = 1.5


class Reach(NamedTuple):
    """How many Doppler cells a search covers to each side: at the echo's middle, and by slope at one spread from it.

    Its steps in slope are `coarseness` times the finest.
    """

    doppler_cells: float
    slope_cells: float
    coarseness: float


# Where a track's own echo lies, and where others can still reach into it.
OWN_REACH = Reach(1.5, 0.7, 1)
RIVALS_REACH = Reach(3.5, 5.0, 2)


class Chirp(NamedTuple):
    """Doppler and slope beyond those of a line, at the frame's reference instant."""

    doppler_hz: float
    slope_hz_per_s: float
    snr: float


class SteadyStart(NamedTuple):
    unknowns: np.ndarray
    snr: float


@dataclass(frozen=True)
class Line:
    """The steady path that is closest to a track. `matched` and `gains` (block) are the echo's `project`ion on it."""

    problem: Problem
    unknowns: np.ndarray
    sight: Sight
    matched: np.ndarray
    gains: np.ndarray

    @staticmethod
    def of(problem: Problem) -> "Line":
        unknowns = follow_track(problem, problem.priors.mean, STEADY, [AZIMUTH])
        sight = problem.sight(unknowns)
        response = respond(problem.strip.geometry, problem.strip.beam, problem.echo, sight, unknowns)
        return Line(problem, unknowns, sight, *project(response.model, problem.echo.values))

    def strongest_chirp(self, matched: np.ndarray, reach: Reach) -> Chirp:
        """In `matched`, which is the line's own or what is left of that."""
        strip, elapsed_s = self.problem.strip, self.problem.frame.elapsed_s
        cell_hz, interval_s, total = strip.plan.cell_hz, strip.geometry.interval_s, self.gains.sum() + 1e-200
        middle_s = self.gains @ elapsed_s / total
        spread_s = max(np.sqrt(self.gains @ (elapsed_s - middle_s) ** 2 / total), interval_s)
        step = reach.coarseness * _SLOPE_STEP / spread_s**2
        count = min(max(int(reach.slope_cells * cell_hz / spread_s / step), 2), _MAX_SLOPE_STEPS)
        slopes = step * np.arange(-count, count + 1)
        size = scipy.fft.next_fast_len(int(_OVERSAMPLING * len(matched)))
        chirps = phasors(-np.pi * np.outer(slopes, (elapsed_s - middle_s) ** 2))
        sums = scipy.fft.fft(chirps * (matched / np.sqrt(total)).astype(np.complex64), size)
        side = min(int(reach.doppler_cells * cell_hz * size * interval_s) + 1, size // 2 - 1)
        heights = np.abs(sums[:, np.arange(-side, side + 1)])
        row, column = 1 + np.array(divmod(np.argmax(heights[1:-1, 1:-1]), 2 * side - 1))
        slope = slopes[row] + step * sub_cell(*heights[row - 1 : row + 2, column])
        doppler_hz = (column - side + sub_cell(*heights[row, column - 1 : column + 2])) / (size * interval_s)
        return Chirp(float(doppler_hz - slope * middle_s), float(slope), float(heights[row, column] ** 2))

    def history(self, chirp: Chirp) -> tuple[np.ndarray, np.ndarray]:
        """The (block) range and range rate of a chirp."""
        elapsed_s, per_hz = self.problem.frame.elapsed_s, -self.problem.strip.plan.wavelength_m / 2
        range_m = self.sight.range_m + per_hz * (chirp.doppler_hz + chirp.slope_hz_per_s * elapsed_s / 2) * elapsed_s
        return range_m, self.sight.rate_mps + per_hz * (chirp.doppler_hz + chirp.slope_hz_per_s * elapsed_s)


def steady_start(problem: Problem) -> SteadyStart:
    """The steady unknowns near the track that gather most of the echo, if its amplitude is constant."""
    line, frame, beam, geometry = Line.of(problem), problem.frame, problem.strip.beam, problem.strip.geometry
    chirp, unknowns = line.strongest_chirp(line.matched, OWN_REACH), line.unknowns.copy()
    # R′ = outward · ground range / R, and R″ grows by the square of the passing speed over R.
    range_m, per_hz = float(line.sight.range_m.mean()), -geometry.wavelength_m / 2
    unknowns[OUTWARD] += per_hz * chirp.doppler_hz * range_m / frame.ground_range_m
    unknowns[PASSING_SQUARED] = abs(unknowns[PASSING_SQUARED] + per_hz * chirp.slope_hz_per_s * range_m)
    # With the phase history known, the whole passage tells the direction better than free looks did.
    sight = problem.sight(unknowns)
    beams = (sight.cosine - geometry.axis) / beam.width_rad
    channels = steering(beam, beams, sight.radial_share) * carrier(geometry, sight.range_m, sight.rate_mps)[:, None]
    turn_beams, snr = coherent_turn(problem.echo, beam, channels, beams)
    level_cosine = np.cos(unknowns[AZIMUTH] - np.angle(frame.velocity))
    turned_cosine = level_cosine + turn_beams * beam.width_rad * range_m / frame.ground_range_m
    unknowns[AZIMUTH] += np.arccos(np.clip(turned_cosine, -1, 1)) - np.arccos(level_cosine)
    return SteadyStart(unknowns, snr)
