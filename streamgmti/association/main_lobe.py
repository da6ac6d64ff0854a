"""Recognising the track of a bright point at rest in the antenna's main lobe.

A town has many such tracks. They are told from their evidence alone, so that no strip need be cut and screened for
them. Points in the sidelobes, and all doubtful cases, are left to `screening.ground`.
"""

import numpy as np

from streamgmti.association.claims import RESIDUE_LEAK
from streamgmti.association.track import Track, mean_by_echo, range_history
from streamgmti.association.window import Window, contrast, sample
from streamgmti.calibration.balance import axis_cosine
from streamgmti.calibration.beam import Sensor
from streamgmti.model.figures import range_of
from streamgmti.model.ground import Ground, ground_point
from streamgmti.support.jit import brief, kernel, leaf
from streamgmti.support.series import mean, spread
from streamgmti.support.signals import count_below
from streamgmti.support.vectors import Vector, length, row

# A point at rest keeps its Doppler against the anchor, so its excess rate spreads over at most this many cells. A wider
# spread would take in vehicles that drive slowly along track, and a narrower one would not allow for the track's noise.
_MOST_SPREAD_CELLS = 1.2
# Its mean excess rate is that of ground within this many beamwidths of the anchor. The main lobe ends at 1.13.
_MOST_OFFSET_BEAMS = 1.2
# A residue with this score beyond the ground's leak, in standard deviations of noise, shows motion. A lower score
# sends more points on to screening, and a higher one takes slow vehicles for ground.
_MOVING_RESIDUE_SCORE = 3.5
# A point's echo has its mean within this many beamwidths of the axis. The two-way pattern is 36 dB down there.
_MAIN_LOBE_BEAMS = 1.0


@kernel
def is_main_lobe_ground(window: Window, track: Track, beamwidth_rad: float) -> bool:
    """Whether a track has the slope and the Doppler of ground in the main lobe, and no more residue than that leaks.

    A track whose start has left the window is never taken for ground.
    """
    if track.time_s[0] < window.time_s[0] or spread(track.rate_mps) > _MOST_SPREAD_CELLS * window.cell_mps:
        return False
    first = count_below(window.time_s, track.time_s[0])
    aircraft_mps = length(row(window.velocity_mps, first))
    if abs(mean(track.rate_mps)) > _MOST_OFFSET_BEAMS * beamwidth_rad * aircraft_mps:
        return False

    count = len(track.time_s)
    position_m = window.position_m[first : first + count]
    velocity_mps = window.velocity_mps[first : first + count]
    range_m, rate_mps = range_history(track, track.time_s, position_m, velocity_mps)
    samples = sample(window, first, range_m, rate_mps)
    beyond_leak = 0.0
    for n in range(count):
        if samples.inside[n]:
            beyond_leak += contrast(samples.residue[n], 1 + RESIDUE_LEAK * samples.ground[n])
    return beyond_leak < _MOVING_RESIDUE_SCORE * np.sqrt(count)


@kernel
def point_in_main_lobe(window: Window, sensor: Sensor, ground: Ground, track: Track) -> Vector | None:
    """The point of the terrain, in the flight's axes, that has the range and Doppler of a track's middle.

    The track is one that `is_main_lobe_ground`. There is no point if the Doppler at which its echo is strong lies
    beyond the main lobe: a vehicle that enters the beam can have the Doppler of ground that leaves it.
    """
    figures = sensor.figures
    count = len(track.time_s)
    first = count_below(window.time_s, track.time_s[0])
    position_m = window.position_m[first : first + count]
    velocity_mps = window.velocity_mps[first : first + count]
    range_m, rate_mps = range_history(track, track.time_s, position_m, velocity_mps)

    off_axis_mps = mean_by_echo(track, rate_mps) - axis_rate_mps(sensor)
    if abs(off_axis_mps) >= _MAIN_LOBE_BEAMS * figures.beamwidth_rad * figures.speed_mps:
        return None

    middle = count // 2
    cosine = -rate_mps[middle] / length(row(velocity_mps, middle))
    return ground_point(ground, row(position_m, middle), row(velocity_mps, middle), range_m[middle], cosine).point_m


@brief
@leaf
def axis_rate_mps(sensor: Sensor) -> float:
    """The range rate of the ground on the beam's axis at mid swath."""
    figures = sensor.figures
    return -figures.speed_mps * axis_cosine(sensor.balance, range_of(figures, figures.bins // 2))
