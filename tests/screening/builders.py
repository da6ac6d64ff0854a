"""Sightings and fits with chosen numbers. A fit has only the fields that screening reads, so it runs uncompiled."""

from types import SimpleNamespace

import numpy as np

from streamgmti.estimation.belief import Belief
from streamgmti.screening.sighting import Body, Sighting
from streamgmti.support.vectors import ZERO
from tests import strips

FIGURES = strips.PLAN.figures
BIN_M = FIGURES.range_spacing_m
CELL_MPS = FIGURES.cell_mps
DWELL_S = 2.0
# The SNR of a sighting at 0 dB.
SNR = 1e6
NO_BODY = Body(False, False, 0.0, 0.0, ZERO, ZERO, 0.0, 0.0)
BLOCKS = 100


def body(along_m=0.0, plain=False, **fields):
    """A fit without errors, of a vehicle that stands still."""
    return NO_BODY._replace(fitted=True, plain=plain, point_m=(along_m, 0.0, 0.0), **fields)


def sighting(range_m=0.0, rate_mps=0.0, db=0.0, middle_s=0.0, body=NO_BODY, like_sidelobe=False):
    """An echo that is seen for 2 s, and has its key instants 0.1 s apart.

    `range_m` and `rate_mps` are its offsets at those instants from the default echo, each one number or nine. Each key
    instant has a sample just before it, so the range need not be the rate's integral.
    """
    key_s = middle_s + 0.1 * np.arange(-4, 5)
    time_s = np.r_[middle_s - 1, np.column_stack([key_s - 1e-9, key_s + 1e-9]).ravel(), middle_s + 1]
    range_m, rate_mps = (np.pad(np.repeat(each * np.ones(9), 2), 1, "edge") for each in (range_m, rate_mps))
    return Sighting(time_s, 4000 + range_m, rate_mps, key_s, SNR * 10 ** (db / 10), DWELL_S, body, like_sidelobe)


def at_instants(count, value, otherwise=0.0):
    """An offset that has one value at so many of the nine key instants, and another at the rest."""
    return np.where(np.arange(9) < count, value, otherwise)


def fit(velocity=10 + 5j, plain=False, variances=(0.0, 0.0), powers=1.0, **fields):
    """The `Estimate` of a strong and whole passage. The vehicle is abeam, 4 km out and 3 km down.

    `variances` are those of its velocity, along and across track.
    """
    ones = np.ones(BLOCKS)
    vehicle = SimpleNamespace(
        instant=BLOCKS // 2,
        pose=SimpleNamespace(position_m=np.outer(ones, [0, 0, 3000])),
        place=4000j * ones,
        velocity=(velocity + 0j) * ones,
        range_m=5000 * ones,
        powers=powers * ones,
        belief=Belief(np.zeros(1), np.ones(1), np.zeros((1, 4)), np.diag([1e4, 1e4, *variances])[None]),
        plain=plain,
    )
    defaults = {"log_odds": 1000.0, "mean_weight": 1.0, "coverage": 1.0, "fading_freedom": 0.0}
    echo = {"model": np.ones((BLOCKS, 2), complex), "expected_snrs": ones, "echo": None}
    return SimpleNamespace(vehicle=vehicle, **defaults | echo | fields)


def direction(log_ratio=100.0, **fields):
    rivals = dict.fromkeys(["rival_log_ratio", "sidelobe_log_ratio", "early_log_ratio"], -np.inf)
    times = {"crossing_s": 10.0, "dwell_s": DWELL_S, "sidelobe_crossing_s": 4.0}
    return SimpleNamespace(log_ratio=log_ratio, **rivals | times | fields)


def scored(score):
    """A passage whose track has this score."""
    return SimpleNamespace(crossing=SimpleNamespace(score=score), crossing_s=10.0)
