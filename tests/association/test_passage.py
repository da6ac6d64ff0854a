import numpy as np
import pytest

from streamgmti.association.passage import _passing_mps, _track_response, locate, passage_end_s, revised
from tests import strips
from tests.association.builders import CELL_MPS, CELLS, TIMES, clean, even, nominal_sensor, squinted_sensor, track_of
from tests.strips import CROSSING_S, DWELL_S, PLAN, SPEED, driving
from tests.uncompiled import uncompiled

RANGE_M = np.hypot(strips.CROSS_M, strips.HEIGHT)
# Both outputs pass the fore channel alone, so an echo shows in both planes whatever its phases.
FORE_ALONE = np.tile(np.array([1, 0], np.complex64), (CELLS, 2, 1))


def located(path, segments=slice(None), cosine=0.0, per_s=0.0):
    """The passage of an echo through a beam that may be squinted, and may swing."""
    axis = cosine + per_s * (TIMES - CROSSING_S)
    ratios = 300 * strips.pattern((strips.history(path, TIMES)[2] - axis) / PLAN.beamwidth_rad) ** 2
    sensor = squinted_sensor(cosine, per_s)._replace(weights=FORE_ALONE)
    track = track_of(path, segments, ratio=ratios[segments], straight=True)
    return uncompiled(locate)(sensor, clean((path, ratios, ratios)), track)


def response_to(cells_from_centroid, sensor=None, straight=True):
    """The canceller's response under a beam with a direction cosine of 0.02."""
    rate_mps = -0.02 * SPEED - CELL_MPS * np.array(cells_from_centroid, float)
    axis = np.full(len(rate_mps), 0.02)
    return uncompiled(_track_response)(sensor or nominal_sensor(), straight, axis, rate_mps, SPEED, CELL_MPS)


@pytest.mark.parametrize(("dwell_s", "end_s"), [(2.0, 11.5), (8.0, 14.7)], ids=["short dwell", "long dwell"])
def test_a_passage_ends_three_quarters_of_a_dwell_after_its_crossing_or_soon_after_the_beams_edge(dwell_s, end_s):
    assert uncompiled(passage_end_s)(10.0, dwell_s) == pytest.approx(end_s)


@pytest.mark.parametrize(("along_mps", "ahead_m"), [(0, 0), (20, 30), (-25, -40)])
def test_the_crossing_and_the_dwell_are_those_of_the_vehicle_as_the_aircraft_passes_it(along_mps, ahead_m):
    passage = located(driving(along_mps, 3, ahead_m))
    assert passage.crossing_s == pytest.approx(CROSSING_S + ahead_m / (SPEED - along_mps), abs=0.03)
    assert passage.dwell_s == pytest.approx(DWELL_S * SPEED / (SPEED - along_mps), rel=0.01)
    assert passage.end_s == pytest.approx(passage.crossing_s + 0.75 * passage.dwell_s) and not passage.held


def test_a_track_that_ends_before_the_axis_is_located_by_the_maps_beyond_its_end():
    assert located(driving(), slice(24)).crossing_s == pytest.approx(CROSSING_S, abs=0.03)


def test_the_pattern_is_fitted_as_the_yawing_beam_swept_it():
    # The beam swings forward as fast as the aircraft passes, which halves the echo's time in it.
    passage = located(driving(0, 3), per_s=SPEED / RANGE_M)
    assert passage.crossing.misfit < 0.04 and passage.crossing_s == pytest.approx(CROSSING_S, abs=0.03)
    assert passage.axis == pytest.approx(SPEED / RANGE_M * (passage.pose.time_s - CROSSING_S))


def test_only_the_segments_in_the_swath_are_handed_on():
    path = driving(0, 20, cross_m=3200)
    range_m, rate_mps, _ = strips.history(path, TIMES)
    inside = range_m > 3998
    passage = located(path)
    assert 20 < inside.sum() < 40 and np.array_equal(passage.pose.time_s, TIMES[inside])
    assert passage.pose.position_m[:, 0] == pytest.approx(SPEED * TIMES[inside])
    assert passage.range_m == pytest.approx(range_m[inside], abs=0.01)
    assert passage.rate_mps == pytest.approx(rate_mps[inside], abs=0.01)


def test_a_track_off_the_swath_has_no_passage():
    assert uncompiled(locate)(nominal_sensor(), even(), track_of(driving(cross_m=3000))) is None


@pytest.mark.parametrize(
    ("by_slope_mps", "straight", "expected_mps"),
    [(110, True, 110), (110, False, 128), (90, True, 96), (170, True, 160), (80, True, 128), (175, True, 128)],
    ids=["steady", "bending", "slow", "fast", "too slow for a vehicle", "too fast for a vehicle"],
)
def test_the_doppler_slope_tells_the_speed_of_passing_only_as_far_as_it_is_credible(
    by_slope_mps, straight, expected_mps
):
    slopes_mps2 = np.full(len(TIMES), (by_slope_mps**2 - SPEED**2) / RANGE_M)
    track = track_of(driving(), acceleration_mps2=slopes_mps2, straight=straight)
    assert uncompiled(_passing_mps)(track, SPEED, RANGE_M, 45.0) == pytest.approx(expected_mps)


def test_rows_count_from_the_grounds_centroid_and_wrap():
    assert response_to([0, 5.4, -3, 70]).rows.tolist() == [0, 5, 61, 6]


def test_an_echo_on_the_axis_has_the_ati_phase_of_its_doppler_as_it_appears():
    radial_mps = CELL_MPS * np.array([5, -3, 6])
    ati_rad = 4 * np.pi / PLAN.wavelength_m * 0.27 * radial_mps / SPEED
    response = response_to([5, -3, 70])
    assert response.phases_rad == pytest.approx(np.outer(ati_rad, [0, 1]))
    assert response.phase_per_beam == pytest.approx([0, 4 * np.pi / PLAN.wavelength_m * 0.27 * PLAN.beamwidth_rad])


def test_a_channel_that_is_sampled_later_turns_further_with_each_alias():
    sensor = nominal_sensor()
    late = sensor._replace(figures=sensor.figures._replace(offsets_pulses=np.array([0, 0.25])))
    phases_rad = response_to([6, 6 + CELLS, 6 - 2 * CELLS], late).phases_rad[:, 1]
    assert phases_rad - phases_rad[0] == pytest.approx([0, np.pi / 2, -np.pi])


@pytest.mark.parametrize(("straight", "trust"), [(True, [1, 1]), (False, [0.5, 1])])
def test_a_curved_track_trusts_the_ground_plane_by_half_in_the_clutter_band(straight, trust):
    sensor = nominal_sensor()._replace(clutter_free=np.arange(CELLS) > 20)
    assert response_to([5, 25], sensor, straight).ground_trust.tolist() == trust


def test_a_revised_passage_keeps_its_end_and_its_series():
    passage = strips.passage(driving())._replace(held=True)
    track = track_of(driving(3, 3))
    new = uncompiled(revised)(passage, track, 6.0, 3.0)
    assert new.track is track and (new.crossing_s, new.dwell_s) == (6, 3)
    assert list(map(id, new[3:])) == list(map(id, passage[3:]))
