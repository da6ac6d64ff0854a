"""Saving a feed's streams as SigMF."""

import itertools
import threading
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from streamgmti.formats.recordings.sigmf_writer import SigmfWriter, claim_name
from streamgmti.pulses.blocks import Block
from streamgmti.stream.feed import Feed
from streamgmti.stream.intake import Stream


class Recorder:
    """The first stream gets the name asked for, and later ones the free names NAME-2, NAME-3 and so on.

    Given a folder, it names the recordings by the time at which it began.
    """

    def __init__(self, path: Path, overwrite: bool) -> None:
        if path.is_dir():
            path /= datetime.now(UTC).strftime("%Y%m%dT%H%M%S.%fZ.sigmf-meta")
        self._names = _names(claim_name(path, overwrite))
        self._writer: SigmfWriter | None = None
        self.paths: list[Path] = []

    def take(self, stream: Stream, block: Block | None) -> None:
        # A file holds one type of sample, so floats after integers begin another.
        if self._writer and (block is None or not self._writer.holds(block)):
            self.close()
        if block is not None:
            if self._writer is None:
                self._writer = SigmfWriter(next(self._names), stream.config, stream.name, stream.announced)
                self.paths.append(self._writer.meta_path)
            self._writer.write(block)

    def close(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            writer.close()


def _names(base: Path) -> Iterator[Path]:
    yield base
    for number in itertools.count(2):
        if not any(Path(f"{base}-{number}{suffix}").exists() for suffix in (".sigmf-meta", ".sigmf-data")):
            yield Path(f"{base}-{number}")


def record_feed(feed: Feed, recorder: Recorder, stop: threading.Event, once: bool) -> None:
    """Until `stop` is set, or with `once` until a stream has ended."""
    while not stop.is_set():
        for stream, block in feed.poll():
            recorder.take(stream, block)
            if once and block is None:
                return
    for stream, block in feed.close():
        recorder.take(stream, block)
