"""Each ghost test has an echo that it alone rejects. Without that test, the echo is reported or fitted in vain."""

import math
import pickle
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from streamgmti.estimation.candidate import candidate_of
from streamgmti.estimation.fit import problem_of
from streamgmti.estimation.matched_filter import estimate
from streamgmti.estimation.steady import steady_start
from streamgmti.model.earth import Earth
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.ground import Ground, Relief
from streamgmti.screening import assessment, ground, plausibility
from streamgmti.screening.assessment import assess, screen
from streamgmti.screening.verdict import Rejection, Stage
from tests import strips
from tests.screening import builders
from tests.strips import Source, at_rest, beating, driving, strip
from tests.uncompiled import uncompiled

CAR = Source(driving(swing_mps2=1), 10, beating(2))
# In the first sidelobe, with channels that differ there.
POINT = Source(at_rest(1.6), 35, leak=0.2j)


def fit(cut):
    candidate = candidate_of(cut)
    problem = problem_of(candidate)
    return candidate, estimate(problem, candidate.direction, steady_start(problem))


@pytest.fixture(scope="module")
def car():
    candidate, fitted = fit(strip(CAR))
    assert not rejection(candidate, fitted) and not fitted.vehicle.plain
    return candidate, fitted


def replace(whole, **changes):
    return whole._replace(**changes)


def unfitted(cut):
    """The verdict on an echo that is rejected without a fit."""
    verdict, _, found = assess(cut, True)
    assert verdict.stage < Stage.FIT and found is None
    return verdict


def cause_alone(verdict):
    """Of a verdict that names no point."""
    assert np.isnan(verdict.point_m).all()
    return verdict.cause


def rejection(candidate, fitted):
    verdict, found = screen(candidate, fitted)
    assert (found is None) == bool(verdict.cause)
    return cause_alone(verdict)


def moving(fitted, velocity, **changes):
    vehicle = replace(fitted.vehicle, velocity=np.full(len(fitted.vehicle.velocity), velocity, complex))
    return replace(fitted, vehicle=vehicle, **changes)


def test_a_strip_gives_the_same_vehicle_after_it_was_sent_to_another_process():
    cut = strip(CAR)
    here, there = assess(cut, True)[2], assess(pickle.loads(pickle.dumps(cut)), True)[2]
    assert np.array_equal(strips.state_of(here.vehicle), strips.state_of(there.vehicle))
    assert np.array_equal(here.vehicle.belief.covariance, there.vehicle.belief.covariance)


def test_noise_is_rejected_before_any_point_is_tried():
    verdict = unfitted(strip(track=CAR.path))
    assert cause_alone(verdict) == Rejection.UNCONFIRMED and verdict.stage == Stage.DIRECTION


def test_a_faint_echo_that_is_not_steady_is_not_fitted():
    assert cause_alone(unfitted(strip(CAR._replace(path=driving(swing_mps2=3)), score=8))) == Rejection.UNCONFIRMED


def test_a_point_in_a_sidelobe_is_placed_without_a_fit():
    outcome = unfitted(strip(POINT))
    assert outcome.cause == Rejection.STATIONARY and math.dist(outcome.point_m, strips.point_at_rest(1.6)) < 1


def test_a_point_in_a_sidelobe_is_sought_on_the_terrain_there():
    # The ground rises by 200 m ahead of the strip's site, which is 640 m north of the origin.
    heights_m = np.array([[0, 0], [0, 0], [200, 200], [200, 200]], np.float32)
    relief = Relief(-0.002, 0.0, 0.005, 0.1, heights_m, 0 * heights_m, 0.0, 200.0)
    earth = Earth.of(TrackFrame(0, 0, 0, 0, "right"))
    outcome = unfitted(replace(strip(POINT), ground=Ground(earth, relief)))
    assert outcome.cause == Rejection.STATIONARY and earth.locate(np.array(outcome.point_m)).height_m == pytest.approx(
        200, abs=0.01
    )


