"""The channels' balance along range and the beam's axis, as the calibration has them at one time."""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.profile import Swath, range_terms, terms_at, value
from streamgmti.model.figures import Figures, range_of
from streamgmti.support.jit import inlined, leaf
from streamgmti.support.lanes import LANES
from streamgmti.support.references import by_reference
from streamgmti.support.signals import phasor


@by_reference
class Balance(NamedTuple):
    """Profiles along range, as in `profile.py`. Multiplying a channel by exp(log gain + j · phase) balances it.

    swath: what the profiles' basis functions depend on.
    cosine: (TERMS) direction cosine between the beam's axis and the velocity.
    log_gains: (channel, TERMS) natural logarithm of the factor's magnitude. It is zero for the fore channel.
    phases_rad: (channel, TERMS) phase of the factor, which is that of fore · conj(channel) on co-registered ground.
    axis_covariance: (TERMS, TERMS) covariance of the axis's own filter, which leaves out the doubt in the phases.
    phase_covariances: (channel, TERMS, TERMS) covariances of `phases_rad`, in rad².
    """

    swath: Swath
    cosine: np.ndarray
    log_gains: np.ndarray
    phases_rad: np.ndarray
    axis_covariance: np.ndarray
    phase_covariances: np.ndarray

    def cosines_at(self, range_m: np.ndarray) -> np.ndarray:
        """The axis's direction cosine at several slant ranges."""
        return np.asarray(range_terms(self.swath, range_m) @ self.cosine)

    def log_gains_at(self, range_m: np.ndarray) -> np.ndarray:
        """The (range, channel) complex logarithms of the balancing factors, at several slant ranges."""
        return np.asarray(range_terms(self.swath, range_m) @ (self.log_gains + 1j * self.phases_rad).T)


@inlined
def axis_cosine(balance: Balance, range_m: float) -> float:
    """The axis's direction cosine at one slant range."""
    return value(balance.cosine, terms_at(balance.swath, range_m))


@leaf
def fill_gains(figures: Figures, balance: Balance, first_bin: int, out: np.ndarray) -> None:
    """Write the balancing factors of `LANES` range bins, from `first_bin` on. The fore channel's are 1.

    `out` is (channel, real/imaginary, bin), float32.
    """
    swath = balance.swath
    near_m = range_of(figures, first_bin)
    spacing_m = figures.range_spacing_m

    for n in range(LANES):
        out[0, 0, n] = 1.0
        out[0, 1, n] = 0.0

    for channel in range(1, len(out)):
        log_gains = balance.log_gains[channel]
        phases_rad = balance.phases_rad[channel]
        for n in range(LANES):
            terms = terms_at(swath, near_m + n * spacing_m)
            gain = np.exp(value(log_gains, terms)) * phasor(value(phases_rad, terms))
            out[channel, 0, n] = gain.real
            out[channel, 1, n] = gain.imag
