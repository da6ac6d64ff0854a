"""The numbers of a `Plan` that kernels need."""

from typing import NamedTuple

import numpy as np

from streamgmti.support.jit import inlined
from streamgmti.support.references import by_reference


@by_reference
class Figures(NamedTuple):
    """The fields are those of `Plan` and of the settings. `speed_mps` is the nominal one.

    `fore_center_m` is the foremost phase centre, and `on_roads` says that there is a road map.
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
    height_m: float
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
    return figures.near_range_m + figures.range_spacing_m * range_bin


@inlined
def bin_of(figures: Figures, range_m: float) -> float:
    return (range_m - figures.near_range_m) / figures.range_spacing_m


@inlined
def bins_from_border(figures: Figures, place: float) -> float:
    """How far a fractional bin lies inside the swath. Outside it is negative."""
    return min(place, figures.bins - 1 - place)


@inlined
def dwell_at(figures: Figures, range_m: float) -> float:
    """The seconds that a stationary point takes to cross the 3 dB beam."""
    return figures.beamwidth_rad * range_m / figures.speed_mps
