"""Two measurements of how far the beam is from where the alignment has it, as direction cosines."""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.alignment import Filters, Measurement
from streamgmti.calibration.balance import Balance, axis_cosine
from streamgmti.calibration.probe import INDEPENDENT_SHARE, Probe, Prober
from streamgmti.calibration.profile import correct, terms_at, value, variance
from streamgmti.model.antenna import pattern_at
from streamgmti.model.figures import dwell_at
from streamgmti.model.plan import Plan
from streamgmti.pulses.segment import SlowTime
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.references import by_reference
from streamgmti.support.series import largest_at, mean, spread
from streamgmti.support.signals import phasor
from streamgmti.support.vectors import dot, length, moved, put_row, row

# Patchy ground moves one zone's centre of power by about this share of the beam.
PATCHINESS_BEAMS = 0.1
# A step in the receiver's gain looks like a large offset, so none counts for more than this many deviations.
_MOST_SIGMAS = 3.0
# Ground is compared with itself after it has moved this share of the beam, over this much of the beam.
_SHIFT_BEAMS = 0.4
_MIDPOINTS = np.linspace(-0.25, 0.25, 21)
# Speckle spreads the logarithm of one cell's power by this variance.
_LOG_VARIANCE = np.pi**2 / 6


# What a zone's spectrum was seen with. `swing` is the quickly changing part of the axis's cosine.
_LOOK = np.dtype([("time_s", float), ("cells_per_cosine", float), ("centroid_cell", np.int64), ("swing", float)])


@by_reference
class Looks(NamedTuple):
    """Each zone's recent spectra, in rings of (zone, look).

    Each has its `_LOOK`, the aircraft's (position/velocity, axis), and the (row) log powers. `spans` (zone,
    first/stop) counts the looks that are kept.
    A zone is probed every `interval_s`, and so many `overlaps` of segments are worth one.
    """

    entries: np.ndarray
    motions: np.ndarray
    log_powers: np.ndarray
    spans: np.ndarray
    interval_s: float
    overlaps: int

    @staticmethod
    def of(plan: Plan, prober: Prober) -> "Looks":
        zones = len(prober.first_bins)
        interval_s = prober.groups * plan.hop_pulses / plan.prf_hz
        # One look is older than the shift, and the newest is added before any is dropped.
        shape = zones, int(_SHIFT_BEAMS * plan.dwell_s(plan.range_m(plan.bins)) / interval_s) + 4
        rings = np.zeros(shape, _LOOK), np.zeros((*shape, 2, 3)), np.zeros((*shape, plan.segment_pulses), np.float32)
        return Looks(*rings, np.zeros((zones, 2), np.int64), interval_s, plan.evidence_stride)

    def forget(self) -> None:
        self.spans[:] = 0


@kernel
def spectrum_offsets(probe: Probe, segment: SlowTime, beam_cosine: np.ndarray) -> np.ndarray:
    """From each zone's centre of Doppler power. Bright ground ahead or behind pulls it."""
    zones, rows = probe.log_powers.shape
    offsets = np.empty(zones)
    for zone in range(zones):
        log_powers = probe.log_powers[zone]
        total = 0j
        top = log_powers[largest_at(log_powers)]
        for n in range(rows):
            total += np.exp(log_powers[n] - top) * phasor(2 * np.pi * n / rows)
        cell = probe.zones.centroid_cells[zone] + np.arctan2(total.imag, total.real) / (2 * np.pi) * rows
        offsets[zone] = cell / segment.cells_per_cosine - beam_cosine[zone]
    return offsets


@kernel
def correct_axis(
    filters: Filters, balance: Balance, looks: Looks, segment: SlowTime, probe: Probe, measured: Measurement
) -> None:
    """By both measurements, in the zones that hold ground. `balance` has this segment's phase in it already."""
    figures = segment.figures
    range_m = probe.zones.range_m
    cosines = np.empty(len(range_m))
    variances = np.empty(len(range_m))
    for zone in range(len(range_m)):
        cosines[zone] = axis_cosine(balance, range_m[zone])
    offsets = spectrum_offsets(probe, segment, cosines)
    # The same patches stay in the beam for a whole dwell, so repeats add little to the rough measure.
    repeats = max(dwell_at(figures, mean(range_m)) / looks.interval_s, 1.0)
    rough_weight = 1 / (repeats * (PATCHINESS_BEAMS * figures.beamwidth_rad) ** 2)
    for zone in range(len(range_m)):
        terms = terms_at(balance.swath, range_m[zone])
        then, now = _add_look(looks, segment, probe, zone, cosines[zone] - value(filters.axis.means[0], terms))
        fine, fine_variance = (
            _compare(looks, segment, probe, zone, cosines[zone], then, now) if then >= 0 else (0.0, np.inf)
        )
        limit = _MOST_SIGMAS * np.sqrt(fine_variance + variance(balance.axis_covariance, terms))
        weight = 1 / (fine_variance * looks.overlaps)
        offsets[zone] = (min(max(fine, -limit), limit) * weight + offsets[zone] * rough_weight) / (
            weight + rough_weight
        )
        variances[zone] = 1 / (weight + rough_weight) if measured.ground[zone, -1] else np.inf
    correct(filters.axis, 0, filters.swath, range_m, offsets, variances)


