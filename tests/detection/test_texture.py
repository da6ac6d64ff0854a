"""The kernels of the second test against a few lines of NumPy."""

import numpy as np
import pytest
from scipy import special

from streamgmti.detection import strips, texture
from streamgmti.detection.bands import with_least_ground
from streamgmti.detection.evidence import RATIOS
from streamgmti.detection.retest import Margins, backgrounds, margins_for, standing_hits
from streamgmti.detection.scan import HIT, Thresholds
from streamgmti.detection.sieve import Mesh
from streamgmti.detection.texture import Texture, ring_for
from streamgmti.support.lanes import LANES

WHITE, TAPERED = np.eye(8)[0], np.r_[1, 0.25, np.zeros(6)]
RING = ring_for(4.0, WHITE, (1, 1))


def speckle(random, count, bins):
    """(count, bin, lane) powers of mean 1, correlated as `TAPERED` bins and the cells of a Hann window are."""
    values = random.standard_normal((count, bins + 1, 64, 2)).view(complex)[..., 0]
    cells = np.fft.fft((values[:, 1:] + values[:, :-1]) * np.hanning(65)[:-1])[..., :LANES]
    return (abs(cells) ** 2 / np.mean(abs(cells) ** 2)).astype(np.float32)


def scores_of(powers, looks=1):
    out = np.empty_like(powers)
    texture.fill_scores(powers, looks, out)
    return out


@pytest.mark.parametrize("columns", [16, 20, 64])
def test_strips_hold_the_map_around_each_cell(columns):
    random, bins, edges, margin = np.random.default_rng(0), 600, strips.zone_edges(0, 600, 600), 5
    evidence = random.integers(0, 1 << 16, (bins, columns), np.uint16)
    spectra, factors = (random.standard_normal((2, 2, size, columns), np.float32) for size in (bins, 2))
    mesh = Mesh(
        factors, random.uniform(0, 0.9, (2, columns)).astype(np.float32), np.zeros((2, 3, columns), "f4"), edges
    )
    cells = np.r_[0, evidence.size - 1, random.integers(0, evidence.size, 40)]
    layout, served = strips.lay_out(cells, evidence.shape, edges, margin), []
    for n, strip in enumerate(layout.strips):
        rows, zone = strip["bin"] + np.arange(layout.powers.shape[1]), strip["zone"]
        held = np.ix_(rows, (strip["cell"] + np.arange(LANES)) % columns)
        strips.fill_from_evidence(evidence, strip["bin"], strip["cell"], layout.powers)
        np.testing.assert_allclose(layout.powers, RATIOS[np.array([evidence[held] & 255, evidence[held] >> 8])])
        fore, aft = (spectra[:, 0] + 1j * spectra[:, 1]) * (factors[:, 0] + 1j * factors[:, 1])[:, zone, None]
        expected = [(abs(fore + sign * aft) ** 2 / 2 / (1 + sign * mesh.coherence[zone]))[held] for sign in (-1, 1)]
        strips.fill_from_spectra(spectra, mesh, layout.strips[n], layout.powers)
        np.testing.assert_allclose(layout.powers, expected, rtol=1e-3, atol=1e-5)
        cell = strip["last"]
        while cell >= 0:
            (range_bin, column), place = divmod(cells[cell], columns), layout.places[cell]
            assert (rows[place["bin"]], held[1][0, place["lane"]]) == (range_bin, column)
            assert rows[0] <= max(range_bin - margin, 0) and rows[-1] >= min(range_bin + margin, bins - 1)
            assert edges[zone] <= range_bin < edges[zone + 1]
            served, cell = [*served, cell], place["before"]
    assert sorted(served) == list(range(len(cells)))


@pytest.mark.parametrize("looks", [1, 3])
def test_scores_and_their_texture(looks):
    powers = np.random.default_rng(0).gamma(looks, 1 / looks, (100, LANES)).astype(np.float32)
    clipped, mean = np.clip(powers, 1e-4, 6), 1 + special.digamma(looks) - np.log(looks)
    scores = (clipped + np.log(clipped) - mean) / np.sqrt(3 / looks + special.polygamma(1, looks))
    np.testing.assert_allclose(scores_of(powers, looks), scores, atol=1e-4)
    expected = np.mean([scores[:95] * scores[lag : 95 + lag] for lag in (3, 4, 5)])
    assert texture.strip_texture(scores_of(powers, looks), RING) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("range_bin", [0, 2, 15, 29])
def test_the_means_of_a_ring(range_bin):
    values = np.random.default_rng(0).exponential(size=(30, LANES)).astype(np.float32)
    down, across = abs(np.arange(30) - range_bin)[:, None], abs(np.arange(LANES) - 6)
    box = (down <= 4) & (across <= 2)

    def mean(outer, spill):
        return (values[box & outer].sum() - spill * values[box & ~outer].sum()) / np.sum(box & outer)

    expected = mean((down > 1) | (across > 1), 0.02), min(mean(down > 1, 0.05), mean(across > 1, 0.05))
    assert texture.ring_means(values, range_bin, 6, RING) == pytest.approx(expected, rel=1e-5)


