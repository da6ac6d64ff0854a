"""Strips made straight from formulas, for quick tests of estimation and screening.

A path is a function of time that gives along + j · cross. The radar is that of `tests.scenes`.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.association.crossing import Crossing
from streamgmti.association.passage import Passage, passage_end_s
from streamgmti.association.track import Track
from streamgmti.calibration.beam import Beam
from streamgmti.estimation.strip import Geometry, strip_of
from streamgmti.model.course import Pose
from streamgmti.model.earth import PLANE
from streamgmti.model.ground import NO_RELIEF, Ground
from streamgmti.model.plan import Plan
from streamgmti.model.site import FLAT_SITE
from streamgmti.screening.assessment import assess
from tests import scenes

FLAT = Ground(PLANE, NO_RELIEF)
PLAN = Plan.of(scenes.scene().config, 96)
SPEED, HEIGHT, CROSSING_S, CROSS_M = 128.0, 2400.0, 5.0, 3400.0
DWELL_S = PLAN.dwell_s(np.hypot(CROSS_M, HEIGHT))
INTERVAL_S = 8 / 657
TIMES = CROSSING_S + INTERVAL_S * np.arange(-115, 116)


class Source(NamedTuple):
    """`snr_db` is that of one block and channel on the axis. `fading` multiplies it, as a function of time."""

    path: object
    snr_db: float = 10.0
    fading: object = np.ones_like
    leak: complex = 0.0


def driving(along_mps=12.0, cross_mps=6.0, ahead_m=0.0, cross_m=CROSS_M, swing_mps2=0.0, lasting_mps2=0.0):
    """Its acceleration across track is `lasting_mps2` plus a cosine of four seconds."""

    def path(time_s):
        elapsed, rate = time_s - CROSSING_S, 2 * np.pi / 4
        bend = lasting_mps2 * elapsed**2 / 2 + swing_mps2 / rate**2 * (np.cos(1) - np.cos(rate * elapsed + 1))
        bend -= swing_mps2 / rate * np.sin(1) * elapsed
        return SPEED * CROSSING_S + ahead_m + along_mps * elapsed + 1j * (cross_m + cross_mps * elapsed + bend)

    return path


def at_rest(beams):
    """A point that is this many beamwidths ahead at the crossing, in the range of `driving`'s vehicles."""
    ahead_m = beams * PLAN.beamwidth_rad * np.hypot(CROSS_M, HEIGHT)
    return driving(0, 0, ahead_m, np.sqrt(CROSS_M**2 - ahead_m**2))


def point_at_rest(beams):
    """The same as a point in space."""
    place = at_rest(beams)(0.0)
    return float(place.real), float(place.imag), 0.0


def true_state(path, time_s):
    velocity = (path(time_s + 1e-3) - path(time_s - 1e-3)) / 2e-3
    return np.array([path(time_s), velocity]).view(float)


def history(path, times=TIMES):
    """Range, range rate and direction cosine."""

    def slant(time_s):
        return np.hypot(abs(path(time_s) - SPEED * time_s), HEIGHT)

    return (
        slant(times),
        (slant(times + 1e-3) - slant(times - 1e-3)) / 2e-3,
        (path(times).real - SPEED * times) / slant(times),
    )


def pose(times=TIMES):
    times = np.ascontiguousarray(times)
    return Pose(
        times, np.outer(times, [SPEED, 0, 0]) + np.array([0, 0, HEIGHT]), np.tile([SPEED, 0, 0], (len(times), 1))
    )


def passage(path, score=40.0, snr=1000.0, times=TIMES[::4], crossing_s=CROSSING_S):
    times = np.ascontiguousarray(times)
    range_m, rate_mps, _ = history(path, times)
    rest_m, rest_mps, _ = history(at_rest(0), times)
    excess_mps = rate_mps - rest_mps
    ratio = 30 * np.sinc(0.886 * (times - crossing_s) / DWELL_S) ** 4
    track = Track(point_at_rest(0), times, range_m - rest_m, excess_mps, np.gradient(excess_mps, times), ratio, False)
    crossing = Crossing(0.0, float(score), float(snr), 0.0)
    seen = pose(times), np.zeros(len(times)), range_m, rate_mps
    return Passage(track, crossing_s, DWELL_S, crossing, *seen, passage_end_s(crossing_s, DWELL_S), False)


def strip(*sources, track=None, clutter_db=10.0, seed=0, score=40.0, plan=PLAN):
    """Cut along `track`, which by default is the first source's path."""
    track = track or sources[0].path
    own_m, own_mps, _ = history(track)
    random = np.random.default_rng(seed)
    white = random.standard_normal((3, len(TIMES) + 1, 9, 2)).view(complex)[..., 0] / np.sqrt(2)
    # Neighbouring blocks correlate by 1/6, and the spectral density on the track is 1.
    fore, aft, ground = (white[:, 1:] + 0.1716 * white[:, :-1]) / 1.1716
    ground_beams = -own_mps / SPEED / plan.beamwidth_rad
    clutter = 10 ** (clutter_db / 10) * np.sinc(0.886 * ground_beams) ** 4
    cells = np.stack([fore, aft], axis=1) + (np.sqrt(clutter)[:, None] * ground)[:, None]
    for source in sources:
        range_m, rate_mps, cosine = history(source.path)
        cycles = ((rate_mps - own_mps + plan.alias_mps / 2) % plan.alias_mps - plan.alias_mps / 2) * 4 * INTERVAL_S
        cycles = cycles / plan.wavelength_m + 1e-9
        echo = 10 ** (source.snr_db / 20) * source.fading(TIMES) * np.sinc(0.886 * cosine / plan.beamwidth_rad) ** 2
        echo = echo * np.sinc(cycles) / (1 - cycles**2) * np.exp(-4j * np.pi * (range_m - own_m) / plan.wavelength_m)
        channels = np.exp(
            -1j
            * np.outer(
                rate_mps / SPEED + cosine - np.rint((rate_mps - own_mps) / plan.alias_mps) * plan.alias_mps / SPEED,
                plan.phase_slopes,
            )
        )
        channels[:, 1] *= 1 + source.leak
        response = np.exp(-0.6 * (np.arange(-4, 5) - (range_m - own_m)[:, None] / 4) ** 2)
        cells = cells + (echo[:, None] * channels)[:, :, None] * response[:, None]
    whitening = np.linalg.inv(np.linalg.cholesky(np.eye(2) + clutter[:, None, None] + 0j))
    speeds, axis = np.full(len(TIMES), SPEED), np.zeros(len(TIMES))
    geometry = Geometry(*pose(), speeds, axis, own_m, own_mps, INTERVAL_S, plan.wavelength_m)
    beam = Beam(plan.beamwidth_rad, 0.0, plan.phase_slopes, np.zeros((3, 2), complex), 1e-4, np.array([0.002]))
    usable, cells, whitening = np.ones(len(TIMES), bool), np.ascontiguousarray(cells), np.ascontiguousarray(whitening)
    return strip_of(plan.figures, passage(track, score), beam, geometry, usable, cells, whitening, 0.0, FLAT, FLAT_SITE)


def vehicle_in(cut):
    return assess(cut, False)[2].vehicle


def beating(hz, phase=0.0):
    """Two equal scatterers."""
    return lambda time_s: np.sqrt(2) * np.cos(np.pi * hz * (time_s - CROSSING_S) + phase)
