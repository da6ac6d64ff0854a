"""A vehicle's path as constant velocity plus a free smooth curve, and how the radar sees it.

Places and velocities are complex, in the plane of the strip's site. Time τ counts from a reference instant. Relative to
an aircraft that flies straight on from that instant, the vehicle is at

    exp(j · azimuth) · (ground range + outward · τ + Σ bₖ·Bₖ(τ) + j · (passing · τ + Σ sₖ·Bₖ(τ))).

*Outward* is the direction from the aircraft to the vehicle at τ = 0, and *sideways* is at right angles to that. The
*passing* speed is the sideways speed relative to the aircraft. Bₖ is the displacement that a unit acceleration of k
half cosines over the strip gives, with no displacement or velocity at τ = 0.

In these unknowns the azimuth does not change the range history, which is nearly linear in all others, with the passing
speed taken as its square.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.estimation.strip import Geometry
from streamgmti.support import lanes
from streamgmti.support.jit import inlined, kernel
from streamgmti.support.lanes import LANES
from streamgmti.support.references import by_reference
from streamgmti.support.signals import along, phasor, scaled
from streamgmti.support.vectors import X, Y, Z

# The outward curve decides the phase, so it has many terms. The number is chosen: fewer would lose the phase of a rough
# drive, and more would slow every step of a fit.
OUTWARD_TERMS = 20
# The sideways curve shows only in the direction, which cannot resolve more than a few terms.
SIDEWAYS_TERMS = 4

# The indices of the path's unknowns follow. The azimuth is in radians from the site's first axis.
AZIMUTH = 0
# The outward speed relative to the aircraft, in m/s.
OUTWARD = 1
# The square of the passing speed, in m²/s².
PASSING_SQUARED = 2
# The first of the bₖ, in m/s².
OUTWARD_CURVE = 3
# The first of the sₖ, in m/s².
SIDEWAYS_CURVE = OUTWARD_CURVE + OUTWARD_TERMS
MOTION_UNKNOWNS = SIDEWAYS_CURVE + SIDEWAYS_TERMS
# A row with a *column* for each of these unknowns is padded to whole runs of lanes.
MOTION_COLUMNS = -(-MOTION_UNKNOWNS // LANES) * LANES

# These masks are 1 in the columns of the azimuth, of all outward motion, and of the sideways curve. Lanes are
# multiplied by them, so that all unknowns are treated at once.
_COLUMNS = np.arange(MOTION_COLUMNS)
_AZIMUTH_MASK = (_COLUMNS == AZIMUTH).astype(float)
_OUTWARD_MASK = ((_COLUMNS == OUTWARD) | ((_COLUMNS >= OUTWARD_CURVE) & (_COLUMNS < SIDEWAYS_CURVE))).astype(float)
_SIDEWAYS_MASK = ((_COLUMNS >= SIDEWAYS_CURVE) & (_COLUMNS < MOTION_UNKNOWNS)).astype(float)
# The rows of the coefficients that multiply a frame's shapes: for the outward and for the sideways displacement.
_DIRECTIONS = 2
_OUTWARD_ROW, _SIDEWAYS_ROW = range(_DIRECTIONS)
# A path and a sight have their arrays in fours. Each four are rows of one allocation, since a fit makes many of them.
_SHARED_ROWS = 4
_PLACE, _VELOCITY, _OFFSET, _RELATIVE = range(_SHARED_ROWS)
_RANGE, _COSINE, _RADIAL, _RATE = range(_SHARED_ROWS)
_RANGE_BY_PLACE, _COSINE_BY_PLACE, _RADIAL_BY_PLACE, _RADIAL_BY_VELOCITY = range(_SHARED_ROWS)


@by_reference
class Frame(NamedTuple):
    """The part of the path's model that the unknowns do not change.

    `origin` is the aircraft's place in the plane at the reference instant, in metres, and `velocity` its velocity in
    m/s. The vehicle is `ground_range_m` from that place then. `elapsed_s` (block) is τ. `shapes` (block, column) is
    the function of time that each unknown goes with, τ or Bₖ, and `shape_rates` is its derivative in time.
    """

    origin: complex
    velocity: complex
    ground_range_m: float
    elapsed_s: np.ndarray
    shapes: np.ndarray
    shape_rates: np.ndarray


@by_reference
class Path(NamedTuple):
    """A vehicle's motion in the site's plane, for one value of the unknowns.

    `place` in metres and `velocity` in m/s are (block), complex128. `offset_m` and `relative_mps` are the same relative
    to the aircraft that flies straight on. `outward` is exp(j · azimuth). `sideways_by` (column) is the derivative by
    each unknown of its shape's sideways coefficient: 1 for the sₖ, and 1 / (2 · passing) for the passing speed's
    square.
    """

    frame: Frame
    place: np.ndarray
    velocity: np.ndarray
    offset_m: np.ndarray
    relative_mps: np.ndarray
    outward: complex
    sideways_by: np.ndarray


@by_reference
class Sight(NamedTuple):
    """A path as the radar measures it. Every array is (block).

    `range_m` is the slant range and `rate_mps` its rate. `cosine` is the direction cosine of the line of sight to the
    aircraft's velocity. `radial_share` is the vehicle's own radial velocity over the aircraft's speed, which sets the
    phase between the channels. The other arrays are gradients of these by the vehicle's place or velocity, as complex
    vectors in the plane.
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
    """The frame whose reference instant is one block of a strip.

    With ω = k·π / the strip's duration, and φ = ω · the time since its start, which is φ₀ at τ = 0, the shapes are

        B₀ = τ² / 2,    Bₖ = (cos φ₀ − cos φ) / ω² − τ · sin φ₀ / ω.
    """
    count = len(geometry.time_s)
    time_s = geometry.time_s
    elapsed_s = np.empty(count)
    shapes = lanes.padded_zeros(count, MOTION_COLUMNS)
    rates = lanes.padded_zeros(count, MOTION_COLUMNS)

    lowest_rad_per_s = np.pi / (time_s[-1] - time_s[0])
    at_reference = np.empty(OUTWARD_TERMS, np.complex128)
    for term in range(OUTWARD_TERMS):
        at_reference[term] = phasor(term * lowest_rad_per_s * (time_s[block] - time_s[0]))

    for n in range(count):
        tau = time_s[n] - time_s[block]
        elapsed_s[n] = tau
        for speed in (OUTWARD, PASSING_SQUARED):
            shapes[n, speed] = tau
            rates[n, speed] = 1.0
        shapes[n, OUTWARD_CURVE] = tau**2 / 2
        rates[n, OUTWARD_CURVE] = tau
        for term in range(1, OUTWARD_TERMS):
            now = phasor(term * lowest_rad_per_s * (time_s[n] - time_s[0]))
            then = at_reference[term]
            s_per_rad = 1 / term / lowest_rad_per_s
            shapes[n, OUTWARD_CURVE + term] = ((then.real - now.real) * s_per_rad - then.imag * tau) * s_per_rad
            rates[n, OUTWARD_CURVE + term] = (now.imag - then.imag) * s_per_rad
        for term in range(SIDEWAYS_TERMS):
            shapes[n, SIDEWAYS_CURVE + term] = shapes[n, OUTWARD_CURVE + term]
            rates[n, SIDEWAYS_CURVE + term] = rates[n, OUTWARD_CURVE + term]

    origin = complex(geometry.position_m[block, X], geometry.position_m[block, Y])
    velocity = complex(geometry.velocity_mps[block, X], geometry.velocity_mps[block, Y])
    return Frame(origin, velocity, ground_range_m, elapsed_s, shapes, rates)