def test_the_standard_errors_are_those_of_speckle():
    ring, powers = ring_for(4.0, TAPERED, (1, 1)), speckle(np.random.default_rng(0), 500, 128)
    textures = [texture.strip_texture(scores_of(each), ring) for each in powers]
    means = [texture.ring_means(each, 64, 8, ring)[0] for each in powers]
    # The error of a standard deviation is 1/√(2n) of it.
    tolerance = 4 / np.sqrt(2 * len(powers))
    assert np.std(textures) == pytest.approx(ring.texture_error / np.sqrt(128), rel=tolerance)
    assert abs(np.mean(textures)) < 4 * np.std(textures) / np.sqrt(len(powers))
    assert np.std(means) == pytest.approx(ring.independent**-0.5, rel=tolerance)


@pytest.mark.parametrize(
    ("bins", "cells", "ratio", "uneven"),
    [(1, 1, 1000, False), (9, 3, 100, False), (3, 7, 100, False), (9, 5, 10, True), (9, 5, 0.01, True)],
    ids=["point", "long vehicle", "smeared vehicle", "field", "pond"],
)
def test_a_field_or_a_pond_is_trusted_and_a_vehicle_is_not(bins, cells, ratio, uneven):
    ratios = np.ones((256, 32))
    ratios[100 - bins // 2 : 101 + bins // 2, 12 - cells // 2 : 13 + cells // 2] = ratio
    evidence = (np.searchsorted(RATIOS[:128], ratios) * 0x0101).astype(np.uint16)
    found = texture.texture_in_evidence(evidence, np.array([100 * 32 + 12]), np.array([0, 256]), RING, 1, 40.0)
    assert np.all((found.weights == 1) == uneven)
    assert np.all(found.levels > 0.8 * ratio) if uneven else np.all(found.levels < 3)


def test_backgrounds_rise_with_level_and_weight_and_never_fall():
    random, margins = np.random.default_rng(0), Margins(10.0, 1.4, 0.6)
    levels, weights = random.exponential(2, (2, 200)), np.clip(random.uniform(-1, 2, (2, 200)), 0, 1)
    expected = np.maximum(1 + weights * (levels * np.minimum(levels, 1.4**2) - 1), 0.6 * levels * (weights[1] > 0))
    np.testing.assert_allclose(backgrounds(Texture(levels, weights), margins), np.maximum(expected, 1))


def patchy_evidence(bins, columns):
    """Speckle in both planes, on ground that is even in the near half and in fields in the far one."""
    random = np.random.default_rng(0)
    fields = np.kron(random.lognormal(0, 0.7, (2, bins // 10, columns // 4)), np.ones((10, 4)))
    fields[:, : bins // 2] = 1
    codes = np.searchsorted(RATIOS[:127], fields * random.exponential(size=fields.shape))
    return (codes[0] | codes[1] << 8).astype(np.uint16)


@pytest.mark.parametrize("columns", [16, 20, 64])
def test_the_rings_alone_give_the_levels_of_the_strips(columns):
    evidence = patchy_evidence(600, columns)
    cells = np.arange(evidence.size)
    whole = texture.texture_in_evidence(evidence, cells, strips.zone_edges(0, 600, 600), RING, 1, 40.0)
    np.testing.assert_allclose(texture.levels_in_evidence(evidence, cells, RING), whole.levels, atol=1e-5)


@pytest.mark.parametrize("looks", [1, 2])
def test_hits_stand_as_if_the_strip_of_each_had_been_judged(looks):
    random, evidence, edges = np.random.default_rng(1), patchy_evidence(600, 64), strips.zone_edges(0, 600, 600)
    first, margins = Thresholds(10.0, 13.0, 1.0, 40.0), margins_for(RING, 1e-4, 1, 40.0)
    hits = np.zeros(2000, HIT)
    hits["index"] = cells = np.sort(random.choice(evidence.size, len(hits), replace=False))
    ground = random.uniform(1, 12, len(hits)) * random.integers(0, 2, len(hits))
    residue = np.where(ground > 0, (13 - ground) / looks, 10) + random.exponential(2, len(hits))
    hits["ratio"], hits["ground"] = residue + ground, ground
    raised = backgrounds(texture.texture_in_evidence(evidence, cells, edges, RING, looks, 40.0), margins)
    residue = residue / (1 + margins.threshold * (raised[0] - 1) / 10)
    stands = np.where(ground > 0, looks * residue + ground / raised[1] > 13, residue > 10)
    assert 0.5 < stands.mean() < 0.9
    assert np.array_equal(standing_hits(hits, evidence, edges, first, RING, margins, looks), hits[stands])


def test_a_band_of_water_gets_the_phase_of_the_land_and_land_stays_as_it_is():
    water, land = [1.0, 1.0, 0.0, 0.03], [100.0, 100.0, 99.0, 0.0]
    weights = np.array([[[0, 0], [1, np.exp(0.2j)]]], np.complex64)
    moments = with_least_ground(np.transpose([water, land])[..., None], weights, np.array([1000.0]))
    assert np.arctan2(moments[3, 0, 0], moments[2, 0, 0]) == pytest.approx(0.2, abs=0.005)
    assert moments[:, 1, 0].tolist() == land
