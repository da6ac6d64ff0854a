"""Scoring `target` records against a simulated truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamgmti.model.paths import state_at
from streamgmti.records import STATE

STRONG_DB = 25.0
WEAK_DB = 20.0
# A record finds a steady vehicle within these errors in position and velocity.
GATE_M = 100.0
GATE_MPS = 3.0
# A driving vehicle's sideways velocity is poorly known to any radar. A record finds it within `GATE_M`, and within
# these errors in slant range and in velocity along the line of sight's azimuth.
GATE_SLANT_M = 25.0
GATE_OUTWARD_MPS = 5.0
# A record is overconfident when one of its four errors is over this many of its own standard deviations.
OVERCONFIDENT_SIGMAS = 4.0
# Half of a normal distribution lies within this many standard deviations.
_MEDIAN_SIGMAS = 0.6745

Fields = Mapping[str, Any]


@dataclass(frozen=True)
class Match:
    """A vehicle with the record that found it. One of the two is None for a miss or a false target."""

    mover: Fields | None
    target: Fields | None

    @property
    def error(self) -> np.ndarray:
        assert self.mover is not None and self.target is not None
        return np.array([self.target[key] for key in STATE]) - true_state(self.mover, self.target["time_s"])


def true_state(mover: Fields, time_s: "float | np.ndarray") -> np.ndarray:
    """(state, ...) at any times. Beyond its track, and without one, a vehicle goes straight on."""
    return state_at(mover["track"] if "track" in mover else [[0, *(mover[key] for key in STATE)]], time_s)


def _gate_distances(mover: Fields, times: np.ndarray, states: np.ndarray, slant_m: np.ndarray) -> np.ndarray:
    """Each target's error in units of the gate. `states` is (state, target)."""
    along, cross, along_mps, cross_mps = states - true_state(mover, times)
    if "track" not in mover:
        return np.asarray(np.maximum(np.hypot(along, cross) / GATE_M, np.hypot(along_mps, cross_mps) / GATE_MPS))
    track_s, *_, true_slant_m = np.array(mover["track"]).T
    azimuth = mover.get("sight_azimuth_rad", np.pi / 2)
    distances = [
        np.hypot(along, cross) / GATE_M,
        np.abs(slant_m - np.interp(times, track_s, true_slant_m)) / GATE_SLANT_M,
        np.abs(along_mps * np.cos(azimuth) + cross_mps * np.sin(azimuth)) / GATE_OUTWARD_MPS,
    ]
    return np.asarray(np.max(distances, axis=0))


def match(movers: Sequence[Fields], targets: Sequence[Fields]) -> list[Match]:
    """Pairs are one to one, so a second report of a vehicle is a false target."""
    columns = np.array([[target[key] for target in targets] for key in ("time_s", *STATE, "slant_range_m")], float)
    cost = np.array([_gate_distances(mover, columns[0], columns[1:-1], columns[-1]) for mover in movers])
    cost = cost.reshape(len(movers), len(targets))
    pairs = {
        i: j for i, j in zip(*linear_sum_assignment(np.where(cost <= 1, cost, 1e6)), strict=True) if cost[i, j] <= 1
    }
    taken = set(pairs.values())
    found = [Match(mover, targets[pairs[i]] if i in pairs else None) for i, mover in enumerate(movers)]
    return found + [Match(None, target) for j, target in enumerate(targets) if j not in taken]


def summarize(matches: Sequence[Match]) -> dict[str, float]:
    """Counts, and the errors of the vehicles found."""
    sinrs = [(each.mover.get("matched_sinr_db", -np.inf), each.target is not None) for each in matches if each.mover]
    summary: dict[str, float] = {
        "vehicles": len(sinrs),
        "found": sum(found for _, found in sinrs),
        "false": len(matches) - len(sinrs),
    }
    for name, low, high in (("strong", STRONG_DB, np.inf), ("weak", WEAK_DB, STRONG_DB)):
        group = [found for sinr, found in sinrs if low <= sinr < high]
        summary |= {name: len(group), f"{name}_found": sum(group)}
    pairs = [(each.mover, each.target, each.error) for each in matches if each.mover and each.target]
    if pairs:
        errors = np.array([error for _, _, error in pairs])
        sigmas = np.sqrt([np.diag(target["covariance"]) for _, target, _ in pairs])
        summary["median_position_error_m"] = float(np.median(np.linalg.norm(errors[:, :2], axis=1)))
        summary["median_velocity_error_mps"] = float(np.median(np.linalg.norm(errors[:, 2:], axis=1)))
        summary["share_within_two_sigma"] = float(np.mean(np.abs(errors) <= 2 * sigmas))
        summary["share_overconfident"] = float(np.mean(np.any(np.abs(errors) > OVERCONFIDENT_SIGMAS * sigmas, axis=1)))
        ratios = [
            abs(error[0]) / mover["bound_along_track_m"]
            for mover, _, error in pairs
            if mover.get("bound_along_track_m")
        ]
        if ratios:
            summary["along_track_error_over_bound"] = float(np.median(ratios) / _MEDIAN_SIGMAS)
    return summary | _on_roads([each for each in matches if each.mover and each.target])


def _on_roads(pairs: Sequence[Match]) -> dict[str, float]:
    """Where the truth and the targets name roads: how often they agree, and the errors of the vehicles on the map."""
    roads = [((each.mover or {}).get("road_id"), (each.target or {}).get("road_id")) for each in pairs]
    errors = np.array([each.error for each, (true, _) in zip(pairs, roads, strict=True) if true])
    if not len(errors) or not any(named for _, named in roads):
        return {}
    return {
        "mapped_found": len(errors),
        "on_right_road": sum(named is not None and named == true for true, named in roads),
        "on_wrong_road": sum(named is not None and named != true for true, named in roads),
        "mapped_position_error_m": float(np.median(np.linalg.norm(errors[:, :2], axis=1))),
        "mapped_velocity_error_mps": float(np.median(np.linalg.norm(errors[:, 2:], axis=1))),
    }
