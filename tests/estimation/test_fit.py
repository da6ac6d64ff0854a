import numpy as np
import pytest

from streamgmti.estimation import fit
from streamgmti.estimation.echo import Echo
from streamgmti.estimation.fading import CONSTANT, KINDS
from streamgmti.estimation.priors import DRIVING, MANNERS, STEADY
from streamgmti.estimation.trajectory import AZIMUTH, OUTWARD, PASSING_SQUARED
from streamgmti.estimation.whitening import NOISE_POWER
from streamgmti.model.geometry import MIN_PASSING_SHARE
from tests import strips
from tests.estimation.builders import (
    BLOCKS,
    INTERVAL_S,
    MIDDLE,
    PATH,
    RANGE_M,
    TIMES,
    candidate,
    changed,
    problem_for,
    true_fit,
    true_unknowns,
    with_posteriors,
)
from tests.estimation.interpreted import interpreted
from tests.strips import CROSSING_S, DWELL_S, HEIGHT, PLAN, SPEED, Source, beating, driving

converge = interpreted(fit.converge)
follow_track = interpreted(fit.follow_track)
problem_of = interpreted(fit.problem_of)
sight_at = interpreted(fit.sight_at)
trial_at = interpreted(fit.trial_at)

HELD = np.array([AZIMUTH, PASSING_SQUARED])


@pytest.fixture(scope="module")
def problem():
    return problem_for(Source(PATH, 20))


def test_the_problem_starts_at_the_candidates_range_and_direction_in_the_block_of_its_crossing():
    found = candidate(Source(PATH))
    block = MIDDLE + 5
    found.direction.crossing_s = TIMES[block] + 0.4 * INTERVAL_S
    found.strip.geometry.axis[:] = 0.02
    problem = problem_of(found._replace(offset_bins=0.5))
    sight = sight_at(problem, problem.priors.mean)
    assert problem.frame.elapsed_s == pytest.approx(TIMES - TIMES[block])
    assert sight.range_m[block] - found.strip.geometry.range_m[block] == pytest.approx(PLAN.figures.range_spacing_m / 2)
    assert sight.cosine[block] == pytest.approx(0.02 + 0.4 * INTERVAL_S / DWELL_S * PLAN.beamwidth_rad)


def test_blocks_without_data_or_without_the_vehicle_count_for_nothing():
    found = candidate(Source(PATH))
    found.strip.usable[3] = False
    found.direction.followed[50:] = False
    problem = problem_of(found._replace(weights=np.full(BLOCKS, 0.25)))
    assert np.flatnonzero(~problem.followed).tolist() == [3, *range(50, BLOCKS)]
    assert problem.echo.values == pytest.approx(found.plain_echo.values * problem.followed[:, None] / 2, abs=1e-5)
    assert problem.weights.min() > 0


def test_centering_moves_only_the_prior_of_the_azimuth_and_only_in_the_new_problem(problem):
    centered = interpreted(fit.centered)(problem, problem.priors.mean + 0.01)
    assert centered.priors.mean == pytest.approx(changed(problem.priors.mean, {AZIMUTH: 0.01}))


@pytest.mark.parametrize(
    ("index", "size", "taken"),
    [
        (AZIMUTH, 0.2 * PLAN.beamwidth_rad, 1),
        (AZIMUTH, -PLAN.beamwidth_rad, 1 / 4),
        (PASSING_SQUARED, 1e5, 1),
        (PASSING_SQUARED, -1e5, (116**2 - (MIN_PASSING_SHARE * SPEED) ** 2) / 1e5),
    ],
    ids=["a small turn", "a large turn", "faster", "too slow"],
)
def test_a_whole_step_is_shortened_if_it_turns_too_far_or_makes_the_passing_too_slow(problem, index, size, taken):
    start = true_unknowns(problem)
    step = changed(0 * start, {index: size, OUTWARD: 1})
    assert interpreted(fit.stepped)(problem, start, step) - start == pytest.approx(taken * step)


