import numpy as np
import pytest

from streamgmti.estimation import fading
from streamgmti.estimation.fading import CONSTANT, KINDS, SLOW
from streamgmti.estimation.whitening import NOISE_POWER
from streamgmti.support.lanes import LANES
from tests.estimation.interpreted import interpreted
from tests.strips import noise

fit_amplitude = interpreted(fading.fit_amplitude)
kind_log_ratios = interpreted(fading.kind_log_ratios)
mean_power = interpreted(fading.mean_power)


def dense(roots, values, power, kind, dwell_blocks=100):
    """The log ratio and the amplitude's mean, from the whole covariance of values = roots · amplitude + unit noise."""
    share, cycles, odds = KINDS[kind]
    lags = abs(np.subtract.outer(np.arange(len(roots)), np.arange(len(roots))))
    pole = np.exp(-2 * np.pi * cycles / dwell_blocks)
    amplitudes = power * (1 - share + share * pole**lags * (1 + lags * (1 - pole**2) / (1 + pole**2)))
    covariance = np.eye(len(roots)) + roots[:, None] * amplitudes * roots
    solved = np.linalg.solve(covariance, values)
    log_ratio = np.vdot(values, values - solved).real - np.linalg.slogdet(covariance)[1] + np.log(odds)
    return log_ratio, amplitudes @ (roots * solved)


def drawn(seed, blocks=60):
    random = np.random.default_rng(seed)
    roots = random.random(blocks)
    return roots, 2 * roots + noise(random, blocks)


def test_the_kinds_odds_add_up_to_one_and_they_fit_in_the_lanes():
    assert KINDS["odds"].sum() == pytest.approx(1) and len(KINDS) <= LANES


def test_a_block_enters_by_its_matched_output_and_its_gain():
    model, values = noise(np.random.default_rng(0), 2, 5, 3)
    matched, gains = interpreted(fading.project)(model, values)
    assert matched == pytest.approx(np.sum(model.conj() * values, axis=1))
    assert gains == pytest.approx(np.sum(abs(model) ** 2, axis=1))


def test_the_mean_power_leaves_out_the_noise_and_blocks_without_data():
    gains = np.array([0, 1, 4, 9.0])
    assert mean_power(np.sqrt(5 * gains**2 + NOISE_POWER * gains) * 1j, gains) == pytest.approx(5)


def test_the_mean_power_of_plain_noise_is_what_would_just_show():
    gains = np.array([1, 4, 15.0])
    assert mean_power(np.sqrt(NOISE_POWER * gains) + 0j, gains) * gains.sum() == pytest.approx(10)


@pytest.mark.parametrize("kind", range(len(KINDS)))
def test_the_fadings_log_ratio_is_that_of_its_gaussian(kind):
    roots, values = drawn(kind)
    log_ratio, mean = dense(roots, values, 3, kind)
    fitted = fit_amplitude(roots * values, roots**2, 3.0, kind, 100.0)
    assert fitted.log_ratio == pytest.approx(log_ratio, abs=1e-4)
    assert fitted.constant + fitted.fading == pytest.approx(mean, abs=1e-4)


@pytest.mark.parametrize("blocks", [1, 2, 3, 60])
def test_one_pass_gives_the_log_ratios_of_all_kinds(blocks):
    roots, values = drawn(0, blocks)
    expected = [dense(roots, values, 3, kind)[0] for kind in range(len(KINDS))]
    assert kind_log_ratios(roots * values, roots**2, 3.0, 100.0) == pytest.approx(expected, abs=1e-4)


def test_each_lane_has_its_own_envelope_power_and_kind():
    roots, values = drawn(0)
    envelopes = np.random.default_rng(1).normal(size=(len(roots), LANES))
    powers, kinds = np.array([0.5, 3, 20]), np.array([SLOW, CONSTANT, 4])
    expected = [dense(roots * envelopes[:, n], values, powers[n], kinds[n])[0] for n in range(3)]
    found = fading.log_ratios(roots * values, roots**2, envelopes, powers, kinds, 100.0)
    assert found == pytest.approx(expected, abs=1e-4)


def test_fading_is_held_to_the_bandwidth_that_the_strip_passes():
    roots, values = drawn(0)
    # In a dwell of 60 blocks the fastest kind has 0.15 cycles a block.
    expected, _ = dense(roots, values, 3, -1, dwell_blocks=60)
    assert kind_log_ratios(roots * values, roots**2, 3.0, 20.0)[-1] == pytest.approx(expected, abs=1e-4)


def test_the_determinant_of_a_long_bright_passage_does_not_underflow():
    roots, values = np.full(120, 1e3), np.zeros(120, complex)
    expected, _ = dense(roots, values, 3, -1)
    assert expected < 2 * np.log(np.finfo(float).tiny)
    assert kind_log_ratios(values, roots**2, 3.0, 100.0)[-1] == pytest.approx(expected)
    assert fit_amplitude(values, roots**2, 3.0, len(KINDS) - 1, 100.0).log_ratio == pytest.approx(expected)


def test_the_data_choose_a_constant_for_one_scatterer_and_faster_fading_for_two_that_are_farther_apart():
    def chosen(cycles_per_dwell):
        amplitude = np.cos(2 * np.pi * cycles_per_dwell * np.arange(150) / 100) + 0j
        return np.argmax(kind_log_ratios(100 * amplitude, np.full(150, 100.0), np.mean(abs(amplitude) ** 2), 100.0))

    slow, fast = KINDS[[chosen(0.7), chosen(6)]]
    assert chosen(0) == CONSTANT and min(slow["share"], fast["share"]) > 0.3
    assert slow["cycles_per_dwell"] < 2 < fast["cycles_per_dwell"]
