"""Where the beam points and how wide it is, by the file's optional Antenna parameters.

The transmitting and the receiving antenna are the two *ends*. Many files fill these parameters with *placeholders*,
such as zeros, which must not be taken for a real antenna.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval, polyval2d

from streamgmti.formats.recordings.cphd.file import CphdFile, has
from streamgmti.formats.recordings.cphd.geometry import Axes, dot, side_of, unit
from streamgmti.support.decibels import amplitude_db

# The antenna is looked at in so many vectors, spread over the file.
_INSTANTS = 64
# The antenna's X and Y axes must be of unit length and at right angles to within this, or they are placeholders.
_AXES_SLACK = 0.01
# An antenna is a placeholder too if its boresight misses the swath by over 45°, which has this cosine.
_LEAST_ALIGNMENT = np.sqrt(0.5)
# The beam's edges are sought at these offsets in direction cosine, which span the widths that the settings allow.
_OFFSETS = np.geomspace(1e-4, 0.5, 1000)
# Where the one-way gain is down by a half, that of both ways is down by this.
_EDGE_DB = amplitude_db(0.5)


class Antenna(NamedTuple):
    """The beam as the file describes it.

    `cosines` is the direction cosine along the velocity of the beam's axis at mid swath, at the values `time_s` of
    TxTime. `width_rad` is the one-way 3 dB width of an antenna that has the same two-way width. It and the look `side`
    are None where the parameters do not tell them.
    """

    time_s: np.ndarray
    cosines: np.ndarray
    width_rad: float | None
    side: str | None


class _End(NamedTuple):
    """The transmitting or the receiving antenna, by instant.

    `length` (instant, 3) is the one of its X and Y axes that lies along the track, `steering` the boresight's direction
    cosine on that axis, and `boresight` (instant, 3) the whole direction. `gains_db` (aft/fore, offset) is the one-way
    gain at `_OFFSETS` to each side of the boresight along that axis.
    """

    length: np.ndarray
    steering: np.ndarray
    boresight: np.ndarray
    gains_db: np.ndarray


def described_antenna(file: CphdFile, carrier_hz: float, depression_sine: float) -> Antenna | None:
    """The first channel's beam, or None if the file does not give it at most instants.

    `depression_sine` is the height over the range at mid swath.
    """
    vectors = file.channels[0].vectors
    vectors = vectors[np.unique(np.linspace(0, len(vectors) - 1, _INSTANTS).astype(int))]
    axes = Axes.of(vectors)
    # Placeholders give NaN on the way, and are known by it.
    with np.errstate(all="ignore"):
        ends = [end for name in ("Tx", "Rcv") if (end := _end(file, name, vectors, axes, carrier_hz))]
        if not ends:
            return None
        cosines = np.array([_swath_cosines(end, axes, depression_sine) for end in ends])

    # The product of two beams peaks between their axes, nearer to that of the narrower.
    widths_rad = [_width_rad(2 * end.gains_db) for end in ends]
    weights = [width**-2 for width in widths_rad if width] if all(widths_rad) else None
    cosines = np.average(cosines, axis=0, weights=weights)

    known = np.isfinite(cosines)
    if 2 * known.sum() <= len(known):
        return None
    width_rad = _width_rad(ends[0].gains_db + ends[-1].gains_db) if all(widths_rad) else None
    side = side_of(float(np.median(dot(ends[-1].boresight, axes.right)[known])))
    return Antenna(vectors["TxTime"][known], cosines[known], width_rad, side)


def _end(file: CphdFile, end: str, vectors: np.ndarray, axes: Axes, carrier_hz: float) -> _End | None:
    """The antenna of the end "Tx" or "Rcv" at these vectors, or None if the file does not give its axes."""
    frame, pattern = _nodes(file, end)
    plane = _plane(file, end, frame, vectors)
    if plane is None:
        return None
    x_axis, y_axis = plane
    steering = _steering(file, end, pattern, vectors, carrier_hz)
    x_cosine, y_cosine = steering.T[..., None]
    normal = np.cross(x_axis, y_axis) * np.sqrt(1 - dot(steering, steering))[:, None]
    boresight = x_cosine * x_axis + y_cosine * y_axis + normal
    along = int(np.argmax(np.nanmean(np.abs(dot(plane, axes.forward)), axis=1)))
    return _End(plane[along], steering[:, along], boresight, _gains_db(file, pattern, along, carrier_hz))


def _plane(file: CphdFile, end: str, frame: Any, vectors: np.ndarray) -> np.ndarray | None:
    """The (X/Y, instant, 3) unit axes of an antenna's face, or None if they are missing or placeholders.

    Version 1.1.0 may give each vector's own, which then go before the polynomials of the XML's `frame`.
    """
    own = [vectors[name] for name in (f"{end}ACX", f"{end}ACY") if has(vectors, name)]
    if len(own) == 2 and _are_orthonormal(*own):
        return unit(np.array(own))
    if frame is None:
        return None
    fitted = [polyval(vectors["TxTime"], file.needed(f"{name}AxisPoly", frame)).T for name in "XY"]
    return unit(np.array(fitted)) if _are_orthonormal(*fitted) else None


def _steering(file: CphdFile, end: str, pattern: Any, vectors: np.ndarray, carrier_hz: float) -> np.ndarray:
    """The (instant, X/Y) direction cosines of the electrical boresight at the carrier.

    Version 1.1.0 may give each vector's own, which go before the polynomials of the XML's `pattern` unless all are 0.
    """
    steering = np.zeros((len(vectors), 2))
    if pattern is not None:
        steering = np.array([polyval(vectors["TxTime"], file.needed(f"EB/DC{name}Poly", pattern)) for name in "XY"]).T
    if has(vectors, f"{end}EB") and np.nan_to_num(vectors[f"{end}EB"]).any():
        steering = vectors[f"{end}EB"].astype(float)
    if pattern is not None:
        steering = steering / _frequency_scales(file, pattern, "EBFreqShift", carrier_hz)
    return steering


def _nodes(file: CphdFile, end: str) -> tuple[Any, Any]:
    """The XML's AntCoordFrame and AntPattern of one end of the first channel. Either may be None."""
    channel = file.identified("Channel/Parameters", file.channels[0].name)
    if channel is None:
        return None, None
    center = file.identified("Antenna/AntPhaseCenter", file.value(f"Antenna/{end}APCId", channel))
    frame = None if center is None else file.identified("Antenna/AntCoordFrame", file.value("ACFId", center))
    return frame, file.identified("Antenna/AntPattern", file.value(f"Antenna/{end}APATId", channel))


