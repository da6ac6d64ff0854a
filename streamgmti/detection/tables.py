"""The thresholds of the papers' methods: tables of how rarely clutter reaches a cell's statistic.

Every method's statistic is a function of the size and the angle of `measures`. A table holds, on a grid of those two,
the *surprise*: −ln of the probability that clutter has as large a statistic. A cell is over the threshold if its
surprise exceeds −ln of the false-alarm rate, so one table serves every rate.

A table is for one method, one number of looks n and one coherence ρ. The coherences that have a table are the *nodes*,
which are evenly spaced in atanh ρ. The grid is even in x and y, where

    size = exp(2 · sinh x / √n),   tan(angle / 2) = exp(1.5 · sinh y − atanh ρ) / √n.

So clutter lies near x = y = 0 whatever n and ρ are. The grid is fine there, and still reaches far into the tails.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from streamgmti.detection.looks import Local
from streamgmti.detection.measures import Angle, Measures, Size
from streamgmti.support.jit import kernel
from streamgmti.support.tiny import TINY_SINGLE

# The points on each axis of the grid. Chosen: fewer miss the asked rate by more, and the work grows with their square.
_POINTS = 161
# The grid's first and last x. Chosen: for one look they are sizes from 1e-16 to 1e7.
_SIZE_SPAN = (-3.6, 2.8)
# The grid's first and last y. Chosen: for one look without coherence they are tangents from 4e-5 to 4e14.
_ANGLE_SPAN = (-2.6, 3.8)
# The factors of sinh x and sinh y above. Chosen: smaller ones make the grid finer, and shorten its reach.
_SIZE_SCALE = 2
_ANGLE_SCALE = 1.5

# The step in atanh ρ between nodes. Chosen: a smaller one needs more tables, and a larger one interpolates worse.
_NODE_STEP = 0.25
# Beyond so many looks the step shrinks as 1/√n, as the width of the densities does.
_FEW_LOOKS = 4

# A surprise is at least this, so that its logarithm, which is what is interpolated, is finite.
LEAST_SURPRISE = 1e-3
# It is at most this, which is far beyond any rate that can be asked for, and short of where float64 underflows.
_MOST_SURPRISE = 600.0
# This keeps a probability that has underflowed off zero. Its −ln is 691, which is over the most surprise.
LEAST_PROBABILITY = 1e-300
# Across one grid point's share of the clutter, the tail is taken to fall by at most this factor. It matters for the
# largest statistic, beyond which the grid holds nothing.
_STEEPEST_FALL = 100
# Near π the grid's angles are only a few roundings apart. This much of ln(tangent), in radians, is added to keep their
# order in a statistic that is computed from them.
_TIE_BREAK_RAD = 1e-14
# A place on an axis is at most its length less this: just short of the last point, so that it has a next one.
_END_MARGIN = 1.001


class Floors(NamedTuple):
    """A method's filters: the least `size`, and the least `angle_rad`, that a cell over the threshold needs."""

    size: float
    angle_rad: float


class QuietBox(NamedTuple):
    """No cell whose size lies between these two, and whose tangent is at most this, is over the threshold."""

    least_size: float
    most_size: float
    most_tangent: float


# The length of an array's axis that holds a `QuietBox`, and the places on it.
BOX_SIDES = len(QuietBox._fields)
LEAST_SIZE, MOST_SIZE, MOST_TANGENT = range(BOX_SIDES)


