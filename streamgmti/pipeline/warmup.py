"""Compiling or loading every kernel before the first real pulse, by processing a small flight.

The flight goes north from latitude 0 and longitude 0, and looks east. Its numbers are arbitrary, but for giving one
target. `tests/test_startup.py` checks that it reaches every kernel.
"""

import gc
from collections import deque

import numpy as np

from streamgmti.calibration.contrast import look_at
from streamgmti.calibration.drift import compare, expected
from streamgmti.calibration.readings import AS_IT_IS
from streamgmti.config import Config, Estimation, Platform, Radar
from streamgmti.model.antenna import two_way_amplitude
from streamgmti.model.course import motion_at
from streamgmti.model.geodesy import METRES_PER_DEGREE
from streamgmti.model.geometry import TWO_WAY_RAD
from streamgmti.model.maps import Maps
from streamgmti.model.navigation import Fix
from streamgmti.model.roads import Lines, Road, Roads
from streamgmti.pipeline.back_end import Reported
from streamgmti.pipeline.chain import Chain
from streamgmti.pipeline.engine import Engine
from streamgmti.pulses.blocks import Block
from streamgmti.screening.neighbours import runs_along
from streamgmti.screening.sighting import history_at, of_vehicle

_RADAR = Radar(
    carrier_hz=1e10,
    prf_hz=1000,
    near_range_m=2000,
    range_spacing_m=3,
    azimuth_beamwidth_deg=2,
    phase_centers_m=(0, -0.2),
)
_PLATFORM = Platform(speed_mps=100, height_m=1000, latitude_deg=0, longitude_deg=0, heading_deg=0)
_PULSES = 1400
_BINS = 48
# The aft channel is where the fore one was this many pulses before.
_LAG_PULSES = 2
# The vehicle as it crosses the beam's axis, half way through the flight. Both are east + j · north.
_VEHICLE_M = 1813 + 70j
_VEHICLE_MPS = 4 - 10j
# Its road reaches as far as it drives in this time, on either side.
_ROAD_S = 50
# Amplitudes on the beam's axis, over the noise's.
_GROUND_AMPLITUDE = 10
_VEHICLE_AMPLITUDE = 3
# The vehicle's echo swells and sinks at this rate, so that the kernels for fading are needed too.
_FADING_RAD_PER_S = 10
# The fixes begin before the pulses and outlast them.
_FIX_TIMES_S = np.arange(-20, 15) / 10


def warm_up(config: Config) -> None:
    """Fly a small radar, with the methods of `config`, past some ground and one vehicle, on a road if it names any."""
    small = Config(
        radar=_RADAR,
        platform=_PLATFORM,
        detection=config.detection,
        estimation=Estimation(method=config.estimation.method),
        map=config.map,
    )
    # From the vehicle's crossing.
    times_s = (np.arange(_PULSES) - _PULSES // 2) / _RADAR.prf_hz
    samples = _ground_and_noise() + _vehicle_echo(times_s[:, None, None])
    fixes = [
        Fix(
            time_s=time_s,
            latitude_deg=_PLATFORM.speed_mps * time_s / METRES_PER_DEGREE,
            longitude_deg=0,
            altitude_m=_PLATFORM.height_m,
        )
        for time_s in _FIX_TIMES_S.tolist()
    ]
    engine = Engine(small, Maps(roads=_road() if config.map.roads else None), watcher=_use_the_rest)
    for navigation, dtype in (((), np.complex128), (tuple(fixes), np.complex64)):
        deque(engine.feed(Block(0, samples.astype(dtype), navigation), ""), 0)
        deque(engine.flush(), 0)
    # The compiler's objects live on. Each full collection would walk them all, and stall every thread for a long time.
    gc.collect()
    gc.freeze()


def _ground_and_noise() -> np.ndarray:
    """Complex (pulse, channel, range) samples of even ground, whose Doppler spectrum is the antenna's pattern."""
    rng = np.random.default_rng(0)
    channels = len(_RADAR.phase_centers_m)
    *noise, speckle = rng.standard_normal((channels + 1, _PULSES, _BINS, 2)).view(complex)[..., 0]
    cosines = np.fft.fftfreq(_PULSES, 1 / _RADAR.prf_hz) * _RADAR.wavelength_m / (2 * _PLATFORM.speed_mps)
    pattern = two_way_amplitude(cosines / _RADAR.beamwidth_rad)
    ground = np.fft.ifft(np.fft.fft(speckle, axis=0) * _GROUND_AMPLITUDE * pattern[:, None], axis=0)
    return np.stack(noise, axis=1) + np.stack([ground, np.roll(ground, _LAG_PULSES, axis=0)], axis=1)


def _vehicle_echo(times_s: np.ndarray) -> np.ndarray:
    """Complex (pulse, channel, range) samples of the vehicle, at (pulse, 1, 1) times from its crossing."""
    ahead_m = (_VEHICLE_MPS.imag - _PLATFORM.speed_mps) * times_s - np.array(_RADAR.phase_centers_m)[:, None]
    aside_m = _VEHICLE_M.real + _VEHICLE_MPS.real * times_s
    range_m = np.sqrt(ahead_m**2 + aside_m**2 + _PLATFORM.height_m**2)
    amplitude = _VEHICLE_AMPLITUDE * two_way_amplitude(ahead_m / range_m / _RADAR.beamwidth_rad)
    fading = 1 + 0.5 * np.sin(_FADING_RAD_PER_S * times_s)
    in_range = np.sinc((range_m - _RADAR.near_range_m) / _RADAR.range_spacing_m - np.arange(_BINS))
    return np.asarray(amplitude * fading * in_range * np.exp(-1j * TWO_WAY_RAD * range_m / _RADAR.wavelength_m))


def _use_the_rest(chain: Chain, reported: Reported) -> None:
    """Call the kernels that only rivals, sidelobes, terrain, contrast, flights without a place or pictures need."""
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
    """A map with one straight road, along the vehicle's path."""
    ends_m = _VEHICLE_M + _VEHICLE_MPS * np.array([-_ROAD_S, _ROAD_S])
    east_north_m = np.column_stack([ends_m.real, ends_m.imag])
    return Roads(Lines([Road("")], np.array([0, 2]), east_north_m / METRES_PER_DEGREE))
