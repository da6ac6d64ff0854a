"""The scatterers of a simulated vehicle, and how each of them fades."""

import math

import numpy as np

from streamgmti.simulation.scene import Vehicle
from streamgmti.support.decibels import amplitude_ratio
from streamgmti.support.units import FULL_TURN_DEG

# A scatterer's level in dB is a sum of this many sinusoids, which is enough for it not to look periodic.
_FADES = 3
# Without `scatterers`, a long vehicle has one at each end, and others between them at most this far apart.
_SPACING_M = 5.0
# Those fade with time, at rates in this range, so that a passage sees from a part of a fade to a whole one.
_CYCLES_PER_DWELL = (0.2, 1.3)
# With `scatterers`, they lie anywhere in a body of a car's width, and by default of a car's length.
_CAR_WIDTH_M = 1.8
_CAR_LENGTH_M = 4.5
# Those fade with aspect, with periods in this range: about the lobes of a plate that is 2 to 10 wavelengths wide.
_ASPECT_PERIODS_DEG = (3.0, 12.0)


class Body:
    """The scatterers of one vehicle, which share its power equally.

    `offsets_m` are their places from its middle, as forward + j · toward the look side. Each one's amplitude is
    multiplied by exp(depth · Σ sin), over n sinusoids. A depth of `fading_db` · ln(10) / 20 · √(2 / n) gives its level
    that rms.
    """

    def __init__(self, vehicle: Vehicle, dwell_s: float, random: np.random.Generator) -> None:
        self._by_aspect = vehicle.scatterers is not None
        count = vehicle.scatterers or 1 + math.ceil(vehicle.length_m / _SPACING_M)
        self._depth_nepers = vehicle.fading_db * math.log(10) / 20 * math.sqrt(2 / _FADES)
        self._amplitudes = np.exp(1j * random.uniform(0, 2 * np.pi, count)) / math.sqrt(count)

        # The rates are in radians for each radian of aspect, or else for each second.
        if self._by_aspect:
            self._rates = FULL_TURN_DEG / random.uniform(*_ASPECT_PERIODS_DEG, (count, _FADES))
            forward, aside = random.uniform(-0.5, 0.5, (2, count))
            offsets_m = forward * (vehicle.length_m or _CAR_LENGTH_M) + 1j * aside * _CAR_WIDTH_M
            self.offsets_m = offsets_m - offsets_m.mean()
            # The mean of exp(2 · depth · sin) is I0(2 · depth), so this keeps the mean power at `snr_db`.
            self._amplitudes /= np.i0(2 * self._depth_nepers) ** (_FADES / 2)
        else:
            self._rates = 2 * np.pi / dwell_s * random.uniform(*_CYCLES_PER_DWELL, (count, _FADES))
            self.offsets_m = np.linspace(-0.5, 0.5, count) * vehicle.length_m + 0j
        self._phases_rad = random.uniform(0, 2 * np.pi, (count, _FADES))
        self._amplitudes *= amplitude_ratio(vehicle.snr_db)

    def amplitudes(self, time_s: np.ndarray, aspect_rad: np.ndarray) -> np.ndarray:
        """The (scatterer, time) complex amplitudes. The aspect is the line of sight's azimuth less the heading."""
        argument = aspect_rad if self._by_aspect else time_s
        levels = np.sin(self._rates[:, :, None] * argument + self._phases_rad[:, :, None]).sum(axis=1)
        return np.asarray(self._amplitudes[:, None] * np.exp(self._depth_nepers * levels))
