"""The first look at a strip: its echo is located in range and in direction, before any path is fitted to it."""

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
    """An echo that may be a vehicle's.

    - `strip` is the strip in which it lies.
    - `offset_bins` is how far its peak lies beyond the track in range.
    - `plain_echo` is the whitened echo at that offset.
    - `weights` (block) are at most 1, and are lower where something else interferes.
    - `echo` is `plain_echo` with those weights.
    - `direction` is when and how fast `echo` crosses the beam.
    """

    strip: Strip
    offset_bins: float
    plain_echo: Echo
    weights: np.ndarray
    echo: Echo
    direction: Direction


@kernel
def candidate_of(strip: Strip) -> Candidate:
    """Find the echo's peak in range, weigh down what interferes there, and find the direction of what remains."""
    powers = look_powers(strip.cells, strip.whitening)
    offset_bins = peak_offset_bins(powers)
    plain_echo = echo_at(strip, offset_bins)
    weights = interference_weights(strip, offset_bins, powers)
    echo = weighted(plain_echo, weights)
    return Candidate(strip, offset_bins, plain_echo, weights, echo, find_direction(strip, echo))
