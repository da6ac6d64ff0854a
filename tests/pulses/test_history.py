import numpy as np
import pytest

from streamgmti.pulses.history import History, fill_scales, holds
from tests.pulses.builders import history_of, noise, plan_of, stored, values_of

PLAN = plan_of(40)


@pytest.mark.parametrize("bins", [None, range(3, 40), range(16, 32), range(17, 35)])
def test_rows_are_a_copy_of_some_range_bins(bins):
    history = History(plan_of(40, (0.3, 0)))
    iq = np.random.default_rng(0).integers(1, 999, (70, 2, 40, 2), np.int16)
    iq[65, 1, 3:] = 0
    history.store(0, iq, 0, np.full((70, 2), 4.0))
    rows = history.rows(range(60, 72), bins)
    assert np.array_equal(rows.values[:10], (iq[60:, ..., 0] + 1j * iq[60:, ..., 1])[:, :, bins or slice(None)])
    assert rows.scales[:, 0].tolist() == [4] * 10 + [0] * 2 and rows.scales[5, 1] == (0 if bins else 4)


def test_the_swath_is_kept_from_fore_to_aft_and_measured_in_the_order_of_the_data():
    history = History(plan_of(40, (0, 0.3)))
    iq = np.random.default_rng(0).integers(-999, 999, (5, 2, 50, 2), np.int16)
    levels = history.store(0, iq, 7, np.tile([1.0, 8.0], (5, 1)))
    swath = iq[:, :, 7:47]
    expected = (swath[..., 0] + 1j * swath[..., 1]) * [[1], [8]]
    assert np.array_equal(values_of(history.rows(range(5))), expected[:, ::-1])
    assert levels.means == pytest.approx(np.abs(swath).mean(axis=(2, 3)))
    assert np.array_equal(levels.peaks, np.abs(swath).max(axis=(2, 3)))


def test_history_forgets_what_it_has_overwritten():
    _, segment, _ = stored()
    pulses = -1, 0, segment.first_pulse, segment.first_pulse + 400
    assert [holds(segment.pulses, each) for each in pulses] == [False, False, True, False]


def test_a_view_holds_neither_discarded_pulses_nor_those_after_its_end():
    history = history_of(PLAN, noise(6, 2, 40))
    history.discard(np.array([1]))
    assert [holds(history.up_to(4), pulse) for pulse in range(6)] == [True, False, True, True, False, False]


def test_scales_are_given_over_the_largest_and_are_zero_where_no_pulse_is_held():
    history = History(PLAN)
    scales = np.array([[1, 2], [64, 64], [8, np.nan]]) * 1e100
    history.store(0, np.ones((3, 2, 40, 2), np.int16), 0, scales)
    history.discard(np.array([1]))
    out = np.empty((2, 5))
    assert fill_scales(history.up_to(3), -1, out) == 8e100
    assert out == pytest.approx(np.array([[0, 1, 0, 8, 0], [0, 2, 0, 0, 0]]) / 8)


def test_rewriting_puts_back_only_whole_pulses_even_if_they_have_outgrown_16_bits():
    samples = noise(8, 2, 40)
    samples[5, 1] = 0
    history = history_of(plan_of(40, (0, 0.3)), samples)
    history.discard(np.array([2]))
    before = values_of(history.rows(range(8)))

    rows = history.rows(range(1, 8))
    rows.values[:] *= 4
    assert [(run.first_pulse, len(run.scales)) for run in history.rewrite(rows)] == [(1, 1), (3, 2), (6, 2)]
    factors = np.array([1, 4, 0, 4, 4, 1, 4, 4])[:, None, None]
    assert np.array_equal(values_of(history.rows(range(8))), before * factors)
    assert history.stop_pulse == 8
