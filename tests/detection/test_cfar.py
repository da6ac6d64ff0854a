import numpy as np
import pytest
from scipy import ndimage

from streamgmti.detection import cfar, clusters, evidence
from streamgmti.detection.detector import Detector
from streamgmti.pipeline.engine import Engine
from streamgmti.pulses.blocks import Block
from streamgmti.support import lanes
from streamgmti.support.jit import kernel
from streamgmti.support.signals import sub_cell
from tests import scenes


@pytest.mark.parametrize("centers", [[0, -0.27], [0, -0.27, -0.7]])
def test_the_false_alarm_rate_holds_in_each_region(centers, monkeypatch):
    rate, over, findings = 2e-3, np.zeros(160 * 64), Detector._detections

    def count(self, tiling, hits):
        over[hits["index"]] += 1
        return findings(self, tiling, hits)

    monkeypatch.setattr(Detector, "_detections", count)
    ground = {"clutter_db": 20, "patch_db": 0}
    radar = {"phase_centers_m": centers, "prf_hz": 900}
    described = scenes.scene(range_bins=160, duration_s=12, ground=ground, radar=radar, mismatch=scenes.MISMATCH)
    engine = Engine(scenes.settings(described, detection={"false_alarm_rate": rate}, processing={"segment_pulses": 64}))
    segments = [each for each in engine.feed(Block(0, scenes.pulses(described)), "") if each.type == "segment"]
    assert sum(each.cells_over_threshold for each in segments) == over.sum()
    share = over.reshape(160, 64) / len(segments) / rate
    doppler_hz, free = np.abs(np.fft.fftfreq(64, 1 / 900)), engine.chain.calibration.clutter.clutter_free
    regions = {
        "clutter band": share[8:-8, doppler_hz < 130],
        "its skirts": share[8:-8, (doppler_hz > 130) & ~free],
        "outside it": share[8:-8, free],
        "near border": share[:8],
        "far border": share[-8:],
    }
    assert all(1 / 1.5 < cells.mean() < 1.5 for cells in regions.values()), {k: v.mean() for k, v in regions.items()}


def test_a_strong_neighbour_does_not_mask_a_weak_vehicle():
    def seen(*others):
        weak = scenes.vehicle(2.5, 3400, 5, 7, snr_db=3)
        segments = scenes.of_type(scenes.fly(scenes.scene(vehicles=[weak, *others])), "segment")
        near = [each for each in segments if abs(each["time_s"] - 2.5) < 0.4]
        return sum(any(abs(d["slant_range_m"] - np.hypot(3400, 2400)) < 6 for d in each["detections"]) for each in near)

    assert seen(scenes.vehicle(2.5, 3500, 5, 7, snr_db=25)) >= seen() - 2 > 8


@pytest.mark.parametrize("looks", [1, 2])
def test_thresholds_against_draws(looks):
    random, count, rate = np.random.default_rng(0), 1_000_000, 1e-3
    residue, ground = (random.gamma(n, 1 / n, count) / random.gamma(30 * n, 1 / (30 * n), count) for n in (looks, 1))
    tolerance = 4 / np.sqrt(count * rate)
    assert np.mean(residue > cfar.threshold(rate, looks, 30)) == pytest.approx(rate, rel=tolerance)
    assert np.mean(looks * residue + ground > cfar.sum_threshold(rate, looks, 30)) == pytest.approx(rate, rel=tolerance)


def test_labels_equal_scipys_and_join_across_the_wrap():
    mask = np.random.default_rng(0).random((40, 30)) < 0.25
    cells, expected = np.flatnonzero(mask), ndimage.label(mask, np.ones((3, 3)))[0][mask]
    labels = clusters.label(cells, 30, False)
    assert np.array_equal(labels[:, None] == labels, expected[:, None] == expected)
    assert clusters.label(np.array([0, 59]), 30, True).tolist() == [0, 0]


def test_sub_cell_finds_the_top_of_a_gaussian():
    assert sub_cell(*np.exp(-((np.arange(-1, 2) - 0.3) ** 2))) == pytest.approx(0.3)


@kernel
def encoded(ratios):
    codes, decoded = np.empty(ratios.shape[1], np.uint16), np.empty(ratios.shape[1], np.float32)
    for first in range(0, len(codes), lanes.LANES):
        both = evidence.encode(lanes.load(ratios, (0, first)), lanes.load(ratios, (1, first)))
        lanes.store(codes, first, both)
        lanes.store(decoded, first, evidence.decode(both))
    return codes, decoded


def test_evidence_keeps_ratios_to_an_eighth():
    ratios = 2 * np.exp(np.random.default_rng(0).uniform(-2, 15, (2, 800))).astype(np.float32)
    codes, decoded = encoded(ratios)
    np.testing.assert_allclose(evidence.RATIOS[np.array([codes & 255, codes >> 8])], ratios, rtol=0.125)
    assert np.array_equal(decoded, evidence.RATIOS[codes & 255])
