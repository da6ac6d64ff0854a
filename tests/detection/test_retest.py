import numpy as np
import pytest
from scipy import stats

from streamgmti.detection import retest, strips, texture
from streamgmti.detection.methods.interferogram import AtiPhase
from streamgmti.detection.methods.likelihood import LikelihoodRatio
from streamgmti.detection.retest import Margins, margins_for, raised_backgrounds, standing_hits, standing_windows
from streamgmti.detection.scan import HIT, Thresholds
from streamgmti.detection.texture import Texture
from tests.detection.builders import RING, local_of, patchy_evidence


def test_backgrounds_rise_with_level_and_weight_and_never_fall():
    random, margins = np.random.default_rng(0), Margins(10.0, 1.4, 0.6)
    levels, weights = random.exponential(2, (2, 200)), np.clip(random.uniform(-1, 2, (2, 200)), 0, 1)
    expected = np.maximum(1 + weights * (levels * np.minimum(levels, 1.4**2) - 1), 0.6 * levels * (weights[1] > 0))
    np.testing.assert_allclose(raised_backgrounds(Texture(levels, weights), margins), np.maximum(expected, 1))


@pytest.mark.parametrize("looks", [1, 2])
def test_hits_stand_as_if_the_strip_of_each_had_been_judged(looks):
    random, evidence, edges = np.random.default_rng(1), patchy_evidence(600, 64), strips.zone_edges(0, 600, 600)
    first, margins = Thresholds(10.0, 13.0, 1.0, 40.0), margins_for(RING, 1e-4, 1, 40.0)
    hits = np.zeros(2000, HIT)
    hits["index"] = cells = np.sort(random.choice(evidence.size, len(hits), replace=False))
    ground = random.uniform(1, 12, len(hits)) * random.integers(0, 2, len(hits))
    residue = np.where(ground > 0, (13 - ground) / looks, 10) + random.exponential(2, len(hits))
    hits["ratio"], hits["ground_ratio"] = residue + ground, ground
    raised = raised_backgrounds(texture.texture_in_evidence(evidence, cells, edges, RING, looks, 40.0), margins)
    residue = residue / (1 + margins.threshold * (raised[0] - 1) / 10)
    stands = np.where(ground > 0, looks * residue + ground / raised[1] > 13, residue > 10)
    assert 0.5 < stands.mean() < 0.9
    assert np.array_equal(standing_hits(hits, evidence, edges, first, RING, margins, looks), hits[stands])


@pytest.mark.parametrize("looks", [1, 3])
def test_the_margins_follow_from_the_f_distribution_and_the_rings_standard_error(looks):
    cells = RING.independent_cells
    first, second = (stats.f.isf(1e-4, 2 * looks, 2 * training) for training in (40, cells))
    sure_share = np.exp(-1.7 * (1 - looks / cells) / np.sqrt(cells))
    assert margins_for(RING, 1e-4, looks, 40.0) == pytest.approx((first, second / first, sure_share))


def test_on_even_ground_a_hit_stands_even_if_rounding_has_put_it_under_the_threshold():
    hits = np.zeros(1, HIT)
    hits["index"] = 100 * 64 + 12
    hits["ratio"] = 9.99999
    # Every ratio is 0.56.
    evidence = np.full((256, 64), 12 * 0x0101, np.uint16)
    thresholds = Thresholds(10.0, 13.0, 1.0, 40.0)
    margins = margins_for(RING, 1e-4, 1, 40.0)
    assert len(standing_hits(hits, evidence, np.array([0, 256]), thresholds, RING, margins, 1)) == 1


def stands(ground, residue, mixed_imag=0.0, levels=(1, 1), weights=(1, 1), method=LikelihoodRatio):
    """One window of three looks, where the fit has the ground 1.99 and the residue 0.01.

    `levels` and `weights` are its ring's, for the residue and the ground. A residue alone needs 4.6 times the fit's.
    """
    found = Texture(*np.array([levels, weights], float)[:, :, None])
    local = local_of([ground], [residue], mixed_imag=mixed_imag)
    return standing_windows(local, np.array([0.99], np.float32), found, RING, method(), 1e-4, 3.0)[0]


def test_on_even_ground_every_window_stands():
    assert stands(2, 0.01, levels=(9, 9), weights=(0, 0))


def test_a_window_whose_residue_alone_is_over_its_threshold_stands():
    assert stands(2, 0.05, method=AtiPhase)
    assert not stands(2, 0.04, method=AtiPhase)


def test_a_field_that_raises_the_rings_residue_explains_the_windows():
    assert stands(2, 0.1)
    assert not stands(2, 0.1, levels=(5, 1))


def test_a_window_with_less_residue_than_its_raised_clutter_holds_no_mover_however_bright():
    assert stands(200, 0.005, weights=(1, 0))
    assert not stands(200, 0.02, levels=(3, 1), weights=(1, 0))


def test_a_bright_field_explains_a_windows_power_only_if_the_ground_is_uneven():
    assert stands(40, 0.01, levels=(1, 20), weights=(1, 0))
    assert not stands(40, 0.01, levels=(1, 20))


def test_the_ground_is_no_darker_than_the_window_itself():
    assert not stands(40, 0.01, levels=(1, 1))


def test_a_bright_shore_does_not_lend_its_coherence_to_the_water():
    water = {"ground": 0.01, "residue": 0.01, "mixed_imag": 0.005, "method": AtiPhase}
    assert stands(**water, weights=(1, 0))
    assert not stands(**water)


def test_clutter_with_less_ground_than_residue_has_no_coherence_and_any_phase():
    quarter_turn = local_of([1], [1], mixed_imag=0.5)
    surprise = retest._surprise_over(quarter_turn, np.array([0.2]), np.array([1.0]), AtiPhase(), 3.0)
    assert surprise[0] == pytest.approx(np.log(2), rel=0.02)
