import numpy as np
import pytest

from streamgmti.association.main_lobe import axis_rate_mps, is_main_lobe_ground, point_in_main_lobe
from tests.association.builders import (
    CELL_MPS,
    REST,
    STEP_S,
    TIMES,
    even,
    first_track,
    noisy,
    nominal_sensor,
    squinted_sensor,
    track_of,
)
from tests.strips import FLAT, PLAN, SPEED, at_rest, driving, point_at_rest
from tests.uncompiled import uncompiled


def is_ground(window, track):
    return uncompiled(is_main_lobe_ground)(window, track, PLAN.beamwidth_rad)


def point_of(track, sensor=None):
    return uncompiled(point_in_main_lobe)(even(), sensor or nominal_sensor(), FLAT, track)


@pytest.mark.parametrize(
    ("path", "residue", "expected"),
    [(at_rest(0.3), 0, True), (at_rest(0.3), 40, False), (driving(10, 0), 0, False), (at_rest(1.6), 0, False)],
    ids=["a point", "with a residue", "with another slope", "in a sidelobe"],
)
def test_bright_ground_in_the_main_lobe_needs_no_strip(path, residue, expected):
    window = noisy((path, residue, 100))
    assert is_ground(window, first_track(window, 29)) == expected


@pytest.mark.parametrize(("cells", "expected"), [(1.1, True), (1.3, False)])
def test_the_ground_keeps_its_doppler_against_the_anchor(cells, expected):
    track = track_of(at_rest(0), rate_mps=np.linspace(0, cells * CELL_MPS, len(TIMES)))
    assert is_ground(even(), track) == expected


@pytest.mark.parametrize(("beams", "expected"), [(1.1, True), (-1.1, True), (1.3, False), (-1.3, False)])
def test_the_ground_has_the_doppler_of_the_main_lobe(beams, expected):
    assert is_ground(even(), track_of(at_rest(beams))) == expected


@pytest.mark.parametrize(("ground", "expected"), [(1000, True), (300, False)])
def test_a_residue_shows_motion_only_beyond_what_the_ground_leaks(ground, expected):
    assert is_ground(even(50, ground), track_of(at_rest(0))) == expected


@pytest.mark.parametrize(("segments", "expected"), [(9, True), (16, False)])
def test_a_faint_residue_shows_motion_by_adding_up(segments, expected):
    # Each segment adds 1.1 standard deviations, and 3.5 are asked of their sum over its root.
    assert is_ground(even(2.25, 1), track_of(at_rest(0), slice(segments))) == expected


def test_a_track_whose_start_has_left_the_window_is_not_taken_for_ground():
    assert not is_ground(even()._replace(time_s=TIMES + STEP_S), track_of(at_rest(0), slice(20)))


def test_the_point_has_the_tracks_range_and_doppler():
    assert point_of(track_of(at_rest(0.4), slice(10, 50))) == pytest.approx(point_at_rest(0.4), abs=0.01)


def test_there_is_no_point_if_the_echo_is_strong_only_beyond_the_main_lobe():
    early, late = (track_of(at_rest(-0.6), ratio=50.0 * each) for each in (TIMES < 4.5, TIMES > 5.7))
    assert point_of(early) is not None and point_of(late) is None


def test_the_main_lobe_is_where_the_beam_points():
    sensor = squinted_sensor(0.04)
    assert uncompiled(axis_rate_mps)(sensor) == pytest.approx(-0.04 * SPEED)
    assert point_of(track_of(at_rest(1.2)), sensor) is not None and point_of(track_of(at_rest(-0.5)), sensor) is None


def test_segments_off_the_swath_do_not_speak_for_the_ground():
    # The swath begins so that 18 segments are in it. Each adds 1.58, which is just over 3.5 · √58 in all.
    border_m = np.sort(REST.range_m)[-19:-17].mean()
    assert not is_ground(even(2.75, 1)._replace(near_range_m=border_m + 2), track_of(at_rest(0)))
