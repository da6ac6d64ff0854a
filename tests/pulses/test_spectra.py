import numpy as np
import pytest

from streamgmti.pulses import spectra
from streamgmti.pulses.spectra import HALO_BINS, Workspace
from streamgmti.support import complex_lanes
from streamgmti.support.lanes import LANES
from tests.pulses.builders import STORED_PULSES, joined, noise, parts, stored


def workspace(segment):
    """A workspace with random windows and gains, which are returned too."""
    work = Workspace.of(segment.figures)
    windows = noise(segment.figures.channels, STORED_PULSES, seed=1)
    gains = noise(segment.figures.channels, LANES, seed=2)
    work.windows[...] = parts(windows)
    work.gains[...] = parts(gains)
    return work, windows, gains


def spectrum(work, channel):
    """(Doppler, bin)"""
    return joined(work.spectra[channel])[work.transform.radix.rows[:STORED_PULSES]]


def ending_with_its_segment(segment):
    return segment._replace(pulses=segment.pulses._replace(stop_pulse=segment.first_pulse + STORED_PULSES))


@pytest.mark.parametrize("tile", range(3))
def test_a_stored_tile_is_windowed_and_transformed(tile):
    _, segment, padded = stored()
    work, windows, _ = workspace(segment)
    spectra.transform_stored(segment, work, 1, tile)
    expected = padded[:, 1, (tile + 1) * LANES : (tile + 2) * LANES] * windows[1, :, None]
    np.testing.assert_allclose(np.fft.ifft(spectrum(work, 1), axis=0), expected, atol=0.01)


@pytest.mark.parametrize(("centers", "first_bin"), [((0, 0.3), 0), ((0, 0.3), 30), ((0, 0.3, 0.5), 3)])
def test_a_channel_is_equalized_along_range_and_balanced(centers, first_bin):
    _, segment, padded = stored(centers)
    segment = ending_with_its_segment(segment)
    work, windows, gains = workspace(segment)
    taps = noise(17, seed=3)
    ring = complex_lanes.zeros(STORED_PULSES)
    last = len(centers) - 1
    spectra.filter_range(segment, work, last, first_bin, segment.first_pulse, taps, ring)
    spectra.transform_filtered(segment, work, last, ring)

    reached = padded[:, last, LANES + first_bin - HALO_BINS :][:, : LANES + 2 * HALO_BINS]
    expected = np.lib.stride_tricks.sliding_window_view(reached, 17, 1) @ taps * windows[last, :, None] * gains[last]
    # The samples are of the order of 1,000.
    np.testing.assert_allclose(np.fft.ifft(spectrum(work, last), axis=0) / 1000, expected / 1000, atol=1e-4)


def test_filtering_the_last_few_pulses_leaves_the_rest_of_the_ring():
    _, segment, _ = stored()
    segment = ending_with_its_segment(segment)
    ring = complex_lanes.zeros(STORED_PULSES)
    ring[:] = np.nan
    fresh = np.arange(segment.pulses.stop_pulse - 21, segment.pulses.stop_pulse)
    spectra.filter_range(segment, Workspace.of(segment.figures), 1, 0, int(fresh[0]), noise(17), ring)
    assert np.flatnonzero(np.isfinite(ring[:, 0, 0])).tolist() == sorted(fresh % STORED_PULSES)


def test_spectra_are_coregistered_and_written_by_range_from_any_doppler_cell_on():
    _, segment, _ = stored()
    work, _, _ = workspace(segment)
    work.spectra[...] = np.random.default_rng(0).standard_normal(work.spectra.shape)
    out = np.zeros((2, 2, 3 * LANES, STORED_PULSES), np.float32)
    spectra.fill_coregistration(segment, work, -30)
    spectra.write_spectra(work, -130, out, LANES)

    # These are the aliases nearest to the centroid.
    cells = np.arange(-130, 70)
    written = spectra.as_complex(out)
    for channel, lag_pulses in enumerate(segment.lags_pulses):
        expected = spectrum(work, channel)[cells].T * np.exp(2j * np.pi * cells * lag_pulses / STORED_PULSES)
        # The first cell is half a PRF from the centroid, where either alias will do.
        np.testing.assert_allclose(written[channel, LANES : 2 * LANES, 1:], expected[:, 1:], atol=1e-5)
    assert not written[:, :LANES].any() and not written[:, 2 * LANES :].any()
