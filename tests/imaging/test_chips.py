import numpy as np
import pytest

from streamgmti.imaging.chips import radial_velocity
from tests.imaging.builders import SPEED_MPS, plan_of
from tests.pulses.builders import noise

SIDE = 64
CYCLES = np.fft.fftfreq(SIDE)


def estimate(velocity_mps, place=(30, 40), amplitude=30.0, seed=0, band=1.0, gain=1.0, cosine=0.0, **radar):
    """From an image of white clutter of unit power, noise 20 dB under it, and a receding point.

    `band` weighs the range frequencies of all three. An aft channel sees the point later by baseline / speed.
    """
    plan = plan_of(**radar)
    carriers_hz = plan.config.radar.carrier_hz + CYCLES * 299_792_458 / (2 * plan.config.radar.range_spacing_m)
    farther_m = velocity_mps * plan.baselines_m[:, None] / SPEED_MPS
    cycles = CYCLES[:, None, None] * place[0] + CYCLES * place[1] + 2 * farther_m * carriers_hz / 299_792_458
    cells = noise(SIDE, 1 + plan.channels, SIDE, seed=seed) / np.sqrt(2)
    spectrum = np.fft.fft2(cells[:, :1] + 0.1 * cells[:, 1:], axes=(0, 2)) + amplitude * np.exp(-2j * np.pi * cycles)
    return radial_velocity(gain * np.fft.ifft2(spectrum * band, axes=(0, 2)), *place, plan.config, cosine)


@pytest.mark.parametrize("place", [(30, 40), (0, 63)], ids=["inside", "in a corner"])
@pytest.mark.parametrize("velocity_mps", [-4.0, 2.0])
def test_a_receding_mover_has_a_positive_velocity_within_its_bound(velocity_mps, place):
    found = estimate(velocity_mps, place)
    assert found["radial_velocity_sigma_mps"] < 0.15
    assert found["radial_velocity_mps"] == pytest.approx(velocity_mps, abs=4 * found["radial_velocity_sigma_mps"])


def test_each_of_the_four_looks_has_a_quarter_of_the_images_scr():
    # The clutter's median is over about 256 independent pixels, and the mover's sidelobes raise it a little.
    assert estimate(4.0)["scr_db"] == pytest.approx(10 * np.log10(30**2 / 4), abs=1.5)


def test_the_errors_are_as_large_as_the_bound_says():
    found = [estimate(2.0, amplitude=15.0, seed=seed) for seed in range(40)]
    errors = [(each["radial_velocity_mps"] - 2) / each["radial_velocity_sigma_mps"] for each in found]
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(1, abs=4 / np.sqrt(2 * len(errors)))


def test_two_channels_wrap_at_half_a_turn_and_a_closer_third_one_tells_the_turn():
    turn_mps = plan_of().wavelength_m * SPEED_MPS / (2 * 0.27)
    assert estimate(10.0)["radial_velocity_mps"] == pytest.approx(10 - turn_mps, abs=0.5)
    assert estimate(10.0, phase_centers_m=(-0.27, 0, -0.1))["radial_velocity_mps"] == pytest.approx(10, abs=0.5)


def test_a_sub_band_has_the_wavelength_of_the_centre_of_its_power():
    # The sub-bands' middles lie 7% off the carrier, and the upper one's power 11%.
    band = (CYCLES >= 0.3) | ((CYCLES < 0) & (CYCLES > -0.2))
    found = estimate(5.0, amplitude=300.0, band=band, range_spacing_m=0.1)
    assert found["radial_velocity_mps"] == pytest.approx(5, rel=0.01)


@pytest.mark.parametrize("gain", [1e-30, 1e30])
def test_the_images_units_do_not_matter(gain):
    assert estimate(2.0, gain=gain) == pytest.approx(estimate(2.0))


def test_a_pixel_that_is_not_a_number_is_left_out():
    gain = np.ones((SIDE, 1, SIDE))
    gain[25, 0, 33] = np.nan
    assert estimate(2.0, gain=gain) == pytest.approx(estimate(2.0), rel=0.05)


def test_the_azimuth_looks_are_cut_about_the_doppler_centroid():
    plan = plan_of()
    doppler_hz = 2 * SPEED_MPS * 0.04 / plan.wavelength_m
    turning = np.exp(2j * np.pi * doppler_hz / plan.prf_hz * np.arange(SIDE))[:, None, None]
    assert estimate(2.0, gain=turning, cosine=0.04) == pytest.approx(estimate(2.0))
