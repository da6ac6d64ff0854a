"""The validated settings of a radar, its platform and the processing."""

import math
import os
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from streamgmti.support.settings import Table, validate
from streamgmti.support.toml import read_toml

SPEED_OF_LIGHT_MPS = 299_792_458.0
MAX_CHANNELS = 8
MIN_RANGE_BINS = 32
MAX_RANGE_BINS = 65_536
MAX_DELAY_PULSES = 1024
# The heights over the ellipsoid that `platform.ground_elevation_m` allows.
LOWEST_GROUND_M = -1000
HIGHEST_GROUND_M = 9000
# The keys of `[platform]` that place the track on the Earth. They are given together or not at all.
PLACE_KEYS = ("latitude_deg", "longitude_deg", "heading_deg")
# A setting beyond one of these bounds was almost certainly given in the wrong unit.
_LONGEST_ANTENNA_M = 40
_MOST_RANGE_PER_HEIGHT = 300
_LONGEST_AIRCRAFT_BASELINE_M = 15
_LONGEST_SATELLITE_BASELINE_M = 1000
# A platform above this height is taken for a satellite.
_HIGHEST_AIRCRAFT_M = 30e3
# Within these years, every record's date fits a `datetime`.
_FIRST_YEAR = 1900
_LAST_YEAR = 3000
_WINDOW_SIZES = (1, 3, 5, 7, 9)
# The geoid lies from 107 m under the ellipsoid to 86 m over it.
_HIGHEST_GEOID_M = 150

_LeverMetres = Annotated[float, Field(ge=-100, le=100)]


class Radar(Table):
    """The `[radar]` table."""

    carrier_hz: float = Field(ge=1e8, le=3e11)
    prf_hz: float = Field(ge=20, le=1e5)
    near_range_m: float = Field(ge=10, le=5e6)
    range_spacing_m: float = Field(ge=0.01, le=1000)
    azimuth_beamwidth_deg: float = Field(ge=0.05, le=30)
    phase_centers_m: tuple[float, ...]
    squint_deg: float = Field(0.0, ge=-45, le=45)
    look_side: Literal["left", "right"] = "right"
    channel_delays_pulses: tuple[Annotated[int, Field(ge=-MAX_DELAY_PULSES, le=MAX_DELAY_PULSES)], ...] | None = None
    channel_offsets_pulses: tuple[Annotated[float, Field(gt=-1, lt=1)], ...] | None = None

    @field_validator("phase_centers_m")
    @classmethod
    def _distinct_centers(cls, centers: tuple[float, ...]) -> tuple[float, ...]:
        if not 2 <= len(centers) <= MAX_CHANNELS:
            raise ValueError(f"give one position for each of 2 to {MAX_CHANNELS} channels")
        if len(set(centers)) < len(centers):
            raise ValueError("two channels have the same position; give each its own")
        return centers

    @model_validator(mode="after")
    def _a_delay_for_each_channel(self) -> Self:
        if self.channel_delays_pulses is not None and len(self.channel_delays_pulses) != len(self.phase_centers_m):
            raise ValueError("channel_delays_pulses needs one whole number for each of phase_centers_m")
        if self.channel_offsets_pulses is not None and len(self.channel_offsets_pulses) != len(self.phase_centers_m):
            raise ValueError("channel_offsets_pulses needs one number for each of phase_centers_m")
        return self

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_MPS / self.carrier_hz

    @property
    def beamwidth_rad(self) -> float:
        return math.radians(self.azimuth_beamwidth_deg)

    @property
    def sample_rate_hz(self) -> float:
        """The rate at which range is sampled."""
        return SPEED_OF_LIGHT_MPS / 2 / self.range_spacing_m


