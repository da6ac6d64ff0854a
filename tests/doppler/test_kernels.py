"""The kernels of the calibration and of estimation that read the history or its spectra, against plain NumPy."""

import numpy as np
import pytest

from streamgmti.calibration.correlation import _mean_products
from streamgmti.calibration.probe import Zones, _censor, _fill_powers, probe_of
from streamgmti.estimation.cutting import Blocks, usable_blocks, weighted_sums
from streamgmti.pulses.history import holds
from streamgmti.pulses.spectra import HALO_BINS
from streamgmti.support.lanes import LANES
from tests.pulses.builders import joined, noise, parts, stored

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(("start", "tile"), [(0, -1), (37, 0), (110, 1)])
def test_weighted_sums(start, tile):
    (_, segment, padded), weights, out = stored(), noise(90), np.zeros((4, 2, LANES, LANES), np.float32)
    weighted_sums(segment.pulses, segment.first_pulse + start, 1, tile, weights, out, 5)
    expected = weights @ padded[start : start + 90, 1, (tile + 1) * LANES : (tile + 5) * LANES]
    np.testing.assert_allclose(joined(out[:, :, 5]).ravel(), expected, atol=0.1)


def test_a_run_of_pulses_is_held_only_if_all_of_them_are():
    plan, segment, _ = stored()
    starts, blocks = np.arange(-40, segment.first_pulse + 400, 7), Blocks(-40, 7, 34)
    held = usable_blocks(plan.figures, segment.pulses, blocks, np.full(len(starts), plan.range_m(20)))
    assert held.tolist() == [all(holds(segment.pulses, start + n) for n in range(34)) for start in starts]
    assert held.any() and not held[0] and not held[-1]
    assert usable_blocks(plan.figures, segment.pulses, blocks, np.zeros(0)).shape == (0,)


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


def test_the_range_correlation_takes_each_row_once_whatever_their_number():
    spectra = RANDOM.standard_normal((2, 2, 24, 40)).astype(np.float32)
    residue = np.subtract(*(spectra[:, 0] + 1j * spectra[:, 1]))
    residue /= np.sqrt(np.mean(abs(residue) ** 2, axis=0))
    expected = [np.mean(residue[: 24 - lag] * residue[lag:].conj()) for lag in range(HALO_BINS)]
    np.testing.assert_allclose(_mean_products(spectra, np.ones(40, np.float32)), expected, atol=1e-5)
