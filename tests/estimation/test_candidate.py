import numpy as np
import pytest

from streamgmti.estimation.candidate import candidate_of
from tests.strips import CROSS_M, CROSSING_S, HEIGHT, PLAN, TIMES, Source, driving, strip


@pytest.mark.parametrize("offset_bins", [-0.6, 0.0, 0.3, 1.0])
def test_the_echo_is_taken_at_its_peak_in_range(offset_bins):
    beyond_m = offset_bins * PLAN.figures.range_spacing_m * np.hypot(CROSS_M, HEIGHT) / CROSS_M
    candidate = candidate_of(strip(Source(driving(cross_m=CROSS_M + beyond_m), 25), track=driving()))
    assert candidate.offset_bins == pytest.approx(offset_bins, abs=0.05)


def test_a_burst_is_weighed_down_before_the_direction_is_found():
    burst = Source(driving(), 35, lambda time_s: abs(time_s - 5.6) < 0.05, leak=-2.0)
    candidate = candidate_of(strip(Source(driving()), burst))
    assert candidate.weights[np.argmin(abs(TIMES - 5.6))] < 0.01
    assert candidate.echo.values == pytest.approx(candidate.plain_echo.values * np.sqrt(candidate.weights)[:, None])
    assert candidate.direction.crossing_s == pytest.approx(CROSSING_S, abs=0.05)
