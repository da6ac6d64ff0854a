import numpy as np
import pytest

from streamgmti.estimation.direction import SPEED_SIGMA_SHARE
from streamgmti.estimation.likelihood import NARROWING, POINTING, gain_index, phase_index
from streamgmti.estimation.priors import DRIVING, MANNERS, STEADY, STEADY_MANNER, priors_for
from streamgmti.estimation.trajectory import (
    AZIMUTH,
    MOTION_UNKNOWNS,
    OUTWARD,
    OUTWARD_CURVE,
    OUTWARD_TERMS,
    PASSING_SQUARED,
    SIDEWAYS_CURVE,
    SIDEWAYS_TERMS,
    ground_path,
)
from streamgmti.support.lanes import LANES
from tests.estimation.builders import BLOCKS, PATH, TIMES, changed, problem_for
from tests.estimation.interpreted import interpreted
from tests.strips import PLAN, Source


@pytest.fixture(scope="module")
def problem():
    return problem_for(Source(PATH))


def priors_with(problem, azimuth_rad=np.pi / 2, **beam):
    strip = problem.strip._replace(beam=problem.strip.beam._replace(**beam))
    return interpreted(priors_for)(strip, problem.frame, azimuth_rad)


def term_variances(change_s):
    """Those of the half cosines' amplitudes, by a sum over the spectrum of an acceleration of unit variance."""
    step = change_s * np.pi / np.ptp(TIMES) / 2000
    density = 4 / np.pi / (1 + (step * (np.arange(2000 * OUTWARD_TERMS - 1000) + 0.5)) ** 2) ** 2
    powers = step * np.append(np.zeros(1000), density).reshape(OUTWARD_TERMS, -1).sum(axis=1)
    return powers * np.where(np.arange(OUTWARD_TERMS), 2, 1)


def test_every_manner_is_steady_or_driving_and_their_odds_add_up_to_one(problem):
    assert [*STEADY, *DRIVING] == list(range(len(MANNERS))) and len(MANNERS) <= LANES
    assert np.exp(problem.priors.log_odds) == pytest.approx(MANNERS["odds"])
    assert MANNERS["odds"].sum() == pytest.approx(1)


def test_the_mean_is_a_vehicle_at_rest_and_a_radar_without_errors(problem):
    mean = priors_with(problem, 1.3).mean
    assert mean[AZIMUTH] == 1.3 and not mean[MOTION_UNKNOWNS:].any()
    assert interpreted(ground_path)(problem.frame, mean).velocity == pytest.approx(np.zeros(BLOCKS), abs=1e-9)


@pytest.mark.parametrize("index", [OUTWARD, PASSING_SQUARED])
def test_the_speed_is_as_doubtful_along_track_as_across(problem, index):
    mean, sigmas, _ = problem.priors
    path = interpreted(ground_path)(problem.frame, changed(mean, {index: 1e-4 * sigmas[0, index]}))
    assert abs(path.velocity[0]) / 1e-4 == pytest.approx(SPEED_SIGMA_SHARE * PLAN.figures.max_speed_mps, rel=1e-3)


def test_the_outward_curve_has_each_manners_spectrum_and_its_lasting_acceleration_in_the_first_term(problem):
    expected = np.array([each["acceleration_mps2"] ** 2 * term_variances(each["change_s"]) for each in MANNERS])
    expected[:, 0] += MANNERS["lasting_mps2"] ** 2
    assert problem.priors.sigmas[:, OUTWARD_CURVE:SIDEWAYS_CURVE] == pytest.approx(np.sqrt(expected), rel=1e-5)


def test_the_sideways_curve_also_has_changes_of_speed_as_large_as_the_lasting_acceleration(problem):
    variances = problem.priors.sigmas[:, OUTWARD_CURVE:MOTION_UNKNOWNS] ** 2
    expected = np.outer(MANNERS["lasting_mps2"] ** 2, term_variances(1.5)[:SIDEWAYS_TERMS])
    assert variances[:, OUTWARD_TERMS:] - variances[:, :SIDEWAYS_TERMS] == pytest.approx(expected, rel=1e-5)


def test_the_steady_manner_bends_the_path_by_far_less_than_a_wavelength(problem):
    curve = np.s_[OUTWARD_CURVE:MOTION_UNKNOWNS]
    bends_m = problem.frame.shapes[:, curve] * problem.priors.sigmas[STEADY_MANNER, curve]
    assert np.linalg.norm(bends_m, axis=1).max() < PLAN.wavelength_m / 1000


@pytest.mark.parametrize(("given_beams", "taken_beams"), [(0, 0.001), (0.01, 0.01), (0.3, 0.04)])
def test_the_pointings_doubt_is_the_calibrations_within_the_linear_range(problem, given_beams, taken_beams):
    sigmas = priors_with(problem, pointing_sigma=given_beams * PLAN.beamwidth_rad).sigmas
    assert sigmas[:, POINTING] == pytest.approx(taken_beams)


def test_each_aft_channel_has_the_calibrations_doubt_in_phase_within_the_linear_range(problem):
    sigmas = priors_with(problem, phase_sigmas_rad=np.array([0, 0.02, 1])).sigmas
    phases = [interpreted(phase_index)(channel) for channel in (1, 2, 3)]
    gains = [interpreted(gain_index)(channel) for channel in (1, 2, 3)]
    assert sorted([POINTING, NARROWING, *phases, *gains]) == list(range(MOTION_UNKNOWNS, sigmas.shape[1]))
    assert sigmas[:, phases] == pytest.approx(np.tile([0.003, 0.02, 0.15], (len(MANNERS), 1)))
    assert sigmas[:, gains] == pytest.approx(0.004)


def test_the_first_direction_is_good_to_a_quarter_of_the_beam_and_its_width_to_five_percent(problem):
    assert problem.priors.sigmas[:, AZIMUTH] == pytest.approx(PLAN.beamwidth_rad / 4)
    assert problem.priors.sigmas[:, NARROWING] == pytest.approx(0.05)