class Platform(Table):
    """The `[platform]` table. The position and heading hold at pulse 0."""

    speed_mps: float = Field(ge=1, le=1e4)
    height_m: float = Field(ge=0, le=3e6)
    latitude_deg: float | None = Field(None, ge=-90, le=90)
    longitude_deg: float | None = Field(None, ge=-180, le=360)
    heading_deg: float | None = Field(None, ge=-360, le=360)
    ground_elevation_m: float = Field(0.0, ge=LOWEST_GROUND_M, le=HIGHEST_GROUND_M)
    start_time: datetime | None = None

    @field_validator("start_time")
    @classmethod
    def _in_utc(cls, time: datetime | None) -> datetime | None:
        if time is None:
            return None
        if time.tzinfo is None:
            raise ValueError("it has no time zone; end it with Z for UTC, as in 2026-05-01T09:30:00Z")
        if not _FIRST_YEAR <= time.year <= _LAST_YEAR:
            raise ValueError(f"its year must be from {_FIRST_YEAR} to {_LAST_YEAR}")
        return time.astimezone(UTC)

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        missing = [key for key in PLACE_KEYS if getattr(self, key) is None]
        if 0 < len(missing) < len(PLACE_KEYS):
            raise ValueError(f"geographic output also needs {' and '.join(missing)}; give all three or none")
        return self


_Column = int | str | None


class NavigationColumns(Table):
    """The `[navigation.columns]` table: the name of each column, its number from 1, or "" to read none."""

    time: _Column = None
    date: _Column = None
    week: _Column = None
    latitude: _Column = None
    longitude: _Column = None
    altitude: _Column = None
    heading: _Column = None
    pitch: _Column = None
    roll: _Column = None
    east_velocity: _Column = None
    north_velocity: _Column = None
    up_velocity: _Column = None
    down_velocity: _Column = None

    @field_validator("*", mode="before")
    @classmethod
    def _name_or_number(cls, column: Any) -> Any:
        if not (column is None or isinstance(column, str) or (type(column) is int and column >= 1)):
            raise ValueError("give the column's name in quotes, or its number from 1")
        return column


class NavigationUnits(Table):
    """The `[navigation.units]` table. Each replaces what the file's header says."""

    time: Literal["s", "ms", "us", "ns"] | None = None
    coordinates: Literal["deg", "rad", "1e-7 deg"] | None = None
    altitude: Literal["m", "ft", "km", "cm", "mm"] | None = None
    attitude: Literal["deg", "rad", "mrad", "cdeg"] | None = None
    velocity: Literal["m/s", "kn", "km/h", "mph", "ft/s", "ft/min", "cm/s", "mm/s"] | None = None


class Navigation(Table):
    """The `[navigation]` table.

    `time_offset_s` is added to the time of each fix. `lever_arm_m` leads from the point that the fixes give to the one
    that `phase_centers_m` counts from: forward, to the right and down, on the aircraft's axes. The processor applies
    these two. The others tell how to read a file.
    """

    time_offset_s: float = Field(0.0, ge=-1e12, le=1e12)
    lever_arm_m: tuple[_LeverMetres, _LeverMetres, _LeverMetres] = (0.0, 0.0, 0.0)
    clock: Literal["pulses", "utc", "gps"] | None = None
    columns: NavigationColumns = NavigationColumns()
    units: NavigationUnits = NavigationUnits()


class Processing(Table):
    """The `[processing]` table. What is left out is worked out from the geometry."""

    segment_pulses: int | None = Field(None, ge=16, le=8192)
    hop_pulses: int | None = Field(None, ge=1, le=8192)
    workers: int = Field(1, ge=1, le=64)
    memory_limit_mb: int = Field(8192, ge=1, le=1 << 24)
    range_interval_m: tuple[float, float] | None = None


