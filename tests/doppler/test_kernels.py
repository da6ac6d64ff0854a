"""Each kernel of the front end against a few lines of NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamgmti.calibration.equalizer import HALO_BINS, as_complex, balance
from streamgmti.calibration.probe import row_statistics
from streamgmti.doppler.cancellation import GROUND, RESIDUE, _level_borders
from streamgmti.model.plan import Plan
from streamgmti.pulses.history import History
from streamgmti.pulses.samples import quantize
from streamgmti.support import fft
from streamgmti.support.signals import phasors
from streamgmti.support.workers import Workers
from tests import scenes

RANDOM = np.random.default_rng(0)


def noise(*shape):
    return RANDOM.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


@pytest.fixture(scope="module")
def stored():
    """A history that has wrapped, its first pulse of interest, and those pulses from fore to aft."""
    plan = Plan.of(scenes.scene(radar={"phase_centers_m": [0, 0.3]}).config, 40)
    history, iq = History(plan, Workers(2)), RANDOM.integers(-999, 999, (plan.history_pulses + 300, 2, 40, 2), np.int16)
    for first in range(0, len(iq), 77):
        history.store(first, iq[first : first + 77], np.ones((len(iq[first : first + 77]), 2)))
    first = plan.history_pulses - 11
    padded = np.pad((iq[..., 0] + 1j * iq[..., 1])[first : first + 200, ::-1], ((0, 0), (0, 0), (10, 30)))
    return history, first, padded


@pytest.mark.parametrize("first_bin", [-10, 3, 30])
def test_windowed(stored, first_bin):
    (history, first, padded), windows, out = stored, noise(2, 200), noise(2, 24, 200)
    history.windowed(first, first_bin, windows, out)
    expected = padded[:, :, first_bin + 10 : first_bin + 34].transpose(1, 2, 0) * windows[:, None]
    np.testing.assert_allclose(out, expected, atol=0.01)


def test_weighted_sums(stored):
    (history, first, padded), weights = stored, noise(3, 2, 90)
    starts, bins = np.array([0, 37, 110]), np.array([-10, 5, 28])
    expected = [
        np.einsum("pcr,cp->cr", padded[start : start + 90, :, low + 10 : low + 30], weight)
        for start, low, weight in zip(starts, bins, weights, strict=True)
    ]
    np.testing.assert_allclose(history.weighted_sums(first + starts, bins, weights, 20), expected, atol=0.1)


def test_history_forgets_what_it_has_overwritten(stored):
    assert stored[0].holds(np.array([-1, 0, stored[1], stored[1] + 400])).tolist() == [False, False, True, False]


def test_a_run_of_pulses_is_held_only_if_all_of_them_are(stored):
    history, first, _ = stored
    starts = np.arange(-40, first + 400, 7)
    held = history.holds_runs(starts, 34)
    assert held.tolist() == history.holds(starts[:, None] + np.arange(34)).all(axis=1).tolist()
    assert held.any() and not held[0] and not held[-1]
    assert history.holds_runs(starts[:0], 34).shape == (0,)


def test_the_residue_at_the_borders_is_lowered_by_what_the_missing_taps_leak():
    taps, correlation, ground_to_residue = noise(3, 17), np.r_[1, 0.25, np.zeros(6)], RANDOM.random(5)
    power = np.ones((2, 30, 5), np.float32)
    _level_borders(taps, correlation, ground_to_residue, 0, 27, power)
    read = np.arange(30)[:, None] + np.arange(-HALO_BINS, HALO_BINS + 1)
    missing = taps[1:, None] * ((read < 0) | (read >= 30))
    overlap = np.eye(17) + 0.5 * (np.eye(17, k=1) + np.eye(17, k=-1))
    shares = np.einsum("cri,ij,crj->r", missing, overlap, missing.conj()).real * (np.arange(30) < 27)
    np.testing.assert_allclose(power[RESIDUE], 1 / (1 + np.outer(shares, ground_to_residue + 1) * 2 / 9), rtol=1e-5)
    assert np.all(power[GROUND] == 1)


@pytest.mark.parametrize("channels", [2, 3])
def test_balance(channels):
    spectra, taps, gains = noise(channels, 20 + 2 * HALO_BINS, 37), noise(channels, 17), noise(20, channels)
    out = np.empty((20, channels, 2, 37), np.float32)
    balance(spectra, taps, gains, out)
    expected = np.einsum("crfk,ck,rc->crf", np.lib.stride_tricks.sliding_window_view(spectra, 17, 1), taps, gains)
    expected[0] = spectra[0, HALO_BINS:-HALO_BINS]
    np.testing.assert_allclose(as_complex(out), expected, atol=1e-4)


def test_row_statistics_leave_out_a_mover():
    cells, turns = noise(2, 64, 16), np.exp(1j * RANDOM.random((2, 16))).astype(np.complex64)
    cells[0, 30, 5], turns[0] = 100, 1
    split = np.ascontiguousarray(np.stack([cells.real, cells.imag]).transpose(2, 1, 0, 3))
    covariance, _, kept = row_statistics(split, turns)
    assert not kept[29:32, 5].any() and kept.mean() > 0.98
    cells *= turns[:, None]
    expected = np.einsum("irf,jrf,rf->fij", cells, cells.conj(), kept / kept.sum(axis=0))
    np.testing.assert_allclose(covariance, expected, atol=1e-4)


@pytest.mark.parametrize("library", [fft.pyfftw, None])
def test_fft_with_either_library(library, monkeypatch):
    monkeypatch.setattr(fft, "pyfftw", library)
    transform, values = fft.DopplerFFT(2, 5, 48, spare=3), noise(2, 5, 48)
    transform.source[...] = values
    transform.run()
    np.testing.assert_allclose(transform.spectra[:, 3:], np.fft.fft(values), atol=1e-4)


def test_phasors():
    phases = RANDOM.uniform(-1e6, 1e6, (50, 3))
    np.testing.assert_allclose(phasors(phases), np.exp(1j * phases), atol=3e-6)


@given(st.floats(1e-30, 1e30))
def test_quantizing_keeps_fourteen_bits_under_the_peak(scale):
    iq = np.random.default_rng(1).standard_normal((3, 2, 40, 2)) * scale
    samples, scales = quantize(iq)
    assert np.abs(samples * scales[..., None, None] - iq).max() <= np.abs(iq).max() / 2**14


def test_quantizing_keeps_whole_numbers_exactly():
    iq = RANDOM.integers(-32767, 32768, (4, 2, 40, 2)).astype(np.float32)
    iq[0, 0, 0, 0] = 32767
    samples, scales = quantize(iq)
    assert np.array_equal(samples * scales[..., None, None], iq)
