"""Measures detection and error on simulated flights, for docs/accuracy.md."""

import numpy as np

from streamgmti.records import STATE
from streamgmti.simulation.evaluation import match, summarize
from streamgmti.simulation.simulator import Simulator
from tools import scenes
from tools.pages import figure, fill, in_parallel, save, table

PAGE = "accuracy.md"
TRAFFIC = {"traffic": {"count": 15, "snr_db": [-14, 8]}}
SWAY = {"flight": {"sway_m": 1, "yaw_wander_deg": 0.5, "navigation_hz": 20}}
FADING = {"traffic": {"fading_db": 2}}
# 60 vehicles whose passages centre within 1 km of track and 1 km of ground range.
DENSE = {"traffic": {"count": 60, "snr_db": [-4, 12]}, "duration_s": 13, "range_bins": 200}
# Seeds that no test uses.
FIRST_SEED = 100


def fly(job):
    described, method = job
    simulator = Simulator(described)
    records = scenes.process(described, simulator.blocks(), estimation={"method": method})
    return match(simulator.truth()["movers"], [each for each in records if each["type"] == "target"])


def exposure(described):
    """Minutes of flight times kilometres of slant swath."""
    return described.duration_s / 60 * described.range_bins * described.radar.range_spacing_m / 1000


def flights(bands, seeds, *parts, method="matched_filter"):
    described = [
        scenes.scene(band, FIRST_SEED + 100 * "LCX".index(band) + seed, scenes.ROUGH, *parts)
        for band in bands
        for seed in range(seeds)
    ]
    results = in_parallel(fly, [(each, method) for each in described])
    return [each for result in results for each in result], sum(map(exposure, described))


def row(title, matches, minute_km):
    figures = summarize(matches)
    cells = [
        title,
        figures["vehicles"],
        *(f"{figures[f'{kind}_found']} of {figures[kind]}" for kind in ("strong", "weak")),
    ]
    forms = {
        "median_position_error_m": ".1f",
        "median_velocity_error_mps": ".3f",
        "along_track_error_over_bound": ".2f",
        "share_within_two_sigma": ".0%",
    }
    return [
        *cells,
        f"{figures['false']} in {minute_km:.1f}",
        *(format(figures[key], form) if key in figures else "" for key, form in forms.items()),
    ]


def main_table():
    bands = {band: flights(band, 6, TRAFFIC) for band in "LCX"}
    together = [each for matches, _ in bands.values() for each in matches], sum(each[1] for each in bands.values())
    rows = [row(f"{band} band", *result) for band, result in bands.items()] + [row("**All three**", *together)]
    rows.append(row("No vehicles", *flights("LCX", 5, {"ground": {"points_per_km2": 60}})))
    rows.append(row("60 in 1 km², C band", *flights("C", 2, DENSE)))
    rows.append(row("Sway and yaw wander", *flights("LCX", 6, TRAFFIC, SWAY)))
    rows.append(row("Fading of 2 dB", *flights("LCX", 2, TRAFFIC, FADING)))
    rows.append(row("`center_of_mass`", *flights("LCX", 2, TRAFFIC, method="center_of_mass")))
    header = [
        "Scenes",
        "Vehicles",
        "Found, 25 dB and more",
        "Found, 20 to 25 dB",
        "False, in min·km",
        "Position, m",
        "Velocity, m/s",
        "Over bound",
        "Within 2σ",
    ]
    fill(PAGE, "flights", table(header, rows))
    return together[0]


def error_plot(matches):
    found = [each for each in matches if each.mover and each.target]
    bounds, errors = np.array([(each.mover["bound_along_track_m"], abs(each.error[0])) for each in found]).T
    groups = np.array_split(np.argsort(bounds), 6)
    picture, (left, right) = figure(2)
    left.loglog(bounds, errors, ".", alpha=0.4, label="One vehicle")
    left.loglog(
        [np.median(bounds[each]) for each in groups],
        [np.median(errors[each]) / 0.6745 for each in groups],
        "o-",
        label="Deviation, from the median",
    )
    left.axline((1, 1), (10, 10), color="k", lw=1, label="The bound")
    left.set(xlabel="Cramér-Rao bound along track, m", ylabel="Error along track, m", ylim=(0.05, 100))
    left.legend()
    scaled, grid = [each.error[0] / np.sqrt(each.target["covariance"][0][0]) for each in found], np.linspace(-4, 4, 100)
    right.hist(scaled, np.linspace(-4, 4, 25), density=True, label="Measured")
    right.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), "k", label="Normal")
    right.set(xlabel="Error along track, in reported sigmas", ylabel="Density")
    right.legend()
    save(picture, "errors.png")


def speed_plot():
    """Each flight has one vehicle for every radial speed, in a random order, at one SNR."""
    speeds, snrs, seeds = (
        np.array([0.1, 0.3, 0.6, 1, 1.5, 2.5, 4, 7, 10, 13.4, 16, 17.5, 18.2, 18.6, 19, 19.7, 21, 24]),
        (-12, -6, 0, 6),
        8,
    )
    jobs = []
    for index, (snr_db, _) in enumerate(np.broadcast(np.array(snrs)[:, None], np.arange(seeds))):
        random, vehicles = np.random.default_rng(index), []
        for speed, cross_m in zip(speeds, random.permutation(np.linspace(5950, 7000, len(speeds))), strict=True):
            time_s, along_mps = random.uniform(3, 5), random.uniform(-20, 20)
            cross_mps = random.choice([-1, 1]) * speed * np.hypot(cross_m, 5500) / cross_m
            state = ((128 - along_mps) * time_s, cross_m - cross_mps * time_s, along_mps, cross_mps)
            vehicles.append(dict(zip(STATE, state, strict=True), snr_db=float(snr_db)))
        jobs.append((scenes.scene("C", index, scenes.EVEN, {"duration_s": 8, "vehicles": vehicles}), "matched_filter"))
    found = np.array([[each.target is not None for each in result if each.mover] for result in in_parallel(fly, jobs)])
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
    error_plot(main_table())
    speed_plot()
