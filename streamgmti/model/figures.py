"""The numbers of a `Plan` that kernels need."""

from typing import NamedTuple

import numpy as np

from streamgmti.support.jit import inlined
from streamgmti.support.references import by_reference


@by_reference
class Figures(NamedTuple):
    """A plan as a value that can be passed to a kernel. Channels run from fore to aft.

    - `bins`, `channels` and `segment_pulses` are the sizes of a segment.
    - `prf_hz`, `wavelength_m` and the one-way 3 dB `beamwidth_rad` are the radar's.
    - `near_range_m` is the slant range of the first processed bin, and bins are `range_spacing_m` apart.
    - `speed_mps` is the aircraft's nominal speed, from `[platform]`.
    - `cell_hz` is the width of a Doppler cell, and `cell_mps` the same as a range rate.
    - `alias_mps` is the range rate that moves the Doppler by one PRF.
    - `evidence_interval_s` is the time between the segments that association uses.
    - `baselines_m`, `offsets_pulses` and `phase_slopes` are (channel), and are explained in `Plan`.
    - `fore_center_m` is how far the foremost phase centre is ahead of the point whose path is known.
    - `max_speed_mps` and `constant_velocity` are those of `[estimation]`.
    - `on_roads` says that there is a road map.
    """

    bins: int
    channels: int
    segment_pulses: int
    prf_hz: float
    wavelength_m: float
    beamwidth_rad: float
    near_range_m: float
    range_spacing_m: float
    speed_mps: float
    cell_hz: float
    cell_mps: float
    alias_mps: float
    evidence_interval_s: float
    baselines_m: np.ndarray
    offsets_pulses: np.ndarray
    phase_slopes: np.ndarray
    fore_center_m: float
    max_speed_mps: float
    constant_velocity: bool
    on_roads: bool


@inlined
def range_of(figures: Figures, range_bin: float) -> float:
    """The slant range in metres of a fractional bin."""
    return figures.near_range_m + figures.range_spacing_m * range_bin


@inlined
def bin_of(figures: Figures, range_m: float) -> float:
    """The fractional bin of a slant range."""
    return (range_m - figures.near_range_m) / figures.range_spacing_m


@inlined
def bins_from_border(figures: Figures, place: float) -> float:
    """How far a fractional bin lies inside the swath. Outside it is negative."""
    return min(place, figures.bins - 1 - place)


@inlined
def dwell_at(figures: Figures, range_m: float) -> float:
    """The seconds that a stationary point takes to cross the 3 dB beam."""
    return figures.beamwidth_rad * range_m / figures.speed_mps
