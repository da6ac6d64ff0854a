"""One segment in slow time: its windows, its dechirp, and the phases that co-register its spectra.

An aft channel sees the ground as the fore one saw it a moment before. That delay, in pulses, is the channel's *lag*.
Its window and its dechirp are delayed by the same lag, so that both channels weigh the same stretch of ground alike.
What is left between their spectra is a phase ramp over Doppler, which *co-registration* takes out.

A *cell* is one bin of the Doppler transform, PRF / segment_pulses wide. A *direction cosine* is that of the angle
between the line of sight and the aircraft's velocity.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.model.course import Course, Motion, Pose, motion_at
from streamgmti.model.figures import Figures
from streamgmti.model.geometry import TWO_WAY_RAD, wrapped
from streamgmti.model.ground import Ground
from streamgmti.pulses.history import Pulses, fill_scales
from streamgmti.support import lanes
from streamgmti.support.complex_lanes import IMAG, REAL
from streamgmti.support.jit import brief, inlined, kernel, leaf
from streamgmti.support.references import by_reference
from streamgmti.support.signals import lane_phasors, phasor
from streamgmti.support.vectors import Vector, dot, length, moved

# Lags are worked out for no less than this speed, which only keeps them finite if the aircraft seems to stand still.
_LEAST_SPEED_MPS = 1e-3


@by_reference
class SlowTime(NamedTuple):
    """A segment: what its transform needs, and the aircraft and the ground at its middle.

    - `pulses` is the history, in which the segment is the `figures.segment_pulses` pulses from `first_pulse` on.
    - `time_s` is the time of its middle, and `motion`, `speed_mps` and `ground` hold for that time.
    - `cells_per_cosine` is the ground's Doppler, in cells, for each unit of direction cosine.
    - `lags_pulses` (channel) are the lags behind the fore channel at this speed.
    - `tapers` (channel, pulse), float32, are the delayed Hann windows times the pulses' scales over `unit`. They are
      zero for pulses that are not held.
    - `chirps` (channel, pulse), float32, is the dechirp's phase in radians for a range acceleration of 1 m/s².
    - `unit` is the largest scale in the segment. A spectrum times this is in the units of the data.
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
        """The aircraft's position and velocity at the middle, as arrays."""
        return Pose(np.asarray(self.time_s), np.array(self.motion.position_m), np.array(self.motion.velocity_mps))


def middle_s(figures: Figures, first_pulse: int) -> float:
    """The time of the middle of the segment that begins with `first_pulse`."""
    return (first_pulse + (figures.segment_pulses - 1) / 2) / figures.prf_hz


@brief
@kernel
def slow_time(
    figures: Figures, pulses: Pulses, first_pulse: int, time_s: float, course: Course, ground: Ground
) -> SlowTime:
    """Prepare the segment that begins with `first_pulse`. `time_s` is its `middle_s`.

    With N pulses, speed v, and a channel's baseline d and sampling offset o in pulses:

        lag    τ = d · PRF / v − o, and at most N / 2
        offset u = n − (N − 1 − τ_aft) / 2 − τ, for pulse n of the segment
        window ½ + ½ · cos(2π · u / (N + 1 − τ_aft)), out to its first zeros
        chirp  (4π / λ) · ½ · (u / PRF)²

    The windows are shortened by the aftmost channel's lag τ_aft, so that all of them fit inside the segment.
    """
    count = figures.segment_pulses
    motion = motion_at(course, time_s)
    speed_mps = length(motion.velocity_mps)
    lags = np.empty(figures.channels)
    for channel in range(figures.channels):
        baseline_pulses = figures.baselines_m[channel] * figures.prf_hz / max(speed_mps, _LEAST_SPEED_MPS)
        lags[channel] = min(baseline_pulses - figures.offsets_pulses[channel], count / 2)

    scales = np.empty((figures.channels, count))
    unit = fill_scales(pulses, first_pulse, scales)
    tapers = np.empty(scales.shape, np.float32)
    chirps = np.empty(scales.shape, np.float32)
    for channel in range(figures.channels):
        for n in range(count):
            offset_pulses = n - (count - 1 - lags[-1]) / 2 - lags[channel]
            turns = min(abs(offset_pulses) / (count + 1 - lags[-1]), 0.5)
            tapers[channel, n] = (0.5 + 0.5 * phasor(2 * np.pi * turns).real) * scales[channel, n]
            chirps[channel, n] = TWO_WAY_RAD / 2 / figures.wavelength_m * (offset_pulses / figures.prf_hz) ** 2

    cells_per_cosine = speed_mps / figures.cell_mps
    return SlowTime(
        figures, pulses, first_pulse, time_s, motion, ground, speed_mps, cells_per_cosine, lags, tapers, chirps, unit
    )


@leaf
def ground_curvature(segment: SlowTime, point_m: Vector, range_m: float, cosine: float) -> float:
    """The range acceleration R″, in m/s², of a point at rest that has this range R and direction cosine.

        R″ = v² · (1 − cosine²) / R − (the aircraft's acceleration toward the point)

    `point_m` is on the flight's axes.
    """
    toward_mps2 = dot(moved(point_m, segment.motion.position_m, -1.0), segment.motion.acceleration_mps2) / range_m
    return segment.speed_mps**2 * (1 - cosine**2) / range_m - toward_mps2


@leaf
def fill_windows(segment: SlowTime, curvature_mps2: float, doppler_cell: float, out: np.ndarray) -> None:
    """Fill `out` (channel, part, pulse), float32, with the complex windows that go before the transform.

        window[n] = taper[n] · exp(j · R″ · chirp[n] − 2πj · doppler_cell · n / N)

    They take out the Doppler rate of the range acceleration R″ = `curvature_mps2`, and move `doppler_cell`, which may
    be a fraction, to zero Doppler.
    """
    tapers = segment.tapers
    chirps = segment.chirps
    count = tapers.shape[1]
    for channel in range(len(tapers)):
        for run in range(lanes.runs(count)):
            first = lanes.start_of(run, count)
            tone_rad = lanes.convert(lanes.places() + first, np.float32) * (-2 * np.pi * doppler_cell / count)
            phase_rad = lanes.load(chirps, (channel, first)) * curvature_mps2 + tone_rad
            window = lane_phasors(phase_rad) * lanes.load(tapers, (channel, first))
            lanes.store(out, (channel, REAL, first), window.real)
            lanes.store(out, (channel, IMAG, first), window.imag)


@inlined
def centroid_cell(segment: SlowTime, beam_cosine: float) -> int:
    """The ground's Doppler on the beam's axis, to the nearest cell. It is not wrapped into one PRF."""
    return int(np.rint(beam_cosine * segment.cells_per_cosine))


@inlined
def coregistration(segment: SlowTime, channel: int, doppler_cell: float, centroid: int) -> complex:
    """The factor exp(2πj · k · lag / N) that undoes a channel's lag in one Doppler cell.

    The aliases of a cell need different factors unless the lag is whole. So k is the alias of `doppler_cell` that is
    nearest to the cell `centroid`, where the ground is.
    """
    count = segment.figures.segment_pulses
    alias_cell = centroid + wrapped(doppler_cell - centroid, count)
    return phasor(2 * np.pi / count * alias_cell * segment.lags_pulses[channel])
