import numpy as np
import pytest

from streamgmti.detection import strips
from streamgmti.detection.evidence import RATIOS
from streamgmti.detection.sieve import FittedBands
from streamgmti.support.lanes import LANES


@pytest.mark.parametrize("columns", [16, 20, 64])
def test_strips_hold_the_map_around_each_cell(columns):
    random, bins, edges, margin = np.random.default_rng(0), 600, strips.zone_edges(0, 600, 600), 5
    evidence = random.integers(0, 1 << 16, (bins, columns), np.uint16)
    spectra, factors = (random.standard_normal((2, 2, size, columns), np.float32) for size in (bins, 2))
    bands = FittedBands(
        factors, random.uniform(0, 0.9, (2, columns)).astype(np.float32), np.zeros((2, 3, columns), "f4"), edges
    )
    cells = np.r_[0, evidence.size - 1, random.integers(0, evidence.size, 40)]
    layout, served = strips.lay_out(cells, evidence.shape, edges, margin), []
    for n, strip in enumerate(layout.strips):
        rows, zone = strip["first_bin"] + np.arange(layout.powers.shape[1]), strip["zone"]
        held = np.ix_(rows, (strip["first_cell"] + np.arange(LANES)) % columns)
        strips.fill_from_evidence(evidence, strip["first_bin"], strip["first_cell"], layout.powers)
        np.testing.assert_allclose(layout.powers, RATIOS[np.array([evidence[held] & 255, evidence[held] >> 8])])
        fore, aft = (spectra[:, 0] + 1j * spectra[:, 1]) * (factors[:, 0] + 1j * factors[:, 1])[:, zone, None]
        expected = [(abs(fore + sign * aft) ** 2 / 2 / (1 + sign * bands.coherence[zone]))[held] for sign in (-1, 1)]
        strips.fill_from_spectra(spectra, bands, layout.strips[n], layout.powers)
        np.testing.assert_allclose(layout.powers, expected, rtol=1e-3, atol=1e-5)
        cell = strip["last_served"]
        while cell >= 0:
            (range_bin, column), place = divmod(cells[cell], columns), layout.places[cell]
            assert (rows[place["bin"]], held[1][0, place["lane"]]) == (range_bin, column)
            assert rows[0] <= max(range_bin - margin, 0) and rows[-1] >= min(range_bin + margin, bins - 1)
            assert edges[zone] <= range_bin < edges[zone + 1]
            served, cell = [*served, cell], place["previous"]
    assert sorted(served) == list(range(len(cells)))


@pytest.mark.parametrize(("bins", "edges"), [(32, [5, 27]), (380, [5, 375]), (700, [5, 235, 465, 695])])
def test_the_tested_bins_are_cut_into_equal_zones_of_about_256(bins, edges):
    assert strips.zone_edges(5, bins - 5, bins).tolist() == edges


def test_cells_of_one_zone_within_eight_doppler_cells_share_a_strip():
    range_bins, cells = np.array([[10, 290, 10, 300], [8, 15, 16, 8]])
    layout = strips.lay_out(range_bins * 64 + cells, (600, 64), np.array([0, 300, 600]), 5)
    assert layout.strips[["zone", "first_cell"]].tolist() == [(0, 4), (0, 12), (1, 4)]
