"""Whole simulated scenes of vehicles that brake, turn and fade."""

import numpy as np
import pytest

from streamgmti.records import STATE
from streamgmti.simulation.evaluation import summarize, true_state
from tests import scenes
from tests.scenes import fly, matches, vehicle

pytestmark = pytest.mark.slow

CAR = {"scatterers": 4, "fading_db": 2, "weave_m": 0.2}
WORLD = {
    "antenna": {"taper": 0.6, "width_ratio": 1.05},
    "ground": {"trees_share": 0.2, "points_per_km2": 20},
    "mismatch": scenes.MISMATCH,
}
# A far radar, whose beam is wide enough for a stop or a corner within it.
FAR = {"radar": {"near_range_m": 8000}, "platform": {"height_m": 5500}, "range_bins": 64, "duration_s": 9}


def test_driving_vehicles_are_found_with_honest_covariances():
    found = []
    for seed in range(4):
        traffic = CAR | {"count": 20, "speed_mps": [8, 28], "acceleration_mps2": [0.2, 1.5], "bend_radius_m": 500}
        described = scenes.scene(seed=seed, duration_s=9, range_bins=192, traffic=traffic, **WORLD)
        found += matches(described, fly(described))
    figures = summarize(found)
    assert figures["strong_found"] >= 0.92 * figures["strong"] > 60 and figures["false"] < 0.03 * figures["vehicles"]
    assert figures["median_position_error_m"] < 5 and figures["median_velocity_error_mps"] < 4.5
    assert figures["share_within_two_sigma"] > 0.9 and figures["share_overconfident"] <= 0.04


@pytest.mark.parametrize(
    ("velocity", "manoeuvres"),
    [
        ((3, 12), [{"start_s": 1, "duration_s": 4, "speed_mps": 0}]),
        (
            (3, 12),
            [{"start_s": -9, "duration_s": 1, "speed_mps": 0}, {"start_s": 3.5, "duration_s": 5, "speed_mps": 12}],
        ),
        (
            (3, 8),
            [{"start_s": 0.5, "duration_s": 3.5, "speed_mps": 0}, {"start_s": 5, "duration_s": 3.5, "speed_mps": 8}],
        ),
        ((6, 2), [{"start_s": 2.5, "duration_s": 4, "turn_deg": 90}]),
        ((2, 6), [{"start_s": 2.5, "duration_s": 4, "turn_deg": 90}]),
    ],
    ids=["stops", "starts", "stops and starts", "turns away", "turns into the notch"],
)
def test_a_manoeuvre_in_the_beam_gives_one_target(velocity, manoeuvres):
    state = dict(zip(STATE, (128 * 4.5, 5990, *velocity), strict=True))
    described = scenes.scene(vehicles=[state | CAR | {"time_s": 4.5, "manoeuvres": manoeuvres}], **FAR)
    (each,) = matches(described, fly(described))
    assert np.hypot(*each.error[:2]) < 20 and np.all(abs(each.error) < 4 * np.sqrt(np.diag(each.target["covariance"])))


def test_the_path_follows_a_braking_vehicle_every_half_second():
    braking = vehicle(4.5, 5990, 2, 20, 15) | {"manoeuvres": [{"start_s": 2, "duration_s": 6, "speed_mps": 8}]}
    described = scenes.scene(vehicles=[braking], **FAR)
    (each,) = matches(described, fly(described))
    path, own = np.array(each.target["path"]), [each.target[key] for key in ("time_s", *STATE)]
    assert np.diff(path[:, 0]) == pytest.approx(0.5) and len(path) >= 10 and own in path.tolist()
    errors = path[:, 1:] - true_state(each.mover, path[:, 0]).T
    assert np.ptp(path[:, 4]) > 9 and np.all(abs(errors).max(axis=0) < [12, 2, 4, 0.5])


@pytest.mark.parametrize("constant_velocity", [False, True])
def test_the_centre_of_mass_admits_an_acceleration_that_it_cannot_see(constant_velocity):
    # In the middle of a long manoeuvre, the acceleration is 0.3 m/s² and hardly changes.
    slowly = [{"start_s": -57.5, "duration_s": 120, "speed_mps": 25}]
    state = dict(zip(STATE, (320, 3400, 0, 2), strict=True))
    described = scenes.scene(vehicles=[state | {"time_s": 2.5, "manoeuvres": slowly}, vehicle(2.5, 3550, 20, 6)])
    records = fly(described, estimation={"method": "center_of_mass", "constant_velocity": constant_velocity})
    accelerating, steady = matches(described, records)
    sigmas = [np.sqrt(each.target["covariance"][2][2]) for each in (accelerating, steady)]
    assert abs(accelerating.error[2]) > 3 and abs(steady.error[2]) < 0.3
    assert max(sigmas) < 0.5 if constant_velocity else min(sigmas) > abs(accelerating.error[2]) / 2