def _are_orthonormal(x_axis: np.ndarray, y_axis: np.ndarray) -> bool:
    """Whether these (instant, 3) axes are of unit length and at right angles, at most instants."""
    errors = np.abs([dot(x_axis, x_axis) - 1, dot(y_axis, y_axis) - 1, dot(x_axis, y_axis)]).max(axis=0)
    return bool(np.mean(errors < _AXES_SLACK) > 0.5)


def _frequency_scales(file: CphdFile, pattern: Any, effect: str, carrier_hz: float) -> np.ndarray:
    """By how much the X and Y direction cosines of a pattern shrink from its FreqZero to the carrier.

    `effect` is the flag EBFreqShift, for the steering, or MLFreqDilation, for the main lobe.
    """
    if not file.value(effect, pattern):
        return np.ones(2)
    shares = [file.value(f"{effect}SF/DC{name}SF", pattern) for name in "XY"]
    change = carrier_hz / np.float64(file.needed("FreqZero", pattern)) - 1
    return np.array([1 + change * (1 if share is None else share) for share in shares])


def _gains_db(file: CphdFile, pattern: Any, along: int, carrier_hz: float) -> np.ndarray:
    """The (aft/fore, offset) one-way gains over that of the boresight, on the X or Y axis that is `along` track.

    They are the array's alone, and zeros if it has none. The element's pattern is far wider, and changes the width
    little.
    """
    coefficients = None if pattern is None else file.value("Array/GainPoly", pattern)
    if coefficients is None:
        return np.zeros((2, len(_OFFSETS)))
    scale = _frequency_scales(file, pattern, "MLFreqDilation", carrier_hz)[along]
    offsets = np.outer([-1, 1], _OFFSETS) * scale
    # The polynomial takes the offsets on the X and the Y axis, of which the one across the track is zero.
    x_offsets, y_offsets = [offsets if axis == along else np.zeros_like(offsets) for axis in range(2)]
    return np.asarray(polyval2d(x_offsets, y_offsets, coefficients) - coefficients[0, 0])


def _width_rad(two_way_db: np.ndarray) -> float | None:
    """The width between the edges of (aft/fore, offset) two-way gains.

    It is None for a pattern without an edge, such as the placeholder of zeros.
    """
    width_rad = 0.0
    for gains_db in two_way_db:
        first_outside = int(np.argmax(gains_db <= _EDGE_DB))
        if not first_outside:
            return None
        around = [first_outside, first_outside - 1]
        width_rad += float(np.interp(_EDGE_DB, gains_db[around], _OFFSETS[around]))
    return width_rad


def _swath_cosines(end: _End, axes: Axes, depression_sine: float) -> np.ndarray:
    """The direction cosine along the velocity at which the beam's axis meets the ground at mid swath.

    The beam is a fan: a cone about the antenna's length. With yaw or pitch, its cosine along the velocity changes with
    elevation, and the boresight need not point right at the swath. It is NaN where that points far away.
    """
    climb = dot(end.length, axes.up)
    level = end.length - climb[:, None] * axes.up
    ahead = (end.steering + depression_sine * climb) / np.linalg.norm(level, axis=1)
    aside = np.sqrt(np.maximum(1 - depression_sine**2 - ahead**2, 0))
    across = unit(np.cross(level, axes.up))
    across *= np.sign(dot(across, end.boresight))[:, None]
    sight = ahead[:, None] * unit(level) + aside[:, None] * across - depression_sine * axes.up
    return np.where(dot(sight, end.boresight) > _LEAST_ALIGNMENT, dot(sight, axes.forward), np.nan)