class Detection(Table):
    """The `[detection]` table."""

    method: Literal[
        "dpca",
        "ati_phase",
        "second_eigenvalue",
        "eigenvalue_phase",
        "magnitude_phase",
        "likelihood_ratio",
        "normalized_phase",
        "hyperbolic",
    ] = "dpca"
    false_alarm_rate: float = Field(1e-6, ge=1e-15, le=0.1)
    window_cells: tuple[int, int] | None = None
    threshold: Literal["density", "order_statistic"] = "density"
    k1: float = Field(1.0, ge=0, le=10)
    k2: float = Field(1.0, ge=0, le=10)
    order: float = Field(1.0, gt=0, le=10)
    magnitude_sigmas: float | None = Field(None, ge=0, le=100)
    majority_vote: bool = False

    @model_validator(mode="after")
    def _usable_window(self) -> Self:
        if self.window_cells and not all(size in _WINDOW_SIZES for size in self.window_cells):
            raise ValueError("window_cells needs two odd sizes from 1 to 9, in range and then Doppler or azimuth")
        if self.window_cells == (1, 1) and self.method not in (
            "dpca",
            "ati_phase",
            "magnitude_phase",
            "likelihood_ratio",
        ):
            raise ValueError(f"{self.method} needs several looks; make window_cells larger than [1, 1]")
        return self


class Estimation(Table):
    """The `[estimation]` table."""

    method: Literal["matched_filter", "center_of_mass"] = "matched_filter"
    seed_db: float | None = Field(None, ge=7, le=30)
    max_speed_mps: float = Field(45.0, ge=1, le=150)
    constant_velocity: bool = False


class Recording(Table):
    """The `[recording]` table: what a file does not say of itself."""

    axes: tuple[Literal["pulse", "channel", "range", "iq"], ...] = ("pulse", "channel", "range")
    range_bins: int | None = Field(None, ge=MIN_RANGE_BINS, le=MAX_RANGE_BINS)
    conjugate: bool = False
    variable: str | tuple[str, ...] | None = None
    sample_type: Literal["int8", "uint8", "int16", "int32", "float32", "float64"] | None = None
    byte_order: Literal["little", "big"] = "little"
    file_header_bytes: int = Field(0, ge=0, le=1 << 40)
    pulse_header_bytes: int = Field(0, ge=0, le=1 << 24)
    chirp_bandwidth_hz: float | None = None
    chirp_duration_s: float | None = Field(None, gt=0, le=0.01)
    replica: str | None = None
    range_window: Literal["hamming", "none"] = "hamming"
    simulated: bool = False

    def without_layout(self) -> "Recording":
        """What still applies to a format that says itself how its pulses are stored."""
        return Recording(simulated=self.simulated)

    @model_validator(mode="after")
    def _one_whole_chirp(self) -> Self:
        given = sum(each is not None for each in (self.chirp_bandwidth_hz, self.chirp_duration_s))
        if given == 1 or (given and self.replica):
            raise ValueError("give both chirp_bandwidth_hz and chirp_duration_s, or replica alone")
        return self

    @field_validator("axes")
    @classmethod
    def _each_axis_once(cls, axes: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(axes)) < len(axes) or not {"pulse", "range"} <= set(axes):
            raise ValueError('name each of "pulse", "channel" and "range" once, in the order of the file')
        return axes


_FileName = Annotated[str, BeforeValidator(lambda name: os.fspath(name) if isinstance(name, os.PathLike) else name)]


class Map(Table):
    """The `[map]` table. `geoid` is what brings the terrain's heights to the ellipsoid: metres, or a grid file."""

    terrain: tuple[_FileName, ...] = ()
    geoid: float | _FileName | None = None
    roads: _FileName | None = None

    @field_validator("terrain", mode="before")
    @classmethod
    def _one_or_several(cls, names: Any) -> Any:
        return (names,) if isinstance(names, str | os.PathLike) else names

    @field_validator("geoid", mode="before")
    @classmethod
    def _metres_or_file(cls, value: Any) -> Any:
        if value is None or isinstance(value, os.PathLike):
            return value
        try:
            metres = float(str(value).replace(",", "."))
        except ValueError:
            if isinstance(value, str):
                return value
            metres = math.nan
        if not abs(metres) <= _HIGHEST_GEOID_M:
            raise ValueError(f"give a grid file, or metres within ±{_HIGHEST_GEOID_M}")
        return metres

    def within(self, folder: Path) -> "Map":
        """The same table with its files' names counted from a folder."""

        def found(name: Any) -> Any:
            return str(folder / os.path.expanduser(name)) if isinstance(name, str) else name

        return Map(terrain=tuple(map(found, self.terrain)), geoid=found(self.geoid), roads=found(self.roads))


