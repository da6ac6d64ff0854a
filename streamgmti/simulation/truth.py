"""What is true of each vehicle, as the truth file lists it. docs/simulation.md describes the keys."""

import math
from typing import Any

import numpy as np

from streamgmti.records import STATE
from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.bounds import bounds_of
from streamgmti.simulation.driving import Drive
from streamgmti.simulation.receiver import Receiver
from streamgmti.simulation.scene import Scene
from streamgmti.simulation.traffic import Mover

# The whole flight is searched for a vehicle's passage at this many instants in each dwell, so that none slips between.
_SEARCHES_PER_DWELL = 8
# A track reaches this far to each side of the crossing, which is beyond any instant that a record of it may have.
_TRACK_DWELLS = 3.0
# Its rows are about this far apart. At 2 m/s², a straight line between them is under 3 mm off.
_TRACK_STEP_S = 0.1
# It has no more rows than this, which bounds the size of the truth file.
_MAX_TRACK_ROWS = 400
# Its values are rounded to so many decimals, which is 0.1 mm and so still holds the echo's phase.
_TRACK_DECIMALS = 4


def describe(scene: Scene, aircraft: Aircraft, receiver: Receiver, mover: Mover) -> dict[str, Any]:
    """A vehicle's state at time 0, its track if it drives, and its SINR and bounds if the beam meets it."""
    drive = mover.drive()
    snr_db = mover.vehicle.snr_db
    truth: dict[str, Any] = dict(zip(STATE, _states(drive, np.zeros(1))[0].tolist(), strict=True))
    truth["pulse_snr_db"] = snr_db
    if mover.lane is not None and mover.lane.curve.id:
        truth["road_id"] = mover.lane.curve.id

    near_s = _nearest_s(scene, aircraft, drive)
    if mover.drives:
        truth |= _track(scene, aircraft, drive, near_s)
    if bounds := bounds_of(scene, aircraft, receiver, drive, snr_db, near_s):
        truth["beam_center_time_s"] = bounds.center_s
        truth["matched_sinr_db"] = 10 * math.log10(bounds.sinr)
        truth |= {f"bound_{key}": float(sigma) for key, sigma in zip(STATE, bounds.sigmas, strict=True)}
    return truth


def _nearest_s(scene: Scene, aircraft: Aircraft, drive: Drive) -> float:
    """About when a vehicle is nearest to the axis at mid swath, with its distance counted in beams and in swaths."""
    times_s = np.linspace(0, scene.duration_s, 2 + int(_SEARCHES_PER_DWELL * scene.duration_s / scene.dwell_s))
    sight = aircraft.sight(drive.place(times_s), times_s)
    swaths = np.abs(sight.range_m - scene.mid_range_m) / (scene.range_bins * scene.radar.range_spacing_m)
    return float(times_s[np.argmin(np.abs(sight.beams) + swaths)])


def _states(drive: Drive, times_s: np.ndarray) -> np.ndarray:
    """The (time, 4) states of a vehicle, in the order of `STATE`."""
    return np.column_stack([drive.place(times_s), drive.velocity(times_s)]).view(float)


def _track(scene: Scene, aircraft: Aircraft, drive: Drive, crossing_s: float) -> dict[str, Any]:
    """Rows of time, state and slant range around the crossing, and the azimuth in which the radar then sees it."""
    reach_s = _TRACK_DWELLS * scene.dwell_s
    start_s = max(crossing_s - reach_s, 0)
    stop_s = min(crossing_s + reach_s, scene.duration_s)
    times_s = np.linspace(start_s, stop_s, min(2 + int((stop_s - start_s) / _TRACK_STEP_S), _MAX_TRACK_ROWS))
    rows = np.column_stack([times_s, _states(drive, times_s), aircraft.sight(drive.place(times_s), times_s).range_m])
    outward_m = drive.place(np.asarray(crossing_s)) - aircraft.place(np.asarray(crossing_s))
    return {"sight_azimuth_rad": float(np.angle(outward_m)), "track": rows.round(_TRACK_DECIMALS).tolist()}
