import numpy as np
import pytest
import rasterio
from pymap3d import vincenty

from streamgmti import InputError
from streamgmti.simulation.landscape import Landscape
from streamgmti.simulation.roads import curves
from streamgmti.simulation.simulator import Simulator
from streamgmti.simulation.world import World
from tests import country as countries
from tests import scenes


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("place", [900 + 3000j, 2e6 + 0j, -1e6 + 2e6j])
def test_the_integrated_geodesic_agrees_with_vincenty(side, place):
    world = World(scenes.traffic(duration_s=20_000, radar={"look_side": side}))
    latitude, longitude, height_m = world.geodetic(world.points(place, 2400.0))
    bearing_deg = 30 + world.side * np.degrees(np.angle(place))
    assert (latitude, longitude % 360) == pytest.approx(
        vincenty.vreckon(45.3, -75.9, abs(place), bearing_deg % 360), abs=1e-7
    )
    assert height_m == pytest.approx(2400, abs=0.01) and world.places_at(latitude, longitude % 360) == pytest.approx(
        place, abs=0.01
    )


@pytest.mark.slow
def test_hills_have_the_asked_height_and_the_terrain_file_holds_them(country):
    world, places = World(country.scene), np.random.default_rng(0).uniform(0, 1e5, (5000, 2)).view(complex)[:, 0]
    assert world.hills_m(places).std() == pytest.approx(40, rel=0.05)
    latitude, longitude, height_m = world.geodetic(world.surface(np.array(450 + 3500j)))
    with rasterio.open(country.maps.terrain[0]) as file:
        assert next(file.sample([(longitude, latitude)]))[0] == pytest.approx(height_m, abs=3)


@pytest.mark.slow
def test_vehicles_keep_to_the_right_on_their_roads(country):
    for mover in country.movers:
        rows = np.array(mover["track"])
        curve = curves(country.scene)[int(mover.get("road_id", "road/3")[-1]) - 1]
        travel_m = curve.spaced(0.05)
        travel_m = travel_m[np.argmin(abs(curve.place(travel_m) - (rows[:, 1] + 1j * rows[:, 2])[:, None]), axis=1)]
        aside_m = ((rows[:, 1] + 1j * rows[:, 2] - curve.place(travel_m)) / curve.direction(travel_m)).imag
        way = np.sign(travel_m[-1] - travel_m[0])
        assert abs(aside_m) == pytest.approx(1.75, abs=0.21) and (
            way == 1 if curve.road.oneway else aside_m[0] * way > 0
        )


def test_a_road_that_the_beam_misses_cannot_have_vehicles():
    with pytest.raises(InputError, match=r"roads\.1: the beam meets too little"):
        Simulator(countries.scene(roads=[countries.ROADS[-1] | {"vehicles": 1}]))


def test_roads_and_water_are_dark_and_woods_have_leaves():
    square = np.array([[0, 0], [0, 200], [200, 200], [200, 0]])
    areas = [
        {"kind": kind, "outline_m": (square + np.array([300 * n, 0])).tolist()}
        for n, kind in enumerate(("wood", "water", "village"))
    ]
    landscape = Landscape(scenes.scene(areas=areas, roads=[{"points_m": [[0, 100], [900, 100]]}]))
    wood, water, village = (
        landscape.cover(start + np.arange(20, 180.0) + 1j * np.arange(110, 140)[:, None]) for start in (0, 300, 600)
    )
    assert wood.trees.all() and not water.trees.any() and wood.gains.mean() > 1.3 and water.gains.max() < 0.11
    assert 0.1 < np.mean(village.gains > 3) < 0.4
    assert landscape.cover(np.array([250 + 104j, 250 + 107j])).gains == pytest.approx([0.2, 1], abs=0.01)


@pytest.mark.slow
def test_the_landscape_shows_in_the_pulses():
    water = {"kind": "water", "outline_m": [[-2000, 3000], [-2000, 3440], [2000, 3440], [2000, 3000]]}
    powers = np.mean(abs(scenes.pulses(scenes.scene(duration_s=0.5, areas=[water]))) ** 2, axis=(0, 1))
    assert powers[5:40].mean() == pytest.approx(1 + 10**1.5 / 100, rel=0.15) and powers[60:].mean() > 25
