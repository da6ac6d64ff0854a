"""What a new or longer track is worth: a passage, a point of the ground, or nothing."""

from functools import partial
from typing import NamedTuple

import numpy as np

from streamgmti.association.births import START, Search, by_promise, grow, is_main_lobe_ground, try_lines
from streamgmti.association.claims import claim_point
from streamgmti.association.passage import Passage, locate
from streamgmti.association.track import Track, claim_track, extended, mean_by_echo, range_history
from streamgmti.association.window import Window
from streamgmti.calibration.balance import axis_cosine
from streamgmti.calibration.beam import Sensor
from streamgmti.model.figures import range_of
from streamgmti.model.ground import Ground, ground_point
from streamgmti.support.jit import brief, kernel, leaf, present
from streamgmti.support.references import by_reference
from streamgmti.support.signals import count_below
from streamgmti.support.vectors import Vector, length, row
from streamgmti.support.workers import Workers

# The antenna's main lobe gives next to nothing beyond this many beamwidths from the axis.
_MAIN_LOBE_BEAMS = 1.0
# Standard deviations over noise, in the passage so far, under which a track is given up.
_FADED_SCORE = 4.5
# Short lines are tried in batches of so many seeds for each search left in the budget, and no fewer than the second.
_SEEDS_PER_SEARCH = 2
_LEAST_BATCH = 256
# After each kernel a thread must wait for Python's lock, so one takes this many tracks. A tuple's length is fixed.
_FOLLOWED_AT_ONCE = 24


@by_reference
class Scene(NamedTuple):
    window: Window
    sensor: Sensor
    ground: Ground


def start_tracks(
    scene: Scene, seeds: np.ndarray, search: Search, budget: int, workers: Workers
) -> tuple[list[Passage], list[Vector]]:
    """The passages that grow from some seeds within a `budget` of searches, and the points of ground among them."""
    places = by_promise(seeds)
    passages = []
    points_m = []
    while len(places) and budget:
        size = max(_SEEDS_PER_SEARCH * budget, _LEAST_BATCH)
        batch = seeds.take(places[:size])
        places = places[size:]
        starts = np.zeros(len(batch), START)
        by_range = np.argsort(batch["bin"].astype(np.uint16), kind="stable")
        parts = np.array_split(by_range, min(workers.free_cores, -(-len(batch) // _LEAST_BATCH)))
        workers.share(partial(try_lines, scene.window, batch, search, starts), parts)
        new_passages, new_points_m, budget = _grow_all(scene, batch, starts, search, budget)
        passages += new_passages
        points_m += new_points_m
    return passages, points_m


@kernel
def _grow_all(
    scene: Scene, seeds: np.ndarray, starts: np.ndarray, search: Search, budget: int
) -> tuple[list[Passage], list[Vector], int]:
    """In their order, since each track claims cells. Returns what is left of the budget too."""
    passages = []
    points_m = []
    for n in range(len(seeds)):
        track, searched = grow(scene.window, seeds[n], starts[n], search)
        if track is not None:
            passage, point_m = _review(scene, track)
            if passage is not None:
                passages.append(present(passage))
            if point_m is not None:
                points_m.append(present(point_m))
        budget -= searched
        if not budget:
            break
    return passages, points_m, budget


def follow_on(scene: Scene, tracks: list[Track], patience: int) -> tuple[list[Passage | None], list[Vector]]:
    """The passage of each track when it is followed to the window's end, and the points of those that are the ground's.

    They go in their order, since each claims cells. A track that has faded or is the ground's has no passage.
    """
    passages: list[Passage | None] = []
    points_m: list[Vector] = []
    for first in range(0, len(tracks), _FOLLOWED_AT_ONCE):
        some = tracks[first : first + _FOLLOWED_AT_ONCE]
        padded = (*some, *some[:1] * (_FOLLOWED_AT_ONCE - len(some)))
        lasting, new_passages, new_points_m = _follow_some(scene, padded, len(some), patience)
        by_place = dict(zip(lasting, new_passages, strict=True))
        passages += map(by_place.get, range(len(some)))
        points_m += new_points_m
    return passages, points_m


@kernel
def _follow_some(
    scene: Scene, tracks: tuple[Track, ...], count: int, patience: int
) -> tuple[list[int], list[Passage], list[Vector]]:
    """Of the first `count` tracks: the places of those that have a passage, their passages, and the points."""
    lasting = []
    passages = []
    points_m = []
    for n in range(count):
        passage, point_m = _review(scene, extended(scene.window, tracks[n], patience))
        if passage is not None:
            lasting.append(n)
            passages.append(present(passage))
        if point_m is not None:
            points_m.append(present(point_m))
    return lasting, passages, points_m


@brief
@leaf
def axis_rate_mps(sensor: Sensor) -> float:
    """The range rate of the ground on the axis at mid swath."""
    figures = sensor.figures
    return -figures.speed_mps * axis_cosine(sensor.balance, range_of(figures, figures.bins // 2))


@kernel
def _review(scene: Scene, track: Track) -> tuple[Passage | None, Vector | None]:
    """Either way its cells are claimed."""
    window = scene.window
    sensor = scene.sensor
    if is_main_lobe_ground(window, track, sensor.figures.beamwidth_rad):
        point_m = _point_in_main_lobe(scene, track)
        if point_m is not None:
            claim_point(window, 0, point_m, axis_rate_mps(sensor))
            return None, point_m
    claim_track(window, track, track.time_s[0], track.time_s[-1], 1 / sensor.figures.cell_hz)
    passage = locate(sensor, window, track)
    if passage is None or passage.crossing.score < _FADED_SCORE:
        return None, None
    return passage, None


@kernel
def _point_in_main_lobe(scene: Scene, track: Track) -> Vector | None:
    """Of a track that is like the ground's, unless its echo peaks beyond the main lobe.

    A vehicle that enters the beam can have the Doppler of ground that leaves it.
    """
    window = scene.window
    figures = scene.sensor.figures
    count = len(track.time_s)
    first = count_below(window.time_s, track.time_s[0])
    position_m = window.position_m[first : first + count]
    velocity_mps = window.velocity_mps[first : first + count]
    range_m, rate_mps = range_history(track, track.time_s, position_m, velocity_mps)
    off_axis_mps = mean_by_echo(track, rate_mps) - axis_rate_mps(scene.sensor)
    if abs(off_axis_mps) >= _MAIN_LOBE_BEAMS * figures.beamwidth_rad * figures.speed_mps:
        return None
    middle = count // 2
    cosine = -rate_mps[middle] / length(row(velocity_mps, middle))
    return ground_point(
        scene.ground, row(position_m, middle), row(velocity_mps, middle), range_m[middle], cosine
    ).point_m
