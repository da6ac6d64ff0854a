"""The beam's squint, width and side: from the antenna's parameters where they are given, and else from the ground."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from streamgmti.formats.recordings.cphd.ambiguity import by_band, by_range_walk
from streamgmti.formats.recordings.cphd.antenna import Antenna, described_antenna
from streamgmti.formats.recordings.cphd.file import CphdFile, centers_m
from streamgmti.formats.recordings.cphd.geometry import dot, scene_side, speed_mps, unit
from streamgmti.formats.recordings.cphd.ranges import RangeGrid
from streamgmti.formats.recordings.cphd.spectrum import Look, centroids_prfs, ground_looks, width_prfs
from streamgmti.formats.recordings.cphd.timing import Timing

# The greatest squint that the settings allow is 45°.
_MOST_COSINE = math.sqrt(0.5)
# Aliases are tried up to so many to each side, which bounds the work. Even from orbit they reach over 10°.
_MOST_ALIASES = 64
# Patchy ground moves the centroid by up to this share of the beam, so a direction within it agrees with the ground.
_AGREEING_BEAMS = 0.1
# Before the ground has spoken, the odds for the alias nearest the antenna's axis or else broadside. The second are
# for broadside or the direction of an SRP that flies along, if the aliased centroid agrees with it, which chance
# brings about in one case of ten.
_NEAREST_LOG_ODDS = math.log(10)
_AGREEING_LOG_ODDS = math.log(100)
# An alias is reported as doubtful under these odds.
_SURE_LOG_ODDS = math.log(20)
# With these odds, the ground's walk overrules all else.
_DECISIVE_LOG_ODDS = math.log(1000)
# The calibration finds a centroid within half a PRF of the squint. This leaves half of that for errors.
_CAPTURE_PRFS = 0.25
# The dwell time gives the beam's width if the ground's spectrum is as wide as that to within this ratio.
_WIDTH_RATIO = 1.1
# A beam is steady if it swings by less than this share of its width.
_STEADY_BEAMS = 0.5
# A beam stays on one spot if it sweeps back by over a width, at a rate that leaves its footprint under this share of
# the aircraft's speed, and so evenly that it strays from a line by under this share of the sweep. Yaw does not.
_STARING_SHARE = 1 / 3
_EVEN_SHARE = 0.05
_LEAST_INSTANTS = 3


@dataclass
class Beam:
    """`settings` are keys of `[radar]`. One that the file does not tell is left out.

    By key, `doubts` has a warning and `refusals` an error that holds unless the user has set that key.
    """

    settings: dict[str, Any] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    refusals: dict[str, str] = field(default_factory=dict)


class _Pointing(NamedTuple):
    """The direction cosine of the beam's axis along the velocity, at some times."""

    time_s: np.ndarray
    cosines: np.ndarray


