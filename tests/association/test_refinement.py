import numpy as np
import pytest

from streamgmti.association.refinement import _centroids, _likeliest_fit, smoothed
from tests.association.builders import (
    ANCHOR,
    BIN_M,
    CELL_MPS,
    REST,
    STEP_S,
    TIMES,
    cells_of,
    cells_off,
    clean,
    coded,
    even,
    noisy,
    stored,
    track_of,
)
from tests.strips import driving
from tests.uncompiled import uncompiled

BENDING = driving(swing_mps2=2.5)


def refined(window, path, off_bins=0.0, off_cells=0.0, first=0, stop=None):
    exact = track_of(path)
    history = exact.range_m[first:stop] + off_bins * BIN_M, exact.rate_mps[first:stop] + off_cells * CELL_MPS
    return uncompiled(smoothed)(window, REST, ANCHOR, first, *history)


def centroids_at(window, range_bin, cell):
    return uncompiled(_centroids)(window, 0, np.full(4, 4000 + BIN_M * range_bin), np.full(4, -CELL_MPS * cell))


def dense_fit(time_s, measured, weights, roughness_mps2):
    """The posterior mean and the log evidence, for an acceleration that is a random walk with a free start."""
    slopes = np.diff(np.eye(len(time_s)), axis=0) / np.diff(time_s)[:, None]
    sigmas = roughness_mps2 / CELL_MPS * np.sqrt((time_s[2:] - time_s[:-2]) / 2)
    steps = np.diff(slopes, axis=0)
    # The measurements' own steps of slope do not depend on the free start, and are Gaussian.
    covariance = np.diag(sigmas**2) + steps / weights @ steps.T
    solved = np.linalg.solve(covariance, steps @ measured)
    evidence = -(steps @ measured @ solved + np.linalg.slogdet(covariance)[1]) / 2
    return measured - steps.T @ solved / weights, evidence


def test_the_fit_is_the_posterior_mean_under_the_likeliest_roughness_with_odds_for_a_straight_track():
    random = np.random.default_rng(0)
    time_s = np.delete(TIMES, [9, 10, 30])[:40]
    weights = random.uniform(10, 300, 40)
    errors = random.standard_normal(40) / np.sqrt(weights)
    chosen = []
    for bend_cells in np.geomspace(0.01, 3, 12):
        measured = 100 + 3 * time_s + bend_cells * np.sin(2 * time_s) + errors
        fits, evidence = zip(*[dense_fit(time_s, measured, weights, each) for each in (0.01, 0.25, 1.5)], strict=True)
        fit, index = uncompiled(_likeliest_fit)(time_s, measured, weights, CELL_MPS)
        assert index == np.argmax(np.add(evidence, [3, 0, 0])) and fit == pytest.approx(fits[index], abs=1e-5)
        chosen.append(index)
    assert set(chosen) == {0, 1, 2}


def test_a_centroid_is_the_centre_of_the_power_over_the_floor_and_weighs_by_that_power():
    window = even(1, 0)
    window.codes[:, 40, 63], window.codes[:, 40, 0], window.codes[:, 39, 63] = coded(np.array([20, 8, 4]), 0)
    own, beside, nearer = stored(np.array([20, 8, 4])) - 1.5
    power = own + beside + nearer
    centroids = centroids_at(window, 40.2, 62.9)
    assert centroids.offset_bins == pytest.approx(-0.2 - nearer / power, abs=0.001)
    assert centroids.offset_cells == pytest.approx(0.1 + beside / power, abs=0.001)
    assert 1 / centroids.weights == pytest.approx(0.03 + 1.2 / power, rel=0.001)


@pytest.mark.parametrize("order", [1, -1], ids=["ground", "residue"])
def test_a_plane_that_does_not_show_the_echo_cannot_pull_the_centroid(order):
    window = even(0, 0)
    window.codes[:, 40, 10] = coded(*(20, 0.5)[::order])
    window.codes[:, 40, 11] = coded(*(0, 50)[::order])
    centroids = centroids_at(window, 40, 10)
    assert centroids.offset_cells == pytest.approx(0, abs=0.01)
    assert centroids.ratio == pytest.approx(stored(20) - 1, abs=0.01)


@pytest.mark.parametrize(("path", "straight"), [(driving(), True), (BENDING, False)], ids=["steady", "bending"])
@pytest.mark.parametrize("off", [-1.2, 1.2])
def test_a_path_that_is_over_a_cell_off_is_refined_to_a_small_fraction_of_one(path, straight, off):
    track = refined(clean((path, 100, 0)), path, off, -off, first=8, stop=50)
    assert np.array_equal(track.time_s, TIMES[8:50]) and cells_off(track, path) < 0.1 and track.straight == straight


def test_range_rate_and_acceleration_are_each_others_integrals():
    track = refined(noisy((BENDING, 30, 0)), BENDING)
    assert np.diff(track.range_m) == pytest.approx((track.rate_mps[1:] + track.rate_mps[:-1]) / 2 * STEP_S)
    slopes_mps2 = np.diff(track.rate_mps) / STEP_S
    assert track.acceleration_mps2 == pytest.approx(np.r_[slopes_mps2, slopes_mps2[-1]])


def test_a_tracks_ratio_is_that_of_both_planes_without_the_noise():
    window = even(0, 0)
    segments, bins, cells = cells_of(driving(0, 0))
    for offset in (-1, 0, 1):
        window.codes[segments, bins, (cells + offset) % 64] = coded(20, 20)
    assert refined(window, driving(0, 0), first=25, stop=33).ratio == pytest.approx(2 * (stored(20) - 1))


@pytest.mark.parametrize("path", [driving(), driving(cross_m=3000)], ids=["without an echo", "off the swath"])
def test_a_path_stands_where_nothing_is_measured(path):
    assert cells_off(refined(even(), path), path) < 0.05


@pytest.mark.parametrize("count", [1, 2])
def test_a_track_too_short_to_bend_is_straight(count):
    track = refined(clean((BENDING, 100, 0)), BENDING, first=20, stop=20 + count)
    assert track.straight and cells_off(track, BENDING) < 0.1
