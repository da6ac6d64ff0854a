import numpy as np
import pytest

from streamgmti.association.review import Scene, _review, follow_on, start_tracks
from streamgmti.doppler.cancellation import GROUND
from streamgmti.support.workers import Workers
from tests.association.builders import (
    MIDDLE,
    SEARCH,
    TIMES,
    cells_of,
    cells_off,
    claimed,
    clean,
    even,
    in_beam,
    nominal_sensor,
    seed_on,
    track_of,
)
from tests.strips import FLAT, at_rest, driving, point_at_rest
from tests.uncompiled import uncompiled

CARS = [driving(12, 8, cross_m=each) for each in (3300, 3500, 3600)]


def scene_of(window):
    return Scene(window, nominal_sensor(), FLAT)


def traffic(*more):
    return scene_of(clean(*[(each, 100 * in_beam(each), 100 * in_beam(each)) for each in CARS], *more))


def started(scene, seeds, budget=100, workers=None):
    return start_tracks(scene, np.concatenate(seeds), SEARCH, budget, workers or Workers(1, 0, ""))


def cars_of(passages):
    """Which of `CARS` each passage follows."""
    return [[cells_off(each.track, path) < 1 for path in CARS].index(True) for each in passages]


def test_a_review_claims_a_vehicles_cells_and_gives_its_passage():
    scene = traffic()
    track = track_of(CARS[0], slice(10, 40))
    passage, point_m = uncompiled(_review)(scene, track)
    assert passage.track is track and point_m is None
    assert np.array_equal(claimed(scene.window.codes[cells_of(CARS[0])]), [np.isin(TIMES, track.time_s)] * 2)


def test_a_review_claims_a_point_at_rest_throughout_the_window_and_gives_no_passage():
    scene = scene_of(clean((at_rest(0.2), 0, 300)))
    passage, point_m = uncompiled(_review)(scene, track_of(at_rest(0.2), slice(20, 40)))
    assert passage is None and point_m == pytest.approx(point_at_rest(0.2), abs=0.01)
    assert claimed(scene.window.codes[cells_of(at_rest(0.2))])[1].all()


@pytest.mark.parametrize("path", [driving(), driving(cross_m=3000)], ids=["has faded", "is off the swath"])
def test_a_review_gives_up_a_track_that(path):
    assert uncompiled(_review)(scene_of(even()), track_of(path)) == (None, None)


def test_an_echo_with_many_seeds_starts_one_track():
    seeds = [seed_on(CARS[0], 50, pivot) for pivot in range(20, 40)]
    assert cars_of(started(traffic(), seeds)[0]) == [0]


@pytest.mark.parametrize(("budget", "cars"), [(0, []), (2, [1, 2]), (3, [1, 2, 0])])
def test_the_budget_is_spent_on_the_strongest_seeds(budget, cars):
    seeds = [seed_on(path, ratio) for path, ratio in zip(CARS, (60, 100, 80), strict=True)]
    assert cars_of(started(traffic(), seeds, budget)[0]) == cars


def test_seeds_that_fail_use_no_budget_however_many_batches_they_fill():
    empty = np.repeat(seed_on(driving(), 1000), 600)
    assert cars_of(started(traffic(), [empty, seed_on(CARS[2], 50)], budget=1)[0]) == [2]


def test_seeds_that_are_shared_between_cores_give_the_same_tracks():
    seeds = [np.repeat(seed_on(path, ratio), 200) for path, ratio in zip(CARS, (60, 100, 80), strict=True)]
    assert cars_of(started(traffic(), seeds, 1000, Workers(3, 0, ""))[0]) == [1, 2, 0]


def test_a_bright_point_starts_no_track_and_is_named():
    passages, points_m = started(traffic((at_rest(0.2), 0, 300)), [seed_on(at_rest(0.2), 300, MIDDLE, GROUND)])
    assert passages == [] and np.array(points_m) == pytest.approx(np.array([point_at_rest(0.2)]), abs=2)


def test_each_followed_track_keeps_its_place_in_the_result_across_batches():
    faded = track_of(driving(-10, -8), slice(20))
    tracks = [faded, track_of(CARS[1], slice(20)), *[faded] * 24, track_of(CARS[0], slice(20))]
    passages, points_m = follow_on(traffic(), tracks, 6)
    assert len(passages) == 27 and [n for n, each in enumerate(passages) if each] == [1, 26] and points_m == []
    assert cars_of([passages[1], passages[26]]) == [1, 0] and passages[1].track.time_s[-1] > TIMES[48]


def test_a_followed_track_that_turns_out_to_be_the_grounds_is_named_once():
    passages, points_m = follow_on(scene_of(clean((at_rest(0.2), 0, 300))), [track_of(at_rest(0.2), slice(20))], 6)
    assert passages == [None] and np.array(points_m) == pytest.approx(np.array([point_at_rest(0.2)]), abs=2)
