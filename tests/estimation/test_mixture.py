import numpy as np
import pytest

from streamgmti.association.passage import PASSAGE_BEAMS
from streamgmti.estimation import mixture
from streamgmti.estimation.fading import KINDS
from streamgmti.estimation.fit import problem_of
from streamgmti.estimation.trajectory import AZIMUTH, OUTWARD, OUTWARD_CURVE, PASSING_SQUARED
from tests.estimation.builders import (
    BEAMS,
    BLOCKS,
    MIDDLE,
    PATH,
    RANGE_M,
    TIMES,
    candidate,
    changed,
    problem_for,
    true_fit,
    with_posteriors,
    with_strip,
)
from tests.estimation.interpreted import interpreted
from tests.strips import CROSS_M, CROSSING_S, PLAN, SPEED, Source, pattern, state_of, true_state

combine = interpreted(mixture.combine)

STATE = true_state(PATH, CROSSING_S)
SLANT_PER_GROUND = RANGE_M / CROSS_M


@pytest.fixture(scope="module")
def fit():
    """A steady vehicle of constant amplitude, whose path is known exactly."""
    return with_posteriors(true_fit(problem_for(Source(PATH, 20))))


@pytest.fixture(scope="module")
def exact(fit):
    return combine([fit])


def only(fit, changes):
    """Values for the unknowns, which are zero but for some."""
    return changed(0 * fit.trial.unknowns, changes)


def added_covariance(fits, exact):
    return combine(fits).vehicle.belief.covariance - exact.vehicle.belief.covariance


def test_the_vehicle_is_on_the_fitted_path_and_crosses_the_beam_at_its_own_speed(exact):
    vehicle = exact.vehicle
    assert state_of(vehicle) == pytest.approx(STATE) and vehicle.plain
    assert vehicle.place == pytest.approx(PATH(vehicle.pose.time_s))
    assert vehicle.crossing_s == pytest.approx(CROSSING_S)
    assert vehicle.dwell_s == pytest.approx(PLAN.beamwidth_rad * RANGE_M / (SPEED - 12))


def test_the_fits_last_step_is_taken_and_moves_the_crossing(fit):
    vehicle = combine([with_posteriors(fit, steps=only(fit, {AZIMUTH: -0.002}))]).vehicle
    assert state_of(vehicle)[0] - STATE[0] == pytest.approx(0.002 * CROSS_M, rel=1e-4)
    assert vehicle.crossing_s - CROSSING_S == pytest.approx(0.002 * CROSS_M / (SPEED - 12), rel=1e-3)


def test_the_log_odds_are_those_of_all_hypotheses_together(fit):
    fits = [with_posteriors(fit, log_odds=-2000), with_posteriors(fit, (1, 2), log_odds=np.log([2, 3]))]
    assert combine(fits).log_odds - fit.amplitude.log_ratio == pytest.approx(np.log(5))


def test_the_state_is_that_of_one_hypothesis_and_the_covariance_covers_the_others(fit, exact):
    step, sigmas = only(fit, {OUTWARD: 3}), only(fit, {OUTWARD: 2, PASSING_SQUARED: 2 * 116 * 5})
    fits = [with_posteriors(fit, (9,), np.log(0.2), step, sigmas), with_posteriors(fit, log_odds=np.log(0.8))]
    vehicle = combine(fits).vehicle
    assert state_of(vehicle) == pytest.approx(STATE)
    assert vehicle.belief.covariance - exact.vehicle.belief.covariance == pytest.approx(
        0.2 * np.diag([0, 0, 25, 9 + 4]), abs=1e-6
    )


def test_the_belief_holds_the_paths_errors_at_every_knot(fit):
    fit = with_strip(fit, figures=PLAN.figures._replace(on_roads=True))
    exact, doubtful = (
        combine([with_posteriors(fit, sigmas=only(fit, {OUTWARD_CURVE: each}))]).vehicle.belief for each in (0, 1)
    )
    elapsed_s = doubtful.elapsed_s
    assert len(elapsed_s) == 8 and elapsed_s[0] == 0 and elapsed_s.min() < -1 and elapsed_s.max() > 1
    errors = np.column_stack([0 * elapsed_s, elapsed_s**2 / 2, 0 * elapsed_s, elapsed_s]).ravel()
    assert doubtful.covariances[0] - exact.covariances[0] == pytest.approx(np.outer(errors, errors), abs=1e-9)


def test_a_negligible_hypothesis_is_left_out_of_the_belief(fit):
    belief = combine([with_posteriors(fit, (0, 1, 2), np.log([1e-6, 1, 1e-4]))]).vehicle.belief
    assert belief.shares == pytest.approx([1, 1e-4], rel=1e-3)


def test_a_fit_that_has_diverged_shows_in_the_covariance(fit):
    assert np.isnan(combine([fit, with_posteriors(fit, log_odds=np.nan)]).vehicle.belief.covariance).all()


@pytest.mark.parametrize(
    ("shares", "speeds_mps", "sigmas_mps", "chosen"),
    [
        ([0.3, 0.7], [0, 3], [0, 4], 0),
        ([0.05, 0.95], [0, 8], [0, 4], 1),
        ([0.4, 0.3, 0.3], [0, 5, 5.1], [0, 0, 0.1], 1),
        ([0.4, 0.3, 0.3], [0, 0.3, 0.6], [0, 0, 0], 0),
        ([0.2, 0.8], [0, 5], [0.001, 0.3], 1),
    ],
    ids=[
        "a narrow one over a likelier wide one",
        "not on little evidence",
        "two that agree over the likeliest",
        "the highest of those that are as close",
        "no credit for being narrower than matters",
    ],
)
def test_the_state_is_that_of_the_hypothesis_most_likely_to_be_close(shares, speeds_mps, sigmas_mps, chosen):
    heading = np.array([0, 0, 0.6, 0.8])
    covariances = np.multiply.outer(np.square(sigmas_mps), np.outer(heading, heading))
    hypotheses = mixture._Hypotheses(None, None, np.array(shares), np.outer(speeds_mps, heading), covariances, 0.0)
    assert interpreted(mixture._closest_to_truth)(hypotheses) == chosen


