from streamgmti.model.coverage import Coverage


def covered(first_pulses, coverage=None, stream="a"):
    """Segments of 100 pulses at 100 Hz. The beam moves a degree north in a second, and reaches from 1° to 2° east."""
    coverage = coverage or Coverage()
    for first in first_pulses:
        time_s = first / 100
        swath_deg = [[time_s, 1], [time_s, 2]]
        coverage.add({"stream": stream, "first_pulse": first, "pulses": 100, "time_s": time_s, "swath_deg": swath_deg})
    return coverage


def times_s(coverage):
    return [[rung.time_s for rung in sweep] for sweep in coverage.sweeps]


def test_rungs_are_two_seconds_apart_and_the_last_is_the_latest_segment():
    assert times_s(covered(range(0, 501, 50))) == [[0, 2, 4, 5]]


def test_a_gap_of_four_segments_is_bridged_and_a_longer_one_ends_the_sweep():
    assert times_s(covered([0, 400, 801, 900])) == [[0, 4], [8.01, 9]]


def test_a_step_back_begins_a_new_sweep():
    assert times_s(covered([0, 300, 100, 200])) == [[0, 3], [1, 2]]


def test_another_stream_begins_a_new_sweep():
    assert times_s(covered([200, 300], covered([0, 100]), stream="b")) == [[0, 1], [2, 3]]


def test_a_lone_segment_covers_nothing():
    assert times_s(covered([0, 1000, 1100])) == [[10, 11]]


def test_a_record_without_a_swath_is_ignored():
    coverage = covered([0, 100])
    coverage.add({"stream": "b", "first_pulse": 9000})
    assert times_s(covered([200], coverage)) == [[0, 2]]


def test_only_the_latest_rungs_are_kept():
    assert times_s(covered(range(0, 2001, 200), Coverage(most_rungs=3))) == [[16, 18, 20]]


def test_the_outline_goes_out_along_the_near_edge_and_back_along_the_far_one():
    assert covered([0, 200, 400]).outlines_deg == [[[0, 1], [2, 1], [4, 1], [4, 2], [2, 2], [0, 2]]]
