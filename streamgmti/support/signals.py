"""Windows, peaks and interpolation, and phasors, exponentials and logarithms in forms that vectorise."""

import numpy as np

from streamgmti.support import lanes
from streamgmti.support.complex_lanes import join
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.lanes import Lanes
from streamgmti.support.tiny import TINY_SINGLE

# The Taylor series of a cosine goes up to this power, and that of a sine to the next. At π/2, the first term that is
# left out is (π/2)¹⁴ / 14! = 6e-9.
_SERIES_ORDER = 12
# The exponential is the series for its argument over 2⁶, squared six times.
_SQUARINGS = 6
# That series goes up to this power. At 10 / 2⁶ it is off by 5e-10, which the squarings raise to 3e-8.
_EXPONENTIAL_ORDER = 6
# A running product stays between this and its inverse, so that one more factor cannot leave the range of a float64.
_LARGEST_PRODUCT = 1e100
# A float32 has its exponent above this many bits.
MANTISSA_BITS = 23
# The bits of √½ as a float32. Counting octaves from there leaves a rest between √½ and √2.
_ROOT_HALF_BITS = int(np.float32(np.sqrt(0.5)).view(np.int32))


def hann(position: np.ndarray) -> np.ndarray:
    """The Hann window on [−1/2, 1/2], zero outside."""
    return np.where(np.abs(position) < 0.5, 0.5 + 0.5 * np.cos(2 * np.pi * position), 0.0)


@inlined
def squared(value: complex) -> float:
    """|value|², without the root that `abs` takes."""
    return value.real * value.real + value.imag * value.imag


@inlined
def scaled(value: complex, factor: float) -> complex:
    """value · factor, without the products that taking the factor as complex would add."""
    return complex(value.real * factor, value.imag * factor)


@inlined
def along(one: complex, other: complex) -> float:
    """The scalar product of two vectors in a plane, each given as x + j·y."""
    return one.real * other.real + one.imag * other.imag


@inlined
def vertex(before: float, peak: float, after: float) -> float:
    """The top of the parabola through three evenly spaced values, as an offset of up to ±1/2 from the middle one."""
    return min(max((after - before) / max(2 * (2 * peak - before - after), TINY_SINGLE), -0.5), 0.5)


@leaf
def sub_cell(before: float, peak: float, after: float) -> float:
    """Where a peak lies between cells, as an offset of up to ±1/2 from the middle one of three powers.

    It is the `vertex` of their logarithms, which is exact for a Gaussian peak.
    """
    return vertex(np.log(before + TINY_SINGLE), np.log(peak + TINY_SINGLE), np.log(after + TINY_SINGLE))


@inlined
def times_in_logarithm(logarithm: float, product: float, factor: float) -> tuple[float, float]:
    """Multiply a factor into a long product, which is held as exp(`logarithm`) · `product`, and return that pair.

    This sums logarithms cheaply, since one is taken only before the product would leave the range of a float.
    """
    product *= factor
    if 1 / _LARGEST_PRODUCT < product < _LARGEST_PRODUCT:
        return logarithm, product
    return logarithm + np.log(product), 1.0


@inlined
def count_below(rising: np.ndarray, value: float) -> int:
    """How many values of a rising array are under `value`. It is `np.searchsorted` for leaves."""
    low = 0
    high = len(rising)
    while low < high:
        middle = (low + high) >> 1
        if rising[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def bracket(time_s: np.ndarray, at_s: float) -> tuple[int, int, float]:
    """The indices of the rising times before and after an instant, and its share of the way between them.

    Beyond the ends, they give the first or the last sample.
    """
    high = min(count_below(time_s, at_s), len(time_s) - 1)
    low = max(high - 1, 0)
    share = min((at_s - time_s[low]) / (time_s[high] - time_s[low]), 1.0) if high else 0.0
    return low, high, share


@inlined
def half_angle(turns: "float | Lanes") -> "tuple[float, float] | tuple[Lanes, Lanes]":
    """The sine and the cosine of π · turns, for turns between ±1/2, by their series, to 1e-8."""
    half = turns * np.pi
    square = half * half
    # This is 1 in the type of the argument, which may be a number or lanes.
    one = square * 0 + 1
    sine = one
    cosine = one
    for order in range(_SERIES_ORDER, 0, -2):
        sine = 1 - sine * square * (1 / (order * (order + 1)))
        cosine = 1 - cosine * square * (1 / (order * (order - 1)))
    return sine * half, cosine


@inlined
def phasor(phase_rad: float) -> complex:
    """exp(j·phase). It is several times quicker than `np.exp`, and loops over it vectorise."""
    turns = phase_rad / (2 * np.pi)
    sine, cosine = half_angle(turns - np.rint(turns))
    return complex(1 - 2 * sine * sine, 2 * sine * cosine)


@inlined
def exponential(value: float) -> float:
    """exp(value), to 1e-7 between ±10, in a form that vectorises: a high power of the series for a small share."""
    small = value / 2**_SQUARINGS
    result = 1.0
    for order in range(_EXPONENTIAL_ORDER, 0, -1):
        result = 1 + result * small * (1 / order)
    for _ in range(_SQUARINGS):
        result *= result
    return result


@inlined
def lane_phasors(phase_rad: Lanes) -> Lanes:
    """exp(j·phase) as complex lanes of single precision, from lanes of either precision."""
    turns = phase_rad * (1 / (2 * np.pi))
    sine, cosine = half_angle(lanes.convert(turns - lanes.floor(turns + 0.5), np.float32))
    return join(1 - 2 * sine * sine, 2 * sine * cosine)


@inlined
def lane_logs(values: Lanes) -> Lanes:
    """The natural logarithms of positive float32 lanes, to 1e-7.

    Each value is split into 2^octaves · rest. With r = (rest − 1) / (rest + 1),

        log(rest) = 2 · artanh(r) ≈ 2r · (1 + r²/3 + r⁴/5 + r⁶/7)
    """
    bits = lanes.reinterpret(values, np.int32)
    octaves = (bits - _ROOT_HALF_BITS) >> MANTISSA_BITS
    rest = lanes.reinterpret(bits - (octaves << MANTISSA_BITS), np.float32)

    ratio = (rest - 1) / (rest + 1)
    square = ratio * ratio
    series = 1 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7)))
    return 2 * ratio * series + lanes.convert(octaves, np.float32) * np.log(2.0)


def phasors(phase_rad: np.ndarray) -> np.ndarray:
    """exp(j·phase) for an array of any shape, as complex64."""
    return _phasors(np.ravel(phase_rad).astype(float, copy=False)).reshape(np.shape(phase_rad))


@kernel
def _phasors(phase_rad: np.ndarray) -> np.ndarray:
    out = np.empty(len(phase_rad), np.complex64)
    for n in range(len(phase_rad)):
        out[n] = phasor(phase_rad[n])
    return out


def linear_weights(places: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """(place, node) weights that interpolate between rising nodes, and hold the ends beyond them."""
    return np.array([np.interp(places, nodes, each) for each in np.eye(len(nodes))]).T
