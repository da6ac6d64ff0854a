"""The matched filter for constant velocity: a search over Doppler and Doppler slope, coherent over the passage."""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.beam import steering
from streamgmti.estimation.direction import coherent_turn
from streamgmti.estimation.echo import carrier
from streamgmti.estimation.fading import project
from streamgmti.estimation.fit import Problem, follow_track, sight_at
from streamgmti.estimation.likelihood import respond
from streamgmti.estimation.priors import STEADY
from streamgmti.estimation.strip import beams_of
from streamgmti.estimation.trajectory import AZIMUTH, OUTWARD, PASSING_SQUARED, Sight
from streamgmti.estimation.vehicle import mean_by_power
from streamgmti.support import complex_lanes, fft, lanes
from streamgmti.support.complex_lanes import join, power
from streamgmti.support.jit import kernel
from streamgmti.support.lanes import LANES
from streamgmti.support.references import by_reference
from streamgmti.support.series import mean, total
from streamgmti.support.signals import lane_phasors, sub_cell

# Half of this step in slope, in Hz/s times the square of the echo's spread in time, costs 0.3 dB.
_SLOPE_STEP = 0.13
_MAX_SLOPE_STEPS = 100
_OVERSAMPLING = 1.5
# The line through a track keeps the azimuth that the first direction gave.
_HELD = np.array([AZIMUTH])


class Reach(NamedTuple):
    """How many Doppler cells a search covers to each side: at the echo's middle, and by slope at one spread from it.

    Its steps in slope are `coarseness` times the finest.
    """

    doppler_cells: float
    slope_cells: float
    coarseness: float


# Where a track's own echo lies, and where others can still reach into it.
OWN_REACH = Reach(1.5, 0.7, 1.0)
RIVALS_REACH = Reach(3.5, 5.0, 2.0)


class Chirp(NamedTuple):
    """Doppler and slope beyond those of a line, at the frame's reference instant."""

    doppler_hz: float
    slope_hz_per_s: float
    snr: float


class SteadyStart(NamedTuple):
    unknowns: np.ndarray
    snr: float


@by_reference
class Line(NamedTuple):
    """The steady path that is closest to a track. `matched` and `gains` (block) are the echo's `project`ion on it."""

    problem: Problem
    unknowns: np.ndarray
    sight: Sight
    matched: np.ndarray
    gains: np.ndarray


@kernel
def line_of(problem: Problem) -> Line:
    unknowns = follow_track(problem, problem.priors.mean, STEADY, _HELD)
    sight = sight_at(problem, unknowns)
    response = respond(problem.strip.geometry, problem.strip.beam, problem.echo, sight, unknowns)
    return Line(problem, unknowns, sight, *project(response.model, problem.echo.values))


