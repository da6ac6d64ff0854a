"""Measures detection and error on simulated flights, for docs/accuracy.md. Parts: driving, steady, speeds, earth."""

import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamgmti.formats.maps.writer import write_maps
from streamgmti.records import STATE
from streamgmti.simulation.evaluation import match, summarize
from streamgmti.simulation.scene import Scene
from streamgmti.simulation.simulator import Simulator
from tools import scenes
from tools.pages import figure, fill, in_parallel, save, table

PAGE = "accuracy.md"
BANDS = "LCX"
FIFTEEN = {"traffic": {"count": 15}}
FAINT = {"traffic": {"snr_db": [-12, 0]}}
STEADY = {"traffic": {"count": 15, "snr_db": [-14, 8]}}
POINTS = {"ground": {"points_per_km2": 60}}
SWAY = {"flight": {"sway_m": 1, "yaw_wander_deg": 0.5, "navigation_hz": 20}}
FADING = {"traffic": {"fading_db": 2}}
# 60 vehicles whose passages centre within 1 km of track and 1 km of ground range.
DENSE = {"traffic": {"count": 60, "snr_db": [-4, 12]}, "duration_s": 13, "range_bins": 200}
# Seeds that no test uses. Each band has a hundred, and each kind of road ten of those.
STEADY_SEED = 100
DRIVING_SEED = 5000
EARTH_SEED = 6000
# Where the ground is level and the flight is as the settings say, the processor is told so.
EXACT = {"ground_elevation_m": 0, "position_m": 0, "velocity_mps": 0}
MAPS = {"Terrain and roads": {"terrain", "roads"}, "Terrain": {"terrain"}, "Roads": {"roads"}, "No maps": set()}
SETTINGS = {
    "default": {},
    "center_of_mass": {"method": "center_of_mass"},
    "constant_velocity": {"constant_velocity": True},
}
COLUMNS = {
    "median_position_error_m": ("Position, m", ".1f"),
    "median_velocity_error_mps": ("Velocity, m/s", ".2g"),
    "along_track_error_over_bound": ("Over bound", ".2f"),
    "share_within_two_sigma": ("Within 2σ", ".0%"),
    "share_overconfident": ("Over 4σ", ".1%"),
}


class Flown(NamedTuple):
    """One flight, and its matches under each of the settings tried."""

    band: str
    road: str | None
    scene: Scene
    matches: dict[str, list]


def fly(job):
    described, settings = job
    simulator = Simulator(described)
    blocks = list(simulator.blocks())
    movers = simulator.truth()["movers"]
    records = {
        name: scenes.process(described, blocks, estimation=SETTINGS[name], uncertainty=EXACT) for name in settings
    }
    return {name: match(movers, [each for each in own if each["type"] == "target"]) for name, own in records.items()}


def flights(first_seed, seeds, *parts, bands=BANDS, roads=(None,), settings=("default",)):
    planned = [
        (band, road, scenes.scene(band, seed, scenes.ROUGH, scenes.DRIVING.get(road, {}), *parts))
        for band in bands
        for place, road in enumerate(roads)
        for seed in (first_seed + 100 * BANDS.index(band) + 10 * place + index for index in range(seeds))
    ]
    results = in_parallel(fly, [(described, settings) for *_, described in planned])
    return [Flown(*each, result) for each, result in zip(planned, results, strict=True)]


def exposure(described):
    """Minutes of flight times kilometres of slant swath."""
    return described.duration_s / 60 * described.range_bins * described.radar.range_spacing_m / 1000


def matches_of(flown, setting="default"):
    return [each for flight in flown for each in flight.matches[setting]]


def row(title, flown, setting="default"):
    figures = summarize(matches_of(flown, setting))
    return [
        title,
        figures["vehicles"],
        *(f"{figures[f'{kind}_found']} of {figures[kind]}" if figures[kind] else "" for kind in ("strong", "weak")),
        f"{figures['false']} in {sum(exposure(each.scene) for each in flown):.1f}",
        *(format(figures[key], form) if key in figures else "" for key, (_, form) in COLUMNS.items()),
    ]


