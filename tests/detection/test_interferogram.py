import numpy as np
import pytest

from streamgmti.config import Detection
from streamgmti.detection.looks import Local
from streamgmti.detection.methods import method_for
from streamgmti.detection.tables import Tables, nearest_table
from tests.detection.builders import draws


def test_the_ati_phase_of_one_look_has_its_closed_form_tail_to_either_side():
    coherence = 0.9
    phases_rad = np.array([-2.5, -0.5, 0.5, 1.5, 3.0])
    beta = coherence * np.cos(phases_rad)
    within = (abs(phases_rad) + coherence * np.sin(abs(phases_rad)) * np.arccos(-beta) / np.sqrt(1 - beta**2)) / np.pi
    local = Local.of(np.exp(1j * np.outer([0, -1], phases_rad))[None, :, :, None])
    surprise = Tables(method_for(Detection(method="ati_phase")), 1.0, np.array([coherence])).surprise(local)
    np.testing.assert_allclose(surprise[:, 0], -np.log(1 - within), rtol=0.02)


def test_the_magnitude_filter_is_the_mean_plus_so_many_standard_deviations():
    method = method_for(Detection(method="magnitude_phase", magnitude_sigmas=6))
    # One look without coherence is a product of two Rayleigh amplitudes, with a uniform phase.
    expected = np.pi / 4 + 6 * np.sqrt(1 - np.pi**2 / 16), np.pi / np.sqrt(3)
    assert method.floors(nearest_table(method, 1.0, 0.0), 1e-4) == pytest.approx(expected, rel=1e-3)


def test_by_default_the_filters_leave_about_a_twentieth_of_the_false_alarms():
    rate = 0.05
    count = 100_000
    local = Local.of(draws(2, 0.9, count))
    tables = Tables(method_for(Detection(method="magnitude_phase")), 2.0, np.array([0.9]))
    over = local[tables.surprise(local) > -np.log(rate)]
    left = tables.reach_floors(over, np.zeros(len(over.ground), int), rate).sum()
    due = count * rate / 20
    # Four sampling errors. The floor is a point of the grid, which may leave up to a fifth fewer.
    assert 0.8 * due - 4 * np.sqrt(due) < left < due + 4 * np.sqrt(due)
