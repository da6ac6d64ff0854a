"""A scene as a stream of blocks, with its truth and its maps.

`ground.py` gives the clutter and `points.py` adds the vehicles and bright points, both as impulses in range.
`receiver.py` then compresses those and adds the noise, and `aircraft.py` gives the fixes.
"""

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
from streamgmti.simulation.seeds import Purpose, stream
from streamgmti.simulation.traffic import movers
from streamgmti.simulation.truth import describe
from streamgmti.simulation.world import World

# Ground fainter than this, over the noise of one pulse, is not worth its computing time.
_NO_GROUND_DB = -40.0
# The first block also carries the fixes of this long before it, so that the path is known from pulse 0 on.
_EARLY_FIXES_S = 1.0
# Short blocks are made several at once, in *stretches* of at most so many pulses and seconds. Chosen: longer ones save
# little time, and the beam's outlines at a stretch's two ends must still enclose its sweep in a turn.
_STRETCH_PULSES = 256
_STRETCH_S = 0.5


class Simulator:
    """Simulates one scene. The scene alone, with its seed, decides every result."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self._aircraft = Aircraft(scene, World(scene))
        self._receiver = Receiver(scene)
        self._movers = movers(scene, self._aircraft)

    def blocks(self) -> Iterator[Block]:
        """The flight as blocks of (pulse, channel, range bin), complex64, with noise of power 1.

        Memory does not depend on the scene's length.
        """
        scene = self.scene
        prf_hz = scene.radar.prf_hz
        channels = len(scene.radar.phase_centers_m)
        ground = GroundEchoes(scene, self._aircraft, self._receiver)
        points = PointEchoes(scene, self._aircraft, self._receiver, self._movers)
        noise = stream(scene.seed, Purpose.NOISE)
        hop = ground.hop_pulses
        stretch = hop * max(int(min(_STRETCH_PULSES, _STRETCH_S * prf_hz) / hop), 1)

        clutter = ground.hops() if scene.ground.clutter_db > _NO_GROUND_DB else iter(())
        for start in range(0, scene.pulses, stretch):
            pulses = min(stretch, scene.pulses - start)
            offsets = range(0, pulses, hop)
            echoes = np.zeros((hop * len(offsets), channels, self._receiver.fine_points), np.complex64)
            for offset, of_ground in zip(offsets, clutter, strict=False):
                echoes[offset : offset + hop] = of_ground
            points.add(start, echoes)
            samples = self._receiver.compress(echoes[:pulses], noise)

            for offset in offsets:
                # A block carries the fixes up to the pulse after its last.
                first = start + offset
                fixes = self._aircraft.fixes(first / prf_hz if first else -_EARLY_FIXES_S, (first + hop) / prf_hz)
                yield Block(first, samples[offset : offset + hop], tuple(fixes))

    def truth(self) -> dict[str, list[dict[str, Any]]]:
        """The content of the truth file: what is true of each vehicle."""
        return {"movers": [describe(self.scene, self._aircraft, self._receiver, each) for each in self._movers]}

    def roads(self) -> list[dict[str, Any]]:
        """The mapped roads as GeoJSON features. There are none in a scene without a latitude and longitude."""
        return [] if self.scene.platform.latitude_deg is None else road_features(self.scene, self._aircraft.world)

    @property
    def has_terrain(self) -> bool:
        """Whether the scene has hills, and a latitude and longitude."""
        return self.scene.platform.latitude_deg is not None and bool(self.scene.ground.hills_m)

    def terrain(self) -> HeightGrid | None:
        """The hills as a map, if the scene `has_terrain`."""
        return height_grid(self.scene, self._aircraft.world, self._aircraft) if self.has_terrain else None
