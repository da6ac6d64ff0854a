"""The kernels of estimation against a few lines of NumPy."""

import numpy as np
import pytest

from streamgmti.estimation import fading, priors, trajectory, weights
from streamgmti.estimation.candidate import candidate_of
from streamgmti.estimation.cutting import Blocks, demodulators
from streamgmti.estimation.echo import look_powers
from streamgmti.estimation.fit import fit_about, problem_of, sight_at, trial_at
from streamgmti.estimation.likelihood import Quadratic, quadratic
from streamgmti.estimation.steady import steady_start
from streamgmti.estimation.whitening import NOISE_POWER, leaked_powers, local_whitening
from tests import strips
from tests.strips import Source, beating, driving, strip


def noise(random, *shape):
    return random.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


@pytest.mark.parametrize("kind", range(len(fading.KINDS)))
def test_the_fadings_log_ratio_is_that_of_its_gaussian(kind):
    random, (share, cycles, odds) = np.random.default_rng(kind), fading.KINDS[kind]
    roots, lags = random.random(60), abs(np.subtract.outer(np.arange(60), np.arange(60)))
    values, pole = 2 * roots + noise(random, 60), np.exp(-2 * np.pi * cycles / 100)
    amplitudes = 3 * (1 - share + share * pole**lags * (1 + lags * (1 - pole**2) / (1 + pole**2)))
    covariance = np.eye(60) + roots[:, None] * amplitudes * roots
    solved = np.linalg.solve(covariance, values)
    fitted = fading.fit_amplitude(roots * values, roots**2, 3.0, kind, 100.0)
    expected = np.vdot(values, values - solved).real - np.linalg.slogdet(covariance)[1] + np.log(odds)
    assert fitted.log_ratio == pytest.approx(expected, abs=1e-4)
    assert fitted.constant + fitted.fading == pytest.approx(amplitudes @ (roots * solved), abs=1e-4)


def slopes_of(sight, by_place, by_velocity=None):
    out = np.zeros((len(by_place), trajectory.MOTION_COLUMNS))
    for block, row in enumerate(out):
        trajectory.fill_slopes(
            sight.path, block, by_place[block], 0j if by_velocity is None else by_velocity[block], row
        )
    return out


def test_the_sights_derivatives_are_its_differences():
    problem, random = problem_of(candidate_of(strip(Source(driving())))), np.random.default_rng(0)
    unknowns = problem.priors.mean + 0.3 * problem.priors.sigmas[-1] * random.standard_normal(len(problem.priors.mean))
    sight = sight_at(problem, unknowns)
    assert np.gradient(sight.range_m, strips.TIMES)[1:-1] == pytest.approx(sight.rate_mps[1:-1], abs=1e-3)
    range_by, cosine_by = slopes_of(sight, sight.range_by_place), slopes_of(sight, sight.cosine_by_place)
    radial_by = slopes_of(sight, sight.radial_by_place, sight.radial_by_velocity)
    for index in range(trajectory.MOTION_UNKNOWNS):
        step = 1e-4 * problem.priors.sigmas[-1] * (np.arange(len(unknowns)) == index)
        after, before = sight_at(problem, unknowns + step), sight_at(problem, unknowns - step)
        for name, slopes in (("range_m", range_by), ("cosine", cosine_by), ("radial_share", radial_by)):
            change = (getattr(after, name) - getattr(before, name)) / 2
            assert change == pytest.approx(
                slopes[:, index] * step[index], rel=1e-3, abs=1e-11 if name == "range_m" else 1e-14
            )


@pytest.mark.parametrize(("kind", "fades"), [(fading.CONSTANT, np.ones_like), (fading.SLOW + 1, beating(1))])
def test_the_quadratic_predicts_the_likelihood_along_the_phase_history(kind, fades):
    problem = problem_of(candidate_of(strip(Source(driving(), 10, fades))))
    start = steady_start(problem).unknowns
    trial, cut = trial_at(problem, start), problem.strip
    amplitude = fit_about(problem, trial, kind, priors.STEADY).amplitude
    predicted = quadratic(cut.geometry, cut.beam, trial.echo, trial.sight, trial.response, amplitude)
    for index, size in ((trajectory.OUTWARD, 2e-4), (trajectory.OUTWARD_CURVE + 4, 5e-3)):
        step = size * (np.arange(len(start)) == index)
        trials = (trial_at(problem, start + sign * step) for sign in (-1, 0, 1))
        low, here, high = (each.kind_log_ratios[kind] + each.lag_log_ratio for each in trials)
        information = predicted.information[index, index]
        assert (2 * here - low - high) / size**2 == pytest.approx(information, rel=0.3)
        assert (high - low) / (2 * size) == pytest.approx(predicted.gradient[index], abs=0.2 * np.sqrt(information))


