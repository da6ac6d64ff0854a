"""The scatterers of a simulated vehicle, and how each of them fades."""

import math

import numpy as np

from streamgmti.simulation.scene import Vehicle

# A scatterer's level in dB is a sum of this many sinusoids.
_FADES = 3
# Without `scatterers`, a long vehicle has one about every so many metres. They fade with time, at these rates.
_PART_M = 5.0
_CYCLES_PER_DWELL = (0.2, 1.3)
# With `scatterers`, they lie anywhere in a body of this width, and by default a car's length. They fade with aspect.
_WIDTH_M = 1.8
_CAR_LENGTH_M = 4.5
_ASPECT_PERIODS_DEG = (3.0, 12.0)


class Body:
    """`offsets_m` are the scatterers' places from the vehicle's middle: forward + j · toward the look side."""

    def __init__(self, vehicle: Vehicle, dwell_s: float, random: np.random.Generator) -> None:
        self._by_aspect = vehicle.scatterers is not None
        count = vehicle.scatterers or 1 + math.ceil(vehicle.length_m / _PART_M)
        self._depth = vehicle.fading_db * math.log(10) / 20 * math.sqrt(2 / _FADES)
        self._amplitudes = np.exp(1j * random.uniform(0, 2 * np.pi, count)) / math.sqrt(count)
        if self._by_aspect:
            self._rates = 360 / random.uniform(*_ASPECT_PERIODS_DEG, (count, _FADES))
            forward, aside = random.uniform(-0.5, 0.5, (2, count))
            offsets_m = forward * (vehicle.length_m or _CAR_LENGTH_M) + 1j * aside * _WIDTH_M
            self.offsets_m = offsets_m - offsets_m.mean()
            # The mean of exp(2 · depth · sin) is I0(2 · depth), so this keeps the mean power at `snr_db`.
            self._amplitudes /= np.i0(2 * self._depth) ** (_FADES / 2)
        else:
            self._rates = 2 * np.pi / dwell_s * random.uniform(*_CYCLES_PER_DWELL, (count, _FADES))
            self.offsets_m = np.linspace(-0.5, 0.5, count) * vehicle.length_m + 0j
        self._phases = random.uniform(0, 2 * np.pi, (count, _FADES))
        self._amplitudes *= 10 ** (vehicle.snr_db / 20)

    def amplitudes(self, time_s: np.ndarray, aspect_rad: np.ndarray) -> np.ndarray:
        """(scatterer, time) complex amplitudes. The aspect is the line of sight's azimuth less the heading."""
        argument = aspect_rad if self._by_aspect else time_s
        levels = np.sin(self._rates[:, :, None] * argument + self._phases[:, :, None]).sum(axis=1)
        return np.asarray(self._amplitudes[:, None] * np.exp(self._depth * levels))