def test_a_faint_row_of_points_is_not_fitted():
    row = [Source(at_rest(beams), 9) for beams in (-0.06, -0.02, 0.03, 0.07)]
    assert cause_alone(unfitted(strip(*row, track=driving(8, 0)))) == Rejection.STATIONARY


def test_a_vehicle_at_a_ghosts_speed_shows_by_filling_the_main_lobe():
    # Its Doppler and slope are those of a point 1.8 beamwidths ahead, where the channels' phase repeats.
    ghostly = driving(1.03, -1.82 * strips.PLAN.beamwidth_rad * 128 * np.hypot(3400, 2400) / 3400)
    assert assess(strip(Source(ghostly, 5)), True)[2] is not None


def test_a_passage_that_comes_later_than_its_strip_is_cut_again():
    verdict, direction, found = assess(strip(Source(driving(ahead_m=90))), True)
    assert not verdict.cause and found is None and direction.crossing_s == pytest.approx(5 + 90 / 116, abs=0.1)


def test_a_fitted_point_is_rejected_and_placed():
    candidate, fitted = fit(strip(POINT))
    outcome, _ = screen(candidate, replace(fitted, coverage=1.0, expected_snrs=np.sum(abs(fitted.model) ** 2, axis=1)))
    assert outcome.cause == Rejection.STATIONARY and math.dist(outcome.point_m, strips.point_at_rest(1.6)) < 1


def test_a_track_that_steps_from_point_to_point_is_rejected():
    row = [Source(at_rest(beams), 18) for beams in (-0.2, -0.07, 0.07, 0.2)]
    candidate, fitted = fit(strip(*row, track=driving(25, 0)))
    assert rejection(candidate, replace(moving(fitted, 25 + 3j), mean_weight=1.0)) == Rejection.STATIONARY


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda each: replace(each, log_odds=np.nan), Rejection.UNCONFIRMED),
        (lambda each: replace(each, fading_freedom=each.log_odds / 2), Rejection.UNCONFIRMED),
        (lambda each: moving(each, 10 + 0.3j, fading_freedom=each.log_odds / 2.8), Rejection.UNCONFIRMED),
        (lambda each: replace(each, mean_weight=0.1), Rejection.UNCONFIRMED),
        (lambda each: replace(each, model=each.model * (abs(strips.TIMES - 5) < 0.1)[:, None]), Rejection.UNCONFIRMED),
        (lambda each: moving(each, 0.3j), Rejection.STATIONARY),
        (lambda each: moving(each, 47j), Rejection.TOO_FAST),
        (lambda each: replace(each, coverage=0.3), Rejection.FRAGMENT),
    ],
    ids=["diverged", "unconfirmed", "foliage", "drowned", "burst", "creeping", "too fast", "fragment"],
)
def test_one_change_to_a_good_fit_rejects_it(car, change, cause):
    candidate, fitted = car
    assert rejection(candidate, change(fitted)) == cause


@pytest.mark.parametrize(
    "change",
    [
        lambda each: moving(each, 10 + 3j, fading_freedom=each.log_odds / 2.8),
        lambda each: moving(each, 0.6j),
        lambda each: moving(each, 44j),
        lambda each: moving(each, 47),
        lambda each: replace(each, coverage=0.4),
    ],
    ids=["faster than leaves", "walking", "fast", "fast within its doubt", "cut"],
)
def test_a_fit_just_inside_each_limit_is_kept(car, change):
    candidate, fitted = car
    assert not rejection(candidate, change(fitted))


def test_a_free_fit_needs_a_track_that_saw_the_echo(car):
    assert rejection(candidate_of(strip(CAR, score=10)), car[1]) == Rejection.UNCONFIRMED


def test_an_echo_with_two_directions_is_not_placed(car):
    candidate, fitted = car
    direction = candidate.direction._replace(rival_log_ratio=candidate.direction.log_ratio - 1)
    assert rejection(replace(candidate, direction=direction), fitted) == Rejection.FRAGMENT


