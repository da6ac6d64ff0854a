"""The simulator's random numbers. Each purpose has a stream of its own, so adding to a scene leaves the rest alone."""

from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    """What a stream is for. The values are a part of the seeds, so changing one changes every scene."""

    WANDER = 1
    BODIES = 2
    BRIGHT_POINTS = 3
    TRAFFIC = 4
    NOISE = 5
    DRIVES = 6
    HABITS = 7
    HILLS = 8
    LANDSCAPE = 9
    ROAD_ERRORS = 10
    TERRAIN_ERRORS = 11
    NAVIGATION_ERRORS = 12
    ROAD_TRAFFIC = 13


def stream_seed(scene_seed: int, purpose: Purpose, *indices: int) -> list[int]:
    """The seed of one stream. `indices` tell apart several of one purpose, such as one for each vehicle."""
    return [scene_seed, purpose.value, *indices]


def stream(scene_seed: int, purpose: Purpose, *indices: int) -> np.random.Generator:
    return np.random.default_rng(stream_seed(scene_seed, purpose, *indices))
