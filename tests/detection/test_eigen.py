import numpy as np
import pytest

from streamgmti.config import Detection
from streamgmti.detection.methods import method_for
from streamgmti.detection.tables import nearest_table


def test_without_coherence_two_looks_have_an_exponential_second_eigenvalue():
    table = nearest_table(method_for(Detection(method="second_eigenvalue")), 2.0, 0.0)
    shown = (table.size > 0.2) & (table.size < 4)
    # The sum's has the tail exp(−2Λ), and the size is that of the mean.
    np.testing.assert_allclose(table.surprise[shown, 0], 4 * table.size[shown], rtol=0.02)


def test_without_coherence_the_normalized_phase_is_the_angle_of_an_isotropic_direction():
    table = nearest_table(method_for(Detection(method="normalized_phase")), 2.0, 0.0)
    shown = (table.angle > 1) & (table.angle < 3.1)
    np.testing.assert_allclose(table.surprise[0, shown], -np.log((1 + np.cos(table.angle[shown])) / 2), rtol=0.02)


def test_the_hyperbolic_statistic_trades_eigenvalue_against_angle_by_its_order():
    method = method_for(Detection(method="hyperbolic", order=2))
    usual, traded, larger = method.statistic(np.array([1.0, 2.0, 2.0]), np.array([1.0, 0.25, 0.3]), np.zeros(3))
    assert traded == pytest.approx(usual, abs=1e-12)
    assert larger > usual


def test_the_pre_thresholds_are_k1_mean_eigenvalues_and_k2_standard_deviations_of_the_phase():
    method = method_for(Detection(method="eigenvalue_phase", k1=2, k2=0.5))
    # Without coherence two looks have a mean size of 1/4, and a uniform phase.
    assert method.floors(nearest_table(method, 2.0, 0.0), 1e-4) == pytest.approx(
        (2 / 4, 0.5 * np.pi / 3**0.5), rel=1e-3
    )
