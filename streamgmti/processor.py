"""Blocks of pulses in, records out. The processor knows no socket or clock, and no file but its maps."""

import operator
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from streamgmti.config import Config
from streamgmti.formats.maps.files import open_maps
from streamgmti.model.navigation import Fix
from streamgmti.pipeline.engine import Engine, RecordT
from streamgmti.pulses.blocks import Block
from streamgmti.records import Record, Status
from streamgmti.stream.losses import late_warning


class Processor:
    """Turns streams of range-compressed pulses into records, the same however the pulses are cut into blocks.

    Its memory is set by the configuration and the number of range bins. The files of `config.map` are opened here,
    and `InputError` is raised for one that cannot be used.
    """

    def __init__(self, config: Config) -> None:
        self._engine = Engine(config, open_maps(config.map))

    def push(
        self,
        samples: np.ndarray,
        *,
        first_pulse: int | None = None,
        stream: str | None = None,
        navigation: Iterable[Fix] = (),
        radar: Mapping[str, Any] | None = None,
    ) -> list[Record]:
        """The records that a block completes.

        `samples` are complex (pulse, channel, range), or real with a fourth axis of I and Q, in any units.
        `first_pulse` defaults to the pulse after the last block. A new `stream` name ends the old stream.
        `radar` announces a new `near_range_m`, `range_spacing_m`, `prf_hz` or `carrier_hz`, from this block's first
        pulse to the stream's end or the next change. With it, the number of range bins may change too.
        A block that cannot be used raises `InputError` and changes nothing.
        """
        engine = self._engine
        stream = engine.stream if stream is None else stream
        if first_pulse is None:
            first_pulse = engine.next_pulse if stream == engine.stream else 0
        block = Block(operator.index(first_pulse), samples, tuple(navigation))
        if radar is not None:
            block = replace(block, mode=engine.announced(radar, block, stream))
        return list(map(self._warned, engine.feed(block, stream)))

    def flush(self) -> list[Record]:
        """End the stream: the targets still in the beam, then its final status. Empty if none has begun."""
        return list(map(self._warned, self._engine.flush()))

    def status(self) -> Status:
        """The stream's health now, as the next record of the sequence."""
        return self._warned(self._engine.stamp(self._engine.status()))

    def _warned(self, record: RecordT) -> RecordT:
        prf_hz = self._engine.mode.prf_hz
        if isinstance(record, Status) and (warning := late_warning(record.counters["pulses_late"], prf_hz)):
            return replace(record, warnings=(*record.warnings, warning))
        return record
