"""A vehicle's path as constant velocity plus a free smooth curve, and how the radar sees it.

Places and velocities are complex, in the plane of the strip's site. Relative to an aircraft that flies straight on from
the reference instant, at which τ = 0, the vehicle is at

    exp(j · azimuth) · (ground range + outward · τ + Σ bₖ·Bₖ(τ) + j · (passing · τ + Σ sₖ·Bₖ(τ))).

Bₖ is the displacement that an acceleration of k half cosines over the passage gives. In these unknowns the azimuth
does not change the range history, which is nearly linear in all others, with the passing speed taken as its square.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.estimation.strip import Geometry
from streamgmti.support import lanes
from streamgmti.support.jit import inlined, kernel
from streamgmti.support.lanes import LANES
from streamgmti.support.references import by_reference
from streamgmti.support.signals import along, phasor, scaled

# The outward curve decides the phase and has many terms. The sideways one shows only in the direction.
OUTWARD_TERMS = 20
SIDEWAYS_TERMS = 4
# The places of the unknowns.
AZIMUTH = 0
OUTWARD = 1
PASSING_SQUARED = 2
OUTWARD_CURVE = 3
SIDEWAYS_CURVE = OUTWARD_CURVE + OUTWARD_TERMS
MOTION_UNKNOWNS = SIDEWAYS_CURVE + SIDEWAYS_TERMS
# Rows of derivatives by them are padded to this length. These rows mark the azimuth, and what moves a vehicle outward
# or sideways.
MOTION_COLUMNS = -(-MOTION_UNKNOWNS // LANES) * LANES
_PLACES = np.arange(MOTION_COLUMNS)
_TURNS = (_PLACES == AZIMUTH).astype(float)
_OUTWARD = ((_PLACES == OUTWARD) | ((_PLACES >= OUTWARD_CURVE) & (_PLACES < SIDEWAYS_CURVE))).astype(float)
_SIDEWAYS = ((_PLACES >= SIDEWAYS_CURVE) & (_PLACES < MOTION_UNKNOWNS)).astype(float)


@by_reference
class Frame(NamedTuple):
    """The aircraft's place and velocity at the reference instant, and by block τ.

    `shapes` (block, column) is what each unknown is multiplied by, τ or Bₖ, and `shape_rates` its derivative in time.
    """

    origin: complex
    velocity: complex
    ground_range_m: float
    elapsed_s: np.ndarray
    shapes: np.ndarray
    shape_rates: np.ndarray


@by_reference
class Path(NamedTuple):
    """By block: the place and the velocity, and the same relative to the aircraft that flies straight on.

    `outward` is exp(j · azimuth), and `sideways` (column) how much each unknown counts in that direction.
    """

    frame: Frame
    place: np.ndarray
    velocity: np.ndarray
    offset_m: np.ndarray
    relative_mps: np.ndarray
    outward: complex
    sideways: np.ndarray


@by_reference
class Sight(NamedTuple):
    """By block: slant range, direction cosine to the aircraft's velocity, the vehicle's own radial velocity over the
    aircraft's speed, and the range rate. The first three have their gradients by the place, and the third by the
    velocity too, as vectors in the plane.
    """

    path: Path
    range_m: np.ndarray
    cosine: np.ndarray
    radial_share: np.ndarray
    rate_mps: np.ndarray
    range_by_place: np.ndarray
    cosine_by_place: np.ndarray
    radial_by_place: np.ndarray
    radial_by_velocity: np.ndarray


@kernel
def frame_at(geometry: Geometry, block: int, ground_range_m: float) -> Frame:
    """With one block of a strip as the reference instant."""
    count = len(geometry.time_s)
    time_s = geometry.time_s
    elapsed_s = np.empty(count)
    shapes = lanes.padded_zeros(count, MOTION_COLUMNS)
    rates = lanes.padded_zeros(count, MOTION_COLUMNS)
    lowest = np.pi / (time_s[-1] - time_s[0])
    thens = np.empty(OUTWARD_TERMS, np.complex128)
    for term in range(OUTWARD_TERMS):
        thens[term] = phasor(term * lowest * (time_s[block] - time_s[0]))
    for n in range(count):
        tau = elapsed_s[n] = time_s[n] - time_s[block]
        shapes[n, OUTWARD] = shapes[n, PASSING_SQUARED] = rates[n, OUTWARD_CURVE] = tau
        rates[n, OUTWARD] = rates[n, PASSING_SQUARED] = 1.0
        shapes[n, OUTWARD_CURVE] = tau**2 / 2
        for term in range(1, OUTWARD_TERMS):
            now = phasor(term * lowest * (time_s[n] - time_s[0]))
            then = thens[term]
            per_radian = 1 / term / lowest
            shapes[n, OUTWARD_CURVE + term] = ((then.real - now.real) * per_radian - then.imag * tau) * per_radian
            rates[n, OUTWARD_CURVE + term] = (now.imag - then.imag) * per_radian
        for term in range(SIDEWAYS_TERMS):
            shapes[n, SIDEWAYS_CURVE + term] = shapes[n, OUTWARD_CURVE + term]
            rates[n, SIDEWAYS_CURVE + term] = rates[n, OUTWARD_CURVE + term]
    origin = complex(geometry.position_m[block, 0], geometry.position_m[block, 1])
    velocity = complex(geometry.velocity_mps[block, 0], geometry.velocity_mps[block, 1])
    return Frame(origin, velocity, ground_range_m, elapsed_s, shapes, rates)


@kernel
def ground_path(frame: Frame, unknowns: np.ndarray) -> Path:
    blocks = len(frame.elapsed_s)
    shapes = frame.shapes
    rates = frame.shape_rates
    outward = complex(np.cos(unknowns[AZIMUTH]), np.sin(unknowns[AZIMUTH]))
    factors = np.zeros((2, MOTION_COLUMNS))
    sideways = _SIDEWAYS.copy()
    for k in range(MOTION_UNKNOWNS):
        factors[0, k] = unknowns[k] * _OUTWARD[k]
        factors[1, k] = unknowns[k] * _SIDEWAYS[k]
    factors[1, PASSING_SQUARED] = np.sqrt(unknowns[PASSING_SQUARED])
    sideways[PASSING_SQUARED] = 0.5 / factors[1, PASSING_SQUARED]
    rows = np.empty((4, blocks), np.complex128)
    path = Path(frame, rows[0], rows[1], rows[2], rows[3], outward, sideways)
    for n in range(blocks):
        offset_m = outward * (frame.ground_range_m + _summed(shapes, n, factors))
        relative_mps = outward * _summed(rates, n, factors)
        rows[0, n] = frame.origin + scaled(frame.velocity, frame.elapsed_s[n]) + offset_m
        rows[1, n] = frame.velocity + relative_mps
        rows[2, n] = offset_m
        rows[3, n] = relative_mps
    return path


@inlined
def _summed(shapes: np.ndarray, block: int, factors: np.ndarray) -> complex:
    outward = sideways = lanes.convert(0, np.float64)
    for first in range(0, MOTION_COLUMNS, LANES):
        outward += lanes.load(shapes, (block, first)) * lanes.load(factors, (0, first))
        sideways += lanes.load(shapes, (block, first)) * lanes.load(factors, (1, first))
    return complex(lanes.total(outward), lanes.total(sideways))


@inlined
def fill_slopes(path: Path, block: int, by_place: complex, by_velocity: complex, out: np.ndarray) -> None:
    """The (column) derivatives by the unknowns of a value that has these gradients in one block."""
    shapes = path.frame.shapes
    rates = path.frame.shape_rates
    sideways = path.sideways
    by_turn = along(by_place, 1j * path.offset_m[block]) + along(by_velocity, 1j * path.relative_mps[block])
    by_place = by_place * np.conj(path.outward)
    by_velocity = by_velocity * np.conj(path.outward)
    for first in range(0, MOTION_COLUMNS, LANES):
        shape = lanes.load(shapes, (block, first))
        rate = lanes.load(rates, (block, first))
        slopes = (shape * by_place.real + rate * by_velocity.real) * lanes.load(_OUTWARD, first)
        slopes += (shape * by_place.imag + rate * by_velocity.imag) * lanes.load(sideways, first)
        lanes.store(out, first, slopes + lanes.load(_TURNS, first) * by_turn)


@kernel
def sight_of(geometry: Geometry, path: Path) -> Sight:
    """From the aircraft's true poses."""
    blocks = len(path.place)
    position_m = geometry.position_m
    velocity_mps = geometry.velocity_mps
    speed_mps = geometry.speed_mps
    values = np.empty((4, blocks))
    gradients = np.empty((4, blocks), np.complex128)
    place = path.place
    velocity = path.velocity
    for n in range(blocks):
        offset_m = place[n] - complex(position_m[n, 0], position_m[n, 1])
        height_m = position_m[n, 2]
        per_mps = 1 / speed_mps[n]
        range_m = np.sqrt(along(offset_m, offset_m) + height_m**2)
        per_m = 1 / range_m
        toward = scaled(offset_m, per_m)
        own = scaled(velocity[n], per_mps)
        heading = complex(velocity_mps[n, 0] * per_mps, velocity_mps[n, 1] * per_mps)
        cosine = along(toward, heading) - height_m * per_m * velocity_mps[n, 2] * per_mps
        radial_share = along(toward, own)
        values[0, n] = range_m
        values[1, n] = cosine
        values[2, n] = radial_share
        values[3, n] = (radial_share - cosine) * speed_mps[n]
        gradients[0, n] = toward
        gradients[1, n] = scaled(heading - scaled(toward, cosine), per_m)
        gradients[2, n] = scaled(own - scaled(toward, radial_share), per_m)
        gradients[3, n] = scaled(toward, per_mps)
    return Sight(
        path, values[0], values[1], values[2], values[3], gradients[0], gradients[1], gradients[2], gradients[3]
    )
