"""The ground's scatterers: where each one lies, and how strong it is.

The ground is a *lattice* of rectangles, each with one scatterer somewhere in it. Where that lies and how strong it is
follows from a hash of the rectangle's indices, so no map is kept. *Patches* are larger squares of one brightness.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from streamgmti.simulation.landscape import CELL_M
from streamgmti.simulation.scene import Scene
from streamgmti.simulation.sheet import NODE_M, Sheet, between_nodes
from streamgmti.simulation.world import Box
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.vectors import XYZ, X, Y, Z

# In a patch of trees half the scatterers are leaves. Each swings along the line of sight, at a rate between these.
_SLOWEST_LEAF_HZ = 0.3
_FASTEST_LEAF_HZ = 1.5

# Each random value is a field of this many bits in a hash, which is a fraction or the index of an entry in a table.
_FIELD_BITS = 12
TABLE = 1 << _FIELD_BITS
_FIELD_MASK = TABLE - 1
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
# Stands for the hash of a leaf's swing, for a scatterer that is no leaf.
NO_LEAF = -1


class Lattice(NamedTuple):
    """A part of a lattice: the size of its rectangles, and the first and the last of their indices on each axis."""

    along_step_m: float
    cross_step_m: float
    first_along: int
    last_along: int
    first_cross: int
    last_cross: int


class Clutter(NamedTuple):
    """What the ground's scatterers are like. The numbers are the scene's keys of the same names.

    A scatterer's amplitude is an entry of `speckle` times its patch's entry of `patch_gains`. Each has `TABLE` entries.
    """

    seed: int
    patch_m: float
    trees_share: float
    leaf_speed_mps: float
    speckle: np.ndarray
    patch_gains: np.ndarray


class Row(NamedTuple):
    """The scatterers of one row of a lattice, which runs along track. All but `points_m` are (scatterer,).

    `bits` are their hashes, and `along_m` and `cross_m` their places. `points_m` (3, scatterer) is on the world's axes.
    `phases` are in turns / `TABLE`. `leaf_bits` are the hashes for `leaf_swing`, or `NO_LEAF`.
    """

    bits: np.ndarray
    along_m: np.ndarray
    cross_m: np.ndarray
    points_m: np.ndarray
    amplitudes: np.ndarray
    phases: np.ndarray
    leaf_bits: np.ndarray


def clutter_of(scene: Scene, scatterer_power: float) -> Clutter:
    """Table the quantiles of the amplitudes: Rayleigh's times a log-normal texture, and log-normal patches."""
    ground = scene.ground
    probabilities = (np.arange(TABLE) + 0.5) / TABLE
    normal = ndtri(probabilities)
    speckle = np.sqrt(-np.log(probabilities))
    speckle *= _log_normal(ground.texture_db, np.random.default_rng(0).permutation(normal))
    # Fields take the place of the square patches, and the landscape gives their brightness.
    patch_gains = _log_normal(0.0 if ground.fields else ground.patch_db, normal)
    return Clutter(
        seed=scene.seed,
        patch_m=ground.patch_m,
        trees_share=ground.trees_share,
        leaf_speed_mps=ground.leaf_speed_mps,
        speckle=_of_unit_power(speckle) * math.sqrt(scatterer_power),
        patch_gains=_of_unit_power(patch_gains),
    )


def _log_normal(sigma_db: float, normal: np.ndarray) -> np.ndarray:
    """The amplitudes 10^(σ·x / 20), whose levels have a standard deviation of σ dB if x is standard normal."""
    return 10 ** (sigma_db / 20 * normal)


def _of_unit_power(amplitudes: np.ndarray) -> np.ndarray:
    return np.asarray(amplitudes / np.sqrt(np.mean(amplitudes**2)))


