"""Reading SigMF: our own recordings, which carry their settings, and those of other tools."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamgmti.config import Config
from streamgmti.errors import InputError
from streamgmti.formats.recordings.arrays import mapped, packed_strides
from streamgmti.formats.recordings.layout import arrange
from streamgmti.formats.recordings.recording import Recording

# The version of the `streamgmti:` keys. A reader takes every version with its own first number.
NAMESPACE_VERSION = "1.0.0"
SUFFIXES = (".sigmf-meta", ".sigmf-data")
NAVIGATION_SUFFIX, TRUTH_SUFFIX = ".nav.csv", ".truth.json"
_MAX_META_BYTES = 256 << 20
_DATATYPE = re.compile(r"c([fiu])(8|16|32|64)(?:_([lb])e)?")


def base_name(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in (*SUFFIXES, ".sigmf") else path


def is_sidecar(path: Path) -> bool:
    """Whether this is the name of the navigation of a recording that exists."""
    base = str(path)[: -len(NAVIGATION_SUFFIX)]
    return path.name.endswith(NAVIGATION_SUFFIX) and any(Path(base + suffix).exists() for suffix in SUFFIXES)


@dataclass(frozen=True)
class Sigmf:
    base: Path
    fields: dict[str, Any]
    captures: list[dict[str, Any]]

    @staticmethod
    def open(path: Path) -> "Sigmf":
        base = base_name(path)
        meta = Path(f"{base}{SUFFIXES[0]}")
        if meta.stat().st_size > _MAX_META_BYTES:
            raise InputError(f"{meta}: larger than the {_MAX_META_BYTES >> 20} MiB allowed; check the path")
        try:
            content = json.loads(meta.read_bytes())
            fields, captures = (dict(content["global"]), [dict(capture) for capture in content.get("captures", [])])
            versions = [each["version"] for each in fields.get("core:extensions", []) if each["name"] == "streamgmti"]
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(f"{meta}: not SigMF metadata, or damaged; check the file") from None
        if any(str(version).split(".")[0] != NAMESPACE_VERSION.split(".")[0] for version in versions):
            raise InputError(
                f"{meta}: written by a later streamgmti (keys of version {versions[0]}); upgrade to read it"
            )
        return Sigmf(base, fields, captures)

    @property
    def tables(self) -> dict[str, Any]:
        """The settings that the recording carries."""
        names = [name for name in ("radar", "platform") if f"streamgmti:{name}" in self.fields]
        tables = {name: self.fields[f"streamgmti:{name}"] for name in names}
        # Without the key, the truth beside a recording of ours shows that the simulator made it.
        has_truth = self._own and Path(f"{self.base}{TRUTH_SUFFIX}").exists()
        if self.fields.get("streamgmti:simulated", has_truth) is True:
            tables["recording"] = {"simulated": True}
        return tables

    @property
    def sidecar(self) -> Path | None:
        """Where its navigation is, if it has any. Only our own recordings do."""
        return Path(f"{self.base}{NAVIGATION_SUFFIX}") if self._own else None

    @property
    def _own(self) -> bool:
        return "streamgmti:range_bins" in self.fields

    def recording(self, config: Config) -> Recording:
        """Without its navigation."""
        source, channels = f"{self.base}{SUFFIXES[0]}", self._whole(self.fields, "core:num_channels", 1)
        bins = self._whole(self.fields, "streamgmti:range_bins", config.recording.range_bins or 0)
        if not bins:
            raise InputError(f"{source}: does not say how long a pulse is; set recording.range_bins in --config")
        match = _DATATYPE.fullmatch(str(self.fields.get("core:datatype")))
        if not match or match[1] + match[2] in ("f8", "f16"):
            raise InputError(
                f"{source}: core:datatype is {self.fields.get('core:datatype')!r}; it must be complex, as cf32_le"
            )
        dtype = np.dtype(f"{'>' if match[3] == 'b' else '<'}{match[1]}{int(match[2]) // 8}")
        data = self.base.parent / Path(str(self.fields.get("core:dataset", self.base.name + SUFFIXES[1]))).name
        headers = [self._whole(capture, "core:header_bytes", 0) for capture in self.captures] or [0]
        if any(headers[1:]):
            raise InputError(f"{source}: has headers between its captures; read {data.name} as headerless I/Q instead")
        size = data.stat().st_size - headers[0] - self._whole(self.fields, "core:trailing_bytes", 0)
        shape = (max(-(-size // (bins * max(channels, 1) * 2 * dtype.itemsize)), 0), bins, channels, 2)
        variable = mapped("the data", data, dtype, shape, headers[0], packed_strides(shape, dtype.itemsize))
        if self._own:
            # Our own files already have our sign, whatever the settings say of the file they came from.
            config = config.model_copy(update={"recording": config.recording.without_layout()})
        pulses = arrange([variable], config, source, ("pulse", "range", "channel"))
        stream = str(self.fields.get("streamgmti:stream", self.base.name))
        announced = self.fields.get("streamgmti:announced") is True
        files = Path(source), data, *filter(None, [self.sidecar])
        return Recording(stream, config, pulses, self._captures(bins, source), announced=announced, files=files)

    def _captures(self, bins: int, source: str) -> tuple[tuple[int, int], ...]:
        captures, origin = [(0, 0)], self._whole(self.fields, "core:offset", 0)
        # Other tools count from an origin of their own, such as the start of a longer file.
        first = self.captures[0] if self.captures and not self._own else {}
        zero = self._whole(first, "core:global_index", 0) - (self._whole(first, "core:sample_start", origin) - origin)
        for capture in self.captures:
            if "core:global_index" not in capture:
                continue
            start = self._whole(capture, "core:sample_start", 0)
            place = start - origin if start >= origin else start
            index = self._whole(capture, "core:global_index", 0) - zero
            skipped = index - place - (captures[-1][1] - captures[-1][0]) * bins
            if skipped and (skipped < 0 or place % bins or index % bins or place // bins < captures[-1][0]):
                raise InputError(
                    f"{source}: a capture at sample {start} does not skip whole pulses; check recording.range_bins"
                )
            if skipped:
                captures.append((place // bins, index // bins))
        return tuple(captures)

    def _whole(self, fields: dict[str, Any], key: str, default: int) -> int:
        value = fields.get(key, default)
        if type(value) is not int or not 0 <= value < 1 << 64:
            raise InputError(f"{self.base}{SUFFIXES[0]}: {key} must be a whole number, not {value!r:.40}; correct it")
        return value