def band_rows(flown):
    return [row(f"{band} band", [each for each in flown if each.band == band]) for band in BANDS]


def fill_table(name, rows):
    header = ["Scenes", "Vehicles", "Found, 25 dB and more", "Found, 20 to 25 dB", "False, in min·km"]
    fill(PAGE, name, table(header + [title for title, _ in COLUMNS.values()], rows))


def driving():
    common = {"roads": tuple(scenes.DRIVING)}
    flown = flights(DRIVING_SEED, 2, scenes.REAL, FIFTEEN, settings=tuple(SETTINGS), **common)
    rows = [row("**All**", flown), *band_rows(flown)]
    rows += [row(road.capitalize(), [each for each in flown if each.road == road]) for road in scenes.DRIVING]
    rows.append(row("12 dB fainter", flights(DRIVING_SEED, 1, scenes.REAL, FIFTEEN, FAINT, **common)))
    rows.append(row("Sway and yaw wander", flights(DRIVING_SEED, 1, scenes.REAL, FIFTEEN, SWAY, **common)))
    rows.append(row("Woods, no vehicles", flights(DRIVING_SEED, 2, scenes.REAL, POINTS)))
    rows += [row(f"`{name}`", flown, name) for name in SETTINGS if name != "default"]
    fill_table("driving", rows)
    error_plot(matches_of(flown))


def steady():
    flown = flights(STEADY_SEED, 6, STEADY, settings=tuple(SETTINGS))
    rows = [row("**All**", flown), *band_rows(flown)]
    rows.append(row("No vehicles", flights(STEADY_SEED, 5, POINTS)))
    rows.append(row("60 in 1 km², C band", flights(STEADY_SEED, 2, DENSE, bands="C")))
    rows.append(row("Sway and yaw wander", flights(STEADY_SEED, 6, STEADY, SWAY)))
    rows.append(row("Fading of 2 dB", flights(STEADY_SEED, 2, STEADY, FADING)))
    rows += [row(f"`{name}`", flown, name) for name in SETTINGS if name != "default"]
    fill_table("steady", rows)


def fly_with_maps(described):
    simulator = Simulator(described)
    blocks = list(simulator.blocks())
    movers = simulator.truth()["movers"]
    matches = {}
    with tempfile.TemporaryDirectory() as folder:
        maps = write_maps(Path(folder) / "scene", simulator)
        for name, keys in MAPS.items():
            records = scenes.process(described, blocks, map=maps.model_dump(include=keys))
            matches[name] = match(movers, [each for each in records if each["type"] == "target"])
    return matches


def earth_scenes(first_seed, seeds, vehicles=True):
    return [
        (
            band,
            scenes.scene(
                band, seed, scenes.ROUGH, scenes.REAL, scenes.EARTH, scenes.road_network(band, seed, vehicles)
            ),
        )
        for band in BANDS
        for seed in (first_seed + 100 * BANDS.index(band) + index for index in range(seeds))
    ]


def earth():
    def flown(planned):
        results = in_parallel(fly_with_maps, [described for _, described in planned])
        return [Flown(band, None, described, each) for (band, described), each in zip(planned, results, strict=True)]

    busy = flown(earth_scenes(EARTH_SEED, 5))
    empty = flown(earth_scenes(EARTH_SEED, 2, False))
    both = next(iter(MAPS))
    fill_table("earth", [*(row(name, busy, name) for name in MAPS), row("Both, no vehicles", empty, both)])
    groups = [("**All**", busy, both), *((f"{band} band", [f for f in busy if f.band == band], both) for band in BANDS)]
    header = ["Scenes", "Mapped, on the right road", "All, on a wrong road", "Mapped, m", "Mapped, m/s"]
    fill(PAGE, "roads", table(header, [road_row(*each) for each in (*groups, ("Without terrain", busy, "Roads"))]))


