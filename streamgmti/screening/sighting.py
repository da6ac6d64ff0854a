"""An echo's range history as the tests against its neighbours need it, whether it is a track or a vehicle."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from streamgmti.association.passage import Passage
from streamgmti.estimation.vehicle import Vehicle
from streamgmti.support.jit import kernel

# An echo is compared with another at the instants that divide its energy at these shares.
_KEY_SHARES = np.linspace(0.1, 0.9, 9)


@dataclass(frozen=True)
class Sighting:
    """The history while the echo was seen. `key_s` are the instants at which it is compared. `snr` is a power ratio.

    `vehicle` is None for a track that has not been estimated. `like_sidelobe` says that its envelope fits a sidelobe.
    """

    time_s: np.ndarray
    range_m: np.ndarray
    rate_mps: np.ndarray
    key_s: np.ndarray
    snr: float
    dwell_s: float
    vehicle: Vehicle | None = None
    like_sidelobe: bool = False

    @staticmethod
    def of_passage(passage: Passage) -> "Sighting":
        if passage not in _OF_PASSAGES:
            track, times = passage.track, passage.pose.time_s
            first, last = times.searchsorted(track.time_s[0]), times.searchsorted(track.time_s[-1])
            seen = slice(min(max(first - 1, 0), len(times) - 2), last + 2)
            history = times[seen], passage.range_m[seen], passage.rate_mps[seen]
            key_s = _key_times(track.time_s, np.maximum(track.ratio, 0))
            _OF_PASSAGES[passage] = Sighting(*history, key_s, passage.crossing.snr, passage.dwell_s)
        return _OF_PASSAGES[passage]

    @staticmethod
    def of_vehicle(vehicle: Vehicle, like_sidelobe: bool) -> "Sighting":
        history = vehicle.pose.time_s, vehicle.range_m, vehicle.rate_mps
        key_s = _key_times(vehicle.pose.time_s, vehicle.powers)
        return Sighting(*history, key_s, vehicle.snr, vehicle.dwell_s, vehicle, like_sidelobe)

    @cached_property
    def middle_s(self) -> float:
        return float(self.key_s[len(self.key_s) // 2])

    def at(self, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Range and range rate. Beyond its ends the history goes on with its mean Doppler slope."""
        return _history_at(self.time_s, self.range_m, self.rate_mps, time_s)


# An open track is held against many echoes before it is next followed on.
_OF_PASSAGES: WeakKeyDictionary[Passage, Sighting] = WeakKeyDictionary()


class Separation(NamedTuple):
    """An echo's range and rate less another's, at some instants, and how long the other was not seen by then."""

    range_m: np.ndarray
    rate_mps: np.ndarray
    unseen_s: np.ndarray

    @staticmethod
    def between(echo: Sighting, other: Sighting, time_s: np.ndarray) -> "Separation":
        (own_m, own_mps), (other_m, other_mps) = echo.at(time_s), other.at(time_s)
        unseen_s = np.maximum(np.maximum(other.time_s[0] - time_s, time_s - other.time_s[-1]), 0)
        return Separation(own_m - other_m, own_mps - other_mps, unseen_s)


def _key_times(time_s: np.ndarray, powers: np.ndarray) -> np.ndarray:
    running = np.cumsum(powers + 1e-9)
    return np.asarray(np.interp(_KEY_SHARES * running[-1], running, time_s))


@kernel
def _history_at(
    known_s: np.ndarray, range_m: np.ndarray, rate_mps: np.ndarray, time_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    out_m, out_mps = np.empty(len(time_s)), np.empty(len(time_s))
    for n in range(len(time_s)):
        after = np.searchsorted(known_s, time_s[n])
        start = max(after - 1, 0)
        low, high = (start, after) if 0 < after < len(known_s) else (0, len(known_s) - 1)
        elapsed_s = time_s[n] - known_s[start]
        change_mps = (rate_mps[high] - rate_mps[low]) / (known_s[high] - known_s[low]) * elapsed_s
        out_m[n] = range_m[start] + (rate_mps[start] + change_mps / 2) * elapsed_s
        out_mps[n] = rate_mps[start] + change_mps
    return out_m, out_mps
