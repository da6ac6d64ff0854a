"""One slow-time segment: its windows, and the phases that co-register its spectra."""

from typing import NamedTuple

import numpy as np

from streamgmti.model.course import Course, Motion, Pose, motion_at
from streamgmti.model.figures import Figures
from streamgmti.model.geometry import wrapped
from streamgmti.model.ground import Ground
from streamgmti.pulses.history import Pulses, fill_scales
from streamgmti.support import lanes
from streamgmti.support.jit import brief, inlined, kernel, leaf
from streamgmti.support.references import by_reference
from streamgmti.support.signals import lane_phasors, phasor
from streamgmti.support.vectors import Vector, dot, length, moved

# Lags are worked out for no less than this speed.
_LEAST_SPEED_MPS = 1e-3


@by_reference
class SlowTime(NamedTuple):
    """The pulses from `first_pulse` on, and the aircraft and the ground at their centre.

    `cells_per_cosine` is the ground's Doppler cells per unit of direction cosine. `tapers` (channel, pulse) are Hann
    windows times the pulses' scales, in `unit`. `chirps` (channel, pulse) is the phase of 1 m/s² in range.
    """

    figures: Figures
    pulses: Pulses
    first_pulse: int
    time_s: float
    motion: Motion
    ground: Ground
    speed_mps: float
    cells_per_cosine: float
    lags_pulses: np.ndarray
    tapers: np.ndarray
    chirps: np.ndarray
    unit: float

    @property
    def pose(self) -> Pose:
        return Pose(np.asarray(self.time_s), np.array(self.motion.position_m), np.array(self.motion.velocity_mps))


def middle_s(figures: Figures, first_pulse: int) -> float:
    return (first_pulse + (figures.segment_pulses - 1) / 2) / figures.prf_hz


@brief
@kernel
def slow_time(
    figures: Figures, pulses: Pulses, first_pulse: int, time_s: float, course: Course, ground: Ground
) -> SlowTime:
    """`time_s` is its `middle_s`."""
    count = figures.segment_pulses
    motion = motion_at(course, time_s)
    speed_mps = length(motion.velocity_mps)
    lags = np.empty(figures.channels)
    for channel in range(figures.channels):
        flown = figures.baselines_m[channel] * figures.prf_hz / max(speed_mps, _LEAST_SPEED_MPS)
        lags[channel] = min(flown - figures.offsets_pulses[channel], count / 2)
    scales = np.empty((figures.channels, count))
    unit = fill_scales(pulses, first_pulse, scales)
    tapers = np.empty(scales.shape, np.float32)
    chirps = np.empty(scales.shape, np.float32)
    # Each channel's window follows its own lag, and all of them fit inside the segment.
    for channel in range(figures.channels):
        for n in range(count):
            offset = n - (count - 1 - lags[-1]) / 2 - lags[channel]
            turns = min(abs(offset) / (count + 1 - lags[-1]), 0.5)
            tapers[channel, n] = (0.5 + 0.5 * phasor(2 * np.pi * turns).real) * scales[channel, n]
            chirps[channel, n] = 2 * np.pi / figures.wavelength_m * (offset / figures.prf_hz) ** 2
    per_cosine = speed_mps / figures.cell_mps
    return SlowTime(
        figures, pulses, first_pulse, time_s, motion, ground, speed_mps, per_cosine, lags, tapers, chirps, unit
    )


@leaf
def ground_curvature(segment: SlowTime, point_m: Vector, range_m: float, cosine: float) -> float:
    """R″ in m/s² of the ground at a point, which has this range and direction cosine."""
    toward_mps2 = dot(moved(point_m, segment.motion.position_m, -1.0), segment.motion.acceleration_mps2) / range_m
    return segment.speed_mps**2 * (1 - cosine**2) / range_m - toward_mps2


@leaf
def fill_windows(segment: SlowTime, curvature_mps2: float, doppler_cell: float, out: np.ndarray) -> None:
    """(channel, real/imaginary, pulse) windows that take out a Doppler rate, and bring a Doppler to zero."""
    tapers = segment.tapers
    chirps = segment.chirps
    count = tapers.shape[1]
    for channel in range(len(tapers)):
        for run in range(lanes.runs(count)):
            first = lanes.start_of(run, count)
            tone_rad = lanes.convert(lanes.places() + first, np.float32) * (-2 * np.pi * doppler_cell / count)
            phase_rad = lanes.load(chirps, (channel, first)) * curvature_mps2 + tone_rad
            window = lane_phasors(phase_rad) * lanes.load(tapers, (channel, first))
            lanes.store(out, (channel, 0, first), window.real)
            lanes.store(out, (channel, 1, first), window.imag)


@inlined
def centroid_cell(segment: SlowTime, beam_cosine: float) -> int:
    return int(np.rint(beam_cosine * segment.cells_per_cosine))


@inlined
def coregistration(segment: SlowTime, channel: int, doppler_cell: float, centroid: int) -> complex:
    """The factor that undoes a channel's lag, taking the Doppler as the alias nearest the centroid."""
    count = segment.figures.segment_pulses
    return phasor(
        2 * np.pi / count * (centroid + wrapped(doppler_cell - centroid, count)) * segment.lags_pulses[channel]
    )
