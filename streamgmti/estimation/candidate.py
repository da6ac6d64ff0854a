"""An echo that has been located in its strip, in range and in direction, before any fit."""

from typing import NamedTuple

import numpy as np

from streamgmti.estimation.direction import Direction, find_direction
from streamgmti.estimation.echo import Echo, echo_at, look_powers, peak_offset_bins, weighted
from streamgmti.estimation.strip import Strip
from streamgmti.estimation.weights import interference_weights
from streamgmti.support.jit import kernel
from streamgmti.support.references import by_reference


@by_reference
class Candidate(NamedTuple):
    """The echo lies `offset_bins` beyond the track. `echo` is `plain_echo` with `weights` (block)."""

    strip: Strip
    offset_bins: float
    plain_echo: Echo
    weights: np.ndarray
    echo: Echo
    direction: Direction


@kernel
def candidate_of(strip: Strip) -> Candidate:
    powers = look_powers(strip.cells, strip.whitening)
    offset_bins = peak_offset_bins(powers)
    plain_echo = echo_at(strip, offset_bins)
    weights = interference_weights(strip, offset_bins, powers)
    echo = weighted(plain_echo, weights)
    return Candidate(strip, offset_bins, plain_echo, weights, echo, find_direction(strip, echo))
