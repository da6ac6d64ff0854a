"""From the fits of one echo to a vehicle's state, covariance and path.

Every pairing of a kind of fading with a manner of driving is a hypothesis, weighed by its evidence. The state is one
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
from streamgmti.estimation.priors import POINTING_BEAMS, STEADY, covariances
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
from streamgmti.support.series import inner, largest_at, nearest_at, total
from streamgmti.support.signals import along, squared

# The hypothesis is the one most likely to be within about this of the true velocity. Of those that come within this
# share of its chance, the likeliest is taken.
_CLOSE_MPS = 0.7
_AS_CLOSE_SHARE = 0.8
# The state is given at one of these offsets from the axis: where the place is best known, if that is clearly better.
_STATED_BEAMS = np.linspace(-0.45, 0.45, 11)
_NEGLIGIBLE_VARIANCE_M2 = 1.0
# It is given only where the echo shows: within this many dwells it has this SNR, or this share of its best.
_SHOWN_DWELLS = 0.05
_SHOWN_SNR = 10.0
_SHOWN_SHARE = 0.1
# An echo that fades by no more than this share of its power is one scatterer's.
_PLAIN_SHARE = 0.06
# Interpolation and an unknown range response leave this error, in bins. Noise adds the other over √SNR.
_RANGE_FLOOR_BINS = 0.01
_RANGE_NOISE_BINS = 0.45
# A road is held against the path at so many further instants, out to this offset from the axis.
_ROAD_KNOTS = 7
_ROAD_BEAMS = 0.6
# Hypotheses with less than this share of the evidence are left out of the belief.
_NEGLIGIBLE_SHARE = 1e-5


@by_reference
class Estimate(NamedTuple):
    """A vehicle, and what screening needs to know of its fit.

    `log_odds` are those of a vehicle against noise, with every prior in them. `echo` and its `model` (block, output)
    are weighted against interference, and `mean_weight` is the mean of those weights over the passage. `expected_snrs`
    (block) is what the echo would have without fading. `coverage` is the share of the pattern's energy that was seen.
    `fading_freedom` is how many independent amplitudes the fading has fitted.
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
    """For each: the place of its fit, its place among that fit's manners, its share of the evidence, and its
    (knot × state) path with that one's covariance. `log_odds` are those of all together.
    """

    fits: np.ndarray
    manners: np.ndarray
    shares: np.ndarray
    states: np.ndarray
    covariances: np.ndarray
    log_odds: float


@kernel
def combine(fits: list[Fit]) -> Estimate:
    """The fits are of one echo, with the same weights."""
    likeliest = fits[0]
    for fit in fits:
        if log_evidence(fit, best_manner(fit)) > log_evidence(likeliest, best_manner(likeliest)):
            likeliest = fit
    knots = _knots(likeliest)
    hypotheses = _hypotheses(fits, knots, log_evidence(likeliest, best_manner(likeliest)))
    chosen = _most_promising(hypotheses)
    fit = fits[hypotheses.fits[chosen]]
    manner = hypotheses.manners[chosen]
    problem = fit.problem
    strip = fit.problem.strip
    model = model_of(fit)
    sight = sight_at(problem, stepped(problem, fit.trial.unknowns, fit.posteriors.steps[manner]))
    plain = fit.manners[manner] == STEADY[0] and KINDS[fit.kind]["share"] <= _PLAIN_SHARE
    beams = beams_of(strip, sight.cosine)
    vehicle = _vehicle(fit, model, sight, beams, knots, _belief(hypotheses, sight.path, knots), plain)
    lit = np.empty(len(beams))
    expected_snrs = np.empty(len(beams))
    for n in range(len(beams)):
        lit[n] = pattern_at(beams[n]) ** 2 * problem.followed[n]
        expected_snrs[n] = fit.trial.gains[n] * fit.trial.power
    return Estimate(
        vehicle=vehicle,
        log_odds=hypotheses.log_odds,
        echo=problem.echo,
        model=model,
        mean_weight=inner(lit, problem.weights) / (total(lit) + 1e-200),
        expected_snrs=expected_snrs,
        coverage=total(lit) * strip.geometry.interval_s / vehicle.dwell_s / PATTERN_ENERGY_BEAMS,
        fading_freedom=inner(variances(fit.amplitude.factor), fit.trial.gains),
    )


