"""An echo's range history as the tests against its neighbours need it, whether it is a track or a vehicle."""

from typing import NamedTuple

import numpy as np

from streamgmti.association.passage import Passage
from streamgmti.estimation.belief import state_covariance
from streamgmti.estimation.vehicle import Vehicle, turn_rate
from streamgmti.model.site import point_of, vector_of
from streamgmti.support.jit import brief, kernel, leaf
from streamgmti.support.references import by_reference
from streamgmti.support.series import interpolated
from streamgmti.support.signals import count_below
from streamgmti.support.vectors import ZERO, Vector

# An echo is compared with another at the instants that divide its energy at these shares.
_KEY_SHARES = np.linspace(0.1, 0.9, 9)


class Body(NamedTuple):
    """A vehicle's state on the flight's axes, with the summed variances of its place and of its velocity.

    For a track that has not been `fitted`, the rest is zero.
    """

    fitted: bool
    plain: bool
    turn_rate: float
    time_s: float
    point_m: Vector
    velocity_mps: Vector
    place_m2: float
    velocity_m2ps2: float


class Extent(NamedTuple):
    """The middle, ends and bounds of a history, by which most others are told from it at a glance."""

    snr: float
    middle_s: float
    middle_m: float
    first_s: float
    first_m: float
    first_mps: float
    last_s: float
    last_m: float
    last_mps: float
    nearest_m: float
    farthest_m: float
    dwell_s: float


@by_reference
class Sighting(NamedTuple):
    """The history while the echo was seen. `key_s` are the instants at which it is compared. `snr` is a power ratio.

    `like_sidelobe` says that its envelope fits a sidelobe.
    """

    time_s: np.ndarray
    range_m: np.ndarray
    rate_mps: np.ndarray
    key_s: np.ndarray
    snr: float
    dwell_s: float
    body: Body
    like_sidelobe: bool


class Seen(NamedTuple):
    """A sighting with the fields of its `Extent`, as a row for a table of them."""

    sighting: Sighting
    extent: np.ndarray


class Separation(NamedTuple):
    """An echo's range and rate less another's at some instant, and how long the other was not seen by then."""

    range_m: float
    rate_mps: float
    unseen_s: float


@brief
@kernel
def of_passage(passage: Passage) -> Seen:
    track = passage.track
    times = passage.pose.time_s
    first = min(max(count_below(times, track.time_s[0]) - 1, 0), len(times) - 2)
    stop = count_below(times, track.time_s[-1]) + 2
    history = times[first:stop], passage.range_m[first:stop], passage.rate_mps[first:stop]
    body = Body(False, False, 0.0, 0.0, ZERO, ZERO, 0.0, 0.0)
    return with_extent(
        Sighting(*history, _key_times(track.time_s, track.ratio), passage.crossing.snr, passage.dwell_s, body, False)
    )


@brief
@kernel
def of_vehicle(vehicle: Vehicle, like_sidelobe: bool) -> Seen:
    time_s = vehicle.pose.time_s
    instant = vehicle.instant
    covariance = state_covariance(vehicle.belief)
    body = Body(
        fitted=True,
        plain=vehicle.plain,
        turn_rate=turn_rate(time_s, vehicle.velocity, vehicle.powers),
        time_s=time_s[instant],
        point_m=point_of(vehicle.site, vehicle.place[instant]),
        velocity_mps=vector_of(vehicle.site, vehicle.velocity[instant]),
        place_m2=covariance[0, 0] + covariance[1, 1],
        velocity_m2ps2=covariance[2, 2] + covariance[3, 3],
    )
    key_s = _key_times(time_s, vehicle.powers)
    return with_extent(
        Sighting(time_s, vehicle.range_m, vehicle.rate_mps, key_s, vehicle.snr, vehicle.dwell_s, body, like_sidelobe)
    )


@leaf
def middle_s(echo: Sighting) -> float:
    return echo.key_s[len(echo.key_s) // 2]


@kernel
def with_extent(echo: Sighting) -> Seen:
    time_s = echo.time_s
    range_m = echo.range_m
    rate_mps = echo.rate_mps
    nearest_m = np.inf
    farthest_m = -np.inf
    for n in range(len(time_s)):
        # Between two instants the range may turn back, but by less than its rate covers in that time.
        slack_m = abs(rate_mps[n]) * (time_s[min(n + 1, len(time_s) - 1)] - time_s[n])
        nearest_m = min(nearest_m, range_m[n] - slack_m)
        farthest_m = max(farthest_m, range_m[n] + slack_m)
    middle = middle_s(echo), history_at(echo, middle_s(echo))[0]
    first = (time_s[0], range_m[0], rate_mps[0])
    last = (time_s[-1], range_m[-1], rate_mps[-1])
    extent = Extent(echo.snr, *middle, *first, *last, nearest_m, farthest_m, echo.dwell_s)
    row = np.empty(len(extent))
    for n, value in enumerate(extent):
        row[n] = value
    return Seen(echo, row)


@leaf
def extent_in(row: np.ndarray) -> Extent:
    return Extent(row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], row[8], row[9], row[10], row[11])


@leaf
def range_bounds(extent: Extent, time_s: float) -> tuple[float, float]:
    """The least and the most that `history_at` can give at a time. Beyond the ends they are equal."""
    if extent.first_s < time_s <= extent.last_s:
        return extent.nearest_m, extent.farthest_m
    early = time_s <= extent.first_s
    slope_mps2 = (extent.last_mps - extent.first_mps) / (extent.last_s - extent.first_s)
    end_s, end_m, end_mps = (
        (extent.first_s, extent.first_m, extent.first_mps) if early else (extent.last_s, extent.last_m, extent.last_mps)
    )
    range_m = end_m + (end_mps + slope_mps2 * (time_s - end_s) / 2) * (time_s - end_s)
    return range_m, range_m


@brief
@leaf
def history_at(echo: Sighting, time_s: float) -> tuple[float, float]:
    """Range and range rate. Beyond its ends the history goes on with its mean Doppler slope."""
    known_s = echo.time_s
    rate_mps = echo.rate_mps
    after = count_below(echo.time_s, time_s)
    start = max(after - 1, 0)
    low, high = (start, after) if 0 < after < len(known_s) else (0, len(known_s) - 1)
    elapsed_s = time_s - known_s[start]
    change_mps = (rate_mps[high] - rate_mps[low]) / (known_s[high] - known_s[low]) * elapsed_s
    return echo.range_m[start] + (rate_mps[start] + change_mps / 2) * elapsed_s, rate_mps[start] + change_mps


@leaf
def separation(echo: Sighting, other: Sighting, time_s: float) -> Separation:
    (own_m, own_mps) = history_at(echo, time_s)
    (other_m, other_mps) = history_at(other, time_s)
    unseen_s = max(other.time_s[0] - time_s, time_s - other.time_s[-1], 0.0)
    return Separation(own_m - other_m, own_mps - other_mps, unseen_s)


@kernel
def _key_times(time_s: np.ndarray, powers: np.ndarray) -> np.ndarray:
    running = np.empty(len(powers))
    key_s = np.empty(len(_KEY_SHARES))
    energy = 0.0
    for n in range(len(powers)):
        energy = running[n] = energy + max(powers[n], 0.0) + 1e-9
    for n in range(len(key_s)):
        key_s[n] = interpolated(running, time_s, _KEY_SHARES[n] * energy)
    return key_s
