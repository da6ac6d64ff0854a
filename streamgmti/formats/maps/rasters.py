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
from typing import Any, NamedTuple

import numpy as np
import rasterio
from rasterio import warp
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError
from rasterio.windows import Window
from scipy.interpolate import make_interp_spline

from streamgmti.errors import InputError, unreadable
from streamgmti.model.geodesy import METRES_PER_DEGREE
from streamgmti.model.terrain import LAND_M
from streamgmti.support.units import FULL_TURN_DEG, METRES_PER_FOOT, MIB, QUARTER_TURN_DEG

_WGS84 = "EPSG:4326"
# GDAL keeps this much of the pixels that it has read. Its default is a share of the machine's whole memory.
_CACHE_BYTES = 64 * MIB
# So many files are kept open, which is more than one window of terrain meets at once.
_OPEN_FILES = 16
# A projection is smooth, so it is computed at this many nodes a side and interpolated.
_PROJECTED_NODES = 5
# The last of those is moved on by this, so that they still differ where only one latitude or longitude is asked for.
_NUDGE_DEG = 1e-9
# A window is thinned to at most this many pixels a side for each node that is asked for.
_PIXELS_PER_NODE = 4
# A global grid whose pixels are centred on the poles reaches beyond them by half a pixel.
_MOST_LATITUDE_DEG = 91
_FAULTS = (RasterioError, CPLE_BaseError, ValueError)


class Sums(NamedTuple):
    """(latitude, longitude) sums over the four pixels around each node, with their bilinear weights.

    `heights_m` sums the heights, `known` the weights of the pixels that have one, and `covered` the weights of those
    that lie in the file. Tiles that adjoin add up to a whole.
    """

    heights_m: np.ndarray
    known: np.ndarray
    covered: np.ndarray

    @staticmethod
    def zeros(shape: tuple[int, ...]) -> "Sums":
        return Sums(np.zeros(shape), np.zeros(shape), np.zeros(shape))


class _Span(NamedTuple):
    """On one axis of a file, a window of `size` pixels from `first` on, which is thinned to `read` pixels."""

    first: int
    size: int
    read: int


