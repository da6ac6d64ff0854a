"""Commands that work on recordings."""

import time
from pathlib import Path
from typing import Annotated

import typer

from streamgmti.cli import options, terminal


def process(
    recording: options.RecordingPath,
    out: Annotated[list[Path], typer.Option(metavar="FILE", help="Where to write the records. Repeatable.")],
    config: options.ConfigFile = None,
    navigation: options.NavigationFile = None,
) -> None:
    """Find the vehicles in a recording."""
    from streamgmti.batch.local import process_recording
    from streamgmti.formats.sinks import check_outputs, open_sinks
    from streamgmti.formats.sources import open_recording
    from streamgmti.plan import Plan

    source = open_recording(recording, config, navigation)
    Plan.of(source.config, source.pulses.bins)
    check_outputs(out)
    terminal.compile_kernels(source.config)
    started_s = time.monotonic()
    with open_sinks(out) as sinks, terminal.progress("processing", source.pulses.count) as advance:
        for record in process_recording(source, advance):
            for sink in sinks:
                sink.write(record)
    terminal.say(terminal.summary(record, source.config.radar.prf_hz, time.monotonic() - started_s))
