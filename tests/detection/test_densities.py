import numpy as np
import pytest

from streamgmti.config import Detection
from streamgmti.detection.densities import log_eigenvalue_angle, log_eigenvalue_phase, log_magnitude_phase
from streamgmti.detection.ground_fit import GroundFit
from streamgmti.detection.looks import Local
from streamgmti.detection.measures import Angle, Size
from streamgmti.detection.pairs import decide
from tests.detection.builders import METHODS, draws


def second_eigenvalue(local):
    return local.measure(Size.SECOND_EIGENVALUE, Angle.NONE)[0]


def integral(density, sizes, phases):
    return np.trapezoid(np.trapezoid(density, phases), sizes)


def test_tians_density_has_its_known_values():
    sizes, phases = np.linspace(1e-9, 1.2, 1500), np.linspace(-np.pi, np.pi, 301)
    density = np.exp(log_eigenvalue_phase(sizes[:, None], phases, 2, 0.921))
    assert np.exp(log_eigenvalue_phase(0.1, 0.3, 2, 0.921)) == pytest.approx(2.2152, abs=1e-4)
    assert integral(density, sizes, phases) == pytest.approx(1, abs=1e-3)
    assert integral(density * sizes[:, None], sizes, phases) == pytest.approx(0.076, abs=5e-4)


def test_gaos_density_has_its_known_values():
    sizes, phases = np.linspace(1e-9, 14, 4000), np.linspace(-np.pi, np.pi, 601)
    assert np.exp(log_magnitude_phase(1.0, 0.3, 1.5774, 0.9387)) == pytest.approx(0.30604, abs=1e-5)
    assert integral(
        np.exp(log_magnitude_phase(sizes[:, None], phases, 1.5774, 0.9387)), sizes, phases
    ) == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("looks", [2, 7, 49])
@pytest.mark.parametrize("coherence", [0, 0.5, 0.93, 0.999])
def test_densities_and_every_threshold_against_draws(looks, coherence):
    count = 50_000
    values = draws(looks, coherence, count)
    local = Local.of(values)
    for density, sizes in (
        (log_eigenvalue_phase, looks * second_eigenvalue(local)),
        (log_magnitude_phase, local.magnitude),
    ):
        size_edges, phase_edges = np.quantile(sizes, [0.2, 0.7]), np.quantile(local.phase, [0.4, 0.9])
        inside = (np.digitize(sizes, size_edges) == 1) & (np.digitize(local.phase, phase_edges) == 1)
        grid = np.linspace(*size_edges, 60), np.linspace(*phase_edges, 60)
        share = integral(np.exp(density(grid[0][:, None], grid[1], looks, coherence)), *grid)
        assert share == pytest.approx(inside.mean(), abs=4 * np.sqrt(0.25 / count))
    known = GroundFit(np.array([[1], [1], [coherence], [0.0]]), 0.0)
    for settings in [*({"method": name} for name in METHODS), {"method": "likelihood_ratio", "majority_vote": True}]:
        over = decide(values, known, Detection(false_alarm_rate=0.005, **settings)).over
        assert over.mean() == pytest.approx(0.005, rel=4 / np.sqrt(0.005 * count) + 0.05), settings


def test_without_coherence_the_second_of_two_looks_eigenvalues_is_exponential_and_its_angle_isotropic():
    eigenvalues = np.array([0.01, 0.5, 3.0])
    # The smaller eigenvalue of a square 2×2 Wishart matrix has the density 2·exp(−2Λ), and cos ψ is even on ±1.
    np.testing.assert_allclose(log_eigenvalue_angle(eigenvalues, 0.3, 2, 0.0), -2 * eigenvalues, atol=1e-4)


def test_where_the_bessel_function_overflows_the_density_falls_as_the_magnitude():
    logs = log_magnitude_phase(np.array([1e-5, 1e-12]), 0.0, 49, 0.0)
    assert logs[1] - logs[0] == pytest.approx(np.log(1e-7), abs=1e-4)


def test_a_huge_magnitude_follows_the_bessel_functions_asymptote():
    magnitudes = np.array([1e2, 1e7])
    coherence = 0.9999
    logs = log_magnitude_phase(magnitudes, 0.0, 3, coherence)
    asymptote = 2.5 * np.log(magnitudes) - 2 * 3 * magnitudes / (1 + coherence)
    assert logs[1] - logs[0] == pytest.approx(asymptote[1] - asymptote[0], abs=1e-3)