@kernel
def ground_path(frame: Frame, unknowns: np.ndarray) -> Path:
    """The path that the module's equation gives for these unknowns. Any that follow the path's own are ignored."""
    blocks = len(frame.elapsed_s)
    shapes = frame.shapes
    rates = frame.shape_rates
    outward = complex(np.cos(unknowns[AZIMUTH]), np.sin(unknowns[AZIMUTH]))

    coefficients = np.zeros((_DIRECTIONS, MOTION_COLUMNS))
    sideways_by = _SIDEWAYS_MASK.copy()
    for k in range(MOTION_UNKNOWNS):
        coefficients[_OUTWARD_ROW, k] = unknowns[k] * _OUTWARD_MASK[k]
        coefficients[_SIDEWAYS_ROW, k] = unknowns[k] * _SIDEWAYS_MASK[k]
    passing_mps = np.sqrt(unknowns[PASSING_SQUARED])
    coefficients[_SIDEWAYS_ROW, PASSING_SQUARED] = passing_mps
    sideways_by[PASSING_SQUARED] = 0.5 / passing_mps

    rows = np.empty((_SHARED_ROWS, blocks), np.complex128)
    path = Path(frame, rows[_PLACE], rows[_VELOCITY], rows[_OFFSET], rows[_RELATIVE], outward, sideways_by)
    for n in range(blocks):
        offset_m = outward * (frame.ground_range_m + _sum_of_shapes(shapes, n, coefficients))
        relative_mps = outward * _sum_of_shapes(rates, n, coefficients)
        rows[_PLACE, n] = frame.origin + scaled(frame.velocity, frame.elapsed_s[n]) + offset_m
        rows[_VELOCITY, n] = frame.velocity + relative_mps
        rows[_OFFSET, n] = offset_m
        rows[_RELATIVE, n] = relative_mps
    return path


