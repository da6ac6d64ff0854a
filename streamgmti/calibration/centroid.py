"""The beam's pointing: two measurements of how far the axis is ahead of where the alignment has it, as cosines.

The *rough* one is the centre of a zone's Doppler power, which patchy ground biases. The *fine* one compares the same
ground with itself before and behind the axis, so patches do not bias it. It needs the zone's past spectra.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.alignment import Filters, Imbalance
from streamgmti.calibration.balance import Balance, axis_cosine
from streamgmti.calibration.probe import INDEPENDENT_SHARE, RANGE_AXIS, Probe, Prober
from streamgmti.calibration.profile import correct, terms_at, value, variance
from streamgmti.model.antenna import pattern_at
from streamgmti.model.figures import dwell_at
from streamgmti.model.plan import Plan
from streamgmti.pulses.segment import SlowTime
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.references import by_reference
from streamgmti.support.series import largest_at, mean, spread
from streamgmti.support.signals import phasor
from streamgmti.support.vectors import XYZ, dot, length, moved, put_row, row

# Patchy ground moves one zone's centre of power by about this share of the beam. Chosen: with less, the rough offset
# would bias the fine one, and with more the axis would settle later.
PATCHINESS_BEAMS = 0.1
# No fine offset counts for more standard deviations than this, since a step in the receiver's gain looks like a large
# one. Noise is clipped once in 370 times.
_MOST_SIGMAS = 3.0
# Ground is compared with itself after it has moved this share of the beam. Chosen: more gives a steeper ratio of
# powers, but comes later and reaches into the beam's weak skirts.
_SHIFT_BEAMS = 0.4
# The pairs of directions that are compared are centred on these offsets from the axis, in beamwidths. With the shift,
# they stay inside the 3 dB beam.
_MIDPOINTS_BEAMS = np.linspace(-0.25, 0.25, 21)
# The variance of the logarithm of one cell's power, which speckle makes exponential.
_LOG_POWER_VARIANCE = np.pi**2 / 6
# The least slope of the log ratio of powers, per beamwidth. It keeps the variance from a flat spectrum finite.
_LEAST_SLOPE = 1e-3
# A ring holds so many spectra besides those within the shift: one older than the shift, the newest, which is added
# before any is dropped, and a margin for rounding.
_SPARE_SLOTS = 4
# In place of a slot, where no spectrum is old enough.
_NO_SLOT = -1

# What a past spectrum was seen with.
_ENTRY = np.dtype(
    [
        ("time_s", float),
        # The Doppler cells per unit of direction cosine, which depend on the speed.
        ("cells_per_cosine", float),
        # The Doppler cell of the spectrum's row 0.
        ("centroid_cell", np.int64),
        # The axis's cosine less the hardware's part of it, which leaves all that changes quickly.
        ("swing", float),
    ]
)


@by_reference
class PastSpectra(NamedTuple):
    """Each zone's recent Doppler spectra, in rings. A zone's nth spectrum is in slot n modulo the ring's length.

    entries: (zone, slot) records of `_ENTRY`.
    positions_m, velocities_mps: (zone, slot, 3) the aircraft's, on the flight's axes.
    log_powers: (zone, slot, row) float32, as in `Probe`.
    firsts: (zone) the number of the oldest spectrum that is kept.
    stops: (zone) the number that the next spectrum will have.
    interval_s: the time between two probes of a zone.
    overlaps: so many overlapping segments are worth one independent one.
    """

    entries: np.ndarray
    positions_m: np.ndarray
    velocities_mps: np.ndarray
    log_powers: np.ndarray
    firsts: np.ndarray
    stops: np.ndarray
    interval_s: float
    overlaps: int

    @staticmethod
    def of(plan: Plan, prober: Prober) -> "PastSpectra":
        """Empty rings that are long enough for the shift at far range."""
        zones = len(prober.first_bins)
        interval_s = prober.groups * plan.hop_s
        slots = int(_SHIFT_BEAMS * plan.far_dwell_s / interval_s) + _SPARE_SLOTS
        return PastSpectra(
            entries=np.zeros((zones, slots), _ENTRY),
            positions_m=np.zeros((zones, slots, XYZ)),
            velocities_mps=np.zeros((zones, slots, XYZ)),
            log_powers=np.zeros((zones, slots, plan.segment_pulses), np.float32),
            firsts=np.zeros(zones, np.int64),
            stops=np.zeros(zones, np.int64),
            interval_s=interval_s,
            overlaps=plan.evidence_stride,
        )

    def forget(self) -> None:
        self.firsts[:] = 0
        self.stops[:] = 0


@kernel
def power_centre_offsets(probe: Probe, segment: SlowTime, axis_cosines: np.ndarray) -> np.ndarray:
    """The rough offsets: by how much each zone's centre of Doppler power lies ahead of its (zone) `axis_cosines`.

    The centre is the circular mean, arg Σ P[n] · exp(j · 2π · n / rows). Bright ground ahead or behind pulls it.
    """
    zones, rows = probe.log_powers.shape
    offsets = np.empty(zones)
    for zone in range(zones):
        log_powers = probe.log_powers[zone]
        peak = log_powers[largest_at(log_powers)]
        total = 0j
        for n in range(rows):
            total += np.exp(log_powers[n] - peak) * phasor(2 * np.pi * n / rows)
        cell = probe.zones.centroid_cells[zone] + np.arctan2(total.imag, total.real) / (2 * np.pi) * rows
        offsets[zone] = cell / segment.cells_per_cosine - axis_cosines[zone]
    return offsets


@kernel
def correct_axis(
    filters: Filters, balance: Balance, past: PastSpectra, segment: SlowTime, probe: Probe, imbalance: Imbalance
) -> None:
    """Update the axis's filter with the weighted mean of both offsets, in the zones that hold ground.

    `balance` has this segment's phase in it already. The probe's spectra are added to `past`.
    """
    figures = segment.figures
    range_m = probe.zones.range_m
    cosines = np.empty(len(range_m))
    for zone in range(len(range_m)):
        cosines[zone] = axis_cosine(balance, range_m[zone])

    offsets = power_centre_offsets(probe, segment, cosines)
    # The same patches stay in the beam for a whole dwell, so repeats add little to the rough offset.
    repeats = max(dwell_at(figures, mean(range_m)) / past.interval_s, 1.0)
    rough_weight = 1 / (repeats * (PATCHINESS_BEAMS * figures.beamwidth_rad) ** 2)

    variances = np.empty(len(range_m))
    for zone in range(len(range_m)):
        terms = terms_at(balance.swath, range_m[zone])
        swing = cosines[zone] - value(filters.axis.means[0], terms)
        then, now = _add_spectrum(past, segment, probe, zone, swing)
        fine_offset = 0.0
        fine_variance = np.inf
        if then != _NO_SLOT:
            fine_offset, fine_variance = _fine_offset(past, segment, probe, zone, cosines[zone], then, now)

        limit = _MOST_SIGMAS * np.sqrt(fine_variance + variance(balance.axis_covariance, terms))
        fine_offset = min(max(fine_offset, -limit), limit)
        fine_weight = 1 / (fine_variance * past.overlaps)
        offsets[zone] = (fine_offset * fine_weight + offsets[zone] * rough_weight) / (fine_weight + rough_weight)
        variances[zone] = 1 / (fine_weight + rough_weight) if imbalance.is_ground[zone, -1] else np.inf
    correct(filters.axis, 0, filters.swath, range_m, offsets, variances)


@leaf
def _add_spectrum(past: PastSpectra, segment: SlowTime, probe: Probe, zone: int, swing: float) -> tuple[int, int]:
    """Add the spectrum of one of the probe's zones to its ring, and drop those that are no longer needed.

    Returns the slot of the latest spectrum that is at least a shift old, or `_NO_SLOT`, and the slot of the new one.
    """
    number = probe.zones.numbers[zone]
    entries = past.entries[number]
    slots = len(entries)
    first = past.firsts[number]
    stop = past.stops[number]

    now = stop % slots
    entries[now]["time_s"] = segment.time_s
    entries[now]["cells_per_cosine"] = segment.cells_per_cosine
    entries[now]["centroid_cell"] = probe.zones.centroid_cells[zone]
    entries[now]["swing"] = swing
    put_row(past.positions_m[number], now, segment.motion.position_m)
    put_row(past.velocities_mps[number], now, segment.motion.velocity_mps)
    for n in range(probe.log_powers.shape[1]):
        past.log_powers[number, now, n] = probe.log_powers[zone, n]

    due_s = segment.time_s - _SHIFT_BEAMS * dwell_at(segment.figures, probe.zones.range_m[zone])
    while first < stop and entries[(first + 1) % slots]["time_s"] <= due_s:
        first += 1
    past.firsts[number] = first
    past.stops[number] = stop + 1

    then = first % slots if entries[first % slots]["time_s"] <= due_s else _NO_SLOT
    return then, now


@leaf
def _fine_offset(
    past: PastSpectra, segment: SlowTime, probe: Probe, zone: int, axis: float, then: int, now: int
) -> tuple[float, float]:
    """The fine offset of a zone whose axis has the cosine `axis`, and its variance, from the slots `then` and `now`.

    The same ground is equally bright at equal angles before and behind the axis, however patchy it is. Ground that
    has moved by s beamwidths, from m + s/2 to m − s/2, has under the two-way amplitude pattern a the log ratio

        ln(P_then / P_now) = 2 · ln(a(m − δ + s/2) / a(m − δ − s/2)) ≈ slope · (δ − m)

    where δ is the axis's offset. So the mean ratio over midpoints m that are symmetric about zero is slope · δ.
    The variance is infinite if the ground has moved much more or less than `_SHIFT_BEAMS`.
    """
    zones = probe.zones
    number = zones.numbers[zone]
    entries = past.entries[number]
    log_powers = past.log_powers[number]
    beamwidth_rad = segment.figures.beamwidth_rad

    # The probe placed its point on the axis before this segment's phase had corrected that.
    ahead_s = (axis - zones.cosines[zone]) * zones.range_m[zone] / segment.speed_mps
    point_m = moved(row(zones.points_m, zone), segment.motion.velocity_mps, ahead_s)
    sight_then_m = moved(point_m, row(past.positions_m[number], then), -1.0)
    velocity_then_mps = row(past.velocities_mps[number], then)
    cosine_then = dot(sight_then_m, velocity_then_mps) / (length(sight_then_m) * length(velocity_then_mps))
    axis_then = axis - entries[now]["swing"] + entries[then]["swing"]
    shift_beams = (cosine_then - axis_then) / beamwidth_rad
    if not _SHIFT_BEAMS / 2 < shift_beams < 2 * _SHIFT_BEAMS:
        return 0.0, np.inf

    # The measured log ratios are summed, and a line is fitted to those that the pattern predicts.
    log_ratios = 0.0
    moment = 0.0
    squares = 0.0
    for midpoint in _MIDPOINTS_BEAMS:
        ahead = midpoint + shift_beams / 2
        behind = midpoint - shift_beams / 2
        log_ratios += _log_power(entries[then], log_powers[then], axis_then + ahead * beamwidth_rad)
        log_ratios -= _log_power(entries[now], log_powers[now], axis + behind * beamwidth_rad)
        moment += 2 * np.log(pattern_at(ahead) / pattern_at(behind)) * midpoint
        squares += midpoint**2
    # Noise and aliases flatten the pattern, by about as much as the spectrum lacks contrast.
    slope = -moment / squares * (1 - np.exp(-spread(probe.log_powers[zone])))

    rows = (_MIDPOINTS_BEAMS[-1] - _MIDPOINTS_BEAMS[0]) * beamwidth_rad * segment.cells_per_cosine
    cells = INDEPENDENT_SHARE * zones.spectra.shape[RANGE_AXIS] * rows
    scale = beamwidth_rad / max(slope, _LEAST_SLOPE)
    return log_ratios / len(_MIDPOINTS_BEAMS) * scale, 2 * _LOG_POWER_VARIANCE / cells * scale**2


@leaf
def _log_power(entry: np.void, log_powers: np.ndarray, cosine: float) -> float:
    """The ground's log power in one direction, interpolated between the Doppler rows of a past spectrum."""
    place = cosine * entry["cells_per_cosine"] - entry["centroid_cell"]
    low = int(np.floor(place))
    below = log_powers[low % len(log_powers)]
    above = log_powers[(low + 1) % len(log_powers)]
    return below + (above - below) * (place - low)