def test_the_channels_lag_is_taken_out_only_of_an_echo_that_fades(problem):
    steady = trial_at(problem, true_unknowns(problem))
    assert steady.lag_log_ratio == 0 and np.array_equal(steady.echo.values, problem.echo.values)
    assert steady.power == pytest.approx(100, rel=0.05)

    # The aft channel sees the fading later, by its baseline over the speed.
    amplitudes = beating(1)(TIMES[:, None] + PLAN.baselines_m / SPEED)
    whitening = problem.echo.whitening
    channels = np.linalg.solve(whitening, problem.echo.values[..., None])
    lagging = Echo((whitening @ (channels * amplitudes[..., None]))[..., 0], whitening)
    trial = trial_at(problem._replace(echo=lagging), true_unknowns(problem))
    expected = problem.echo.values * amplitudes[:, :1]
    assert np.linalg.norm(trial.echo.values - expected) < 0.2 * np.linalg.norm(lagging.values - expected)
    assert trial.matched == pytest.approx(np.sum(trial.response.model.conj() * trial.echo.values, axis=1))


def test_the_evidence_adds_the_amplitudes_the_lags_and_the_manners(problem):
    fitted = with_posteriors(true_fit(problem), (3, 5, 7), log_odds=[-9, -4, -6])
    fitted = fitted._replace(trial=fitted.trial._replace(lag_log_ratio=0.5))
    assert interpreted(fit.best_manner)(fitted) == 1
    assert interpreted(fit.log_evidence)(fitted, 2) == pytest.approx(fitted.amplitude.log_ratio + 0.5 - 6)


def test_the_fitted_echo_has_its_constant_and_its_fading():
    problem = problem_for(Source(PATH, 30, lambda time_s: 1 + 0.4 * np.sin(2 * time_s)))
    misfit = interpreted(fit.model_of)(true_fit(problem, 4)) - problem.echo.values
    assert np.linalg.norm(misfit) < 0.01 * np.linalg.norm(problem.echo.values)


def test_the_start_follows_a_curved_track_and_keeps_the_unknowns_that_are_held():
    path = driving(12, 6, swing_mps2=1.5)
    problem = problem_for(Source(path))
    start = changed(true_unknowns(problem, path), {AZIMUTH: 0.01, OUTWARD: -3})
    unknowns = follow_track(problem, start, DRIVING, HELD)
    assert unknowns[HELD].tolist() == start[HELD].tolist()
    assert sight_at(problem, unknowns).rate_mps == pytest.approx(
        strips.history(path, TIMES)[1], abs=PLAN.figures.cell_mps
    )


def test_the_track_counts_by_its_strength_and_a_little_in_a_fade(problem):
    # It is 1 m/s too fast at both ends, where it is in a fade.
    faded = abs(np.arange(BLOCKS) - MIDDLE) > 14
    geometry = problem.strip.geometry._replace(rate_mps=problem.strip.geometry.rate_mps + faded)
    problem = problem._replace(strip=problem.strip._replace(geometry=geometry, track_ratios=np.where(faded, 0, 10.0)))
    unknowns = follow_track(problem, true_unknowns(problem), STEADY, HELD)
    expected_mps = np.average(faded, weights=np.where(faded, 0.01, 0.51)) * RANGE_M / np.sqrt(RANGE_M**2 - HEIGHT**2)
    assert unknowns[OUTWARD] - 6 == pytest.approx(expected_mps, rel=0.05)


def test_the_fit_finds_a_steady_vehicle_from_a_start_that_is_off_in_direction_and_speed(problem):
    start = changed(true_unknowns(problem), {AZIMUTH: 0.1 * PLAN.beamwidth_rad, OUTWARD: 0.003, PASSING_SQUARED: 10})
    fitted = converge(problem, start, STEADY, robust=False, constant=False)
    path = sight_at(problem, fitted.trial.unknowns + fitted.posteriors.steps[0]).path
    assert fitted.kind == CONSTANT
    assert (path.place[MIDDLE], path.velocity[MIDDLE]) == pytest.approx((PATH(CROSSING_S), 12 + 6j), abs=0.05)


