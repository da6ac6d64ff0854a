import numpy as np
import pytest
from scipy import special

from streamgmti.detection import strips, texture
from streamgmti.detection.evidence import RATIOS
from streamgmti.detection.rings import ring_for, ring_means
from streamgmti.support.lanes import LANES
from tests.detection.builders import RING, TAPERED, patchy_evidence, speckle


def scores_of(powers, looks=1):
    out = np.empty_like(powers)
    texture.fill_scores(powers, looks, out)
    return out


@pytest.mark.parametrize("looks", [1, 3])
def test_scores_and_their_texture(looks):
    powers = np.random.default_rng(0).gamma(looks, 1 / looks, (100, LANES)).astype(np.float32)
    clipped, mean = np.clip(powers, 1e-4, 6), 1 + special.digamma(looks) - np.log(looks)
    scores = (clipped + np.log(clipped) - mean) / np.sqrt(3 / looks + special.polygamma(1, looks))
    np.testing.assert_allclose(scores_of(powers, looks), scores, atol=1e-4)
    expected = np.mean([scores[:95] * scores[lag : 95 + lag] for lag in (3, 4, 5)])
    assert texture.strip_texture(scores_of(powers, looks), RING) == pytest.approx(expected, abs=1e-5)


def test_the_standard_errors_are_those_of_speckle():
    ring, powers = ring_for(4.0, TAPERED, (1, 1)), speckle(np.random.default_rng(0), 500, 128)
    textures = [texture.strip_texture(scores_of(each), ring) for each in powers]
    means = [ring_means(each, 64, 8, ring)[0] for each in powers]
    # The error of a standard deviation is 1/√(2n) of it.
    tolerance = 4 / np.sqrt(2 * len(powers))
    assert np.std(textures) == pytest.approx(ring.texture_error / np.sqrt(128), rel=tolerance)
    assert abs(np.mean(textures)) < 4 * np.std(textures) / np.sqrt(len(powers))
    assert np.std(means) == pytest.approx(ring.independent_cells**-0.5, rel=tolerance)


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


@pytest.mark.parametrize("columns", [16, 20, 64])
def test_the_rings_alone_give_the_levels_of_the_strips(columns):
    evidence = patchy_evidence(600, columns)
    cells = np.arange(evidence.size)
    whole = texture.texture_in_evidence(evidence, cells, strips.zone_edges(0, 600, 600), RING, 1, 40.0)
    np.testing.assert_allclose(texture.levels_in_evidence(evidence, cells, RING), whole.levels, atol=1e-5)


@pytest.mark.parametrize(("level", "training_cells"), [(1.125, 40.0), (1.375, 40.0), (1.125, 4.0), (1.125, 0.1)])
def test_an_ordinary_ring_is_weighed_by_its_strips_texture_beyond_what_even_ground_has(level, training_cells):
    ratios = np.full((256, 32), level)
    ratios[150:] = 2.75
    evidence = (np.searchsorted(RATIOS[:128], ratios) * 0x0101).astype(np.uint16)
    found = texture.texture_in_evidence(evidence, np.array([50 * 32 + 12]), np.array([0, 256]), RING, 1, training_cells)

    scores = (ratios + np.log(ratios) - 1 + np.euler_gamma) / np.sqrt(3 + np.pi**2 / 6)
    variance = np.mean([scores[:251] * scores[lag : 251 + lag] for lag in (3, 4, 5)])
    excess = max(variance - 1 / training_cells - 2.5 * RING.texture_error / np.sqrt(256), 0)
    # The guard's 9 cells are taken to spill 2% into the ring's 36.
    seen_level = level * (1 - 0.02 * 9 / 36)
    odds = 2 * excess * RING.independent_cells * seen_level**2
    np.testing.assert_allclose(found.levels, seen_level, rtol=1e-5)
    np.testing.assert_allclose(found.weights, odds / (1 + odds), rtol=1e-4)


def test_a_strip_too_short_for_an_arm_has_no_texture():
    assert texture.strip_texture(np.ones((5, LANES), np.float32), RING) == 0
