import numpy as np
import pytest

from streamgmti.pulses.offsets import Offsets, measure_offsets
from tests.pulses.builders import history_of, noise, plan_of, values_of

PLAN = plan_of(256)
TILES = np.arange(16)
HOP = 32
# The standard error of either part of the mean of one hop of `noise`.
SIGMA = 1 / np.sqrt(HOP * 256)


def measured(samples, discarded=()):
    history = history_of(PLAN, samples)
    history.discard(np.array(discarded, int))
    return measure_offsets(history.up_to(HOP), 0, HOP, TILES)


def followed(offsets_by_hop, independent_pulses=10.0):
    """The (hop, channel) values that would be subtracted from noise in which the fore channel has these offsets."""
    samples = noise(HOP * len(offsets_by_hop), 2, 256)
    samples[:, 0] += np.repeat(offsets_by_hop, HOP)[:, None]
    history = history_of(PLAN, samples)
    offsets = Offsets(2)
    values = []
    for first in range(0, len(samples), HOP):
        found = offsets.learn(history.up_to(first + HOP), range(first, first + HOP), TILES, independent_pulses)
        assert found == any(offsets.values)
        values.append(offsets.values)
    return np.array(values)


def test_the_measurement_is_the_mean_of_the_pulses_that_are_held():
    samples = noise(HOP, 2, 256) + np.array([[3 - 1j], [-2j]])
    means, _ = measured(samples, discarded=range(8))
    # The limit on outliers touches hardly any bin.
    assert means == pytest.approx(samples[8:].mean(axis=(0, 2)), abs=0.2 * SIGMA)


def test_a_bright_point_at_zero_doppler_does_not_pull_the_measurement():
    samples = noise(HOP, 2, 256)
    samples[:, :, 100] += 256 * 50 * SIGMA
    assert np.abs(measured(samples).means).max() < 4 * SIGMA


def test_the_error_is_on_the_safe_side_and_grows_where_range_bins_are_correlated():
    white = noise(HOP, 2, 256 + 15)
    smooth = np.lib.stride_tricks.sliding_window_view(white, 16, axis=2).sum(axis=3) / 4
    # For white bins it is 1.25 / √0.45 = 1.9 times the true error. A median deviation of 256 bins is good to 7%.
    assert measured(white[:, :, :256]).sigmas == pytest.approx(1.86 * SIGMA, rel=0.3)
    # The true error is now four times as large.
    assert measured(smooth).sigmas.min() > 0.6 * 4 * SIGMA


def test_a_hop_without_pulses_has_no_error_and_so_is_not_used():
    assert measured(noise(HOP, 2, 256), discarded=range(HOP)).sigmas.tolist() == [0, 0]


def test_noise_has_no_offset():
    assert not followed([0] * 30).any()


def test_an_offset_too_small_for_one_hop_is_found_in_many():
    values = followed([5 * SIGMA] * 20)
    assert not values[0].any()
    assert values[-1, 0] == pytest.approx(5 * SIGMA, abs=4 * SIGMA / np.sqrt(20))


def test_one_channels_offset_has_every_channels_estimate_subtracted():
    assert followed([1.0])[0].all()


def test_hops_that_see_the_same_ground_count_for_less():
    assert followed([30 * SIGMA], independent_pulses=1.0).any()
    assert not followed([30 * SIGMA], independent_pulses=0.04).any()


def test_a_jump_is_followed_at_once_and_the_hop_that_held_it_is_forgotten():
    assert followed([1] * 10 + [1.6, 2, 2])[-3:, 0] == pytest.approx([1.6, 2, 2], abs=4 * SIGMA)
    # Even where the hop of the jump is too near the new value to show as a second jump.
    # The estimate is then the mean of the last hop alone, with that hop's noise. Averaging the two would be 6 σ off.
    last_mean = 1 + noise(12 * HOP, 2, 256)[-HOP:, 0].mean()
    assert followed([0] * 10 + [1 - 12 * SIGMA, 1])[-1, 0] == pytest.approx(last_mean, abs=0.2 * SIGMA)


def test_a_removal_goes_on_under_the_size_that_would_start_it():
    # The larger offset is 11 standard errors, and the hop after a jump is judged alone, at 4.5.
    assert followed([1, 1, 8.4 * SIGMA])[-1].any()
    assert not followed([8.4 * SIGMA]).any()
    assert not followed([1, 1, 0])[-1].any()


def test_offsets_are_subtracted_in_each_pulses_own_scale():
    samples = noise(4, 2, 256) * np.array([1, 100, 0, 1])[:, None, None]
    rows = history_of(PLAN, samples).rows(range(4))
    before = values_of(rows)
    offsets = Offsets(2)
    offsets.values = [0.5j, -2]
    offsets.remove(rows)
    assert (before - values_of(rows))[[0, 1, 3]] == pytest.approx(np.tile([[0.5j], [-2]], (3, 1, 256)), abs=1e-4)
    assert not rows.values[2].any()