@pytest.mark.parametrize(
    "other", [Source(at_rest(-0.66), 30), Source(driving(-10, 6), 10)], ids=["a bright point", "a crossing vehicle"]
)
def test_a_steady_vehicle_keeps_its_accuracy_beside(other):
    own = Source(driving(), 10)
    vehicle = strips.vehicle_in(strip(own, other))
    error = strips.state_of(vehicle) - strips.true_state(own.path, vehicle.time_s)
    assert np.hypot(*error[:2]) < 8 and np.hypot(*error[2:]) < 0.3


@pytest.fixture
def screened(monkeypatch):
    """`screen` as plain Python, for a fit of `builders` and an echo that one point explains with a given log ratio."""
    names = uncompiled(screen).__globals__
    for module in (plausibility, ground):
        kernels = {name: each for name, each in vars(module).items() if isinstance(each, type(screen))}
        plain = vars(module) | {name: uncompiled(each) for name, each in kernels.items()}
        monkeypatch.setitem(names, module.__name__.rpartition(".")[2], SimpleNamespace(**plain))
    monkeypatch.setitem(names, "_with_main_lobe", lambda *_: [])
    monkeypatch.setitem(names, "best_point", lambda view, _: view)

    def run(fitted, as_point=0.0, **direction):
        point = SimpleNamespace(log_ratio=as_point, point_m=(1.0, 2.0, 3.0))
        monkeypatch.setitem(names, "_views_on", lambda *_: [point])
        cut = SimpleNamespace(passage=builders.scored(40), figures=builders.FIGURES)
        return uncompiled(screen)(SimpleNamespace(strip=cut, direction=builders.direction(**direction)), fitted)

    return run


@pytest.mark.parametrize(
    ("weight", "as_point", "speed_mps", "cause"),
    [
        (0.1, 2000, 99, Rejection.UNCONFIRMED),
        (1.0, 2000, 99, Rejection.STATIONARY),
        (1.0, 0, 99, Rejection.TOO_FAST),
        (1.0, 0, 9, Rejection.FRAGMENT),
    ],
)
def test_screening_names_the_first_of_several_causes(screened, weight, as_point, speed_mps, cause):
    verdict, found = screened(builders.fit(speed_mps, mean_weight=weight, coverage=0.3), as_point)
    assert verdict.cause == cause and found is None


@pytest.mark.parametrize(("as_point", "lead"), [(0, 1000 - 18), (900, 100 - 12 - 27)], ids=["noise", "a point"])
def test_screening_gives_the_lead_over_the_closer_of(screened, as_point, lead):
    assert screened(builders.fit(), as_point)[1].lead == pytest.approx(lead)


@pytest.mark.parametrize(("coverage", "cut"), [(0.89, True), (0.91, False)])
def test_screening_flags_a_passage_that_was_not_seen_whole(screened, coverage, cut):
    assert screened(builders.fit(coverage=coverage))[1].cut == cut


def test_screening_keeps_a_plain_vehicle_whose_looks_have_two_directions(screened):
    causes = [screened(builders.fit(plain=each, log_odds=100), rival_log_ratio=99)[0].cause for each in (True, False)]
    assert causes == [Rejection.NONE, Rejection.FRAGMENT]


@pytest.mark.parametrize(("steady_snr", "fitted"), [(1000.0, True), (100.0, False)])
def test_a_hidden_vehicle_is_fitted_only_if_one_coherent_sum_holds_its_echo(steady_snr, fitted, monkeypatch):
    uncover, fit_it = uncompiled(assessment._plain_among_interference), Mock(return_value=None)
    stand_ins = {
        "problem_of": Mock(),
        "line_of": Mock(),
        "without_rivals": Mock(return_value=None),
        "steady_start": Mock(return_value=SimpleNamespace(snr=steady_snr)),
        "estimate_among_interference": fit_it,
        "plausibility": SimpleNamespace(
            is_faint_echo=lambda _: False, is_unsteady=uncompiled(plausibility.is_unsteady)
        ),
    }
    for name, stand_in in stand_ins.items():
        monkeypatch.setitem(uncover.__globals__, name, stand_in)
    uncover(SimpleNamespace(direction=builders.direction(log_ratio=1000.0)), [], True)
    assert fit_it.called == fitted
