"""The parts of a CPHD file: its XML, and each channel's vectors with their parameters."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamgmti.errors import InputError, needs_extra
from streamgmti.formats.recordings.arrays import Variable, mapped, packed_strides


class _Limits(NamedTuple):
    """The least and the greatest size that a parameter can have, in SI units."""

    least: float
    most: float


# An antenna lies between the poles' radius of 6,357 km and the highest orbit that the settings allow.
_ANTENNA_RADII_M = _Limits(6.3e6, 1e7)
# The limits of frequency, as those of speed below, are about those of the settings too.
_FREQUENCIES_HZ = _Limits(1e6, 1e12)
# The per-vector parameters without which a vector cannot be placed in time, range and frequency. SC0 and SCSS, the
# first sample and the samples' spacing, are frequencies or delays according to the file's domain.
_NEEDED = {
    "TxTime": _Limits(0, 1e10),
    "TxPos": _ANTENNA_RADII_M,
    "TxVel": _Limits(1, 1e4),
    "RcvPos": _ANTENNA_RADII_M,
    "SRPPos": _Limits(0, _ANTENNA_RADII_M.most),
    "FX1": _FREQUENCIES_HZ,
    "FX2": _FREQUENCIES_HZ,
    "TOA1": _Limits(0, 1),
    "TOA2": _Limits(0, 1),
    "SC0": _Limits(0, _FREQUENCIES_HZ.most),
    "SCSS": _Limits(1e-13, _FREQUENCIES_HZ.most),
}
# The value of the parameter SIGNAL that marks a vector's samples as normal.
_NORMAL_SIGNAL = 1


@dataclass(frozen=True)
class Channel:
    """One channel's usable vectors.

    `vectors` are their parameters, and `rows` their places in `signal` (vector, sample). The file declares `declared`
    vectors. Of those, `unusable` are marked so or lack a parameter, and the samples of `cut_off` are missing.
    """

    name: str
    vectors: np.ndarray
    rows: np.ndarray
    signal: Variable
    declared: int
    unusable: int
    cut_off: int

    def samples(self, chosen: np.ndarray) -> np.ndarray:
        """The complex (vector, sample) values of the usable vectors with these indices, times their AmpSF."""
        rows = self.rows[chosen]
        runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)
        stored = np.concatenate([self.signal.read((slice(run[0], run[-1] + 1), slice(None))) for run in runs])
        values = stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored.astype(complex)
        return np.asarray(values * self.vectors["AmpSF"][chosen, None] if has(self.vectors, "AmpSF") else values)


class CphdFile:
    """An open file, with its `channels` and its radar `mode` in capitals.

    Opening it refuses a file that does not hold two or more channels of stripmap samples.
    """

    def __init__(self, path: Path) -> None:
        with needs_extra("cphd"):
            import sarkit.cphd
        self.path = path
        with open(path, "rb") as file:
            try:
                signal_offset = int(sarkit.cphd.read_file_header(file)[1]["SIGNAL_BLOCK_BYTE_OFFSET"])
                file.seek(0)
                reader = sarkit.cphd.Reader(file)
                self._tree = reader.metadata.xmltree
                self._helper = sarkit.cphd.XmlHelper(self._tree)
                sample = sarkit.cphd.binary_format_string_to_dtype(self.needed("Data/SignalArrayFormat"))
                nodes = self._tree.findall(_in_any_namespace("Data/Channel"))
                parameters = [reader.read_pvps(self.needed("Identifier", node)) for node in nodes]
            except InputError:
                raise
            except Exception:
                # sarkit and lxml raise errors of many kinds for a damaged file.
                raise InputError(f"{path}: not a CPHD 1.0.1 or 1.1.0 file, or damaged; check it") from None
        self.mode = str(self.value("CollectionID/RadarMode/ModeType")).strip().upper()
        self._check_kind(nodes)
        self.channels = [
            self._channel(node, vectors, sample.newbyteorder(">"), signal_offset)
            for node, vectors in zip(nodes, parameters, strict=True)
        ]

    def value(self, path: str, node: Any = None) -> Any:
        """The value of the XML element at a path such as `Global/SGN`, or None if there is none.

        The path starts from `node`, or else from the root.
        """
        element = (self._tree if node is None else node).find(_in_any_namespace(path))
        try:
            return None if element is None else self._helper.load_elem(element)
        except Exception:
            raise InputError(f"{self.path}: {path} in its XML is not valid; correct it") from None

    def needed(self, path: str, node: Any = None) -> Any:
        """The `value` of an element that must be there. Raises `InputError` if it is not."""
        value = self.value(path, node)
        if value is None:
            raise InputError(f"{self.path}: its XML lacks {path}; add it")
        return value

    def identified(self, path: str, identifier: str | None) -> Any:
        """The node at a path that has this Identifier, or None."""
        nodes = self._tree.findall(_in_any_namespace(path))
        return next((node for node in nodes if self.value("Identifier", node) == identifier), None)

    def _check_kind(self, nodes: list[Any]) -> None:
        """Refuse a kind of collection that cannot be processed. `nodes` are the XML's Data/Channel."""
        if self.mode == "SPOTLIGHT":
            raise InputError(
                f"{self.path}: its mode is SPOTLIGHT, and a beam that stays on one spot cannot be processed; "
                "give a stripmap collection"
            )
        if len(nodes) < 2:
            raise InputError(f"{self.path}: it needs two or more channels, and has {len(nodes)}; check it")
        if len({self.needed("NumSamples", node) for node in nodes}) > 1:
            raise InputError(f"{self.path}: its channels differ in NumSamples; resample them to one size first")
        if self.value("Data/SignalCompressionID") is not None:
            raise InputError(f"{self.path}: its signal is compressed; decompress it first")

    def _channel(self, node: Any, vectors: np.ndarray, sample: np.dtype, signal_offset: int) -> Channel:
        """Map one channel's samples, and leave out the vectors that are cut off or unusable."""
        name = self.needed("Identifier", node)
        declared = len(vectors)
        samples = self.needed("NumSamples", node)
        shape = declared, samples
        offset = signal_offset + self.needed("SignalArrayByteOffset", node)
        if lacking := [each for each in _NEEDED if not has(vectors, each)]:
            raise InputError(f"{self.path}: its vectors lack the parameter {lacking[0]}; add it")
        if min(shape) < 2 or offset < 0:
            raise InputError(f"{self.path}: channel {name} has {declared} vectors of {samples} samples; check it")

        signal = mapped(name, self.path, sample, shape, offset, packed_strides(shape, sample.itemsize))
        whole = signal.shape[0]
        if whole < 2:
            raise InputError(f"{self.path}: cut off before its channel {name}; copy it again")
        rows = np.flatnonzero(_usable(vectors[:whole]))
        if len(rows) < 2:
            raise InputError(
                f"{self.path}: the vectors of channel {name} have SIGNAL other than 1, or parameters that are not "
                "valid; check how it was written"
            )
        return Channel(
            name, vectors[rows], rows, signal, declared, unusable=whole - len(rows), cut_off=declared - whole
        )


