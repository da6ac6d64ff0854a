import numpy as np
import pytest

from streamgmti.pulses.history import History
from streamgmti.pulses.segment import centroid_cell, coregistration, fill_windows, ground_curvature, middle_s
from tests.pulses.builders import joined, plan_of, segment_of

PLAN = plan_of(40)
LAG_PULSES = 0.27 * 657 / 128
# Each (channel, pulse) from the middle of that channel's window.
OFFSETS_PULSES = np.arange(64) - 31.5 + np.array([[LAG_PULSES / 2], [-LAG_PULSES / 2]])
HANN = np.cos(np.pi * np.clip(OFFSETS_PULSES / (65 - LAG_PULSES), -0.5, 0.5)) ** 2


def segment_with(scales=1.0, plan=PLAN, discarded=()):
    history = History(plan)
    history.store(0, np.ones((64, 2, 40, 2), np.int16), 0, np.ones((64, 2)) * scales)
    history.discard(np.array(discarded, int))
    return segment_of(plan, history)


def test_a_segments_time_is_that_of_its_middle():
    assert middle_s(PLAN.figures, 100) == pytest.approx(np.mean(np.arange(100, 164)) / 657)


def test_the_lag_is_the_baseline_in_pulses_less_the_channels_sampling_offset():
    assert segment_with().lags_pulses == pytest.approx([0, LAG_PULSES])
    switched = plan_of(40, radar={"channel_offsets_pulses": [0, 0.5]})
    assert segment_with(plan=switched).lags_pulses == pytest.approx([0, LAG_PULSES - 0.5])


def test_each_channels_window_is_delayed_by_its_lag():
    assert segment_with().tapers == pytest.approx(HANN, abs=1e-6)


def test_the_windows_carry_the_pulses_scales_and_leave_out_what_is_not_held():
    scales = 2.0 ** np.random.default_rng(0).integers(200, 204, (64, 2))
    segment = segment_with(scales, discarded=[30])
    scales[30] = 0
    assert segment.unit == 2.0**203
    assert segment.tapers == pytest.approx(HANN * scales.T / 2.0**203, abs=1e-6)


def test_the_windows_bring_an_accelerating_echo_to_zero_doppler_in_each_channel():
    windows = np.empty((2, 2, 64), np.float32)
    fill_windows(segment_with(), 30.0, 7.3, windows)
    range_m = 30.0 / 2 * (OFFSETS_PULSES / 657) ** 2
    echo = np.exp(-4j * np.pi * range_m / PLAN.wavelength_m + 2j * np.pi * 7.3 * np.arange(64) / 64)
    assert joined(windows) * echo == pytest.approx(HANN, abs=1e-4)


def test_the_grounds_curvature_is_the_second_derivative_of_its_range():
    segment = segment_with()
    motion = segment.motion._replace(acceleration_mps2=(0.5, -2.0, 1.0))
    position_m, velocity_mps, acceleration_mps2 = map(np.array, motion)
    point_m = np.array([900.0, 3000.0, 0.0])
    before_m, range_m, after_m = (
        np.linalg.norm(point_m - position_m - velocity_mps * t - acceleration_mps2 * t**2 / 2) for t in (-0.01, 0, 0.01)
    )
    cosine = (point_m - position_m) @ velocity_mps / (range_m * 128)
    curvature_mps2 = ground_curvature(segment._replace(motion=motion), tuple(point_m), range_m, cosine)
    assert curvature_mps2 == pytest.approx((before_m - 2 * range_m + after_m) / 0.01**2, rel=1e-5)


def test_the_centroid_is_the_nearest_cell_to_the_grounds_doppler_and_is_not_wrapped():
    cosine = -70.7 * (657 / 64) * PLAN.wavelength_m / (2 * 128)
    assert centroid_cell(segment_with(), cosine) == -71


@pytest.mark.parametrize(("cell", "centroid", "alias"), [(5, 0, 5), (60, 0, -4), (60, 40, 60), (5.5, -70, -58.5)])
def test_coregistration_undoes_the_lag_at_the_alias_nearest_the_centroid(cell, centroid, alias):
    delay = np.exp(-2j * np.pi * alias / 64 * LAG_PULSES)
    assert coregistration(segment_with(), 1, float(cell), centroid) * delay == pytest.approx(1, abs=1e-6)