@kernel
def strongest_chirp(line: Line, matched: np.ndarray, reach: Reach) -> Chirp:
    """In `matched`, which is the line's own or what is left of that."""
    strip = line.problem.strip
    elapsed_s = line.problem.frame.elapsed_s
    energy = total(line.gains) + 1e-200
    cell_hz = strip.figures.cell_hz
    interval_s = strip.geometry.interval_s
    middle_s = mean_by_power(elapsed_s, line.gains)
    squares = np.empty(len(matched))
    series = np.empty(len(matched), np.complex64)
    for n in range(len(matched)):
        squares[n] = (elapsed_s[n] - middle_s) ** 2
        series[n] = matched[n] * (1 / np.sqrt(energy))
    spread_s = max(np.sqrt(mean_by_power(squares, line.gains)), interval_s)
    step = reach.coarseness * _SLOPE_STEP / spread_s**2
    count = min(max(int(reach.slope_cells * cell_hz / spread_s / step), 2), _MAX_SLOPE_STEPS)
    size = fft.power_of_two(_OVERSAMPLING * len(matched))
    side = min(int(reach.doppler_cells * cell_hz * size * interval_s) + 1, size // 2 - 1)
    powers = _chirp_powers(series, squares, step, count, size, side)
    column = 1
    row = 1
    for n in range(1, 2 * side):
        for m in range(1, 2 * count):
            if powers[n, m] > powers[column, row]:
                column = n
                row = m
    slope = step * (row - count + sub_cell(powers[column, row - 1], powers[column, row], powers[column, row + 1]))
    cells = column - side + sub_cell(powers[column - 1, row], powers[column, row], powers[column + 1, row])
    return Chirp(cells / (size * interval_s) - slope * middle_s, slope, float(powers[column, row]))


@kernel
def _chirp_powers(series: np.ndarray, squares: np.ndarray, step: float, count: int, size: int, side: int) -> np.ndarray:
    """(frequency, slope) powers for `count` steps of slope and `side` frequencies of an FFT to each side of zero."""
    radix = fft.radix_of(size)
    values = complex_lanes.zeros(size)
    powers = np.empty((2 * side + 1, 2 * count + LANES))
    for first in range(0, 2 * count + 1, LANES):
        slopes = lanes.convert(lanes.places() + (first - count), np.float32) * (-np.pi * step)
        for n in range(size):
            complex_lanes.store(
                values, n, lane_phasors(slopes * squares[n]) * series[n] if n < len(series) else join(0, 0)
            )
        fft.run_radix(radix, values)
        for n in range(-side, side + 1):
            lanes.store(powers, (side + n, first), power(complex_lanes.load(values, radix.rows[n])))
    return powers


@kernel
def chirp_history(line: Line, chirp: Chirp) -> tuple[np.ndarray, np.ndarray]:
    """The (block) range and range rate of a chirp."""
    elapsed_s = line.problem.frame.elapsed_s
    per_hz = -line.problem.strip.figures.wavelength_m / 2
    range_m = line.sight.range_m.copy()
    rate_mps = line.sight.rate_mps.copy()
    for n in range(len(range_m)):
        range_m[n] += per_hz * (chirp.doppler_hz + chirp.slope_hz_per_s * elapsed_s[n] / 2) * elapsed_s[n]
        rate_mps[n] += per_hz * (chirp.doppler_hz + chirp.slope_hz_per_s * elapsed_s[n])
    return range_m, rate_mps


@kernel
def steady_start(problem: Problem) -> SteadyStart:
    """The steady unknowns near the track that gather most of the echo, if its amplitude is constant."""
    line = line_of(problem)
    frame = problem.frame
    beam = problem.strip.beam
    geometry = problem.strip.geometry
    chirp = strongest_chirp(line, line.matched, OWN_REACH)
    unknowns = line.unknowns.copy()
    # R′ = outward · ground range / R, and R″ grows by the square of the passing speed over R.
    range_m = mean(line.sight.range_m)
    per_hz = -geometry.wavelength_m / 2
    unknowns[OUTWARD] += per_hz * chirp.doppler_hz * range_m / frame.ground_range_m
    unknowns[PASSING_SQUARED] = abs(unknowns[PASSING_SQUARED] + per_hz * chirp.slope_hz_per_s * range_m)
    # With the phase history known, the whole passage tells the direction better than free looks did.
    sight = sight_at(problem, unknowns)
    beams = beams_of(problem.strip, sight.cosine)
    channels = steering(beam, beams, sight.radial_share)
    carriers = carrier(geometry, sight.range_m, sight.rate_mps)
    for block in range(len(channels)):
        for channel in range(channels.shape[1]):
            channels[block, channel] *= carriers[block]
    turn_beams, snr = coherent_turn(problem.echo, beam, channels, beams)
    level_cosine = np.cos(unknowns[AZIMUTH] - np.arctan2(frame.velocity.imag, frame.velocity.real))
    turned_cosine = level_cosine + turn_beams * beam.width_rad * range_m / frame.ground_range_m
    unknowns[AZIMUTH] += np.arccos(min(max(turned_cosine, -1.0), 1.0)) - np.arccos(level_cosine)
    return SteadyStart(unknowns, snr)
