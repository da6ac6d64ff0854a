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
SPEED = 128.0
HEIGHT = 2400.0
# By default a vehicle is abeam at this time, and this far from the aircraft's track.
CROSSING_S = 5.0
CROSS_M = 3400.0
DWELL_S = PLAN.dwell_s(np.hypot(CROSS_M, HEIGHT))
# Blocks are eight pulses apart, and span one and a half dwells.
INTERVAL_S = 8 / 657
TIMES = CROSSING_S + INTERVAL_S * np.arange(-115, 116)
OFFSETS_BINS = np.arange(-4, 5)


class Source(NamedTuple):
    """An echo from a `path`. `snr_db` is that of one block and channel on the axis.

    `fading` multiplies its amplitude, as a function of time. The aft channel has 1 + `leak` times what it should.
    """

    path: object
    snr_db: float = 10.0
    fading: object = np.ones_like
    leak: complex = 0.0


def driving(along_mps=12.0, cross_mps=6.0, ahead_m=0.0, cross_m=CROSS_M, swing_mps2=0.0, lasting_mps2=0.0):
    """A vehicle's path. Its acceleration across track is `lasting_mps2` plus a cosine of four seconds."""

    def path(time_s):
        elapsed = time_s - CROSSING_S
        rate = 2 * np.pi / 4
        bend = lasting_mps2 * elapsed**2 / 2 + swing_mps2 / rate**2 * (np.cos(1) - np.cos(rate * elapsed + 1))
        bend -= swing_mps2 / rate * np.sin(1) * elapsed
        return SPEED * CROSSING_S + ahead_m + along_mps * elapsed + 1j * (cross_m + cross_mps * elapsed + bend)

    return path


def at_rest(beams):
    """The path of a point that is this many beamwidths ahead at the crossing, in the range of `driving`'s vehicles."""
    ahead_m = beams * PLAN.beamwidth_rad * np.hypot(CROSS_M, HEIGHT)
    return driving(0, 0, ahead_m, np.sqrt(CROSS_M**2 - ahead_m**2))


def point_at_rest(beams):
    """Where the point of `at_rest` is, on the flight's axes."""
    place = at_rest(beams)(0.0)
    return float(place.real), float(place.imag), 0.0


def true_state(path, time_s):
    """In the order of `records.STATE`."""
    velocity = (path(time_s + 1e-3) - path(time_s - 1e-3)) / 2e-3
    return np.array([path(time_s), velocity]).view(float)


def state_of(vehicle):
    """A vehicle's position and velocity at its `time_s`, in the order of `records.STATE`."""
    return np.array([vehicle.place[vehicle.instant], vehicle.velocity[vehicle.instant]]).view(float)


def history(path, times=TIMES):
    """A path's slant range, range rate and direction cosine at these times."""

    def slant(time_s):
        return np.hypot(abs(path(time_s) - SPEED * time_s), HEIGHT)

    return (
        slant(times),
        (slant(times + 1e-3) - slant(times - 1e-3)) / 2e-3,
        (path(times).real - SPEED * times) / slant(times),
    )


def pose(times=TIMES):
    """The aircraft, which flies straight and level along the first axis."""
    times = np.ascontiguousarray(times)
    return Pose(
        times, np.outer(times, [SPEED, 0, 0]) + np.array([0, 0, HEIGHT]), np.tile([SPEED, 0, 0], (len(times), 1))
    )


def passage(path, score=40.0, snr=1000.0, times=TIMES[::4], crossing_s=CROSSING_S):
    """The passage of a track that follows a path exactly."""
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
    """Two channels of noise, clutter and these sources, with the exact whitening.

    It is cut along `track`, which by default is the first source's path. `clutter_db` is the clutter over the noise on
    the beam's axis, and `score` is that of the passage.
    """
    track = track or sources[0].path
    track_m, track_mps, _ = history(track)
    ground_beams = -track_mps / SPEED / plan.beamwidth_rad
    clutter = 10 ** (clutter_db / 10) * pattern(ground_beams) ** 2

    fore, aft, ground = _block_noise(np.random.default_rng(seed), 3)
    cells = np.stack([fore, aft], axis=1) + (np.sqrt(clutter)[:, None] * ground)[:, None]
    for source in sources:
        cells = cells + source_cells(source, track, plan)
    cells = np.ascontiguousarray(cells)
    whitening = np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(np.eye(2) + clutter[:, None, None] + 0j)))

    speeds = np.full(len(TIMES), SPEED)
    axis = np.zeros(len(TIMES))
    geometry = Geometry(*pose(), speeds, axis, track_m, track_mps, INTERVAL_S, plan.wavelength_m)
    beam = Beam(plan.beamwidth_rad, 0.0, plan.phase_slopes, np.zeros((3, 2), complex), 1e-4, np.array([0.002]))
    usable = np.ones(len(TIMES), bool)
    return strip_of(plan.figures, passage(track, score), beam, geometry, usable, cells, whitening, 0.0, FLAT, FLAT_SITE)


def _block_noise(random, count):
    """So many (block, range offset) arrays. Neighbouring blocks correlate by 1/6, and the spectral density is 1."""
    white = noise(random, count, len(TIMES) + 1, len(OFFSETS_BINS))
    # This share a of the block before solves a / (1 + a²) = 1/6.
    return (white[:, 1:] + 0.1716 * white[:, :-1]) / 1.1716


def source_cells(source, track, plan=PLAN):
    """The (block, channel, range offset) echo of one source, without noise, in a strip that is cut along `track`."""
    track_m, track_mps, _ = history(track)
    range_m, rate_mps, cosine = history(source.path)
    aliases = np.rint((rate_mps - track_mps) / plan.alias_mps)
    wrapped_mps = (rate_mps - track_mps + plan.alias_mps / 2) % plan.alias_mps - plan.alias_mps / 2
    # The Doppler against the track, in cycles over a block's Hann window.
    cycles = wrapped_mps * 4 * INTERVAL_S / plan.wavelength_m + 1e-9

    echo = 10 ** (source.snr_db / 20) * source.fading(TIMES) * pattern(cosine / plan.beamwidth_rad)
    echo = echo * np.sinc(cycles) / (1 - cycles**2) * np.exp(-4j * np.pi * (range_m - track_m) / plan.wavelength_m)
    radial_share = rate_mps / SPEED + cosine - aliases * plan.alias_mps / SPEED
    channels = np.exp(-1j * np.outer(radial_share, plan.phase_slopes))
    channels[:, 1] *= 1 + source.leak
    in_range = np.exp(-0.6 * (OFFSETS_BINS - (range_m - track_m)[:, None] / 4) ** 2)
    return (echo[:, None] * channels)[:, :, None] * in_range[:, None]


def noise(random, *shape):
    """White, complex and Gaussian, of unit power."""
    return random.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def pattern(beams):
    """The antenna's two-way amplitude, so many beamwidths from its axis."""
    return np.sinc(0.886 * beams) ** 2


def vehicle_in(cut):
    return assess(cut, False)[2].vehicle


def beating(hz, phase=0.0):
    """The fading of two equal scatterers whose Dopplers are `hz` apart."""
    return lambda time_s: np.sqrt(2) * np.cos(np.pi * hz * (time_s - CROSSING_S) + phase)
