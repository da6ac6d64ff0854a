"""One raster of heights in any coordinate system, read in windows and interpolated at latitudes and longitudes."""

import math
import re
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio import warp
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError
from rasterio.windows import Window
from scipy.interpolate import make_interp_spline

from streamgmti.errors import InputError
from streamgmti.model.geodesy import METRES_PER_DEGREE
from streamgmti.model.terrain import LAND_M

_WGS84 = "EPSG:4326"
_CACHE_MB = 64
_OPEN_FILES = 16
# A projection is smooth, so it is computed at this many nodes a side and interpolated.
_PROJECTED_NODES = 5
# A window is thinned to at most this many pixels a side for each node that is asked for.
_PIXELS_PER_NODE = 4
_FOOT_M = 0.3048
_FAULTS = (RasterioError, CPLE_BaseError, ValueError)


@dataclass(frozen=True)
class Raster:
    """`bounds_deg` is west, south, east and north, with east the greater. `ellipsoidal` says that the file gives its
    heights above the ellipsoid. A value times `scale_m`, plus `offset_m`, is a height.

    `files` are its own and those that it draws on, as a VRT does. `opened_ns` keeps it from sharing the cached pixels
    of an earlier opening, since when they may have changed.
    """

    path: Path
    files: tuple[Path, ...]
    opened_ns: int
    bounds_deg: tuple[float, float, float, float]
    spacing_m: float
    ellipsoidal: bool
    scale_m: float
    offset_m: float

    @staticmethod
    def open(path: Path) -> "Raster":
        """Raises `InputError` for a file that is no placed raster of heights."""
        with _reading(path):
            path.stat()
            opened_ns = time.monotonic_ns()
            file = _opened(path, opened_ns)
            if file.count != 1 and (not file.count or file.dtypes[0] == "uint8"):
                raise InputError(f"{path}: has {file.count} bands, as a picture does; give a raster of heights")
            if not file.crs or file.transform.is_identity:
                raise InputError(f"{path}: does not say where on the Earth it lies; give it a coordinate system")
            # A file that was cut off lacks its last pixel.
            file.read(1, window=Window(file.width - 1, file.height - 1, 1, 1))
            x, y = _mapped(file.transform, *np.meshgrid([0, file.width], [0, file.height]))
            west, south, east, north = warp.transform_bounds(file.crs, _WGS84, x.min(), y.min(), x.max(), y.max())
            if not (np.isfinite([west, east]).all() and -91 <= south < north <= 91):
                raise InputError(f"{path}: its coordinates do not fit its coordinate system; correct that")
            system = file.crs.to_wkt(version="WKT2_2019")
            in_feet = re.search(r'VERTCRS.*UNIT\["[^"]*foot', system) or re.match(
                "(?i)f(oo|ee)?t|us", file.units[0] or ""
            )
            unit_m = _FOOT_M if in_feet else 1.0
            return Raster(
                path,
                (path, *map(Path, file.files)),
                opened_ns,
                (west, south, east + 360 * (east < west), north),
                min(file.res) * (METRES_PER_DEGREE if file.crs.is_geographic else file.crs.linear_units_factor[1]),
                "ellipsoidal height" in system,
                file.scales[0] * unit_m,
                file.offsets[0] * unit_m,
            )

    def sample(self, latitudes_deg: np.ndarray, longitudes_deg: np.ndarray) -> np.ndarray:
        """Three (latitude, longitude) sums over the four pixels around each node, with their bilinear weights: of the
        heights, of the pixels that have one, and of those that lie in the file. Tiles that adjoin add up to a whole.
        """
        with _reading(self.path):
            file = _opened(self.path, self.opened_ns)
            columns, rows = self._pixels(file, latitudes_deg, longitudes_deg)
            most = _PIXELS_PER_NODE * max(columns.shape)
            (left, width, wide) = _span(columns, file.width, most)
            (top, height, tall) = _span(rows, file.height, most)
            if not (width and height):
                return np.zeros((3, *columns.shape))
            values = file.read(1, window=Window(left, top, width, height), out_shape=(tall, wide), masked=True)
        heights_m = values.astype(float).filled(np.nan) * self.scale_m + self.offset_m
        known = (heights_m > LAND_M[0]) & (heights_m < LAND_M[1])
        layers = np.pad([np.where(known, heights_m, 0), known, np.ones(known.shape)], ((0, 0), (1, 2), (1, 2)))
        across = _among_read(columns - left, width, wide)
        down = _among_read(rows - top, height, tall)
        return np.asarray(
            sum(
                layers[:, i, j] * (1 - np.abs(down - i)) * (1 - np.abs(across - j))
                for i in (down.astype(int), down.astype(int) + 1)
                for j in (across.astype(int), across.astype(int) + 1)
            )
        )

    def _pixels(self, file: Any, latitudes_deg: np.ndarray, longitudes_deg: np.ndarray) -> np.ndarray:
        """(column/row, latitude, longitude), counted from the first pixel's corner."""
        few = [np.linspace(each[0], each[-1] + 1e-9, _PROJECTED_NODES) for each in (latitudes_deg, longitudes_deg)]
        latitudes, longitudes = (each.ravel() for each in np.meshgrid(np.minimum(few[0], 90), few[1], indexing="ij"))
        x, y = np.array(warp.transform(_WGS84, file.crs, longitudes, latitudes))
        if file.crs.is_geographic:
            x = np.unwrap(x, period=360)
            x += 360 * np.rint(((file.bounds.left + file.bounds.right) / 2 - x.mean()) / 360)
        pixels = _mapped(~file.transform, x, y).reshape(2, _PROJECTED_NODES, _PROJECTED_NODES)
        pixels = make_interp_spline(few[0], pixels, axis=1)(latitudes_deg)
        return np.asarray(make_interp_spline(few[1], pixels, axis=2)(longitudes_deg))


def _mapped(transform: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.array([transform.a * x + transform.b * y + transform.c, transform.d * x + transform.e * y + transform.f])


def _span(places: np.ndarray, size: int, most: int) -> tuple[int, int, int]:
    """The first of the pixels around some places, how many they are, and how many of them are read."""
    first, stop = (min(max(math.floor(each), 0), size) for each in (places.min() - 1, places.max() + 2))
    return first, stop - first, min(stop - first, most)


def _among_read(places: np.ndarray, size: int, read: int) -> np.ndarray:
    """Places along a window of `size` pixels, as fractional indices of the `read` ones and one of padding at each end.

    Thinning keeps the pixel under the middle of each equal share of the window, so those kept are not evenly spaced.
    """
    centres = np.floor((np.arange(read) + 0.5) * size / read) + 0.5
    return np.asarray(np.interp(places, [-centres[0], *centres, 2 * size - centres[-1]], np.arange(read + 2)))


@lru_cache(maxsize=_OPEN_FILES)
def _opened(path: Path, _opened_ns: int) -> Any:
    return rasterio.open(path.absolute())


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with rasterio.Env(GDAL_CACHEMAX=_CACHE_MB << 20), warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except _FAULTS as error:
        cause = " ".join(str(error.__cause__ or error).split()).rstrip(".")
        raise InputError(
            f"{path}: cannot be read as a raster ({cause}); give a whole GeoTIFF, VRT, DTED or HGT"
        ) from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
