"""The amplitude of one point at rest through a strip, and the log-likelihood ratio that it earns.

The point's envelope is the antenna's pattern at its angle, which in the sidelobes is known only roughly, times a fading
of `fading.py`. `points.py` has split each block into *parts* and taken out the point's phase history. The point lies in
one part, and *leaks* into the others as far as the channels are out of balance.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.estimation.fading import CONSTANT, KINDS, SLOW, fit_amplitude, kind_log_ratios, log_ratios, mean_power
from streamgmti.model.antenna import FIRST_SIDELOBE_BEAMS, pattern_at
from streamgmti.support.jit import kernel
from streamgmti.support.lanes import LANES
from streamgmti.support.series import largest_at
from streamgmti.support.signals import squared

# A real antenna's sidelobes may lie this much further out than those of a uniformly lit one. Chosen: a taper moves them
# outward, so most shifts are positive. Each further one makes it easier to explain a vehicle as a point.
_LOBE_SHIFTS_BEAMS = np.array([-0.3, -0.15, 0.0, 0.15, 0.3, 0.45, 0.6])
# A real antenna's nulls hold this share of its sidelobes' amplitude. Chosen: with empty nulls, what a bright point
# shows there would be left unexplained, and count for a vehicle.
_NULL_FILL = 0.1


class Illumination(NamedTuple):
    """How a point at rest is lit and seen through a strip.

    `beams` (block) is its offset ahead of the axis, and `gains` (block, part) is as in `points.GroundView`. It crosses
    the 3 dB beam in `dwell_blocks`.
    """

    beams: np.ndarray
    gains: np.ndarray
    dwell_blocks: float


class EnvelopeFit(NamedTuple):
    """A point's `log_ratio` against noise, the place of its `kind` of fading in `KINDS`, and its (block) `envelope`.

    The envelope is the magnitude of its amplitude, with the pattern in it.
    """

    log_ratio: float
    kind: int
    envelope: np.ndarray


@kernel
def fit_envelope(parts: np.ndarray, illumination: Illumination, own_part: int, stop_part: int) -> EnvelopeFit:
    """Fit a point to (block, part) values, with the likeliest sidelobes and kind of fading.

    It lies in `own_part`, and leaks into the parts after that, up to but not including `stop_part`.
    """
    gains = illumination.gains
    dwell_blocks = illumination.dwell_blocks
    pattern = _likeliest_pattern(parts, illumination, own_part)
    matched, squares = _project(parts, gains, own_part, pattern)
    power = mean_power(matched, squares)
    kind = largest_at(kind_log_ratios(matched, squares, power, dwell_blocks))
    amplitude = fit_amplitude(matched, squares, power, kind, dwell_blocks)

    # A leak is a fixed share of the point. Or it changes slowly and, since the channels point a little differently,
    # does not vanish in the pattern's nulls.
    fixed_leak = np.empty(len(pattern), np.complex128)
    filled_leak = np.empty(len(pattern), np.complex128)
    envelope = np.empty(len(pattern))
    highest = pattern[largest_at(pattern)]
    for block in range(len(pattern)):
        point = amplitude.constant + amplitude.fading[block]
        fixed_leak[block] = point * pattern[block]
        filled_leak[block] = point * np.sqrt(pattern[block] * highest)
        envelope[block] = np.sqrt(squared(fixed_leak[block]))

    # Each part adds the better of those leaks, or none. The gains hold a leak's expected size, so its mean power is 1.
    log_ratio = amplitude.log_ratio
    for part in range(own_part + 1, stop_part):
        best = 0.0
        for leak, leak_kind in ((fixed_leak, CONSTANT), (filled_leak, SLOW)):
            matched, squares = _project(parts, gains, part, leak)
            fitted = fit_amplitude(matched, squares, 1.0, leak_kind, dwell_blocks)
            best = max(best, fitted.log_ratio - np.log(KINDS[leak_kind]["odds"]))
        log_ratio += best
    return EnvelopeFit(log_ratio, kind, envelope)


@kernel
def _likeliest_pattern(parts: np.ndarray, illumination: Illumination, part: int) -> np.ndarray:
    """The (block) pattern, of those with `_LOBE_SHIFTS_BEAMS`, that best fits an echo in one part that fades slowly."""
    shifts = len(_LOBE_SHIFTS_BEAMS)
    patterns = np.zeros((len(parts), LANES))
    powers = np.empty(shifts)
    for n in range(shifts):
        pattern = _shifted_pattern(illumination.beams, _LOBE_SHIFTS_BEAMS[n])
        powers[n] = mean_power(*_project(parts, illumination.gains, part, pattern))
        for block in range(len(parts)):
            patterns[block, n] = pattern[block]

    matched, squares = _project(parts, illumination.gains, part, np.ones(len(parts)))
    kinds = np.full(shifts, SLOW)
    best = largest_at(log_ratios(matched, squares, patterns, powers, kinds, illumination.dwell_blocks))
    return _shifted_pattern(illumination.beams, _LOBE_SHIFTS_BEAMS[best])


@kernel
def _shifted_pattern(beams: np.ndarray, shift_beams: float) -> np.ndarray:
    """The two-way amplitude at (block) offsets from the axis, with the sidelobes moved outward and the nulls filled.

    The shift grows with the square of the offset up to the first sidelobe, so the main lobe hardly changes. Beyond that
    sidelobe the fill falls with the square of the offset, as the sidelobes do.
    """
    pattern = np.empty(len(beams))
    fill = _NULL_FILL * pattern_at(FIRST_SIDELOBE_BEAMS)
    for n in range(len(beams)):
        offset_beams = abs(beams[n]) - shift_beams * min(abs(beams[n]) / FIRST_SIDELOBE_BEAMS, 1.0) ** 2
        pattern[n] = pattern_at(offset_beams) + fill * min(FIRST_SIDELOBE_BEAMS / offset_beams, 1.0) ** 2
    return pattern


@kernel
def _project(parts: np.ndarray, gains: np.ndarray, part: int, envelope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (block) mᴴz and |m|² that `fading.py` takes, for one part whose response m is its gain times `envelope`."""
    matched = np.empty(len(parts), np.complex128)
    squares = np.empty(len(parts))
    for block in range(len(parts)):
        response = gains[block, part] * envelope[block]
        matched[block] = np.conj(response) * parts[block, part]
        squares[block] = response.real**2 + response.imag**2
    return matched, squares
