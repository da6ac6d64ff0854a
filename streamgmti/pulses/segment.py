"""One slow-time segment: its windows, its spectra, and the phases that co-register them."""

import numpy as np

from streamgmti.model.flight import Flight
from streamgmti.model.geometry import wrap
from streamgmti.model.ground import ground_points
from streamgmti.model.plan import Plan
from streamgmti.model.terrain import Terrain
from streamgmti.pulses.history import History
from streamgmti.support.fft import DopplerFFT
from streamgmti.support.signals import hann, phasors


class SlowTime:
    """The pulses from `first_pulse` on, and the aircraft and the ground at their centre."""

    def __init__(self, plan: Plan, history: History, flight: Flight, terrain: Terrain, first_pulse: int) -> None:
        pulses = plan.segment_pulses
        self.plan, self.history, self.first_pulse = plan, history, first_pulse
        self.time_s = (first_pulse + (pulses - 1) / 2) / plan.prf_hz
        self.pose = flight.pose(self.time_s)
        self.ground = terrain.follow(flight.earth, self.pose)
        self.speed_mps = float(np.linalg.norm(self.pose.velocity_mps))
        self.beam_swing_rad = flight.beam_swing_rad(self.pose)
        self._acceleration = flight.acceleration_mps2(self.time_s)
        self.lags_pulses = np.minimum(plan.baselines_m * plan.prf_hz / max(self.speed_mps, 1e-3), pulses / 2)
        # Each channel's window follows its own lag, and all of them fit inside the segment.
        longest = self.lags_pulses[-1]
        self._offsets = np.arange(pulses) - (pulses - 1 - longest) / 2 - self.lags_pulses[:, None]
        scales, self.unit = history.scales(first_pulse + np.arange(pulses))
        self._tapers = (hann(self._offsets / (pulses + 1 - longest)) * scales.T).astype(np.float32)

    @property
    def cells_per_cosine(self) -> float:
        """Doppler cells of the ground per unit of direction cosine."""
        return 2 * self.speed_mps / self.plan.wavelength_m / self.plan.cell_hz

    def windows(self, range_m: np.ndarray, beam_cosine: np.ndarray) -> np.ndarray:
        """(range, channel, pulse) windows that take out the Doppler rate of the ground in the beam."""
        sight_m = ground_points(self.ground, self.pose, range_m, beam_cosine).point_m - self.pose.position_m
        toward = sight_m @ self._acceleration / range_m
        curvature = self.speed_mps**2 * (1 - beam_cosine**2) / range_m - toward
        chirp = 2 * np.pi / self.plan.wavelength_m * (self._offsets / self.plan.prf_hz) ** 2
        return np.ascontiguousarray(self._tapers * phasors(curvature[:, None, None] * chirp))

    def transform(self, fft: DopplerFFT, first_bin: int, windows: np.ndarray) -> np.ndarray:
        """(channel, range, Doppler) spectra from `first_bin` on, in the buffer of `fft`."""
        self.history.windowed(self.first_pulse, first_bin, windows, fft.source)
        fft.run()
        return fft.spectra

    def centroid_cells(self, beam_cosine: np.ndarray) -> np.ndarray:
        return np.asarray(np.rint(beam_cosine * self.cells_per_cosine), np.int64)

    def coregistration(self, doppler_cells: np.ndarray, centroid_cells: np.ndarray) -> np.ndarray:
        """(..., channel) factors that undo the lags, taking each Doppler as the alias nearest the centroid."""
        pulses = self.plan.segment_pulses
        unwrapped = centroid_cells + wrap(doppler_cells - centroid_cells, pulses)
        return phasors(2 * np.pi / pulses * unwrapped[..., None] * self.lags_pulses)
