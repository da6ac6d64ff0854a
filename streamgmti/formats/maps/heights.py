"""Heights above the ellipsoid, from any number of terrain files and a geoid.

Heights are asked for on a grid of latitudes and longitudes, whose points are *nodes*. A *void* lies within a file that
has no height for it.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from rasterio.fill import fillnodata
from scipy.ndimage import distance_transform_edt

from streamgmti.errors import InputError
from streamgmti.formats.maps.rasters import Raster, Sums
from streamgmti.model.geodesy import METRES_PER_DEGREE, extent_text, signed_deg
from streamgmti.support.tiny import TINY_SINGLE

# The geoid's height has an rms of 30 m over the Earth and reaches 107 m, which this keeps within three sigma.
_DATUM_DOUBT_M = 40.0
# A void is filled from its rim. The ground there strays from that by about this much for each metre from the rim.
_VOID_SLOPE = 0.15
# A node has a height when pixels that have one make up this share of its weight. It is just under the half that a node
# on a file's very edge has.
_LEAST_WEIGHT = 0.499


class TerrainFiles:
    """The `Heights` of `model.terrain`. Where files overlap, the finest counts, and the others fill its voids.

    `geoid` is added to every height. It is a number of metres, or the path of a raster of them.
    """

    def __init__(self, paths: Sequence[Path], geoid: float | str | None) -> None:
        self._rasters = sorted(map(Raster.open, paths), key=lambda each: each.spacing_m)
        self._bounds_deg = np.array([each.bounds_deg for each in self._rasters])
        self._geoid = Raster.open(Path(geoid)) if isinstance(geoid, str) else geoid or 0.0
        sources = [*self._rasters, self._geoid]
        self.files = tuple(file for each in sources if isinstance(each, Raster) for file in each.files)
        self.spacing_m = self._rasters[0].spacing_m
        knows_datum = geoid is not None or all(each.ellipsoidal for each in self._rasters)
        self.datum_doubt_m = 0.0 if knows_datum else _DATUM_DOUBT_M
        west, south, east, north = self._bounds_deg.T
        self.extent = extent_text(west.min(), south.min(), east.max(), north.max())
        self.faults: list[str] = []

    def read(self, latitudes_deg: np.ndarray, longitudes_deg: np.ndarray) -> np.ndarray:
        """(height/doubt, latitude, longitude) in metres at the nodes, and NaN outside the files.

        The doubt is the standard deviation of a height that was filled into a void, and zero elsewhere.
        """
        sums = self._merged(latitudes_deg, longitudes_deg)
        known = sums.known > _LEAST_WEIGHT
        covered = sums.covered > _LEAST_WEIGHT
        if not known.any():
            return np.full((2, *known.shape), np.nan)

        heights_m = sums.heights_m / np.maximum(sums.known, _LEAST_WEIGHT)
        doubts_m = np.zeros(known.shape)
        if np.any(covered & ~known):
            doubts_m = _VOID_SLOPE * _from_known_m(known, latitudes_deg, longitudes_deg)
            heights_m = fillnodata(heights_m.astype(np.float32), known, max_search_distance=sum(known.shape))

        heights_m = heights_m + self._geoid_m(latitudes_deg, longitudes_deg, covered)
        return np.where(covered & np.isfinite(heights_m), [heights_m, doubts_m], np.nan)

    def _merged(self, latitudes_deg: np.ndarray, longitudes_deg: np.ndarray) -> Sums:
        """Add up the files from the finest on. Each gives a node only as much weight as that still lacks of 1."""
        total = Sums.zeros((len(latitudes_deg), len(longitudes_deg)))
        for raster in self._reaching(latitudes_deg, longitudes_deg):
            sums = self._sample(raster, latitudes_deg, longitudes_deg)
            share = np.clip((1 - total.known) / (sums.known + TINY_SINGLE), 0, 1)
            total = Sums(
                heights_m=total.heights_m + share * sums.heights_m,
                known=total.known + share * sums.known,
                covered=total.covered + sums.covered,
            )
        return total

    def _reaching(self, latitudes_deg: np.ndarray, longitudes_deg: np.ndarray) -> list[Raster]:
        """The files whose bounds come within half the grid's size of it."""
        west, south, east, north = self._bounds_deg.T
        apart_deg = signed_deg((west + east) / 2 - longitudes_deg.mean())
        near = np.abs(apart_deg) < (east - west) / 2 + np.ptp(longitudes_deg)
        near &= np.abs((south + north) / 2 - latitudes_deg.mean()) < (north - south) / 2 + np.ptp(latitudes_deg)
        return [self._rasters[n] for n in np.flatnonzero(near)]

    def _geoid_m(
        self, latitudes_deg: np.ndarray, longitudes_deg: np.ndarray, needed: np.ndarray
    ) -> "float | np.ndarray":
        """The geoid's height at the nodes. It is NaN where its raster has none, which is a fault at a `needed` node."""
        if not isinstance(self._geoid, Raster):
            return self._geoid
        sums = self._sample(self._geoid, latitudes_deg, longitudes_deg)
        if np.any(needed & (sums.known == 0)):
            self._note(f"{self._geoid.path}: the geoid's grid misses some of the terrain, which is not used there")
        return np.asarray(sums.heights_m / np.where(sums.known > 0, sums.known, np.nan))

    def _sample(self, raster: Raster, latitudes_deg: np.ndarray, longitudes_deg: np.ndarray) -> Sums:
        """Sample one file. A flight cannot be repeated, so a file that fails during it costs only its heights."""
        try:
            return raster.sample(latitudes_deg, longitudes_deg)
        except InputError:
            self._note(f"{raster.path}: part of it cannot be read, and is not used; check that the file is whole")
            return Sums.zeros((len(latitudes_deg), len(longitudes_deg)))

    def _note(self, fault: str) -> None:
        if fault not in self.faults:
            self.faults.append(fault)


def _from_known_m(known: np.ndarray, latitudes_deg: np.ndarray, longitudes_deg: np.ndarray) -> np.ndarray:
    """How far each node is from the nearest one that has a height."""
    spans_deg = np.ptp(latitudes_deg), np.ptp(longitudes_deg) * np.cos(np.radians(latitudes_deg.mean()))
    return np.asarray(distance_transform_edt(~known, METRES_PER_DEGREE * np.divide(spans_deg, known.shape)))
