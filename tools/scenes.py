"""The radars and grounds that the measurements use, and running a scene through the processor."""

import numpy as np

from streamgmti import Config, Processor
from streamgmti.simulation.scene import Scene

_POSITION = {"latitude_deg": 45.3, "longitude_deg": -75.9, "heading_deg": 20.0}
RADARS = {
    "L": {
        "radar": dict(
            carrier_hz=1.3e9,
            prf_hz=500,
            near_range_m=6000,
            range_spacing_m=3,
            azimuth_beamwidth_deg=7,
            phase_centers_m=[0, -0.8],
        ),
        "platform": dict(speed_mps=110, height_m=3500, **_POSITION),
        "duration_s": 24,
    },
    "C": {
        "radar": dict(
            carrier_hz=5.3e9,
            prf_hz=657,
            near_range_m=8000,
            range_spacing_m=4,
            azimuth_beamwidth_deg=3.3,
            phase_centers_m=[0, -0.27],
        ),
        "platform": dict(speed_mps=128, height_m=5500, **_POSITION),
        "duration_s": 16,
    },
    "X": {
        "radar": dict(
            carrier_hz=9.6e9,
            prf_hz=1250,
            near_range_m=12000,
            range_spacing_m=1.5,
            azimuth_beamwidth_deg=1.6,
            phase_centers_m=[0, -0.35],
        ),
        "platform": dict(speed_mps=110, height_m=5300, **_POSITION),
        "duration_s": 14,
    },
}
EVEN = {"ground": dict(clutter_db=15, patch_db=0)}
ROUGH = {
    "ground": dict(clutter_db=15, patch_db=4, texture_db=4, points_per_km2=30, points_db=[10, 35]),
    "mismatch": dict(gain_db=1.5, phase_deg=50, delay_bins=0.15, ripple_db=0.4, pointing_deg=0.02),
    "flight": dict(yaw_deg=1.0),
}
# Four scatterers that fade with aspect, an antenna that is not the declared one, and trees in the wind.
REAL = {
    "traffic": dict(scatterers=4, fading_db=2, weave_m=0.2),
    "antenna": dict(taper=0.6, width_ratio=1.05),
    "ground": dict(trees_share=0.2),
}
DRIVING = {
    "highway": {"traffic": dict(speed_mps=[18, 35], acceleration_mps2=[0.1, 0.7], bend_radius_m=2000)},
    "country": {"traffic": dict(speed_mps=[8, 28], acceleration_mps2=[0.3, 1.0], bend_radius_m=600)},
    "town": {
        "traffic": dict(
            speed_mps=[5, 15], acceleration_mps2=[0.6, 1.6], bend_radius_m=300, stop_share=0.2, corner_share=0.2
        )
    },
}
# Hills, rough air, and navigation and maps that err about as much as the defaults of [uncertainty] say.
EARTH = {
    "ground": dict(hills_m=40),
    "flight": dict(sway_m=1, yaw_wander_deg=0.3, navigation_hz=20, navigation_error_m=0.5, navigation_error_mps=0.01),
    "survey": dict(road_error_m=2, terrain_error_m=2),
    "traffic": dict(speed_mps=[8, 30], acceleration_mps2=[0.2, 1.0], bend_radius_m=900),
}
# Roads through the middle of the swath, by kind, lanes, speeds and vehicles. The last two are not on the map.
_NETWORK = (
    [("primary", 4, [15, 32], 3)] * 2 + [("secondary", 2, [10, 25], 2)] * 3 + [("residential", 2, [6, 14], 1)] * 2
)
_NETWORK += [("tertiary", 2, [10, 20], 0)] * 3 + [("track", 1, [5, 12], 1)] * 2
_BEND_RADIUS_M = 900
_POINT_SPACING_M = 150
_ROAD_POINTS = 17
_FRONTAGE_M = 25


