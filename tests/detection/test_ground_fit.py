import numpy as np
import pytest
from scipy import special

from streamgmti.detection.ground_fit import MAX_COHERENCE, GroundFit, censored_fit
from streamgmti.detection.looks import Local
from tests.detection.builders import draws, known_fit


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


def moments_of(looks):
    fore, aft = looks.astype(complex).swapaxes(0, 1)
    cross = fore * aft.conj()
    return np.mean([abs(fore) ** 2, abs(aft) ** 2, cross.real, cross.imag], axis=(1, 2))


def even_looks(cells, bands=1):
    """Four looks whose covariance is the same in every cell: ground of 1.99, and a residue of 0.01."""
    total = np.sqrt(1.99 / 2) * np.ones(4)
    difference = np.sqrt(0.01 / 2) * np.array([1, -1, 1, -1])
    return np.stack([total + difference, total - difference], axis=1)[..., None, None] * np.ones(
        (cells, bands), complex
    )


def test_each_of_many_bands_gets_its_own_covariance():
    random = np.random.default_rng(0)
    looks = even_looks(5, 300) * np.exp(random.normal(size=(2, 1, 300)) + 1j * random.uniform(-3, 3, (2, 1, 300)))
    np.testing.assert_allclose(GroundFit.of(looks).moments, moments_of(looks), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    "gains", [(1, np.exp(1j)), (2.6, 2.6), (1e4, 1e4)], ids=["faint mover", "point at rest", "very bright point"]
)
def test_a_cell_is_censored_by_its_residue_or_by_its_ground(gains):
    looks = even_looks(200)
    if gains[0] == gains[1]:
        # Only the ground grows.
        looks[:, :, :4] += (gains[0] - 1) * np.sqrt(1.99 / 2)
    else:
        looks[:, :, :4] *= np.array(gains)[:, None, None]
    fit = censored_fit(Local.of(looks), 4)
    assert fit.kept_cells == 196
    assert fit.moments[:, 0] == pytest.approx([1, 1, 0.99, 0], abs=1e-5)


def test_the_normalizers_give_the_clutter_unit_power_and_no_phase():
    looks = even_looks(5) * np.array([3, 0.2 * np.exp(2j)])[:, None, None]
    assert moments_of(looks * GroundFit.of(looks).normalizers)[:, 0] == pytest.approx([1, 1, 0.99, 0], abs=1e-4)


def test_an_empty_band_is_not_amplified():
    assert not GroundFit.of(np.zeros((4, 2, 20, 1), complex)).normalizers.any()


def test_identical_channels_have_the_highest_coherence_that_has_a_table():
    assert known_fit(1.0).coherence[0] == MAX_COHERENCE < 1


@pytest.mark.parametrize(("true_looks", "fitted"), [(20, 9), (8.5, 9), (5, 9 / 1.2**3), (0.5, 1.3)])
def test_the_looks_fall_in_steps_from_the_nominal_number_and_stay_over_one(true_looks, fitted):
    fit = GroundFit(known_fit(0.9).moments, float(special.polygamma(1, true_looks)))
    assert fit.effective_looks(9) == pytest.approx(fitted)


def test_points_of_every_brightness_are_censored_though_each_hides_the_next():
    looks = even_looks(200)
    looks[:, :, 1:7] *= np.geomspace(10, 1e11, 6)[:, None]
    assert GroundFit.of(looks).moments[:, 0] == pytest.approx([1, 1, 0.99, 0], abs=1e-5)
