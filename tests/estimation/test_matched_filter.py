import numpy as np
import pytest

from streamgmti.model.plan import Plan
from tests import scenes, strips
from tests.strips import Source, beating, driving, strip


def errors(sources, **options):
    """(vehicle, state) errors and standard deviations."""
    rows = []
    for seed, source in enumerate(sources):
        vehicle = strips.vehicle_in(strip(source, seed=seed, **options))
        rows.append(
            (vehicle.state - strips.true_state(source.path, vehicle.time_s), np.sqrt(np.diag(vehicle.covariance)))
        )
    return np.array(rows).transpose(1, 0, 2)


def test_the_data_set_the_scale_of_the_prior():
    (steady, narrow), (_, wide) = (errors([Source(driving(swing_mps2=each))] * 9) for each in (0, 1))
    assert np.median(abs(steady[:, 2])) < 0.05
    assert np.median(narrow[:, 2]) < 0.7 and np.median(wide[:, 2]) > 2


def test_the_covariance_covers_driving_and_fading():
    random = np.random.default_rng(0)
    paths = [
        driving(*random.uniform(4, 14, 2), swing_mps2=random.normal(0, 1), lasting_mps2=random.normal(0, 0.5))
        for _ in range(60)
    ]
    error, sigma = errors([Source(path, 10, beating(*random.uniform(0.5, 3, 2))) for path in paths])
    # The root mean square of 60 is good to 9%. Across track, the covariance also holds an extent that a point lacks.
    assert np.sqrt(np.mean((error / sigma)[:, [0, 2]] ** 2, axis=0)) == pytest.approx([1, 1], abs=0.3)
    assert np.mean(np.any(abs(error) > 4 * sigma, axis=1)) <= 0.04


def test_a_faint_echo_is_not_taken_for_steady():
    _, sigma = errors([Source(driving(), -6)] * 9)
    assert np.median(sigma[:, 2]) > 0.7


def test_constant_velocity_reads_an_acceleration_as_speed_along_track():
    plan = Plan.of(scenes.settings(scenes.scene(), estimation={"constant_velocity": True}), 96)
    source = Source(driving(lasting_mps2=0.5), 20)
    (assumed,), (sure,) = errors([source], plan=plan)
    (free,), (sigma,) = errors([source])
    # A radial acceleration a reads as a · R / (2 · passing speed).
    assert assumed[2] == pytest.approx(-0.5 * 3400 / (2 * 116), abs=0.4) and sure[2] < 0.05
    assert abs(free[2]) < 3 * sigma[2] and sigma[2] < 4
