"""The matched filter for constant velocity: a search over Doppler and Doppler slope, coherent over the passage.

The *line* is the path of constant velocity whose range rate is closest to the track's. Once the echo is matched to the
line, any steady vehicle near it is left as a *chirp*: a small Doppler that changes at a constant slope. The strongest
chirp corrects the line, and the result starts the fit of a steady vehicle in `matched_filter.py`.

The echo's *spread* is the standard deviation in time of the power that it would have on the line.
"""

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
from streamgmti.support.tiny import TINY

# The finest step in slope, in Hz/s times the square of the spread. Under a Gaussian envelope, an error of half a step s
# lowers the power by the factor √(1 + (π · s)²), which is 0.3 dB.
_SLOPE_STEP = 0.13
# The search takes at least this many steps of slope to each side, so that its peak can lie off the middle and still
# have a neighbour on each side.
_MIN_SLOPE_STEPS = 2
# It takes at most this many. Chosen: it bounds the time for a very long passage, whose search then reaches less far.
_MAX_SLOPE_STEPS = 100
# The FFT has at least this many times as many frequencies as there are blocks. Chosen: fewer lose a peak that falls
# between two of them, and more cost time.
_OVERSAMPLING = 1.5
# The unknowns that the line does not take from the track. It keeps the azimuth that the first direction gave.
_HELD = np.array([AZIMUTH])


class Reach(NamedTuple):
    """How far a search for chirps goes to each side of the line.

    `doppler_cells` is the Doppler at the echo's middle. `slope_cells` is the Doppler that the slope adds at one spread
    from there. The steps in slope are `coarseness` times the finest.
    """

    doppler_cells: float
    slope_cells: float
    coarseness: float


# Where a track's own echo lies. Chosen: a wider search costs time, and could settle on a neighbour.
_OWN_REACH = Reach(doppler_cells=1.5, slope_cells=0.7, coarseness=1.0)
# Where other echoes can still reach into it, which is nearly the strip's whole width in Doppler. Chosen: they are taken
# out with a free envelope, which makes up for the coarser steps.
RIVALS_REACH = Reach(doppler_cells=3.5, slope_cells=5.0, coarseness=2.0)


class Chirp(NamedTuple):
    """An echo's Doppler and Doppler slope beyond those of a line, at the frame's reference instant, and its SNR."""

    doppler_hz: float
    slope_hz_per_s: float
    snr: float


class RangeHistory(NamedTuple):
    """An echo's (block) slant range and range rate."""

    range_m: np.ndarray
    rate_mps: np.ndarray


class SteadyStart(NamedTuple):
    """The `unknowns` of the best path of constant velocity, and the `snr` of one coherent sum along it."""

    unknowns: np.ndarray
    snr: float


@by_reference
class Line(NamedTuple):
    """The path of constant velocity that is closest to a problem's track: its `unknowns`, and how the radar sees it.

    With m the whitened response to a unit echo on that path and z the data, `matched` (block) is mᴴz and `gains`
    (block) is |m|².
    """

    problem: Problem
    unknowns: np.ndarray
    sight: Sight
    matched: np.ndarray
    gains: np.ndarray


@kernel
def line_of(problem: Problem) -> Line:
    """Fit a path of constant velocity to the track's range rate, and match the echo to it."""
    unknowns = follow_track(problem, problem.priors.mean, STEADY, _HELD)
    sight = sight_at(problem, unknowns)
    response = respond(problem.strip.geometry, problem.strip.beam, problem.echo, sight, unknowns)
    matched, gains = project(response.model, problem.echo.values)
    return Line(problem, unknowns, sight, matched, gains)


