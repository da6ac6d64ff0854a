"""Commands that work on recordings."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamgmti.cli import options, terminal

if TYPE_CHECKING:
    from streamgmti.formats.recording import Recording
    from streamgmti.formats.sources import Source

Streams = Iterator[Iterator[dict[str, Any]]]


def process(
    recordings: Annotated[list[Path], typer.Argument(metavar="RECORDING...", help="The files of pulses.")],
    out: options.Outputs,
    config: options.ConfigFile = None,
    navigation: options.NavigationFile = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, max=256, metavar="N", help="Run pieces on a local Dask cluster.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run pieces on this Dask cluster.")] = None,
    piece_s: Annotated[int, typer.Option(min=1, metavar="SECONDS", help="The flight time in each piece.")] = 180,
) -> None:
    """Find the vehicles in recordings."""
    from streamgmti.formats.sinks import check_outputs, open_sinks
    from streamgmti.formats.sources import open_campaign

    campaign = open_campaign(recordings, config, navigation)
    check_outputs(out, all(each.placed for _, each in campaign), [*recordings, navigation])
    terminal.compile_kernels(campaign[0][1].config)
    started_s, sequence, summaries = time.monotonic(), 0, []
    work = (
        _on_cluster(campaign, Path(f"{out[0]}.pieces"), jobs, scheduler, piece_s)
        if jobs or scheduler
        else _here(campaign)
    )
    with work as streams, open_sinks(out) as sinks:
        for (_, recording), records in zip(campaign, streams, strict=True):
            for record in records:
                record["stream"], record["sequence"], sequence = recording.stream, sequence, sequence + 1
                for sink in sinks:
                    sink.write(record)
            summaries.append(terminal.summary(record))
    flight_s = sum(each.pulses.count / each.config.radar.prf_hz for _, each in campaign)
    terminal.say("\n".join([*summaries, f"{flight_s:.1f} s of flight took {time.monotonic() - started_s:.1f} s"]))


@contextmanager
def _here(campaign: "list[tuple[Source, Recording]]") -> Iterator[Streams]:
    from streamgmti.batch.local import process_recording

    with terminal.progress("processing", sum(each.pulses.count for _, each in campaign)) as advance:
        yield (process_recording(recording, advance) for _, recording in campaign)


@contextmanager
def _on_cluster(
    campaign: "list[tuple[Source, Recording]]", folder: Path, jobs: int | None, scheduler: str | None, piece_s: float
) -> Iterator[Streams]:
    from streamgmti.batch.cluster import PieceStore, run_pieces
    from streamgmti.batch.pieces import merge, split

    groups, store = [split(source, recording, piece_s) for source, recording in campaign], PieceStore(folder)
    pieces = [piece for group in groups for piece in group]
    with terminal.progress("processing", len(pieces)) as advance:
        count = run_pieces(pieces, store, jobs, scheduler, advance)
    terminal.say(f"{len(pieces)} pieces, {len(pieces) - count} of them from an earlier run")
    yield (merge(recording, map(store.load, group)) for (_, recording), group in zip(campaign, groups, strict=True))
    store.remove(pieces)
