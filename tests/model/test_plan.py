import math

import numpy as np
import pytest

from streamgmti import InputError
from tests.model.builders import PLAN, plan_of

WAVELENGTH_M = 299_792_458 / 5.3e9
BEAM_RAD = math.radians(3.3)
MIB = 2**20
SHUFFLED = {"phase_centers_m": [-0.2, 0.3, 0.1], "channel_offsets_pulses": [0.5, 0.1, 0.0]}


def test_channels_are_ordered_from_fore_to_aft():
    plan = plan_of(radar=SHUFFLED)
    assert plan.order == (1, 2, 0) and plan.figures.fore_center_m == 0.3
    assert plan.baselines_m == pytest.approx([0, 0.2, 0.5])


def test_late_sampling_shortens_a_channels_lag_and_leaves_its_phase_slope():
    plan = plan_of(radar=SHUFFLED)
    assert plan.lags_pulses == pytest.approx([0, 0.2 / 128 * 657 + 0.1, 0.5 / 128 * 657 - 0.4])
    assert plan.phase_slopes == pytest.approx(4 * np.pi * np.array([0, 0.2, 0.5]) / WAVELENGTH_M)


def test_an_alias_is_half_a_wavelength_a_pulse_and_the_cells_divide_it():
    plan = plan_of(processing={"segment_pulses": 100})
    assert plan.alias_mps / 657 == pytest.approx(WAVELENGTH_M / 2)
    assert (100 * plan.cell_mps, 100 * plan.cell_hz) == pytest.approx((plan.alias_mps, 657))


@pytest.mark.parametrize(
    ("radar", "pulses"),
    [
        # 1.5 · √(λ · R / 2) / speed is 82 pulses at 4 km, 100 at 6 km, and four times 82 at 64 km.
        pytest.param({}, 64, id="focus"),
        pytest.param({"near_range_m": 6000}, 128, id="focus rounded up"),
        pytest.param({"near_range_m": 64_000}, 256, id="focus at long range"),
        # A car at 25 m/s walks through eight bins in 63 pulses.
        pytest.param({"near_range_m": 64_000, "range_spacing_m": 0.3}, 64, id="range walk"),
        # The lag is 20.5 pulses.
        pytest.param({"phase_centers_m": [0, -4]}, 256, id="eight lags"),
        pytest.param({"prf_hz": 100}, 32, id="shortest"),
        pytest.param({"prf_hz": 80_000}, 4096, id="longest"),
    ],
)
def test_the_default_segment_follows_its_tightest_limit_and_overlaps_by_half(radar, pulses):
    plan = plan_of(radar=radar)
    assert (plan.segment_pulses, plan.hop_pulses) == (pulses, pulses // 2)


def test_the_history_holds_a_passage_at_far_range_and_the_segments_at_its_ends():
    plan = plan_of(1000)
    assert plan.history_pulses == math.ceil(1.7 * BEAM_RAD * 8000 / 128 * 657) + 2 * 64 + 32


@pytest.mark.parametrize("hop", [4, 8, 32])
def test_evidence_comes_every_half_segment_however_short_the_hop_and_spans_the_history(hop):
    plan = plan_of(processing={"hop_pulses": hop})
    assert plan.evidence_interval_s == pytest.approx(32 / 657)
    assert plan.evidence_segments == plan.history_pulses // 32


def test_a_dwell_of_a_few_segments_still_has_room_for_a_track():
    assert plan_of(processing={"segment_pulses": 2048}).evidence_segments == 12


def test_the_memory_is_four_bytes_a_sample_and_two_a_cell():
    assert PLAN.history_bytes == 96 * (4 * 2 * PLAN.history_pulses + 2 * 64 * PLAN.evidence_segments)


def test_the_lead_is_two_seconds_and_one_worker_has_none():
    plan = plan_of(processing={"workers": 2})
    assert (plan.lead_pulses, plan.lead_maps, PLAN.lead_pulses) == (2 * 657, 42, 0)


def test_a_wide_swaths_lead_fits_in_64_mib_but_is_at_least_eight_hops():
    wide, widest = (plan_of(bins, radar={"range_spacing_m": 1}, processing={"workers": 2}) for bins in (8192, 32_768))
    # A pulse has 8 bytes in each bin, and its share of the evidence has 4.
    assert wide.lead_pulses == pytest.approx(64 * MIB / (12 * 8192), rel=0.01)
    assert widest.lead_pulses == 8 * 32


def test_the_lead_takes_only_the_memory_that_the_history_leaves():
    plan = plan_of(1000, processing={"workers": 2, "memory_limit_mb": 54})
    assert plan.lead_pulses == pytest.approx((54 * MIB - plan.history_bytes) / (12 * 1000), rel=0.01)


@pytest.mark.parametrize("squint_deg", [0, -10])
def test_an_owned_interval_is_widened_by_the_fastest_walk_in_a_dwell_and_a_background(squint_deg):
    plan = plan_of(2000, radar={"squint_deg": squint_deg}, processing={"range_interval_m": [6000, 8000]})
    walk_m = (45 + 128 * math.sin(math.radians(5 - squint_deg))) * BEAM_RAD * 8000 / 128
    edges_m = 6000 - walk_m - 56 * 4, 8000 + walk_m + 56 * 4
    assert plan.range_m(np.array([0, plan.bins])) == pytest.approx(edges_m, abs=4)
    assert plan.figures.near_range_m == 4000 + 4 * plan.swath.start
    assert plan.range_m(plan.owned_bins).tolist() == [6000, 7000, 8000]


def test_the_processed_bins_stay_inside_the_data():
    assert plan_of(processing={"range_interval_m": [0, 9000]}).swath == range(96)


def test_a_target_on_the_border_belongs_to_one_of_two_neighbours():
    near, far = (plan_of(processing={"range_interval_m": each}) for each in ([4000, 4200], [4200, 4400]))
    assert [(near.owns(each), far.owns(each)) for each in (4199.9, 4200)] == [(True, False), (False, True)]


@pytest.mark.parametrize(
    ("bins", "tables", "words"),
    [
        (31, {}, "order of the axes"),
        (65_537, {}, "order of the axes"),
        (96, {"processing": {"hop_pulses": 65}}, "would skip pulses"),
        (96, {"processing": {"segment_pulses": 16}, "radar": {"phase_centers_m": [0, -0.8]}}, "lags by 4.1 pulses"),
        (96, {"platform": {"height_m": 4400}}, "before the ground"),
        (96, {"processing": {"memory_limit_mb": 1}}, "memory_limit_mb = 1; raise it"),
        (96, {"processing": {"range_interval_m": [5000, 6000]}}, "holds none of the swath"),
    ],
)
def test_sizes_that_cannot_work_are_refused_with_their_cause(bins, tables, words):
    with pytest.raises(InputError, match=words):
        plan_of(bins, **tables)
