"""Starting and following many tracks at a time, and reviewing each that is new or longer.

A *review* claims a track's cells and says what the track is: a passage, a point at rest, or nothing. So the order of
the tracks matters, and only the search for lines is shared between threads.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from streamgmti.association.births import grow
from streamgmti.association.claims import claim_point, claim_track
from streamgmti.association.curves import extended
from streamgmti.association.main_lobe import axis_rate_mps, is_main_lobe_ground, point_in_main_lobe
from streamgmti.association.passage import Passage, locate
from streamgmti.association.starts import START, Search, search_order, try_lines
from streamgmti.association.track import Track
from streamgmti.association.window import Window
from streamgmti.calibration.beam import Sensor
from streamgmti.model.ground import Ground
from streamgmti.support.jit import kernel, present
from streamgmti.support.references import by_reference
from streamgmti.support.vectors import Vector
from streamgmti.support.workers import Workers

# A track is given up when its passage so far has a score under this, in standard deviations of noise. It is chosen
# under the score that screening asks, since the echo may still grow. A lower one keeps tracks of noise open.
_FADED_SCORE = 4.5
# A batch has this many seeds for each search that is left in the budget, since many seeds use none. Larger batches try
# lines through seeds that the budget never reaches.
_SEEDS_PER_SEARCH = 2
# A batch has at least this many seeds, and is shared out in at most one part for each so many. Fewer are not worth the
# call of a kernel.
_LEAST_BATCH_SEEDS = 256
# One kernel follows this many tracks, since after each kernel a thread must wait for Python's lock. They are passed as
# a tuple, whose length is part of its type, so fewer tracks are padded to it.
_FOLLOWED_AT_ONCE = 24


@by_reference
class Scene(NamedTuple):
    """All that a review needs at one time: the recent maps, the calibration, and the terrain."""

    window: Window
    sensor: Sensor
    ground: Ground


def start_tracks(
    scene: Scene, seeds: np.ndarray, search: Search, budget: int, workers: Workers
) -> tuple[list[Passage], list[Vector]]:
    """Grow tracks from some `SEED`s, the most promising first, until a `budget` of searches is used up.

    Returns their passages, and the points at rest, in the flight's axes, of those that are the ground's.
    """
    untried = search_order(seeds)
    passages = []
    points_m = []
    while len(untried) and budget:
        size = max(_SEEDS_PER_SEARCH * budget, _LEAST_BATCH_SEEDS)
        batch = seeds.take(untried[:size])
        untried = untried[size:]

        starts = np.zeros(len(batch), START)
        by_range = np.argsort(batch["bin"].astype(np.uint16), kind="stable")
        parts = np.array_split(by_range, min(workers.free_cores, math.ceil(len(batch) / _LEAST_BATCH_SEEDS)))
        workers.share(partial(try_lines, scene.window, batch, search, starts), parts)

        new_passages, new_points_m, budget = _grow_batch(scene, batch, starts, search, budget)
        passages += new_passages
        points_m += new_points_m
    return passages, points_m


@kernel
def _grow_batch(
    scene: Scene, seeds: np.ndarray, starts: np.ndarray, search: Search, budget: int
) -> tuple[list[Passage], list[Vector], int]:
    """Grow and review each seed's track in turn. Returns the passages, the points, and what is left of the budget."""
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
        if searched:
            budget -= 1
        if not budget:
            break
    return passages, points_m, budget


def follow_on(scene: Scene, tracks: list[Track], patience: int) -> tuple[list[Passage | None], list[Vector]]:
    """Follow each track in turn toward the window's end, through fades of less than `patience` segments.

    Returns each track's passage, or None if it has faded or is the ground's, and the points of those that are.
    """
    passages: list[Passage | None] = []
    points_m: list[Vector] = []
    for first in range(0, len(tracks), _FOLLOWED_AT_ONCE):
        batch = tracks[first : first + _FOLLOWED_AT_ONCE]
        padding = [batch[0]] * (_FOLLOWED_AT_ONCE - len(batch))
        indices, new_passages, new_points_m = _follow_batch(scene, (*batch, *padding), len(batch), patience)

        by_index = dict(zip(indices, new_passages, strict=True))
        passages += map(by_index.get, range(len(batch)))
        points_m += new_points_m
    return passages, points_m


@kernel
def _follow_batch(
    scene: Scene, tracks: tuple[Track, ...], count: int, patience: int
) -> tuple[list[int], list[Passage], list[Vector]]:
    """Extend and review the first `count` tracks.

    Returns the indices of those that still have a passage, those passages, and the points at rest among the others.
    """
    indices = []
    passages = []
    points_m = []
    for n in range(count):
        passage, point_m = _review(scene, extended(scene.window, tracks[n], patience))
        if passage is not None:
            indices.append(n)
            passages.append(present(passage))
        if point_m is not None:
            points_m.append(present(point_m))
    return indices, passages, points_m


@kernel
def _review(scene: Scene, track: Track) -> tuple[Passage | None, Vector | None]:
    """Claim a track's cells, and return its passage, or its point if it is the ground's, or neither if it has faded."""
    window = scene.window
    sensor = scene.sensor
    if is_main_lobe_ground(window, track, sensor.figures.beamwidth_rad):
        point_m = point_in_main_lobe(window, sensor, scene.ground, track)
        if point_m is not None:
            claim_point(window, 0, point_m, axis_rate_mps(sensor))
            return None, point_m

    claim_track(window, track, track.time_s[0], track.time_s[-1], 1 / sensor.figures.cell_hz)
    passage = locate(sensor, window, track)
    if passage is None or passage.crossing.score < _FADED_SCORE:
        return None, None
    return passage, None
