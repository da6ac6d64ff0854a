"""The echo of distributed ground: fixed scatterers, about one per resolution cell, summed frame by frame.

Every frame takes each scatterer's exact range, angle and Doppler at its centre, so the ground migrates,
aliases and focuses under any flight path. A scatterer's strength is a hash of its place, so no map is kept.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.special import ndtri

from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.aperture import REACH_BEAMS
from streamgmti.simulation.landscape import CELL_M, Landscape
from streamgmti.simulation.receiver import PATTERN_STEPS_PER_BEAM, Receiver
from streamgmti.simulation.scene import Scene
from streamgmti.simulation.sheet import NODE_M, Sheet, Sheets
from streamgmti.support.jit import kernel

_FIRST_NULL_BEAMS = 1.1288
# The sidelobes see every so-manyth scatterer, made that much stronger.
_THINNING = 6
_DOPPLER_OVERSAMPLING = 4
_TABLE = 4096
# In a patch of trees half the scatterers are leaves. Each swings along the line of sight, at a rate in this band.
_LEAF_HZ = (0.3, 1.5)


class Wind(NamedTuple):
    """`speed_mps` is the leaves' rms speed, and `trees_share` the share of the patches that have them."""

    time_s: float
    trees_share: float
    speed_mps: float


class GroundEchoes:
    def __init__(self, scene: Scene, aircraft: Aircraft, receiver: Receiver) -> None:
        radar = scene.radar
        ground = scene.ground
        range_m = scene.mid_range_m
        self._scene = scene
        self._aircraft = aircraft
        self._receiver = receiver
        focused_s = 1.5 * math.sqrt(radar.wavelength_m * range_m / 2) / scene.platform.speed_mps
        self.hop_pulses = 1 << int(np.clip(round(math.log2(focused_s * radar.prf_hz / 2)), 3, 8))
        ground_share = math.sqrt(1 - (scene.platform.height_m / range_m) ** 2)
        self._steps_m = radar.wavelength_m / (2 * radar.beamwidth_rad), radar.range_spacing_m / ground_share
        in_beam = receiver.aperture.energy_beams * radar.beamwidth_rad * range_m / self._steps_m[0]
        normal = ndtri((np.arange(_TABLE) + 0.5) / _TABLE)
        speckle = np.sqrt(-np.log((np.arange(_TABLE) + 0.5) / _TABLE))
        speckle *= 10 ** (ground.texture_db / 20 * np.random.default_rng(0).permutation(normal))
        patches = 10 ** (ground.patch_db * (not ground.fields) / 20 * normal)
        power = 10 ** (ground.clutter_db / 10) / (in_beam * receiver.response_energy)
        self._strengths = np.array([table / np.sqrt(np.mean(table**2)) for table in (speckle, patches)])
        self._strengths[0] *= math.sqrt(power)
        self._phasors = np.exp(-2j * np.pi * np.arange(_TABLE) / _TABLE).astype(np.complex64)
        self._sheets = Sheets(aircraft.world, Landscape(scene))

    def frame(self, center_pulse: int) -> np.ndarray:
        """Windowed (pulse, channel, fine range) impulses, from one hop before the centre to one after."""
        scene = self._scene
        aircraft = self._aircraft
        receiver = self._receiver
        hop = self.hop_pulses
        radar = scene.radar
        time_s = np.asarray(center_pulse / scene.radar.prf_hz)
        ranges_m = receiver.start_m + receiver.step_m * np.arange(receiver.fine_bins)
        grid = np.zeros((len(ranges_m), 2 * hop * _DOPPLER_OVERSAMPLING, len(radar.phase_centers_m)), np.complex64)
        view = np.array([aircraft.position(time_s), aircraft.velocity(time_s), *aircraft.axes(time_s)])
        sensor = np.array(
            [
                radar.wavelength_m,
                radar.prf_hz,
                math.sin(math.radians(radar.squint_deg)),
                radar.beamwidth_rad,
                receiver.start_m,
                receiver.step_m,
            ]
        )
        lobes = (
            (-_FIRST_NULL_BEAMS, _FIRST_NULL_BEAMS, 1),
            (-REACH_BEAMS, -_FIRST_NULL_BEAMS, _THINNING),
            (_FIRST_NULL_BEAMS, REACH_BEAMS, _THINNING),
        )
        boxes_m = np.array(
            [aircraft.box(float(time_s), ranges_m[[0, -1]], np.linspace(*each[:2], 9)) for each in lobes]
        )
        cells_m = 2 * np.array([self._steps_m[0] * _THINNING, self._steps_m[1]])
        sheet = self._sheets.around(boxes_m[:, 0].min(axis=0) - cells_m, boxes_m[:, 1].max(axis=0) + cells_m)
        for (low, high, thinning), box_m in zip(lobes, boxes_m, strict=True):
            lattice = np.array(
                [self._steps_m[0] * thinning, self._steps_m[1], scene.ground.patch_m, low, high, math.sqrt(thinning)]
            )
            box = np.concatenate([np.floor(box_m[0] / lattice[:2]), np.ceil(box_m[1] / lattice[:2])]).astype(np.int64)
            _scatter(
                scene.seed,
                box,
                lattice,
                sheet,
                view,
                sensor,
                Wind(float(time_s), scene.ground.trees_share, scene.ground.leaf_speed_mps),
                np.array(radar.phase_centers_m),
                self._strengths,
                receiver.patterns,
                self._phasors,
                grid,
            )
        offsets = np.arange(-hop, hop)
        pulses = scipy.fft.ifft(grid, axis=1, norm="forward", overwrite_x=True)[:, offsets]
        # What the range of the ground on the axis does beyond a straight line, the whole beam does.
        sight = aircraft.world.points(aircraft.ground_on_axis(float(time_s), ranges_m, 0.0, 0.0), 0.0) - view[0]
        drift = aircraft.position(time_s + offsets / radar.prf_hz) - view[0]
        reach = np.linalg.norm(sight, axis=1)[:, None]
        bend_m = np.sqrt(reach**2 - 2 * sight @ drift.T + np.sum(drift**2, axis=1)) - reach
        bend_m += (sight @ view[1])[:, None] / reach * offsets / radar.prf_hz
        window = self._phasors[np.rint(2 * _TABLE / radar.wavelength_m * bend_m).astype(np.int64) % _TABLE]
        window *= (0.5 + 0.5 * np.cos(np.pi * offsets / hop)).astype(np.float32)
        return np.asarray((pulses * window[:, :, None]).transpose(1, 2, 0))