@kernel
def strongest_chirp(line: Line, matched: np.ndarray, reach: Reach) -> Chirp:
    """The chirp within `reach` that gathers most of `matched` (block), which is the line's own or what is left of that.

    With t the time from the echo's middle, it is the Doppler f and slope s with the highest

        SNR = |Σ matched · exp(−j · 2π · (f · t + s · t² / 2))|² / Σ gains.
    """
    strip = line.problem.strip
    elapsed_s = line.problem.frame.elapsed_s
    energy = total(line.gains) + TINY
    cell_hz = strip.figures.cell_hz
    interval_s = strip.geometry.interval_s
    middle_s = mean_by_power(elapsed_s, line.gains)
    squares_s2 = np.empty(len(matched))
    series = np.empty(len(matched), np.complex64)
    for n in range(len(matched)):
        squares_s2[n] = (elapsed_s[n] - middle_s) ** 2
        series[n] = matched[n] * (1 / np.sqrt(energy))

    spread_s = max(np.sqrt(mean_by_power(squares_s2, line.gains)), interval_s)
    step_hz_per_s = reach.coarseness * _SLOPE_STEP / spread_s**2
    slope_steps = int(reach.slope_cells * cell_hz / spread_s / step_hz_per_s)
    slope_steps = min(max(slope_steps, _MIN_SLOPE_STEPS), _MAX_SLOPE_STEPS)
    size = fft.power_of_two(_OVERSAMPLING * len(matched))
    doppler_steps = min(int(reach.doppler_cells * cell_hz * size * interval_s) + 1, size // 2 - 1)
    powers = _chirp_powers(series, squares_s2, step_hz_per_s, slope_steps, size, doppler_steps)

    # The peak is sought off the grid's edges, so that it has neighbours to be interpolated from.
    row = 1
    column = 1
    for i in range(1, 2 * doppler_steps):
        for j in range(1, 2 * slope_steps):
            if powers[i, j] > powers[row, column]:
                row = i
                column = j
    peak = powers[row, column]
    fine_column = sub_cell(powers[row, column - 1], peak, powers[row, column + 1])
    fine_row = sub_cell(powers[row - 1, column], peak, powers[row + 1, column])
    slope_hz_per_s = step_hz_per_s * (column - slope_steps + fine_column)
    middle_hz = (row - doppler_steps + fine_row) / (size * interval_s)
    return Chirp(middle_hz - slope_hz_per_s * middle_s, slope_hz_per_s, float(peak))


@kernel
def _chirp_powers(
    series: np.ndarray, squares_s2: np.ndarray, step_hz_per_s: float, slope_steps: int, size: int, doppler_steps: int
) -> np.ndarray:
    """The (Doppler, slope) powers of a (block) series, dechirped at each slope and transformed by an FFT of `size`.

    `squares_s2` (block) is the squared time from the echo's middle. The grid has so many steps to each side of zero,
    and spare columns after them. Each lane takes a slope.
    """
    radix = fft.radix_of(size)
    values = complex_lanes.zeros(size)
    powers = np.empty((2 * doppler_steps + 1, 2 * slope_steps + LANES))
    for first in range(0, 2 * slope_steps + 1, LANES):
        rad_per_s2 = lanes.convert(lanes.places() + (first - slope_steps), np.float32) * (-np.pi * step_hz_per_s)
        for n in range(size):
            dechirped = lane_phasors(rad_per_s2 * squares_s2[n]) * series[n] if n < len(series) else join(0, 0)
            complex_lanes.store(values, n, dechirped)
        fft.run_radix(radix, values)
        for n in range(-doppler_steps, doppler_steps + 1):
            lanes.store(powers, (doppler_steps + n, first), power(complex_lanes.load(values, radix.rows[n])))
    return powers


@kernel
def chirp_history(line: Line, chirp: Chirp) -> RangeHistory:
    """The line's range history with a chirp added. A Doppler f is a range rate of −f · λ / 2."""
    elapsed_s = line.problem.frame.elapsed_s
    mps_per_hz = -line.problem.strip.figures.wavelength_m / 2
    range_m = line.sight.range_m.copy()
    rate_mps = line.sight.rate_mps.copy()
    for n in range(len(range_m)):
        range_m[n] += mps_per_hz * (chirp.doppler_hz + chirp.slope_hz_per_s * elapsed_s[n] / 2) * elapsed_s[n]
        rate_mps[n] += mps_per_hz * (chirp.doppler_hz + chirp.slope_hz_per_s * elapsed_s[n])
    return RangeHistory(range_m, rate_mps)


@kernel
def steady_start(problem: Problem) -> SteadyStart:
    """The path of constant velocity near the track that gathers most of the echo, if its amplitude is constant."""
    frame = problem.frame
    beam = problem.strip.beam
    geometry = problem.strip.geometry
    line = line_of(problem)
    chirp = strongest_chirp(line, line.matched, _OWN_REACH)

    # The chirp corrects the speeds: R′ = outward · ground range / R, and R″ grows by the passing speed's square over R.
    unknowns = line.unknowns.copy()
    range_m = mean(line.sight.range_m)
    mps_per_hz = -geometry.wavelength_m / 2
    unknowns[OUTWARD] += mps_per_hz * chirp.doppler_hz * range_m / frame.ground_range_m
    unknowns[PASSING_SQUARED] = abs(unknowns[PASSING_SQUARED] + mps_per_hz * chirp.slope_hz_per_s * range_m)

    # With the phase history known, the whole passage tells the direction better than free looks did.
    sight = sight_at(problem, unknowns)
    beams = beams_of(problem.strip, sight.cosine)
    channels = steering(beam, beams, sight.radial_share)
    carriers = carrier(geometry, sight.range_m, sight.rate_mps)
    for block in range(len(channels)):
        for channel in range(channels.shape[1]):
            channels[block, channel] *= carriers[block]
    turn_beams, snr = coherent_turn(problem.echo, beam, channels, beams)

    # The turn is one of the direction cosine. In the level plane that is larger, by slant range over ground range.
    level_cosine = np.cos(unknowns[AZIMUTH] - np.arctan2(frame.velocity.imag, frame.velocity.real))
    turned_cosine = level_cosine + turn_beams * beam.width_rad * range_m / frame.ground_range_m
    unknowns[AZIMUTH] += np.arccos(min(max(turned_cosine, -1.0), 1.0)) - np.arccos(level_cosine)
    return SteadyStart(unknowns, snr)
