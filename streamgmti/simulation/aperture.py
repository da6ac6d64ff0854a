"""The simulated antenna's azimuth pattern, from the illumination of its aperture."""

import numpy as np
from scipy.optimize import brentq

from streamgmti.simulation.scene import Antenna

# The main lobe of a uniformly lit aperture ends here, since its 3 dB width is 0.8859 of the way to its first null.
FIRST_NULL_BEAMS = 1.1288
# Echoes are followed to its third null, beyond which the two-way power is about −42 dB at most.
REACH_BEAMS = 3.386
# The pattern's energy is integrated over this many directions, which is some 600 for each beamwidth.
_ENERGY_SAMPLES = 4001


class Aperture:
    """An aperture lit as 1 − taper + taper · cos(π·x), for x from −1/2 to 1/2.

    Its length is such that its one-way 3 dB width is `width_ratio` times the declared one. `energy_beams` is the
    integral of the two-way power pattern, in declared beamwidths.
    """

    def __init__(self, antenna: Antenna) -> None:
        self._taper = antenna.taper
        half_width = brentq(lambda argument: self._field(argument) ** 2 - 0.5, 0, 1)
        self._argument_per_beam = 2 * half_width / antenna.width_ratio
        beams = np.linspace(-REACH_BEAMS, REACH_BEAMS, _ENERGY_SAMPLES)
        self.energy_beams = float(np.trapezoid(self.two_way(beams) ** 2, beams))

    def two_way(self, beams: np.ndarray) -> np.ndarray:
        """The echo's amplitude, 1 on the axis, at offsets in direction cosine given in declared beamwidths."""
        return np.asarray(self._field(beams * self._argument_per_beam) ** 2)

    def _field(self, argument: np.ndarray) -> np.ndarray:
        """The one-way amplitude, 1 on the axis, which is the Fourier transform of the illumination.

        `argument` is the aperture's length × direction cosine / λ.
        """
        uniform = np.sinc(argument)
        cosine = (np.sinc(argument - 0.5) + np.sinc(argument + 0.5)) / 2
        on_axis = 1 - self._taper + self._taper * 2 / np.pi
        return np.asarray(((1 - self._taper) * uniform + self._taper * cosine) / on_axis)
