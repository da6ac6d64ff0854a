import numpy as np
import pytest

from streamgmti.estimation import fading, likelihood
from streamgmti.estimation.candidate import candidate_of
from streamgmti.estimation.echo import Echo
from streamgmti.estimation.fit import problem_of, sight_at, trial_at
from streamgmti.estimation.likelihood import NARROWING, POINTING
from streamgmti.estimation.steady import steady_start
from streamgmti.estimation.trajectory import AZIMUTH, OUTWARD, OUTWARD_CURVE, PASSING_SQUARED, SIDEWAYS_CURVE
from tests import strips
from tests.estimation.builders import BEAMS, BLOCKS, PATH, TIMES, changed, problem_for, true_unknowns
from tests.estimation.interpreted import interpreted
from tests.strips import CROSSING_S, PLAN, SPEED, Source, beating, noise, pattern

PHASE = interpreted(likelihood.phase_index)(1)
GAIN = interpreted(likelihood.gain_index)(1)


@pytest.fixture(scope="module")
def problem():
    """Its echo has unit amplitude, and no noise."""
    return problem_for(Source(PATH, 0))


def response_to(problem, changes=None, **beam):
    unknowns = changed(true_unknowns(problem), changes or {AZIMUTH: 0})
    sight = interpreted(sight_at)(problem, unknowns)
    cut = problem.strip
    return interpreted(likelihood.respond)(cut.geometry, cut.beam._replace(**beam), problem.echo, sight, unknowns)


def quadratic_for(problem, values, kind, power):
    """The amplitude and the quadratic about the true unknowns, for these whitened values."""
    cut, response = problem.strip, response_to(problem)
    projected = interpreted(fading.project)(response.model, values)
    amplitude = interpreted(fading.fit_amplitude)(*projected, power, kind, cut.dwell_blocks)
    echo, sight = Echo(values, problem.echo.whitening), interpreted(sight_at)(problem, true_unknowns(problem))
    return amplitude, interpreted(likelihood.quadratic)(cut.geometry, cut.beam, echo, sight, response, amplitude)


def channels_of(problem, values):
    return np.linalg.solve(problem.echo.whitening, values[..., None])[..., 0]


def whitened(problem, channels):
    return np.einsum("boc,bc->bo", problem.echo.whitening, channels)


def test_the_response_is_the_whitened_echo_of_a_unit_vehicle(problem):
    response = response_to(problem)
    assert response.model == pytest.approx(problem.echo.values, abs=2e-4)
    assert response.beams == pytest.approx(BEAMS, abs=1e-9)
    aft_alone = channels_of(problem, response.model) * [0, 1]
    assert response.parts[1] == pytest.approx(whitened(problem, aft_alone))


def test_the_radars_unknowns_shift_and_narrow_the_pattern_and_unbalance_the_aft_channel(problem):
    response = response_to(problem, {POINTING: 0.1, NARROWING: 0.2, PHASE: 0.3, GAIN: -0.1})
    ratios = np.outer(pattern((BEAMS + 0.1) * 1.2) / pattern(BEAMS), [1, np.exp(-0.1 + 0.3j)])
    assert channels_of(problem, response.model) == pytest.approx(
        channels_of(problem, problem.echo.values) * ratios, abs=2e-4
    )


def test_a_fore_channel_ahead_of_the_navigation_is_nearer_to_what_lies_ahead(problem):
    nearer_m = strips.history(PATH, TIMES)[0] - strips.history(lambda time_s: PATH(time_s) - 0.2, TIMES)[0]
    expected = problem.echo.values * np.exp(4j * np.pi * nearer_m / PLAN.wavelength_m)[:, None]
    assert response_to(problem, fore_center_m=0.2).model == pytest.approx(expected, abs=2e-3)


def test_the_aft_channels_later_view_of_the_fading_is_taken_out(problem):
    def amplitude(time_s):
        return (3 + 2j) * (time_s - CROSSING_S) + 0.4 * (time_s - CROSSING_S) ** 2

    response = response_to(problem)
    values = whitened(
        problem, channels_of(problem, response.model) * amplitude(TIMES[:, None] + PLAN.baselines_m / SPEED)
    )
    echo, log_ratio = interpreted(likelihood.without_lag)(
        problem.strip.geometry, problem.strip.beam, Echo(values, problem.echo.whitening), response, amplitude(TIMES)
    )
    expected = response.model * amplitude(TIMES)[:, None]
    assert abs(values - expected).max() > 1e-3
    assert echo.values[1:-1] == pytest.approx(expected[1:-1], abs=1e-5)
    assert log_ratio == pytest.approx(np.sum(abs(values) ** 2 - abs(echo.values) ** 2))


def test_for_a_constant_amplitude_the_quadratic_is_fishers_with_that_amplitude_unknown(problem):
    indices = [
        AZIMUTH,
        OUTWARD,
        PASSING_SQUARED,
        OUTWARD_CURVE + 3,
        SIDEWAYS_CURVE + 1,
        POINTING,
        NARROWING,
        PHASE,
        GAIN,
    ]
    model = response_to(problem).model.ravel()
    values = (2 + 1j) * model + noise(np.random.default_rng(0), len(model))
    amplitude, found = quadratic_for(problem, values.reshape(BLOCKS, 2), fading.CONSTANT, 5.0)

    steps = 1e-6 * problem.priors.sigmas[-1]
    slopes = np.array([(response_to(problem, {n: steps[n]}).model.ravel() - model) / steps[n] for n in indices])
    slopes *= amplitude.constant
    gradient = 2 * (slopes.conj() @ (values - amplitude.constant * model)).real
    shared = slopes.conj() @ model
    information = (
        2 * (slopes.conj() @ slopes.T - np.outer(shared, shared.conj()) / (np.vdot(model, model) + 1 / 5)).real
    )

    # Both are compared in standard deviations.
    sigmas = np.diag(information) ** -0.5
    scales = np.outer(sigmas, sigmas)
    assert found.information[np.ix_(indices, indices)] * scales == pytest.approx(information * scales, abs=0.01)
    assert found.gradient[indices] * sigmas == pytest.approx(gradient * sigmas, abs=0.01)


