import numpy as np
import pytest

from streamgmti.calibration.clutter import ClutterModel
from streamgmti.calibration.contradictions import Contradictions
from streamgmti.model.antenna import two_way_amplitude
from streamgmti.model.faults import Faults
from streamgmti.pulses.mending import Break
from tests.calibration.builders import BEAM_CELLS, CELLS, PLAN, ROWS, ZONE_BINS, empty_segment, noise, probe_of_cells

SEGMENT = empty_segment()
LAG_PULSES = PLAN.lags_pulses[1]


def ground(lag_pulses=LAG_PULSES, amplitude=30, width_ratio=1.0, shared=True):
    """One zone's (channel, range, row) cells, co-registered for the configured lag, where the true one is given."""
    random = np.random.default_rng(0)
    fore, other = amplitude * two_way_amplitude(CELLS / BEAM_CELLS / width_ratio) * noise(random, 2, ZONE_BINS, ROWS)
    aft = fore * np.exp(-2j * np.pi * CELLS * (lag_pulses - LAG_PULSES) / ROWS) if shared else other
    return np.array([fore, aft]) + noise(random, 2, ZONE_BINS, ROWS)


def reviewed(*grounds, interval_s=0.1, faults=None):
    """The check and its warnings, after a review of each of some grounds."""
    faults = faults or Faults()
    check = Contradictions(PLAN, faults)
    clutter = ClutterModel(2, ROWS)
    for n, cells in enumerate(grounds):
        probe = probe_of_cells(cells[None])
        clutter.learn(probe, BEAM_CELLS)
        check.review(probe, clutter, SEGMENT._replace(time_s=n * interval_s))
    return check, faults.warnings


@pytest.mark.parametrize("ratio", [0.9, 1.0, 1.1])
def test_a_lag_near_the_configured_one_is_measured_and_not_named(ratio):
    check, warnings = reviewed(ground(ratio * LAG_PULSES))
    assert check.lag_ratio == pytest.approx(ratio, abs=0.01) and warnings == []


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (ground(-LAG_PULSES), "swapped: reverse radar.phase_centers_m. The"),
        (ground(-2 * LAG_PULSES), "whose baseline also seems 2.00 times"),
        (ground(LAG_PULSES / 2), "halve radar.phase_centers_m"),
        (ground(1.3 * LAG_PULSES), "; the baseline in radar.phase_centers_m seems 1.30 times"),
        (ground(1.3 * LAG_PULSES, width_ratio=1 / 1.3), "; radar.prf_hz seems 1.30 times"),
        (ground(LAG_PULSES + 1), "either that channel is 1 whole pulse late"),
        (ground(LAG_PULSES - 4), "4 whole pulses early in the data, which radar.channel_delays_pulses = [0, -4]"),
        (ground(0.0), "one channel is a copy of the other, or that channel"),
        (ground(shared=False), "not coherent between the channels"),
    ],
)
def test_each_contradiction_is_named_with_its_likely_cause(cells, words):
    check, (warning,) = reviewed(cells)
    assert check.failing and words in warning


def test_a_long_delay_is_found_though_it_has_ruined_the_balance_along_range():
    cells = ground(LAG_PULSES + 9, width_ratio=2)
    cells[1] *= np.exp(2j * np.pi * np.arange(ZONE_BINS) / ZONE_BINS)[:, None]
    cells[:, :, 28:36] = noise(np.random.default_rng(1), 2, ZONE_BINS, 8)
    check, _ = reviewed(cells)
    assert check.lag_pulses == pytest.approx(LAG_PULSES + 9)


def test_water_is_too_dark_to_blame_the_channels():
    check, warnings = reviewed(ground(amplitude=0.7))
    assert (check.lag_pulses, check.lag_ratio, warnings) == (None, 1, [])


def test_ground_that_jumps_by_half_a_prf_is_named():
    _, (warning,) = reviewed(ground(), np.roll(ground(), ROWS // 2, axis=-1))
    assert "jumped by about half a PRF" in warning


@pytest.mark.parametrize(("interval_s", "kept"), [(0.1, False), (1.0, True)])
def test_a_contradiction_that_ends_while_the_calibration_settles_is_taken_back(interval_s, kept):
    check, warnings = reviewed(ground(shared=False), *[ground()] * 4, interval_s=interval_s)
    assert not check.failing and bool(warnings) == kept


def test_a_channel_that_has_been_seen_to_slip_gets_no_second_warning():
    faults = Faults()
    faults.report(Break.CHANNEL, "a channel slipped", 0.0)
    check, _ = reviewed(ground(LAG_PULSES + 1), faults=faults)
    assert not check.failing
