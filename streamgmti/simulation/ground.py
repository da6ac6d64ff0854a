"""The echo of distributed ground: the scatterers of `lattice.py`, about one per resolution cell, summed frame by frame.

A *frame* is two hops of pulses under a Hann window, so frames that are one hop apart add up to the whole echo. Every
frame takes each scatterer's exact range, angle and Doppler at its centre, so the ground migrates, aliases and focuses
under any flight path. The scatterers are added to a map of range and Doppler, which one inverse FFT turns into pulses.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.fft

from streamgmti.simulation.aircraft import ASIDE, FORWARD, OUTLINE_DIRECTIONS, Aircraft
from streamgmti.simulation.aperture import FIRST_NULL_BEAMS, REACH_BEAMS
from streamgmti.simulation.landscape import Landscape
from streamgmti.simulation.lattice import (
    NO_LEAF,
    TABLE,
    Clutter,
    Lattice,
    Row,
    clutter_of,
    cover_row,
    empty_row,
    lattice_over,
    leaf_swing,
    place_row,
)
from streamgmti.simulation.receiver import Receiver, Sensor, pattern_step
from streamgmti.simulation.scene import Scene
from streamgmti.simulation.sheet import Sheet, Sheets
from streamgmti.simulation.world import Box
from streamgmti.support import vectors
from streamgmti.support.decibels import power_ratio
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.units import MIB
from streamgmti.support.vectors import X, Y, Z, dot

# A frame lasts about this many times as long as a point at rest stays in one Doppler cell. Longer frames are cheaper,
# but follow less well the points that are off the beam's axis.
_FRAME_FOCUS_TIMES = 1.5
# A hop is a power of two between these, 8 and 256 pulses. It is also the length of the simulator's blocks.
_HOP_EXPONENTS = (3, 8)
# A scatterer's Doppler is rounded to a cell this many times finer than a frame resolves.
_DOPPLER_OVERSAMPLING = 4
# In the sidelobes the lattice is this many times coarser along track, and each scatterer has that much more power.
_SIDELOBE_THINNING = 6
# Frames in a row see nearly the same scatterers, so up to this many share the work of placing them. Their maps of range
# and Doppler must together fit in these bytes. Chosen: more of either gains little time.
_MOST_FRAMES_AT_ONCE = 8
_MAPS_BYTES = 128 * MIB
# int() rounds toward zero. Adding this, and then taking 1 off, rounds to the nearest also just below zero.
_ROUNDING_LIFT = 1.5
# Stands for the fine point of a scatterer that is outside the lobe or the swath.
_UNSEEN = -1


class _Lobe(NamedTuple):
    """The directions between two offsets from the axis, in which the lattice is `thinning` times coarser."""

    low_beams: float
    high_beams: float
    thinning: int


_LOBES = (
    _Lobe(-FIRST_NULL_BEAMS, FIRST_NULL_BEAMS, 1),
    _Lobe(-REACH_BEAMS, -FIRST_NULL_BEAMS, _SIDELOBE_THINNING),
    _Lobe(FIRST_NULL_BEAMS, REACH_BEAMS, _SIDELOBE_THINNING),
)
# The (lobe, direction) offsets from the axis at which each lobe's outline on the ground is found.
_OUTLINES_BEAMS = np.array([np.linspace(lobe.low_beams, lobe.high_beams, OUTLINE_DIRECTIONS) for lobe in _LOBES])


class _Poses(NamedTuple):
    """The aircraft at the centres of some frames. The vectors are (frame, 3), on the world's axes.

    The last two are `Aircraft.axes`.
    """

    times_s: np.ndarray
    positions_m: np.ndarray
    velocities_mps: np.ndarray
    forward: np.ndarray
    aside: np.ndarray


class _Antenna(NamedTuple):
    """The `sensor` and `patterns` of `Receiver`, and the (channel,) phase centres.

    `phasors` is exp(−2πj·n / `TABLE`), complex64.
    """

    sensor: Sensor
    patterns: np.ndarray
    centers_m: np.ndarray
    phasors: np.ndarray


class _Sight(NamedTuple):
    """How the radar sees a row. Each is (scatterer,).

    `cosine` is the direction cosine along the antenna, and `pattern_step` its index in `Receiver.patterns`.
    `fine_point` is the nearest point of the fine grid, or `_UNSEEN`.
    """

    range_m: np.ndarray
    cosine: np.ndarray
    closing_mps: np.ndarray
    fine_point: np.ndarray
    pattern_step: np.ndarray


class GroundEchoes:
    """Makes the ground's echo in one scene, from frames whose centres are `hop_pulses` apart."""

    def __init__(self, scene: Scene, aircraft: Aircraft, receiver: Receiver) -> None:
        radar = scene.radar
        sensor = receiver.sensor
        self._scene = scene
        self._aircraft = aircraft
        self._sheets = Sheets(aircraft.world, Landscape(scene))
        self.hop_pulses = _hop_pulses(scene)
        self._offsets_pulses = np.arange(-self.hop_pulses, self.hop_pulses)
        self._ranges_m = sensor.start_m + sensor.step_m * np.arange(receiver.fine_points)

        phasors = np.exp(-2j * np.pi * np.arange(TABLE) / TABLE).astype(np.complex64)
        self._antenna = _Antenna(sensor, receiver.patterns, np.array(radar.phase_centers_m), phasors)
        doppler_cells = 2 * self.hop_pulses * _DOPPLER_OVERSAMPLING
        self._map_shape = (receiver.fine_points, doppler_cells, len(radar.phase_centers_m))

        # The lattice has the resolution of the whole beam's synthetic aperture, and one bin of ground range.
        grazing_cosine = math.sqrt(1 - (scene.platform.height_m / scene.mid_range_m) ** 2)
        self._along_step_m = radar.wavelength_m / (2 * radar.beamwidth_rad)
        self._cross_step_m = radar.range_spacing_m / grazing_cosine

        in_beam = receiver.aperture.energy_beams * radar.beamwidth_rad * scene.mid_range_m / self._along_step_m
        self._clutter = clutter_of(scene, power_ratio(scene.ground.clutter_db) / (in_beam * receiver.response_energy))

    def hops(self) -> Iterator[np.ndarray]:
        """The whole flight's (pulse, channel, fine range) impulses, complex64, one hop at a time."""
        # A hop lies between the centres of two frames, whose windows add up to 1 there.
        for earlier, later in pairwise(self._frames()):
            yield earlier[self.hop_pulses :] + later[: self.hop_pulses]

    def _frames(self) -> Iterator[np.ndarray]:
        """The frames from the one around pulse 0 to the first whose centre lies beyond the last pulse.

        Each has windowed (pulse, channel, fine range) impulses, from one hop before its centre to one after.
        """
        hop = self.hop_pulses
        center_pulses = range(0, self._scene.pulses + hop, hop)
        hann = (0.5 + 0.5 * np.cos(np.pi * self._offsets_pulses / hop)).astype(np.float32)
        map_bytes = math.prod(self._map_shape) * np.dtype(np.complex64).itemsize
        at_once = min(max(_MAPS_BYTES // map_bytes, 1), _MOST_FRAMES_AT_ONCE)

        for first in range(0, len(center_pulses), at_once):
            times_s = np.array(center_pulses[first : first + at_once]) / self._scene.radar.prf_hz
            yield from self._pulses(self._poses(times_s), hann)

    def _pulses(self, poses: _Poses, hann: np.ndarray) -> list[np.ndarray]:
        """The frames of these poses."""
        frames = []
        for frame, spectra in enumerate(self._spectra(poses)):
            pulses = scipy.fft.ifft(spectra, axis=1, norm="forward", overwrite_x=True)[:, self._offsets_pulses]
            window = self._curvature_phasors(poses, frame) * hann
            frames.append((pulses * window[:, :, None]).transpose(1, 2, 0))
        return frames

    def _poses(self, times_s: np.ndarray) -> _Poses:
        aircraft = self._aircraft
        axes = aircraft.axes(times_s)
        forward = axes[:, FORWARD].copy()
        aside = axes[:, ASIDE].copy()
        return _Poses(times_s, aircraft.position(times_s), aircraft.velocity(times_s), forward, aside)

    def _spectra(self, poses: _Poses) -> np.ndarray:
        """The scatterers of all lobes, summed by (frame, fine range, aliased Doppler, channel)."""
        by_frame = [self._aircraft.boxes(each, self._ranges_m[[0, -1]], _OUTLINES_BEAMS) for each in poses.times_s]
        boxes = [Box.around(of_lobe, 0.0) for of_lobe in zip(*by_frame, strict=True)]
        # A lattice reaches up to two of its steps beyond its box.
        margin_m = 2 * np.array([self._along_step_m * _SIDELOBE_THINNING, self._cross_step_m])
        sheet = self._sheets.around(Box.around(boxes, margin_m))

        spectra = np.zeros((len(poses.times_s), *self._map_shape), np.complex64)
        for lobe, box in zip(_LOBES, boxes, strict=True):
            lattice = lattice_over(box, self._along_step_m * lobe.thinning, self._cross_step_m)
            _scatter(self._clutter, lattice, lobe, sheet, poses, self._antenna, spectra)
        return spectra

    def _curvature_phasors(self, poses: _Poses, frame: int) -> np.ndarray:
        """The (fine range, pulse) phase that a constant Doppler leaves out of one frame.

        Within a frame, a point's range departs from a straight line in time. That departure is found for the ground on
        the axis, and stands for the whole beam.
        """
        aircraft = self._aircraft
        radar = self._scene.radar
        time_s = poses.times_s[frame]
        offsets_s = self._offsets_pulses / radar.prf_hz
        on_axis = aircraft.places_seen(time_s, self._ranges_m, 0.0, 0.0)
        sight_m = aircraft.world.points(on_axis, 0.0) - poses.positions_m[frame]
        flown_m = aircraft.position(time_s + offsets_s) - poses.positions_m[frame]

        range_m = np.linalg.norm(sight_m, axis=1)[:, None]
        change_m = np.sqrt(range_m**2 - 2 * sight_m @ flown_m.T + np.sum(flown_m**2, axis=1)) - range_m
        closing_mps = (sight_m @ poses.velocities_mps[frame])[:, None] / range_m
        departure_m = change_m + closing_mps * offsets_s
        entries = np.rint(2 * TABLE / radar.wavelength_m * departure_m).astype(np.int64)
        return np.asarray(self._antenna.phasors.take(entries & (TABLE - 1)))


def _hop_pulses(scene: Scene) -> int:
    """Half a frame. A point at the range R stays in one Doppler cell for √(λ·R / 2) / speed."""
    frame_s = (
        _FRAME_FOCUS_TIMES * math.sqrt(scene.radar.wavelength_m * scene.mid_range_m / 2) / scene.platform.speed_mps
    )
    return 1 << int(np.clip(round(math.log2(frame_s * scene.radar.prf_hz / 2)), *_HOP_EXPONENTS))


@kernel
def _scatter(
    clutter: Clutter, lattice: Lattice, lobe: _Lobe, sheet: Sheet, poses: _Poses, antenna: _Antenna, spectra: np.ndarray
) -> None:
    """Add a lattice's scatterers that lie in a lobe to `spectra` (frame, fine range, aliased Doppler, channel).

    Each step is taken for a whole row, since short loops run faster than one that takes all the steps.
    """
    frames, fine_points, doppler_cells, channels = spectra.shape
    row = empty_row(lattice)
    size = len(row.bits)
    sight = _Sight(np.empty(size), np.empty(size), np.empty(size), np.empty(size, np.int32), np.empty(size, np.int32))
    cells = np.empty(size, np.int32)
    phases = np.empty(size, np.int32)
    for j in range(lattice.first_cross, lattice.last_cross + 1):
        place_row(clutter.seed, lattice, j, sheet, row)
        has_leaves = cover_row(clutter, lattice, j, sheet, math.sqrt(lobe.thinning), row)
        for frame in range(frames):
            _look(row.points_m, lobe, poses, frame, antenna.sensor, fine_points, sight)
            if has_leaves:
                _swing(row.leaf_bits, clutter.leaf_speed_mps, poses.times_s[frame], sight)
            _find_cells(sight, antenna.sensor, doppler_cells, cells)
            for channel in range(channels):
                _find_phases(row, sight, antenna.sensor.wavelength_m, antenna.centers_m[channel], phases)
                _add(row, sight, cells, phases, antenna, channel, spectra[frame])


@leaf
def _look(
    points_m: np.ndarray, lobe: _Lobe, poses: _Poses, frame: int, sensor: Sensor, fine_points: int, sight: _Sight
) -> None:
    """Fill `sight` with how the radar sees (3, scatterer) points on the world's axes, at a frame's centre."""
    position_m = vectors.row(poses.positions_m, frame)
    velocity_mps = vectors.row(poses.velocities_mps, frame)
    forward = vectors.row(poses.forward, frame)
    aside = vectors.row(poses.aside, frame)
    for n in range(len(sight.range_m)):
        offset_m = (points_m[X, n] - position_m[X], points_m[Y, n] - position_m[Y], points_m[Z, n] - position_m[Z])
        range_m = np.sqrt(dot(offset_m, offset_m))
        cosine = dot(offset_m, forward) / range_m
        sight.range_m[n] = range_m
        sight.cosine[n] = cosine
        sight.closing_mps[n] = dot(offset_m, velocity_mps) / range_m

        beams = (cosine - sensor.axis_cosine) / sensor.beamwidth_rad
        fine_point = np.int32((range_m - sensor.start_m) / sensor.step_m + _ROUNDING_LIFT) - 1
        in_lobe = (lobe.low_beams <= beams) & (beams < lobe.high_beams)
        on_look_side = dot(offset_m, aside) > 0
        in_swath = (fine_point >= 0) & (fine_point < fine_points)
        sight.fine_point[n] = fine_point if in_lobe & on_look_side & in_swath else _UNSEEN
        sight.pattern_step[n] = pattern_step(beams)


@leaf
def _swing(leaf_bits: np.ndarray, rms_mps: float, time_s: float, sight: _Sight) -> None:
    """Add the swings of a row's leaves to their ranges and closing speeds."""
    for n in range(len(leaf_bits)):
        if leaf_bits[n] != NO_LEAF and sight.fine_point[n] != _UNSEEN:
            swing_m, swing_mps = leaf_swing(rms_mps, time_s, leaf_bits[n])
            sight.range_m[n] += swing_m
            sight.closing_mps[n] -= swing_mps


@leaf
def _find_cells(sight: _Sight, sensor: Sensor, doppler_cells: int, cells: np.ndarray) -> None:
    """Fill in the nearest aliased Doppler cell of each scatterer. Their number is a power of two, so a mask aliases."""
    cells_per_mps = 2 / sensor.wavelength_m / sensor.prf_hz * doppler_cells
    for n in range(len(cells)):
        cells[n] = np.int32(np.floor(sight.closing_mps[n] * cells_per_mps + 0.5)) & (doppler_cells - 1)


@leaf
def _find_phases(row: Row, sight: _Sight, wavelength_m: float, center_m: float, phases: np.ndarray) -> None:
    """Fill in each echo's index in `_Antenna.phasors`, at one phase centre.

    At the phase centre c, the range R and the direction cosine u add −4π·(R − c·u) / λ to the scatterer's own phase.
    """
    turns_per_m = 2 / wavelength_m
    for n in range(len(phases)):
        turns = (sight.range_m[n] - center_m * sight.cosine[n]) * turns_per_m
        phases[n] = (np.int32((turns - np.floor(turns)) * TABLE) + row.phases[n]) & (TABLE - 1)


@leaf
def _add(
    row: Row, sight: _Sight, cells: np.ndarray, phases: np.ndarray, antenna: _Antenna, channel: int, spectra: np.ndarray
) -> None:
    """Add a row's echoes in one channel to `spectra` (fine range, aliased Doppler, channel)."""
    for n in range(len(cells)):
        if sight.fine_point[n] != _UNSEEN:
            # Unsigned indices spare numba's test for a negative one.
            size = np.float32(row.amplitudes[n] * antenna.patterns[channel, np.uint32(sight.pattern_step[n])])
            phasor = antenna.phasors[np.uint32(phases[n])]
            echo = complex(size * phasor.real, size * phasor.imag)
            spectra[np.uint32(sight.fine_point[n]), np.uint32(cells[n]), channel] += echo