def road_row(title, flown, setting):
    figures = summarize(matches_of(flown, setting))
    shares = (figures["on_right_road"], figures["mapped_found"]), (figures["on_wrong_road"], figures["found"])
    errors = f"{figures['mapped_position_error_m']:.1f}", f"{figures['mapped_velocity_error_mps']:.2f}"
    return [title, *(f"{part} of {whole}, {part / whole:.1%}" for part, whole in shares), *errors]


def error_plot(matches):
    found = [each for each in matches if each.mover and each.target]
    errors = np.array([each.error for each in found])
    sigmas = np.sqrt([np.diag(each.target["covariance"]) for each in found])
    picture, (left, right) = figure(2)
    left.loglog(sigmas[:, 0], np.abs(errors[:, 0]), ".", alpha=0.5, label="One vehicle")
    left.axline((1, 2), (10, 20), color="k", lw=1, label="2σ")
    left.set(xlabel="Reported σ along track, m", ylabel="Error along track, m", ylim=(0.03, 100))
    left.legend()
    edges = np.linspace(-5, 5, 26)
    grid = np.linspace(-5, 5, 100)
    for index, name in ((0, "Position"), (2, "Velocity")):
        scaled = np.clip(errors[:, index] / sigmas[:, index], edges[0], edges[-1])
        right.hist(scaled, edges, density=True, alpha=0.5, label=name)
    right.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), "k", label="Normal")
    right.set(xlabel="Error along track, in reported sigmas", ylabel="Density")
    right.legend()
    save(picture, "errors.png")


def speed_plot():
    """Each flight has one vehicle for every radial speed, in a random order, at one SNR."""
    speeds = np.array([0.1, 0.3, 0.6, 1, 1.5, 2.5, 4, 7, 10, 13.4, 16, 17.5, 18.2, 18.6, 19, 19.7, 21, 24])
    snrs = (-12, -6, 0, 6)
    seeds = 8
    jobs = []
    for index, (snr_db, _) in enumerate(np.broadcast(np.array(snrs)[:, None], np.arange(seeds))):
        random = np.random.default_rng(index)
        vehicles = []
        for speed, cross_m in zip(speeds, random.permutation(np.linspace(5950, 7000, len(speeds))), strict=True):
            time_s = random.uniform(3, 5)
            along_mps = random.uniform(-20, 20)
            cross_mps = random.choice([-1, 1]) * speed * np.hypot(cross_m, 5500) / cross_m
            state = ((128 - along_mps) * time_s, cross_m - cross_mps * time_s, along_mps, cross_mps)
            vehicles.append(dict(zip(STATE, state, strict=True), snr_db=float(snr_db)))
        jobs.append((scenes.scene("C", index, scenes.EVEN, {"duration_s": 8, "vehicles": vehicles}), ("default",)))
    results = [each["default"] for each in in_parallel(fly, jobs)]
    found = np.array([[each.target is not None for each in result if each.mover] for result in results])
    picture, panels = figure(2)
    for axes, limits, title in zip(
        panels, ((0, 7), (7, 24)), ("Slow vehicles", "Around the blind speed, 18.6 m/s"), strict=True
    ):
        for snr_db, shares in zip(snrs, found.reshape(len(snrs), seeds, -1).mean(axis=1), strict=True):
            axes.plot(speeds, shares, ".-", label=f"{snr_db} dB")
        axes.set(xlabel="Radial speed, m/s", ylabel="Share reported", xlim=limits, ylim=(-0.03, 1.03), title=title)
    picture.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", title="SNR of one pulse")
    save(picture, "speeds.png")


if __name__ == "__main__":
    parts = {"driving": driving, "steady": steady, "speeds": speed_plot, "earth": earth}
    for part in sys.argv[1:] or parts:
        parts[part]()
