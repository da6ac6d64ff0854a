"""Heights above the ellipsoid, from any number of terrain files and a geoid."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from rasterio.fill import fillnodata
from scipy.ndimage import distance_transform_edt

from streamgmti.errors import InputError
from streamgmti.formats.maps.rasters import Raster
from streamgmti.model.geodesy import METRES_PER_DEGREE, extent_text

# The geoid's height has an rms of 30 m over the Earth and reaches 107 m, which this keeps within three sigma.
_DATUM_DOUBT_M = 40.0
# A void is filled from its rim. The ground there strays from that by about this much for each metre from the rim.
_VOID_SLOPE = 0.15
# A node has a height when pixels that have one make up this share of its weight.
_LEAST_WEIGHT = 0.499


class TerrainFiles:
    """The `Heights` of `model.terrain`. Where files overlap, the finest counts, and the others fill its voids."""

    def __init__(self, paths: Sequence[Path], geoid: float | str | None) -> None:
        self._rasters = sorted(map(Raster.open, paths), key=lambda each: each.spacing_m)
        self._bounds_deg = np.array([each.bounds_deg for each in self._rasters])
        self._geoid = Raster.open(Path(geoid)) if isinstance(geoid, str) else geoid or 0.0
        read = [*self._rasters, self._geoid]
        self.files = tuple(file for each in read if isinstance(each, Raster) for file in each.files)
        self.spacing_m = self._rasters[0].spacing_m
        self.datum_doubt_m = _DATUM_DOUBT_M * (geoid is None and not all(each.ellipsoidal for each in self._rasters))
        self.extent = extent_text(*self._bounds_deg[:, :2].min(axis=0), *self._bounds_deg[:, 2:].max(axis=0))
        self.faults: list[str] = []

    def read(self, latitudes_deg: np.ndarray, longitudes_deg: np.ndarray) -> np.ndarray:
        total_m, weights, covered = np.zeros((3, len(latitudes_deg), len(longitudes_deg)))
        for raster in self._reaching(latitudes_deg, longitudes_deg):
            sum_m, known, inside = self._sample(raster, latitudes_deg, longitudes_deg)
            share = np.clip((1 - weights) / (known + 1e-30), 0, 1)
            total_m = total_m + share * sum_m
            weights = weights + share * known
            covered = covered + inside
        known = weights > _LEAST_WEIGHT
        if not known.any():
            return np.full((2, *known.shape), np.nan)
        heights_m = total_m / np.maximum(weights, _LEAST_WEIGHT)
        doubts_m = np.zeros(known.shape)
        if np.any(~known & (covered > _LEAST_WEIGHT)):
            steps_deg = np.ptp(latitudes_deg), np.ptp(longitudes_deg) * np.cos(np.radians(latitudes_deg.mean()))
            doubts_m = _VOID_SLOPE * distance_transform_edt(
                ~known, METRES_PER_DEGREE * np.divide(steps_deg, known.shape)
            )
            heights_m = fillnodata(heights_m.astype(np.float32), known, max_search_distance=sum(known.shape))
        heights_m = heights_m + self._geoid_m(latitudes_deg, longitudes_deg, covered > _LEAST_WEIGHT)
        return np.where((covered > _LEAST_WEIGHT) & np.isfinite(heights_m), [heights_m, doubts_m], np.nan)

    def _reaching(self, latitudes_deg: np.ndarray, longitudes_deg: np.ndarray) -> list[Raster]:
        """The files whose bounds come within half the grid's size of it."""
        west, south, east, north = self._bounds_deg.T
        apart_deg = ((west + east) / 2 - longitudes_deg.mean() + 180) % 360 - 180
        near = np.abs(apart_deg) < (east - west) / 2 + np.ptp(longitudes_deg)
        near &= np.abs((south + north) / 2 - latitudes_deg.mean()) < (north - south) / 2 + np.ptp(latitudes_deg)
        return [self._rasters[n] for n in np.flatnonzero(near)]

    def _geoid_m(
        self, latitudes_deg: np.ndarray, longitudes_deg: np.ndarray, needed: np.ndarray
    ) -> "float | np.ndarray":
        """NaN where a grid has no value."""
        if not isinstance(self._geoid, Raster):
            return self._geoid
        sum_m, known, _ = self._sample(self._geoid, latitudes_deg, longitudes_deg)
        if np.any(needed & (known == 0)):
            self._note(f"{self._geoid.path}: the geoid's grid misses some of the terrain, which is not used there")
        return np.asarray(sum_m / np.where(known > 0, known, np.nan))

    def _sample(self, raster: Raster, latitudes_deg: np.ndarray, longitudes_deg: np.ndarray) -> np.ndarray:
        """A flight cannot be repeated, so a file that fails during it costs only its heights."""
        try:
            return raster.sample(latitudes_deg, longitudes_deg)
        except InputError:
            self._note(f"{raster.path}: part of it cannot be read, and is not used; check that the file is whole")
            return np.zeros((3, len(latitudes_deg), len(longitudes_deg)))

    def _note(self, fault: str) -> None:
        if fault not in self.faults:
            self.faults.append(fault)