def test_the_level_of_a_fading_echo_says_nothing_of_the_pattern_but_its_channels_give_the_direction(problem):
    response = response_to(problem)
    amplitude, found = quadratic_for(problem, response.model * 10 * beating(1)(TIMES)[:, None], fading.SLOW + 1, 100.0)
    assert found.information[POINTING, POINTING] == pytest.approx(0, abs=1e-6)

    # Each block has an amplitude of its own, so only the aft channel's part across the response counts.
    aft, model = response.parts[1], response.model
    across = np.sum(abs(aft) ** 2, axis=1) - abs(np.sum(model.conj() * aft, axis=1)) ** 2 / np.sum(
        abs(model) ** 2, axis=1
    )
    assert found.information[PHASE, PHASE] == pytest.approx(2 * across @ abs(amplitude.fading) ** 2, rel=1e-4)


def at_the_true_path(fades):
    problem = problem_for(Source(PATH, 16, fades), seed=0)
    return problem, true_unknowns(problem)


def at_the_steady_start_of_a_whole_strip(fades):
    problem = problem_of(candidate_of(strips.strip(Source(strips.driving(), 10, fades))))
    return problem, steady_start(problem).unknowns


@pytest.mark.parametrize("begin", [at_the_true_path, at_the_steady_start_of_a_whole_strip])
@pytest.mark.parametrize(("kind", "fades"), [(fading.CONSTANT, np.ones_like), (fading.SLOW + 1, beating(1))])
def test_the_quadratic_predicts_the_likelihood_along_the_phase_history(kind, fades, begin):
    problem, start = begin(fades)
    cut = problem.strip
    trial = interpreted(trial_at)(problem, start)
    amplitude = interpreted(fading.fit_amplitude)(trial.matched, trial.gains, trial.power, kind, cut.dwell_blocks)
    predicted = interpreted(likelihood.quadratic)(
        cut.geometry, cut.beam, trial.echo, trial.sight, trial.response, amplitude
    )
    for index, size in ((OUTWARD, 2e-4), (OUTWARD_CURVE + 4, 5e-3)):
        before, after = (interpreted(trial_at)(problem, changed(start, {index: each})) for each in (-size, size))
        low, here, high = (each.kind_log_ratios[kind] + each.lag_log_ratio for each in (before, trial, after))
        information = predicted.information[index, index]
        assert (2 * here - low - high) / size**2 == pytest.approx(information, rel=0.3)
        assert (high - low) / (2 * size) == pytest.approx(predicted.gradient[index], abs=0.2 * np.sqrt(information))


def test_when_the_range_history_changes_the_constant_turns_with_it_and_the_fading_turns_back(problem):
    cut, response = problem.strip, response_to(problem)
    model = response.model
    values = model * (3 + 2j * np.sin(2 * TIMES))[:, None] + noise(np.random.default_rng(0), BLOCKS, 2)
    projected = interpreted(fading.project)(model, values)
    amplitude = interpreted(fading.fit_amplitude)(*projected, 10.0, 4, cut.dwell_blocks)
    # Here the unknowns change nothing but the range.
    sight = interpreted(sight_at)(problem, true_unknowns(problem))
    sight = sight._replace(**dict.fromkeys(("cosine_by_place", "radial_by_place", "radial_by_velocity"), 0j * TIMES))
    echo = Echo(values, problem.echo.whitening)
    found = interpreted(likelihood.quadratic)(cut.geometry, cut.beam, echo, sight, response, amplitude)

    # The rows are the data, the fading's prior and the constant's. The columns are two unknowns, f and c.
    indices = [OUTWARD, OUTWARD_CURVE + 2]
    turns = -4j * np.pi / PLAN.wavelength_m * sight.range_by_place.imag[:, None] * problem.frame.shapes[:, indices]
    prior = sum(np.diag(amplitude.prior[lag:, lag], -lag) for lag in range(3))
    constant, faded, root = amplitude.constant, amplitude.fading[:, None], amplitude.constant_variance**-0.5
    by_fading = (model[:, :, None] * np.eye(BLOCKS)[:, None]).reshape(-1, BLOCKS)
    by_path = np.vstack([constant * by_fading @ turns, turns * (prior @ faded) - prior @ (turns * faded), [0, 0]])
    by_amplitude = np.block([[by_fading, model.reshape(-1, 1)], [prior, 0 * faded], [np.zeros(BLOCKS), root]])
    residual = np.append(values, np.zeros(BLOCKS + 1)) - by_amplitude @ np.append(faded, constant)
    left = by_path - by_amplitude @ np.linalg.lstsq(by_amplitude, by_path, rcond=None)[0]
    assert found.information[np.ix_(indices, indices)] == pytest.approx(2 * (left.conj().T @ left).real, rel=1e-5)
    assert found.gradient[indices] == pytest.approx(2 * (by_path.conj().T @ residual).real, rel=1e-5)