@leaf
def _state_at(path: Path, block: int) -> tuple[float, float, float, float]:
    return path.place[block].real, path.place[block].imag, path.velocity[block].real, path.velocity[block].imag


@kernel
def _knots(fit: Fit) -> np.ndarray:
    """The block for which the state is given and, if there are roads, others throughout the passage."""
    block = _stated_block(fit)
    beams = fit.trial.response.beams
    knots = np.full(1 + _ROAD_KNOTS * fit.problem.strip.figures.on_roads, block)
    first = max(block - 1, 0)
    last = max(block, 1)
    for n in range(len(beams)):
        if fit.problem.followed[n] and abs(beams[n]) < _ROAD_BEAMS:
            first = min(first, n)
            last = max(last, n)
    for knot in range(len(knots) - 1):
        knots[1 + knot] = np.rint(first + (last - first) * knot / (_ROAD_KNOTS - 1))
    return knots


@kernel
def _stated_block(fit: Fit) -> int:
    """A fading vehicle's direction is known best where it is out of the clutter, and its rate only where it shows."""
    reach = max(int(_SHOWN_DWELLS * fit.problem.strip.dwell_blocks), 1)
    powers = block_powers(model_of(fit))
    snrs = np.empty(len(powers))
    beams = fit.trial.response.beams.copy()
    path = fit.trial.sight.path
    for n in range(len(powers)):
        snrs[n] = total(powers[max(n - reach, 0) : n + reach + 1])
    least_snr = min(_SHOWN_SHARE * snrs[largest_at(snrs)], _SHOWN_SNR)
    for n in range(len(powers)):
        beams[n] = beams[n] if snrs[n] >= least_snr else np.inf
    count = len(_STATED_BEAMS)
    blocks = np.empty(count, np.int64)
    sideways_by = lanes.padded_zeros(count, len(fit.trial.unknowns))
    for n in range(count):
        blocks[n] = nearest_at(beams, _STATED_BEAMS[n])
        fill_slopes(path, blocks[n], 1j * path.outward, 0j, sideways_by[n])
    spreads_m2 = covariances(fit.posteriors, sideways_by)
    merits = np.empty(count)
    for n in range(count):
        merits[n] = -(spreads_m2[n, n, best_manner(fit)] + _NEGLIGIBLE_VARIANCE_M2) * (1 + beams[blocks[n]] ** 2)
    return blocks[largest_at(merits)]


