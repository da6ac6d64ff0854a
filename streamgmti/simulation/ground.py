"""The echo of distributed ground: fixed scatterers, about one per resolution cell, summed frame by frame.

A *frame* is two hops of pulses under a Hann window, so frames that are one hop apart add up to the whole echo. Every
frame takes each scatterer's exact range, angle and Doppler at its centre, so the ground migrates, aliases and focuses
under any flight path. The scatterers are added to a map of range and Doppler, which one inverse FFT turns into pulses.

The ground is a *lattice* of rectangles, each with one scatterer somewhere in it. Where that lies and how strong it is
follows from a hash of the rectangle's indices, so no map is kept. *Patches* are larger squares of one brightness.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.special import ndtri

from streamgmti.simulation.aircraft import OUTLINE_DIRECTIONS, Aircraft
from streamgmti.simulation.aperture import FIRST_NULL_BEAMS, REACH_BEAMS
from streamgmti.simulation.landscape import CELL_M, Landscape
from streamgmti.simulation.receiver import Receiver, Sensor, pattern_step
from streamgmti.simulation.scene import Scene
from streamgmti.simulation.sheet import NODE_M, Sheet, Sheets, between_nodes
from streamgmti.simulation.world import Box
from streamgmti.support.decibels import power_ratio
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.vectors import X, Y, Z

# A frame lasts about this many times as long as a point at rest stays in one Doppler cell. Longer frames are cheaper,
# but follow less well the points that are off the beam's axis.
_FRAME_FOCUS_TIMES = 1.5
# A hop is a power of two between these, 8 and 256 pulses. It is also the length of the simulator's blocks.
_HOP_EXPONENTS = (3, 8)
# A scatterer's Doppler is rounded to a cell this many times finer than a frame resolves.
_DOPPLER_OVERSAMPLING = 4
# In the sidelobes the lattice is this many times coarser along track, and each scatterer has that much more power.
_SIDELOBE_THINNING = 6
# In a patch of trees half the scatterers are leaves. Each swings along the line of sight, at a rate between these.
_SLOWEST_LEAF_HZ = 0.3
_FASTEST_LEAF_HZ = 1.5

# Each random value is a field of this many bits in a hash, which is a fraction or the index of an entry in a table.
_FIELD_BITS = 12
_TABLE = 1 << _FIELD_BITS
_FIELD_MASK = _TABLE - 1
# A scatterer's hash begins with its fraction of a step along track. Its other fields begin at these bits.
_CROSS_BIT = _FIELD_BITS
_SPECKLE_BIT = 2 * _FIELD_BITS
_PHASE_BIT = 3 * _FIELD_BITS
# The highest bit of that hash says whether it is a leaf, if trees stand there.
_LEAF_BIT = 62
# A patch's hash begins with its brightness. The field at this bit decides whether it has trees.
_TREES_BIT = _FIELD_BITS
# These are added to the scene's seed for the hashes of the patches, and for those of the leaves' swings.
_PATCH_SEED = 1
_LEAF_SEED = 2
# The hash multiplies by large odd numbers, which carries each bit upward, and shifts the high bits down again.
_SEED_FACTOR = np.uint64(0x2545F4914F6CDD1D)
_ALONG_FACTOR = np.uint64(0x9E3779B97F4A7C15)
_CROSS_FACTOR = np.uint64(0xC2B2AE3D27D4EB4F)
_MIXING_FACTOR = np.uint64(0xD6E8FEB86659FD93)
_MIXING_SHIFT = np.uint64(31)
_FINAL_SHIFT = np.uint64(32)
# int() rounds toward zero. Adding this, and then taking 1 off, rounds to the nearest also just below zero.
_ROUNDING_LIFT = 1.5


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


class _Lattice(NamedTuple):
    """The rectangles that one lobe may see: their size, and the first and the last of their indices on each axis."""

    along_step_m: float
    cross_step_m: float
    first_along: int
    last_along: int
    first_cross: int
    last_cross: int


class _Pose(NamedTuple):
    """The aircraft at a frame's centre, as (3,) vectors on the world's axes. The last two are `Aircraft.axes`."""

    time_s: float
    position_m: np.ndarray
    velocity_mps: np.ndarray
    forward: np.ndarray
    aside: np.ndarray


class _Clutter(NamedTuple):
    """What the ground's scatterers are like. The numbers are the scene's keys of the same names.

    A scatterer's amplitude is an entry of `speckle` times its patch's entry of `patch_gains`. `phasors` is
    exp(−2πj·n / size), complex64. Each of the three has `_TABLE` entries.
    """

    seed: int
    patch_m: float
    trees_share: float
    leaf_speed_mps: float
    speckle: np.ndarray
    patch_gains: np.ndarray
    phasors: np.ndarray


class GroundEchoes:
    """Makes the frames of one scene, whose centres must be `hop_pulses` apart."""

    def __init__(self, scene: Scene, aircraft: Aircraft, receiver: Receiver) -> None:
        radar = scene.radar
        self._radar = radar
        self._aircraft = aircraft
        self._receiver = receiver
        self._sheets = Sheets(aircraft.world, Landscape(scene))
        self.hop_pulses = _hop_pulses(scene)

        # The lattice has the resolution of the whole beam's synthetic aperture, and one bin of ground range.
        grazing_cosine = math.sqrt(1 - (scene.platform.height_m / scene.mid_range_m) ** 2)
        self._along_step_m = radar.wavelength_m / (2 * radar.beamwidth_rad)
        self._cross_step_m = radar.range_spacing_m / grazing_cosine

        in_beam = receiver.aperture.energy_beams * radar.beamwidth_rad * scene.mid_range_m / self._along_step_m
        self._clutter = _clutter_of(scene, power_ratio(scene.ground.clutter_db) / (in_beam * receiver.response_energy))

    def frame(self, center_pulse: int) -> np.ndarray:
        """Windowed (pulse, channel, fine range) impulses, complex64, from one hop before the centre to one after."""
        sensor = self._receiver.sensor
        pose = self._pose(center_pulse / sensor.prf_hz)
        ranges_m = sensor.start_m + sensor.step_m * np.arange(self._receiver.fine_points)
        offsets_pulses = np.arange(-self.hop_pulses, self.hop_pulses)

        spectra = self._spectra(pose, ranges_m)
        pulses = scipy.fft.ifft(spectra, axis=1, norm="forward", overwrite_x=True)[:, offsets_pulses]

        window = self._curvature_phasors(pose, ranges_m, offsets_pulses)
        window *= (0.5 + 0.5 * np.cos(np.pi * offsets_pulses / self.hop_pulses)).astype(np.float32)
        return np.asarray((pulses * window[:, :, None]).transpose(1, 2, 0))

    def _pose(self, time_s: float) -> _Pose:
        aircraft = self._aircraft
        at_s = np.asarray(time_s)
        return _Pose(time_s, aircraft.position(at_s), aircraft.velocity(at_s), *aircraft.axes(at_s))

    def _spectra(self, pose: _Pose, ranges_m: np.ndarray) -> np.ndarray:
        """The scatterers of all lobes, summed by (fine range, aliased Doppler, channel)."""
        receiver = self._receiver
        boxes = [
            self._aircraft.box(
                pose.time_s, ranges_m[[0, -1]], np.linspace(lobe.low_beams, lobe.high_beams, OUTLINE_DIRECTIONS)
            )
            for lobe in _LOBES
        ]
        # A lattice reaches up to two of its steps beyond its box.
        margin_m = 2 * np.array([self._along_step_m * _SIDELOBE_THINNING, self._cross_step_m])
        sheet = self._sheets.around(Box.around(boxes, margin_m))

        centers_m = np.array(self._radar.phase_centers_m)
        spectra = np.zeros((len(ranges_m), 2 * self.hop_pulses * _DOPPLER_OVERSAMPLING, len(centers_m)), np.complex64)
        for lobe, box in zip(_LOBES, boxes, strict=True):
            lattice = _lattice_over(box, self._along_step_m * lobe.thinning, self._cross_step_m)
            _scatter(self._clutter, lattice, lobe, sheet, pose, receiver.sensor, centers_m, receiver.patterns, spectra)
        return spectra

    def _curvature_phasors(self, pose: _Pose, ranges_m: np.ndarray, offsets_pulses: np.ndarray) -> np.ndarray:
        """The (fine range, pulse) phase that a constant Doppler leaves out, at pulses counted from the frame's centre.

        Within a frame, a point's range departs from a straight line in time. That departure is found for the ground on
        the axis, and stands for the whole beam.
        """
        aircraft = self._aircraft
        prf_hz = self._radar.prf_hz
        on_axis = aircraft.places_seen(pose.time_s, ranges_m, 0.0, 0.0)
        sight_m = aircraft.world.points(on_axis, 0.0) - pose.position_m
        flown_m = aircraft.position(pose.time_s + offsets_pulses / prf_hz) - pose.position_m

        range_m = np.linalg.norm(sight_m, axis=1)[:, None]
        change_m = np.sqrt(range_m**2 - 2 * sight_m @ flown_m.T + np.sum(flown_m**2, axis=1)) - range_m
        closing_mps = (sight_m @ pose.velocity_mps)[:, None] / range_m
        departure_m = change_m + closing_mps * offsets_pulses / prf_hz
        entries = np.rint(2 * _TABLE / self._radar.wavelength_m * departure_m).astype(np.int64)
        return np.asarray(self._clutter.phasors[entries % _TABLE])


def _hop_pulses(scene: Scene) -> int:
    """Half a frame. A point at the range R stays in one Doppler cell for √(λ·R / 2) / speed."""
    frame_s = (
        _FRAME_FOCUS_TIMES * math.sqrt(scene.radar.wavelength_m * scene.mid_range_m / 2) / scene.platform.speed_mps
    )
    return 1 << int(np.clip(round(math.log2(frame_s * scene.radar.prf_hz / 2)), *_HOP_EXPONENTS))


def _clutter_of(scene: Scene, scatterer_power: float) -> _Clutter:
    """Table the quantiles of the amplitudes: Rayleigh's times a log-normal texture, and log-normal patches."""
    ground = scene.ground
    probabilities = (np.arange(_TABLE) + 0.5) / _TABLE
    normal = ndtri(probabilities)
    speckle = np.sqrt(-np.log(probabilities))
    speckle *= _log_normal(ground.texture_db, np.random.default_rng(0).permutation(normal))
    # Fields take the place of the square patches, and the landscape gives their brightness.
    patch_gains = _log_normal(0.0 if ground.fields else ground.patch_db, normal)
    return _Clutter(
        seed=scene.seed,
        patch_m=ground.patch_m,
        trees_share=ground.trees_share,
        leaf_speed_mps=ground.leaf_speed_mps,
        speckle=_of_unit_power(speckle) * math.sqrt(scatterer_power),
        patch_gains=_of_unit_power(patch_gains),
        phasors=np.exp(-2j * np.pi * np.arange(_TABLE) / _TABLE).astype(np.complex64),
    )


