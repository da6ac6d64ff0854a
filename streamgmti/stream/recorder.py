"""Saving a feed's streams as SigMF."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np

from streamgmti.formats.recordings.sigmf_writer import OWN_SUFFIXES, SigmfWriter, claim_name
from streamgmti.pulses.blocks import Block
from streamgmti.stream.descriptions import Stream


class Recorder:
    """The first stream gets the name asked for, and later ones the free names NAME-2, NAME-3 and so on.

    Given a folder, it names the recordings by the time at which it began.
    """

    def __init__(
        self, path: Path, overwrite: bool, inputs: Iterable[Path | None], outputs: Iterable[Path] = ()
    ) -> None:
        """`inputs` and `outputs` are the command's other files."""
        if path.is_dir():
            path /= datetime.now(UTC).strftime("%Y%m%dT%H%M%S.%fZ.sigmf-meta")
        self._names = _names(claim_name(path, overwrite, inputs, outputs))
        self._writer: SigmfWriter | None = None
        self.paths: list[Path] = []

    def take(self, stream: Stream, block: Block | None) -> Callable[[], np.ndarray] | None:
        """Write a block, or without one end the recording.

        For a block it returns a function that reads back those of its pulses that were not repeats.
        """
        if self._writer and (block is None or not self._writer.holds(block)):
            self.close()
        if block is None:
            return None
        if self._writer is None:
            self._writer = SigmfWriter(next(self._names), stream.config, stream.name, bool(stream.tables))
            self.paths.append(self._writer.meta_path)
        return partial(self._writer.read, self._writer.write(block))

    def close(self) -> None:
        writer = self._writer
        self._writer = None
        if writer:
            writer.close()


def _names(base: Path) -> Iterator[Path]:
    yield base
    for number in itertools.count(2):
        if not any(Path(f"{base}-{number}{suffix}").exists() for suffix in OWN_SUFFIXES):
            yield Path(f"{base}-{number}")
