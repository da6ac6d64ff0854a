import numpy as np
import pytest

from streamgmti.estimation.belief import Belief
from streamgmti.estimation.vehicle import Vehicle
from streamgmti.model.site import FLAT_SITE
from streamgmti.screening.sighting import (
    EXTENT,
    _key_instants,
    history_at,
    of_passage,
    of_vehicle,
    range_bounds,
    separation,
    with_extent,
)
from tests import strips
from tests.screening.builders import DWELL_S, SNR, sighting
from tests.uncompiled import uncompiled

# Its rate rises by 4 m/s in the first second and by 2 m/s in the second. It is nearest at 0.5 s.
ECHO = sighting(middle_s=1.0)._replace(
    time_s=np.array([0.0, 1.0, 2.0]), range_m=np.array([100.0, 100.0, 103.0]), rate_mps=np.array([-2.0, 2.0, 4.0])
)


def extent_of(echo):
    return uncompiled(with_extent)(echo).extent.view(EXTENT)[0]


def test_the_key_instants_divide_the_energy_into_tenths():
    time_s = np.linspace(0, 1, 500)
    # A power that rises evenly has the share t² of its energy by the time t.
    assert uncompiled(_key_instants)(time_s, time_s) ** 2 == pytest.approx(np.arange(1, 10) / 10, abs=0.002)


def test_negative_powers_count_as_none_and_no_echo_has_even_key_instants():
    assert uncompiled(_key_instants)(np.arange(1.0, 11), -np.arange(10.0)) == pytest.approx(np.arange(1, 10))


@pytest.mark.parametrize(("time_s", "expected"), [(0.5, (99.5, 0)), (1.5, (101.25, 3)), (2.0, (103, 4))])
def test_between_samples_the_range_is_the_integral_of_an_interpolated_rate(time_s, expected):
    assert uncompiled(history_at)(ECHO, time_s) == pytest.approx(expected)


@pytest.mark.parametrize(("time_s", "expected"), [(-2.0, (110, -8)), (4.0, (117, 10))])
def test_beyond_its_ends_a_history_goes_on_with_its_mean_slope(time_s, expected):
    assert uncompiled(history_at)(ECHO, time_s) == pytest.approx(expected)
    assert uncompiled(range_bounds)(extent_of(ECHO), time_s) == pytest.approx([expected[0]] * 2)


def test_the_bounds_hold_a_range_that_turns_back_between_samples():
    low_m, high_m = uncompiled(range_bounds)(extent_of(ECHO), 0.5)
    assert 98 <= low_m <= 99.5 and high_m == 103


def test_an_extent_summarises_its_sighting():
    extent = extent_of(ECHO)
    assert extent[["snr", "dwell_s", "middle_s", "middle_m"]].tolist() == pytest.approx((SNR, DWELL_S, 1, 100))


@pytest.mark.parametrize(
    ("time_s", "expected"), [(-2.0, (3890, 8, 2)), (1.5, (3898.75, -3, 0)), (4.0, (3883, -10, 2))], ids=str
)
def test_a_separation_tells_how_long_the_other_has_been_extrapolated(time_s, expected):
    assert uncompiled(separation)(sighting(), ECHO, time_s) == pytest.approx(expected)


@pytest.mark.parametrize(("followed", "seen"), [((20, 30), (19, 31)), ((0, 58), (0, 58)), ((57, 58), (56, 58))])
def test_a_tracks_sighting_has_its_followed_segments_and_one_to_each_side(followed, seen):
    whole = strips.passage(strips.driving(), snr=123.0)
    times = whole.pose.time_s[slice(*followed)]
    track = whole.track._replace(time_s=times, ratio=np.ones(len(times)))
    echo = uncompiled(of_passage)(whole._replace(track=track)).sighting
    assert np.array_equal(echo[:3], np.array([whole.pose.time_s, whole.range_m, whole.rate_mps])[:, slice(*seen)])
    assert echo.snr == 123 and not echo.body.fitted and times[0] <= echo.key_s[0] <= echo.key_s[-1] <= times[-1]


def test_a_vehicles_body_has_its_state_its_summed_variances_and_its_rate_of_turn():
    time_s = np.linspace(0, 2, 41)
    # It drives round a circle of 100 m at 0.3 rad/s.
    place = 3000j + 100 * np.exp(0.3j * (time_s - 1))
    belief = Belief(np.zeros(1), np.ones(1), np.zeros((1, 4)), np.diag([4, 1, 0.5, 0.25])[None])
    series = place, 0.3j * (place - 3000j), np.full(41, 4000.0), np.zeros(41), np.ones(41)
    vehicle = Vehicle(20, strips.pose(time_s), *series, FLAT_SITE, belief, 50.0, 1.0, 2.0, True)
    echo = uncompiled(of_vehicle)(vehicle, True).sighting
    body = echo.body
    assert body.fitted and body.plain and echo.like_sidelobe and (body.time_s, echo.snr) == (1, 50)
    assert body.point_m == pytest.approx((100, 3000, 0)) and body.velocity_mps == pytest.approx((0, 30, 0))
    assert (body.place_m2, body.velocity_m2ps2) == (5, 0.75)
    assert body.turn_rate_rad_per_s == pytest.approx(0.3, rel=0.01)


def test_the_bounds_hold_a_range_that_peaks_between_samples():
    mirrored = ECHO._replace(range_m=200 - ECHO.range_m, rate_mps=-ECHO.rate_mps)
    assert 100.5 <= uncompiled(range_bounds)(extent_of(mirrored), 0.5)[1] <= 102
