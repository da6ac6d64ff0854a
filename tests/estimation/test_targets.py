import numpy as np
import pytest

from streamgmti.simulation.evaluation import summarize
from tests import scenes
from tests.scenes import assert_all_found, fly, matches, of_type, vehicle

pytestmark = pytest.mark.slow

TOWN = {"patch_db": 4, "texture_db": 4, "points_per_km2": 80, "points_db": [10, 35]}


def test_errors_are_near_the_bound_and_the_covariance_is_honest():
    found = []
    for seed in range(4):
        described = scenes.scene(seed=seed, duration_s=9, range_bins=160, traffic={"count": 20, "snr_db": [-4, 6]})
        found += matches(described, fly(described))
    figures = summarize(found)
    assert figures["false"] == 0 and figures["strong_found"] >= 0.95 * figures["strong"] > 40
    # The median of 60 errors is itself good to 15%.
    assert 0.6 < figures["along_track_error_over_bound"] < 1.45
    assert 0.9 <= figures["share_within_two_sigma"] < 0.995


@pytest.mark.parametrize("method", ["matched_filter", "center_of_mass"])
def test_a_town_without_traffic_gives_no_target(method):
    described = scenes.scene(duration_s=8, ground=TOWN, mismatch=scenes.MISMATCH, flight={"yaw_deg": 1})
    records = fly(described, estimation={"method": method})
    assert of_type(records, "target") == []
    assert records[-1]["counters"]["rejected_stationary"] > 20


def test_vehicles_at_the_speeds_of_ghosts_are_kept():
    """A point in the first sidelobe looks like 11 to 14 m/s across the track, with the ground's own slope."""
    described = scenes.scene(vehicles=[vehicle(2, 3300, 0.56, 12), vehicle(3, 3500, 0.66, -13)])
    assert_all_found(described, fly(described))


@pytest.mark.parametrize(("seed", "snr_db", "velocity"), [(1, 40, (9, 5)), (2, 30, (-15, 11))])
def test_a_very_strong_vehicle_is_reported_once(seed, snr_db, velocity):
    described = scenes.scene(seed=seed, duration_s=11, vehicles=[vehicle(6.5, 3420, *velocity, snr_db)])
    assert_all_found(described, fly(described))


def test_faint_vehicles_and_those_at_a_blind_speed_are_found():
    blind_mps = 657 * 0.0566 / 2 * np.hypot(3500, 2400) / 3500
    described = scenes.scene(vehicles=[vehicle(2, 3300, 12, 7, snr_db=-8), vehicle(3, 3500, -9, blind_mps, snr_db=12)])
    records = fly(described)
    assert all(18 < each.mover["matched_sinr_db"] < 29 for each in matches(described, records))
    assert_all_found(described, records, 40, 1.5)


@pytest.mark.parametrize(
    "vehicles",
    [
        [vehicle(2 + 0.25 * n, 3400, 20, 4) for n in range(4)],
        [vehicle(2.5, 3340 + 30 * n, 0, 8) for n in range(4)],
        [vehicle(2.5, 3400, 15, 8), vehicle(2.5, 3407, -15, -8)],
        [vehicle(2.5, 3400, 15, 8), vehicle(2.5, 3400, -10, 8)],
    ],
    ids=["convoy along", "convoy across", "opposite lanes", "crossing"],
)
def test_close_vehicles_stay_separate(vehicles):
    described = scenes.scene(vehicles=vehicles)
    assert_all_found(described, fly(described), 14, 0.6)


@pytest.mark.parametrize("velocity", [(20, 4), (3, 14), (-12, -12)])
def test_a_lorry_is_one_target(velocity):
    described = scenes.scene(vehicles=[vehicle(2.5, 3400, *velocity, snr_db=15, length_m=16)])
    assert_all_found(described, fly(described), 15)


def test_fading_widens_the_covariance_to_cover_its_errors():
    described = scenes.scene(duration_s=9, range_bins=160, traffic={"count": 20, "snr_db": [6, 12], "fading_db": 3})
    figures = summarize(matches(described, fly(described)))
    assert figures["found"] >= 18 and figures["false"] == 0 and figures["share_within_two_sigma"] > 0.85


@pytest.mark.parametrize("apart_m", [0.3, 0.8])
def test_two_scatterers_that_fade_deeply_are_one_vehicle(apart_m):
    pairs = [vehicle(2.5, 3280 + 70 * n, 9, 5 + 3 * n, 12) for n in range(5)]
    parts = [each | {"along_track_m": each["along_track_m"] + apart_m} for each in pairs]
    records = fly(scenes.scene(duration_s=8, vehicles=pairs + parts))
    middles = [each | {"along_track_m": each["along_track_m"] + apart_m / 2} for each in pairs]
    assert_all_found(scenes.scene(duration_s=8, vehicles=middles), records)


def test_a_passage_cut_by_the_end_of_the_stream_is_flagged():
    described = scenes.scene(vehicles=[vehicle(2, 3300, 10, 8), vehicle(4.9, 3500, 10, 8)])
    records = fly(described)
    assert [target["flags"] for target in of_type(records, "target")] == [[], ["cut"]]
    assert_all_found(described, records, 25, 1)


def test_an_alias_that_range_walk_cannot_rule_out_is_flagged():
    """The baseline is one pulse of flight, so the phase between the channels cannot rule it out either."""
    radar = {"range_spacing_m": 400, "phase_centers_m": [0, -128 / 657]}
    described = scenes.scene(range_bins=32, radar=radar, duration_s=9, vehicles=[vehicle(4.5, 7000, 5, 6, -11)])
    (target,) = of_type(fly(described), "target")
    assert "ambiguous" in target["flags"]