def lattice_over(box: Box, along_step_m: float, cross_step_m: float) -> Lattice:
    """The lattice with these steps that covers a box."""
    return Lattice(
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
def leaf_swing(rms_mps: float, time_s: float, bits: int) -> tuple[float, float]:
    """What one leaf's sinusoidal swing adds to its range and to its range rate. `bits` decide its rate and phase."""
    rate_rad_per_s = 2 * np.pi * (_SLOWEST_LEAF_HZ + (_FASTEST_LEAF_HZ - _SLOWEST_LEAF_HZ) * (bits % TABLE) / TABLE)
    phase_rad = rate_rad_per_s * time_s + 2 * np.pi * (bits // TABLE % TABLE) / TABLE
    peak_mps = np.sqrt(2) * rms_mps
    return peak_mps / rate_rad_per_s * np.sin(phase_rad), peak_mps * np.cos(phase_rad)


@kernel
def empty_row(lattice: Lattice) -> Row:
    """Room for one row of a lattice."""
    size = lattice.last_along + 1 - lattice.first_along
    return Row(
        bits=np.empty(size, np.int64),
        along_m=np.empty(size),
        cross_m=np.empty(size),
        points_m=np.empty((XYZ, size)),
        amplitudes=np.empty(size),
        phases=np.empty(size, np.int32),
        leaf_bits=np.empty(size, np.int64),
    )


@leaf
def place_row(seed: int, lattice: Lattice, j: int, sheet: Sheet, row: Row) -> None:
    """Fill in the hashes, places, points and phases of the row with the index `j` across track."""
    for n in range(len(row.bits)):
        i = lattice.first_along + n
        bits = _hash(seed, i, j)
        row.bits[n] = bits
        row.phases[n] = bits >> _PHASE_BIT & _FIELD_MASK
        row.along_m[n] = (i + (bits & _FIELD_MASK) / TABLE) * lattice.along_step_m
        row.cross_m[n] = (j + (bits >> _CROSS_BIT & _FIELD_MASK) / TABLE) * lattice.cross_step_m

    for n in range(len(row.bits)):
        along_nodes = (row.along_m[n] - sheet.corner.real) / NODE_M
        cross_nodes = (row.cross_m[n] - sheet.corner.imag) / NODE_M
        point_m = between_nodes(sheet.points, along_nodes, cross_nodes)
        row.points_m[X, n] = point_m[X]
        row.points_m[Y, n] = point_m[Y]
        row.points_m[Z, n] = point_m[Z]


@leaf
def cover_row(clutter: Clutter, lattice: Lattice, j: int, sheet: Sheet, gain: float, row: Row) -> bool:
    """Fill in a placed row's amplitudes, times `gain`, and its leaves. Returns whether it has any leaf."""
    has_leaves = False
    patch = (math.nan, math.nan)
    patch_gain = 0.0
    patch_has_trees = False
    for n in range(len(row.bits)):
        # Most scatterers lie in the patch of the one before.
        here = (np.floor(row.along_m[n] / clutter.patch_m), np.floor(row.cross_m[n] / clutter.patch_m))
        if here != patch:
            patch = here
            patch_bits = _hash(clutter.seed + _PATCH_SEED, int(patch[X]), int(patch[Y]))
            patch_gain = clutter.patch_gains[patch_bits & _FIELD_MASK]
            patch_has_trees = (patch_bits >> _TREES_BIT & _FIELD_MASK) < clutter.trees_share * TABLE

        bits = row.bits[n]
        row.amplitudes[n] = gain * clutter.speckle[bits >> _SPECKLE_BIT & _FIELD_MASK] * patch_gain
        has_trees = patch_has_trees
        if sheet.cover.gains.size:
            along_cell = int((row.along_m[n] - sheet.corner.real) / CELL_M)
            cross_cell = int((row.cross_m[n] - sheet.corner.imag) / CELL_M)
            row.amplitudes[n] *= sheet.cover.gains[cross_cell, along_cell]
            has_trees |= sheet.cover.trees[cross_cell, along_cell]

        row.leaf_bits[n] = NO_LEAF
        if has_trees and bits >> _LEAF_BIT:
            row.leaf_bits[n] = _hash(clutter.seed + _LEAF_SEED, lattice.first_along + n, j)
            has_leaves = True
    return has_leaves
