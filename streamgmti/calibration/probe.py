"""Statistics of the ground in a few range zones of a segment, with movers left out."""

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
from streamgmti.support.vectors import put_row

# A narrow swath is probed whole in every segment. A wide one is probed in a few zones, which take turns.
_ZONE_BINS = 64
_WHOLE_ZONES = 6
_MAX_ZONES = 8
_GROUPS = 4
# Aliased ground is weakest within this many beamwidths of the axis, and this share of the PRF.
_LOBE_BEAMS = 0.45
_LOBE_SHARE = 0.25
# A cell whose residue is this many times its Doppler row's mean is a mover. Noise loses 0.1% of its cells.
_CENSOR_LEVEL = 7.0
# Each pass finds the movers that stronger ones hid in the pass before.
_CENSORING_PASSES = 4
# A Hann window and range oversampling leave about this share of the cells independent.
INDEPENDENT_SHARE = 0.27


@by_reference
class Prober(NamedTuple):
    """The zones of a swath, by their `first_bins`, and the buffers for their `Zones`. They take turns in `groups`."""

    first_bins: np.ndarray
    groups: int
    work: Workspace
    spectra: np.ndarray

    @staticmethod
    def of(plan: Plan) -> "Prober":
        bins = min(_ZONE_BINS, plan.bins - 2 * HALO_BINS)
        first = max(int(plan.bin_at(plan.config.platform.height_m)), HALO_BINS)
        last = plan.bins - HALO_BINS - bins
        count = min(max(round((plan.bins - first) / bins), 1), _MAX_ZONES)
        spectra = aligned((count, plan.channels, PARTS, bins, plan.segment_pulses), np.float32)
        first_bins = np.linspace(min(first, last), last, count).astype(np.int64)
        return Prober(first_bins, 1 if count <= _WHOLE_ZONES else _GROUPS, Workspace.of(plan.figures), spectra)


@by_reference
class Zones(NamedTuple):
    """Some runs of range bins: each one's number and middle range, and its axis's cosine, ground and Doppler cell.

    `spectra` (zone, channel, part, range, row) are balanced and co-registered. Doppler rows count from each zone's
    centroid, in the order of an FFT.
    """

    numbers: np.ndarray
    range_m: np.ndarray
    cosines: np.ndarray
    points_m: np.ndarray
    centroid_cells: np.ndarray
    spectra: np.ndarray


@by_reference
class Probe(NamedTuple):
    """`covariances` (zone, row, channel, channel) and `log_powers` (zone, row) are means over range.

    `clean` (zone, row) marks the rows without a mover.
    """

    zones: Zones
    covariances: np.ndarray
    log_powers: np.ndarray
    clean: np.ndarray


@leaf
def main_lobe_reach(segment: SlowTime) -> int:
    """In how many rows to each side of the centroid the ground is measured."""
    figures = segment.figures
    return max(
        int(min(_LOBE_BEAMS * figures.beamwidth_rad * segment.cells_per_cosine, _LOBE_SHARE * figures.segment_pulses)),
        1,
    )


@kernel
def transform_zones(
    prober: Prober, segment: SlowTime, balance: Balance, taps: np.ndarray, first_zone: int, step: int
) -> Zones:
    """Every so-manyth zone from one on. `taps` (channel, tap) is the equalizer. The prober's last spectra are lost."""
    numbers = np.arange(first_zone, len(prober.first_bins), step)
    first_bins = prober.first_bins[first_zone::step]
    count = len(numbers)
    bins = prober.spectra.shape[3]
    figures = segment.figures
    motion = segment.motion
    work = prober.work
    out = prober.spectra[:count]
    zones = Zones(numbers, np.empty(count), np.empty(count), np.empty((count, 3)), np.empty(count, np.int64), out)
    ring = complex_lanes.zeros(figures.segment_pulses)
    for zone in range(count):
        range_m = zones.range_m[zone] = range_of(figures, first_bins[zone] + (bins - 1) / 2)
        cosine = zones.cosines[zone] = axis_cosine(balance, range_m)
        centroid = zones.centroid_cells[zone] = centroid_cell(segment, cosine)
        point_m = ground_point(segment.ground, motion.position_m, motion.velocity_mps, range_m, cosine).point_m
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
    """`unit` is the segment's."""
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
    """For `LANES` rows: each cell's difference from the fore channel, and each row's mean log power."""
    logs = lanes.convert(0, np.float32)
    for r in range(len(residues)):
        fore = load_from(spectra, 0, r, first)
        total = power(fore) + 1e-20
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
    """1 for the cells to keep, which are no mover and lie beside none in range."""
    bins = len(residues)
    limit = lanes.convert(np.inf, np.float32)
    for _ in range(_CENSORING_PASSES):
        total = count = lanes.convert(0, np.float32)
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
