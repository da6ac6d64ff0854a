"""From the fits of one echo to a vehicle's state, covariance and path.

Every pairing of a kind of fading with a manner of driving is a *hypothesis*, weighed by its evidence. The state is one
hypothesis's, so that a steady vehicle keeps a steady vehicle's accuracy. The covariance is the whole mixture's about
that state, so that it covers every manner of driving that the echo has not ruled out.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.association.passage import PASSAGE_BEAMS
from streamgmti.estimation.belief import VELOCITY, WIDTH, Belief, add_cause, widened
from streamgmti.estimation.echo import Echo, block_powers
from streamgmti.estimation.fading import KINDS
from streamgmti.estimation.fit import Fit, best_manner, log_evidence, model_of, sight_at, stepped
from streamgmti.estimation.knots import knots_of
from streamgmti.estimation.posteriors import covariances
from streamgmti.estimation.priors import MOST_POINTING_SIGMA_BEAMS, STEADY_MANNER
from streamgmti.estimation.strip import beams_of
from streamgmti.estimation.trajectory import Path, Sight, fill_slopes
from streamgmti.estimation.vehicle import Vehicle, add_extent, add_range_error, turn_rate
from streamgmti.model.antenna import PATTERN_ENERGY_BEAMS, pattern_at
from streamgmti.model.course import Pose
from streamgmti.model.geometry import MIN_PASSING_SHARE
from streamgmti.support import lanes
from streamgmti.support.banded import variances
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.references import by_reference
from streamgmti.support.series import inner, largest_at, total
from streamgmti.support.signals import along, squared
from streamgmti.support.tiny import TINY
from streamgmti.support.vectors import X, Y

# The state is that of the hypothesis most likely to be within about this of the true velocity. It is chosen. With much
# less the narrow steady hypothesis would win on little evidence, and with much more it would win too seldom.
_CLOSE_MPS = 0.7
# Hypotheses with this share of the best such chance count as equally close. It is chosen: at 1, a steady vehicle would
# lose its accuracy to a neighbouring hypothesis for a trifle.
_AS_CLOSE_SHARE = 0.8
# An echo that fades by no more than this share of its power is one scatterer's. That takes in four of the `KINDS`.
_PLAIN_SHARE = 0.06
# Interpolation and an unknown range response leave this error of range, in bins.
_RANGE_FLOOR_BINS = 0.01
# Noise adds an error of range of this many bins over √SNR.
_RANGE_NOISE_BINS = 0.45
# Hypotheses with less than this share of the evidence are left out of the belief, which saves time on roads. It is
# chosen: such a one, 100 standard deviations away, would add a tenth to the variance.
_NEGLIGIBLE_SHARE = 1e-5
# The gradients of each element of a state by the place and by the velocity.
_STATE_GRADIENTS = ((1 + 0j, 0j), (1j, 0j), (0j, 1 + 0j), (0j, 1j))


@by_reference
class Estimate(NamedTuple):
    """A vehicle, and what screening needs to know of its fit.

    `log_odds` are those of a vehicle against noise, with every prior in them. `echo` and its `model` (block, output)
    are weighted against interference, and `mean_weight` is the mean of those weights over the passage. `expected_snrs`
    (block) is what the echo would have without fading. `coverage` is the share of the pattern's energy that was seen.
    `fading_freedom` is how many independent amplitudes the fading has fitted: the trace of M⁻¹·diag(G) in `fading.py`.
    """

    vehicle: Vehicle
    log_odds: float
    echo: Echo
    model: np.ndarray
    mean_weight: float
    expected_snrs: np.ndarray
    coverage: float
    fading_freedom: float


class _Hypotheses(NamedTuple):
    """All hypotheses of one echo. Every array begins with the axis (hypothesis).

    `fits` is the index of each one's fit, `manners` its index among that fit's manners, and `shares` its share of the
    evidence. `states` (hypothesis, knot × state) is its mean path, which has the `covariances`. `log_odds` are those
    of all together against noise.
    """

    fits: np.ndarray
    manners: np.ndarray
    shares: np.ndarray
    states: np.ndarray
    covariances: np.ndarray
    log_odds: float


@kernel
def combine(fits: list[Fit]) -> Estimate:
    """The estimate from all manners of some fits. They must be of one echo with the same weights, to be comparable."""
    likeliest = fits[0]
    for fit in fits:
        if log_evidence(fit, best_manner(fit)) > log_evidence(likeliest, best_manner(likeliest)):
            likeliest = fit
    knots = knots_of(likeliest)
    hypotheses = _hypotheses(fits, knots, log_evidence(likeliest, best_manner(likeliest)))

    chosen = _closest_to_truth(hypotheses)
    fit = fits[hypotheses.fits[chosen]]
    manner = hypotheses.manners[chosen]
    problem = fit.problem
    strip = problem.strip
    model = model_of(fit)
    sight = sight_at(problem, stepped(problem, fit.trial.unknowns, fit.posteriors.steps[manner]))
    plain = fit.manners[manner] == STEADY_MANNER and KINDS[fit.kind]["share"] <= _PLAIN_SHARE
    beams = beams_of(strip, sight.cosine)
    vehicle = _vehicle(fit, model, sight, beams, knots, _belief(hypotheses, sight.path, knots), plain)

    illumination = np.empty(len(beams))
    expected_snrs = np.empty(len(beams))
    for n in range(len(beams)):
        illumination[n] = pattern_at(beams[n]) ** 2 if problem.followed[n] else 0.0
        expected_snrs[n] = fit.trial.gains[n] * fit.trial.power
    return Estimate(
        vehicle=vehicle,
        log_odds=hypotheses.log_odds,
        echo=problem.echo,
        model=model,
        mean_weight=inner(illumination, problem.weights) / (total(illumination) + TINY),
        expected_snrs=expected_snrs,
        coverage=total(illumination) * strip.geometry.interval_s / vehicle.dwell_s / PATTERN_ENERGY_BEAMS,
        fading_freedom=inner(variances(fit.amplitude.factor), fit.trial.gains),
    )


@leaf
def _path_element(path: Path, knots: np.ndarray, index: int) -> float:
    """A path's value at one index on the axis (knot × state)."""
    block = knots[index // WIDTH]
    place = path.place[block]
    velocity = path.velocity[block]
    return (place.real, place.imag, velocity.real, velocity.imag)[index % WIDTH]


@kernel
def _hypotheses(fits: list[Fit], knots: np.ndarray, best_log_odds: float) -> _Hypotheses:
    """Each manner of each fit as a Gaussian over the path at the knots, linearised about that fit's trial.

    `best_log_odds` are the greatest of any, and keep the exponentials within range.
    """
    size = WIDTH * len(knots)
    count = 0
    for fit in fits:
        count += len(fit.manners)
    fit_indices = np.empty(count, np.int64)
    manners = np.empty(count, np.int64)
    shares = np.empty(count)
    states = np.empty((count, size))
    spreads = np.empty((count, size, size))

    n = 0
    for index, fit in enumerate(fits):
        path = fit.trial.sight.path
        slopes = lanes.padded_zeros(size, len(fit.trial.unknowns))
        for knot, block in enumerate(knots):
            for element, (by_place, by_velocity) in enumerate(_STATE_GRADIENTS):
                fill_slopes(path, block, by_place, by_velocity, slopes[WIDTH * knot + element])
        by_lane = covariances(fit.posteriors, slopes)
        for manner in range(len(fit.manners)):
            fit_indices[n] = index
            manners[n] = manner
            shares[n] = np.exp(log_evidence(fit, manner) - best_log_odds)
            for i in range(size):
                states[n, i] = _path_element(path, knots, i) + inner(fit.posteriors.steps[manner], slopes[i])
                for j in range(size):
                    spreads[n, i, j] = by_lane[i, j, manner]
            n += 1

    whole = total(shares)
    for n in range(count):
        shares[n] /= whole
    return _Hypotheses(fit_indices, manners, shares, states, spreads, best_log_odds + np.log(whole))


@kernel
def _closest_to_truth(hypotheses: _Hypotheses) -> int:
    """The index of the hypothesis whose velocity at the first knot has the best chance to be close to the true one.

    Hypothesis n has the velocity vₙ, and sₙ² is that velocity's total variance plus `_CLOSE_MPS`². Nearly all of that
    lies on one axis, so its density peaks at shareₙ / sₙ, and the chance of a velocity v goes with

        Σ shareₙ / sₙ · exp(−|v − vₙ|² / (2·sₙ²)).

    Of the hypotheses that come near the best chance, the one with the highest peak is taken.
    """
    states = hypotheses.states
    count = len(hypotheses.shares)
    peaks = np.empty(count)
    chances = np.zeros(count)
    for n in range(count):
        variance_m2ps2 = _CLOSE_MPS**2
        for axis in range(VELOCITY, WIDTH):
            variance_m2ps2 += hypotheses.covariances[n, axis, axis]
        peaks[n] = hypotheses.shares[n] / np.sqrt(variance_m2ps2)
        for other in range(count):
            along_mps = states[n, VELOCITY + X] - states[other, VELOCITY + X]
            across_mps = states[n, VELOCITY + Y] - states[other, VELOCITY + Y]
            chances[other] += np.exp(-squared(complex(along_mps, across_mps)) / variance_m2ps2 / 2) * peaks[n]

    least_chance = _AS_CLOSE_SHARE * chances[largest_at(chances)]
    for n in range(count):
        peaks[n] = peaks[n] if chances[n] >= least_chance else -1.0
    return largest_at(peaks)


@kernel
def _belief(hypotheses: _Hypotheses, path: Path, knots: np.ndarray) -> Belief:
    """The hypotheses that matter, as errors about the reported `path`. It overwrites and keeps their arrays."""
    shares = hypotheses.shares
    states = hypotheses.states
    spreads = hypotheses.covariances
    kept = 0
    for n in range(len(shares)):
        # A share that is NaN is kept, so that a fit that has diverged shows in the covariance.
        if shares[n] < _NEGLIGIBLE_SHARE:
            continue
        shares[kept] = shares[n]
        for i in range(states.shape[1]):
            states[kept, i] = states[n, i] - _path_element(path, knots, i)
            for j in range(states.shape[1]):
                spreads[kept, i, j] = spreads[n, i, j]
        kept += 1

    elapsed_s = np.empty(len(knots))
    for knot in range(len(knots)):
        elapsed_s[knot] = path.frame.elapsed_s[knots[knot]] - path.frame.elapsed_s[knots[0]]
    return Belief(elapsed_s, shares[:kept], states[:kept], spreads[:kept])


@kernel
def _vehicle(
    fit: Fit, model: np.ndarray, sight: Sight, beams: np.ndarray, knots: np.ndarray, belief: Belief, plain: bool
) -> Vehicle:
    """The vehicle on the path of `sight`, whose (block) offsets from the axis are `beams`.

    Its belief is widened by the errors that lie outside the fit: of the range, of the echo's place on the body, and of
    a pointing that is more in doubt than the fit's prior allows.
    """
    problem = fit.problem
    strip = problem.strip
    beam = strip.beam
    geometry = strip.geometry
    block = knots[0]
    path = sight.path
    powers, snr = _unweighted(fit, model)
    range_m = sight.range_m[block]
    outward_m = path.place[block] - complex(geometry.position_m[block, X], geometry.position_m[block, Y])

    covariance = np.zeros((WIDTH, WIDTH))
    sigma_bins = np.sqrt(_RANGE_FLOOR_BINS**2 + strip.calibration_bins**2 + _RANGE_NOISE_BINS**2 / snr)
    add_range_error(covariance, outward_m, range_m, sigma_bins * strip.figures.range_spacing_m)
    if not plain:
        add_extent(covariance, turn_rate(geometry.time_s, path.velocity, powers))
    # An error of the direction cosine turns the whole relative path about the aircraft, by R / ground range times it.
    turn_rad = np.sqrt(max(beam.pointing_sigma**2 - (MOST_POINTING_SIGMA_BEAMS * beam.width_rad) ** 2, 0.0))
    turn_rad *= range_m / abs(outward_m)
    add_cause(covariance, 1j * turn_rad * path.offset_m[block], 1j * turn_rad * path.relative_mps[block])

    first, stop = _passage_blocks(problem.followed, beams, knots)
    passing_mps = abs(along(path.relative_mps[block], 1j * outward_m)) / abs(outward_m)
    dwell_s = beam.width_rad * range_m / max(passing_mps, MIN_PASSING_SHARE * abs(problem.frame.velocity))
    return Vehicle(
        instant=block - first,
        pose=Pose(geometry.time_s[first:stop], geometry.position_m[first:stop], geometry.velocity_mps[first:stop]),
        place=path.place[first:stop],
        velocity=path.velocity[first:stop],
        range_m=sight.range_m[first:stop],
        rate_mps=sight.rate_mps[first:stop],
        powers=powers[first:stop],
        site=strip.site,
        belief=widened(belief, covariance),
        snr=snr,
        crossing_s=geometry.time_s[block] + beams[block] * dwell_s,
        dwell_s=dwell_s,
        plain=plain,
    )


@leaf
def _passage_blocks(followed: np.ndarray, beams: np.ndarray, knots: np.ndarray) -> tuple[int, int]:
    """The first and the stop of the blocks that a vehicle keeps. The stop may lie beyond the strip.

    They hold the knots, all blocks in which it was followed within the passage, and one more to each side.
    """
    first = knots[0]
    last = knots[0]
    for knot in knots:
        first = min(first, knot)
        last = max(last, knot)
    for n in range(len(beams)):
        if followed[n] and abs(beams[n]) < PASSAGE_BEAMS:
            first = min(first, n)
            last = max(last, n)
    return max(first - 1, 0), last + 2


@kernel
def _unweighted(fit: Fit, model: np.ndarray) -> tuple[np.ndarray, float]:
    """The (block) power of the fitted echo without the weights, and its SNR. Both leave out where it was not followed.

    The SNR is the energy that the model e explains of the plain echo z, Σ 2·Re(eᴴz) − |e|², and at least 1.
    """
    problem = fit.problem
    powers = block_powers(model)
    snr = 0.0
    for block in range(len(powers)):
        unweighting = 1 / np.sqrt(problem.weights[block]) if problem.followed[block] else 0.0
        powers[block] *= unweighting**2
        snr -= powers[block]
        for output in range(model.shape[1]):
            snr += 2 * unweighting * along(model[block, output], problem.plain_echo.values[block, output])
    return powers, max(snr, 1.0)
