"""The strip: the narrow part of the pulse history that lies along one track, in range and in Doppler.

The track's range history has been taken out of it, so the track's echo stays in the middle range bin and near zero
Doppler. That lets the pulses be decimated into *blocks*: sums under Hann windows that are two *hops* long and one hop
apart. A *Doppler cell* is the Doppler resolution of one segment of the detector. *The axis* is that of the beam.

A strip holds all that estimation and screening need. It refers to no other stage, and can be sent to another process.
`cutting.py` makes it.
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

# Blocks come this many times a segment, so the strip is as many Doppler cells wide. Chosen: a narrower strip loses an
# echo that strays from its track, and the time of every fit grows with the number of blocks.
BLOCKS_PER_SEGMENT = 8
# The echo's power is judged in coherent sums of this many blocks. That is half a segment, so a sum passes one Doppler
# cell to each side of the track.
LOOK_BLOCKS = BLOCKS_PER_SEGMENT // 2
# A strip keeps this many range bins to each side of the track. Chosen: enough to interpolate between bins and to see
# other echoes walk through. Each further bin costs time in every pass over the cells.
NEAR_BINS = 4


@by_reference
class Geometry(NamedTuple):
    """The aircraft, its beam and the track at the centre of each block of a strip.

    - `time_s` (block) rises in steps of `interval_s`, which is one hop.
    - `position_m` and `velocity_mps` (block, 3) are the aircraft's, on the axes of the strip's site.
    - `speed_mps` (block) is the aircraft's speed.
    - `axis` (block) is the direction cosine between the beam's axis and the aircraft's velocity.
    - `range_m` and `rate_mps` (block) are the track's slant range and range rate, which were taken out of the pulses.
    - `wavelength_m` is the carrier's.
    """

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
    """The data along one track, with all that is needed to model them.

    - `figures` are the radar's numbers, and `passage` is the track as association handed it over.
    - `beam` is the channels' response at the strip's mean range.
    - `geometry` is the aircraft and the track in each block.
    - `usable` (block) is true where all of a block's pulses were held and the track is inside the swath.
    - `cells` (block, channel, range offset), complex128, are balanced and co-registered. The track is at the place
      `NEAR_BINS` on the last axis.
    - `whitening` (block, output, channel), complex128, is lower triangular. It gives the clutter and noise around the
      track a spectral density of 1 in each output. It is zero in the blocks that are not usable.
    - `calibration_bins` is the doubt in range that the channels' unequal delays leave.
    - `ground` is the Earth and its terrain. Points at rest may lie anywhere on it.
    - `site` has the plane in which the vehicle is taken to drive.
    - `pose` is the time, position and velocity of `geometry`, as a `Pose`.
    - `dwell_blocks` is the time in which a point at rest crosses the 3 dB beam.
    - `track_ratios` (block) is the power over the background with which the track was followed, and zero beyond its
      ends.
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
    """A strip with these fields. Its `pose`, `dwell_blocks` and `track_ratios` are worked out from them."""
    return Strip(
        figures,
        passage,
        beam,
        geometry,
        usable,
        cells,
        whitening,
        calibration_bins,
        ground,
        site,
        pose=Pose(geometry.time_s, geometry.position_m, geometry.velocity_mps),
        dwell_blocks=dwell_at(figures, geometry.range_m[0]) / geometry.interval_s,
        track_ratios=ratios_at(passage.track, geometry.time_s),
    )


@kernel
def with_cells(strip: Strip, cells: np.ndarray, whitening: np.ndarray) -> Strip:
    """The same strip with other cells and another whitening, which stands in for `_replace` in kernels."""
    return strip_of(
        strip.figures,
        strip.passage,
        strip.beam,
        strip.geometry,
        strip.usable,
        cells,
        whitening,
        strip.calibration_bins,
        strip.ground,
        strip.site,
    )


@kernel
def beams_of(strip: Strip, cosine: np.ndarray) -> np.ndarray:
    """How many beamwidths ahead of the axis each block's direction cosine is."""
    beams = np.empty(len(cosine))
    axis = strip.geometry.axis
    for n in range(len(beams)):
        beams[n] = (cosine[n] - axis[n]) / strip.beam.width_rad
    return beams