class Uncertainty(Table):
    """The `[uncertainty]` table: standard deviations of what the pulses cannot show, where the place is known.

    The defaults of `position_m` and `velocity_mps`, on each axis, depend on whether there is navigation.
    """

    terrain_m: float = Field(2.0, ge=0, le=1000)
    ground_elevation_m: float = Field(50.0, ge=0, le=3000)
    position_m: float | None = Field(None, ge=0, le=10_000)
    velocity_mps: float | None = Field(None, ge=0, le=10)
    road_m: float = Field(2.5, ge=0, le=100)


class Stanag(Table):
    """The `[stanag]` table: the fields P3 and P7 to P9 of every STANAG 4607 packet."""

    nationality: str = "XN"
    platform_id: str = "STREAMGMTI"
    mission_id: int = Field(1, ge=0, lt=1 << 32)
    exercise_indicator: Literal[0, 1, 2, 128, 129, 130] = 0

    @field_validator("nationality")
    @classmethod
    def _two_letters(cls, code: str) -> str:
        if not re.fullmatch("[A-Za-z]{2}", code):
            raise ValueError("give the country's two letters, or XN for NATO")
        return code.upper()

    @field_validator("platform_id")
    @classmethod
    def _fits_its_field(cls, name: str) -> str:
        if not re.fullmatch("[ -~]{1,10}", name):
            raise ValueError("give 1 to 10 printable ASCII characters")
        return name


class Config(Table):
    """All settings. `radar` and `platform` are enough."""

    radar: Radar
    platform: Platform
    navigation: Navigation = Navigation()
    processing: Processing = Processing()
    detection: Detection = Detection()
    estimation: Estimation = Estimation()
    recording: Recording = Recording()
    map: Map = Map()
    uncertainty: Uncertainty = Uncertainty()
    stanag: Stanag = Stanag()

    @model_validator(mode="after")
    def _plausible_units(self) -> Self:
        radar = self.radar
        height_m = self.platform.height_m
        if radar.wavelength_m / radar.beamwidth_rad > _LONGEST_ANTENNA_M:
            raise ValueError("radar.azimuth_beamwidth_deg would need an antenna over 40 m long; give it in degrees")
        if 0 < height_m < radar.near_range_m / _MOST_RANGE_PER_HEIGHT:
            raise ValueError("platform.height_m is under 1/300 of radar.near_range_m; give both in metres")
        longest_m = _LONGEST_AIRCRAFT_BASELINE_M if height_m < _HIGHEST_AIRCRAFT_M else _LONGEST_SATELLITE_BASELINE_M
        if max(radar.phase_centers_m) - min(radar.phase_centers_m) > longest_m:
            raise ValueError("radar.phase_centers_m are further apart than any platform is long; give them in metres")
        return self


def load_config(path: str | Path) -> Config:
    """The settings in a TOML file. Raises `InputError` for a file or a value that cannot be used."""
    return config_from(read_toml(path), path)


def with_workers(config: Config, workers: int) -> Config:
    return config.model_copy(update={"processing": config.processing.model_copy(update={"workers": workers})})


def load_stanag(path: Path | None) -> Stanag:
    """The `[stanag]` table of a file, which may have no other."""
    tables = read_toml(path) if path else {}
    known = {name: table for name, table in tables.items() if name == "stanag" or name not in Config.model_fields}
    return validate(_StanagAlone, known, path).stanag


class _StanagAlone(Table):
    stanag: Stanag = Stanag()


def config_from(tables: Mapping[str, Any], path: str | Path) -> Config:
    """The settings in the tables of the file at `path`. The names of its maps count from that file's folder."""
    config = validate(Config, tables, path)
    return (
        config.model_copy(update={"map": config.map.within(Path(path).absolute().parent)})
        if "map" in tables
        else config
    )