class BeamFinder:
    def __init__(self, file: CphdFile, timing: Timing, grid: RangeGrid, height_m: float) -> None:
        self._file = file
        self._grid = grid
        self._prf_hz = timing.prf_hz
        self._speed_mps = speed_mps(file)
        self._cosine_per_prf = grid.wavelength_m * timing.prf_hz / (2 * self._speed_mps)
        self._antenna: Antenna | None = described_antenna(file, grid.carrier_hz, min(height_m / grid.middle_m, 1.0))
        self._looks: list[Look] = ground_looks(file.channels[0], timing.own[0], grid, timing.prf_hz, self._speed_mps)

    def find(self) -> Beam:
        beam = Beam()
        if side := (self._antenna and self._antenna.side) or scene_side(self._file):
            beam.settings["look_side"] = side
        else:
            beam.refusals["look_side"] = "it does not say to which side the radar looks; set radar.look_side"
        width_rad = self._width_rad(beam)
        if width_rad:
            beam.settings["azimuth_beamwidth_deg"] = math.degrees(width_rad)
        pointing = self._pointing(beam, width_rad)
        if refusal := self._steering(pointing, width_rad):
            beam.refusals["squint_deg"] = (
                f"{refusal}; give a stripmap collection, or set radar.squint_deg if the beam is fixed to the aircraft"
            )
        elif pointing is not None:
            beam.settings["squint_deg"] = _degrees(self._nominal_cosine(pointing))
        return beam

    def _width_rad(self, beam: Beam) -> float:
        """Zero if nothing tells it. A dwell time may be the beam's, but also that of any aperture or the whole file."""
        if self._antenna and self._antenna.width_rad:
            return self._antenna.width_rad
        dwell_s = self._file.value("ReferenceGeometry/SRPDwellTime") or 0.0
        by_dwell_rad = dwell_s * self._speed_mps / self._grid.middle_m if dwell_s > 0 else 0.0
        if not self._looks:
            beam.doubts["azimuth_beamwidth_deg"] = (
                f"it shows no ground, and its dwell time suggests a beam of {math.degrees(by_dwell_rad):.2f}°; "
                "set radar.azimuth_beamwidth_deg if that is wrong"
            )
            return by_dwell_rad
        by_ground_rad = width_prfs(self._looks) * self._cosine_per_prf
        return by_dwell_rad if 1 / _WIDTH_RATIO < by_dwell_rad / by_ground_rad < _WIDTH_RATIO else by_ground_rad

    def _pointing(self, beam: Beam, width_rad: float) -> _Pointing | None:
        """None if nothing tells it."""
        antenna = self._antenna and _Pointing(self._antenna.time_s, self._antenna.cosines)
        if not self._looks:
            return antenna or self._assumed(beam, width_rad)
        centroids = centroids_prfs(self._looks)
        reach = math.ceil(min(_MOST_COSINE / self._cosine_per_prf, _MOST_ALIASES))
        cosines = (np.median(centroids) % 1 + np.arange(-reach - 1, reach + 1)) * self._cosine_per_prf
        cosines = cosines[np.abs(cosines) <= max(_MOST_COSINE, np.abs(cosines).min())]
        walk = by_range_walk(self._looks, cosines / self._cosine_per_prf, self._grid, self._prf_hz, self._speed_mps)
        if antenna and not self._contradicts(antenna, cosines, walk):
            return antenna
        cosine = self._likeliest(beam, cosines, walk, width_rad)
        if antenna:
            beam.doubts["squint_deg"] = (
                f"its antenna parameters give a squint of {_degrees(np.median(antenna.cosines)):.1f}°, but the ground "
                f"shows {_degrees(cosine):.1f}°, which is used; set radar.squint_deg if that is wrong"
            )
        swings = (centroids - np.median(centroids)) * self._cosine_per_prf
        broadside = abs(cosine) < _AGREEING_BEAMS * width_rad
        return _Pointing(np.array([look.time_s for look in self._looks]), swings + (0.0 if broadside else cosine))

    def _contradicts(self, antenna: _Pointing, cosines: np.ndarray, walk: np.ndarray) -> bool:
        """Whether the ground rules the antenna's direction out. The other arguments are as for `_likeliest`."""
        possible = cosines[[np.argmax(walk)]] if _lead(walk) >= _DECISIVE_LOG_ODDS else cosines
        return bool(np.abs(possible - np.median(antenna.cosines)).min() > _CAPTURE_PRFS * self._cosine_per_prf)

    def _assumed(self, beam: Beam, width_rad: float) -> _Pointing | None:
        """With neither antenna nor ground to go by: toward an SRP that flies along, or else None for broadside."""
        cosine = self._following_cosine(width_rad)
        beam.doubts["squint_deg"] = (
            "it has no antenna parameters and shows no ground, so its squint is taken as "
            f"{_degrees(np.nan_to_num(cosine)):.1f}°; set radar.squint_deg if that is wrong"
        )
        return _Pointing(np.zeros(1), np.array([cosine])) if abs(cosine) > _AGREEING_BEAMS * width_rad else None

    def _likeliest(self, beam: Beam, cosines: np.ndarray, walk: np.ndarray, width_rad: float) -> float:
        """Of the directions that have the ground's aliased centroid. `walk` has their log-likelihoods by range walk."""
        if _lead(walk) >= _DECISIVE_LOG_ODDS:
            return float(cosines[np.argmax(walk)])
        misses = np.abs(cosines - (np.median(self._antenna.cosines) if self._antenna else 0.0))
        prior = _NEAREST_LOG_ODDS * (misses == misses.min())
        for expected in (self._following_cosine(width_rad), 0.0):
            agreeing = np.abs(cosines - expected) < _AGREEING_BEAMS * width_rad
            if agreeing.any():
                prior = _AGREEING_LOG_ODDS * agreeing
                break
        odds = prior + walk + by_band(self._looks, cosines / self._cosine_per_prf, self._grid)
        ranked = cosines[np.argsort(-odds)]
        if _lead(odds) < _SURE_LOG_ODDS:
            beam.doubts["squint_deg"] = (
                f"the ground suggests a squint of {_degrees(ranked[0]):.1f}°, but {_degrees(ranked[1]):.1f}° has the "
                "same Doppler and is not ruled out; set radar.squint_deg"
            )
        return float(ranked[0])

    def _following_cosine(self, width_rad: float) -> float:
        """The direction of an SRP that flies along with the aircraft. NaN for any other."""
        vectors = self._file.channels[0].vectors
        cosines = dot(unit(vectors["SRPPos"] - centers_m(vectors)), unit(vectors["TxVel"]))
        follows = np.ptp(vectors["SRPPos"], axis=0).any() and np.ptp(cosines) < _STEADY_BEAMS * width_rad
        return float(np.median(cosines)) if follows else math.nan

    def _nominal_cosine(self, pointing: _Pointing) -> float:
        """The usual direction, but near enough to the first for the calibration to find the beam and follow it."""
        first = pointing.cosines[0]
        reach = _CAPTURE_PRFS * self._cosine_per_prf
        return float(np.clip(np.median(pointing.cosines), first - reach, first + reach))

    def _steering(self, pointing: _Pointing | None, width_rad: float) -> str | None:
        """Why this is no stripmap collection, if it is none."""
        followed = pointing is not None and len(pointing.time_s) >= _LEAST_INSTANTS
        if self._file.mode == "DYNAMIC STRIPMAP":
            if pointing is None or not followed or np.ptp(pointing.cosines) > _STEADY_BEAMS * width_rad:
                return "its mode is DYNAMIC STRIPMAP, and its beam is not seen to be steady"
        elif pointing is not None and followed:
            line = np.polynomial.Polynomial.fit(pointing.time_s, pointing.cosines, 1)
            first, last = line(pointing.time_s[[0, -1]])
            sweep = first - last
            staring = np.ptp(pointing.time_s) * self._speed_mps / self._grid.middle_m
            even = np.std(pointing.cosines - line(pointing.time_s)) < _EVEN_SHARE * sweep
            if even and sweep > width_rad and abs(1 - sweep / staring) < _STARING_SHARE:
                return "its beam stays on one spot, as in SPOTLIGHT mode"
        return None


def _lead(log_odds: np.ndarray) -> float:
    """Of the best over the second best."""
    return float(np.ptp(np.sort(log_odds)[-2:])) if len(log_odds) > 1 else math.inf


def _degrees(cosine: float) -> float:
    """The squint that has this direction cosine along the velocity."""
    return math.degrees(math.asin(np.clip(cosine, -1, 1)))
