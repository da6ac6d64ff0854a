"""How rarely clutter reaches a cell's statistic, tabulated once for each coherence and number of looks.

Every method's statistic is a function of two numbers: a size, such as an eigenvalue, and the tangent of half
an angle. The tables hold the surprise, −log of the false-alarm rate, on a grid of those two.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np

from streamgmti.detection.looks import Local
from streamgmti.detection.measures import Angle, Size
from streamgmti.support.jit import kernel

_POINTS = 161
_SIZE_SPAN = (-3.6, 2.8)
_ANGLE_SPAN = (-2.6, 3.8)
_MAX_SURPRISE = 600.0


@dataclass(frozen=True)
class Method(ABC):
    """A detector on the local covariance of a pair whose clutter has unit power and zero phase."""

    size: ClassVar[Size]
    angle: ClassVar[Angle]

    @abstractmethod
    def log_density(self, size: np.ndarray, angle: np.ndarray, looks: float, coherence: float) -> np.ndarray:
        """Of the clutter's size and of its angle from 0 to π, but for a constant."""

    @abstractmethod
    def statistic(self, size: np.ndarray, angle: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        """Larger for a mover."""

    def floors(self, table: "Table", rate: float) -> tuple[float, float]:
        """The size and the angle that a cell over the threshold needs to be kept."""
        return 0.0, 0.0


@dataclass(frozen=True)
class Table:
    """`mass` and `surprise` are (size, angle)."""

    size: np.ndarray
    angle: np.ndarray
    mass: np.ndarray
    surprise: np.ndarray

    @cached_property
    def log_surprise(self) -> np.ndarray:
        return np.asarray(np.log(self.surprise), np.float32)

    @cached_property
    def size_moments(self) -> tuple[float, float]:
        """Mean and standard deviation."""
        mean = self.mass.sum(axis=1) @ self.size
        return float(mean), float(np.sqrt(self.mass.sum(axis=1) @ (self.size - mean) ** 2))

    @cached_property
    def angle_sigma(self) -> float:
        return float(np.sqrt(self.mass.sum(axis=0) @ self.angle**2))


def _node_step(looks: float) -> float:
    """Between tables, in atanh of the coherence."""
    return 0.25 / math.sqrt(max(looks / 4, 1))


def _size_at(x: np.ndarray, looks: float) -> np.ndarray:
    return np.asarray(np.exp(2 * np.sinh(x) / math.sqrt(looks)))


def _tangent_at(y: np.ndarray, looks: float, stretch: "float | np.ndarray") -> np.ndarray:
    return np.asarray(np.exp(1.5 * np.sinh(y) - stretch) / math.sqrt(looks))


@lru_cache(maxsize=256)
def table(method: Method, looks: float, node: int) -> Table:
    stretch = node * _node_step(looks)
    x = np.linspace(*_SIZE_SPAN, _POINTS)
    y = np.linspace(*_ANGLE_SPAN, _POINTS)
    size = _size_at(x, looks)
    tangent = _tangent_at(y, looks, stretch)
    angle = 2 * np.arctan(tangent)
    density = method.log_density(size[:, None], angle, looks, math.tanh(stretch))
    log_mass = density + np.log(size * np.cosh(x))[:, None] + np.log(np.cosh(y) / (tangent + 1 / tangent))
    mass = np.exp(log_mass - log_mass.max())
    mass /= mass.sum()
    # Near π the angles are equal as floats, but their tangents still have an order.
    statistic = np.broadcast_to(method.statistic(size[:, None], angle + 1e-14 * np.log(tangent), density), mass.shape)
    _, rank = np.unique(-statistic, return_inverse=True)
    shares = np.bincount(rank.ravel(), mass.ravel())
    beyond = np.cumsum(shares)
    # A grid point stands for its cell, so its own tail lies between those at the cell's two edges.
    tails = np.sqrt(beyond * np.maximum(beyond - shares, beyond / 100))
    surprise = np.clip(-np.log(tails + 1e-300), 1e-3, _MAX_SURPRISE)[rank].reshape(mass.shape)
    return Table(size, angle, mass, surprise)


def nearest_table(method: Method, looks: float, coherence: float) -> Table:
    return table(method, looks, round(math.atanh(coherence) / _node_step(looks)))


class Tables:
    """Those of one method for the coherences of some bands."""

    def __init__(self, method: Method, looks: float, coherence: np.ndarray) -> None:
        self._method = method
        self._looks = looks
        self.coherence = coherence.astype(np.float32)
        self._stretch = np.arctanh(coherence)
        places = self._stretch / _node_step(looks)
        self._nodes = range(int(places.min()), int(places.max()) + 2)
        self._places = np.minimum(places - self._nodes.start, len(self._nodes) - 1.001).astype(np.float32)

    def surprise(self, local: Local, bands: "np.ndarray | slice" = slice(None)) -> np.ndarray:
        """For (cell, band) covariances, of all bands or of some. An empty cell has none."""
        size, tangent = local.measure(self._method.size, self._method.angle, self.coherence[bands])
        root = math.sqrt(self._looks)
        x = np.arcsinh(np.log(size + np.float32(1e-30)) * np.float32(root / 2))
        y = np.arcsinh((np.log(tangent) + (self._stretch[bands] + math.log(root)).astype(np.float32)) / np.float32(1.5))
        x, y = (
            (each - low) * ((_POINTS - 1) / (high - low)) for each, (low, high) in ((x, _SIZE_SPAN), (y, _ANGLE_SPAN))
        )
        stack = _log_surprises(self._method, self._looks, self._nodes)
        logs = _look_up(stack, self._places[bands], np.ascontiguousarray(x), np.ascontiguousarray(y))
        return np.asarray(np.exp(logs) * (local.ground != 0))

    def bounds(self, rate: float) -> np.ndarray:
        """(3, band): between two sizes and up to a tangent, no cell of a band is over the threshold."""
        boxes = np.array([_quiet_box(self._method, self._looks, node, rate) for node in self._nodes[:-1]])
        least, most, tangent = boxes[self._places.astype(int)].T
        return np.array([least, most, tangent * np.exp(-self._stretch)])

    def keeps(self, local: Local, bands: np.ndarray, rate: float) -> np.ndarray:
        """Which of some cells, in these bands, pass the method's filters."""
        floors = np.array([_floors(self._method, self._looks, node, rate) for node in self._nodes])
        least_size, least_angle = (np.interp(self._places[bands], range(len(floors)), each) for each in floors.T)
        size, tangent = local.measure(self._method.size, self._method.angle, self.coherence[bands])
        return np.asarray((size >= least_size) & (2 * np.arctan(tangent) >= least_angle))


@lru_cache(maxsize=16)
def _log_surprises(method: Method, looks: float, nodes: range) -> np.ndarray:
    return np.array([table(method, looks, node).log_surprise for node in nodes])


@lru_cache(maxsize=1024)
def _quiet_box(method: Method, looks: float, node: int, rate: float) -> tuple[float, float, float]:
    """The box of the grid that holds most clutter while under the threshold in this table and the next.

    It is given as `Tables.bounds` would for no coherence. A side on the grid's edge is open, as in the look-up.
    """
    here = table(method, looks, node)
    last = _POINTS - 1
    quiet = np.maximum(here.surprise, table(method, looks, node + 1).surprise) < -math.log(rate)
    quiet = np.logical_and.accumulate(quiet, axis=1)
    mass = here.mass.cumsum(axis=1)
    # The box reaches down to angle 0, and to both sides from the commonest size.
    middle = int(mass[:, -1].argmax())
    down = np.logical_and.accumulate(quiet[middle::-1])
    up = np.logical_and.accumulate(quiet[middle:])
    inside = np.concatenate([down[:0:-1], up])
    top = int((mass * inside).sum(axis=0).argmax())
    if not inside[middle, top]:
        return math.inf, -math.inf, 0.0
    low, high = np.flatnonzero(inside[:, top])[[0, -1]]
    tangent = float(_tangent_at(np.linspace(*_ANGLE_SPAN, _POINTS)[top], looks, 0.0))
    return (
        here.size[low] if low else -math.inf,
        here.size[high] if high < last else math.inf,
        tangent if top < last else math.inf,
    )


@lru_cache(maxsize=1024)
def _floors(method: Method, looks: float, node: int, rate: float) -> tuple[float, float]:
    return method.floors(table(method, looks, node), rate)


@kernel
def _look_up(stack: np.ndarray, places: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    out = np.empty(x.shape, np.float32)
    last = np.float32(stack.shape[1] - 1.001)
    for cell in range(len(x)):
        for band in range(x.shape[1]):
            # Written so that NaN gives the first point.
            a = min(x[cell, band], last) if x[cell, band] > 0 else np.float32(0)
            b = min(y[cell, band], last) if y[cell, band] > 0 else np.float32(0)
            node = np.uint32(places[band])
            i = np.uint32(a)
            j = np.uint32(b)
            down = a - np.float32(i)
            right = b - np.float32(j)
            low = _between(stack, node, i, j, down, right)
            high = _between(stack, node + np.uint32(1), i, j, down, right)
            out[cell, band] = low + (places[band] - np.float32(node)) * (high - low)
    return out


@kernel
def _between(
    stack: np.ndarray, node: np.uint32, i: np.uint32, j: np.uint32, down: np.float32, right: np.float32
) -> np.float32:
    one = np.uint32(1)
    upper = stack[node, i, j] + right * (stack[node, i, j + one] - stack[node, i, j])
    lower = stack[node, i + one, j] + right * (stack[node, i + one, j + one] - stack[node, i + one, j])
    return upper + down * (lower - upper)
