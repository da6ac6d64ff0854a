"""Windows, peaks, interpolation and phasors."""

import numpy as np

from streamgmti.support import lanes
from streamgmti.support.complex_lanes import join
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.lanes import Lanes

# The series of a cosine goes up to this power, and that of a sine to the next.
_SERIES_ORDER = 12
# The series of an exponential goes up to this power, and is then squared so many times.
_EXPONENTIAL_ORDER = 6
_SQUARINGS = 6
_LARGEST_PRODUCT = 1e100
# A float32 has its exponent above this many bits.
MANTISSA_BITS = 23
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
    """The scalar product of two vectors in a plane."""
    return one.real * other.real + one.imag * other.imag


@inlined
def vertex(before: float, peak: float, after: float) -> float:
    """The offset, within ±1/2, of the top of a parabola through three values."""
    return min(max((after - before) / max(2 * (2 * peak - before - after), 1e-30), -0.5), 0.5)


@leaf
def sub_cell(before: float, peak: float, after: float) -> float:
    """The same for the logarithms of three powers."""
    return vertex(np.log(before + 1e-30), np.log(peak + 1e-30), np.log(after + 1e-30))


@inlined
def times_in_logarithm(logarithm: float, product: float, factor: float) -> tuple[float, float]:
    """Add a factor's logarithm to `logarithm` + log(`product`). One is taken only before a float would overflow."""
    product *= factor
    if 1 / _LARGEST_PRODUCT < product < _LARGEST_PRODUCT:
        return logarithm, product
    return logarithm + np.log(product), 1.0


@inlined
def count_below(rising: np.ndarray, value: float) -> int:
    """`np.searchsorted`, for leaves."""
    low = 0
    high = len(rising)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if rising[middle] < value else (low, middle)
    return low


@inlined
def bracket(time_s: np.ndarray, at_s: float) -> tuple[int, int, float]:
    """The samples before and after an instant, and its share of the way between them. Beyond the ends it is held."""
    high = min(count_below(time_s, at_s), len(time_s) - 1)
    low = max(high - 1, 0)
    return low, high, min((at_s - time_s[low]) / (time_s[high] - time_s[low]), 1.0) if high else 0.0


@inlined
def half_angle(turns: "float | Lanes") -> "tuple[float, float] | tuple[Lanes, Lanes]":
    """The sine and cosine of half an angle of up to half a turn either way, by their series, to 1e-8."""
    half = turns * np.pi
    square = half * half
    sine = cosine = square * 0 + 1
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
    """`phasor` for lanes of either precision, in single precision."""
    turns = phase_rad * (1 / (2 * np.pi))
    sine, cosine = half_angle(lanes.convert(turns - lanes.floor(turns + 0.5), np.float32))
    return join(1 - 2 * sine * sine, 2 * sine * cosine)


@inlined
def lane_logs(values: Lanes) -> Lanes:
    """The natural logarithms of positive float32 lanes, to 1e-7."""
    bits = lanes.reinterpret(values, np.int32)
    octaves = (bits - _ROOT_HALF_BITS) >> MANTISSA_BITS
    rest = lanes.reinterpret(bits - (octaves << MANTISSA_BITS), np.float32)
    # The logarithm of the rest is twice the inverse hyperbolic tangent of this ratio.
    ratio = (rest - 1) / (rest + 1)
    square = ratio * ratio
    series = 1 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7)))
    return 2 * ratio * series + lanes.convert(octaves, np.float32) * np.log(2.0)


def phasors(phase_rad: np.ndarray) -> np.ndarray:
    """`phasor` for an array, as complex64."""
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
