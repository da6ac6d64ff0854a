"""Vectors of three floats, which cost a kernel no allocation."""

import numpy as np

from streamgmti.support.jit import kernel

Vector = tuple[float, float, float]


def as_vector(values: np.ndarray) -> Vector:
    x, y, z = values.tolist()
    return x, y, z


@kernel
def row(rows: np.ndarray, index: int) -> Vector:
    return rows[index, 0], rows[index, 1], rows[index, 2]


@kernel
def dot(one: Vector, other: Vector) -> float:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]


@kernel
def cross(one: Vector, other: Vector) -> Vector:
    return (
        one[1] * other[2] - one[2] * other[1],
        one[2] * other[0] - one[0] * other[2],
        one[0] * other[1] - one[1] * other[0],
    )


@kernel
def moved(start: Vector, direction: Vector, factor: float) -> Vector:
    """start + factor · direction."""
    return start[0] + factor * direction[0], start[1] + factor * direction[1], start[2] + factor * direction[2]


@kernel
def unit(vector: Vector) -> Vector:
    return moved((0.0, 0.0, 0.0), vector, 1 / np.sqrt(dot(vector, vector)))