@dataclass(frozen=True)
class Method(ABC):
    """A detector on the local covariance of a pair of channels, whose clutter has unit power and zero phase.

    It names the `size` and the `angle` that it measures. Its settings are its fields, by which its tables are cached.
    Its functions take a column of sizes and a row of angles in radians, from 0 to π.
    """

    size: ClassVar[Size]
    angle: ClassVar[Angle]

    @abstractmethod
    def log_density(self, size: np.ndarray, angle: np.ndarray, looks: float, coherence: float) -> np.ndarray:
        """The logarithm of the clutter's joint density of size and angle. A constant may be left out."""

    @abstractmethod
    def statistic(self, size: np.ndarray, angle: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        """The test statistic, which is larger for a mover. Only its order matters."""

    def floors(self, table: "Table", rate: float) -> Floors:
        """The filters that follow the threshold, for the clutter of a table. By default there are none."""
        return Floors(0.0, 0.0)


@dataclass(frozen=True)
class Table:
    """A method's table for one node. `size` and `angle`, in radians, are the grid's axes.

    `mass` (size, angle) is each point's share of the clutter, and `surprise` (size, angle) that of its statistic.
    """

    size: np.ndarray
    angle: np.ndarray
    mass: np.ndarray
    surprise: np.ndarray

    @cached_property
    def log_surprise(self) -> np.ndarray:
        return np.asarray(np.log(self.surprise), np.float32)

    @cached_property
    def size_mean(self) -> float:
        return float(self.mass.sum(axis=1) @ self.size)

    @cached_property
    def size_sigma(self) -> float:
        return float(np.sqrt(self.mass.sum(axis=1) @ (self.size - self.size_mean) ** 2))

    @cached_property
    def angle_sigma_rad(self) -> float:
        """The clutter's root mean square angle, which for the phase is its standard deviation."""
        return float(np.sqrt(self.mass.sum(axis=0) @ self.angle**2))


def _node_step(looks: float) -> float:
    return _NODE_STEP / math.sqrt(max(looks / _FEW_LOOKS, 1))


def _size_at(x: np.ndarray, looks: float) -> np.ndarray:
    return np.asarray(np.exp(_SIZE_SCALE * np.sinh(x) / math.sqrt(looks)))


def _tangent_at(y: np.ndarray, looks: float, atanh_coherence: float) -> np.ndarray:
    return np.asarray(np.exp(_ANGLE_SCALE * np.sinh(y) - atanh_coherence) / math.sqrt(looks))


def _grid_places(measures: Measures, looks: float, atanh_coherence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fractional float32 indices of some sizes and tangents on the grid: the inverse of the two functions above."""
    root = math.sqrt(looks)
    x = np.arcsinh(np.log(measures.size + np.float32(TINY_SINGLE)) * np.float32(root / _SIZE_SCALE))
    shift = (atanh_coherence + math.log(root)).astype(np.float32)
    y = np.arcsinh((np.log(measures.tangent) + shift) / np.float32(_ANGLE_SCALE))
    return _place_in(_SIZE_SPAN, x), _place_in(_ANGLE_SPAN, y)


def _place_in(span: tuple[float, float], values: np.ndarray) -> np.ndarray:
    first, last = span
    return np.ascontiguousarray((values - first) * ((_POINTS - 1) / (last - first)))


@lru_cache(maxsize=256)
def table_at(method: Method, looks: float, node: int) -> Table:
    """Make a method's table for one node, by summing its density over the grid."""
    atanh_coherence = node * _node_step(looks)
    x = np.linspace(*_SIZE_SPAN, _POINTS)
    y = np.linspace(*_ANGLE_SPAN, _POINTS)
    size = _size_at(x, looks)
    tangent = _tangent_at(y, looks, atanh_coherence)
    angle = 2 * np.arctan(tangent)

    # A point's share is the density times d(size)/dx and d(angle)/dy, whose constant factors drop out.
    log_density = method.log_density(size[:, None], angle, looks, math.tanh(atanh_coherence))
    log_mass = log_density + np.log(size * np.cosh(x))[:, None] + np.log(np.cosh(y) / (tangent + 1 / tangent))
    mass = np.exp(log_mass - log_mass.max())
    mass /= mass.sum()

    statistic = method.statistic(size[:, None], angle + _TIE_BREAK_RAD * np.log(tangent), log_density)
    return Table(size, angle, mass, _tail_surprise(np.broadcast_to(statistic, mass.shape), mass))


def _tail_surprise(statistic: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """For each point of the grid, −ln of the mass that has a larger statistic."""
    _, rank = np.unique(-statistic, return_inverse=True)
    shares = np.bincount(rank.ravel(), mass.ravel())
    including = np.cumsum(shares)
    excluding = np.maximum(including - shares, including / _STEEPEST_FALL)
    # A point stands for the patch of the grid around it, so its tail lies between those with and without its own share.
    tails = np.sqrt(including * excluding)
    surprise = np.clip(-np.log(tails + LEAST_PROBABILITY), LEAST_SURPRISE, _MOST_SURPRISE)
    return np.asarray(surprise[rank].reshape(mass.shape))


def nearest_table(method: Method, looks: float, coherence: float) -> Table:
    return table_at(method, looks, round(math.atanh(coherence) / _node_step(looks)))


class Tables:
    """One method's tables for some bands, each of which has its own `coherence` and lies between two nodes."""

    def __init__(self, method: Method, looks: float, coherence: np.ndarray) -> None:
        self._method = method
        self._looks = looks
        self.coherence = coherence.astype(np.float32)
        self._atanh_coherence = np.arctanh(coherence)

        places = self._atanh_coherence / _node_step(looks)
        self._nodes = range(int(places.min()), int(places.max()) + 2)
        # Each band's fractional index into those nodes.
        self._node_places = np.minimum(places - self._nodes.start, len(self._nodes) - _END_MARGIN).astype(np.float32)

    def surprise(self, local: Local, bands: "np.ndarray | slice" = slice(None)) -> np.ndarray:
        """The surprise of normalised (cell, band) covariances, of all bands or of some. An empty cell has 0."""
        measures = local.measure(self._method.size, self._method.angle, self.coherence[bands])
        size_places, angle_places = _grid_places(measures, self._looks, self._atanh_coherence[bands])
        stack = _stacked_log_surprises(self._method, self._looks, self._nodes)
        logs = _look_up(stack, self._node_places[bands], size_places, angle_places)
        return np.where(local.ground != 0, np.exp(logs), np.float32(0))

    def quiet_boxes(self, rate: float) -> np.ndarray:
        """Each band's `QuietBox` at a false-alarm rate, as (`BOX_SIDES`, band)."""
        boxes = np.array([_quiet_box(self._method, self._looks, node, rate) for node in self._nodes[:-1]])
        least_size, most_size, most_tangent = boxes[self._node_places.astype(int)].T
        return np.array([least_size, most_size, most_tangent * np.exp(-self._atanh_coherence)])

    def reach_floors(self, local: Local, bands: np.ndarray, rate: float) -> np.ndarray:
        """Which of a row of normalised covariances, each in its one of `bands`, reach the method's `Floors`."""
        floors = np.array([_floors(self._method, self._looks, node, rate) for node in self._nodes])
        places = self._node_places[bands]
        least_size, least_angle_rad = (np.interp(places, range(len(floors)), by_node) for by_node in floors.T)
        size, tangent = local.measure(self._method.size, self._method.angle, self.coherence[bands])
        return np.asarray((size >= least_size) & (2 * np.arctan(tangent) >= least_angle_rad))


@lru_cache(maxsize=16)
def _stacked_log_surprises(method: Method, looks: float, nodes: range) -> np.ndarray:
    return np.array([table_at(method, looks, node).log_surprise for node in nodes])


@lru_cache(maxsize=1024)
def _floors(method: Method, looks: float, node: int, rate: float) -> Floors:
    return method.floors(table_at(method, looks, node), rate)


@lru_cache(maxsize=1024)
def _quiet_box(method: Method, looks: float, node: int, rate: float) -> QuietBox:
    """The box of the grid that holds most clutter while it is under the threshold at this node and at the next.

    It reaches down to the angle 0, and to both sides from the commonest size. Its tangent is that for no coherence.
    A side on the grid's edge is open, since the look-up holds the edge's value beyond it. The box may be empty.
    """
    table = table_at(method, looks, node)
    quiet = np.maximum(table.surprise, table_at(method, looks, node + 1).surprise) < -math.log(rate)
    # From here on, a point stands for itself and all smaller angles at its size.
    quiet = np.logical_and.accumulate(quiet, axis=1)
    mass = table.mass.cumsum(axis=1)

    commonest = int(mass[:, -1].argmax())
    toward_smaller = np.logical_and.accumulate(quiet[commonest::-1])
    toward_larger = np.logical_and.accumulate(quiet[commonest:])
    inside = np.concatenate([toward_smaller[:0:-1], toward_larger])
    widest = int((mass * inside).sum(axis=0).argmax())
    if not inside[commonest, widest]:
        return QuietBox(math.inf, -math.inf, 0.0)

    smallest, largest = np.flatnonzero(inside[:, widest])[[0, -1]]
    tangent = float(_tangent_at(np.linspace(*_ANGLE_SPAN, _POINTS)[widest], looks, 0.0))
    last = _POINTS - 1
    return QuietBox(
        least_size=table.size[smallest] if smallest > 0 else -math.inf,
        most_size=table.size[largest] if largest < last else math.inf,
        most_tangent=tangent if widest < last else math.inf,
    )


@kernel
def _look_up(
    stack: np.ndarray, node_places: np.ndarray, size_places: np.ndarray, angle_places: np.ndarray
) -> np.ndarray:
    """Interpolate a (node, size, angle) stack of tables linearly, at fractional indices. Its edges hold beyond it.

    `node_places` is by band. The other places and the result are (cell, band), and all are float32.
    """
    cells, bands = size_places.shape
    out = np.empty((cells, bands), np.float32)
    last = np.float32(stack.shape[1] - _END_MARGIN)
    for cell in range(cells):
        for band in range(bands):
            # Written so that NaN gives the first point.
            size_place = min(size_places[cell, band], last) if size_places[cell, band] > 0 else np.float32(0)
            angle_place = min(angle_places[cell, band], last) if angle_places[cell, band] > 0 else np.float32(0)

            # Unsigned indices spare the test for negative ones.
            node = np.uint32(node_places[band])
            i = np.uint32(size_place)
            j = np.uint32(angle_place)
            size_share = size_place - np.float32(i)
            angle_share = angle_place - np.float32(j)

            here = _bilinear(stack, node, i, j, size_share, angle_share)
            at_next_node = _bilinear(stack, node + np.uint32(1), i, j, size_share, angle_share)
            out[cell, band] = here + (node_places[band] - np.float32(node)) * (at_next_node - here)
    return out


@kernel
def _bilinear(
    stack: np.ndarray, node: np.uint32, i: np.uint32, j: np.uint32, size_share: np.float32, angle_share: np.float32
) -> np.float32:
    """One node's table, these shares of the way from the point (i, j) to (i + 1, j + 1)."""
    one = np.uint32(1)
    here = stack[node, i, j] + angle_share * (stack[node, i, j + one] - stack[node, i, j])
    larger = stack[node, i + one, j] + angle_share * (stack[node, i + one, j + one] - stack[node, i + one, j])
    return here + size_share * (larger - here)
