"""Association on evidence maps that are drawn from formulas."""

from collections import Counter

import numpy as np
import pytest

from streamgmti.association.births import START, Search, grow, is_main_lobe_ground, try_lines
from streamgmti.association.claims import claim
from streamgmti.association.seeds import _ANCHOR_BINS, find_seeds
from streamgmti.association.track import extended, range_history
from streamgmti.association.tracker import Evidence, Tracker
from streamgmti.association.window import Window
from streamgmti.calibration.calibration import Calibration
from streamgmti.detection.evidence import CLAIMED, RATIOS
from streamgmti.model.faults import Faults
from streamgmti.model.flight import Flight
from streamgmti.support.workers import Workers
from tests import strips
from tests.strips import PLAN, at_rest, driving

TIMES = strips.TIMES[::4].copy()
SEARCH = Search(12, 45.0, PLAN.beamwidth_rad)


def window(*echoes, seed=0):
    """Each echo is a path, and its ratios in the residue and in the ground plane by segment."""
    shape = (2, len(TIMES), PLAN.bins, PLAN.segment_pulses)
    values = np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)
    for path, *ratios in echoes:
        range_m, rate_mps, _ = strips.history(path, TIMES)
        bins = np.arange(PLAN.bins) - PLAN.bin_at(range_m)[:, None]
        cells = (np.arange(64) + rate_mps[:, None] / PLAN.cell_mps + 32) % 64 - 32
        for plane, ratio in zip(values, ratios, strict=True):
            plane += np.sqrt(np.reshape(ratio, (-1, 1, 1))) * np.exp(
                -0.6 * bins[:, :, None] ** 2 - 0.7 * cells[:, None] ** 2
            )
    residue, ground = np.minimum(np.searchsorted(RATIOS[:CLAIMED], abs(values) ** 2 / 1.1), CLAIMED - 1)
    codes = (residue | ground << 8).astype(np.uint16)
    return Window(codes, np.arange(len(TIMES)), *strips.pose(TIMES), 4000.0, 4.0, PLAN.cell_mps)


def first_track(evidence, at):
    seeds = find_seeds(evidence.codes[at], TIMES[at], 7.0)
    seeds = seeds[np.argsort(-seeds["ratio"])]
    seeds["anchor"] = 0
    seeds["anchor"][:, 0], seeds["anchor"][:, 1] = 128 * TIMES[at], np.sqrt(PLAN.range_m(seeds["bin"]) ** 2 - 2400**2)
    seeds["ground_share"] = seeds["anchor"][:, 1] / PLAN.range_m(seeds["bin"])
    starts = np.zeros(len(seeds), START)
    try_lines(evidence, seeds, SEARCH, starts, np.arange(len(seeds)))
    track = next(filter(None, (grow(evidence, *each, SEARCH)[0] for each in zip(seeds, starts, strict=True))), None)
    return track and extended(evidence, track, 24)


def cells_off(track, path):
    range_m, rate_mps = range_history(track, *strips.pose(track.time_s))
    true_m, true_mps, _ = strips.history(path, track.time_s)
    return max(abs(range_m - true_m).max() / 4, abs(rate_mps - true_mps).max() / PLAN.cell_mps)


@pytest.mark.parametrize("cross_mps", [-34, 0, 11, 35], ids="through the wrap at {} m/s".format)
def test_a_curved_history_is_followed_on_its_alias_and_through_a_fade(cross_mps):
    path, ratios = driving(5, cross_mps, swing_mps2=2.5), np.where(abs(TIMES - 5.2) < 0.25, 0, 40)
    track = first_track(window((path, ratios, 0)), 12)
    assert track.time_s[0] < TIMES[2] and track.time_s[-1] > TIMES[-3]
    assert cells_off(track, path) < 1 and not track.straight


def test_a_steady_echo_too_faint_to_follow_gets_a_straight_track():
    ratios = np.where(np.arange(len(TIMES)) == 29, 15, 4)
    track = first_track(window((driving(), ratios, 0)), 29)
    assert track.straight and cells_off(track, driving()) < 1