def has(vectors: np.ndarray, parameter: str) -> bool:
    """Whether the vectors have an optional parameter."""
    return parameter in (vectors.dtype.names or ())


def centers_m(vectors: np.ndarray) -> np.ndarray:
    """The (vector, 3) two-way phase centres, midway between transmitter and receiver, on Earth-fixed axes."""
    return np.asarray((vectors["TxPos"] + vectors["RcvPos"]) / 2)


def _usable(vectors: np.ndarray) -> np.ndarray:
    """Whether each vector is marked as normal and has parameters that are finite and possible."""
    usable = vectors["SIGNAL"] == _NORMAL_SIGNAL if has(vectors, "SIGNAL") else np.ones(len(vectors), bool)
    for name, (least, most) in _NEEDED.items():
        with np.errstate(all="ignore"):
            sizes = np.linalg.norm(vectors[name].reshape(len(vectors), -1), axis=1)
        usable &= (sizes >= least) & (sizes <= most)
    if has(vectors, "AmpSF"):
        usable &= np.isfinite(vectors["AmpSF"])
    rising = (vectors["FX2"] > vectors["FX1"]) & (vectors["TOA2"] > vectors["TOA1"]) & (vectors["SCSS"] > 0)
    return np.asarray(usable & rising)


def _in_any_namespace(path: str) -> str:
    return "/".join(f"{{*}}{name}" for name in path.split("/"))
