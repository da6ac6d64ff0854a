"""The description of a scene, as read from TOML. docs/simulation.md says what each key means.

The limits of the keys are far beyond any real flight. They catch a wrong unit, and keep the arithmetic finite.
"""

import math
from importlib import resources
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from streamgmti.config import MAX_RANGE_BINS, MIN_RANGE_BINS, Config, Platform, Radar, Recording
from streamgmti.support.settings import Table, validate
from streamgmti.support.toml import read_toml
from streamgmti.support.units import METRES_PER_KM

# Each vehicle has a line in the truth file, which must stay small enough to be read.
MAX_VEHICLES = 100_000
# Each one whose velocity changes has a whole track there.
MAX_DRIVING_VEHICLES = 5_000
# A road is tabled every few metres, so its length bounds the memory that it takes.
MAX_ROAD_M = 200_000
# No vehicle is faster than this on a road, or on either axis.
_FASTEST_MPS = 300
# No driver's rms acceleration is over this, which is about that of gravity.
_MOST_ACCELERATION_MPS2 = 10
# The near range must be this many times the height, so that the swath begins at least 11° from straight down.
_LEAST_RANGE_HEIGHTS = 1.02
# The height must be this many times the hills' rms. Their twelve waves add up to at most √24, or 4.9 times that.
_LEAST_HEIGHT_HILLS = 6

_Metres = Annotated[float, Field(ge=-1e8, le=1e8)]


class Ground(Table):
    """The clutter and the hills. Powers are over the noise in one pulse and channel, on the axis at mid swath."""

    clutter_db: float = Field(15.0, ge=-200, le=60)
    patch_m: float = Field(60.0, ge=1, le=1e5)
    patch_db: float = Field(3.0, ge=0, le=12)
    texture_db: float = Field(0.0, ge=0, le=12)
    points_per_km2: float = Field(0.0, ge=0, le=5000)
    points_db: tuple[float, float] = (10.0, 30.0)
    trees_share: float = Field(0.0, ge=0, le=1)
    leaf_speed_mps: float = Field(0.2, ge=0, le=3)
    fields: bool = False
    hills_m: float = Field(0.0, ge=0, le=500)
    hills_length_m: float = Field(3000.0, ge=300, le=1e6)


class Area(Table):
    """A wood, a lake or a village. `outline_m` has its corners as along and cross track."""

    kind: Literal["wood", "water", "village"]
    outline_m: tuple[tuple[_Metres, _Metres], ...] = Field(min_length=3)


class SceneRoad(Table):
    """A smooth curve through `points_m`, along and cross track. Its `vehicles` are of the kind of `[traffic]`."""

    points_m: tuple[tuple[_Metres, _Metres], ...] = Field(min_length=2)
    name: str | None = None
    kind: str = "secondary"
    lanes: int = Field(2, ge=1, le=12)
    oneway: bool = False
    mapped: bool = True
    vehicles: int = Field(0, ge=0, le=MAX_DRIVING_VEHICLES)
    speed_mps: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        steps_m = [math.dist(*pair) for pair in pairwise(self.points_m)]
        if min(steps_m) < 1 or sum(steps_m) > MAX_ROAD_M:
            most_km = MAX_ROAD_M // METRES_PER_KM
            raise ValueError(f"points_m must be at least 1 m apart, and a road at most {most_km} km long")
        if not all(0 < each <= _FASTEST_MPS for each in self.speed_mps or ()):
            raise ValueError(f"speed_mps must lie over 0 and up to {_FASTEST_MPS}")
        return self


class Survey(Table):
    """The rms errors of the maps that are written beside the recording. A road's is on each axis."""

    road_error_m: float = Field(2.0, ge=0, le=100)
    terrain_error_m: float = Field(0.0, ge=0, le=100)


class Antenna(Table):
    """How the antenna differs from the uniformly lit one of the declared beamwidth."""

    taper: float = Field(0.0, ge=0, le=1)
    width_ratio: float = Field(1.0, ge=0.5, le=2)


