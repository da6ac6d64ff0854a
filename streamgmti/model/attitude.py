"""How the aircraft's heading and pitch swing the beam.

The antenna is fixed to the airframe, but Doppler counts directions from the velocity. So what matters is the attitude
against the flight path: the yaw or crab angle between the nose and the track, and the pitch above the climb angle.
"""

import math
from typing import NamedTuple

from streamgmti.model.earth import Earth, level_axes
from streamgmti.model.navigation import Fix
from streamgmti.support.vectors import Vector, dot

# A heading that is further than this from the track is a mistake, and no crab angle. Chosen: it would take a crosswind
# of 57% of the airspeed. A larger limit lets more headings in the wrong unit through.
MOST_CRAB_RAD = math.radians(35)


class BeamSwing(NamedTuple):
    """The sines of the yaw and the pitch against the flight path. Each is positive if it swings the beam forward.

    At a depression angle δ, they add yaw · cos δ + pitch · sin δ to the direction cosine of the beam's axis.
    """

    yaw: float
    pitch: float


NO_SWING = BeamSwing(0.0, 0.0)


def is_crab(angle_rad: float) -> bool:
    """Whether a heading this far from the track can be true."""
    return abs(math.remainder(angle_rad, math.tau)) < MOST_CRAB_RAD


def beam_swing(earth: Earth, fix: Fix, velocity_mps: Vector) -> BeamSwing:
    """The swing that a fix's attitude gives, for an aircraft with this velocity on the flight's axes.

    An angle that the fix lacks gives none, and nor does a heading that is too far from the track to be true.
    """
    nose = level_axes(earth, fix.latitude_deg, fix.longitude_deg, fix.heading_deg or 0.0)
    ahead_mps, aside_mps, climb_mps = (dot(axis, velocity_mps) for axis in nose)

    yaw_rad = 0.0
    if fix.heading_deg is not None:
        yaw_rad = math.atan2(aside_mps, ahead_mps)
    pitch_rad = 0.0
    if fix.pitch_deg is not None:
        pitch_rad = math.radians(fix.pitch_deg) - math.atan2(climb_mps, math.hypot(ahead_mps, aside_mps))
    return BeamSwing(math.sin(yaw_rad) if is_crab(yaw_rad) else 0.0, math.sin(pitch_rad))