@dataclass(frozen=True)
class Raster:
    """One file of heights.

    `bounds_deg` is west, south, east and north, with east the greater. `ellipsoidal` says that the file gives its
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
            if not (np.isfinite([west, east]).all() and -_MOST_LATITUDE_DEG <= south < north <= _MOST_LATITUDE_DEG):
                raise InputError(f"{path}: its coordinates do not fit its coordinate system; correct that")
            system = file.crs.to_wkt(version="WKT2_2019")
            in_feet = re.search(r'VERTCRS.*UNIT\["[^"]*foot', system) or re.match(
                "(?i)f(oo|ee)?t|us", file.units[0] or ""
            )
            unit_m = METRES_PER_FOOT if in_feet else 1.0
            crs_unit_m = METRES_PER_DEGREE if file.crs.is_geographic else file.crs.linear_units_factor[1]
            return Raster(
                path=path,
                files=(path, *map(Path, file.files)),
                opened_ns=opened_ns,
                bounds_deg=(west, south, east + FULL_TURN_DEG if east < west else east, north),
                spacing_m=min(file.res) * crs_unit_m,
                ellipsoidal="ellipsoidal height" in system,
                scale_m=file.scales[0] * unit_m,
                offset_m=file.offsets[0] * unit_m,
            )

    def sample(self, latitudes_deg: np.ndarray, longitudes_deg: np.ndarray) -> Sums:
        """Interpolate the file at a grid of nodes. A value that no land has counts as no height."""
        with _reading(self.path):
            file = _opened(self.path, self.opened_ns)
            columns, rows = self._pixels(file, latitudes_deg, longitudes_deg)
            most = _PIXELS_PER_NODE * max(columns.shape)
            wide = _span(columns, file.width, most)
            tall = _span(rows, file.height, most)
            if not (wide.size and tall.size):
                return Sums.zeros(columns.shape)
            window = Window(wide.first, tall.first, wide.size, tall.size)
            values = file.read(1, window=window, out_shape=(tall.read, wide.read), masked=True)

        heights_m = values.astype(float).filled(np.nan) * self.scale_m + self.offset_m
        lowest_m, highest_m = LAND_M
        known = (heights_m > lowest_m) & (heights_m < highest_m)
        layers = np.pad([np.where(known, heights_m, 0), known, np.ones(known.shape)], ((0, 0), (1, 2), (1, 2)))
        across = _among_read(columns, wide)
        down = _among_read(rows, tall)
        corners = [
            layers[:, i, j] * (1 - np.abs(down - i)) * (1 - np.abs(across - j))
            for i in (down.astype(int), down.astype(int) + 1)
            for j in (across.astype(int), across.astype(int) + 1)
        ]
        return Sums._make(np.sum(corners, axis=0))

    def _pixels(self, file: Any, latitudes_deg: np.ndarray, longitudes_deg: np.ndarray) -> np.ndarray:
        """Where the nodes lie in the file, as (column/row, latitude, longitude) from the first pixel's corner."""
        few_latitudes_deg = np.linspace(latitudes_deg[0], latitudes_deg[-1] + _NUDGE_DEG, _PROJECTED_NODES)
        few_longitudes_deg = np.linspace(longitudes_deg[0], longitudes_deg[-1] + _NUDGE_DEG, _PROJECTED_NODES)
        north, east = np.meshgrid(np.minimum(few_latitudes_deg, QUARTER_TURN_DEG), few_longitudes_deg, indexing="ij")
        x, y = np.array(warp.transform(_WGS84, file.crs, east.ravel(), north.ravel()))
        if file.crs.is_geographic:
            x = np.unwrap(x, period=FULL_TURN_DEG)
            x += FULL_TURN_DEG * np.rint(((file.bounds.left + file.bounds.right) / 2 - x.mean()) / FULL_TURN_DEG)

        pixels = _mapped(~file.transform, x, y).reshape(2, _PROJECTED_NODES, _PROJECTED_NODES)
        pixels = make_interp_spline(few_latitudes_deg, pixels, axis=1)(latitudes_deg)
        return np.asarray(make_interp_spline(few_longitudes_deg, pixels, axis=2)(longitudes_deg))


def _mapped(transform: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.array([transform.a * x + transform.b * y + transform.c, transform.d * x + transform.e * y + transform.f])


def _span(places: np.ndarray, size: int, most: int) -> _Span:
    """The window around some places on an axis of `size` pixels, thinned to at most `most`."""
    first, stop = (min(max(math.floor(each), 0), size) for each in (places.min() - 1, places.max() + 2))
    return _Span(first, stop - first, min(stop - first, most))


def _among_read(places: np.ndarray, span: _Span) -> np.ndarray:
    """Places on an axis, as fractional indices of the pixels that were read and of one of padding at each end.

    Thinning keeps the pixel under the middle of each equal share of the window, so those kept are not evenly spaced.
    """
    centres = np.floor((np.arange(span.read) + 0.5) * span.size / span.read) + 0.5
    padded = [-centres[0], *centres, 2 * span.size - centres[-1]]
    return np.asarray(np.interp(places - span.first, padded, np.arange(span.read + 2)))


@lru_cache(maxsize=_OPEN_FILES)
def _opened(path: Path, _opened_ns: int) -> Any:
    return rasterio.open(path.absolute())


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Bound GDAL's cache, silence its warnings, and turn its errors into an `InputError` that names the file."""
    try:
        with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES), warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except _FAULTS as error:
        cause = " ".join(str(error.__cause__ or error).split()).rstrip(".")
        raise InputError(
            f"{path}: cannot be read as a raster ({cause}); give a whole GeoTIFF, VRT, DTED or HGT"
        ) from None
    except OSError as error:
        raise unreadable(path, error) from None
