import numpy as np
import pytest

from streamgmti.detection.evidence import RATIOS
from streamgmti.detection.scan import Scanner, Thresholds, background_for, scan
from streamgmti.doppler.cancellation import spectra_of
from streamgmti.pulses.spectra import as_complex
from tests.detection.builders import CELLS, echo, hiss, plain_background, plan_of, tiling_of, with_centroids
from tests.pulses.builders import noise

PLAN = plan_of()
# Noise passes these in hundreds of cells, and the others in none.
LOW = Thresholds(3.0, 5.0, 0.3, 80.0)
HIGH = Thresholds(25.0, 30.0, 0.3, 80.0)
NO_SPECTRA = np.zeros((0, 0, 0, 0), np.float32)


def scanned(tiling, thresholds, blocks=None, spectra=NO_SPECTRA):
    """The hits and the evidence."""
    figures = tiling.segment.figures
    scanner = Scanner.of(figures, background_for(figures, whole=False))
    evidence = np.zeros((figures.bins, CELLS), np.uint16)
    count = scan(tiling, scanner, blocks or (0, figures.bins // 8), thresholds, evidence, spectra)
    return scanner.hits[:count], evidence


def strongest_hit(samples, **rows):
    hits, _ = scanned(tiling_of(PLAN, hiss(PLAN) + samples, **rows), HIGH)
    return hits[hits["ratio"].argmax()]


@pytest.mark.parametrize(("bins", "centers"), [(133, (0, -0.27)), (400, (0, -0.27)), (128, (0, -0.27, -0.5))])
def test_one_pass_gives_the_hits_and_the_evidence_of_a_cfar_on_the_whole_map(bins, centers):
    plan = plan_of(bins, centers)
    samples = hiss(plan) * np.linspace(1, 3, bins) + echo(plan, 40, 9, 30)
    centroids = 7 * np.arange(-(-bins // 64))
    tiling = with_centroids(tiling_of(plan, samples, clutter_free=np.arange(CELLS) >= 24), centroids)
    hits, evidence = scanned(tiling, LOW)

    outputs = abs(np.einsum("oc,crk->ork", tiling.weights[0], spectra_of(tiling))) ** 2
    power = np.array([outputs[:-1].sum(axis=0), outputs[-1]])
    residue, ground = power / plain_background(power, LOW.penalty)
    free = (np.arange(CELLS) - centroids[np.arange(bins) // 64, None]) % CELLS >= 24
    over = np.where(free, (len(centers) - 1) * residue + ground > LOW.outside_clutter, residue > LOW.in_clutter)
    assert over[free].any() and over[~free].any()
    assert hits["index"].tolist() == np.flatnonzero(over).tolist()
    np.testing.assert_allclose(hits["ratio"], (residue + free * ground)[over], rtol=1e-3)
    np.testing.assert_allclose(hits["ground_ratio"], (free * ground)[over], rtol=1e-3, atol=1e-5)
    np.testing.assert_allclose(RATIOS[evidence & 255], residue, rtol=0.126, atol=0.05)
    np.testing.assert_allclose(RATIOS[evidence >> 8], ground, rtol=0.126, atol=0.05)


@pytest.mark.parametrize("cut", [1, 7, 21, 32, 48])
def test_two_parts_of_the_swath_give_exactly_what_the_whole_gives(cut):
    plan = plan_of(403)
    tiling = tiling_of(plan, hiss(plan), clutter_free=np.arange(CELLS) >= 24)
    hits, evidence = scanned(tiling, LOW)
    near_hits, near_evidence = scanned(tiling, LOW, (0, cut))
    far_hits, far_evidence = scanned(tiling, LOW, (cut, 50))
    assert near_hits.tolist() + far_hits.tolist() == hits.tolist()
    assert np.array_equal(near_evidence + far_evidence, evidence)


def test_the_papers_methods_are_handed_the_spectra():
    tiling = tiling_of(PLAN, hiss(PLAN))
    spectra = np.zeros((2, 2, PLAN.bins, CELLS), np.float32)
    scanned(tiling, HIGH, spectra=spectra)
    expected = spectra_of(tiling)
    np.testing.assert_allclose(as_complex(spectra), expected, atol=1e-5 * abs(expected).max())


def test_ground_that_leaks_at_a_border_is_levelled_before_the_test():
    tiling = tiling_of(PLAN, hiss(PLAN) + echo(PLAN, 1, 9, 30) + echo(PLAN, 60, 9, 30), ground_to_residue=1e6)
    hits, _ = scanned(tiling._replace(taps=tiling.taps + 0.01 * noise(2, 17)), HIGH)
    assert set(hits["index"] // CELLS) == {59, 60, 61}


@pytest.mark.parametrize(("ati_rad", "clutter_free"), [(np.pi, False), (0.0, True)])
def test_a_hit_tells_where_between_the_cells_its_peak_lies(ati_rad, clutter_free):
    hit = strongest_hit(echo(PLAN, 40.3, -0.8, 50, ati_rad), clutter_free=clutter_free)
    assert divmod(hit["index"], CELLS) == (40, 63)
    # A Hann window's peak is Gaussian to within 0.016 of a cell.
    assert (hit["bin_offset"], hit["cell_offset"]) == pytest.approx((0.3, 0.2), abs=0.025)


@pytest.mark.parametrize(("ati_rad", "stationary"), [(0.07, True), (0.09, False)])
def test_a_bright_hit_whose_residue_is_28_db_under_its_ground_is_at_rest(ati_rad, stationary):
    assert strongest_hit(echo(PLAN, 40, 9, 60, ati_rad))["stationary"] == stationary


def test_nothing_is_at_rest_outside_the_clutter_band():
    assert not strongest_hit(echo(PLAN, 40, 9, 60, 0.07), clutter_free=True)["stationary"]


@pytest.mark.parametrize(("ground_db", "stationary"), [(-20, False), (20, True)])
def test_under_strong_clutter_a_hit_is_at_rest_only_if_its_ground_is_bright(ground_db, stationary):
    samples = echo(PLAN, 40, 9, 20) + echo(PLAN, 40, 9, ground_db, 0.0)
    assert strongest_hit(samples, ground_to_residue=1e6)["stationary"] == stationary
