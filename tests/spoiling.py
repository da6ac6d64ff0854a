"""The faults of recorders and navigation, put into simulated flights."""

import numpy as np

from streamgmti import Fix, Processor
from streamgmti.model.geodesy import METRES_PER_DEGREE
from tests import scenes

CONTRAST = {"points_per_km2": 60, "patch_m": 30}
SWAY = {"sway_m": 1, "navigation_hz": 25}
# Ground that can check a flight, under a steady aircraft and under one that sways and has navigation.
CALM = scenes.traffic(ground=CONTRAST)
SWAYING = scenes.traffic(ground=CONTRAST, range_bins=144, flight=SWAY)
MENDINGS = ("pulses_offset", "pulses_interfered", "channel_steps", "breaks")
BREAK = 1651
NOWHERE = dict.fromkeys(("latitude_deg", "longitude_deg", "heading_deg"))


def pulses(described):
    return scenes.pulses(described).copy()


def fixes(described, change=lambda fix: {}):
    """`change` gives the fields of a fix that are to be replaced."""
    return [Fix(**fix.model_dump() | change(fix)) for fix in scenes.fixes(described)]


def run(described, samples=None, fixed=None, **tables):
    """With the scene's own pulses and fixes, unless others are given."""
    processor = Processor(scenes.settings(described, **tables))
    samples = pulses(described) if samples is None else np.ascontiguousarray(samples, np.complex64)
    records = processor.push(samples, navigation=fixes(described) if fixed is None else fixed)
    return [record.to_dict() for record in records + processor.flush()]


def rms(samples):
    return np.sqrt(np.mean(np.abs(samples) ** 2))


def interference(shape, cycles_per_bin, width=0.0):
    """Of unit power, with a new phase in each pulse and its own phase in each channel."""
    random, frequencies = np.random.default_rng(0), cycles_per_bin + width * np.linspace(-0.5, 0.5, 20 if width else 1)
    amplitudes = np.exp(2j * np.pi * random.random((shape[0], len(frequencies)))) / np.sqrt(len(frequencies))
    lines = amplitudes @ np.exp(2j * np.pi * np.outer(frequencies, np.arange(shape[2])))
    return lines[:, None] * np.exp(1.9j * np.arange(shape[1]))[:, None]


def rounded(decimals):
    return lambda fix: {key: round(getattr(fix, key), decimals) for key in ("latitude_deg", "longitude_deg")}


def noisy(sigma_m):
    random = np.random.default_rng(0)

    def change(fix):
        per_metre = np.array([1, 1 / np.cos(np.radians(fix.latitude_deg)), METRES_PER_DEGREE]) / METRES_PER_DEGREE
        keys, steps = ("latitude_deg", "longitude_deg", "altitude_m"), random.normal(0, sigma_m, 3) * per_metre
        return {key: getattr(fix, key) + step for key, step in zip(keys, steps, strict=True)}

    return change


def late(seconds):
    return lambda fix: {"time_s": fix.time_s + seconds}


def gust(size_m, period_s, phase_rad=0.0):
    """Fixes that lack a rise and fall of the aircraft."""
    return lambda fix: {"altitude_m": fix.altitude_m + size_m * np.sin(2 * np.pi * fix.time_s / period_s + phase_rad)}


def mended(records):
    return {name: count for name, count in records[-1]["counters"].items() if name in MENDINGS and count}


def suspects(records):
    """Whether each target is flagged, in the order of their records."""
    return ["suspect_data" in target["flags"] for target in scenes.of_type(records, "target")]


def assert_named(records, *words):
    """There is one warning, with these words, and all targets are flagged."""
    (warning,) = records[-1]["warnings"]
    assert [each for each in words if each not in warning] == [], warning
    assert set(suspects(records)) == {True}


def assert_mended(described, records, **tolerances):
    assert records[-1]["warnings"] == [] and not any(suspects(records))
    scenes.assert_all_found(described, records, **tolerances)