@leaf
def _add_look(looks: Looks, segment: SlowTime, probe: Probe, zone: int, swing: float) -> tuple[int, int]:
    """Returns the places in the ring of the last look that is a shift old, or −1, and of the new one."""
    number = probe.zones.numbers[zone]
    entries = looks.entries[number]
    (first, stop) = (looks.spans[number, 0], looks.spans[number, 1])
    now = stop % len(entries)
    entries[now]["time_s"] = segment.time_s
    entries[now]["cells_per_cosine"] = segment.cells_per_cosine
    entries[now]["centroid_cell"] = probe.zones.centroid_cells[zone]
    entries[now]["swing"] = swing
    put_row(looks.motions[number, now], 0, segment.motion.position_m)
    put_row(looks.motions[number, now], 1, segment.motion.velocity_mps)
    for n in range(probe.log_powers.shape[1]):
        looks.log_powers[number, now, n] = probe.log_powers[zone, n]
    due_s = segment.time_s - _SHIFT_BEAMS * dwell_at(segment.figures, probe.zones.range_m[zone])
    while first < stop and entries[(first + 1) % len(entries)]["time_s"] <= due_s:
        first += 1
    looks.spans[number, 0] = first
    looks.spans[number, 1] = stop + 1
    return first % len(entries) if entries[first % len(entries)]["time_s"] <= due_s else -1, now


@leaf
def _compare(
    looks: Looks, segment: SlowTime, probe: Probe, zone: int, axis: float, then: int, now: int
) -> tuple[float, float]:
    """An offset and its variance, from a zone's ground: `now` on the `axis`, and further ahead `then`.

    The same ground is equally bright at equal angles before and behind the axis, however patchy it is.
    """
    zones = probe.zones
    beamwidth_rad = segment.figures.beamwidth_rad
    entries = looks.entries[zones.numbers[zone]]
    log_powers = looks.log_powers[zones.numbers[zone]]
    earlier = looks.motions[zones.numbers[zone], then]
    # The probe saw that ground before this segment's phase had corrected the axis.
    ahead_s = (axis - zones.cosines[zone]) * zones.range_m[zone] / segment.speed_mps
    sight_m = moved(moved(row(zones.points_m, zone), segment.motion.velocity_mps, ahead_s), row(earlier, 0), -1.0)
    axis_then = axis - entries[now]["swing"] + entries[then]["swing"]
    shift = (dot(sight_m, row(earlier, 1)) / (length(sight_m) * length(row(earlier, 1))) - axis_then) / beamwidth_rad
    if not _SHIFT_BEAMS / 2 < shift < 2 * _SHIFT_BEAMS:
        return 0.0, np.inf
    change = moment = squares = 0.0
    for midpoint in _MIDPOINTS:
        ahead = midpoint + shift / 2
        behind = midpoint - shift / 2
        change += _log_power(entries[then], log_powers[then], axis_then + ahead * beamwidth_rad)
        change -= _log_power(entries[now], log_powers[now], axis + behind * beamwidth_rad)
        moment += 2 * np.log(pattern_at(ahead) / pattern_at(behind)) * midpoint
        squares += midpoint**2
    # Noise and aliases flatten the pattern, by about as much as the spectrum lacks contrast.
    slope = -moment / squares * (1 - np.exp(-spread(probe.log_powers[zone])))
    rows = (_MIDPOINTS[-1] - _MIDPOINTS[0]) * beamwidth_rad * segment.cells_per_cosine
    cells = INDEPENDENT_SHARE * zones.spectra.shape[3] * rows
    scale = beamwidth_rad / max(slope, 1e-3)
    return change / len(_MIDPOINTS) * scale, 2 * _LOG_VARIANCE / cells * scale**2


@leaf
def _log_power(look: np.void, log_powers: np.ndarray, cosine: float) -> float:
    """Of the ground in one direction, interpolated between Doppler rows."""
    place = cosine * look["cells_per_cosine"] - look["centroid_cell"]
    low = int(np.floor(place))
    below = log_powers[low % len(log_powers)]
    above = log_powers[(low + 1) % len(log_powers)]
    return below + (above - below) * (place - low)