@kernel
def _hash(seed: int, i: int, j: int) -> int:
    value = np.uint64(seed) * np.uint64(0x2545F4914F6CDD1D) + np.uint64(i) * np.uint64(0x9E3779B97F4A7C15)
    value += np.uint64(j) * np.uint64(0xC2B2AE3D27D4EB4F)
    for _ in range(2):
        value = (value ^ (value >> np.uint64(31))) * np.uint64(0xD6E8FEB86659FD93)
    return int(np.int64((value ^ (value >> np.uint64(32))) >> np.uint64(1)))


@kernel
def _leaf_swing(wind: Wind, bits: int) -> tuple[float, float]:
    """What one leaf adds to its range and range rate now. `bits` decide its rate and phase."""
    rate = 2 * np.pi * (_LEAF_HZ[0] + (_LEAF_HZ[1] - _LEAF_HZ[0]) * (bits % _TABLE) / _TABLE)
    phase = rate * wind.time_s + 2 * np.pi * (bits // _TABLE % _TABLE) / _TABLE
    peak_mps = np.sqrt(2) * wind.speed_mps
    return peak_mps / rate * np.sin(phase), peak_mps * np.cos(phase)


@kernel
def _between_nodes(nodes: np.ndarray, along: float, across: float) -> tuple[float, float, float]:
    """The point at fractional indices of (cross, along, 3) nodes."""
    i = np.uint32(across)
    j = np.uint32(along)
    x = y = z = 0.0
    for row, share in ((i, 1 - (across - i)), (np.uint32(i + 1), across - i)):
        for column, weight in ((j, share * (1 - (along - j))), (np.uint32(j + 1), share * (along - j))):
            x += weight * nodes[row, column, 0]
            y += weight * nodes[row, column, 1]
            z += weight * nodes[row, column, 2]
    return x, y, z


@kernel
def _scatter(
    seed: int,
    box: np.ndarray,
    lattice: np.ndarray,
    sheet: Sheet,
    view: np.ndarray,
    sensor: np.ndarray,
    wind: Wind,
    centers_m: np.ndarray,
    strengths: np.ndarray,
    patterns: np.ndarray,
    phasors: np.ndarray,
    grid: np.ndarray,
) -> None:
    """Add the scatterers of a box of the lattice to `grid` (fine range, aliased Doppler, channel)."""
    step_x = lattice[0]
    step_y = lattice[1]
    patch_m = lattice[2]
    low = lattice[3]
    high = lattice[4]
    boost = lattice[5]
    per_metre = 2 * _TABLE / sensor[0]
    per_mps = 2 / sensor[0] / sensor[1] * grid.shape[1]
    mask = _TABLE - 1
    nodes = sheet.points
    gains = sheet.cover.gains
    trees = sheet.cover.trees
    for j in range(box[1], box[3] + 1):
        for i in range(box[0], box[2] + 1):
            bits = _hash(seed, i, j)
            east = (i + (bits & mask) / _TABLE) * step_x
            north = (j + (bits >> 12 & mask) / _TABLE) * step_y
            along = east - sheet.corner.real
            across = north - sheet.corner.imag
            x, y, z = _between_nodes(nodes, along / NODE_M, across / NODE_M)
            x = x - view[0, 0]
            y = y - view[0, 1]
            z = z - view[0, 2]
            slant = np.sqrt(x * x + y * y + z * z)
            cosine = (x * view[2, 0] + y * view[2, 1] + z * view[2, 2]) / slant
            beams = (cosine - sensor[2]) / sensor[3]
            place = int((slant - sensor[4]) / sensor[5] + 1.5) - 1
            if not (
                low <= beams < high and 0 <= place < len(grid) and x * view[3, 0] + y * view[3, 1] + z * view[3, 2] > 0
            ):
                continue
            patch = _hash(seed + 1, int(np.floor(east / patch_m)), int(np.floor(north / patch_m)))
            strength = boost * strengths[0, bits >> 24 & mask] * strengths[1, patch & mask]
            closing = (x * view[1, 0] + y * view[1, 1] + z * view[1, 2]) / slant
            leafy = (patch >> 12 & mask) < wind.trees_share * _TABLE
            if gains.size:
                strength *= gains[int(across / CELL_M), int(along / CELL_M)]
                leafy |= trees[int(across / CELL_M), int(along / CELL_M)]
            if leafy and bits >> 62:
                swing_m, swing_mps = _leaf_swing(wind, _hash(seed + 2, i, j))
                slant += swing_m
                closing -= swing_mps
            cell = int(np.floor(closing * per_mps + 0.5)) & (grid.shape[1] - 1)
            step = int((beams + REACH_BEAMS) * PATTERN_STEPS_PER_BEAM + 0.5)
            for channel in range(len(centers_m)):
                turn = int((slant - centers_m[channel] * cosine) * per_metre) + (bits >> 36)
                grid[place, cell, channel] += np.float32(strength * patterns[channel, step]) * phasors[turn & mask]
