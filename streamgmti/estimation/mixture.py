"""From the fits of one echo to a vehicle's state, covariance and path.

Every pairing of a kind of fading with a manner of driving is a hypothesis, weighed by its evidence. The state is one
hypothesis's, so that a steady vehicle keeps a steady vehicle's accuracy. The covariance is the whole mixture's about
that state, so that it covers every manner of driving that the echo has not ruled out.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamgmti.association.passage import PASSAGE_BEAMS
from streamgmti.estimation.belief import WIDTH, Belief, covariance_of
from streamgmti.estimation.echo import Echo
from streamgmti.estimation.fading import KINDS
from streamgmti.estimation.fit import Fit, stepped
from streamgmti.estimation.priors import POINTING_BEAMS, STEADY, covariances
from streamgmti.estimation.trajectory import AZIMUTH, MOTION_UNKNOWNS, Path, Sight, ground_path, sight_of
from streamgmti.estimation.vehicle import Vehicle, extent_covariance, range_covariance, turn_rate
from streamgmti.model.antenna import PATTERN_ENERGY_BEAMS, two_way_amplitude
from streamgmti.model.geometry import MIN_PASSING_SHARE
from streamgmti.support.banded import variances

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


@dataclass(frozen=True)
class Estimate:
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

    @property
    def plain(self) -> bool:
        return self.vehicle.plain


class _Hypotheses(NamedTuple):
    """For each: its fit and its place among that fit's manners, its share of the evidence, and its (knot × state)
    path with that one's covariance.
    """

    owners: list[tuple[Fit, int]]
    shares: np.ndarray
    states: np.ndarray
    covariances: np.ndarray


def combine(fits: list[Fit]) -> Estimate:
    """The fits are of one echo, with the same weights."""
    log_evidences = np.concatenate([fit.log_evidences for fit in fits])
    log_odds = float(np.logaddexp.reduce(log_evidences))
    knots = _knots(max(fits, key=lambda fit: fit.log_evidences.max()))
    hypotheses = _hypotheses(fits, knots, np.exp(log_evidences - log_odds))
    fit, manner = hypotheses.owners[_most_promising(hypotheses)]
    problem, strip = fit.problem, fit.problem.strip
    path = ground_path(problem.frame, stepped(problem, fit.trial.unknowns, fit.posteriors.steps[manner]))
    sight = sight_of(strip.geometry, path)
    kept, times = ~(hypotheses.shares < _NEGLIGIBLE_SHARE), strip.geometry.time_s[knots]
    errors = hypotheses.states[kept] - _state(path.place[knots], path.velocity[knots])
    belief = Belief(times - times[0], hypotheses.shares[kept], errors, hypotheses.covariances[kept])
    plain = bool(fit.manners[manner] == STEADY[0] and KINDS[fit.kind]["share"] <= _PLAIN_SHARE)
    beams = (sight.cosine - strip.geometry.axis) / strip.beam.width_rad
    vehicle = _vehicle(fit, path, sight, beams, knots, belief, plain)
    lit = two_way_amplitude(beams) ** 2 * problem.followed
    return Estimate(
        vehicle=vehicle,
        log_odds=log_odds,
        echo=problem.echo,
        model=fit.model,
        mean_weight=float(lit @ problem.weights / (lit.sum() + 1e-200)),
        expected_snrs=fit.trial.gains * fit.trial.power,
        coverage=float(lit.sum() * strip.geometry.interval_s / vehicle.dwell_s / PATTERN_ENERGY_BEAMS),
        fading_freedom=float(variances(fit.amplitude.factor) @ fit.trial.gains),
    )


def _state(place: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """(knot × state, ...) from (knot, ...) complex places and velocities, or from their derivatives."""
    return np.stack([place.real, place.imag, velocity.real, velocity.imag], axis=1).reshape(-1, *place.shape[1:])


def _knots(fit: Fit) -> np.ndarray:
    """The block for which the state is given and, if there are roads, others throughout the passage."""
    block = _stated_block(fit)
    if fit.problem.strip.plan.config.map.roads is None:
        return np.array([block])
    lit = np.flatnonzero(fit.problem.followed & (np.abs(fit.trial.response.beams) < _ROAD_BEAMS))
    first, last = min(lit.min(initial=block), max(block - 1, 0)), max(lit.max(initial=block), 1)
    return np.append(block, np.rint(np.linspace(first, last, _ROAD_KNOTS)).astype(int))


def _stated_block(fit: Fit) -> int:
    """A fading vehicle's direction is known best where it is out of the clutter, and its rate only where it shows."""
    reach = max(int(_SHOWN_DWELLS * fit.problem.strip.dwell_blocks), 1)
    snrs = np.convolve(np.sum(np.abs(fit.model) ** 2, axis=1), np.ones(2 * reach + 1))[reach:-reach]
    beams = np.where(snrs >= min(_SHOWN_SHARE * snrs.max(), _SHOWN_SNR), fit.trial.response.beams, np.inf)
    blocks = np.argmin(np.abs(beams - _STATED_BEAMS[:, None]), axis=1)
    sideways_by = np.zeros((len(blocks), len(fit.trial.unknowns)))
    sideways_by[:, :MOTION_UNKNOWNS] = (fit.trial.path.place_by[blocks] / np.exp(1j * fit.trial.unknowns[AZIMUTH])).imag
    best = np.argmax(fit.log_evidences)
    spreads_m2 = np.diag(covariances(fit.posteriors.factors[best : best + 1], sideways_by)[0])
    return int(blocks[np.argmin((spreads_m2 + _NEGLIGIBLE_VARIANCE_M2) * (1 + beams[blocks] ** 2))])