def _log_normal(sigma_db: float, normal: np.ndarray) -> np.ndarray:
    """The amplitudes 10^(σ·x / 20), whose levels have a standard deviation of σ dB if x is standard normal."""
    return 10 ** (sigma_db / 20 * normal)


def _of_unit_power(amplitudes: np.ndarray) -> np.ndarray:
    return np.asarray(amplitudes / np.sqrt(np.mean(amplitudes**2)))


def _lattice_over(box: Box, along_step_m: float, cross_step_m: float) -> _Lattice:
    """The lattice with these steps that covers a box."""
    return _Lattice(
        along_step_m=along_step_m,
        cross_step_m=cross_step_m,
        first_along=math.floor(box.low_m[X] / along_step_m),
        last_along=math.ceil(box.high_m[X] / along_step_m),
        first_cross=math.floor(box.low_m[Y] / cross_step_m),
        last_cross=math.ceil(box.high_m[Y] / cross_step_m),
    )


@inlined
def _hash(seed: int, i: int, j: int) -> int:
    """63 random bits for a pair of indices along and across track."""
    value = np.uint64(seed) * _SEED_FACTOR + np.uint64(i) * _ALONG_FACTOR + np.uint64(j) * _CROSS_FACTOR
    for _ in range(2):
        value = (value ^ (value >> _MIXING_SHIFT)) * _MIXING_FACTOR
    return int(np.int64((value ^ (value >> _FINAL_SHIFT)) >> np.uint64(1)))


