"""Whether the ground behaves as the settings say, and if not, which setting is the likely cause."""

import numpy as np

from streamgmti.calibration.clutter import ClutterModel
from streamgmti.calibration.probe import Zones
from streamgmti.model.plan import Plan
from streamgmti.pulses.segment import SlowTime

# A measured lag or beam within this ratio of the configured one agrees with it.
_TOLERANCE = 1.15
# Standard errors by which the ground must drift the wrong way through Doppler, over at least so many pairs.
_DRIFT_SIGMAS, _DRIFT_PAIRS = 5.0, 8
_LEAST_DRIFT_CELLS = 4


class Contradictions:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._earlier: dict[int, tuple[float, np.ndarray]] = {}
        self._drift = np.zeros(3)
        self.lag_pulses: float | None = None
        self.warnings: tuple[str, ...] = ()

    def watch(self, zones: Zones, segment: SlowTime) -> None:
        """Bright spots in the first of some zones move toward lower Doppler.

        Even ground shows nothing.
        """
        plan, range_m, (real, imag) = self._plan, zones.range_m[0], zones.spectra[0, 0]
        zone = int(zones.numbers[0])
        time_s, before = self._earlier.get(zone, (-np.inf, real))
        shift = (segment.time_s - time_s) * segment.speed_mps / range_m * segment.cells_per_cosine
        if shift < _LEAST_DRIFT_CELLS or (segment.time_s - time_s) * plan.cell_hz < 1:
            return
        spots = np.log(np.roll(real**2 + imag**2, zones.centroid_cells[0], axis=1) + np.float32(1e-20))
        spots -= spots.mean(axis=0)
        self._earlier[zone] = segment.time_s, spots
        if shift < 0.7 * plan.beamwidth_rad * segment.cells_per_cosine:
            wrong, right = (np.vdot(np.roll(before, sign * round(shift), axis=1), spots) for sign in (1, -1))
            difference = float(wrong - right) / spots.size
            self._drift = 0.99 * self._drift + [1, difference, difference**2]

    def review(self, clutter: ClutterModel, segment: SlowTime) -> None:
        covariance, rows = clutter.covariance, self._plan.segment_pulses
        power, cross = covariance[:, 0, 0].real, covariance[:, 0, -1]
        coherence = np.abs(cross) / np.sqrt(power * covariance[:, -1, -1].real + 1e-60)
        above = power - np.sort(power)[rows // 10]
        peak = np.sort(above)[-max(rows // 32, 1)]
        lobe = above > peak / 4
        peaked = peak > 3 * (power - above)[0]
        warnings = []
        self.lag_pulses = None
        if np.median(coherence[lobe]) > 0.6 if lobe.any() else False:
            turn = np.angle(np.sum((np.roll(cross, -1) * cross.conj())[lobe & np.roll(lobe, -1)]))
            self.lag_pulses = float(segment.lags_pulses[-1] + turn * rows / (2 * np.pi))
            width = lobe.sum() / (self._plan.beamwidth_rad * segment.cells_per_cosine) if peaked else None
            warnings += _about_lag(self.lag_pulses, float(segment.lags_pulses[-1]), width)
        elif peaked:
            warnings.append(
                "the ground is not coherent between the channels; check that every receiver works and is in step"
            )
        pairs, total, squares = self._drift
        if pairs > _DRIFT_PAIRS and total > _DRIFT_SIGMAS * np.sqrt(max(squares - total**2 / pairs, 0)):
            warnings.append("the phase sign seems reversed; change recording.conjugate, or the sender's sign")
        self.warnings = tuple(warnings)


def _about_lag(measured: float, configured: float, width: float | None) -> list[str]:
    """`width` is that of the ground's spectrum over what the settings predict."""
    ratio = abs(measured) / configured
    seen = f"the aft channel lags by {measured:.2f} pulses and the settings give {configured:.2f}"
    causes = []
    if measured < 0:
        causes.append("the channels seem swapped: reverse radar.phase_centers_m")
    if not 1 / _TOLERANCE < ratio < _TOLERANCE:
        # A wrong PRF or speed narrows the spectrum by as much as it lengthens the lag. A wrong baseline does not.
        if width is not None and abs(np.log(width * ratio + 1e-9)) < abs(np.log(width + 1e-9)):
            causes.append(f"radar.prf_hz seems {ratio:.2f} times the setting, or platform.speed_mps is wrong")
        elif 0.4 < ratio < 0.6:
            causes.append("halve radar.phase_centers_m: two-way centres are half as far apart as the receivers")
        else:
            causes.append(f"the baseline in radar.phase_centers_m seems {ratio:.2f} times the setting")
    return [f"{seen}; {cause}" for cause in causes]
