import numpy as np
import pytest
from scipy import optimize

from streamgmti.estimation.radial_velocity import (
    _log_phase_density,
    joint_bound,
    joint_estimate,
    phase_bound,
    phase_estimate,
)

# TerraSAR-X with a second baseline, four looks each.
PAIRS = np.outer([1.2] * 4 + [2.16] * 4, [0, -4 * np.pi / 0.0312 / 7600])


def draw(slopes, velocity_mps, scr, cnr, random):
    normal = random.standard_normal((len(slopes), slopes.shape[1] + 2, 2)).view(complex)[..., 0] / np.sqrt(2)
    return (
        normal[:, :1]
        + np.sqrt(scr) * normal[:, 1:2] * np.exp(1j * velocity_mps * slopes)
        + normal[:, 2:] / np.sqrt(cnr)
    )


@pytest.mark.slow
@pytest.mark.parametrize(("estimate", "bound"), [(joint_estimate, joint_bound), (phase_estimate, phase_bound)])
def test_with_many_looks_the_estimates_reach_their_bounds(estimate, bound):
    random, slopes, trials = np.random.default_rng(0), np.tile(PAIRS, (8, 1)), 120
    found = np.array([estimate(draw(slopes, 20, 10, 10, random), slopes, 10, 49.4) for _ in range(trials)])
    assert np.median(found, axis=0) == pytest.approx([20, 10], rel=0.1)
    assert found[:, 0].std() == pytest.approx(bound(slopes, 20, 10, 10)[0], rel=4 / np.sqrt(2 * trials))


def test_amplitude_adds_information():
    assert np.all(joint_bound(PAIRS, 20, 10, 10) < phase_bound(PAIRS, 20, 10, 10))


def test_three_channels_unwrap_what_one_baseline_cannot():
    slopes = np.tile([0, -1.0, -1.7], (4, 1))
    assert joint_estimate(draw(slopes, 8, 100, 100, np.random.default_rng(0)), slopes, 100, 12)[0] == pytest.approx(
        8, abs=0.2
    )


def test_the_joint_estimate_is_the_peak_of_the_gaussian_likelihood_between_the_first_grids_points():
    values = draw(PAIRS, 20, 10, 10, np.random.default_rng(1))

    def cost(unknowns):
        velocity_mps, scr = unknowns
        steering = np.exp(1j * velocity_mps * PAIRS)[..., None]
        covariances = 1 + np.eye(2) / 10 + scr * steering * steering.conj().transpose(0, 2, 1)
        solved = np.linalg.solve(covariances, values[..., None])[..., 0]
        return np.vdot(values, solved).real + np.linalg.slogdet(covariances)[1].sum()

    peak_mps, peak_scr = optimize.minimize(cost, [20, 10], method="Nelder-Mead").x
    velocity_mps, scr = joint_estimate(values, PAIRS, 10, 49.4)
    # The first grid has steps of 0.7 m/s and 47%, and the last is sixteen times as fine.
    assert velocity_mps == pytest.approx(peak_mps, abs=0.7 / 16) and scr == pytest.approx(peak_scr, rel=0.47 / 16)


@pytest.mark.parametrize("coherence", [0, 0.5j, 0.95 * np.exp(-2j)])
def test_the_phases_density_integrates_to_one(coherence):
    phases_rad = np.linspace(-np.pi, np.pi, 1000, endpoint=False)
    assert 2 * np.pi * np.exp(_log_phase_density(phases_rad, np.asarray(coherence))).mean() == pytest.approx(1)
