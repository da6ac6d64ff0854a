import math

import pytest

from streamgmti.model.faults import CARRIES_ON, Faults, Spell, touches


def since(first_s, **more):
    faults = Faults()
    faults.report("kind", "it broke", first_s, **more)
    return faults


@pytest.mark.parametrize(
    ("last_s", "when"), [(math.inf, "from 2.00 s on"), (3.5, "from 2.00 to 3.50 s"), (2.0, "at 2.00 s")]
)
def test_a_warning_begins_with_its_time(last_s, when):
    assert since(2.0, last_s=last_s).warnings == [f"{when}, it broke"]


def test_a_fault_that_lasts_only_gets_the_new_text():
    faults = since(2.0)
    faults.report("kind", "it broke badly", 5.0)
    assert faults.warnings == ["from 2.00 s on, it broke badly"] and faults.spells == ((2, math.inf),)


def test_an_ended_fault_keeps_its_warning_and_no_longer_carries_on():
    faults = since(2.0, carries_on=True)
    faults.end("kind", 3.0)
    faults.end("kind", 9.0)
    assert faults.warnings == ["from 2.00 to 3.00 s, it broke"] and not faults.lasts("kind")


def test_a_spell_neither_begins_before_the_stream_nor_ends_before_its_beginning():
    faults = since(-4.0)
    faults.end("kind", -1.0)
    assert faults.spells == ((0, 0),)


def test_setting_a_text_begins_a_spell_and_setting_none_ends_it():
    faults = Faults()
    for time_s, text in enumerate([None, "wet", "wet", None, None, "wet"]):
        faults.set("kind", text, time_s)
    assert faults.spells == ((1, 3), (5, math.inf))


def test_a_withdrawn_fault_leaves_no_trace_unless_it_began_earlier():
    new, old = since(5.0), since(2.0)
    for faults in (new, old):
        faults.withdraw("kind", 4.0)
    assert (new.warnings, new.spells, old.spells) == ([], (), ((2, 4),))


def test_an_interval_touches_a_spell_even_at_its_ends():
    intervals_s = [(0, 1.9), (0, 2), (2.4, 2.6), (0, 9), (3, 9), (3.1, 9)]
    assert [touches((Spell(2, 3),), *each) for each in intervals_s] == [False, True, True, True, True, False]


def test_faults_keep_their_times_in_bounded_memory():
    faults = Faults()
    for n in range(100):
        faults.report("flicker", "it flickers", 10.0 * n)
        faults.end("flicker", 10.0 * n + 1)
    faults.report("break", "it broke", 2000.0, carries_on=True)
    assert faults.warnings == [
        "100 times from 0.00 to 991.00 s, it flickers",
        f"from 2000.00 s on, it broke{CARRIES_ON}",
    ]
    assert len(faults.spells) < 20
    assert [touches(faults.spells, each, each + 1) for each in (0.5, 983, 989.5, 1500, 1e6)] == [1, 0, 1, 0, 1]
