"""Two measurements of how far the beam is from where the alignment has it, as direction cosines."""

from collections import deque
from typing import NamedTuple

import numpy as np

from streamgmti.calibration.probe import Probe
from streamgmti.model.antenna import pattern_at
from streamgmti.model.ground import ground_points
from streamgmti.pulses.segment import SlowTime
from streamgmti.support.jit import kernel

# Ground is compared with itself after it has moved this share of the beam, over this much of the beam.
_SHIFT_BEAMS = 0.4
_MIDPOINTS = np.linspace(-0.25, 0.25, 21)
# Speckle spreads the logarithm of one cell's power by this variance.
_LOG_VARIANCE = np.pi**2 / 6


def spectrum_offsets(probe: Probe, segment: SlowTime, beam_cosine: np.ndarray) -> np.ndarray:
    """From each zone's centre of Doppler power. Bright ground ahead or behind pulls it."""
    rows = probe.log_powers.shape[1]
    powers = np.exp(probe.log_powers - probe.log_powers.max(axis=1, keepdims=True))
    turns = np.angle(powers @ np.exp(2j * np.pi * np.arange(rows) / rows)) / (2 * np.pi)
    return np.asarray((probe.centroid_cells + turns * rows) / segment.cells_per_cosine - beam_cosine)


class _Look(NamedTuple):
    time_s: float
    position_m: np.ndarray
    velocity_mps: np.ndarray
    cells_per_cosine: float
    centroid_cells: int
    log_power: np.ndarray
    swing: float


class GroundComparison:
    """The same ground is equally bright at equal angles before and behind the axis, however patchy it is."""

    def __init__(self, beamwidth_rad: float) -> None:
        self._beamwidth = beamwidth_rad
        self._looks: dict[int, deque[_Look]] = {}

    def forget(self) -> None:
        self._looks.clear()

    def offsets(
        self, probe: Probe, segment: SlowTime, beam_cosine: np.ndarray, swings: np.ndarray, bins: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Offsets and variances (infinite for a zone seen too briefly).

        `swings` is the quickly changing part of `beam_cosine`, and `bins` the independent bins of a zone.
        """
        offsets, variances = np.zeros(len(probe.zones)), np.full(len(probe.zones), np.inf)
        points_m = ground_points(segment.ground, segment.pose, probe.range_m, beam_cosine).point_m
        for index, zone in enumerate(probe.zones):
            looks = self._looks.setdefault(int(zone), deque())
            centroid, range_m = int(probe.centroid_cells[index]), probe.range_m[index]
            now = _Look(
                segment.time_s,
                segment.pose.position_m,
                segment.pose.velocity_mps,
                segment.cells_per_cosine,
                centroid,
                probe.log_powers[index],
                swings[index],
            )
            looks.append(now)
            due_s = segment.time_s - _SHIFT_BEAMS * segment.plan.dwell_s(range_m)
            while len(looks) > 1 and looks[1].time_s <= due_s:
                looks.popleft()
            if looks[0].time_s <= due_s:
                offsets[index], variances[index] = _compare(
                    looks[0], now, points_m[index], beam_cosine[index], self._beamwidth, bins
                )
        return offsets, variances


@kernel
def _compare(
    then: _Look, now: _Look, point_m: np.ndarray, axis: float, beamwidth_rad: float, bins: float
) -> tuple[float, float]:
    """The offset and its variance, from the ground at `point_m`: now on the `axis`, and further ahead `then`."""
    closing = distance_squared = speed_squared = 0.0
    for index, coordinate_m in enumerate(point_m):
        sight_m = coordinate_m - then.position_m[index]
        closing += sight_m * then.velocity_mps[index]
        distance_squared += sight_m**2
        speed_squared += then.velocity_mps[index] ** 2
    axis_then = axis - now.swing + then.swing
    shift = (closing / np.sqrt(distance_squared * speed_squared) - axis_then) / beamwidth_rad
    if not _SHIFT_BEAMS / 2 < shift < 2 * _SHIFT_BEAMS:
        return 0.0, np.inf
    change = moment = spread = 0.0
    for midpoint in _MIDPOINTS:
        ahead, behind = midpoint + shift / 2, midpoint - shift / 2
        change += _log_power(then, axis_then + ahead * beamwidth_rad) - _log_power(now, axis + behind * beamwidth_rad)
        moment += 2 * np.log(pattern_at(ahead) / pattern_at(behind)) * midpoint
        spread += midpoint**2
    # Noise and aliases flatten the pattern, by about as much as the spectrum lacks contrast.
    slope = -moment / spread * (1 - np.exp(now.log_power.min() - now.log_power.max()))
    cells = bins * (_MIDPOINTS[-1] - _MIDPOINTS[0]) * beamwidth_rad * now.cells_per_cosine
    scale = beamwidth_rad / max(slope, 1e-3)
    return change / len(_MIDPOINTS) * scale, 2 * _LOG_VARIANCE / cells * scale**2


@kernel
def _log_power(look: _Look, cosine: float) -> float:
    """Of the ground in one direction, interpolated between Doppler rows."""
    row, rows = cosine * look.cells_per_cosine - look.centroid_cells, len(look.log_power)
    low = int(np.floor(row))
    below, above = look.log_power[low % rows], look.log_power[(low + 1) % rows]
    return float(below + (above - below) * (row - low))
