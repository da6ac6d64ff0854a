import numpy as np
import pytest
from scipy.interpolate import PPoly

from streamgmti.model.smoothing import Smoother, is_noisy, rounding_step

TIME_S = 100 + np.arange(161) / 20
UNKNOWN_MPS = np.full((len(TIME_S), 3), np.nan)


def swaying(time_s, derivative=0):
    """At 128 m/s, with a metre of sway on each axis, whose periods are 8, 6 and 10 s."""
    rates = 2 * np.pi / np.array([8, 6, 10])
    line = np.outer(time_s ** (1 - derivative), [128, 0, 0])
    return line + rates**derivative * np.sin(np.outer(time_s, rates) + derivative * np.pi / 2)


def noise(sigma, seed=0):
    return np.random.default_rng(seed).normal(0, sigma, (len(TIME_S), 3))


def smoothed(position_m, velocity_mps=UNKNOWN_MPS, step_m=0.0, time_s=TIME_S):
    """The path as a function of time, and its error over the last 4 s."""
    starts_s, cubics, error = Smoother().fit(time_s, position_m, velocity_mps, np.full(3, step_m), 4.0)
    return PPoly(cubics.transpose(1, 0, 2)[::-1], np.append(starts_s, starts_s[-1] + 1)), error


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(("sigma_m", "noisy"), [(0, False), (0.001, False), (0.0022, True)])
def test_noise_counts_from_a_millimetre_and_a_half_on_any_one_axis(sigma_m, noisy):
    assert is_noisy(TIME_S, swaying(TIME_S) + noise(sigma_m) * [0, 0, 1]) == noisy


def test_uneven_times_and_one_wild_fix_are_no_noise():
    time_s = TIME_S + noise(0.005)[:, 0]
    position_m = swaying(time_s)
    position_m[80] += 50
    assert not is_noisy(time_s, position_m)


def test_seven_fixes_are_too_few_to_judge():
    assert [is_noisy(TIME_S[:count], noise(1)[:count]) for count in (7, 8)] == [False, True]


def rounded(steps_a_fix):
    return np.rint(steps_a_fix * np.arange(len(TIME_S)) + 0.123) * 1e-6


def test_the_step_of_rounding_is_found_in_metres():
    assert rounding_step(TIME_S, rounded(57.37), 1e5) == pytest.approx(0.1)


def test_a_slow_sawtooth_counts_as_a_larger_step():
    """One second difference in ten is not zero, and with white rounding half would be."""
    assert rounding_step(TIME_S, rounded(57.05), 1e5) == pytest.approx(0.1 * np.sqrt(5), rel=0.05)


@pytest.mark.parametrize(
    "values_m", [128 * TIME_S, 2 * TIME_S**2, noise(0.1)[:, 0]], ids=["steady speed", "steady acceleration", "noise"]
)
def test_values_that_are_not_rounded_have_no_step(values_m):
    assert rounding_step(TIME_S, values_m, 1.0) == 0


def test_a_missing_fix_is_no_step():
    time_s = np.delete(TIME_S, 50)
    assert rounding_step(time_s, 128 * time_s, 1.0) == 0


def test_a_straight_line_comes_back_exactly():
    line_m = np.array([5, 6, 2400]) + np.outer(TIME_S, [128, 3, -1])
    path, _ = smoothed(line_m)
    np.testing.assert_allclose(path(TIME_S), line_m, atol=1e-6, rtol=0)


@pytest.mark.parametrize("sigma_m", [0.003, 0.3])
def test_the_noise_is_learnt_and_mostly_taken_out_and_the_sway_stays(sigma_m):
    path, _ = smoothed(swaying(TIME_S) + noise(sigma_m))
    assert rms(path(TIME_S) - swaying(TIME_S)) < 0.4 * sigma_m


def test_the_stated_error_is_the_scatter_of_the_path_over_a_passage():
    runs = 24
    instants_s = TIME_S[-1] - np.array([4, 2, 0])
    errors, stated = [], []
    for seed in range(runs):
        path, error = smoothed(swaying(TIME_S) + noise(0.1, seed))
        first, middle, last = path(instants_s) - swaying(instants_s)
        errors.append([rms(middle), rms((last - first) / 4), rms((last - 2 * middle + first) / 4)])
        stated.append(error)
    # The statement allows for the prior's roughness too, so it may be somewhat the larger.
    ratios = np.sqrt(np.mean(np.square(errors), axis=0) / np.mean(np.square(stated), axis=0))
    assert ratios == pytest.approx([0.9] * 3, abs=0.1 + 3 / np.sqrt(2 * 3 * runs))


def test_known_rounding_keeps_the_error_up_where_the_fixes_look_exact():
    """The mean of all fixes would be out by step / √(12 · count), and no path is known better."""
    (_, exact), (_, coarse) = (smoothed(swaying(TIME_S), step_m=each) for each in (0.0, 1.0))
    assert 100 * exact.along_m < 1 / np.sqrt(12 * len(TIME_S)) < coarse.along_m


def test_velocities_give_the_sway_that_noisy_places_hide():
    position_m = swaying(TIME_S) + noise(1.0)
    paths = (smoothed(position_m, each)[0] for each in (UNKNOWN_MPS, swaying(TIME_S, 1) + noise(0.01, 1)))
    alone_mps, together_mps = (rms(path(TIME_S, 1) - swaying(TIME_S, 1)) for path in paths)
    assert together_mps < 0.03 < 0.1 < alone_mps


def test_a_constant_bias_of_the_velocities_does_not_bend_the_path():
    path, _ = smoothed(swaying(TIME_S) + noise(0.01), swaying(TIME_S, 1) + noise(0.002, 1) + 0.02)
    assert rms(path(TIME_S, 1) - swaying(TIME_S, 1)) < 0.002


def test_the_knots_stay_where_they_are_as_old_fixes_are_dropped():
    paths = [smoothed(swaying(TIME_S[n:]), UNKNOWN_MPS[n:], time_s=TIME_S[n:])[0] for n in (1, 6)]
    assert paths[0].x[1:30] == pytest.approx(paths[1].x[:29])


def test_the_roughness_is_learnt_so_that_a_calm_flight_is_known_better():
    calm, rough = (smoothed(size * swaying(TIME_S) + noise(0.1))[1] for size in (0, 10))
    assert calm.sight_mps2 < 0.85 * rough.sight_mps2


def test_noise_is_not_taken_for_quick_accelerations():
    """The sway's own is 0.55 m/s² rms. The ends of the path are left out, since less holds them."""
    path, _ = smoothed(swaying(TIME_S) + noise(0.01))
    inner_s = TIME_S[20:-20]
    true_mps2 = (swaying(inner_s + 1e-3, 1) - swaying(inner_s - 1e-3, 1)) / 2e-3
    assert rms(path(inner_s, 2) - true_mps2) < 0.03
