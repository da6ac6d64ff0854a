import numpy as np
import pytest

from streamgmti.calibration.alignment import Alignment, Imbalance, predict_balance
from streamgmti.calibration.centroid import PastSpectra, correct_axis, power_centre_offsets
from streamgmti.calibration.probe import Prober
from streamgmti.model.antenna import two_way_amplitude
from tests.calibration.builders import BEAM_CELLS, CELLS, PLAN, RANGES_M, ROWS, SPEED_MPS, empty_segment, exact_probe

SEGMENT = empty_segment()
BLANK = exact_probe(np.zeros((3, ROWS, 2, 2)))


def probe_at(time_s, axis_beams, brightening=0.0):
    """Exact powers about row 0, under an axis that is so many beamwidths ahead of abeam.

    The ground's log power rises along the track, by `brightening` in each beamwidth.
    """
    beams = CELLS / BEAM_CELLS
    log_powers = np.log(two_way_amplitude(beams - axis_beams) ** 2 + 1e-6)
    flown_beams = SPEED_MPS * time_s / RANGES_M[:, None] / PLAN.beamwidth_rad
    zones = BLANK.zones._replace(points_m=BLANK.zones.points_m + np.array([SPEED_MPS * time_s, 0, 0]))
    return BLANK._replace(zones=zones, log_powers=log_powers + brightening * (beams + flown_beams))


def followed_axis_beams(seconds, axis_beams, brightening=0.0, is_ground=True, step_s=np.inf):
    """Where the filter has the axis after a time. At `step_s` the receivers' gain rises by 20 dB."""
    filters = Alignment(PLAN).filters
    past = PastSpectra.of(PLAN, Prober.of(PLAN))
    imbalance = Imbalance(RANGES_M, np.zeros((3, 2), complex), np.zeros((3, 2)), np.full((3, 2), is_ground))
    for time_s in np.arange(0, seconds, past.interval_s).tolist():
        motion = SEGMENT.motion._replace(position_m=(SPEED_MPS * time_s, *SEGMENT.motion.position_m[1:]))
        probe = probe_at(time_s, axis_beams, brightening)
        probe.log_powers[:] += np.log(100) if time_s > step_s else 0
        balance = predict_balance(filters, past.interval_s)
        correct_axis(filters, balance, past, SEGMENT._replace(time_s=time_s, motion=motion), probe, imbalance)
    return predict_balance(filters, 0.0).cosines_at(RANGES_M) / PLAN.beamwidth_rad


@pytest.mark.parametrize("axis_beams", [-0.2, 0.1])
def test_the_centre_of_power_is_measured_from_the_centroids_cell_against_the_given_axis(axis_beams):
    probe = probe_at(0.0, axis_beams)
    probe = probe._replace(zones=probe.zones._replace(centroid_cells=np.array([0, 70, -5])))
    offsets = power_centre_offsets(probe, SEGMENT, np.full(3, 0.01))
    expected = (axis_beams + np.array([0, 70, -5]) / BEAM_CELLS) * PLAN.beamwidth_rad - 0.01
    np.testing.assert_allclose(offsets, expected, atol=1e-5)


def test_until_the_ground_has_moved_the_axis_follows_the_centre_of_power():
    np.testing.assert_allclose(followed_axis_beams(0.5, 0.1), 0.1, atol=0.005)


def test_ground_that_brightens_along_the_track_pulls_the_centre_of_power_but_not_the_comparison_with_itself():
    assert followed_axis_beams(0.5, 0.1, brightening=1.0).min() > 0.17
    np.testing.assert_allclose(followed_axis_beams(4.0, 0.1, brightening=1.0), 0.1, atol=0.003)


def test_a_step_in_the_receivers_gain_hardly_moves_the_axis():
    # Taken at face value it would be an offset of a whole beamwidth, in a fifth of the comparisons.
    np.testing.assert_allclose(followed_axis_beams(4.8, 0.1, step_s=4.0), 0.1, atol=0.02)


def test_zones_without_ground_leave_the_axis():
    assert not followed_axis_beams(1.0, 0.1, is_ground=False).any()
