"""Changes of the radar's mode within a stream, on noise."""

from collections import Counter

import pytest

from streamgmti.model.maps import NO_MAPS
from streamgmti.pipeline.handover import no_margin
from streamgmti.pipeline.succession import Succession
from tests.pipeline.builders import BINS, CONFIG, PLAN, SEGMENT, noise

CHANGE = 1000


def changed(**values):
    """The chains of a stream whose mode has just changed at the pulse `CHANGE`, and their counters."""
    counters = Counter(pulses_received=CHANGE)
    chains = Succession(CONFIG, PLAN, NO_MAPS, counters, searching=False, ordered=False)
    list(chains.change(chains.mode.changed(values, CHANGE), BINS, CHANGE))
    return chains, counters


def taken(chains, first_pulse, pulses):
    return [each.record for each in chains.take(noise(pulses), first_pulse, False, no_margin)]


def test_after_a_change_of_prf_segments_keep_the_sender_s_index_and_the_stream_s_clock():
    chains, counters = changed(prf_hz=800.0)
    segment = taken(chains, CHANGE, 2 * SEGMENT)[0]
    middle = segment.first_pulse + (SEGMENT - 1) / 2
    assert CHANGE <= segment.first_pulse < CHANGE + SEGMENT and counters["radar_changes"] == 1
    assert segment.time_s == pytest.approx(CHANGE / PLAN.prf_hz + (middle - CHANGE) / 800, abs=1e-9)


def test_a_mode_gets_a_chain_only_once_it_has_lasted_for_a_segment_and_loses_no_pulse():
    chains, counters = changed(near_range_m=4100.0)
    first = chains.chain
    taken(chains, 1024, SEGMENT - 1)
    assert chains.chain is first
    (segment,) = taken(chains, 1024 + SEGMENT - 1, 1)
    assert chains.chain is not first and segment.flags == () and counters["pulses_unsearched"] == 0


def test_the_pulses_of_a_brief_mode_are_counted_and_the_cause_is_named():
    chains, counters = changed(near_range_m=4100.0)
    taken(chains, CHANGE, 10)
    list(chains.change(chains.mode.changed({"near_range_m": 4200.0}, CHANGE + 10), BINS, CHANGE + 10))
    (warning,) = chains.warnings()
    assert counters["pulses_unsearched"] == 10 and "within half a beam crossing" in warning


def test_the_pulses_of_a_mode_that_cannot_be_processed_are_counted_and_the_cause_is_named():
    chains, counters = changed(near_range_m=100.0)
    assert taken(chains, CHANGE, 2 * SEGMENT) == [] and counters["pulses_unsearched"] == 2 * SEGMENT
    (warning,) = chains.warnings()
    assert "not searched" in warning
