import math

import pytest

from streamgmti import InputError
from streamgmti.model.modes import Mode, announced_values
from tests.model.builders import settings

CONFIG = settings(radar={"prf_hz": 500.0})
MODE = Mode.of(CONFIG.radar)


def test_the_clock_runs_on_through_changes_of_the_prf():
    faster = MODE.changed({"prf_hz": 1000.0}, 1000)
    slower = faster.changed({"prf_hz": 250.0}, 2000)
    assert [faster.time_s(1000), faster.time_s(2000), slower.time_s(2000), slower.time_s(2250)] == [2, 3, 3, 4]


def test_another_change_leaves_the_clock_alone():
    assert MODE.changed({"near_range_m": 5000.0}, 1000) == Mode(5.3e9, 500, 5000, 4, clock_offset_s=0)


def test_a_stated_clock_is_taken_unless_it_differs_only_by_rounding():
    assert MODE.with_clock(-1.5, 1000, "file").time_s(1000) == 0.5
    assert MODE.with_clock(5e-7, 1000, "file") == MODE


@pytest.mark.parametrize("offset_s", ["1", True, None, math.nan, 1e13, -2.001])
def test_a_clock_that_gives_the_pulse_no_time_is_refused_by_its_source(offset_s):
    with pytest.raises(InputError, match=r"file: clock_offset_s = .* gives pulse 1000 no time"):
        MODE.with_clock(offset_s, 1000, "file")


def test_a_mode_changes_only_its_own_keys_of_the_settings():
    changed = MODE.changed({"carrier_hz": 9.6e9}, 0).over(CONFIG, "file")
    assert changed == settings(radar={"prf_hz": 500.0, "carrier_hz": 9.6e9})


def test_a_mode_that_does_not_go_with_the_settings_is_refused():
    with pytest.raises(InputError, match="file: "):
        MODE.changed({"near_range_m": 4e6}, 0).over(CONFIG, "file")


def test_an_announcement_gives_the_keys_that_it_states_and_may_repeat_others():
    assert announced_values(CONFIG.radar, {"prf_hz": 700, "look_side": "right"}, "sender") == {"prf_hz": 700}


@pytest.mark.parametrize(
    ("table", "words"),
    [([700], "must be a table"), ({"prf_hz": -1}, "prf_hz"), ({"squint_deg": 5}, "squint_deg differs")],
)
def test_an_announcement_that_cannot_be_followed_is_refused_by_its_source(table, words):
    with pytest.raises(InputError, match=f"sender: .*{words}"):
        announced_values(CONFIG.radar, table, "sender")
