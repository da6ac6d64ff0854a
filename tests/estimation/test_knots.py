import numpy as np
import pytest

from streamgmti.estimation.knots import knots_of
from streamgmti.estimation.trajectory import AZIMUTH, PASSING_SQUARED
from tests.estimation.builders import (
    BEAMS,
    BLOCKS,
    MIDDLE,
    PATH,
    TIMES,
    problem_for,
    true_fit,
    with_posteriors,
    with_strip,
)
from tests.estimation.interpreted import interpreted
from tests.strips import CROSS_M, CROSSING_S, PLAN, Source

knots = interpreted(knots_of)


@pytest.fixture(scope="module")
def fit():
    """A bright echo without clutter, whose path is known exactly."""
    return with_posteriors(true_fit(problem_for(Source(PATH, 20), clutter_db=-300)))


def with_amplitudes(fit, amplitudes):
    return fit._replace(amplitude=fit.amplitude._replace(constant=0j, fading=amplitudes + 0j))


def known_best_at(fit, beams, sigma_mps):
    """The fit whose sideways place is exact where it is so many beams ahead, and drifts from there."""
    block = np.argmin(abs(BEAMS - beams))
    factors = fit.posteriors.factors.copy()
    # The passing speed is 116 m/s. The azimuth's error is tied to that speed's, so that they cancel in that block.
    factors[PASSING_SQUARED, PASSING_SQUARED] = 2 * 116 * sigma_mps
    factors[AZIMUTH, AZIMUTH] = 1e-6
    factors[PASSING_SQUARED, AZIMUTH] = 1e6 * (TIMES[block] - CROSSING_S) / (2 * 116 * CROSS_M)
    return fit._replace(posteriors=fit.posteriors._replace(factors=factors))


def on_roads(fit, followed):
    fit = with_strip(fit, figures=PLAN.figures._replace(on_roads=True))
    return fit._replace(problem=fit.problem._replace(followed=followed))


def test_without_roads_the_only_knot_is_on_the_axis(fit):
    assert knots(fit).tolist() == [MIDDLE]


@pytest.mark.parametrize(
    ("best_beams", "sigma_mps", "stated_beams"),
    [(0.27, 10, 0.27), (-0.36, 10, -0.36), (0.7, 10, 0.45), (0.27, 0.1, 0)],
    ids=["before", "after", "beyond the beam", "by a trifle"],
)
def test_the_state_is_given_where_in_the_beam_the_place_is_clearly_known_best(fit, best_beams, sigma_mps, stated_beams):
    assert knots(known_best_at(fit, best_beams, sigma_mps)).tolist() == [np.argmin(abs(BEAMS - stated_beams))]


@pytest.mark.parametrize("amplitude", [10, 0.1], ids=["bright", "faint"])
def test_the_state_is_not_given_in_a_fade(fit, amplitude):
    shown = (BEAMS > 0.12) | (BEAMS < -0.3)
    (block,) = knots(with_amplitudes(fit, amplitude * shown))
    # The echo shows in a block if it does in a neighbour.
    assert 0.12 - 1.1 * abs(BEAMS[1] - BEAMS[0]) < BEAMS[block] < 0.2


def test_a_bright_echo_still_shows_in_a_fade_of_twenty_decibels(fit):
    assert knots(with_amplitudes(fit, np.where(abs(BEAMS) < 0.2, 10, 100))).tolist() == [MIDDLE]


def test_for_roads_seven_more_knots_span_the_beam_as_far_as_the_vehicle_was_followed(fit):
    followed = np.arange(BLOCKS) < MIDDLE + 9
    first = np.flatnonzero(BEAMS < 0.6)[0]
    assert knots(on_roads(fit, followed)).tolist() == [MIDDLE, *np.rint(np.linspace(first, MIDDLE + 8, 7))]


def test_the_knots_for_roads_span_two_blocks_at_least(fit):
    assert set(knots(on_roads(fit, np.zeros(BLOCKS, bool)))) == {MIDDLE - 1, MIDDLE}


def test_a_null_in_one_block_is_no_fade(fit):
    assert knots(with_amplitudes(fit, 10 * (np.arange(BLOCKS) != MIDDLE))).tolist() == [MIDDLE]


def test_the_likeliest_manner_says_where_the_place_is_known_best(fit):
    both = known_best_at(with_posteriors(fit, (1, 2), log_odds=[-5, 0]), 0.27, 10)
    both.posteriors.factors[..., 0] = 0
    assert knots(both).tolist() == [np.argmin(abs(BEAMS - 0.27))]
