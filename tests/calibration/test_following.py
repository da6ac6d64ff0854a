import numpy as np

from streamgmti.calibration.alignment import Alignment
from streamgmti.calibration.centroid import PastSpectra
from streamgmti.calibration.equalizer import unit_taps
from streamgmti.calibration.following import follow_ground
from streamgmti.calibration.probe import Prober
from tests.calibration.builders import PLAN, RANGES_M, even_ground, plan_of, segment_of


def followed(*grounds, plan=PLAN, group=0):
    """The outcome of the last of some segments of even ground, a hop apart, and the past spectra."""
    prober = Prober.of(plan)
    filters = Alignment(plan).filters
    past = PastSpectra.of(plan, prober)
    random = np.random.default_rng(0)
    for n, ground in enumerate(grounds):
        segment = segment_of(even_ground(random, plan=plan, **ground), n * plan.hop_pulses, plan)
        outcome = follow_ground(prober, filters, past, segment, unit_taps(2), group, plan.hop_pulses / plan.prf_hz)
    return outcome, past


def test_a_segment_corrects_the_gain_the_phase_and_the_axis():
    outcome, _ = followed(*[{"cosine": 0.01, "aft_gain": np.exp(0.1 + 0.2j)}] * 6)
    assert not outcome.jumped and outcome.coherence > 0.99
    np.testing.assert_allclose(outcome.balance.log_gains_at(RANGES_M)[:, 1], -0.1 - 0.2j, atol=0.01)
    np.testing.assert_allclose(outcome.balance.cosines_at(RANGES_M), 0.01, atol=0.002)


def test_a_jump_is_told_and_corrects_nothing():
    outcome, past = followed({}, {"aft_gain": np.exp(2j)})
    assert outcome.jumped and past.stops.tolist() == [1, 1, 1]
    np.testing.assert_allclose(outcome.balance.log_gains_at(RANGES_M), 0, atol=0.01)


def test_only_one_group_of_a_wide_swath_is_probed():
    _, past = followed({}, plan=plan_of(512), group=1)
    assert np.flatnonzero(past.stops).tolist() == [1, 5]
