from types import SimpleNamespace

import numpy as np
import pytest

from streamgmti.estimation.candidate import candidate_of
from streamgmti.estimation.fit import problem_of
from streamgmti.estimation.matched_filter import _is_mostly_disturbed, estimate
from streamgmti.estimation.steady import steady_start
from streamgmti.model.plan import Plan
from tests import scenes, strips
from tests.strips import Source, beating, driving, strip
from tests.uncompiled import uncompiled


def errors(sources, **options):
    """(vehicle, state) errors and standard deviations."""
    rows = []
    for seed, source in enumerate(sources):
        vehicle = strips.vehicle_in(strip(source, seed=seed, **options))
        rows.append(
            (
                strips.state_of(vehicle) - strips.true_state(source.path, vehicle.time_s),
                np.sqrt(np.diag(vehicle.belief.covariance)),
            )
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


def test_the_path_is_moved_in_range_to_where_the_fitted_echo_peaks():
    path = driving()
    candidate = candidate_of(strip(Source(path, 20)))
    # The looks are taken to have put the peak 0.4 bins too far out, which is 2 m on the ground.
    problem = problem_of(candidate._replace(offset_bins=0.4))
    vehicle = estimate(problem, candidate.direction, steady_start(problem)).vehicle
    assert strips.state_of(vehicle)[1] == pytest.approx(strips.true_state(path, vehicle.time_s)[1], abs=0.2)


@pytest.mark.parametrize(
    ("weights", "followed", "disturbed"),
    [
        ([0.8, 0.8, 0.8, 0.1, 0.1], [1, 1, 1, 1, 1], False),
        ([0.8, 0.8, 0.6, 0.1, 0.1], [1, 1, 1, 1, 1], True),
        ([0.8, 0.8, 0.6, 0.1, 0.1], [1, 1, 1, 0, 0], False),
    ],
    ids=["three of five clean", "two of five clean", "two of the three that are followed"],
)
def test_among_interference_over_half_of_the_echos_energy_must_keep_its_weight(weights, followed, disturbed):
    # The blocks had half their weight before the fit, and have equal energy without weights.
    first_weights = np.full(5, 0.5)
    weights = first_weights * weights
    fit = SimpleNamespace(
        problem=SimpleNamespace(weights=weights, followed=followed), trial=SimpleNamespace(gains=weights)
    )
    assert uncompiled(_is_mostly_disturbed)(fit, first_weights) == disturbed
