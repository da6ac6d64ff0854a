"""Compiling or loading every kernel before the first real pulse."""

import gc
from collections import deque

import numpy as np

from streamgmti.calibration.drift import compare, expected, look_at
from streamgmti.calibration.readings import AS_IT_IS
from streamgmti.config import Config, Estimation, Platform, Radar
from streamgmti.model.antenna import two_way_amplitude
from streamgmti.model.course import motion_at
from streamgmti.model.geodesy import METRES_PER_DEGREE
from streamgmti.model.maps import Maps
from streamgmti.model.navigation import Fix
from streamgmti.model.roads import Lines, Road, Roads
from streamgmti.pipeline.back_end import Reported
from streamgmti.pipeline.chain import Chain
from streamgmti.pipeline.engine import Engine
from streamgmti.pulses.blocks import Block
from streamgmti.screening.neighbours import runs_along
from streamgmti.screening.sighting import history_at, of_vehicle


def warm_up(config: Config) -> None:
    """Fly a small radar, with the methods of `config`, past some ground and one vehicle, on a road if it names any."""
    radar = Radar(
        carrier_hz=1e10,
        prf_hz=1000,
        near_range_m=2000,
        range_spacing_m=3,
        azimuth_beamwidth_deg=2,
        phase_centers_m=(0, -0.2),
    )
    platform = Platform(speed_mps=100, height_m=1000, latitude_deg=0, longitude_deg=0, heading_deg=0)
    small = Config(
        radar=radar,
        platform=platform,
        detection=config.detection,
        estimation=Estimation(method=config.estimation.method),
        map=config.map,
    )
    times = np.arange(-700, 700) / radar.prf_hz
    bins = np.arange(48)
    noise = np.random.default_rng(0).standard_normal((3, len(times), len(bins), 2)).view(complex)[..., 0]
    beam = two_way_amplitude(
        np.fft.fftfreq(len(times), 1 / radar.prf_hz) * radar.wavelength_m / 200 / radar.beamwidth_rad
    )
    ground = np.fft.ifft(np.fft.fft(noise[2], axis=0) * 10 * beam[:, None], axis=0)
    ahead = -110 * times[:, None, None] - np.array(radar.phase_centers_m)[:, None]
    slant = np.sqrt(ahead**2 + (1813 + 4 * times[:, None, None]) ** 2 + 1000**2)
    vehicle = (
        3 * two_way_amplitude(ahead / slant / radar.beamwidth_rad) * np.exp(-4j * np.pi * slant / radar.wavelength_m)
    )
    samples = np.stack([noise[0] + ground, noise[1] + np.roll(ground, 2, axis=0)], axis=1)
    # It fades, so that the kernels for fading are needed too.
    vehicle *= 1 + 0.5 * np.sin(10 * times[:, None, None])
    samples += vehicle * np.sinc((slant - radar.near_range_m) / radar.range_spacing_m - bins)
    fixes = [
        Fix(time_s=n / 10, latitude_deg=10 * n / METRES_PER_DEGREE, longitude_deg=0, altitude_m=1000)
        for n in range(-20, 15)
    ]
    engine = Engine(small, Maps(roads=_road() if config.map.roads else None), watcher=_use_the_rest)
    for navigation, dtype in (((), np.complex128), (tuple(fixes), np.complex64)):
        deque(engine.feed(Block(0, samples.astype(dtype), navigation), ""), 0)
        deque(engine.flush(), 0)
    # The compiler's objects live on. Each full collection would walk them all, and stall every thread for a long time.
    gc.collect()
    gc.freeze()


def _use_the_rest(chain: Chain, reported: Reported) -> None:
    """The kernels that only rival tracks, sidelobes, terrain, contrast, flights without a place or pictures need."""
    if reported.vehicle and chain.detector.tiling:
        sighting = of_vehicle(reported.vehicle, False).sighting
        runs_along(chain.plan.figures, sighting, sighting)
        history_at(sighting, 0.0)
        chain.beam_on_ground(chain.detector.tiling.segment, chain.plan.owned_bins)
        chain.detector.ratios()
        segment = chain.detector.tiling.segment
        look = look_at(chain.calibration.all_zones(segment), segment.time_s)
        motions = (segment.motion,) * 2
        compare(look, look, segment, motions, AS_IT_IS)
        expected(segment, motions, look.range_m[0], look.cosines[0])
        motion_at(chain.flight.course(0.0, 0.0), float(chain.flight.pose(0.0).time_s))
        chain.surroundings.place(reported.vehicle, segment.ground, chain.flight.known(0.0)._replace(frame=None))


def _road() -> Roads:
    """Along the vehicle's path, which is 70 m north and 1,813 m east as it crosses the axis."""
    east_north_m = np.array([1813, 70]) + np.outer([-50, 50], [4, -10])
    return Roads(Lines([Road("")], np.array([0, 2]), east_north_m / METRES_PER_DEGREE))
