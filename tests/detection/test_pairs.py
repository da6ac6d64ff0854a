import numpy as np
import pytest

from streamgmti.config import Detection
from streamgmti.detection.ground_fit import GroundFit
from streamgmti.detection.pairs import decide
from tests.detection.builders import draws, known_fit


def test_the_order_statistic_flags_its_share_of_any_data():
    values = draws(3, 0.9, 10_000) * np.random.default_rng(0).lognormal(size=(10_000, 1)).astype(np.float32)
    settings = Detection(method="magnitude_phase", threshold="order_statistic", false_alarm_rate=0.01)
    assert decide(values, GroundFit.of(values), settings).over.sum() == pytest.approx(100, abs=2)


def clutter_with_a_mover_and_a_point():
    """Three looks at the coherence 0.9, with a mover in cell 0 and a bright point at rest in cell 1."""
    looks = draws(3, 0.9, 200)
    looks[:, 0, 0] += 5
    looks[:, 1, 0] += 5j
    looks[:, :, 1] = 20
    return looks


@pytest.mark.parametrize("method", ["likelihood_ratio", "magnitude_phase"])
def test_a_bright_point_is_over_the_threshold_and_only_the_mover_passes_the_filters(method):
    decision = decide(clutter_with_a_mover_and_a_point(), known_fit(0.9), Detection(method=method))
    assert np.flatnonzero(decision.over).tolist() == [0, 1]
    assert np.flatnonzero(decision.kept).tolist() == [0]


def test_the_channels_gain_and_phase_are_taken_out_first():
    looks = clutter_with_a_mover_and_a_point()
    settings = Detection(method="likelihood_ratio")
    unbalanced = looks * np.array([3, -2j], np.complex64)[:, None, None]
    found = decide(unbalanced, GroundFit(np.array([[9], [4], [0], [6 * 0.9]]), 0.0), settings)
    np.testing.assert_allclose(found.surprise, decide(looks, known_fit(0.9), settings).surprise, rtol=1e-3)


def test_each_band_is_tested_against_its_own_coherence():
    looks = np.tile(draws(3, 0.0, 200), 2)
    over = decide(looks, known_fit(0.0, 0.99), Detection(method="likelihood_ratio")).over
    assert over[:, 0].sum() == 0
    # The residue is 100 times the second band's.
    assert over[:, 1].mean() > 0.95


def test_fewer_effective_looks_make_the_same_window_less_surprising():
    looks = clutter_with_a_mover_and_a_point()
    settings = Detection(method="likelihood_ratio")
    textured = GroundFit(known_fit(0.9).moments, log_variance=10.0)
    assert (
        decide(looks, textured, settings).surprise[0, 0] < 0.6 * decide(looks, known_fit(0.9), settings).surprise[0, 0]
    )


@pytest.mark.parametrize(("votes", "wins"), [(1, False), (2, True)])
def test_a_vote_needs_two_of_three_sub_bands(votes, wins):
    sub_bands = draws(3, 0.9, 1)
    sub_bands[:votes, 0] += 20
    looks = np.fft.ifft(sub_bands, axis=0, norm="ortho")
    assert decide(looks, known_fit(0.9), Detection(method="likelihood_ratio", majority_vote=True)).over[0, 0] == wins
