"""The beam's squint, width and side: from the antenna's parameters where they are given, and else from the ground.

A *cosine* here is a direction cosine along the aircraft's velocity, which is the sine of a squint. The ground's Doppler
centroid gives it only up to whole PRFs, and each of the possible directions is an *alias*.
"""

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
# The prior odds for the alias that is nearest to the antenna's axis, or without an antenna to broadside.
_NEAREST_LOG_ODDS = math.log(10)
# The prior odds for an alias that agrees with broadside, or with the direction of an SRP that flies along. They are ten
# times as high, since chance brings such agreement about in one case of ten.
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
# A beam that stays on one spot sweeps back so fast that its footprint moves at under this share of the flight's speed.
_STARING_SHARE = 1 / 3
# It also sweeps so evenly that it strays from a line by under this share of the sweep, rms. A yawing aircraft does not.
_EVEN_SHARE = 0.05
# A beam's motion is judged only from this many instants or more, since a line passes through any two.
_LEAST_INSTANTS = 3


@dataclass
class Beam:
    """What a file tells of its beam. `settings` are keys of `[radar]`, and one that it does not tell is left out.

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
    """Weighs a file's antenna parameters against its ground. `height_m` is the aircraft's, over the ground."""

    def __init__(self, file: CphdFile, timing: Timing, grid: RangeGrid, height_m: float) -> None:
        self._file = file
        self._grid = grid
        self._prf_hz = timing.prf_hz
        self._speed_mps = speed_mps(file)
        self._cosine_per_prf = grid.wavelength_m * timing.prf_hz / (2 * self._speed_mps)
        self._antenna: Antenna | None = described_antenna(file, grid.carrier_hz, min(height_m / grid.middle_m, 1.0))
        self._looks: list[Look] = ground_looks(file.channels[0], timing.own[0], grid, timing.prf_hz, self._speed_mps)

    def find(self) -> Beam:
        """Find the side, the width and the squint, with all that is in doubt of them."""
        beam = Beam()
        if side := (self._antenna and self._antenna.side) or scene_side(self._file):
            beam.settings["look_side"] = side
        else:
            beam.refusals["look_side"] = "it does not say to which side the radar looks; set radar.look_side"

        width_rad = self._width_rad(beam)
        if width_rad:
            beam.settings["azimuth_beamwidth_deg"] = math.degrees(width_rad)

        pointing = self._pointing(beam, width_rad)
        if refusal := self._why_no_stripmap(pointing, width_rad):
            beam.refusals["squint_deg"] = (
                f"{refusal}; give a stripmap collection, or set radar.squint_deg if the beam is fixed to the aircraft"
            )
        elif pointing is not None:
            beam.settings["squint_deg"] = _squint_deg(self._nominal_cosine(pointing))
        return beam

    def _width_rad(self, beam: Beam) -> float:
        """The one-way 3 dB width, or zero if nothing tells it. The antenna's parameters go first.

        The file's dwell time may be the beam's, but also that of any aperture or of the whole file. So it counts only
        where the ground's spectrum agrees with it, or where there is no ground.
        """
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
        """Where the beam points over time, or None if nothing tells it.

        The antenna's parameters count unless the ground contradicts them. Otherwise the ground's centroid does, on its
        likeliest alias.
        """
        antenna = self._antenna and _Pointing(self._antenna.time_s, self._antenna.cosines)
        if not self._looks:
            return antenna or self._assumed_pointing(beam, width_rad)

        centroids = centroids_prfs(self._looks)
        cosines = self._aliases(float(np.median(centroids)))
        walk = by_range_walk(self._looks, cosines / self._cosine_per_prf, self._grid, self._prf_hz, self._speed_mps)
        if antenna and not self._contradicts(antenna, cosines, walk):
            return antenna

        cosine = self._likeliest_alias(beam, cosines, walk, width_rad)
        if antenna:
            beam.doubts["squint_deg"] = (
                f"its antenna parameters give a squint of {_squint_deg(np.median(antenna.cosines)):.1f}°, but the "
                f"ground shows {_squint_deg(cosine):.1f}°, which is used; set radar.squint_deg if that is wrong"
            )
        swings = (centroids - np.median(centroids)) * self._cosine_per_prf
        broadside = abs(cosine) < _AGREEING_BEAMS * width_rad
        return _Pointing(np.array([look.time_s for look in self._looks]), swings + (0.0 if broadside else cosine))

    def _aliases(self, centroid_prfs: float) -> np.ndarray:
        """The cosines that have this aliased centroid and that the settings allow, or failing that the least one."""
        reach = math.ceil(min(_MOST_COSINE / self._cosine_per_prf, _MOST_ALIASES))
        cosines = (centroid_prfs % 1 + np.arange(-reach - 1, reach + 1)) * self._cosine_per_prf
        return np.asarray(cosines[np.abs(cosines) <= max(_MOST_COSINE, np.abs(cosines).min())])

    def _contradicts(self, antenna: _Pointing, cosines: np.ndarray, walk: np.ndarray) -> bool:
        """Whether the ground rules out the antenna's direction. The other arguments are as for `_likeliest_alias`."""
        possible = cosines[[np.argmax(walk)]] if _lead_log_odds(walk) >= _DECISIVE_LOG_ODDS else cosines
        return bool(np.abs(possible - np.median(antenna.cosines)).min() > _CAPTURE_PRFS * self._cosine_per_prf)

    def _assumed_pointing(self, beam: Beam, width_rad: float) -> _Pointing | None:
        """With neither antenna nor ground, point toward an SRP that flies along. None stands for broadside."""
        cosine = self._following_cosine(width_rad)
        beam.doubts["squint_deg"] = (
            "it has no antenna parameters and shows no ground, so its squint is taken as "
            f"{_squint_deg(np.nan_to_num(cosine)):.1f}°; set radar.squint_deg if that is wrong"
        )
        return _Pointing(np.zeros(1), np.array([cosine])) if abs(cosine) > _AGREEING_BEAMS * width_rad else None

    def _likeliest_alias(self, beam: Beam, cosines: np.ndarray, walk: np.ndarray, width_rad: float) -> float:
        """Choose among the aliases `cosines`, whose log-likelihoods by range walk are `walk`.

        A close choice is added to the beam's doubts.
        """
        if _lead_log_odds(walk) >= _DECISIVE_LOG_ODDS:
            return float(cosines[np.argmax(walk)])
        band = by_band(self._looks, cosines / self._cosine_per_prf, self._grid)
        log_odds = self._prior_log_odds(cosines, width_rad) + walk + band
        ranked = cosines[np.argsort(-log_odds)]
        if _lead_log_odds(log_odds) < _SURE_LOG_ODDS:
            beam.doubts["squint_deg"] = (
                f"the ground suggests a squint of {_squint_deg(ranked[0]):.1f}°, but {_squint_deg(ranked[1]):.1f}° "
                "has the same Doppler and is not ruled out; set radar.squint_deg"
            )
        return float(ranked[0])

    def _prior_log_odds(self, cosines: np.ndarray, width_rad: float) -> np.ndarray:
        """Favour the alias that agrees with an SRP that flies along, or else with broadside, or else the nearest."""
        for expected in (self._following_cosine(width_rad), 0.0):
            agreeing = np.abs(cosines - expected) < _AGREEING_BEAMS * width_rad
            if agreeing.any():
                return np.where(agreeing, _AGREEING_LOG_ODDS, 0.0)
        misses = np.abs(cosines - (np.median(self._antenna.cosines) if self._antenna else 0.0))
        return np.where(misses == misses.min(), _NEAREST_LOG_ODDS, 0.0)

    def _following_cosine(self, width_rad: float) -> float:
        """The cosine of an SRP that flies along with the aircraft, and NaN for any other SRP."""
        vectors = self._file.channels[0].vectors
        cosines = dot(unit(vectors["SRPPos"] - centers_m(vectors)), unit(vectors["TxVel"]))
        follows = np.ptp(vectors["SRPPos"], axis=0).any() and np.ptp(cosines) < _STEADY_BEAMS * width_rad
        return float(np.median(cosines)) if follows else math.nan

    def _nominal_cosine(self, pointing: _Pointing) -> float:
        """The median cosine, but near enough to the first for the calibration to find the beam and follow it."""
        first = pointing.cosines[0]
        reach = _CAPTURE_PRFS * self._cosine_per_prf
        return float(np.clip(np.median(pointing.cosines), first - reach, first + reach))

    def _why_no_stripmap(self, pointing: _Pointing | None, width_rad: float) -> str | None:
        """Why this is no stripmap collection, or None if it is one."""
        if pointing is not None and len(pointing.time_s) < _LEAST_INSTANTS:
            pointing = None
        if self._file.mode == "DYNAMIC STRIPMAP":
            if pointing is None or np.ptp(pointing.cosines) > _STEADY_BEAMS * width_rad:
                return "its mode is DYNAMIC STRIPMAP, and its beam is not seen to be steady"
        elif pointing is not None and self._stares(pointing, width_rad):
            return "its beam stays on one spot, as in SPOTLIGHT mode"
        return None

    def _stares(self, pointing: _Pointing, width_rad: float) -> bool:
        """Whether the beam sweeps back evenly, by over its width, and about as fast as a spot on the ground passes."""
        line = np.polynomial.Polynomial.fit(pointing.time_s, pointing.cosines, 1)
        first, last = line(pointing.time_s[[0, -1]])
        sweep = first - last
        staring_sweep = np.ptp(pointing.time_s) * self._speed_mps / self._grid.middle_m
        even = np.std(pointing.cosines - line(pointing.time_s)) < _EVEN_SHARE * sweep
        return bool(even and sweep > width_rad and abs(1 - sweep / staring_sweep) < _STARING_SHARE)


def _lead_log_odds(log_odds: np.ndarray) -> float:
    """By how much the best of some log odds leads the second best."""
    return float(np.ptp(np.sort(log_odds)[-2:])) if len(log_odds) > 1 else math.inf


def _squint_deg(cosine: float) -> float:
    """The squint that has this direction cosine along the velocity."""
    return math.degrees(math.asin(np.clip(cosine, -1, 1)))
