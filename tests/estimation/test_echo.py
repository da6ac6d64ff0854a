import numpy as np
import pytest

from streamgmti.estimation import echo
from streamgmti.estimation.strip import LOOK_BLOCKS, NEAR_BINS
from tests.strips import INTERVAL_S, OFFSETS_BINS, PLAN, TIMES, Source, driving, noise, strip
from tests.uncompiled import uncompiled


@pytest.fixture(scope="module")
def cut():
    return strip(Source(driving(12, 1)))


def test_at_a_whole_bin_the_echo_is_that_bins_cells_whitened(cut):
    found = uncompiled(echo.echo_at)(cut, 1.0)
    assert found.values == pytest.approx(np.einsum("boc,bc->bo", cut.whitening, cut.cells[..., NEAR_BINS + 1]))


@pytest.mark.parametrize("offset_bins", [-0.7, 0.25, 0.5])
def test_between_bins_a_band_limited_echo_is_interpolated(offset_bins):
    taps = np.array([uncompiled(echo.range_tap)(offset_bins, place) for place in range(len(OFFSETS_BINS))])
    for cycles_per_bin in (0, 0.1, -0.3):
        value = taps @ np.exp(2j * np.pi * cycles_per_bin * (OFFSETS_BINS - offset_bins))
        assert value == pytest.approx(1, abs=0.025)


def test_a_weight_scales_the_power_of_the_values_and_of_the_whitening_alike():
    random = np.random.default_rng(0)
    plain = echo.Echo(noise(random, 3, 2), noise(random, 3, 2, 2))
    weighted = uncompiled(echo.weighted)(plain, np.array([1, 0.25, 0]))
    roots = np.array([1, 0.5, 0])
    assert weighted.values == pytest.approx(plain.values * roots[:, None])
    assert weighted.whitening == pytest.approx(plain.whitening * roots[:, None, None])
    assert uncompiled(echo.block_powers)(plain.values) == pytest.approx(np.sum(abs(plain.values) ** 2, axis=1))


def test_the_carrier_is_what_a_hann_window_sums_of_an_echo_off_the_track(cut):
    # From −3 to 3 cycles in a window, through the points at 0 and ±1 where the closed form is 0 / 0.
    cycles = np.resize(np.arange(-12, 13) / 4, len(TIMES))
    off_mps = cycles / (2 * INTERVAL_S) * PLAN.wavelength_m / 2
    off_m = np.linspace(-0.1, 0.1, len(TIMES))
    time_s = np.linspace(-INTERVAL_S, INTERVAL_S, 201)
    window = np.cos(np.pi * time_s / (2 * INTERVAL_S)) ** 2
    pulses = np.exp(-4j * np.pi * (off_m[:, None] + np.outer(off_mps, time_s)) / PLAN.wavelength_m)
    geometry = cut.geometry
    found = uncompiled(echo.carrier)(geometry, geometry.range_m + off_m, geometry.rate_mps + off_mps)
    assert found == pytest.approx(pulses @ window / window.sum(), abs=1e-5)


def test_a_looks_power_is_that_of_a_coherent_sum_of_whitened_blocks(cut):
    whitened = (cut.whitening @ cut.cells)[: len(TIMES) // LOOK_BLOCKS * LOOK_BLOCKS]
    sums = whitened.reshape(-1, LOOK_BLOCKS, *whitened.shape[1:]).sum(axis=1)
    assert echo.look_powers(cut.cells, cut.whitening) == pytest.approx(np.mean(abs(sums) ** 2, axis=1) / LOOK_BLOCKS)


def powers_peaking_at(offset_bins, peak):
    """(look, range offset) powers whose log(1 + power) is a parabola about the peak."""
    return np.tile(np.maximum((1 + peak) * np.exp(-((OFFSETS_BINS - offset_bins) ** 2)) - 1, 0), (60, 1))


def test_a_short_burst_does_not_decide_the_peak_in_range():
    powers = powers_peaking_at(0.3, 100)
    assert uncompiled(echo.peak_offset_bins)(powers) == pytest.approx(0.3)
    powers[20, NEAR_BINS - 1] = 1e6
    assert uncompiled(echo.peak_offset_bins)(powers) == pytest.approx(0.3, abs=0.1)


def test_a_stronger_neighbour_three_bins_away_is_not_taken_for_the_peak():
    powers = np.maximum(powers_peaking_at(-0.2, 100), powers_peaking_at(3.4, 1000))
    assert uncompiled(echo.peak_offset_bins)(powers) == pytest.approx(-0.2)
