"""Vectors of three floats, which cost a kernel no allocation."""

import numpy as np

from streamgmti.support.jit import brief, inlined

Vector = tuple[float, float, float]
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
    return rows[index, 0], rows[index, 1], rows[index, 2]


@inlined
def put_row(rows: np.ndarray, index: int, vector: Vector) -> None:
    rows[index, 0], rows[index, 1], rows[index, 2] = vector


@inlined
def length(vector: Vector) -> float:
    return np.sqrt(dot(vector, vector))


@brief
@inlined
def dot(one: Vector, other: Vector) -> float:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]


@inlined
def cross(one: Vector, other: Vector) -> Vector:
    return (
        one[1] * other[2] - one[2] * other[1],
        one[2] * other[0] - one[0] * other[2],
        one[0] * other[1] - one[1] * other[0],
    )


@brief
@inlined
def moved(start: Vector, direction: Vector, factor: float) -> Vector:
    """start + factor · direction."""
    return start[0] + factor * direction[0], start[1] + factor * direction[1], start[2] + factor * direction[2]


@inlined
def unit(vector: Vector) -> Vector:
    return moved(ZERO, vector, 1 / length(vector))


@inlined
def onto(axes: Axes, vector: Vector) -> Vector:
    """A vector's coordinates on some axes."""
    return dot(axes[0], vector), dot(axes[1], vector), dot(axes[2], vector)


@inlined
def combined(axes: Axes, coordinates: Vector) -> Vector:
    """The inverse of `onto`."""
    return moved(moved(moved(ZERO, axes[0], coordinates[0]), axes[1], coordinates[1]), axes[2], coordinates[2])