def road_network(band, seed, vehicles=True):
    """Bending roads in random directions. An empty one runs beside the first, as a frontage road does."""
    random = np.random.default_rng([seed, 1])
    described = scene(band, seed)
    roads = []
    swath_m = described.range_bins * described.radar.range_spacing_m
    middle_m = np.sqrt(described.mid_range_m**2 - described.platform.height_m**2)
    middle = described.duration_s / 2 * described.platform.speed_mps + 1j * middle_m
    for kind, lanes, speeds, count in _NETWORK:
        turns = random.normal(0, _POINT_SPACING_M / _BEND_RADIUS_M, _ROAD_POINTS)
        line = np.cumsum(_POINT_SPACING_M * np.exp(1j * (random.uniform(0, 2 * np.pi) + np.cumsum(turns))))
        line += middle - line[_ROAD_POINTS // 2] + random.uniform(-0.2, 0.2, 2) @ [middle.real, 1j * swath_m]
        keys = dict(kind=kind, lanes=lanes, speed_mps=speeds, vehicles=count * vehicles, mapped=kind != "track")
        roads.append(dict(points_m=line[:, None].view(float).tolist(), **keys))
    first = np.array(roads[0]["points_m"]).view(complex)[:, 0]
    beside = first + 1j * _FRONTAGE_M * np.exp(1j * np.angle(np.gradient(first)))
    roads.append(dict(points_m=beside[:, None].view(float).tolist(), kind="service", lanes=1))
    return {"roads": roads, "traffic": {"count": 2 * vehicles}}


def scene(band, seed, *parts):
    """A scene of one radar. Each part's tables are merged over those before it."""
    tables = {"seed": seed, "range_bins": 256}
    for part in (RADARS[band], *parts):
        for name, value in part.items():
            tables[name] = tables.get(name, {}) | value if isinstance(value, dict) else value
    return Scene.model_validate(tables)


def process(described, blocks, **settings):
    """The records of a scene's blocks, as dictionaries."""
    processor = Processor(Config(radar=described.radar, platform=described.platform, **settings))
    records = [each for block in blocks for each in processor.push(block.samples, navigation=block.navigation)]
    return [record.to_dict() for record in records + processor.flush()]


# A town's streets cross the swath in a skewed grid. By kind: lanes, speeds, and the vehicles on each street.
_AVENUE = ("primary", 4, [14, 28], 12)
_STREET = ("residential", 2, [7, 16], 5)
_AVENUES = 5
_STREETS = 13
_SKEW_DEG = 25
_STREET_WANDER_M = 15


def town(seed=0, vehicles=150, bins=2048):
    """19 s at C band over hills, woods and 200 bright points. Five sixths of the vehicles keep to its streets."""
    job = {"radar": {"range_spacing_m": 2}, "range_bins": bins, "duration_s": 195 * 64 / 657}
    described = scene("C", seed, job)
    random = np.random.default_rng([seed, 2])
    slant_m = described.radar.near_range_m + described.radar.range_spacing_m * np.array([0, bins])
    near_m, far_m = np.sqrt(slant_m**2 - described.platform.height_m**2)
    flown_m = described.duration_s * described.platform.speed_mps
    skew = np.exp(1j * np.radians(_SKEW_DEG))
    middle = flown_m / 2 + 1j * (near_m + far_m) / 2
    roads = []
    avenues = [(middle + flown_m * share, 1j * skew, _AVENUE) for share in np.linspace(-0.25, 0.25, _AVENUES)]
    streets = [(middle + 1j * (far_m - near_m) * share, skew, _STREET) for share in np.linspace(-0.42, 0.42, _STREETS)]
    for through, direction, (kind, lanes, speeds, count) in avenues + streets:
        aside_m = random.normal(0, _STREET_WANDER_M, _ROAD_POINTS)
        line = through + direction * (np.linspace(-0.6, 0.6, _ROAD_POINTS) * (far_m - near_m) + 1j * aside_m)
        keys = dict(kind=kind, lanes=lanes, speed_mps=speeds, vehicles=count * vehicles // 150)
        roads.append(dict(points_m=line[:, None].view(float).tolist(), **keys))
    others = {"traffic": {"count": vehicles - sum(road["vehicles"] for road in roads)}, "roads": roads}
    points = {"ground": {"points_per_km2": 200 / (flown_m * (far_m - near_m) / 1e6)}}
    return scene("C", seed, ROUGH, REAL, EARTH, job, points, others)