class Point(Table):
    """A scatterer at rest. `snr_db` is over the noise in one pulse and channel, on the beam's axis."""

    along_track_m: float = Field(ge=-1e8, le=1e8)
    cross_track_m: float = Field(ge=-1e8, le=1e8)
    snr_db: float = Field(10.0, ge=-100, le=100)


class Manoeuvre(Table):
    """A change to `speed_mps`, a turn toward the look side, or both."""

    start_s: float = Field(ge=-1e6, le=1e6)
    duration_s: float = Field(ge=0.1, le=1e6)
    speed_mps: float | None = Field(None, ge=0, le=430)
    turn_deg: float = Field(0.0, ge=-360, le=360)


class VehicleKind(Table):
    """The keys of body and driving that listed vehicles and random traffic have in common."""

    fading_db: float = Field(0.0, ge=0, le=10)
    length_m: float = Field(0.0, ge=0, le=100)
    scatterers: int | None = Field(None, ge=1, le=50)
    bend_radius_m: float | None = Field(None, ge=10, le=1e6)
    weave_m: float = Field(0.0, ge=0, le=3)


class Vehicle(VehicleKind, Point):
    """A vehicle whose position holds at `time_s`.

    So does its velocity, but for what its manoeuvres have changed by then.
    """

    along_track_velocity_mps: float = Field(0.0, ge=-_FASTEST_MPS, le=_FASTEST_MPS)
    cross_track_velocity_mps: float = Field(0.0, ge=-_FASTEST_MPS, le=_FASTEST_MPS)
    time_s: float = Field(0.0, ge=0, le=86_400)
    acceleration_mps2: float = Field(0.0, ge=0, le=_MOST_ACCELERATION_MPS2)
    manoeuvres: tuple[Manoeuvre, ...] = ()

    @model_validator(mode="after")
    def _manoeuvres_in_order(self) -> Self:
        if any(after.start_s < one.start_s for one, after in pairwise(self.manoeuvres)):
            raise ValueError("a manoeuvre starts before the one before it; list them in order of time")
        return self

    @property
    def velocity_mps(self) -> complex:
        return complex(self.along_track_velocity_mps, self.cross_track_velocity_mps)

    @property
    def drives(self) -> bool:
        """Whether its velocity ever changes."""
        return bool(self.acceleration_mps2 or self.bend_radius_m or self.weave_m or self.manoeuvres)


class Traffic(VehicleKind):
    """Vehicles of random place and course that cross the beam whole."""

    count: int = Field(0, ge=0, le=MAX_VEHICLES)
    speed_mps: tuple[float, float] = (3.0, 35.0)
    snr_db: tuple[float, float] = (0.0, 12.0)
    acceleration_mps2: tuple[float, float] = (0.0, 0.0)
    stop_share: float = Field(0.0, ge=0, le=1)
    corner_share: float = Field(0.0, ge=0, le=1)

    @model_validator(mode="after")
    def _can_be_driven(self) -> Self:
        if not all(0 <= each <= _MOST_ACCELERATION_MPS2 for each in self.acceleration_mps2):
            raise ValueError(f"acceleration_mps2 must lie from 0 to {_MOST_ACCELERATION_MPS2}")
        if self.stop_share + self.corner_share > 1:
            raise ValueError("stop_share and corner_share add up to over 1; lower one of them")
        return self

    @property
    def drives(self) -> bool:
        """Whether the velocity of these vehicles may change."""
        changes = (*self.acceleration_mps2, self.bend_radius_m, self.weave_m, self.stop_share, self.corner_share)
        return any(changes)


class Turn(Table):
    """A turn of the aircraft at a steady rate. Its angle is positive toward the look side."""

    start_s: float = Field(ge=0)
    duration_s: float = Field(gt=0)
    angle_deg: float = Field(ge=-360, le=360)


