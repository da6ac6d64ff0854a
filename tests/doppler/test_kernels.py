"""Each kernel of the front end against a few lines of NumPy."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamgmti.calibration.calibration import Calibration
from streamgmti.calibration.correlation import _mean_products
from streamgmti.calibration.probe import Zones, _censor, _fill_powers, probe_of
from streamgmti.doppler.cancellation import Tiler, level_border
from streamgmti.estimation.cutting import Blocks, usable_blocks, weighted_sums
from streamgmti.model.faults import Faults
from streamgmti.model.flight import Flight
from streamgmti.model.plan import Plan
from streamgmti.pulses import spectra
from streamgmti.pulses.history import History, holds
from streamgmti.pulses.samples import quantize
from streamgmti.pulses.segment import slow_time
from streamgmti.pulses.spectra import HALO_BINS, Workspace
from streamgmti.support import complex_lanes, fft
from streamgmti.support.lanes import LANES
from streamgmti.support.signals import phasors
from tests import scenes, strips

RANDOM = np.random.default_rng(0)


def noise(*shape):
    return RANDOM.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def parts(values, axis=-2):
    return np.ascontiguousarray(np.stack([values.real, values.imag], axis), np.float32)


def joined(lanes):
    return lanes[..., 0, :] + 1j * lanes[..., 1, :]


def stored(centers=(0, 0.3), bins=40):
    """A segment across the wrap of a history, and the pulses from its start on: fore to aft, with 16 zeros before."""
    config = scenes.settings(scenes.scene(radar={"phase_centers_m": centers}), processing={"segment_pulses": 200})
    history = History(plan := Plan.of(config, bins))
    size = len(history.up_to(0).held)
    iq = RANDOM.integers(-999, 999, (size + 300, len(centers), bins, 2), np.int16)
    for first in range(0, len(iq), 77):
        history.store(first, iq[first : first + 77], 0, np.ones(iq[first : first + 77].shape[:2]))
    first, course = size - 11, Flight(config, 10, Counter()).course(0.0, 0.0)
    padded = np.pad((iq[..., 0] + 1j * iq[..., 1])[first : first + 200, ::-1], ((0, 0), (0, 0), (LANES, 64)))
    return plan, slow_time(plan.figures, history.up_to(len(iq)), first, 0.0, course, strips.FLAT), padded


@pytest.mark.parametrize("bins", [None, range(3, 40), range(16, 32), range(17, 35)])
def test_rows_are_a_copy_of_some_range_bins(bins):
    history = History(Plan.of(scenes.settings(scenes.scene(radar={"phase_centers_m": (0.3, 0)})), 40))
    iq = np.random.default_rng(0).integers(1, 999, (70, 2, 40, 2), np.int16)
    iq[65, 1, 3:] = 0
    history.store(0, iq, 0, np.full((70, 2), 4.0))
    rows = history.rows(range(60, 72), bins)
    assert np.array_equal(rows.values[:10], (iq[60:, ..., 0] + 1j * iq[60:, ..., 1])[:, :, bins or slice(None)])
    assert rows.scales[:, 0].tolist() == [4] * 10 + [0] * 2 and rows.scales[5, 1] == (0 if bins else 4)


def workspace(segment):
    """With random windows and gains, which are returned too."""
    work, channels = Workspace.of(segment.figures), segment.figures.channels
    windows, gains = noise(channels, 200), noise(channels, LANES)
    work.windows[...], work.gains[...] = parts(windows), parts(gains)
    return work, windows, gains


def spectrum(work, channel):
    return joined(work.spectra[channel])[work.transform.radix.rows[:200]]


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
    (work, windows, gains), taps, ring, last = workspace(segment), noise(17), complex_lanes.zeros(200), len(centers) - 1
    segment = segment._replace(pulses=segment.pulses._replace(stop_pulse=segment.first_pulse + 200))
    spectra.filter_range(segment, work, last, first_bin, segment.first_pulse, taps, ring)
    spectra.transform_filtered(segment, work, last, ring)
    reached = padded[:, last, LANES + first_bin - HALO_BINS :][:, : LANES + 2 * HALO_BINS]
    expected = np.lib.stride_tricks.sliding_window_view(reached, 17, 1) @ taps * windows[last, :, None] * gains[last]
    # The samples are of the order of 1,000.
    np.testing.assert_allclose(np.fft.ifft(spectrum(work, last), axis=0) / 1000, expected / 1000, atol=1e-4)


@pytest.mark.parametrize(("start", "tile"), [(0, -1), (37, 0), (110, 1)])
def test_weighted_sums(start, tile):
    (_, segment, padded), weights, out = stored(), noise(90), np.zeros((4, 2, LANES, LANES), np.float32)
    weighted_sums(segment.pulses, segment.first_pulse + start, 1, tile, weights, out, 5)
    expected = weights @ padded[start : start + 90, 1, (tile + 1) * LANES : (tile + 5) * LANES]
    np.testing.assert_allclose(joined(out[:, :, 5]).ravel(), expected, atol=0.1)


def test_history_forgets_what_it_has_overwritten():
    _, segment, _ = stored()
    pulses = -1, 0, segment.first_pulse, segment.first_pulse + 400
    assert [holds(segment.pulses, each) for each in pulses] == [False, False, True, False]


def test_a_run_of_pulses_is_held_only_if_all_of_them_are():
    plan, segment, _ = stored()
    starts, blocks = np.arange(-40, segment.first_pulse + 400, 7), Blocks(-40, 7, 34)
    held = usable_blocks(plan.figures, segment.pulses, blocks, np.full(len(starts), plan.range_m(20)))
    assert held.tolist() == [all(holds(segment.pulses, start + n) for n in range(34)) for start in starts]
    assert held.any() and not held[0] and not held[-1]
    assert usable_blocks(plan.figures, segment.pulses, blocks, np.zeros(0)).shape == (0,)


def test_the_residue_at_the_borders_is_lowered_by_what_the_missing_taps_leak():
    plan, segment, _ = stored((0, 0.3, 0.5))
    taps, correlation, ground_to_residue = noise(3, 17), np.r_[1, 0.25, np.zeros(6)], RANDOM.random(200)
    tiling = Tiler(plan.figures).tiling(segment, Calibration(plan, Faults()))
    tiling = tiling._replace(taps=taps, range_correlation=correlation, ground_to_residue=ground_to_residue)
    residue = np.ones((40, 200), np.float32)
    for range_bin, row in enumerate(residue):
        level_border(tiling, range_bin, row)
    read = np.arange(40)[:, None] + np.arange(-HALO_BINS, HALO_BINS + 1)
    missing = taps[1:, None] * ((read < 0) | (read >= 40))
    overlap = np.eye(17) + 0.5 * (np.eye(17, k=1) + np.eye(17, k=-1))
    shares = np.einsum("cri,ij,crj->r", missing, overlap, missing.conj()).real
    np.testing.assert_allclose(residue, 1 / (1 + np.outer(shares, ground_to_residue + 1) * 2 / 9), rtol=1e-5)


def test_row_statistics_leave_out_a_mover():
    cells = noise(2, 64, 16)
    cells[1] = cells[0] + 0.1 * np.exp(2j * np.pi * RANDOM.random((64, 16)))
    cells[0, 30, 5], kept = 100, np.ones((64, 16))
    kept[29:32, 5], one = 0, np.zeros(1)
    probe = probe_of(Zones(np.arange(1), one, one, np.zeros((1, 3)), np.arange(1), parts(cells, 1)[None]), 1.0)
    assert np.flatnonzero(~probe.clean[0]).tolist() == [5]
    expected = np.einsum("irf,jrf,rf->fij", cells, cells.conj(), kept / kept.sum(axis=0))
    np.testing.assert_allclose(probe.covariances[0], expected, atol=1e-4)
    np.testing.assert_allclose(probe.log_powers[0], np.log(np.sum(abs(cells) ** 2, axis=0)).mean(axis=0), atol=1e-4)


def test_censoring_leaves_out_a_mover_and_keeps_the_noise():
    cells, (residues, kept) = noise(2, 64, 16), np.empty((2, 64, 16), np.float32)
    cells[0, 30, 5] = 100
    _fill_powers(parts(cells, 1), 0, residues, np.empty(16))
    _censor(residues, kept)
    assert not kept[29:32, 5].any() and kept.mean() > 0.98


@pytest.mark.parametrize("length", [16, 17, 32, 48, 64, 100, 512])
def test_the_fft_of_any_length(length):
    transform, values = fft.transform_of(length), noise(length, LANES)
    rows = fft.workspace(transform)
    rows[:length] = parts(values)
    fft.run(transform, rows)
    np.testing.assert_allclose(joined(rows)[transform.radix.rows[:length]], np.fft.fft(values, axis=0), atol=1e-4)


def test_phasors():
    phases = RANDOM.uniform(-1e6, 1e6, (50, 3))
    np.testing.assert_allclose(phasors(phases), np.exp(1j * phases), atol=3e-6)


@given(st.floats(1e-30, 1e30))
def test_quantizing_keeps_fourteen_bits_under_the_peak(scale):
    iq = np.random.default_rng(1).standard_normal((3, 2, 40, 2)) * scale
    samples, _, scales = quantize(iq, range(40))
    assert np.abs(samples * scales[..., None, None] - iq).max() <= np.abs(iq).max() / 2**14


def test_quantizing_keeps_whole_numbers_exactly():
    iq = RANDOM.integers(-32767, 32768, (4, 2, 40, 2)).astype(np.float32)
    iq[0, 0, 0, 0] = 32767
    samples, _, scales = quantize(iq, range(40))
    assert np.array_equal(samples * scales[..., None, None], iq)


def test_the_range_correlation_takes_each_row_once_whatever_their_number():
    spectra = RANDOM.standard_normal((2, 2, 24, 40)).astype(np.float32)
    residue = np.subtract(*(spectra[:, 0] + 1j * spectra[:, 1]))
    residue /= np.sqrt(np.mean(abs(residue) ** 2, axis=0))
    expected = [np.mean(residue[: 24 - lag] * residue[lag:].conj()) for lag in range(HALO_BINS)]
    np.testing.assert_allclose(_mean_products(spectra, np.ones(40, np.float32)), expected, atol=1e-5)