def _hypotheses(fits: list[Fit], knots: np.ndarray, shares: np.ndarray) -> _Hypotheses:
    states, spreads = [], []
    for fit in fits:
        path, slopes = fit.trial.path, np.zeros((WIDTH * len(knots), len(fit.trial.unknowns)))
        slopes[:, :MOTION_UNKNOWNS] = _state(path.place_by[knots], path.velocity_by[knots])
        states.append(_state(path.place[knots], path.velocity[knots]) + fit.posteriors.steps @ slopes.T)
        spreads.append(covariances(fit.posteriors.factors, slopes))
    owners = [(fit, manner) for fit in fits for manner in range(len(fit.manners))]
    return _Hypotheses(owners, shares, np.concatenate(states), np.concatenate(spreads))


def _most_promising(hypotheses: _Hypotheses) -> int:
    velocities = hypotheses.states[:, 2:WIDTH]
    spreads = np.trace(hypotheses.covariances[:, 2:WIDTH, 2:WIDTH], axis1=1, axis2=2) + _CLOSE_MPS**2
    densities = hypotheses.shares / np.sqrt(spreads)
    chances = np.exp(-np.sum((velocities[:, None] - velocities) ** 2, axis=2) / spreads / 2) @ densities
    return int(np.argmax(np.where(chances >= _AS_CLOSE_SHARE * chances.max(), densities, -1)))


def _vehicle(
    fit: Fit, path: Path, sight: Sight, beams: np.ndarray, knots: np.ndarray, belief: Belief, plain: bool
) -> Vehicle:
    """Adds to the fit's belief what lies outside the fit: the range, the body's extent, and a beam far in doubt."""
    problem, strip, beam, block = fit.problem, fit.problem.strip, fit.problem.strip.beam, int(knots[0])
    unweighted = fit.model / np.sqrt(problem.weights)[:, None] * problem.followed[:, None]
    powers = np.sum(np.abs(unweighted) ** 2, axis=1)
    snr = max(float(np.vdot(unweighted, 2 * problem.plain_echo.values - unweighted).real), 1.0)
    times, range_m = strip.geometry.time_s, float(sight.range_m[block])
    outward_m = complex(path.place[block]) - complex(*strip.geometry.position_m[block, :2])
    sigma_bins = np.sqrt(_RANGE_FLOOR_BINS**2 + strip.calibration_bins**2 + _RANGE_NOISE_BINS**2 / snr)
    covariance = range_covariance(outward_m, range_m, sigma_bins * strip.plan.config.radar.range_spacing_m)
    if not plain:
        covariance += extent_covariance(turn_rate(times, path.velocity, powers))
    further_rad = np.sqrt(max(beam.pointing_sigma**2 - (POINTING_BEAMS[1] * beam.width_rad) ** 2, 0))
    further_rad *= range_m / abs(outward_m)
    covariance += covariance_of((path.place_by[block, AZIMUTH], path.velocity_by[block, AZIMUTH])) * further_rad**2

    seen = np.append(np.flatnonzero(problem.followed & (np.abs(beams) < PASSAGE_BEAMS)), knots)
    span = slice(max(seen.min() - 1, 0), seen.max() + 2)
    passing_mps = abs(((path.velocity[block] - problem.frame.velocity) * abs(outward_m) / outward_m).imag)
    dwell_s = float(beam.width_rad * range_m / max(passing_mps, MIN_PASSING_SHARE * abs(problem.frame.velocity)))
    return Vehicle(
        index=block - span.start,
        pose=strip.pose.select(span),
        place=path.place[span],
        velocity=path.velocity[span],
        range_m=sight.range_m[span],
        rate_mps=sight.rate_mps[span],
        powers=powers[span],
        site=strip.site,
        belief=belief.widened(covariance),
        snr=snr,
        crossing_s=float(times[block] + beams[block] * dwell_s),
        dwell_s=dwell_s,
        plain=plain,
    )
