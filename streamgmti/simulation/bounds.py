"""The best that any processor could do with a vehicle: its matched SINR, and the Cramér-Rao bounds of its state.

These hold for one point of constant strength in even clutter of the mean power, with the calibration known, and with
every change of its velocity known too.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgmti.records import STATE
from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.aperture import REACH_BEAMS, Aperture
from streamgmti.simulation.driving import Drive
from streamgmti.simulation.receiver import Receiver
from streamgmti.simulation.scene import Scene
from streamgmti.support.decibels import power_ratio

# The passage is sought this far to each side of the time at which the vehicle is nearest to the beam's middle.
_SOUGHT_DWELLS = 2
# That span is sampled at this many instants, each of which stands for the pulses up to the next.
_INSTANTS = 600
# Only the main lobe counts, which ends about here.
_MAIN_LOBE_BEAMS = 1.13
# A vehicle that is seen at fewer instants than this only grazes the beam or the swath, and gets no bounds.
_LEAST_INSTANTS = 10
# A vehicle's velocity in space is the difference of its points over this time.
_DIFFERENCE_S = 0.01
# The echo's slopes are central differences over steps of the state that turn its phase by only about 0.01 rad. In units
# of λ / `_STEPS_PER_WAVELENGTH`, they are these: for the place on each axis, and for the velocity in each second.
_STATE_STEPS = (1e-2, 1e-2, 1e-3, 1e-3)
_STEPS_PER_WAVELENGTH = 10


class Bounds(NamedTuple):
    """`sinr` is the matched filter's power ratio over the whole passage.

    `sigmas` (4,) are the least standard deviations of the state at `center_s`, when the vehicle is nearest to the axis.
    """

    center_s: float
    sinr: float
    sigmas: np.ndarray


class _Passage(NamedTuple):
    """The instants at which a vehicle is in the main lobe and the swath, with its slant range at each.

    Each instant stands for `pulses_per_instant` pulses. The vehicle is nearest to the axis at `center_s`.
    """

    times_s: np.ndarray
    range_m: np.ndarray
    pulses_per_instant: float
    center_s: float


def bounds_of(
    scene: Scene, aircraft: Aircraft, receiver: Receiver, drive: Drive, snr_db: float, near_s: float
) -> Bounds | None:
    """The bounds of the passage at about `near_s`, or None if the beam does not meet the vehicle then.

    With s the whitened echo, the SINR is |s|². With D the slopes of s in the state and in the echo's unknown complex
    amplitude, Fisher's information is 2·Re(Dᴴ·D), and the bounds are the roots of its inverse's diagonal.
    """
    passage = _passage(scene, aircraft, drive, near_s)
    if passage is None:
        return None
    radar = scene.radar
    times_s = passage.times_s
    path = drive.place(times_s)
    whitening = np.linalg.inv(np.linalg.cholesky(interference(scene, aircraft, receiver.aperture, drive, times_s)))
    amplitude = math.sqrt(power_ratio(snr_db) * passage.pulses_per_instant)

    def echo(change: np.ndarray) -> np.ndarray:
        """The whitened echo on all channels at all instants, if the state differed from the truth by this much."""
        along_m, cross_m, along_mps, cross_mps = change
        moved = path + complex(along_m, cross_m) + complex(along_mps, cross_mps) * (times_s - passage.center_s)
        sight = aircraft.sight(moved, times_s)
        nearer_m = np.outer(sight.beams * radar.beamwidth_rad, radar.phase_centers_m)
        change_m = (sight.range_m - passage.range_m)[:, None] - nearer_m
        phasors = np.exp(-1j * _two_way_rad_per_m(scene) * change_m)
        channels = receiver.aperture.two_way(sight.beams)[:, None] * phasors
        return np.asarray(np.einsum("tij,tj->ti", whitening, channels).ravel() * amplitude)

    signal = echo(np.zeros(len(STATE)))
    sinr = float(np.vdot(signal, signal).real)
    steps = np.diag(_STATE_STEPS) * radar.wavelength_m / _STEPS_PER_WAVELENGTH
    slopes = np.array([*((echo(step) - echo(-step)) / (2 * step.sum()) for step in steps), signal, 1j * signal])

    # The envelope alone tells the range. As a row of the design it keeps the inverse well conditioned.
    outward_m = complex(drive.place(np.asarray(passage.center_s)) - aircraft.place(np.asarray(passage.center_s)))
    envelope = np.zeros(len(slopes))
    envelope[:2] = outward_m.real, outward_m.imag
    envelope *= math.sqrt(sinr) * receiver.bandwidth_rad / radar.range_spacing_m / passage.range_m.mean()

    design = np.vstack([slopes.real.T, slopes.imag.T, envelope])
    sigmas = np.linalg.norm(np.linalg.inv(np.linalg.qr(design, mode="r")), axis=1) / math.sqrt(2)
    return Bounds(passage.center_s, sinr, sigmas[: len(STATE)])


def interference(scene: Scene, aircraft: Aircraft, aperture: Aperture, drive: Drive, times_s: np.ndarray) -> np.ndarray:
    """The (time, channel, channel) covariance of the noise and of all ground that has the vehicle's aliased Doppler.

    That ground lies in directions which are one PRF of Doppler apart. The covariance is I + Σ p·a·aᴴ over them, where
    a is a direction's steering vector and p the clutter's spectral density there, over that of the noise.
    """
    radar = scene.radar
    places = drive.place(times_s)
    points_m = aircraft.world.surface(places)
    own_mps = (aircraft.world.surface(places + drive.velocity(times_s) * _DIFFERENCE_S) - points_m) / _DIFFERENCE_S
    sight = aircraft.sight(places, times_s)
    radial_mps = np.sum((points_m - aircraft.position(times_s)) * own_mps, axis=1) / sight.range_m

    speed_mps = np.linalg.norm(aircraft.velocity(times_s), axis=1)
    alias_beams = radar.wavelength_m * radar.prf_hz / (2 * speed_mps * radar.beamwidth_rad)
    nearest_beams = sight.beams - radial_mps / speed_mps / radar.beamwidth_rad
    nearest_beams -= alias_beams * np.rint(nearest_beams / alias_beams)
    aliases = math.ceil(REACH_BEAMS / alias_beams.min())
    ground_beams = nearest_beams[:, None] + np.outer(alias_beams, np.arange(-aliases, aliases + 1))

    on_axis = power_ratio(scene.ground.clutter_db) * (alias_beams / aperture.energy_beams)[:, None]
    powers = on_axis * aperture.two_way(ground_beams) ** 2
    steering = np.exp(
        1j * _two_way_rad_per_m(scene) * radar.beamwidth_rad * ground_beams[..., None] * radar.phase_centers_m
    )
    noise = np.eye(len(radar.phase_centers_m))
    return np.asarray(noise + np.einsum("tk,tki,tkj->tij", powers, steering, steering.conj()))


def _passage(scene: Scene, aircraft: Aircraft, drive: Drive, near_s: float) -> _Passage | None:
    """Sample the passage at about `near_s`. None if the vehicle is hardly seen."""
    radar = scene.radar
    reach_s = _SOUGHT_DWELLS * scene.dwell_s
    times_s = np.linspace(max(near_s - reach_s, 0), min(near_s + reach_s, scene.duration_s), _INSTANTS)
    sight = aircraft.sight(drive.place(times_s), times_s)
    bins = (sight.range_m - radar.near_range_m) / radar.range_spacing_m
    seen = (bins >= 0) & (bins < scene.range_bins) & (np.abs(sight.beams) < _MAIN_LOBE_BEAMS)
    if seen.sum() < _LEAST_INSTANTS:
        return None
    center_s = float(times_s[np.argmin(np.abs(sight.beams))])
    return _Passage(times_s[seen], sight.range_m[seen], (times_s[1] - times_s[0]) * radar.prf_hz, center_s)


def _two_way_rad_per_m(scene: Scene) -> float:
    """4π / λ. The simulator does not share even this with the processor, so that an error in it cannot cancel."""
    return 4 * np.pi / scene.radar.wavelength_m