def test_the_fit_takes_the_manner_that_a_curved_phase_history_needs():
    path = driving(12, 6, swing_mps2=1.5)
    problem = problem_for(Source(path, 20))
    start = follow_track(problem, true_unknowns(problem, path), DRIVING, HELD)
    fitted = converge(problem, start, DRIVING, robust=False, constant=False)
    assert MANNERS[DRIVING[np.argmax(fitted.posteriors.log_odds)]]["acceleration_mps2"] >= 0.3
    assert fitted.trial.sight.rate_mps[10:-10] == pytest.approx(strips.history(path, TIMES)[1][10:-10], abs=0.01)


def test_a_fit_that_starts_at_the_optimum_takes_no_step(problem):
    start = true_unknowns(problem)
    assert converge(problem, start, STEADY, robust=True, constant=False).trial.unknowns.tolist() == start.tolist()


def test_the_fit_takes_the_likeliest_fading_unless_the_amplitude_is_held_constant():
    problem = problem_for(Source(PATH, 10, lambda time_s: 1 + 0.8 * np.cos(8 * (time_s - CROSSING_S))))
    free, held = (converge(problem, true_unknowns(problem), STEADY, False, each) for each in (False, True))
    assert KINDS[free.kind]["share"] > 0.1 and held.kind == CONSTANT


def disturbed(problem, power):
    """The problem with another echo of this power in 13 blocks. It is orthogonal to the vehicle's in each of them."""
    values = problem.echo.values
    across = values[:, ::-1].conj() * [1, -1] / np.linalg.norm(values, axis=1)[:, None]
    signs = (-1) ** np.arange(BLOCKS) * (abs(np.arange(BLOCKS) - MIDDLE) <= 6)
    echo = problem.echo._replace(values=values + np.sqrt(power) * signs[:, None] * across)
    return problem._replace(plain_echo=echo, echo=echo)


@pytest.mark.parametrize(
    ("robust", "constant", "weight"), [(False, False, 1), (True, False, 1 / 4), (True, True, 1 / 16)]
)
def test_a_robust_fit_takes_its_residual_for_noise_and_twice_with_a_constant_amplitude(
    problem, robust, constant, weight
):
    # That is four times the limit of 1.6 times the noise, in both outputs.
    fitted = converge(disturbed(problem, 4 * 1.6 * 2 * NOISE_POWER), true_unknowns(problem), STEADY, robust, constant)
    assert fitted.problem.weights[[0, MIDDLE]] == pytest.approx([1, weight], rel=0.02)
    assert fitted.problem.echo.whitening[MIDDLE] == pytest.approx(
        problem.echo.whitening[MIDDLE] * weight**0.5, rel=0.01
    )


def test_a_robust_fit_never_raises_a_weight():
    weights = np.linspace(0.2, 1, BLOCKS)
    problem = problem_of(candidate(Source(PATH, 20))._replace(weights=weights))
    fitted = converge(problem, true_unknowns(problem), STEADY, robust=True, constant=False)
    assert fitted.problem.weights == pytest.approx(weights)


def test_a_robust_fit_gives_back_the_weight_that_only_its_start_did_not_fit():
    problem = problem_for(Source(PATH, 30))
    start = changed(true_unknowns(problem), {OUTWARD: 0.004})
    misfit = interpreted(fit.model_of)(interpreted(fit.fit_about)(problem, trial_at(problem, start), CONSTANT, STEADY))
    assert np.mean(abs(misfit - problem.echo.values) ** 2) > 10 * NOISE_POWER
    assert converge(problem, start, STEADY, robust=True, constant=True).problem.weights == pytest.approx(1)


def test_weights_that_never_settle_are_set_three_times(problem, monkeypatch):
    def halved(fitted, *_):
        return fitted.problem._replace(weights=fitted.problem.weights / 2)

    monkeypatch.setitem(converge.__globals__, "_reweighted", halved)
    fitted = converge(problem, true_unknowns(problem), STEADY, robust=True, constant=False)
    assert fitted.problem.weights == pytest.approx(1 / 8)