@pytest.mark.parametrize("level", [3.0, 7.0, 8.0, 10.0, 25.0])
def test_a_lone_cell_is_a_seed_if_either_plane_or_their_sum_reaches_the_level(level):
    residue, ground = np.mgrid[20:40, 20:40].reshape(2, -1)
    codes = np.zeros((10 * len(residue), 64), np.uint16)
    codes[5::10, 7] = residue | ground << 8
    ratios = RATIOS[np.array([residue, ground])]
    counted = np.where(ratios[0] >= level, ratios[0], np.where(ratios[1] >= level, ratios[1], ratios.sum(axis=0)))
    lit = (ratios.max(axis=0) >= level) | (ratios.sum(axis=0) >= 1.3 * level)
    assert (find_seeds(codes, 0.0, level)["bin"] // 10).tolist() == np.flatnonzero(lit & (counted > 5.5)).tolist()


@pytest.mark.parametrize("seed", range(3))
def test_noise_starts_no_track(seed):
    assert first_track(window(seed=seed), 29) is None


@pytest.mark.parametrize(
    ("path", "residue", "is_ground"),
    [(at_rest(0.3), 0, True), (at_rest(0.3), 40, False), (driving(10, 0), 0, False), (at_rest(1.6), 0, False)],
    ids=["a point", "with a residue", "with another slope", "in a sidelobe"],
)
def test_bright_ground_in_the_main_lobe_needs_no_strip(path, residue, is_ground):
    evidence = window((path, residue, 100))
    assert is_main_lobe_ground(evidence, first_track(evidence, 29), PLAN.beamwidth_rad) == is_ground


@pytest.mark.parametrize(("first_beams", "tracks"), [(-0.3, 0), (0.95, 1)], ids=["in the main lobe", "beyond it"])
def test_an_echo_with_the_grounds_slope_is_followed_if_it_grows_beyond_the_main_lobe(first_beams, tracks):
    path = driving(0, 10 * tracks)
    beams = strips.history(path, TIMES)[1] / (128 * PLAN.beamwidth_rad)
    evidence = window((path, 0, np.where(beams > first_beams, 300 * (beams < first_beams + 0.35), 0)))
    calibration = Calibration(PLAN, Faults())
    calibration.alignment.advance(0.0, (0.0, 0.0))
    calibration.alignment.record()
    tracker = Tracker(PLAN, evidence.codes, Workers(1, 0, ""), Counter())
    range_m = PLAN.range_m(np.arange(0, PLAN.bins + _ANCHOR_BINS, _ANCHOR_BINS))
    cross_m = np.sqrt(range_m**2 - 2400**2)
    for slot, time_s in enumerate(TIMES):
        anchors = np.column_stack(np.broadcast_arrays(128 * time_s, cross_m, 0, cross_m / range_m))
        tracker.add(Evidence(time_s, slot, anchors))
    course = Flight(PLAN.config, 10, Counter()).course(TIMES[0], TIMES[-1])
    assert len(tracker.advance(course, calibration.sensor, strips.FLAT, TIMES[-1], closing=True)) == tracks


def test_a_claim_spares_a_neighbours_ridge_and_a_residue_that_the_ground_does_not_explain():
    evidence = window((driving(), 3000, 3000), (driving(ahead_m=27), 3000, 3000))
    (own_m, own_mps, _), (_, other_mps, _) = (strips.history(driving(ahead_m=each), TIMES) for each in (0, 27))

    def planes(segment, rate_mps):
        code = evidence.codes[segment, round(PLAN.bin_at(own_m[segment]).item()), round(-rate_mps / PLAN.cell_mps) % 64]
        return bool(code & CLAIMED), bool(code >> 8 & CLAIMED)

    for segment, cancels in ((29, False), (30, True)):
        claim(evidence, segment, own_m[segment], own_mps[segment], 0.0, cancels)
        assert planes(segment, own_mps[segment]) == (not cancels, True)
        assert planes(segment, other_mps[segment]) == (False, False)
