import numpy as np
import pytest

from streamgmti.detection.looks import Local
from streamgmti.detection.measures import Angle, Size
from tests.detection.builders import draws, local_of


def second_eigenvalue(local):
    return local.measure(Size.SECOND_EIGENVALUE, Angle.NONE)[0]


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


def test_the_second_eigenvalue_is_over_the_clutters_own():
    sizes, _ = local_of([1.9, 1.5], [0.1, 1.0]).measure(Size.SECOND_EIGENVALUE, Angle.NONE, np.array([0.9, 0.5]))
    assert sizes == pytest.approx([1, 2], rel=1e-5)


def test_the_likelihood_size_is_the_whitened_power_at_the_best_ati_phase():
    looks = draws(3, 0.3, 20)
    steering = np.exp(1j * np.outer(np.linspace(-np.pi, np.pi, 4001), [0, 1]))
    filters = steering.conj() @ np.linalg.inv([[1, 0.8], [0.8, 1]])
    gains = np.sum(filters * steering, axis=1).real
    powers = np.mean(abs(filters @ looks[..., 0]) ** 2, axis=0) / gains[:, None]
    sizes, _ = Local.of(looks).measure(Size.LIKELIHOOD, Angle.NONE, 0.8)
    np.testing.assert_allclose(sizes[:, 0], powers.max(axis=0), rtol=1e-3)


def test_an_angle_keeps_its_precision_near_zero_and_near_pi():
    _, tangents = local_of([2, 0], [0, 2], mixed_imag=1e-6).measure(Size.MAGNITUDE, Angle.PHASE)
    assert tangents == pytest.approx([5e-7, 2e6], rel=1e-4)


@pytest.mark.parametrize(("size", "angle"), list(zip(Size, Angle, strict=True)))
def test_an_empty_cell_has_no_size_and_a_tangent_with_a_logarithm(size, angle):
    measures = local_of([0], [0]).measure(size, angle, 0.5)
    assert measures.size[0] == 0
    assert 0 <= measures.tangent[0] < np.inf
