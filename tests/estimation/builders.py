"""Short problems, fits and vehicles, made from formulas. They have every fourth block of `tests.strips`."""

from types import SimpleNamespace

import numpy as np

from streamgmti.estimation.belief import Belief
from streamgmti.estimation.candidate import Candidate
from streamgmti.estimation.echo import Echo
from streamgmti.estimation.fading import CONSTANT
from streamgmti.estimation.fit import fit_about, problem_of, trial_at
from streamgmti.estimation.posteriors import Posteriors
from streamgmti.estimation.priors import STEADY
from streamgmti.estimation.strip import NEAR_BINS, Geometry
from streamgmti.estimation.trajectory import AZIMUTH, OUTWARD, PASSING_SQUARED
from streamgmti.estimation.vehicle import Vehicle
from streamgmti.model.site import FLAT_SITE
from streamgmti.support.lanes import LANES
from tests import strips
from tests.estimation.interpreted import interpreted
from tests.strips import CROSS_M, CROSSING_S, HEIGHT, PLAN, SPEED, driving, source_cells

STEP = 4
KEPT = np.s_[3::STEP]
TIMES = strips.TIMES[KEPT].copy()
INTERVAL_S = STEP * strips.INTERVAL_S
BLOCKS = len(TIMES)
# In this block the vehicle of `PATH` is abeam, at `RANGE_M`.
MIDDLE = BLOCKS // 2
PATH = driving(12, 6)
RANGE_M = np.hypot(CROSS_M, HEIGHT)
# How many beamwidths ahead of the axis it is in each block.
BEAMS = strips.history(PATH, TIMES)[2] / PLAN.beamwidth_rad


def candidate(source, seed=None, clutter_db=10.0):
    """The candidate of a source, in a strip that is cut along its path. Without a seed there is no noise."""
    cut = strips.strip(source, seed=seed, clutter_db=clutter_db)
    cells = source_cells(source, source.path) if seed is None else cut.cells
    geometry = Geometry(*(each[KEPT].copy() for each in cut.geometry[:-2]), INTERVAL_S, PLAN.wavelength_m)
    cut = cut._replace(
        geometry=geometry,
        usable=cut.usable[KEPT],
        cells=cells[KEPT],
        whitening=cut.whitening[KEPT],
        pose=strips.pose(TIMES),
        dwell_blocks=cut.dwell_blocks / STEP,
        track_ratios=cut.track_ratios[KEPT],
    )
    echo = Echo(np.einsum("boc,bc->bo", cut.whitening, cut.cells[..., NEAR_BINS]), cut.whitening)
    direction = SimpleNamespace(crossing_s=CROSSING_S, dwell_s=strips.DWELL_S, followed=np.ones(BLOCKS, bool))
    return Candidate(cut, 0.0, echo, np.ones(BLOCKS), echo, direction)


def problem_for(source, **options):
    return interpreted(problem_of)(candidate(source, **options))


def true_unknowns(problem, path=PATH):
    """Those of the constant velocity that a path has when it is abeam, and of a radar without errors."""
    _, _, along_mps, cross_mps = strips.true_state(path, CROSSING_S)
    unknowns = np.zeros(len(problem.priors.mean))
    unknowns[[AZIMUTH, OUTWARD, PASSING_SQUARED]] = np.pi / 2, cross_mps, (SPEED - along_mps) ** 2
    return unknowns


def changed(unknowns, changes):
    """A copy of some unknowns, with the values of a dictionary added at its indices."""
    out = unknowns.copy()
    out[list(changes)] += list(changes.values())
    return out


def true_fit(problem, kind=CONSTANT, manners=STEADY):
    """The fit about `true_unknowns`."""
    return interpreted(fit_about)(problem, interpreted(trial_at)(problem, true_unknowns(problem)), kind, manners)


def with_posteriors(fit, manners=(0,), log_odds=0.0, steps=0.0, sigmas=0.0):
    """The fit with posteriors of independent unknowns. `steps` and `sigmas` are broadcast to (manner, unknown)."""
    count = len(fit.trial.unknowns)
    zeros = np.zeros((len(manners), count))
    factors = np.zeros((count, count, LANES))
    factors[range(count), range(count), : len(manners)] = (zeros + sigmas).T
    return fit._replace(
        manners=np.array(manners), posteriors=Posteriors(zeros[:, 0] + log_odds, zeros + steps, factors)
    )


def with_strip(fit, **changes):
    return fit._replace(problem=fit.problem._replace(strip=fit.problem.strip._replace(**changes)))


def vehicle(path=PATH, covariance=None, knots_s=(0.0,)):
    """A vehicle on the flat site, whose state is reported abeam. Its echo has the same power at all instants."""
    range_m, rate_mps, _ = strips.history(path, TIMES)
    return Vehicle(
        instant=MIDDLE,
        pose=strips.pose(TIMES),
        place=path(TIMES),
        velocity=(path(TIMES + 1e-3) - path(TIMES - 1e-3)) / 2e-3,
        range_m=range_m,
        rate_mps=rate_mps,
        powers=np.ones(BLOCKS),
        site=FLAT_SITE,
        belief=Belief.steady(np.zeros((4, 4)) if covariance is None else covariance, np.array(knots_s)),
        snr=1000.0,
        crossing_s=CROSSING_S,
        dwell_s=strips.DWELL_S,
        plain=True,
    )


def random_belief(elapsed_s, shares, seed=0):
    """A belief whose errors are all correlated."""
    random = np.random.default_rng(seed)
    size = 4 * len(elapsed_s)
    roots = random.standard_normal((len(shares), size, size)) / np.sqrt(size)
    errors = random.standard_normal((len(shares), size))
    return Belief(np.array(elapsed_s, float), np.array(shares, float), errors, roots @ roots.transpose(0, 2, 1))
