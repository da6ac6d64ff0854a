import numpy as np
import pytest

from streamgmti.detection import cfar
from streamgmti.detection.detector import Detector
from streamgmti.pipeline.engine import Engine
from streamgmti.pulses.blocks import Block
from streamgmti.support.signals import sub_cell
from tests import scenes
from tests.detection.builders import TAPERED, WHITE, plain_background
from tests.uncompiled import uncompiled


@pytest.mark.slow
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


@pytest.mark.slow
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


def test_sub_cell_finds_the_top_of_a_gaussian():
    assert sub_cell(*np.exp(-((np.arange(-1, 2) - 0.3) ** 2))) == pytest.approx(0.3)


def scales_of(power, penalty=0.0):
    """One over the background of each (plane, block, Doppler)."""
    background = cfar.Background.of(*power.shape, whole=True)
    cfar.fill_background(background, power.astype(np.float32), penalty)
    return background.scales[:, : len(background.training)]


def test_one_look_has_the_textbook_threshold():
    assert cfar.threshold(1e-6, 1, 40) == pytest.approx(40 * (1e-6 ** (-1 / 40) - 1))


def test_a_block_trains_on_the_ten_nearest_beyond_its_guard_which_at_a_border_lie_to_one_side():
    training = cfar.Background.of(1, 8 * 30, 16, whole=True).training
    assert training[15].tolist() == [9, 10, 11, 12, 13, 17, 18, 19, 20, 21]
    assert training[0].tolist() == list(range(2, 12))
    assert training[29].tolist() == list(range(18, 28))


def test_the_narrowest_swath_trains_on_one_block():
    assert cfar.Background.of(1, 32, 16, whole=True).training.tolist() == [[2], [3], [0], [1]]


def test_the_backgrounds_are_those_of_plain_numpy():
    random = np.random.default_rng(0)
    power = random.exponential(size=(2, 160, 20)) * random.lognormal(size=(2, 20, 20)).repeat(8, axis=1)
    np.testing.assert_allclose(1 / scales_of(power, 0.3), plain_background(power, 0.3)[:, ::8], rtol=1e-5)


@pytest.mark.parametrize(("block_power", "background"), [(3.9, 1.29), (4.1, 1.0), (1e6, 1.0)])
def test_a_block_of_over_four_times_the_usual_power_is_left_out(block_power, background):
    power = np.ones((1, 160, 16))
    power[:, 56:64] = block_power
    assert 1 / scales_of(power)[0, 10, 0] == pytest.approx(background)


def test_with_half_the_blocks_censored_the_penalty_gives_the_threshold_of_half_the_cells():
    power = np.ones((1, 320, 16))
    for block in (14, 16, 18, 23, 25):
        power[:, 8 * block] = 1000
    threshold, penalty = cfar.threshold_and_penalty(1e-6, 1, 8.0, 10)
    assert threshold == pytest.approx(80 * (1e-6 ** (-1 / 80) - 1))
    assert threshold / scales_of(power, penalty)[0, 20, 0] == pytest.approx(40 * (1e-6 ** (-1 / 40) - 1))


def test_an_empty_map_has_ratios_of_zero():
    assert not scales_of(np.zeros((1, 160, 16))).any()


def test_correlated_bins_are_worth_as_many_cells_as_give_their_mean_its_variance():
    pairs = np.eye(40) + 0.25 * (np.eye(40, k=1) + np.eye(40, k=-1))
    assert cfar.independent_cells_per_block(WHITE) == 8
    assert cfar.independent_cells_per_block(TAPERED) == round(8 * 40 / pairs.sum(), 1)


@pytest.mark.parametrize("block", [0, 20, 25, 29])
def test_a_scan_begins_early_enough_for_the_training_of_all_later_blocks(block):
    background = cfar.Background.of(1, 8 * 30, 16, whole=False)
    needed = min(block, background.training[block:].min())
    assert needed - 1 <= uncompiled(cfar.first_needed)(background, block) <= needed
