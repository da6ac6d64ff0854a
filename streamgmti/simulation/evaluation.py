"""Scoring `target` records against a simulated truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamgmti.records import STATE

STRONG_DB, WEAK_DB = 25.0, 20.0
# A record finds a vehicle within these errors in position and velocity.
GATE_M, GATE_MPS = 100.0, 3.0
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


def true_state(mover: Fields, time_s: float) -> np.ndarray:
    along, cross, along_mps, cross_mps = (mover[key] for key in STATE)
    return np.array([along + along_mps * time_s, cross + cross_mps * time_s, along_mps, cross_mps])


def match(movers: Sequence[Fields], targets: Sequence[Fields]) -> list[Match]:
    """Pairs are one to one, so a second report of a vehicle is a false target."""
    truth = np.array([[mover[key] for key in STATE] for mover in movers]).reshape(-1, 1, 4)
    errors = np.array([[target[key] for key in STATE] for target in targets]).reshape(1, -1, 4) - truth
    errors[..., :2] -= truth[..., 2:] * np.array([target["time_s"] for target in targets])[:, None]
    cost = np.maximum(
        np.linalg.norm(errors[..., :2], axis=2) / GATE_M, np.linalg.norm(errors[..., 2:], axis=2) / GATE_MPS
    )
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
        ratios = [
            abs(error[0]) / mover["bound_along_track_m"]
            for mover, _, error in pairs
            if mover.get("bound_along_track_m")
        ]
        if ratios:
            summary["along_track_error_over_bound"] = float(np.median(ratios) / _MEDIAN_SIGMAS)
    return summary
