import numpy as np
import pytest

from streamgmti.config import Detection
from streamgmti.detection.densities import log_eigenvalue_phase, log_magnitude_phase
from streamgmti.detection.ground_fit import GroundFit
from streamgmti.detection.looks import Local
from streamgmti.detection.measures import Angle, Size
from streamgmti.detection.pairs import decide

METHODS = [name for name in Detection.model_fields["method"].annotation.__args__ if name != "dpca"]


def second_eigenvalue(local):
    return local.measure(Size.SECOND_EIGENVALUE, Angle.NONE)[0]


def draws(looks, coherence, count, seed=0):
    """(look, channel, cell, 1) clutter of unit power."""
    normal = np.random.default_rng(seed).standard_normal((2, looks, count, 1, 2), np.float32).view(np.complex64)[..., 0]
    total, difference = (
        normal[0] * np.float32(np.sqrt(1 + coherence) / 2),
        normal[1] * np.float32(np.sqrt(1 - coherence) / 2),
    )
    return np.stack([total + difference, total - difference], axis=1)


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


@pytest.mark.parametrize("coherence", [0, 0.5, 0.9, 0.999])
def test_the_fit_holds_at_any_coherence_and_leaves_out_targets(coherence):
    values = draws(4, coherence, 20_000) * np.array([3, np.exp(-0.7j)])[:, None, None]
    values[:, 0, :100] += 100
    values[:, :, 100:200] *= 30
    fit = GroundFit.of(values)
    assert fit.coherence[0] == pytest.approx(coherence, abs=0.015 * (1 - coherence) + 2e-5)
    assert fit.effective_looks(4) == 4 and fit.moments[0, 0] == pytest.approx(9, rel=0.02)
    assert coherence == 0 or fit.phase_rad[0] == pytest.approx(0.7, abs=0.02)


def test_repeated_looks_count_once():
    assert GroundFit.of(np.tile(draws(3, 0.9, 20_000), (3, 1, 1, 1))).effective_looks(9) == pytest.approx(3, rel=0.25)


def test_the_order_statistic_flags_its_share_of_any_data():
    values = draws(3, 0.9, 10_000) * np.random.default_rng(0).lognormal(size=(10_000, 1)).astype(np.float32)
    settings = Detection(method="magnitude_phase", threshold="order_statistic", false_alarm_rate=0.01)
    assert decide(values, GroundFit.of(values), settings).over.sum() == pytest.approx(100, abs=2)


def test_local_quantities_equal_those_of_an_eigendecomposition():
    values = draws(4, 0.6, 50)
    covariance = np.einsum("licb,ljcb->cbij", values, values.conj()) / 4
    eigenvalues, vectors = np.linalg.eigh(covariance)
    local, phase = Local.of(values), np.angle(covariance[..., 0, 1])
    angle = np.arccos(2 * np.abs(vectors[..., 0, 1] * vectors[..., 1, 1]) * np.cos(phase))
    found = (
        second_eigenvalue(local),
        local.phase,
        local.magnitude,
        2 * np.arctan([local.measure(Size.MAGNITUDE, each)[1] for each in (Angle.PHASE, Angle.SIMILARITY)]),
    )
    for one, other in zip(
        found, (eigenvalues[..., 0], phase, np.abs(covariance[..., 0, 1]), [np.abs(phase), angle]), strict=True
    ):
        np.testing.assert_allclose(one, other, atol=1e-4)
