import numpy as np
import pytest

from streamgmti.calibration.correlation import RangeCorrelation
from tests.calibration.builders import ROWS, ZONE_BINS, exact_probe, noise, zones_of

FREQUENCIES = np.fft.fftfreq(ZONE_BINS)
HAMMING = 0.54 + 0.46 * np.cos(2 * np.pi * FREQUENCIES)
# Each lag's coefficient has this standard error, for 64 rows of 64 bins that a taper correlates.
SIGMA = 0.025


def taught(taper, clean=True):
    """From noise that has had a taper in range frequency, under white ground that both channels share."""
    random = np.random.default_rng(0)
    cells = np.fft.ifft(noise(random, 1, 2, ZONE_BINS, ROWS) * taper[:, None], axis=2) + noise(random, ZONE_BINS, ROWS)
    probe = exact_probe(np.zeros((1, ROWS, 2, 2)))._replace(zones=zones_of(cells), clean=np.full((1, ROWS), clean))
    correlation = RangeCorrelation()
    correlation.learn(probe)
    return correlation


def snr_db(gains):
    """Of a point after Hamming's taper and a filter, against a matched filter."""
    return 10 * np.log10(np.mean(gains * HAMMING) ** 2 / np.mean((gains * HAMMING) ** 2))


def test_the_correlation_is_the_tapers_and_not_the_grounds():
    expected = np.abs(np.fft.ifft(HAMMING**2))[:4] / np.mean(HAMMING**2)
    np.testing.assert_allclose(np.sqrt(taught(HAMMING).squares[:4]), expected, atol=3 * SIGMA)


def test_without_a_clean_row_the_bins_count_as_independent():
    correlation = taught(HAMMING, clean=False)
    assert correlation.squares[:3].tolist() == [1, 0, 0]
    np.testing.assert_array_equal(correlation.best_filter(FREQUENCIES), 1)


def test_the_best_filter_recovers_most_of_a_tapers_loss_and_keeps_a_points_peak():
    gains = taught(HAMMING).best_filter(FREQUENCIES)
    assert snr_db(gains) > snr_db(1) / 2
    assert np.sum(gains * HAMMING) == pytest.approx(HAMMING.sum(), rel=2 * SIGMA)


def test_without_a_taper_the_best_filter_changes_nothing():
    np.testing.assert_allclose(taught(np.ones(ZONE_BINS)).best_filter(FREQUENCIES), 1, atol=3 * SIGMA)