@leaf
def _leaf_swing(rms_mps: float, time_s: float, bits: int) -> tuple[float, float]:
    """What one leaf's sinusoidal swing adds to its range and to its range rate. `bits` decide its rate and phase."""
    rate_rad_per_s = 2 * np.pi * (_SLOWEST_LEAF_HZ + (_FASTEST_LEAF_HZ - _SLOWEST_LEAF_HZ) * (bits % _TABLE) / _TABLE)
    phase_rad = rate_rad_per_s * time_s + 2 * np.pi * (bits // _TABLE % _TABLE) / _TABLE
    peak_mps = np.sqrt(2) * rms_mps
    return peak_mps / rate_rad_per_s * np.sin(phase_rad), peak_mps * np.cos(phase_rad)


@kernel
def _scatter(
    clutter: _Clutter,
    lattice: _Lattice,
    lobe: _Lobe,
    sheet: Sheet,
    pose: _Pose,
    sensor: Sensor,
    centers_m: np.ndarray,
    patterns: np.ndarray,
    spectra: np.ndarray,
) -> None:
    """Add a lattice's scatterers that lie in a lobe to `spectra` (fine range, aliased Doppler, channel).

    One at the range R and the direction cosine u has the phase −4π·(R − c·u) / λ at the phase centre c.
    """
    fine_points, doppler_cells, channels = spectra.shape
    entries_per_m = 2 * _TABLE / sensor.wavelength_m
    cells_per_mps = 2 / sensor.wavelength_m / sensor.prf_hz * doppler_cells
    boost = math.sqrt(lobe.thinning)
    for j in range(lattice.first_cross, lattice.last_cross + 1):
        for i in range(lattice.first_along, lattice.last_along + 1):
            bits = _hash(clutter.seed, i, j)
            along_m = (i + (bits & _FIELD_MASK) / _TABLE) * lattice.along_step_m
            cross_m = (j + (bits >> _CROSS_BIT & _FIELD_MASK) / _TABLE) * lattice.cross_step_m
            along_sheet_m = along_m - sheet.corner.real
            cross_sheet_m = cross_m - sheet.corner.imag
            point_m = between_nodes(sheet.points, along_sheet_m / NODE_M, cross_sheet_m / NODE_M)

            x = point_m[X] - pose.position_m[X]
            y = point_m[Y] - pose.position_m[Y]
            z = point_m[Z] - pose.position_m[Z]
            range_m = np.sqrt(x * x + y * y + z * z)
            cosine = (x * pose.forward[X] + y * pose.forward[Y] + z * pose.forward[Z]) / range_m
            beams = (cosine - sensor.axis_cosine) / sensor.beamwidth_rad
            fine_point = int((range_m - sensor.start_m) / sensor.step_m + _ROUNDING_LIFT) - 1
            in_lobe = lobe.low_beams <= beams < lobe.high_beams
            on_look_side = x * pose.aside[X] + y * pose.aside[Y] + z * pose.aside[Z] > 0
            if not (in_lobe and on_look_side and 0 <= fine_point < fine_points):
                continue

            patch_along = int(np.floor(along_m / clutter.patch_m))
            patch_cross = int(np.floor(cross_m / clutter.patch_m))
            patch_bits = _hash(clutter.seed + _PATCH_SEED, patch_along, patch_cross)
            speckle = clutter.speckle[bits >> _SPECKLE_BIT & _FIELD_MASK]
            amplitude = boost * speckle * clutter.patch_gains[patch_bits & _FIELD_MASK]
            has_trees = (patch_bits >> _TREES_BIT & _FIELD_MASK) < clutter.trees_share * _TABLE
            if sheet.cover.gains.size:
                cell = int(cross_sheet_m / CELL_M), int(along_sheet_m / CELL_M)
                amplitude *= sheet.cover.gains[cell]
                has_trees |= sheet.cover.trees[cell]

            closing_mps = (x * pose.velocity_mps[X] + y * pose.velocity_mps[Y] + z * pose.velocity_mps[Z]) / range_m
            if has_trees and bits >> _LEAF_BIT:
                leaf_bits = _hash(clutter.seed + _LEAF_SEED, i, j)
                swing_m, swing_mps = _leaf_swing(clutter.leaf_speed_mps, pose.time_s, leaf_bits)
                range_m += swing_m
                closing_mps -= swing_mps

            # The number of Doppler cells is a power of two, so a mask aliases.
            doppler_cell = int(np.floor(closing_mps * cells_per_mps + 0.5)) & (doppler_cells - 1)
            step = pattern_step(beams)
            for channel in range(channels):
                entry = int((range_m - centers_m[channel] * cosine) * entries_per_m) + (bits >> _PHASE_BIT)
                echo = np.float32(amplitude * patterns[channel, step]) * clutter.phasors[entry & _FIELD_MASK]
                spectra[fine_point, doppler_cell, channel] += echo
