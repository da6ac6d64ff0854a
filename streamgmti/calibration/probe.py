"""Statistics of the ground in a few range zones of a segment, with movers left out.

A narrow swath is probed whole in every segment. A wide one is probed in a few zones, whose *groups* take turns.
`transform_zones` gives the zones' range-Doppler spectra, and `probe_of` their statistics, which are called a *probe*.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.balance import Balance, axis_cosine, fill_gains
from streamgmti.model.figures import range_of
from streamgmti.model.ground import ground_point
from streamgmti.model.plan import Plan
from streamgmti.pulses.segment import SlowTime, centroid_cell, fill_windows, ground_curvature
from streamgmti.pulses.spectra import (
    HALO_BINS,
    Workspace,
    fill_coregistration,
    filter_range,
    transform_filtered,
    write_spectra,
)
from streamgmti.support import complex_lanes, lanes
from streamgmti.support.complex_lanes import PARTS, conjugate, join, load_from, power
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.lanes import LANES, aligned
from streamgmti.support.references import by_reference
from streamgmti.support.signals import lane_logs
from streamgmti.support.vectors import XYZ, put_row

# A zone has so many range bins. Chosen: more give more looks, but the centroid and the balance change across them.
_ZONE_BINS = 64
# Up to so many zones are all probed in every segment. Chosen: a narrow swath has little ground, and time to spare.
_WHOLE_ZONES = 6
# No swath has more zones than this. Chosen: they are enough for a profile's six terms, and each costs a transform.
_MAX_ZONES = 8
# The zones of a wide swath take turns in so many groups. Chosen: more save time, and follow the yaw less well.
_GROUPS = 4
# The ground is measured within this many beamwidths of the axis. Chosen: there it is strongest, and aliases weakest.
_LOBE_BEAMS = 0.45
# It is also measured within this share of the PRF of the centroid, which keeps off the aliases where the PRF is low.
_LOBE_SHARE = 0.25
# A cell whose residue has this many times its Doppler row's mean power is a mover. Noise has, with a probability of
# exp(−7), in 0.1% of its cells.
_CENSOR_LEVEL = 7.0
# Movers are sought in so many passes, each of which finds those that stronger ones hid in the pass before. Chosen:
# more would cost time in every segment.
_CENSORING_PASSES = 4
# This keeps the logarithm of an empty cell's power finite, in the segment's unit.
_LEAST_CELL_POWER = 1e-20
# A Hann window and range oversampling leave about this share of the cells independent.
INDEPENDENT_SHARE = 0.27
# The axis of `Zones.spectra` that runs along range.
RANGE_AXIS = 3


@by_reference
class Prober(NamedTuple):
    """Where the zones of a swath lie, and the buffers for transforming them.

    first_bins: (zone) each zone's first range bin.
    groups: how many groups take turns. Zone n belongs to group n modulo this.
    work: the buffers of the range filter and the FFT.
    spectra: the memory of `Zones.spectra`, which each transform overwrites.
    """

    first_bins: np.ndarray
    groups: int
    work: Workspace
    spectra: np.ndarray

    @staticmethod
    def of(plan: Plan) -> "Prober":
        """Spread the zones evenly over the bins that lie beyond the nadir and have the equalizer's whole halo."""
        bins = min(_ZONE_BINS, plan.bins - 2 * HALO_BINS)
        first = max(int(plan.bin_at(plan.config.platform.height_m)), HALO_BINS)
        last = plan.bins - HALO_BINS - bins
        count = min(max(round((plan.bins - first) / bins), 1), _MAX_ZONES)
        first_bins = np.linspace(min(first, last), last, count).astype(np.int64)
        groups = 1 if count <= _WHOLE_ZONES else _GROUPS
        spectra = aligned((count, plan.channels, PARTS, bins, plan.segment_pulses), np.float32)
        return Prober(first_bins, groups, Workspace.of(plan.figures), spectra)


@by_reference
class Zones(NamedTuple):
    """The range-Doppler spectra of some zones in one segment, and the geometry that they were made with.

    numbers: (zone) each zone's index among all of the prober's.
    range_m: (zone) slant range of its middle.
    cosines: (zone) direction cosine of the axis at that range.
    points_m: (zone, 3) where the axis meets the ground at that range, on the flight's axes.
    centroid_cells: (zone) the Doppler cell nearest the centroid, which is not wrapped.
    spectra: (zone, channel, real/imaginary, range, row) float32, balanced and co-registered, in the segment's unit.
        Doppler rows count from each zone's centroid, in the order of an FFT.
    """

    numbers: np.ndarray
    range_m: np.ndarray
    cosines: np.ndarray
    points_m: np.ndarray
    centroid_cells: np.ndarray
    spectra: np.ndarray


@by_reference
class Probe(NamedTuple):
    """The statistics of each Doppler row of some zones, as means over range.

    zones: what they were measured on.
    covariances: (zone, row, channel, channel) mean of x[i] · conj(x[j]) without the movers, in the segment's unit.
    log_powers: (zone, row) mean logarithm of the power summed over the channels, in the pulses' own units. A mover
        hardly changes it, and is not left out.
    clean: (zone, row) whether the row holds no mover.
    """

    zones: Zones
    covariances: np.ndarray
    log_powers: np.ndarray
    clean: np.ndarray


@leaf
def main_lobe_reach(segment: SlowTime) -> int:
    """In how many rows to each side of the centroid the ground is measured."""
    figures = segment.figures
    lobe_cells = _LOBE_BEAMS * figures.beamwidth_rad * segment.cells_per_cosine
    return max(int(min(lobe_cells, _LOBE_SHARE * figures.segment_pulses)), 1)