@kernel
def _hypotheses(fits: list[Fit], knots: np.ndarray, best_log_odds: float) -> _Hypotheses:
    count = 0
    size = WIDTH * len(knots)
    n = 0
    for fit in fits:
        count += len(fit.manners)
    owners = np.empty((2, count), np.int64)
    shares = np.empty(count)
    states = np.empty((count, size))
    spreads = np.empty((count, size, size))
    for index, fit in enumerate(fits):
        path = fit.trial.sight.path
        slopes = lanes.padded_zeros(size, len(fit.trial.unknowns))
        for knot, block in enumerate(knots):
            for place, gradients in enumerate(((1 + 0j, 0j), (1j, 0j), (0j, 1 + 0j), (0j, 1j))):
                fill_slopes(path, block, gradients[0], gradients[1], slopes[WIDTH * knot + place])
        by_lane = covariances(fit.posteriors, slopes)
        for manner in range(len(fit.manners)):
            owners[0, n] = index
            owners[1, n] = manner
            shares[n] = np.exp(log_evidence(fit, manner) - best_log_odds)
            for i in range(size):
                states[n, i] = _state_at(path, knots[i // WIDTH])[i % WIDTH] + inner(
                    fit.posteriors.steps[manner], slopes[i]
                )
                for j in range(size):
                    spreads[n, i, j] = by_lane[i, j, manner]
            n += 1
    whole = total(shares)
    for n in range(count):
        shares[n] /= whole
    return _Hypotheses(owners[0], owners[1], shares, states, spreads, best_log_odds + np.log(whole))


@kernel
def _most_promising(hypotheses: _Hypotheses) -> int:
    states = hypotheses.states
    count = len(hypotheses.shares)
    densities = np.empty(count)
    chances = np.zeros(count)
    for n in range(count):
        spread = _CLOSE_MPS**2
        for axis in range(VELOCITY, WIDTH):
            spread += hypotheses.covariances[n, axis, axis]
        densities[n] = hypotheses.shares[n] / np.sqrt(spread)
        for other in range(count):
            apart = complex(
                states[n, VELOCITY] - states[other, VELOCITY], states[n, VELOCITY + 1] - states[other, VELOCITY + 1]
            )
            chances[other] += np.exp(-squared(apart) / spread / 2) * densities[n]
    least_chance = _AS_CLOSE_SHARE * chances[largest_at(chances)]
    for n in range(count):
        densities[n] = densities[n] if chances[n] >= least_chance else -1.0
    return largest_at(densities)


@kernel
def _belief(hypotheses: _Hypotheses, path: Path, knots: np.ndarray) -> Belief:
    """About the path that is stated. It takes over the arrays of the hypotheses."""
    shares = hypotheses.shares
    states = hypotheses.states
    spreads = hypotheses.covariances
    kept = 0
    for n in range(len(shares)):
        if not shares[n] < _NEGLIGIBLE_SHARE:
            shares[kept] = shares[n]
            for i in range(states.shape[1]):
                states[kept, i] = states[n, i] - _state_at(path, knots[i // WIDTH])[i % WIDTH]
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
    """Adds to the fit's belief what lies outside the fit: the range, the body's extent, and a beam far in doubt."""
    problem = fit.problem
    strip = fit.problem.strip
    beam = fit.problem.strip.beam
    block = knots[0]
    path = sight.path
    powers, snr = _unweighted(fit, model)
    geometry = strip.geometry
    range_m = sight.range_m[block]
    covariance = np.zeros((WIDTH, WIDTH))
    outward_m = path.place[block] - complex(geometry.position_m[block, 0], geometry.position_m[block, 1])
    sigma_bins = np.sqrt(_RANGE_FLOOR_BINS**2 + strip.calibration_bins**2 + _RANGE_NOISE_BINS**2 / snr)
    add_range_error(covariance, outward_m, range_m, sigma_bins * strip.figures.range_spacing_m)
    if not plain:
        add_extent(covariance, turn_rate(geometry.time_s, path.velocity, powers))
    further_rad = np.sqrt(max(beam.pointing_sigma**2 - (POINTING_BEAMS[1] * beam.width_rad) ** 2, 0.0))
    further_rad *= range_m / abs(outward_m)
    add_cause(covariance, 1j * further_rad * path.offset_m[block], 1j * further_rad * path.relative_mps[block])

    first = last = block
    for knot in knots:
        first = min(first, knot)
        last = max(last, knot)
    for n in range(len(beams)):
        if problem.followed[n] and abs(beams[n]) < PASSAGE_BEAMS:
            first = min(first, n)
            last = max(last, n)
    first = max(first - 1, 0)
    stop = last + 2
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


@kernel
def _unweighted(fit: Fit, model: np.ndarray) -> tuple[np.ndarray, float]:
    """The model's (block) power without the weights, and the SNR that it explains of the plain echo."""
    problem = fit.problem
    powers = block_powers(model)
    snr = 0.0
    for block in range(len(powers)):
        per_root = problem.followed[block] / np.sqrt(problem.weights[block])
        powers[block] *= per_root**2
        snr -= powers[block]
        for output in range(model.shape[1]):
            snr += 2 * per_root * along(model[block, output], problem.plain_echo.values[block, output])
    return powers, max(snr, 1.0)
