import numpy as np
import pytest

from streamgmti.calibration.equalizer import HALO_BINS, Equalizer, unit_taps
from tests.calibration.builders import ZONE_BINS, noise, spectra_of

FREQUENCIES = np.fft.fftfreq(ZONE_BINS)
IN_BAND = np.abs(FREQUENCIES) < 0.35
# A delay of 0.2 bins, and a ripple from an echo that is three bins late.
MISMATCH = np.exp(-2j * np.pi * 0.2 * FREQUENCIES) * (1 + 0.05 * np.exp(-2j * np.pi * 3 * FREQUENCIES))
LINES = 1024


def lines(aft_response, ground=30.0):
    """One zone's spectra. The ground's amplitude over the noise may be given by range frequency."""
    random = np.random.default_rng(0)
    fore = ground * noise(random, LINES, ZONE_BINS)
    channels = np.fft.ifft(np.array([fore, fore * aft_response]) + noise(random, 2, LINES, ZONE_BINS))
    return spectra_of(channels.transpose(0, 2, 1)[None])


def taught(spectra, used=True):
    equalizer = Equalizer(2, ZONE_BINS)
    equalizer.learn(spectra, np.full((1, LINES), used))
    return equalizer


def test_the_taps_undo_a_delay_and_a_ripple_and_leave_the_fore_channel():
    fore, aft = taught(lines(MISMATCH, 30.0 * (np.abs(FREQUENCIES) < 0.42))).response(FREQUENCIES)
    np.testing.assert_allclose(fore, 1)
    np.testing.assert_allclose((aft * MISMATCH)[IN_BAND], 1, atol=0.015)


def test_the_mean_gain_and_phase_are_left_to_the_balance_along_range():
    np.testing.assert_allclose(taught(lines(2 * np.exp(1j))).taps, unit_taps(2), atol=0.002)


def test_the_gain_does_not_shrink_where_the_ground_is_faint():
    # A least-squares gain would be 0.5 in the faint half. The error of each frequency's ratio is about 0.02.
    response = taught(lines(1, np.where(FREQUENCIES > 0, 1.0, 3.0))).response(np.array([-0.25, 0.25]))
    np.testing.assert_allclose(response, 1, atol=0.05)


def test_lines_that_are_not_used_teach_nothing():
    spectra = lines(1)
    spectra[..., ::2] = lines(MISMATCH)[..., ::2]
    np.testing.assert_allclose(taught(spectra, np.arange(LINES) % 2 == 1).taps, unit_taps(2), atol=0.002)
    np.testing.assert_array_equal(taught(spectra, False).taps, unit_taps(2))


def test_one_bright_line_does_not_outweigh_the_rest():
    spectra = lines(1)
    spectra[..., 0] = 30 * lines(MISMATCH)[..., 0]
    # By its power it would be half of the sums, and give a delay of 0.1 bins.
    assert taught(spectra).delay_bins < 0.005


def test_after_forgetting_only_new_lines_count():
    equalizer = taught(lines(MISMATCH))
    equalizer.forget()
    equalizer.learn(lines(1), np.ones((1, LINES), bool))
    np.testing.assert_allclose(equalizer.taps, unit_taps(2), atol=0.002)


def test_the_ground_leaks_where_a_tap_reaches_beyond_the_swath():
    equalizer = Equalizer(2, 64)
    equalizer.taps[1, HALO_BINS + 2] = 0.1
    assert equalizer.border_leaks[:4] == pytest.approx([0.01, 0.01, 0, 0])


def test_a_settled_equalizer_fits_less_often_and_still_follows_a_new_delay():
    random, bins, rows = np.random.default_rng(0), 64, 16
    equalizer, used = Equalizer(2, bins), np.ones((1, rows), bool)

    def fits_in(updates, delay_bins):
        fits = 0
        for _ in range(updates):
            spectrum = random.standard_normal((bins, rows)) + 1j * random.standard_normal((bins, rows))
            delays = np.exp(-2j * np.pi * delay_bins * np.fft.fftfreq(bins))[:, None]
            lines = np.fft.ifft([spectrum, spectrum * delays], axis=1)
            before = equalizer.taps
            equalizer.learn(np.stack([lines.real, lines.imag], axis=1)[None].astype(np.float32), used)
            fits += equalizer.taps is not before
        return fits

    assert fits_in(30, 0.0) == 30
    assert fits_in(600, 0.2) < 300
    assert equalizer.delay_bins == pytest.approx(0.2, abs=0.02)
