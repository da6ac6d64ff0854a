"""Reproduces the papers' figures on simulated data and compares all methods, for docs/detectors.md.

Parts: budillon_detection, budillon_estimation, tian, gao, roc, patchy.
"""

import sys
from functools import cache

import numpy as np
from scipy import ndimage

from streamgmti.config import Detection
from streamgmti.detection.densities import log_magnitude_phase
from streamgmti.detection.ground_fit import GroundFit
from streamgmti.detection.pairs import decide
from streamgmti.estimation import radial_velocity
from streamgmti.imaging.detect import decide_image
from streamgmti.model.geometry import wrap
from streamgmti.simulation.evaluation import true_state
from streamgmti.simulation.simulator import Simulator
from tools import scenes
from tools.pages import figure, fill, in_parallel, save, table

PAGE = "detectors.md"
METHODS = Detection.model_fields["method"].annotation.__args__
CNR = 10.0
TERRASAR = np.outer([1.2] * 4 + [2.16] * 4, [0, -4 * np.pi / 0.0312 / 7600])
# Without a place the ground is a plane, as the scoring takes it.
NOWHERE = {"platform": dict.fromkeys(("latitude_deg", "longitude_deg", "heading_deg"))}
PATCHY_RATE = 1e-4
# By name: the radar, the share of the swath that a lake takes, and what else differs.
PATCHY = {
    "C, 20 dB, even": ("C", 0, {"ground": dict(clutter_db=20, patch_db=0)}),
    "X, 20 dB, even": ("X", 0, {"ground": dict(clutter_db=20, patch_db=0)}),
    "C, 10 dB, 60 m ± 4 dB": ("C", 0.4, {"ground": dict(clutter_db=10, patch_db=4, patch_m=60)}),
    "C, 20 dB, 120 m ± 5 dB": ("C", 0.4, {"ground": dict(clutter_db=20, patch_db=5, patch_m=120)}),
    "C, 25 dB, 40 m ± 6 dB": ("C", 0.4, {"ground": dict(clutter_db=25, patch_db=6, patch_m=40)}),
    "C, 30 dB, 200 m ± 6 dB": ("C", 0.4, {"ground": dict(clutter_db=30, patch_db=6, patch_m=200)}),
    "C, 20 dB, hedged fields": ("C", 0.4, {"ground": dict(clutter_db=20, patch_db=4, patch_m=100, fields=True)}),
    "C, 20 dB, mostly lake": ("C", 0.75, {"ground": dict(clutter_db=20, patch_db=4, patch_m=120)}),
    "C, 25 dB, three channels": (
        "C",
        0.4,
        {"ground": dict(clutter_db=25, patch_db=5, patch_m=100), "radar": dict(phase_centers_m=[0, -0.27, -0.7])},
    ),
    "X, 20 dB, 100 m ± 5 dB": ("X", 0.4, {"ground": dict(clutter_db=20, patch_db=5, patch_m=100)}),
    "X, 30 dB, 50 m ± 6 dB": ("X", 0.4, {"ground": dict(clutter_db=30, patch_db=6, patch_m=50)}),
}


def normal(random, *shape):
    return random.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def cells(random, phases, scr, count):
    """(look, channel, count) values of Budillon's model. `phases` is (look, channel)."""
    clutter, mover = normal(random, 2, len(phases), 1, count)
    return (
        clutter
        + np.sqrt(scr) * mover * np.exp(1j * phases)[..., None]
        + normal(random, *phases.shape, count) / np.sqrt(CNR)
    )


def budillon_detection():
    random = np.random.default_rng(0)
    phases = np.array([[0, -np.pi / 2]])
    columns = []
    known = GroundFit(np.array([[1 + 1 / CNR], [1 + 1 / CNR], [1], [0]]), 0.0)

    def interferogram_density(values, scr):
        product = values[0, 0] * values[0, 1].conj()
        power = 1 + 1 / CNR + scr
        coherence = (1 + 1j * scr) / power
        return log_magnitude_phase(np.abs(product) / power, np.angle(product / coherence), 1, abs(coherence)) - np.log(
            power
        )

    for scr, rate in ((10, 1e-3), (1, 0.05)):
        tests = {
            "Amplitude and phase, mover known (the paper's test)": lambda z, scr=scr: (
                interferogram_density(z, scr) - interferogram_density(z, 0)
            ),
            "Phase alone, two-sided": lambda z: np.abs(np.angle(z[0, 0] * z[0, 1].conj())),
            "DPCA": lambda z: np.abs(z[0, 0] - z[0, 1]),
            "`likelihood_ratio`: velocity and SCR estimated": lambda z: (
                decide(z[..., None].copy(), known, Detection(method="likelihood_ratio")).surprise
            ),
        }
        absent, present = (cells(random, phases, each, 2_000_000) for each in (0, scr))
        column = {name: np.mean(test(present) > np.quantile(test(absent), 1 - rate)) for name, test in tests.items()}
        eight = cells(random, TERRASAR * 24.7, scr, 100_000)[..., None]
        for name, vote in (("8 interferograms, by majority", True), ("8 interferograms, together", False)):
            column[name] = decide(
                eight.copy(), known, Detection(method="likelihood_ratio", majority_vote=vote, false_alarm_rate=rate)
            ).over.mean()
        columns.append(column)
    rows = [["The paper", 0.91, 0.7], *([name, *(f"{column[name]:.3f}" for column in columns)] for name in columns[0])]
    fill(PAGE, "budillon", table(["Detection probability", "SCR 10 dB, rate 0.001", "SCR 0 dB, rate 0.05"], rows))


