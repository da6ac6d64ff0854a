"""The azimuth pattern of a uniformly lit aperture."""

import math

import numpy as np

# sinc²(x) is one half at x = 0.443, so this many beamwidths' worth of argument span the 3 dB width.
_SINC_WIDTH = 0.88589


def two_way_amplitude(beamwidths: np.ndarray) -> np.ndarray:
    """The echo's amplitude, 1 on the axis, at an offset in direction cosine given in one-way 3 dB widths."""
    angle = math.pi * _SINC_WIDTH * beamwidths + 1e-20
    return (np.sin(angle) / angle) ** 2
