import numpy as np
import pytest

from streamgmti.association.cell_scores import cell_log_ratio
from streamgmti.association.trellis import (
    ACCELERATION,
    FIELDS,
    MAX_PATHS,
    PARENT,
    RANGE,
    RATE,
    SCORE,
    add_evidence,
    branch,
    empty_trellis,
    fill_jump_costs,
    merge,
    prune,
)
from tests.association.builders import BIN_M, CELL_MPS, coded, window_of
from tests.uncompiled import uncompiled

JUMPS = np.array([0, -1, 1, -3, 3])
COSTS = np.array([0.1, 2.0, 2.5, 4.0, 4.5])


def branched(*states, elapsed_s=0.05):
    """The trellis after paths of (range, rate, acceleration, score) have branched, with a unit of 1 m/s²."""
    paths = np.zeros((FIELDS, MAX_PATHS), np.float32)
    paths[:PARENT, : len(states)] = np.transpose(states)
    trellis = uncompiled(empty_trellis)()
    trellis.jump_costs[:] = COSTS
    branch(paths, len(states), elapsed_s, 1.0, CELL_MPS, 0.0, trellis)
    return trellis


def survivors_of(*states, elapsed_s=0.05):
    """The parent and the acceleration of each branch that merging leaves."""
    trellis = branched(*states, elapsed_s=elapsed_s)
    left = trellis.survivors[: uncompiled(merge)(len(states), trellis)]
    return sorted(zip(*trellis.branches[[PARENT, ACCELERATION]][:, left].tolist(), strict=True))


def pruned(scores):
    """What pruning returns, and the paths that it keeps, whose ranges are their places in `scores`."""
    trellis = uncompiled(empty_trellis)()
    order = np.random.default_rng(0).permutation(len(scores))
    trellis.branches[:] = 0
    trellis.branches[RANGE, order] = np.arange(len(scores))
    trellis.survivors[: len(scores)] = order
    trellis.scores[:] = 1000
    trellis.scores[: len(scores)] = scores
    out = np.zeros((FIELDS, MAX_PATHS), np.float32)
    result = prune(trellis, len(scores), out)
    return result, out[:, : result.paths]


@pytest.mark.parametrize("elapsed_s", [0.1, -0.1])
def test_the_jumps_probabilities_fall_with_their_jerk_and_sum_to_one(elapsed_s):
    costs = np.empty(5)
    # A jump of one unit needs the brisk jerk of 3 m/s³.
    uncompiled(fill_jump_costs)(elapsed_s, 0.3, costs)
    assert np.exp(-costs) == pytest.approx([0.904, 0.04, 0.04, 0.008, 0.008])


@pytest.mark.parametrize("elapsed_s", [0.25, -0.25], ids=["forward", "backward"])
def test_each_branch_moves_at_its_own_acceleration_and_pays_for_its_jump(elapsed_s):
    states = np.random.default_rng(0).uniform(-3, 0, (20, 4))
    range_m, rate_mps, acceleration_mps2, score = states.T
    acceleration_mps2 = acceleration_mps2 + JUMPS[:, None]
    branches = branched(*states, elapsed_s=elapsed_s).branches.reshape(FIELDS, 5, MAX_PATHS)[:, :, :20]
    expected = np.broadcast_arrays(
        range_m + rate_mps * elapsed_s + acceleration_mps2 * elapsed_s**2 / 2,
        rate_mps + acceleration_mps2 * elapsed_s,
        acceleration_mps2,
        score - COSTS[:, None],
        np.arange(20),
    )
    assert branches == pytest.approx(np.array(expected), abs=1e-5)


def test_of_branches_with_one_rate_and_acceleration_only_the_likeliest_is_left():
    # Each reaches the other's acceleration by a jump, which costs more than the 1 by which they differ.
    left = survivors_of((0, 0, 0, 0), (0, 0, 1, -1))
    assert left == [(0, -3), (0, -1), (0, 0), (0, 3), (1, -2), (1, 1), (1, 2), (1, 4)]


@pytest.mark.parametrize(("cells", "count"), [(0.1, 5), (0.4, 10)])
def test_paths_merge_only_within_a_fraction_of_a_doppler_cell(cells, count):
    assert len(survivors_of((0, 0, 0, 0), (0, cells * CELL_MPS, 0, 0), elapsed_s=1e-3)) == count


def test_no_jump_leads_beyond_what_tyres_give():
    assert survivors_of((0, 0, 9.5, 0)) == [(0, 6.5), (0, 8.5), (0, 9.5)]


def test_a_path_that_began_beyond_that_may_keep_its_acceleration():
    assert survivors_of((0, 0, -20, 0)) == [(0, -20)]


def test_merging_forgets_the_step_before():
    trellis = branched((0, 0, 0, 0))
    uncompiled(merge)(1, trellis)
    worse = branched((0, 0, 0, -5))._replace(best_ranks=trellis.best_ranks)
    assert uncompiled(merge)(1, worse) == 5


@pytest.mark.parametrize("origin_bin", [0.3, 20.3, 39.0])
def test_each_survivor_gains_the_score_of_its_own_cell_in_the_segments_map(origin_bin):
    random = np.random.default_rng(1)
    window = window_of(coded(*random.exponential(2, (2, 2, 40, 64))))._replace(slots=np.array([1, 0]))
    trellis = branched(*random.uniform([-20, -4, -3, -9], [20, 4, 3, 0], (MAX_PATHS, 4)))
    surviving = uncompiled(merge)(MAX_PATHS, trellis)
    branches = trellis.branches[:, trellis.survivors[:surviving]].astype(float)
    bins = np.rint(origin_bin + branches[RANGE] / BIN_M).astype(int)
    cells = np.rint(-(19.0 + branches[RATE]) / CELL_MPS).astype(int) % 64

    # The second step must not use the scores that the first has remembered.
    for segment in (0, 1):
        add_evidence(window, segment, 4000 + BIN_M * origin_bin, 19.0, MAX_PATHS, surviving, trellis)
        evidence = window.codes[1 - segment]
        gains = [uncompiled(cell_log_ratio)(evidence, *each) for each in zip(bins, cells, strict=True)]
        assert surviving > 100 and trellis.scores[:surviving] == pytest.approx(branches[SCORE] + gains, abs=1e-4)


def test_pruning_drops_paths_beyond_the_margin_and_counts_scores_from_the_best():
    result, paths = pruned([-5.0, -9.1, 3.0, -8.9])
    assert result == (3, 1, 3.0)
    assert paths[RANGE].tolist() == [0, 2, 3] and paths[SCORE] == pytest.approx([-8, 0, -11.9])


def test_pruning_keeps_the_best_paths_that_fit():
    scores = -0.1 * np.random.default_rng(0).permutation(100)
    _, paths = pruned(scores)
    assert sorted(paths[RANGE]) == sorted(np.argsort(-scores)[:MAX_PATHS])


def test_equal_paths_fill_no_more_than_all_places():
    result, _ = pruned(np.zeros(200))
    assert result.paths == MAX_PATHS
