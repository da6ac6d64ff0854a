"""The command that processes recordings."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamgmti.cli import options, terminal
from streamgmti.cli.maps import MapOptions
from streamgmti.errors import InputError

if TYPE_CHECKING:
    from streamgmti.formats.recordings.recording import Recording
    from streamgmti.formats.recordings.sources import Source
    from streamgmti.model.maps import Maps
    from streamgmti.view.observer import Observer

PAGE_SUFFIX = ".html"
Streams = Iterator[Iterator[dict[str, Any]]]
_MOST_JOBS = 256
# A piece reads several dwells beyond its ends, which costs little beside three minutes of its own.
_PIECE_S = 180


def process(
    recordings: Annotated[list[Path], typer.Argument(metavar="RECORDING...", help="The files of pulses.")],
    out: options.Outputs,
    config: options.ConfigFile = None,
    navigation: options.NavigationFile = None,
    truth: options.TruthFile = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, max=_MOST_JOBS, metavar="N", help="Run pieces on a local Dask cluster.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run pieces on this Dask cluster.")] = None,
    piece_s: Annotated[int, typer.Option(min=1, metavar="SECONDS", help="The flight time in each piece.")] = _PIECE_S,
    terrain: options.TerrainFiles = None,
    geoid: options.Geoid = None,
    roads: options.RoadsFile = None,
) -> None:
    """Find the vehicles in recordings."""
    from streamgmti.formats.drafts import drafted
    from streamgmti.formats.guard import check_writable
    from streamgmti.formats.maps.files import open_maps
    from streamgmti.formats.outputs.sinks import check_formats, open_sinks
    from streamgmti.formats.recordings.sources import open_campaign
    from streamgmti.formats.recordings.truth import read_truth, truth_path
    from streamgmti.view.observer import Observer

    given = MapOptions(terrain, geoid, roads)
    campaign = [(source, given.over_recording(each)) for source, each in open_campaign(recordings, config, navigation)]
    settings = campaign[0][1].config
    pages = [path for path in out if path.suffix.lower() == PAGE_SUFFIX]
    check_formats(out, all(each.placed for _, each in campaign), [PAGE_SUFFIX])
    if pages and (jobs or scheduler or len(campaign) > 1):
        raise InputError(f"{pages[0]}: a report shows one recording, processed here; make it with `streamgmti report`")
    truth = truth or next(filter(Path.exists, [truth_path(recordings[0])]), None)
    movers = read_truth(truth) if truth and pages else None
    observer = Observer() if pages else None
    maps = open_maps(settings.map)
    check_writable(out, [config, truth, *maps.files, *(file for _, each in campaign for file in each.files)])
    terminal.compile_kernels(settings)
    started_s = time.monotonic()
    sequence = 0
    summaries = []
    work = (
        _on_cluster(campaign, maps, Path(f"{out[0]}.pieces"), jobs, scheduler, piece_s)
        if jobs or scheduler
        else _here(campaign, maps, observer)
    )
    with work as streams, open_sinks([path for path in out if path not in pages], settings.stanag) as sinks:
        for (_, recording), records in zip(campaign, streams, strict=True):
            for record in records:
                record["stream"] = recording.stream
                record["sequence"] = sequence
                sequence += 1
                for sink in sinks:
                    sink.write(record)
            summaries.append(terminal.summary(record))
    flight_s = sum(each.duration_s * each.pulses.count / len(each.span) for _, each in campaign)
    terminal.say("\n".join([*summaries, f"{flight_s:.1f} s of flight took {time.monotonic() - started_s:.1f} s"]))
    for path in pages:
        from streamgmti.view.report import write_report

        assert observer is not None
        with drafted(path) as draft:
            write_report(draft, campaign[0][1], observer, movers)
        terminal.say(f"wrote {path}")


@contextmanager
def _here(campaign: "list[tuple[Source, Recording]]", maps: "Maps", observer: "Observer | None") -> Iterator[Streams]:
    """The records of each recording in turn, computed in this process as they are read."""
    from streamgmti.batch.local import process_recording
    from streamgmti.cli.cores import on_all_cores

    recordings = [replace(each, config=on_all_cores(each.config)) for _, each in campaign]
    with terminal.progress("processing", sum(each.pulses.count for _, each in campaign)) as advance:
        yield (process_recording(recording, maps, advance, observer) for recording in recordings)


@contextmanager
def _on_cluster(
    campaign: "list[tuple[Source, Recording]]",
    maps: "Maps",
    folder: Path,
    jobs: int | None,
    scheduler: str | None,
    piece_s: float,
) -> Iterator[Streams]:
    """The records of each recording in turn, merged from pieces that are kept in `folder` until all is written."""
    from streamgmti.batch.cluster import PieceStore, run_pieces
    from streamgmti.batch.pieces import merge, split

    groups = [split(source, recording, maps, piece_s) for source, recording in campaign]
    store = PieceStore(folder)
    pieces = [piece for group in groups for piece in group]
    try:
        with terminal.progress("processing", len(pieces)) as advance:
            count = run_pieces(pieces, store, jobs, scheduler, advance)
    except BaseException as error:
        if folder.is_dir():
            error.add_note(f"the finished pieces are in {folder}, and the same command resumes from them")
        raise
    terminal.say(f"{len(pieces)} pieces, {len(pieces) - count} of them from an earlier run")
    yield (merge(recording, map(store.load, group)) for (_, recording), group in zip(campaign, groups, strict=True))
    store.clear()
