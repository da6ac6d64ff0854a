"""Vectors as tuples of three floats, which cost a kernel no allocation."""

import numpy as np

from streamgmti.support.jit import brief, inlined

Vector = tuple[float, float, float]
# Three orthogonal unit vectors, which are the x, y and z axes of a frame.
Axes = tuple[Vector, Vector, Vector]
ZERO = (0.0, 0.0, 0.0)
# The length of an array's axis that holds a vector, and the places on it.
XYZ = 3
X, Y, Z = range(XYZ)


def as_vector(values: np.ndarray) -> Vector:
    x, y, z = values.tolist()
    return x, y, z


@inlined
def row(rows: np.ndarray, index: int) -> Vector:
    """One row of an (n, XYZ) array as a vector."""
    return rows[index, X], rows[index, Y], rows[index, Z]


@inlined
def put_row(rows: np.ndarray, index: int, vector: Vector) -> None:
    """Write a vector into one row of an (n, XYZ) array."""
    rows[index, X], rows[index, Y], rows[index, Z] = vector


@inlined
def length(vector: Vector) -> float:
    return np.sqrt(dot(vector, vector))


@brief
@inlined
def dot(one: Vector, other: Vector) -> float:
    return one[X] * other[X] + one[Y] * other[Y] + one[Z] * other[Z]


@inlined
def cross(one: Vector, other: Vector) -> Vector:
    return (
        one[Y] * other[Z] - one[Z] * other[Y],
        one[Z] * other[X] - one[X] * other[Z],
        one[X] * other[Y] - one[Y] * other[X],
    )


@brief
@inlined
def moved(start: Vector, direction: Vector, factor: float) -> Vector:
    """start + factor · direction."""
    return start[X] + factor * direction[X], start[Y] + factor * direction[Y], start[Z] + factor * direction[Z]


@inlined
def unit(vector: Vector) -> Vector:
    return moved(ZERO, vector, 1 / length(vector))


@inlined
def onto(axes: Axes, vector: Vector) -> Vector:
    """A vector's coordinates on some axes: its scalar product with each."""
    return dot(axes[X], vector), dot(axes[Y], vector), dot(axes[Z], vector)


@inlined
def combined(axes: Axes, coordinates: Vector) -> Vector:
    """The vector that has these coordinates on some axes. It is the inverse of `onto`."""
    return moved(moved(moved(ZERO, axes[X], coordinates[X]), axes[Y], coordinates[Y]), axes[Z], coordinates[Z])
