"""Two measurements of how far the beam is from where the alignment has it, as direction cosines."""

from collections import deque
from typing import NamedTuple

import numpy as np

from streamgmti.calibration.probe import Probe
from streamgmti.model.antenna import two_way_amplitude
from streamgmti.model.flight import Pose
from streamgmti.model.geometry import ground_points
from streamgmti.pulses.segment import SlowTime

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
    pose: Pose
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
        for index, zone in enumerate(probe.zones):
            looks = self._looks.setdefault(int(zone), deque())
            centroid, range_m = int(probe.centroid_cells[index]), probe.range_m[index]
            now = _Look(segment.pose, segment.cells_per_cosine, centroid, probe.log_powers[index], swings[index])
            looks.append(now)
            due_s = segment.time_s - _SHIFT_BEAMS * segment.plan.dwell_s(range_m)
            while len(looks) > 1 and looks[1].pose.time_s <= due_s:
                looks.popleft()
            if looks[0].pose.time_s <= due_s:
                offsets[index], variances[index] = self._compare(looks[0], now, range_m, beam_cosine[index], bins)
        return offsets, variances

    def _compare(self, then: _Look, now: _Look, range_m: float, axis: float, bins: float) -> tuple[float, float]:
        sight = np.append(ground_points(now.pose, np.asarray(range_m), np.asarray(axis)), 0) - then.pose.position_m
        cosine = sight @ then.pose.velocity_mps / np.sqrt((sight @ sight) * np.sum(then.pose.velocity_mps**2))
        axis_then = axis - now.swing + then.swing
        shift = (cosine - axis_then) / self._beamwidth
        if not _SHIFT_BEAMS / 2 < shift < 2 * _SHIFT_BEAMS:
            return 0.0, np.inf
        change = self._sample(then, axis_then, _MIDPOINTS + shift / 2) - self._sample(now, axis, _MIDPOINTS - shift / 2)
        ideal = 2 * np.log(two_way_amplitude(_MIDPOINTS + shift / 2) / two_way_amplitude(_MIDPOINTS - shift / 2))
        slope = -(ideal @ _MIDPOINTS) / (_MIDPOINTS @ _MIDPOINTS)
        # Noise and aliases flatten the pattern, by about as much as the spectrum lacks contrast.
        slope *= 1 - np.exp(now.log_power.min() - now.log_power.max())
        cells = bins * np.ptp(_MIDPOINTS) * self._beamwidth * now.cells_per_cosine
        scale = self._beamwidth / max(slope, 1e-3)
        return float(change.mean() * scale), float(2 * _LOG_VARIANCE / cells * scale**2)

    def _sample(self, look: _Look, axis: float, beams: np.ndarray) -> np.ndarray:
        rows = (axis + beams * self._beamwidth) * look.cells_per_cosine - look.centroid_cells
        low = np.floor(rows).astype(int)
        below, above = look.log_power.take(low, mode="wrap"), look.log_power.take(low + 1, mode="wrap")
        return np.asarray(below + (above - below) * (rows - low))
