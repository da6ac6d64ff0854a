import numpy as np
import pytest

from streamgmti.calibration.beam import Beam
from streamgmti.estimation.center_of_mass import center_of_mass
from streamgmti.model.course import Pose
from streamgmti.model.site import FLAT_SITE
from tests import strips
from tests.strips import CROSS_M, CROSSING_S, DWELL_S, HEIGHT, PLAN, SPEED, TIMES, driving

BEAM = Beam(PLAN.beamwidth_rad, 0.0, PLAN.phase_slopes, np.zeros((3, 2), complex), 1e-4, np.array([0.002]))
# One segment lies on the crossing.
SEGMENTS_S = TIMES[3::4]
RANGE_M = np.hypot(CROSS_M, HEIGHT)


def clear(path, **options):
    passage = strips.passage(path, times=SEGMENTS_S, **options)
    return with_track(passage, straight=True)


def with_track(passage, **changes):
    return passage._replace(track=passage.track._replace(**changes))


def with_crossing(passage, **changes):
    return passage._replace(crossing=passage.crossing._replace(**changes))


def estimated(passage, **figures):
    return center_of_mass(PLAN.figures._replace(**figures), BEAM, FLAT_SITE, passage)


@pytest.mark.parametrize("velocity_mps", [(12, 6), (-20, 9), (8, -13), (-9, -25)])
def test_a_steady_vehicles_state_follows_from_its_doppler_slope_and_crossing(velocity_mps):
    path = driving(*velocity_mps)
    vehicle = estimated(clear(path))
    assert strips.state_of(vehicle) == pytest.approx(strips.true_state(path, vehicle.time_s), abs=0.05)
    assert vehicle.place == pytest.approx(path(vehicle.pose.time_s), abs=0.1)


def test_the_azimuth_is_that_of_the_axis_at_the_crossing():
    # The beam squints, and the crossing falls between two segments.
    path = driving(ahead_m=60)
    crossing_s = CROSSING_S + 0.02
    axis = strips.history(path, np.array([crossing_s]))[2]
    vehicle = estimated(clear(path, crossing_s=crossing_s)._replace(axis=np.full(len(SEGMENTS_S), axis)))
    assert strips.state_of(vehicle) == pytest.approx(strips.true_state(path, vehicle.time_s), abs=0.3)


def test_the_aircrafts_climb_is_not_taken_for_the_vehicles_motion():
    level = clear(driving())
    climb_mps = np.array([0, 0, 3.0])
    position_m = level.pose.position_m + np.outer(SEGMENTS_S - CROSSING_S, climb_mps)
    pose = Pose(level.pose.time_s, position_m, level.pose.velocity_mps + climb_mps)
    # The climb adds to the range rate, and turns the direction cosine, of the vehicle and of a point at rest alike.
    added_mps = 3.0 * HEIGHT / RANGE_M
    climbing = level._replace(pose=pose, rate_mps=level.rate_mps + added_mps, axis=level.axis - added_mps / SPEED)
    assert strips.state_of(estimated(climbing))[3] == pytest.approx(6, abs=0.02)


def followed_until(passage, dwells):
    kept = passage.track.time_s < CROSSING_S + dwells * DWELL_S
    fields = ("time_s", "range_m", "rate_mps", "acceleration_mps2", "ratio")
    return with_track(passage, **{name: getattr(passage.track, name)[kept] for name in fields})


def in_swath_for(passage, dwells):
    kept = abs(SEGMENTS_S - CROSSING_S) < dwells / 2 * DWELL_S
    by_segment = {name: getattr(passage, name)[kept] for name in ("axis", "range_m", "rate_mps")}
    return passage._replace(pose=passage.pose.select(kept), **by_segment)


@pytest.mark.parametrize(
    ("change", "just_clear", "doubtful"),
    [
        (lambda passage, value: with_track(passage, straight=value), True, False),
        (lambda passage, value: with_crossing(passage, score=value), 25.0, 24.0),
        (lambda passage, value: with_crossing(passage, misfit=value), 0.1, 0.11),
        (followed_until, 0.5, 0.4),
        (in_swath_for, 1.3, 1.1),
        (lambda _, along_mps: clear(driving(along_mps)), 6, 4),
        (lambda _, along_mps: clear(driving(along_mps)), 1 - PLAN.figures.max_speed_mps, -PLAN.figures.max_speed_mps),
    ],
    ids=["curved", "faint", "unlike the pattern", "followed in part", "seen in part", "like the ground", "too fast"],
)
def test_a_doubtful_case_is_left_to_the_matched_filter(change, just_clear, doubtful):
    assert estimated(change(clear(driving()), just_clear)) is not None
    assert estimated(change(clear(driving()), doubtful)) is None


def test_a_vehicle_that_would_keep_pace_with_the_aircraft_is_left_to_the_matched_filter():
    assert estimated(clear(driving(0.7 * SPEED)), max_speed_mps=200.0) is not None
    assert estimated(clear(driving(0.8 * SPEED)), max_speed_mps=200.0) is None


def test_the_doubt_along_track_covers_a_lasting_acceleration_unless_the_velocity_is_constant():
    passage = clear(driving(), snr=1e6)
    added = estimated(passage).belief.covariance - estimated(passage, constant_velocity=True).belief.covariance
    assert np.sqrt(added[2, 2]) == pytest.approx(0.4 * RANGE_M / (2 * (SPEED - 12)), rel=0.01)


def test_the_doubt_of_the_beams_pointing_adds_to_that_of_the_place_along_track():
    passage = clear(driving())
    sure, unsure = (
        center_of_mass(PLAN.figures, BEAM._replace(pointing_sigma=sigma), FLAT_SITE, passage).belief.covariance[0, 0]
        for sigma in (0.0, 0.003)
    )
    assert np.sqrt(unsure - sure) == pytest.approx(0.003 * RANGE_M, rel=0.01)


def test_fading_widens_the_doubt_in_place_and_in_radial_velocity_together():
    covariance = estimated(with_crossing(clear(driving(), snr=1e6), misfit=0.09)).belief.covariance
    assert np.sqrt(covariance[0, 0]) == pytest.approx(0.1 * PLAN.beamwidth_rad * RANGE_M, rel=0.01)
    # At the same Doppler, a vehicle that is further ahead must drive outward faster.
    assert covariance[0, 3] / covariance[0, 0] == pytest.approx((SPEED - 12) / CROSS_M, rel=0.01)
