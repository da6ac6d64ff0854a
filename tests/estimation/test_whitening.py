import numpy as np
import pytest

from streamgmti.estimation.whitening import NEIGHBOUR_CORRELATION, NOISE_POWER, leaked_powers, local_whitening
from tests.strips import noise

BLOCKS = 12
BINS = 33
MIXING = np.array([[1, 0, 0], [3j, 1, 0], [2, -1j, 0.5]])


def even_cells():
    """Correlated channels, from sources of constant modulus, so that no cell is strong enough to be censored."""
    return MIXING @ np.exp(2j * np.pi * np.random.default_rng(0).random((BLOCKS, 3, BINS)))


def covariances(whitening):
    """The (block, channel, channel) covariances that a whitening stands for."""
    factors = np.linalg.inv(whitening)
    return NOISE_POWER * factors @ factors.conj().transpose(0, 2, 1)


def test_the_noise_power_is_that_of_half_overlapping_hann_blocks_with_a_spectral_density_of_one():
    hop = 8
    window = np.sin(np.pi * np.arange(2 * hop) / (2 * hop)) ** 2
    assert window[hop:] @ window[:hop] / (window @ window) == pytest.approx(NEIGHBOUR_CORRELATION)
    # The windows add up to 1, so a long sum of blocks gathers the noise of `hop` pulses for each block.
    assert window @ window / hop == pytest.approx(NOISE_POWER)


def test_the_covariance_is_that_of_the_training_cells_in_five_blocks_plus_the_leak():
    cells = even_cells()
    training = np.random.default_rng(1).random((BLOCKS, BINS)) < 0.8
    leaks = np.linspace(0, 0.5, BLOCKS)
    whitening = local_whitening(cells, training, leaks)
    assert not np.triu(whitening, 1).any()
    for block, found in enumerate(covariances(whitening)):
        near = slice(max(block - 2, 0), block + 3)
        used = cells[near].transpose(0, 2, 1)[training[near]]
        expected = used.T @ used.conj() / (0.975 * len(used) - 6) + leaks[block] * np.eye(3)
        assert found == pytest.approx(expected, abs=1e-4)


def test_an_echo_that_a_stronger_one_hid_is_censored_in_a_later_pass():
    cells = even_cells()
    training = np.ones((BLOCKS, BINS), bool)
    cells[:, 2, 5] += 1000
    cells[:, 2, 9] += 20
    found = local_whitening(cells, training, np.zeros(BLOCKS))
    training[:, [5, 9]] = False
    assert found == pytest.approx(local_whitening(cells, training, np.zeros(BLOCKS)))


def test_identical_channels_are_cancelled_by_no_more_than_sixty_decibels():
    cells = np.repeat(1e4 * even_cells()[:, :1], 2, axis=1)
    weakest, strongest = np.linalg.eigvalsh(
        covariances(local_whitening(cells, np.ones((BLOCKS, BINS), bool), np.zeros(BLOCKS)))
    ).T
    assert weakest / strongest == pytest.approx(np.full(BLOCKS, 1e-6 / 2), rel=0.01)


def test_blocks_without_training_cells_have_a_finite_whitening():
    assert np.isfinite(local_whitening(even_cells(), np.zeros((BLOCKS, BINS), bool), np.zeros(BLOCKS))).all()


@pytest.mark.parametrize(("offset_bins", "share"), [(2, 0), (3, 1e-3), (-8, 1e-3), (9, 0)])
def test_a_bright_echo_leaks_from_beyond_the_tracks_own_bins_to_the_equalizers_reach(offset_bins, share):
    cells = np.ones((BLOCKS, 2, BINS), complex)
    cells[6, :, BINS // 2 + offset_bins] = 1000
    # Its leak is spread over the five blocks whose covariance takes in that one.
    expected = share * 1e6 / 5 * (abs(np.arange(BLOCKS) - 6) <= 2)
    assert leaked_powers(cells, np.zeros(BLOCKS)) == pytest.approx(expected, rel=1e-3)


def test_even_ground_hardly_leaks_however_bright_it_is():
    cells = 100 * noise(np.random.default_rng(0), 200, 2, BINS)
    # Without a limit, the strongest of twelve cells would leak about 3e-3 of the mean power.
    assert leaked_powers(cells, np.zeros(200)).mean() < 1e-4 * 100**2


def test_whitening_leaves_white_noise_in_spite_of_vehicles_in_the_training_cells():
    random = np.random.default_rng(0)
    cells, training = MIXING @ noise(random, 400, 3, 33), np.ones((400, 33), bool)
    spoilt = cells + 100 * (np.arange(33) == 5) * np.array([1, -1, 1])[:, None]
    values = local_whitening(spoilt, training, np.zeros(400)) @ MIXING @ noise(random, 400, 3, 33)
    covariance = np.einsum("bir,bjr->ij", values, values.conj()) / values[:, 0].size
    assert covariance == pytest.approx(NOISE_POWER * np.eye(3), abs=0.04)


def test_only_a_bright_neighbour_or_the_border_leaks():
    cells, inside = noise(np.random.default_rng(0), 50, 2, 33), np.zeros(50)
    assert leaked_powers(cells + 100 * (np.arange(33) == 16), inside).max() < 1e-2
    assert leaked_powers(cells + 100 * (np.arange(33) == 21), inside)[25] == pytest.approx(10, rel=0.1)
    assert leaked_powers(np.full((50, 2, 33), 10 + 0j), inside + 0.01)[25] == pytest.approx(1)
