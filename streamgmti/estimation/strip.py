"""A narrow strip of the pulse history along one track: demodulated, balanced and decimated into blocks.

A strip holds all that estimation and screening need. It refers to no other stage, and can be sent to another process.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.association.passage import Passage
from streamgmti.association.track import ratios_at
from streamgmti.calibration.beam import Beam
from streamgmti.model.course import Pose
from streamgmti.model.figures import Figures, dwell_at
from streamgmti.model.ground import Ground
from streamgmti.model.site import Site
from streamgmti.support.jit import kernel
from streamgmti.support.references import by_reference

# Blocks come this many times a segment, so the strip is as many Doppler cells wide.
BLOCKS_PER_SEGMENT = 8
# Power is judged in looks of this many blocks, which pass a Doppler cell to each side.
LOOK_BLOCKS = 4
# So many bins are kept to each side of the track.
NEAR_BINS = 4


@by_reference
class Geometry(NamedTuple):
    """By block: the aircraft's pose on the site's axes, the axis's direction cosine, and the history taken out."""

    time_s: np.ndarray
    position_m: np.ndarray
    velocity_mps: np.ndarray
    speed_mps: np.ndarray
    axis: np.ndarray
    range_m: np.ndarray
    rate_mps: np.ndarray
    interval_s: float
    wavelength_m: float


@by_reference
class Strip(NamedTuple):
    """`cells` (block, channel, range offset) are co-registered. An echo on the track is at offset `NEAR_BINS`.

    `whitening` (block, output, channel) gives the clutter and noise around it a spectral density of 1. It is zero in
    the blocks that are not `usable`. `calibration_bins` is the doubt in range that the channels' unequal delays leave.
    The vehicle is taken to drive in the plane of `site`. Points at rest may lie anywhere on the `ground`.
    A point at rest crosses the 3 dB beam in `dwell_blocks`, and `track_ratios` is `ratios_at` each block.
    """

    figures: Figures
    passage: Passage
    beam: Beam
    geometry: Geometry
    usable: np.ndarray
    cells: np.ndarray
    whitening: np.ndarray
    calibration_bins: float
    ground: Ground
    site: Site
    pose: Pose
    dwell_blocks: float
    track_ratios: np.ndarray


@kernel
def strip_of(
    figures: Figures,
    passage: Passage,
    beam: Beam,
    geometry: Geometry,
    usable: np.ndarray,
    cells: np.ndarray,
    whitening: np.ndarray,
    calibration_bins: float,
    ground: Ground,
    site: Site,
) -> Strip:
    """With the fields that follow from these."""
    pose = Pose(geometry.time_s, geometry.position_m, geometry.velocity_mps)
    dwell_blocks = dwell_at(figures, geometry.range_m[0]) / geometry.interval_s
    derived = pose, dwell_blocks, ratios_at(passage.track, geometry.time_s)
    return Strip(figures, passage, beam, geometry, usable, cells, whitening, calibration_bins, ground, site, *derived)


@kernel
def with_cells(strip: Strip, cells: np.ndarray, whitening: np.ndarray) -> Strip:
    before = strip.figures, strip.passage, strip.beam, strip.geometry, strip.usable
    return strip_of(*before, cells, whitening, strip.calibration_bins, strip.ground, strip.site)


@kernel
def beams_of(strip: Strip, cosine: np.ndarray) -> np.ndarray:
    """How many beamwidths ahead of the axis each block's direction cosine is."""
    beams = np.empty(len(cosine))
    axis = strip.geometry.axis
    for n in range(len(beams)):
        beams[n] = (cosine[n] - axis[n]) / strip.beam.width_rad
    return beams
