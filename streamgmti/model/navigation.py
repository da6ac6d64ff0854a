"""What the aircraft's navigation system reports."""

from pydantic import Field

from streamgmti.support.settings import Table

# The latest time that a fix may have. Chosen: it is far beyond Unix and GPS time, so that fixes on those clocks are
# named by the checks and not refused.
LATEST_TIME_S = 1e12


class Fix(Table):
    """Where the antenna is at one instant: the point that `phase_centers_m` counts from.

    `time_s` is on the pulses' clock (pulse index / PRF) and `altitude_m` has the datum of
    `ground_elevation_m`. `heading_deg` is where the nose points, clockwise from true north, and
    `pitch_deg` is positive nose up. `roll_deg` is positive right wing down, and matters only for a lever arm.
    The velocity is over the ground, and counts only if all three parts are given.
    """

    time_s: float = Field(ge=-1e9, le=LATEST_TIME_S)
    latitude_deg: float = Field(ge=-90, le=90)
    longitude_deg: float = Field(ge=-180, le=360)
    altitude_m: float = Field(ge=-1000, le=3e6)
    heading_deg: float | None = Field(None, ge=-360, le=360)
    pitch_deg: float | None = Field(None, ge=-90, le=90)
    roll_deg: float | None = Field(None, ge=-180, le=180)
    east_velocity_mps: float | None = Field(None, ge=-1e4, le=1e4)
    north_velocity_mps: float | None = Field(None, ge=-1e4, le=1e4)
    up_velocity_mps: float | None = Field(None, ge=-1e4, le=1e4)