@pytest.mark.parametrize(("manner", "share", "plain"), [(0, 0.06, True), (0, 0.1, False), (1, 1e-5, False)])
def test_a_vehicle_that_drives_or_fades_has_an_extent(fit, exact, manner, share, plain):
    kind = KINDS["share"].tolist().index(share)
    vehicle = combine([with_posteriors(fit, (manner,))._replace(kind=kind)]).vehicle
    assert vehicle.plain == plain
    assert vehicle.belief.covariance - exact.vehicle.belief.covariance == pytest.approx(
        np.diag([1, 1, 0, 0]) * (not plain), abs=1e-9
    )


def test_the_error_of_range_has_a_floor_and_parts_for_noise_and_the_channels_delays(fit):
    vehicle = combine([with_strip(fit, calibration_bins=0.02)]).vehicle
    sigma_m = np.sqrt(0.01**2 + 0.02**2 + 0.45**2 / vehicle.snr) * PLAN.figures.range_spacing_m * SLANT_PER_GROUND
    assert vehicle.belief.covariance == pytest.approx(np.diag([0, sigma_m**2, 0, 0]), abs=1e-9)


def test_doubt_in_the_pointing_beyond_the_fits_prior_turns_the_relative_path(fit, exact):
    beam = fit.problem.strip.beam._replace(pointing_sigma=0.05 * PLAN.beamwidth_rad)
    error = 0.03 * PLAN.beamwidth_rad * SLANT_PER_GROUND * np.array([CROSS_M, 0, 6, SPEED - 12])
    assert added_covariance([with_strip(fit, beam=beam)], exact) == pytest.approx(np.outer(error, error), abs=1e-6)


@pytest.fixture(scope="module")
def half_seen():
    """The estimate and the plain echo of a vehicle that was followed from near the axis on, at a quarter weight."""
    found = candidate(Source(PATH, 20))._replace(weights=np.full(BLOCKS, 0.25))
    found.direction.followed[: MIDDLE - 2] = False
    return combine([with_posteriors(true_fit(interpreted(problem_of)(found)))]), found.plain_echo.values[MIDDLE - 2 :]


def test_the_snr_and_the_powers_are_those_of_the_followed_blocks_without_their_weights(half_seen):
    estimate, values = half_seen
    powers = np.sum(abs(values) ** 2, axis=1)
    assert estimate.vehicle.snr == pytest.approx(powers.sum(), rel=1e-3)
    assert estimate.vehicle.powers[:10] == pytest.approx([0, *powers[:9]], rel=0.02)
    assert estimate.expected_snrs[MIDDLE - 2 :] == pytest.approx(powers / 4, rel=0.1)
    assert estimate.mean_weight == pytest.approx(0.25)


def test_the_coverage_is_the_share_of_the_patterns_energy_that_was_followed(half_seen):
    beams = np.linspace(-5, 5, 2001)
    seen = beams < BEAMS[MIDDLE - 3 : MIDDLE - 1].mean()
    assert half_seen[0].coverage == pytest.approx(np.average(seen, weights=pattern(beams) ** 2), abs=0.01)


def test_a_vehicle_keeps_its_knots_its_followed_passage_and_a_block_to_each_side(half_seen):
    last = np.flatnonzero(abs(BEAMS) < PASSAGE_BEAMS)[-1]
    assert half_seen[0].vehicle.pose.time_s.tolist() == TIMES[MIDDLE - 3 : last + 2].tolist()
    blocks = interpreted(mixture._passage_blocks)
    beams = np.array([2, 1, 0, 0, -1, -2, -3, -4])
    assert blocks(np.ones(8, bool), beams, np.array([2])) == (1, 5)
    assert blocks(np.ones(8, bool), beams, np.array([2, 0, 5])) == (0, 7)


def test_the_fadings_freedom_runs_from_none_to_an_amplitude_for_every_block(exact):
    bright = with_posteriors(true_fit(problem_for(Source(PATH, 60)), len(KINDS) - 1))
    assert exact.fading_freedom < 0.1
    assert combine([bright]).fading_freedom == pytest.approx(BLOCKS, abs=0.1)


def test_the_echo_of_a_vehicle_that_accelerates_may_swing_about_its_body(fit):
    vehicle = combine([with_posteriors(fit, (9,), steps=only(fit, {OUTWARD_CURVE: 0.2}))]).vehicle
    assert np.diag(vehicle.belief.covariance)[2:] == pytest.approx(0.2**2 / (12**2 + 6**2 + 3**2), rel=0.01)


def test_a_model_that_explains_nothing_still_has_an_snr_of_one(fit):
    silent = fit.problem.plain_echo._replace(values=0 * fit.problem.plain_echo.values)
    assert combine([fit._replace(problem=fit.problem._replace(plain_echo=silent))]).vehicle.snr == 1


def test_a_vehicle_that_keeps_pace_dwells_four_times_as_long_as_the_ground(fit):
    unknowns = changed(fit.trial.unknowns, {PASSING_SQUARED: 1 - (SPEED - 12) ** 2})
    vehicle = combine([fit._replace(trial=fit.trial._replace(unknowns=unknowns))]).vehicle
    assert vehicle.dwell_s == pytest.approx(4 * PLAN.beamwidth_rad * RANGE_M / SPEED)