class FlightPath(Table):
    """How the aircraft departs from straight and level flight, and how its navigation errs.

    Positive yaw and pitch swing the beam forward. Sway and wanders are peak values.
    """

    yaw_deg: float = Field(0.0, ge=-30, le=30)
    pitch_deg: float = Field(0.0, ge=-30, le=30)
    sway_m: float = Field(0.0, ge=0, le=50)
    yaw_wander_deg: float = Field(0.0, ge=0, le=10)
    speed_wander_mps: float = Field(0.0, ge=0, le=50)
    turns: tuple[Turn, ...] = ()
    navigation_hz: float = Field(0.0, ge=0, le=200)
    navigation_error_m: float = Field(0.0, ge=0, le=1000)
    navigation_error_mps: float = Field(0.0, ge=0, le=10)

    @model_validator(mode="after")
    def _turns_in_order(self) -> Self:
        for one, after in pairwise(self.turns):
            if after.start_s < one.start_s + one.duration_s:
                raise ValueError("a turn starts before the one before it ends; list them in order of time")
        return self


class Mismatch(Table):
    """How the second channel differs from the first. Later channels differ by other shares of the same."""

    gain_db: float = Field(0.0, ge=-40, le=40)
    phase_deg: float = Field(0.0, ge=-360, le=360)
    delay_bins: float = Field(0.0, ge=-4, le=4)
    ripple_db: float = Field(0.0, ge=0, le=6)
    pointing_deg: float = Field(0.0, ge=-5, le=5)


class Scene(Table):
    """All that decides a simulated flight."""

    seed: int = Field(0, ge=0, lt=1 << 32)
    duration_s: float = Field(gt=0, le=86_400)
    range_bins: int = Field(ge=MIN_RANGE_BINS, le=MAX_RANGE_BINS)
    radar: Radar
    platform: Platform
    antenna: Antenna = Antenna()
    ground: Ground = Ground()
    flight: FlightPath = FlightPath()
    mismatch: Mismatch = Mismatch()
    traffic: Traffic = Traffic()
    vehicles: tuple[Vehicle, ...] = ()
    points: tuple[Point, ...] = ()
    roads: tuple[SceneRoad, ...] = ()
    areas: tuple[Area, ...] = ()
    survey: Survey = Survey()

    @model_validator(mode="after")
    def _can_be_flown(self) -> Self:
        """Refuse keys that are each within their limits, but do not go together."""
        if self.radar.near_range_m <= _LEAST_RANGE_HEIGHTS * self.platform.height_m:
            raise ValueError("the swath starts under the aircraft; raise radar.near_range_m above the height")
        if self.flight.navigation_hz and self.platform.latitude_deg is None:
            raise ValueError("navigation needs platform.latitude_deg, longitude_deg and heading_deg; add them")
        if self.duration_s * self.radar.prf_hz < 1:
            raise ValueError("duration_s is shorter than one pulse; raise it")
        if self.ground.hills_m > self.platform.height_m / _LEAST_HEIGHT_HILLS:
            raise ValueError("the hills could reach the aircraft; keep ground.hills_m under a sixth of its height")
        driving = sum(each.drives for each in self.vehicles) + sum(each.vehicles for each in self.roads)
        if self.traffic.drives:
            driving += self.traffic.count
        if driving > MAX_DRIVING_VEHICLES:
            raise ValueError(f"at most {MAX_DRIVING_VEHICLES} vehicles may change their velocity; lower traffic.count")
        return self

    @property
    def config(self) -> Config:
        """The settings with which to process the scene's pulses."""
        return Config(radar=self.radar, platform=self.platform, recording=Recording(simulated=True))

    @property
    def pulses(self) -> int:
        return round(self.duration_s * self.radar.prf_hz)

    @property
    def mid_range_m(self) -> float:
        return self.radar.near_range_m + self.radar.range_spacing_m * self.range_bins / 2

    @property
    def dwell_s(self) -> float:
        """How long the 3 dB beam takes to pass a point at rest at mid swath."""
        return self.radar.beamwidth_rad * self.mid_range_m / self.platform.speed_mps


def load_scene(path: str | Path) -> Scene:
    return validate(Scene, read_toml(path), path)


def highway_scene() -> Scene:
    """The scene of the demo."""
    with resources.as_file(resources.files(__package__) / "highway.toml") as path:
        return load_scene(path)
