import numpy as np
import pytest
from scipy.linalg import toeplitz

from streamgmti.detection.looks import look_filters
from tests import scenes

DESCRIBED = scenes.traffic(range_bins=120, duration_s=3)


@pytest.fixture(scope="module")
def samples():
    return scenes.pulses(DESCRIBED)


def segments(samples, **detection):
    return scenes.of_type(scenes.process(scenes.settings(DESCRIBED, detection=detection), samples), "segment")


@pytest.mark.parametrize("cells", [3, 5, 9])
@pytest.mark.parametrize("neighbours", [0, 0.4, 0.4 * np.exp(0.7j)])
def test_look_filters_are_mirrored_and_give_independent_looks(cells, neighbours):
    correlation = np.r_[1, neighbours, np.zeros(cells - 2)].astype(complex)
    filters = look_filters(correlation)
    np.testing.assert_allclose(filters, filters[:, ::-1].conj(), atol=1e-6)
    np.testing.assert_allclose(filters @ toeplitz(correlation) @ filters.conj().T, np.eye(len(filters)), atol=1e-5)


@pytest.mark.parametrize("later_segments", range(3))
def test_a_fall_of_gain_is_followed_at_once_even_between_fits(samples, later_segments):
    usual = segments(samples, method="eigenvalue_phase")
    step = usual[20 + later_segments]["first_pulse"]
    gains = np.where(np.arange(len(samples)) < step, 1, 1 / 32)[:, None, None].astype(np.float32)
    stepped = segments(gains * samples, method="eigenvalue_phase")
    assert all(each["cells_tested"] for each in stepped[20:26])
    for before, after in list(zip(usual, stepped, strict=True))[20 + later_segments : 26]:
        assert after["cells_over_threshold"] == pytest.approx(before["cells_over_threshold"], rel=0.5)


def test_a_cell_is_described_alike_whichever_method_finds_it(samples):
    def described(method):
        found = segments(samples, method=method)
        return {
            (n, round(each["slant_range_m"], 1), round(each["doppler_hz"], 1)): each["snr_db"]
            for n, segment in enumerate(found)
            for each in segment["detections"]
        }

    usual, other = described("dpca"), described("likelihood_ratio")
    shared = usual.keys() & other.keys()
    assert len(shared) > 10 and max(abs(usual[key] - other[key]) for key in shared) < 0.01