@kernel
def transform_zones(
    prober: Prober, segment: SlowTime, balance: Balance, taps: np.ndarray, first_zone: int, step: int
) -> Zones:
    """Equalize, balance, dechirp, transform and co-register the zones `first_zone`, `first_zone + step`, and so on.

    `taps` (channel, tap) are the equalizer's. The spectra that the prober gave before are overwritten.
    """
    numbers = np.arange(first_zone, len(prober.first_bins), step)
    first_bins = prober.first_bins[first_zone::step]
    count = len(numbers)
    bins = prober.spectra.shape[RANGE_AXIS]
    figures = segment.figures
    motion = segment.motion
    work = prober.work
    out = prober.spectra[:count]
    zones = Zones(numbers, np.empty(count), np.empty(count), np.empty((count, XYZ)), np.empty(count, np.int64), out)
    ring = complex_lanes.zeros(figures.segment_pulses)

    for zone in range(count):
        range_m = range_of(figures, first_bins[zone] + (bins - 1) / 2)
        cosine = axis_cosine(balance, range_m)
        centroid = centroid_cell(segment, cosine)
        point_m = ground_point(segment.ground, motion.position_m, motion.velocity_mps, range_m, cosine).point_m
        zones.range_m[zone] = range_m
        zones.cosines[zone] = cosine
        zones.centroid_cells[zone] = centroid
        put_row(zones.points_m, zone, point_m)

        fill_windows(segment, ground_curvature(segment, point_m, range_m, cosine), 0.0, work.windows)
        fill_coregistration(segment, work, centroid)
        for run in range(lanes.runs(bins)):
            first = lanes.start_of(run, bins)
            fill_gains(figures, balance, first_bins[zone] + first, work.gains)
            for channel in range(figures.channels):
                filter_range(segment, work, channel, first_bins[zone] + first, segment.first_pulse, taps[channel], ring)
                transform_filtered(segment, work, channel, ring)
            write_spectra(work, centroid, out[zone], first)
    return zones


@kernel
def probe_of(zones: Zones, unit: float) -> Probe:
    """The statistics of some zones. `unit` is the segment's: the amplitude in the pulses that is 1 in the spectra."""
    count, channels, _, bins, rows = zones.spectra.shape
    covariances = np.empty((count, rows, channels, channels), np.complex128)
    probe = Probe(zones, covariances, np.empty((count, rows)), np.empty((count, rows), np.bool_))
    residues = np.empty((bins, LANES), np.float32)
    kept = np.empty((bins, LANES), np.float32)
    for zone in range(count):
        for run in range(lanes.runs(rows)):
            first = lanes.start_of(run, rows)
            _fill_powers(zones.spectra[zone], first, residues, probe.log_powers[zone])
            _censor(residues, kept)
            _fill_covariances(zones.spectra[zone], first, kept, covariances[zone], probe.clean[zone])
        for row in range(rows):
            probe.log_powers[zone, row] += 2 * np.log(unit)
    return probe


@leaf
def _fill_powers(spectra: np.ndarray, first: int, residues: np.ndarray, log_powers: np.ndarray) -> None:
    """Write the powers of `LANES` rows, from `first` on, of one zone's (channel, part, range, row) spectra.

    `residues` (range, lane) gets each cell's Σ |aft − fore|², and `log_powers` (row) each row's mean log power.
    """
    logs = lanes.convert(0, np.float32)
    for r in range(len(residues)):
        fore = load_from(spectra, 0, r, first)
        total = power(fore) + _LEAST_CELL_POWER
        residue = lanes.convert(0, np.float32)
        for channel in range(1, len(spectra)):
            aft = load_from(spectra, channel, r, first)
            total += power(aft)
            residue += power(aft - fore)
        lanes.store(residues, r, residue)
        logs += lane_logs(total)
    lanes.store(log_powers, first, logs / len(residues))


@leaf
def _censor(residues: np.ndarray, kept: np.ndarray) -> None:
    """Set `kept` to 0 for the cells that are a mover or lie beside one in range, and to 1 for the rest.

    Both arrays are (range, lane), with a Doppler row in each lane.
    """
    bins = len(residues)
    limit = lanes.convert(np.inf, np.float32)
    for _ in range(_CENSORING_PASSES):
        total = lanes.convert(0, np.float32)
        count = lanes.convert(0, np.float32)
        for r in range(bins):
            residue = lanes.load(residues, r)
            total += lanes.where(residue <= limit, residue, 0)
            count += lanes.convert(residue <= limit, np.float32)
        limit = _CENSOR_LEVEL * total / max(count, 1)

    for r in range(bins):
        beside = max(lanes.load(residues, max(r - 1, 0)), lanes.load(residues, min(r + 1, bins - 1)))
        lanes.store(kept, r, max(beside, lanes.load(residues, r)) <= limit)


@leaf
def _fill_covariances(spectra: np.ndarray, first: int, kept: np.ndarray, out: np.ndarray, clean: np.ndarray) -> None:
    """Write the covariances of `LANES` rows, from `first` on, over the (range, lane) cells that are `kept`.

    `out` is (row, channel, channel). `clean` (row) gets whether all of a row's cells were kept.
    """
    for i in range(len(spectra)):
        for j in range(i + 1):
            total = join(0, 0)
            count = lanes.convert(0, np.float32)
            for r in range(len(kept)):
                keep = lanes.load(kept, r)
                total += load_from(spectra, i, r, first) * conjugate(load_from(spectra, j, r, first)) * keep
                count += keep
            total *= 1 / max(count, 1)

            for n in range(LANES):
                mean = complex(lanes.lane(total.real, n), lanes.lane(total.imag, n) if i != j else 0.0)
                out[first + n, i, j] = mean
                out[first + n, j, i] = np.conj(mean)
                clean[first + n] = lanes.lane(count, n) == len(kept)