def test_posteriors_are_those_of_a_linear_gaussian_model():
    random = np.random.default_rng(0)
    design, data, sigmas = random.standard_normal((9, 4)), random.standard_normal(9), random.random((1, 4)) + 0.5
    mean, unknowns, slopes = random.standard_normal(4), random.standard_normal(4), random.standard_normal((2, 4))
    residual = data - design @ unknowns
    likelihood = Quadratic(design.T @ residual, design.T @ design)
    solved = priors.posteriors(likelihood, unknowns, priors.Priors(mean, sigmas, np.zeros(1)), priors.STEADY)
    covariance = np.linalg.inv(design.T @ design + np.diag(sigmas[0] ** -2))
    assert unknowns + solved.steps[0] == pytest.approx(mean + covariance @ design.T @ (data - design @ mean))
    assert priors.covariances(solved, slopes)[..., 0] == pytest.approx(slopes @ covariance @ slopes.T)
    spread, away = np.eye(9) + (design * sigmas**2) @ design.T, data - design @ mean
    evidence = -(away @ np.linalg.solve(spread, away) + np.linalg.slogdet(spread)[1]) / 2
    assert solved.log_odds[0] == pytest.approx(evidence + residual @ residual / 2)


def test_the_demodulators_are_delayed_hann_windows_on_the_range_history():
    geometry, pulses = strip(Source(driving())).geometry, np.arange(-7, 11)
    lags, scales = np.tile([0, 1.4], (len(strips.TIMES), 1)), np.full((2, 8 * len(strips.TIMES) + len(pulses)), 0.5)
    figures = strips.PLAN.figures._replace(baselines_m=np.array([0, 1.4 * strips.SPEED / 657]))
    offsets = pulses - lags[..., None]
    range_m = strips.history(driving(), strips.TIMES[:, None, None] + offsets / 657)[0]
    expected = (
        0.5
        * np.cos(np.pi * offsets / 16) ** 2
        * (abs(offsets) < 8)
        * np.exp(4j * np.pi * range_m / geometry.wavelength_m)
    )
    assert demodulators(figures, geometry, Blocks(0, 8, len(pulses)), scales) == pytest.approx(expected, abs=1e-3)


def test_whitening_leaves_white_noise_in_spite_of_vehicles_in_the_training_cells():
    random, mixing = np.random.default_rng(0), np.array([[1, 0, 0], [3j, 1, 0], [2, -1j, 0.5]])
    cells, training = mixing @ noise(random, 400, 3, 33), np.ones((400, 33), bool)
    spoilt = cells + 100 * (np.arange(33) == 5) * np.array([1, -1, 1])[:, None]
    values = local_whitening(spoilt, training, np.zeros(400)) @ mixing @ noise(random, 400, 3, 33)
    covariance = np.einsum("bir,bjr->ij", values, values.conj()) / values[:, 0].size
    assert covariance == pytest.approx(NOISE_POWER * np.eye(3), abs=0.04)


def test_only_a_bright_neighbour_or_the_border_leaks():
    cells, inside = noise(np.random.default_rng(0), 50, 2, 33), np.zeros(50)
    assert leaked_powers(cells + 100 * (np.arange(33) == 16), inside).max() < 1e-2
    assert leaked_powers(cells + 100 * (np.arange(33) == 21), inside)[25] == pytest.approx(10, rel=0.1)
    assert leaked_powers(np.full((50, 2, 33), 10 + 0j), inside + 0.01)[25] == pytest.approx(1)


def interference(*sources):
    cut = strip(*sources)
    return weights.interference_weights(cut, 0.0, look_powers(cut.cells, cut.whitening))


def test_a_fading_vehicle_and_a_long_one_keep_their_weight():
    lorry = [Source(driving(cross_m=3400 + step), 25, beating(2, step)) for step in (0, -14, -9, -5, 5, 9, 14)]
    assert interference(Source(driving(swing_mps2=1), 25, beating(3))).mean() > 0.95
    assert interference(*lorry).mean() > 0.95


@pytest.mark.parametrize(
    "other",
    [
        Source(driving(12, 7), 15),
        Source(driving(), 30, lambda time_s: abs(time_s - 5) < 0.1),
        Source(driving(12, 6 + strips.PLAN.alias_mps * np.hypot(3400, 2400) / 3400), 15),
    ],
    ids=["beside it in Doppler", "a burst", "walking through"],
)
def test_another_echo_lowers_the_weight(other):
    assert interference(Source(driving(), 10), other)[115] < 0.2


def test_a_faint_echo_that_walks_through_from_two_aliases_away_lowers_the_weight():
    walker = Source(driving(12, 6 - 2 * strips.PLAN.alias_mps * np.hypot(3400, 2400) / 3400), 9)
    assert interference(Source(driving(), 3), walker)[115] < 0.2
