"""Pulses of plain noise, and stand-ins for a vehicle and a swath, for the radar of `tests.scenes`."""

from types import SimpleNamespace

import numpy as np

from streamgmti.estimation.placement import Placement
from streamgmti.estimation.vehicle import Vehicle
from streamgmti.model.plan import Plan
from streamgmti.model.site import FLAT_SITE
from tests import scenes, strips

BINS = 96
CONFIG = scenes.settings(scenes.scene(), processing={"segment_pulses": 64})
PLAN = Plan.of(CONFIG, BINS)
SEGMENT = PLAN.segment_pulses
HOP = PLAN.hop_pulses
NOISE_STEPS = 100


def noise(pulses, bins=BINS):
    """(pulse, channel, range, I/Q) samples, int16."""
    return np.rint(NOISE_STEPS * np.random.default_rng(0).standard_normal((pulses, 2, bins, 2))).astype(np.int16)


def vehicle_on(path, plain=True, crossing_s=strips.CROSSING_S):
    """A vehicle that follows a path of `tests.strips` exactly, reported at the middle of its passage."""
    times_s = strips.TIMES
    range_m, rate_mps, _ = strips.history(path)
    velocity = np.gradient(path(times_s), times_s)
    belief = SimpleNamespace(covariance=np.diag([4.0, 1.0, 0.25, 0.01]))
    history = path(times_s), velocity, range_m, rate_mps, np.ones(len(times_s))
    return Vehicle(len(times_s) // 2, strips.pose(), *history, FLAT_SITE, belief, 1000.0, crossing_s, 1.0, plain)


def placement_of(vehicle, **fields):
    return Placement(vehicle, vehicle.site, vehicle.place, vehicle.velocity, vehicle.belief, **fields)
