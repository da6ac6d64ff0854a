"""Scoring `target` records against a simulated truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamgmti.model.paths import state_at
from streamgmti.records import STATE
from streamgmti.support.series import MEDIAN_SIGMAS

# A vehicle is counted as strong from this matched SINR on.
STRONG_DB = 25.0
# It is counted as weak from this one up to that. Fainter ones are in neither group.
WEAK_DB = 20.0
# A record finds a vehicle only within this error in position. It is wide, so that a poor record counts as found and
# shows in the errors.
GATE_M = 100.0
# For a steady vehicle, the error in velocity must be within this too.
GATE_MPS = 3.0
# A driving vehicle's sideways velocity is poorly known to any radar. So in place of that gate, the error in slant range
# must be within the first of these, and that in velocity along the line of sight's azimuth within the second.
GATE_SLANT_M = 25.0
GATE_OUTWARD_MPS = 5.0
# A record is overconfident when one of its four errors is over this many of its own standard deviations. Normal errors
# are so in one record of 4,000.
OVERCONFIDENT_SIGMAS = 4.0
# The cost of a pair outside the gate. One inside costs at most 1, so the assignment makes as many of those as it can.
_OUTSIDE_COST = 1e6
# The parts of a state, in the order of `STATE`.
_ALONG_TRACK = STATE.index("along_track_m")
_POSITION = slice(0, 2)
_VELOCITY = slice(2, 4)

# A record, or a vehicle of the truth file.
Fields = Mapping[str, Any]


@dataclass(frozen=True)
class Match:
    """A vehicle with the record that found it. One of the two is None for a miss or a false target."""

    mover: Fields | None
    target: Fields | None

    @property
    def error(self) -> np.ndarray:
        """The record's (4,) state less the true one at the record's time, in the order of `STATE`."""
        assert self.mover is not None and self.target is not None
        return np.array([self.target[key] for key in STATE]) - true_state(self.mover, self.target["time_s"])


class _Found(NamedTuple):
    """A `Match` that has both its vehicle and its record, and the error of that."""

    mover: Fields
    target: Fields
    error: np.ndarray


def true_state(mover: Fields, time_s: "float | np.ndarray") -> np.ndarray:
    """A vehicle's (state, ...) at any times. Beyond its track, and without one, it goes straight on."""
    return state_at(mover["track"] if "track" in mover else [[0, *(mover[key] for key in STATE)]], time_s)


def match(movers: Sequence[Fields], targets: Sequence[Fields]) -> list[Match]:
    """Pair the vehicles with `target` records. The result has each vehicle in order, and then each false target.

    Pairs are one to one, so a second report of a vehicle is a false target.
    """
    times_s = np.array([target["time_s"] for target in targets], float)
    states = np.array([[target[key] for target in targets] for key in STATE], float)
    ranges_m = np.array([target["slant_range_m"] for target in targets], float)
    distances = np.array([_gate_distances(mover, times_s, states, ranges_m) for mover in movers])
    distances = distances.reshape(len(movers), len(targets))

    inside = distances <= 1
    assigned = zip(*linear_sum_assignment(np.where(inside, distances, _OUTSIDE_COST)), strict=True)
    pairs = {i: j for i, j in assigned if inside[i, j]}
    taken = set(pairs.values())
    vehicles = [Match(mover, targets[pairs[i]] if i in pairs else None) for i, mover in enumerate(movers)]
    return vehicles + [Match(None, target) for j, target in enumerate(targets) if j not in taken]


def summarize(matches: Sequence[Match]) -> dict[str, float]:
    """Count the vehicles found and the false targets, and measure the errors of those found."""
    found = [_Found(each.mover, each.target, each.error) for each in matches if each.mover and each.target]
    return _counts(matches) | _accuracy(found) | _on_roads(found)


def _gate_distances(mover: Fields, times_s: np.ndarray, states: np.ndarray, ranges_m: np.ndarray) -> np.ndarray:
    """How far each target is from one vehicle: the largest of its errors, each in units of its gate.

    `states` is (state, target), and `ranges_m` are the targets' slant ranges.
    """
    along_m, cross_m, along_mps, cross_mps = states - true_state(mover, times_s)
    in_position = np.hypot(along_m, cross_m) / GATE_M
    if "track" not in mover:
        return np.asarray(np.maximum(in_position, np.hypot(along_mps, cross_mps) / GATE_MPS))

    track_s, *_, true_ranges_m = np.array(mover["track"]).T
    in_range = np.abs(ranges_m - np.interp(times_s, track_s, true_ranges_m)) / GATE_SLANT_M
    azimuth_rad = mover.get("sight_azimuth_rad", np.pi / 2)
    in_velocity = np.abs(along_mps * np.cos(azimuth_rad) + cross_mps * np.sin(azimuth_rad)) / GATE_OUTWARD_MPS
    return np.asarray(np.max([in_position, in_range, in_velocity], axis=0))


def _counts(matches: Sequence[Match]) -> dict[str, float]:
    """How many vehicles there are and how many were found, in all and by strength, and how many targets are false."""
    sinrs_db = [(each.mover.get("matched_sinr_db", -np.inf), each.target is not None) for each in matches if each.mover]
    counts: dict[str, float] = {
        "vehicles": len(sinrs_db),
        "found": sum(is_found for _, is_found in sinrs_db),
        "false": len(matches) - len(sinrs_db),
    }
    for name, low_db, high_db in (("strong", STRONG_DB, np.inf), ("weak", WEAK_DB, STRONG_DB)):
        group = [is_found for sinr_db, is_found in sinrs_db if low_db <= sinr_db < high_db]
        counts |= {name: len(group), f"{name}_found": sum(group)}
    return counts


def _accuracy(found: Sequence[_Found]) -> dict[str, float]:
    """The errors, and how they compare with the records' own covariances and with the Cramér-Rao bounds."""
    if not found:
        return {}
    errors = np.abs([each.error for each in found])
    sigmas = np.sqrt([np.diag(each.target["covariance"]) for each in found])
    accuracy = {
        "median_position_error_m": _median_error(found, _POSITION),
        "median_velocity_error_mps": _median_error(found, _VELOCITY),
        "share_within_two_sigma": float(np.mean(errors <= 2 * sigmas)),
        "share_overconfident": float(np.mean(np.any(errors > OVERCONFIDENT_SIGMAS * sigmas, axis=1))),
    }

    bounded = [each for each in found if each.mover.get("bound_along_track_m")]
    if bounded:
        ratios = [abs(each.error[_ALONG_TRACK]) / each.mover["bound_along_track_m"] for each in bounded]
        accuracy["along_track_error_over_bound"] = float(np.median(ratios) / MEDIAN_SIGMAS)
    return accuracy


def _on_roads(found: Sequence[_Found]) -> dict[str, float]:
    """Where the truth and the targets name roads: how often they agree, and the errors of the vehicles on the map."""
    mapped = [each for each in found if each.mover.get("road_id")]
    if not mapped or not any(each.target.get("road_id") for each in found):
        return {}
    named = [each for each in found if each.target.get("road_id") is not None]
    right = sum(each.target["road_id"] == each.mover.get("road_id") for each in named)
    return {
        "mapped_found": len(mapped),
        "on_right_road": right,
        "on_wrong_road": len(named) - right,
        "mapped_position_error_m": _median_error(mapped, _POSITION),
        "mapped_velocity_error_mps": _median_error(mapped, _VELOCITY),
    }


def _median_error(found: Sequence[_Found], part: slice) -> float:
    """The median length of the error in position or in velocity."""
    return float(np.median(np.linalg.norm([each.error[part] for each in found], axis=1)))
