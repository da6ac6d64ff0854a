"""A scene as a stream of blocks, with its truth."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamgmti.pulses.blocks import Block
from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.ground import GroundEchoes
from streamgmti.simulation.maps import HeightGrid, height_grid, road_features
from streamgmti.simulation.points import PointEchoes
from streamgmti.simulation.receiver import Receiver
from streamgmti.simulation.scene import Scene
from streamgmti.simulation.traffic import movers
from streamgmti.simulation.truth import describe
from streamgmti.simulation.world import World

# Ground fainter than this is not worth its computing time.
_NO_GROUND_DB = -40.0


class Simulator:
    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self._aircraft = Aircraft(scene, World(scene))
        self._receiver = Receiver(scene)
        self._movers = movers(scene, self._aircraft)

    def blocks(self) -> Iterator[Block]:
        """Complex64 pulses with noise of power 1. Memory does not depend on the scene's length."""
        scene = self.scene
        prf_hz = self.scene.radar.prf_hz
        ground = GroundEchoes(scene, self._aircraft, self._receiver)
        points = PointEchoes(scene, self._aircraft, self._receiver, self._movers)
        random = np.random.default_rng([scene.seed, 5])
        hop = ground.hop_pulses
        lit = scene.ground.clutter_db > _NO_GROUND_DB
        after = ground.frame(0) if lit else None
        for first in range(0, scene.pulses, hop):
            echoes = np.zeros((hop, len(scene.radar.phase_centers_m), self._receiver.fine_bins), np.complex64)
            if after is not None:
                before = after
                after = ground.frame(first + hop)
                np.add(before[hop:], after[:hop], out=echoes)
            points.add(first, echoes)
            samples = self._receiver.compress(echoes[: scene.pulses - first], random)
            # A block carries the fixes up to the pulse after its last, and the first block a second of earlier ones.
            fixes = self._aircraft.fixes(first / prf_hz if first else -1.0, (first + hop) / prf_hz)
            yield Block(first, samples, tuple(fixes))

    def truth(self) -> dict[str, list[dict[str, Any]]]:
        return {"movers": [describe(self.scene, self._aircraft, self._receiver, each) for each in self._movers]}

    def roads(self) -> list[dict[str, Any]]:
        """The mapped ones as GeoJSON features. There are none where the place is not known."""
        return [] if self.scene.platform.latitude_deg is None else road_features(self.scene, self._aircraft.world)

    @property
    def has_terrain(self) -> bool:
        """Whether there are hills, and the place is known."""
        return self.scene.platform.latitude_deg is not None and bool(self.scene.ground.hills_m)

    def terrain(self) -> HeightGrid | None:
        return height_grid(self.scene, self._aircraft.world, self._aircraft) if self.has_terrain else None
