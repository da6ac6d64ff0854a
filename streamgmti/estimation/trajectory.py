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
from streamgmti.support.jit import kernel

# The outward curve decides the phase and has many terms. The sideways one shows only in the direction.
OUTWARD_TERMS = 20
SIDEWAYS_TERMS = 4
# The places of the unknowns.
AZIMUTH, OUTWARD, PASSING_SQUARED = 0, 1, 2
OUTWARD_CURVE = 3
SIDEWAYS_CURVE = OUTWARD_CURVE + OUTWARD_TERMS
MOTION_UNKNOWNS = SIDEWAYS_CURVE + SIDEWAYS_TERMS


class Frame(NamedTuple):
    """The aircraft's place and velocity at the reference instant, and by block τ and the (block, term) Bₖ and Bₖ′."""

    origin: complex
    velocity: complex
    ground_range_m: float
    elapsed_s: np.ndarray
    shapes: np.ndarray
    shape_rates: np.ndarray


class Path(NamedTuple):
    """By block, with the (block, unknown) derivatives."""

    place: np.ndarray
    velocity: np.ndarray
    place_by: np.ndarray
    velocity_by: np.ndarray


class Sight(NamedTuple):
    """By block: slant range, direction cosine to the aircraft's velocity, the vehicle's own radial velocity over the
    aircraft's speed, and the range rate. The first three have their (block, unknown) derivatives.
    """

    range_m: np.ndarray
    cosine: np.ndarray
    radial_share: np.ndarray
    rate_mps: np.ndarray
    range_by: np.ndarray
    cosine_by: np.ndarray
    radial_by: np.ndarray


@kernel
def frame_at(geometry: Geometry, block: int, ground_range_m: float) -> Frame:
    """With one block of a strip as the reference instant."""
    elapsed_s = geometry.time_s - geometry.time_s[block]
    shapes, rates = np.empty((len(elapsed_s), OUTWARD_TERMS)), np.empty((len(elapsed_s), OUTWARD_TERMS))
    lowest = np.pi / (elapsed_s[-1] - elapsed_s[0])
    step_then = np.exp(-1j * lowest * elapsed_s[0])
    for n in range(len(elapsed_s)):
        shapes[n, 0] = elapsed_s[n] ** 2 / 2
        rates[n, 0] = elapsed_s[n]
        step = np.exp(1j * lowest * (elapsed_s[n] - elapsed_s[0]))
        now = then = 1 + 0j
        for term in range(1, OUTWARD_TERMS):
            now *= step
            then *= step_then
            per_radian = 1 / (term * lowest)
            shapes[n, term] = ((then.real - now.real) * per_radian - then.imag * elapsed_s[n]) * per_radian
            rates[n, term] = (now.imag - then.imag) * per_radian
    origin = complex(geometry.position_m[block, 0], geometry.position_m[block, 1])
    velocity = complex(geometry.velocity_mps[block, 0], geometry.velocity_mps[block, 1])
    return Frame(origin, velocity, ground_range_m, elapsed_s, shapes, rates)


@kernel
def ground_path(frame: Frame, unknowns: np.ndarray) -> Path:
    blocks, shapes, rates = len(frame.elapsed_s), frame.shapes, frame.shape_rates
    outward, passing_mps = np.exp(1j * unknowns[AZIMUTH]), np.sqrt(unknowns[PASSING_SQUARED])
    sideways = 1j * outward
    place, velocity = np.empty(blocks, np.complex128), np.empty(blocks, np.complex128)
    place_by = np.empty((blocks, MOTION_UNKNOWNS), np.complex128)
    velocity_by = np.empty((blocks, MOTION_UNKNOWNS), np.complex128)
    for n in range(blocks):
        elapsed_s = frame.elapsed_s[n]
        relative_mps = outward * unknowns[OUTWARD] + sideways * passing_mps
        offset_m = outward * frame.ground_range_m + relative_mps * elapsed_s
        for first, terms, direction in (
            (OUTWARD_CURVE, OUTWARD_TERMS, outward),
            (SIDEWAYS_CURVE, SIDEWAYS_TERMS, sideways),
        ):
            displacement_m = speed_mps = 0.0
            for term in range(terms):
                displacement_m += unknowns[first + term] * shapes[n, term]
                speed_mps += unknowns[first + term] * rates[n, term]
                place_by[n, first + term] = _scaled(direction, shapes[n, term])
                velocity_by[n, first + term] = _scaled(direction, rates[n, term])
            offset_m += direction * displacement_m
            relative_mps += direction * speed_mps
        place[n] = frame.origin + frame.velocity * elapsed_s + offset_m
        velocity[n] = frame.velocity + relative_mps
        place_by[n, AZIMUTH] = 1j * offset_m
        velocity_by[n, AZIMUTH] = 1j * relative_mps
        velocity_by[n, OUTWARD] = outward
        velocity_by[n, PASSING_SQUARED] = _scaled(sideways, 0.5 / passing_mps)
        place_by[n, OUTWARD] = outward * elapsed_s
        place_by[n, PASSING_SQUARED] = velocity_by[n, PASSING_SQUARED] * elapsed_s
    return Path(place, velocity, place_by, velocity_by)


@kernel
def _scaled(vector: complex, factor: float) -> complex:
    return complex(vector.real * factor, vector.imag * factor)


@kernel
def _dot(one: complex, other: complex) -> float:
    return one.real * other.real + one.imag * other.imag


@kernel
def sight_of(geometry: Geometry, path: Path) -> Sight:
    """From the aircraft's true poses."""
    blocks, unknowns = path.place_by.shape
    values, slopes = np.empty((4, blocks)), np.empty((3, blocks, unknowns))
    range_m, cosine, radial_share, rate_mps = values[0], values[1], values[2], values[3]
    range_by, cosine_by, radial_by = slopes[0], slopes[1], slopes[2]
    place_by, velocity_by = path.place_by, path.velocity_by
    for n in range(blocks):
        offset_m = path.place[n] - complex(geometry.position_m[n, 0], geometry.position_m[n, 1])
        height_m, per_mps = geometry.position_m[n, 2], 1 / geometry.speed_mps[n]
        range_m[n] = np.sqrt(_dot(offset_m, offset_m) + height_m**2)
        per_m = 1 / range_m[n]
        toward, own = _scaled(offset_m, per_m), _scaled(path.velocity[n], per_mps)
        heading = complex(geometry.velocity_mps[n, 0] * per_mps, geometry.velocity_mps[n, 1] * per_mps)
        cosine[n] = _dot(toward, heading) - height_m * per_m * geometry.velocity_mps[n, 2] * per_mps
        radial_share[n] = _dot(toward, own)
        rate_mps[n] = (radial_share[n] - cosine[n]) * geometry.speed_mps[n]
        cosine_by_place = _scaled(heading - _scaled(toward, cosine[n]), per_m)
        radial_by_place = _scaled(own - _scaled(toward, radial_share[n]), per_m)
        for k in range(unknowns):
            range_by[n, k] = _dot(toward, place_by[n, k])
            cosine_by[n, k] = _dot(cosine_by_place, place_by[n, k])
            radial_by[n, k] = _dot(radial_by_place, place_by[n, k]) + _dot(toward, velocity_by[n, k]) * per_mps
    return Sight(range_m, cosine, radial_share, rate_mps, range_by, cosine_by, radial_by)
