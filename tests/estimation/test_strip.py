import numpy as np
import pytest

from streamgmti.estimation.strip import beams_of, with_cells
from tests import strips
from tests.strips import INTERVAL_S, PLAN, SPEED, Source, driving, strip
from tests.uncompiled import uncompiled


def test_a_dwell_is_the_beams_footprint_over_the_aircrafts_speed():
    cut = strip(Source(driving()))
    assert cut.dwell_blocks * INTERVAL_S == pytest.approx(PLAN.beamwidth_rad * cut.geometry.range_m[0] / SPEED)


def test_new_cells_and_whitening_leave_the_rest_of_a_strip_as_it_was():
    cut = strip(Source(driving()))._replace(calibration_bins=0.25)
    changed = uncompiled(with_cells)(cut, 2 * cut.cells, 3 * cut.whitening)
    assert np.array_equal(changed.cells, 2 * cut.cells) and np.array_equal(changed.whitening, 3 * cut.whitening)
    assert changed.calibration_bins == 0.25 and changed.usable is cut.usable
    track = cut.passage.track
    assert changed.track_ratios == pytest.approx(np.interp(strips.TIMES, track.time_s, track.ratio, right=0))


def test_beams_are_counted_from_each_blocks_own_axis():
    cut = strip(Source(driving()))
    axis = np.linspace(-0.02, 0.01, len(strips.TIMES))
    cut = cut._replace(geometry=cut.geometry._replace(axis=axis))
    assert uncompiled(beams_of)(cut, axis + 0.4 * PLAN.beamwidth_rad) == pytest.approx(np.full(len(axis), 0.4))
