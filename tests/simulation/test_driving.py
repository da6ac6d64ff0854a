import numpy as np
import pytest
from pydantic import ValidationError

from streamgmti.simulation.driving import Drive
from streamgmti.simulation.scene import Vehicle
from streamgmti.simulation.simulator import Simulator
from tests import scenes

TIMES = np.arange(0, 600, 0.05)


def drive(**keys):
    vehicle = Vehicle(along_track_m=5, cross_track_m=7, along_track_velocity_mps=30, time_s=2, **keys)
    return Drive(vehicle, [1], 0, 600)


def test_the_stated_place_and_velocity_hold_at_the_stated_time():
    path = drive(acceleration_mps2=1, bend_radius_m=300, weave_m=0.5)
    assert path.place(np.array(2.0)) == pytest.approx(5 + 7j) and path.velocity(np.array(2.0)) == pytest.approx(30)
    assert np.gradient(path.place(TIMES), TIMES)[1:-1] == pytest.approx(path.velocity(TIMES)[1:-1], abs=0.01)


def test_speed_bends_and_weaving_have_their_stated_sizes():
    assert np.gradient(abs(drive(acceleration_mps2=0.8).velocity(TIMES)), TIMES).std() == pytest.approx(0.8, rel=0.1)
    curvature = np.gradient(drive(bend_radius_m=500).heading_rad(TIMES), 30 * TIMES)
    assert np.sqrt(np.mean(curvature**2)) == pytest.approx(1 / 500, rel=0.2)
    aside = drive(weave_m=0.4).place(TIMES).imag
    assert np.ptp(aside - np.polyval(np.polyfit(TIMES, aside, 1), TIMES)) == pytest.approx(0.8, rel=0.05)


def test_a_stopped_vehicle_stands_still_and_then_turns_its_corner():
    manoeuvres = [
        {"start_s": 3, "duration_s": 8, "speed_mps": 0},
        {"start_s": 15, "duration_s": 5, "speed_mps": 9, "turn_deg": 90},
    ]
    path = drive(manoeuvres=manoeuvres, acceleration_mps2=0.5)
    assert np.ptp(abs(path.place(np.linspace(11.1, 14.9)))) < 1e-6
    assert drive(manoeuvres=manoeuvres).velocity(np.array([21, 700.0])) == pytest.approx([9j, 9j])


def test_random_traffic_stops_and_turns_in_the_beam():
    described = scenes.scene(duration_s=30, traffic={"count": 60, "stop_share": 0.5, "corner_share": 0.5})
    tracks = [np.array(each["track"]) for each in Simulator(described).truth()["movers"]]
    velocities = [track[:, 3] + 1j * track[:, 4] for track in tracks]
    stopped = [abs(each).min() < 1e-3 for each in velocities]
    turned = [np.ptp(np.unwrap(np.angle(each[abs(each) > 0.1]))) > 1 for each in velocities]
    assert all(np.logical_xor(stopped, turned)) and 18 < sum(stopped) < 42


@pytest.mark.parametrize(
    ("traffic", "cause"),
    [
        ({"count": 5001, "weave_m": 0.1}, "at most 5000"),
        ({"stop_share": 0.6, "corner_share": 0.6}, "add up"),
        ({"acceleration_mps2": [-1, 1]}, "from 0 to 10"),
    ],
)
def test_traffic_that_cannot_be_driven_is_refused(traffic, cause):
    with pytest.raises(ValidationError, match=cause):
        scenes.scene(traffic=traffic)