def velocity_errors(velocity):
    draws = cells(np.random.default_rng(1), TERRASAR * velocity, 10, 500).transpose(2, 0, 1)
    row = []
    for estimate, bound in (
        (radial_velocity.joint_estimate, radial_velocity.joint_bound),
        (radial_velocity.phase_estimate, radial_velocity.phase_bound),
    ):
        errors = np.array([estimate(each, TERRASAR, CNR, 49.4)[0] for each in draws]) - velocity
        row += [np.sqrt(np.mean(errors**2)), bound(TERRASAR, velocity, 10, CNR)[0]]
    return row


def budillon_estimation():
    velocities = [5, 15, 25, 35, 45]
    rows = [
        [velocity, *(f"{each:.2f}" for each in row)]
        for velocity, row in zip(velocities, in_parallel(velocity_errors, velocities), strict=True)
    ]
    fill(
        PAGE,
        "rmse",
        table(["Radial velocity, m/s", "Amplitude and phase: RMSE", "Bound", "Phase alone: RMSE", "Bound"], rows),
    )


def image_pair(seed, shape, cnr_db, movers, side):
    """A pair with a Hamming response, `movers` as (SCR in dB, phase), and five reflectors 20 dB over the clutter."""
    random = np.random.default_rng(seed)
    pair = normal(random, *shape) + normal(random, 2, *shape) * 10 ** (-cnr_db / 20)
    places = [(shape[0] * (n + 1) // 7, shape[1] // 3) for n in range(len(movers))]
    for (row, column), (scr_db, phase) in zip(places, movers, strict=True):
        body = 10 ** (scr_db / 20) * normal(random, side, side) * np.exp([0, -1j * phase])[:, None, None]
        pair[:, row - side // 2 : row + side // 2 + 1, column - side // 2 : column + side // 2 + 1] += body
        pair[:, row, 2 * column] += 14
    taper = np.outer(*(np.fft.ifftshift(np.hamming(size)) for size in shape))
    return np.fft.ifft2(np.fft.fft2(pair) * taper).astype(np.complex64), places


def count_regions(mask, places):
    """Vehicles with a region within 5 pixels, and the regions near none."""
    labels, count = ndimage.label(mask, np.ones((3, 3)))
    near = [set(labels[row - 5 : row + 6, column - 5 : column + 6].ravel()) - {0} for row, column in places]
    return sum(map(bool, near)), len(places) - sum(map(bool, near)), count - len(set().union(*near))


def stages(name, header, pairs, settings):
    rows = []
    for title, (detection, filtered) in settings.items():
        decisions = [(decide_image(pair, detection)[0], places) for pair, places in pairs]
        counts = [count_regions(each.kept if filtered else each.over, places) for each, places in decisions]
        rows.append([title, *(f"{mean:.1f}" for mean in np.mean(counts, axis=0))])
    fill(PAGE, name, table([header, "Found", "Missed", "False regions"], rows))


def tian():
    per_mps = 4 * np.pi * 0.35 / (0.0312 * 110) * np.sqrt(1 - (5300 / 24000) ** 2)
    movers = [(scr, per_mps * speed) for scr, speed in ((7.6, 1), (9.5, -2.2), (7.6, 3.5), (9.5, -5.2), (7.6, 7))]
    pairs = [image_pair(seed, (256, 256), 12.1, movers, 5) for seed in range(20)]
    settings = {
        f"`{name}`": (Detection(method=name, false_alarm_rate=5e-4, window_cells=(7, 7)), True) for name in METHODS
    }
    stages("tian", "Method", pairs, settings)


def gao():
    cnr_db = 10 * np.log10(0.9387 / (1 - 0.9387))
    pairs = [
        image_pair(seed, (600, 250), cnr_db, [(15, phase) for phase in (0.7, -0.9, 1.2, -1.5, 2)], 3)
        for seed in range(20)
    ]

    def with_sigmas(sigmas):
        return Detection.model_construct(
            method="magnitude_phase", false_alarm_rate=6e-4, window_cells=(3, 1), magnitude_sigmas=sigmas
        )

    settings = {
        "Contour": (with_sigmas(None), False),
        "and phase filter": (with_sigmas(-1e9), True),
        "and magnitude filter, λ = 6": (with_sigmas(6), True),
        "and magnitude filter, λ from the data": (with_sigmas(None), True),
    }
    stages("gao", "Stage", pairs, settings)


def with_lake(band, share, *parts):
    """8 s with mismatched channels and yaw, past an oval lake that takes this share of the swath."""
    parts = NOWHERE, {name: scenes.ROUGH[name] for name in ("mismatch", "flight")}, {"duration_s": 8}, *parts
    dry = scenes.scene(band, 0, *parts)
    slant_m = dry.mid_range_m + dry.range_bins * dry.radar.range_spacing_m * share * np.array([-0.5, 0.5])
    near_m, far_m = np.sqrt(slant_m**2 - dry.platform.height_m**2)
    flown_m = dry.duration_s * dry.platform.speed_mps
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    along_m = flown_m * (0.5 + 0.3 * np.cos(angles)) + np.radians(dry.flight.yaw_deg) * near_m
    outline_m = np.column_stack([along_m, (near_m + far_m + (far_m - near_m) * np.sin(angles)) / 2]).tolist()
    return scenes.scene(band, 0, *parts, {"areas": [{"kind": "water", "outline_m": outline_m}]}) if share else dry


def patchy_rates(name):
    """Each method's share of cells over the threshold, over the share that was asked for."""
    described = with_lake(*PATCHY[name])
    blocks = list(Simulator(described).blocks())
    rates = []
    for method in METHODS:
        records = scenes.process(described, blocks, detection={"method": method, "false_alarm_rate": PATCHY_RATE})
        over, tested = (sum(each.get(key, 0) for each in records) for key in ("cells_over_threshold", "cells_tested"))
        rates.append(over / tested / PATCHY_RATE)
    return rates


def patchy():
    measured = zip(PATCHY, in_parallel(patchy_rates, PATCHY), strict=True)
    rows = [[name, *(f"{rate:.2f}" for rate in rates)] for name, rates in measured]
    fill(PAGE, "patchy", table(["Radar, clutter, fields", *(f"`{method}`" for method in METHODS)], rows))


@cache
def roc_scene(ground):
    traffic = {"traffic": {"count": 25, "snr_db": [-8, 4]}, "duration_s": 8}
    if ground == "patchy":
        described = with_lake("C", 0.4, {"ground": dict(clutter_db=15, patch_db=5, patch_m=120)}, traffic)
    else:
        described = scenes.scene("C", 0, scenes.EVEN if ground == "even" else scenes.ROUGH, traffic, NOWHERE)
    return described, list(Simulator(described).blocks()), Simulator(described).truth()["movers"]


def roc_point(job):
    """The share of vehicles in the 3 dB beam that a segment detects, and its strays per million cells."""
    ground, method, rate = job
    described, blocks, movers = roc_scene(ground)
    radar = described.radar
    hits = []
    strays = 0
    tested = 0
    for segment in scenes.process(described, blocks, detection={"method": method, "false_alarm_rate": rate}):
        if segment["type"] != "segment":
            continue
        x, y, u, v = np.array([true_state(each, segment["time_s"]) for each in movers]).T
        x = x - 128 * segment["time_s"]
        u = u - 128
        slant = np.sqrt(x**2 + y**2 + 5500**2)
        found = np.array([[each["slant_range_m"], each["doppler_hz"]] for each in segment["detections"]]).reshape(
            -1, 2, 1
        )
        turns = wrap((found[:, 1] + 2 * (x * u + y * v) / slant / radar.wavelength_m) / radar.prf_hz, 1)
        apart = np.maximum(np.abs(found[:, 0] - slant) / radar.range_spacing_m, np.abs(turns) * segment["pulses"])
        lit = np.abs(x - np.radians(described.flight.yaw_deg) * y) < radar.beamwidth_rad / 2 * slant
        hits += list((apart < 2.5).any(axis=0)[lit])
        strays = strays + np.sum((apart > 6).all(axis=1))
        tested = tested + segment["cells_tested"]
    return 1e6 * strays / tested, np.mean(hits)


def roc():
    rates = (1e-10, 1e-6, 1e-4, 1e-3, 1e-2)
    grounds = ("even", "patchy", "rough")
    jobs = [(ground, method, rate) for ground in grounds for method in METHODS for rate in rates]
    points = np.array(in_parallel(roc_point, jobs)).reshape(len(grounds), len(METHODS), len(rates), 2)
    picture, panels = figure(len(grounds))
    for axes, ground, curves in zip(panels, grounds, points, strict=True):
        for method, curve in zip(METHODS, curves, strict=True):
            axes.semilogx(
                np.maximum(curve[:, 0], 0.2), curve[:, 1], ".-", label=method, lw=3 if method == "dpca" else 1.3
            )
        axes.set(
            title=f"{ground.capitalize()} ground",
            xlabel="Strays per million cells",
            ylabel="Share detected per segment",
            ylim=(0, 1),
        )
    picture.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", fontsize=9)
    save(picture, "roc.png")
    rows = [
        [f"`{method}`", *(text for curves in points for text in (f"{curves[n, 1, 1]:.2f}", f"{curves[n, 1, 0]:.0f}"))]
        for n, method in enumerate(METHODS)
    ]
    header = [text for ground in grounds for text in (f"{ground.capitalize()}: detected", "Strays per million")]
    fill(PAGE, "roc", table(["At the default rate", *header], rows))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (budillon_detection, budillon_estimation, tian, gao, roc, patchy)}
    for name in sys.argv[1:] or parts:
        parts[name]()