@inlined
def _sum_of_shapes(shapes: np.ndarray, block: int, coefficients: np.ndarray) -> complex:
    """One block's shapes summed with the (direction, column) coefficients, as outward + j · sideways."""
    outward = lanes.convert(0, np.float64)
    sideways = lanes.convert(0, np.float64)
    for first in range(0, MOTION_COLUMNS, LANES):
        outward += lanes.load(shapes, (block, first)) * lanes.load(coefficients, (_OUTWARD_ROW, first))
        sideways += lanes.load(shapes, (block, first)) * lanes.load(coefficients, (_SIDEWAYS_ROW, first))
    return complex(lanes.total(outward), lanes.total(sideways))


@inlined
def fill_slopes(path: Path, block: int, by_place: complex, by_velocity: complex, out: np.ndarray) -> None:
    """The chain rule: fill `out` (column) with a value's derivatives by the path's unknowns.

    The value depends on the vehicle's place and velocity in one block, with the gradients `by_place` and `by_velocity`.
    """
    shapes = path.frame.shapes
    rates = path.frame.shape_rates
    sideways_by = path.sideways_by
    by_azimuth = along(by_place, 1j * path.offset_m[block]) + along(by_velocity, 1j * path.relative_mps[block])

    # From here on the gradients are outward + j · sideways.
    by_place = by_place * np.conj(path.outward)
    by_velocity = by_velocity * np.conj(path.outward)
    for first in range(0, MOTION_COLUMNS, LANES):
        shape = lanes.load(shapes, (block, first))
        rate = lanes.load(rates, (block, first))
        slopes = (shape * by_place.real + rate * by_velocity.real) * lanes.load(_OUTWARD_MASK, first)
        slopes += (shape * by_place.imag + rate * by_velocity.imag) * lanes.load(sideways_by, first)
        lanes.store(out, first, slopes + lanes.load(_AZIMUTH_MASK, first) * by_azimuth)


@kernel
def sight_of(geometry: Geometry, path: Path) -> Sight:
    """How a path looks from the aircraft's true poses, exactly in three dimensions.

    With the unit line of sight u, the aircraft's velocity V and the vehicle's v, the cosine is u·V / |V|, the radial
    share is u·v / |V|, and the range rate is u·(v − V).
    """
    blocks = len(path.place)
    position_m = geometry.position_m
    velocity_mps = geometry.velocity_mps
    speed_mps = geometry.speed_mps
    values = np.empty((_SHARED_ROWS, blocks))
    gradients = np.empty((_SHARED_ROWS, blocks), np.complex128)
    place = path.place
    velocity = path.velocity
    for n in range(blocks):
        offset_m = place[n] - complex(position_m[n, X], position_m[n, Y])
        height_m = position_m[n, Z]
        per_mps = 1 / speed_mps[n]
        range_m = np.sqrt(along(offset_m, offset_m) + height_m**2)
        per_m = 1 / range_m

        # These are the parts in the plane of u, v / |V| and V / |V|.
        toward = scaled(offset_m, per_m)
        own = scaled(velocity[n], per_mps)
        heading = complex(velocity_mps[n, X] * per_mps, velocity_mps[n, Y] * per_mps)
        cosine = along(toward, heading) - height_m * per_m * velocity_mps[n, Z] * per_mps
        radial_share = along(toward, own)

        values[_RANGE, n] = range_m
        values[_COSINE, n] = cosine
        values[_RADIAL, n] = radial_share
        values[_RATE, n] = (radial_share - cosine) * speed_mps[n]
        gradients[_RANGE_BY_PLACE, n] = toward
        gradients[_COSINE_BY_PLACE, n] = scaled(heading - scaled(toward, cosine), per_m)
        gradients[_RADIAL_BY_PLACE, n] = scaled(own - scaled(toward, radial_share), per_m)
        gradients[_RADIAL_BY_VELOCITY, n] = scaled(toward, per_mps)
    return Sight(
        path,
        values[_RANGE],
        values[_COSINE],
        values[_RADIAL],
        values[_RATE],
        gradients[_RANGE_BY_PLACE],
        gradients[_COSINE_BY_PLACE],
        gradients[_RADIAL_BY_PLACE],
        gradients[_RADIAL_BY_VELOCITY],
    )
