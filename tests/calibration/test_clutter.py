import numpy as np
import pytest

from streamgmti.calibration.clutter import ClutterModel
from streamgmti.model.antenna import two_way_amplitude
from tests.calibration.builders import CELLS, ROWS, exact_probe

# The ambiguities of so narrow a beam are negligible.
BEAM_CELLS = 16.0
BEAMS = CELLS / BEAM_CELLS


def covariances_of(responses, powers):
    """The (row, channel, channel) covariances of unit noise, and of ground with (row, channel) responses."""
    ground = np.einsum("r,ri,rj->rij", np.broadcast_to(powers, ROWS), responses, responses.conj())
    return ground + np.eye(responses.shape[1])


def taught(*zones, beam_cells=BEAM_CELLS):
    model = ClutterModel(zones[0].shape[-1], ROWS)
    model.learn(exact_probe(np.array(zones)), beam_cells)
    return model


def aft_pattern(beams):
    """The aft channel's pattern over the fore one's, for an antenna that is skewed, wider and out of focus."""
    return np.exp((0.2 + 0.1j) * beams + (0.15 - 0.2j) * beams**2)


def under_the_beam(aft_ratio, beams=BEAMS, clutter=1000):
    return covariances_of(np.column_stack([np.ones(ROWS), aft_ratio]), clutter * two_way_amplitude(beams) ** 2)


@pytest.mark.parametrize("response", [[1, 0.9 * np.exp(0.2j)], [1, 1.1, np.exp(0.3j)]])
def test_the_weights_whiten_a_nearly_balanced_row_and_put_the_ground_in_the_last_output(response):
    model = taught(covariances_of(np.tile(response, (ROWS, 1)), 1000))
    weights = model.weights[5]
    # The pull toward equal channels turns the ground's eigenvector a little.
    np.testing.assert_allclose(weights @ model.covariance[5] @ weights.conj().T, np.eye(len(response)), atol=0.03)
    outputs = np.abs(weights @ response)
    assert outputs[:-1].max() < 0.05 * outputs[-1]


def test_far_from_balance_the_pull_leaks_ground_into_the_residue():
    response = np.array([1, 0.9j])
    model = taught(covariances_of(np.tile(response, (ROWS, 1)), 1000))
    weights = model.weights[5]
    # This ground lies at 45° to equal channels, so half of it counts as residue, and a tenth of the residue pulls.
    ground = 1000 * np.sum(np.abs(response) ** 2)
    turn_rad = np.arctan(0.1 * (ground / 2 + 1) / ground) / 2
    powers = 1 + ground * np.array([np.sin(turn_rad), np.cos(turn_rad)]) ** 2
    correlation = ground * np.sin(turn_rad) * np.cos(turn_rad) / np.sqrt(powers.prod())
    outputs = np.abs(weights @ model.covariance[5] @ weights.conj().T)
    np.testing.assert_allclose(outputs, [[1, correlation], [correlation, 1]], atol=1e-3)


def test_the_cancellation_and_the_clutter_band_follow_the_ground_over_the_noise():
    model = taught(covariances_of(np.ones((ROWS, 2)), np.select([abs(CELLS) < 8, abs(CELLS) < 16], [500, 0.6], 0.4)))
    assert model.cancellation_db == pytest.approx(10 * np.log10(1 + 2 * 500), abs=0.01)
    assert model.clutter_free[[0, 12, 20, -20, -12]].tolist() == [False, False, True, True, False]


def test_without_ground_the_residue_is_the_difference_of_the_channels():
    residue, _ = taught(np.tile(np.diag([1.0, 1.001]), (ROWS, 1, 1))).weights[3]
    assert residue[1] / residue[0] == pytest.approx(-1, abs=0.02)


def test_a_dark_zone_counts_as_much_as_a_bright_one_and_an_empty_one_not_at_all():
    dark, bright = (covariances_of(np.tile([1, sign * 1j], (ROWS, 1)), 1) for sign in (1, -1))
    np.testing.assert_allclose(taught(dark, 1e6 * bright, 0 * dark).covariance[0], np.eye(2) / 2, atol=1e-12)


def test_old_probes_fade_and_are_gone_after_forgetting():
    old, new = (covariances_of(np.tile([1, sign], (ROWS, 1)), 1) for sign in (1.0, -1.0))
    model = taught(old, old)
    model.learn(exact_probe(np.array([new, new])), BEAM_CELLS)
    np.testing.assert_allclose(model.covariance, (39 / 40 * old + new) / (39 / 40 + 1) / 4)
    model.forget()
    model.learn(exact_probe(new[None]), BEAM_CELLS)
    np.testing.assert_allclose(model.covariance, new / 4)


def test_rows_are_smoothed_but_not_across_the_edge_of_the_band():
    powers = np.zeros(ROWS)
    powers[[0, ROWS // 2]] = 1
    products = taught(covariances_of(np.ones((ROWS, 2)), powers)).covariance[:, 0, 1].real
    assert products[[-1, 0, 1, ROWS // 2 - 1]] / products[ROWS // 2] == pytest.approx([0.25, 0.5, 0.25, 0])


def test_the_channels_patterns_are_fitted_from_the_ground():
    beams = np.array([-0.5, 0.0, 0.25, 0.5])
    fore, aft = taught(under_the_beam(aft_pattern(BEAMS))).pattern_ratio(beams).T
    # Smoothing over three rows leans toward the brighter one, by about a seventieth of a beamwidth at the edge.
    np.testing.assert_allclose(aft / fore, aft_pattern(beams), atol=0.01)
    np.testing.assert_allclose(np.abs(aft * fore), 1)


def test_a_pattern_is_held_beyond_the_beam():
    ratios = taught(under_the_beam(aft_pattern(BEAMS))).pattern_ratio(np.array([0.7, 0.8, 3.0]))
    assert abs(ratios[1, 1] - ratios[0, 1]) > 0.01
    np.testing.assert_array_equal(ratios[2], ratios[1])


def test_faint_ground_leaves_the_patterns_equal():
    assert not taught(under_the_beam(aft_pattern(BEAMS), clutter=1)).pattern.any()


def pattern_with_a_dead_channel(channels):
    responses = np.ones((ROWS, channels))
    responses[:, -1] = 0
    return taught(covariances_of(responses, 1000 * two_way_amplitude(BEAMS) ** 2)).pattern


def test_rows_in_which_a_channel_has_no_ground_are_not_fitted():
    assert not pattern_with_a_dead_channel(4).any()


def test_a_dead_channel_of_two_is_fitted_as_a_very_weak_one():
    """The pull toward equal channels lifts it over the fit's limit. In the chain, `Health` keeps its pulses away."""
    fore, aft = pattern_with_a_dead_channel(2)[0].real
    assert np.log(10) < fore - aft < np.log(100)


def test_rows_that_ambiguities_reach_hardly_bend_the_patterns():
    beam_cells = 48.0
    beams = CELLS / beam_cells
    spoilt = np.where(np.abs(beams) > 0.55, np.exp(0.5j), 1)
    ratios = taught(under_the_beam(spoilt, beams), beam_cells=beam_cells).pattern_ratio(np.array([-0.4, 0.4]))
    np.testing.assert_allclose(ratios, 1, atol=0.01)
