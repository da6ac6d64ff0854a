import numpy as np
import pytest

from streamgmti.association.claims import POINT, claim, claim_point, claim_points, claim_track
from streamgmti.detection.evidence import GROUND_CLAIMED, RESIDUE_CLAIMED
from tests import strips
from tests.association.builders import BIN_M, CELL_MPS, TIMES, cells_of, claimed, coded, even, noisy, track_of
from tests.strips import PLAN, at_rest, driving, point_at_rest
from tests.uncompiled import uncompiled

SEGMENTS = np.arange(len(TIMES))


def after_claim(ratios, range_bin=40, cell=10, smear_cells=0.0, cancels=False):
    """The map of a lone peak, after a claim on it."""
    window = even()
    window.codes[3, range_bin % PLAN.bins, cell] = coded(*ratios)
    uncompiled(claim)(window, 3, 4000 + BIN_M * range_bin, -CELL_MPS * cell, smear_cells, cancels)
    return window.codes[3]


def box(bins, cells):
    inside = np.zeros((PLAN.bins, 64), bool)
    inside[np.ix_(bins, cells)] = True
    return inside


@pytest.mark.parametrize(
    ("arguments", "bins", "cells"),
    [
        ({"ratios": (6, 1)}, range(39, 42), range(9, 12)),
        ({"ratios": (300, 1)}, range(38, 43), range(8, 13)),
        ({"ratios": (6, 1), "smear_cells": 2.0}, range(39, 42), range(7, 14)),
        ({"ratios": (300, 1), "range_bin": 0, "cell": 63}, range(3), range(-3, 2)),
        ({"ratios": (300, 1), "range_bin": 95, "cell": 0}, range(93, 96), range(-2, 3)),
        ({"ratios": (300, 1), "range_bin": -1}, range(0), range(0)),
    ],
    ids=["faint", "strong", "smeared", "at the near border", "at the far border", "off the swath"],
)
def test_an_echo_claims_its_main_lobe_and_if_strong_its_skirt(arguments, bins, cells):
    assert np.array_equal(claimed(after_claim(**arguments)), [box(bins, cells)] * 2)


def test_a_claim_leaves_the_ratios():
    assert after_claim((300, 20))[40, 10] == coded(300, 20) | RESIDUE_CLAIMED | GROUND_CLAIMED


@pytest.mark.parametrize(("residue", "explained"), [(40, True), (60, False)])
def test_the_ground_claims_no_more_residue_than_a_twentieth_of_its_own_ratio(residue, explained):
    assert claimed(after_claim((residue, 1000), cancels=True)[40, 10]) == (explained, True)


def test_a_claim_spares_a_neighbours_ridge_and_a_residue_that_the_ground_does_not_explain():
    window = noisy((driving(), 3000, 3000), (driving(ahead_m=27), 3000, 3000))
    (own_m, own_mps, _), (_, other_mps, _) = (strips.history(driving(ahead_m=each), TIMES) for each in (0, 27))

    def planes(segment, rate_mps):
        range_bin = round(PLAN.bin_at(own_m[segment]).item())
        return claimed(window.codes[segment, range_bin, round(-rate_mps / CELL_MPS) % 64])

    for segment, cancels in ((29, False), (30, True)):
        uncompiled(claim)(window, segment, own_m[segment], own_mps[segment], 0.0, cancels)
        assert planes(segment, own_mps[segment]) == (not cancels, True)
        assert planes(segment, other_mps[segment]) == (False, False)


def test_a_track_is_claimed_in_both_planes_between_two_times_even_beyond_its_ends():
    window = even()
    uncompiled(claim_track)(window, track_of(driving(), slice(20, 30)), TIMES[10], TIMES[40], 0.1)
    assert np.array_equal(claimed(window.codes[cells_of(driving())]), [(SEGMENTS >= 10) & (SEGMENTS <= 40)] * 2)


@pytest.mark.parametrize("smear_cells", [-2, 0, 2])
def test_a_track_that_accelerates_claims_a_wider_band_of_doppler(smear_cells):
    # Within a quarter of a segment of 0.1 s, its Doppler changes by the smear.
    accelerations_mps2 = np.full(len(TIMES), smear_cells * CELL_MPS / 0.025)
    track = track_of(at_rest(0), acceleration_mps2=accelerations_mps2)
    window = even()
    uncompiled(claim_track)(window, track, TIMES[0], TIMES[0], 0.1)
    echo_cell = -strips.history(at_rest(0), TIMES[0])[1] / CELL_MPS
    expected = abs(np.arange(64) - echo_cell) <= 1.3 + abs(smear_cells)
    assert np.array_equal(claimed(window.codes[0])[0].any(axis=0), expected)


@pytest.mark.parametrize("axis_mps", [0.0, -2.0])
def test_a_point_claims_the_residue_too_once_its_doppler_has_wrapped(axis_mps):
    window = even()
    uncompiled(claim_point)(window, 0, point_at_rest(1.3), axis_mps)
    wrapped = abs(strips.history(at_rest(1.3), TIMES)[1] - axis_mps) > PLAN.alias_mps / 2
    residue, ground = claimed(window.codes[cells_of(at_rest(1.3))])
    assert 10 < wrapped.sum() < 48 and np.array_equal(residue, wrapped) and ground.all()


def test_each_point_is_claimed_from_its_own_time_on_and_then_waits_for_new_segments():
    window = even()
    points = np.array([(point_at_rest(0), TIMES[50], 9.0), (point_at_rest(0.5), TIMES[40], 9.0)], POINT)
    uncompiled(claim_points)(window, points, 0.0)
    assert np.array_equal(claimed(window.codes[cells_of(at_rest(0))])[1], SEGMENTS >= 50)
    assert np.array_equal(claimed(window.codes[cells_of(at_rest(0.5))])[1], SEGMENTS >= 40)
    assert points["unclaimed_s"].tolist() == [TIMES[-1]] * 2
