"""The roads that a page shows."""

from typing import Any

import numpy as np

from streamgmti.model.roads import Roads
from streamgmti.pipeline.chain import Chain
from streamgmti.pipeline.places import swath_of
from streamgmti.records import RECORD_VERSION, Segment

# A page gets no more vertices than this. Where there are more, the busier kinds of road are kept.
MAX_VERTICES = 40_000
# The live page gets the roads that are this near to the swath.
_AROUND_M = 2500.0
# A millionth of a degree is 0.1 m.
_DRAWN_DECIMALS = 6


def drawn_roads(roads: Roads, latitude_deg: float, longitude_deg: float, radius_m: float) -> list[dict[str, Any]]:
    """Each stretch near a place, with its `line_deg` as (latitude, longitude)."""
    near = roads.near(latitude_deg, longitude_deg, radius_m)
    order = np.argsort([-road.traffic_width_m for road in near.roads], kind="stable")
    kept = order[np.cumsum(np.diff(near.starts)[order]) <= MAX_VERTICES].tolist()
    lines = (near.degrees[near.starts[n] : near.starts[n + 1], ::-1].round(_DRAWN_DECIMALS).tolist() for n in kept)
    return [
        {"id": near.roads[n].id, "name": near.roads[n].name, "line_deg": line}
        for n, line in zip(kept, lines, strict=True)
    ]


def roads_message(chain: Chain, segment: Segment) -> dict[str, Any]:
    """The roads around the swath of the segment that the chain has just tested. Without a map there are none."""
    roads = chain.surroundings.maps.roads
    lines = []
    if roads and chain.detector.tiling and segment.swath_deg:
        swath = swath_of(chain.detector.tiling.segment, chain.detector.tiling.balance, chain.plan.owned_bins)
        lines = drawn_roads(roads, *swath.middle_deg, swath.radius_m + _AROUND_M)
    return {
        "type": "roads",
        "version": RECORD_VERSION,
        "stream": segment.stream,
        "sequence": segment.sequence,
        "roads": lines,
    }
