"""The radars and grounds that the measurements use, and running a scene through the processor."""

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
