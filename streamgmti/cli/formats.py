"""Commands that look into files and change their format."""

import json
from pathlib import Path
from typing import Annotated

import typer

from streamgmti.cli import options, terminal
from streamgmti.cli.maps import MapOptions
from streamgmti.errors import InputError


def inspect(
    recording: options.RecordingPath,
    config: options.ConfigFile = None,
    navigation: options.NavigationFile = None,
    terrain: options.TerrainFiles = None,
    geoid: options.Geoid = None,
    roads: options.RoadsFile = None,
) -> None:
    """Show how a recording is read, and what looks wrong with it."""
    from streamgmti.batch.inspection import inspect_recording
    from streamgmti.formats.maps.files import open_maps
    from streamgmti.formats.recordings.sources import open_recording
    from streamgmti.support.text import printable

    source = MapOptions(terrain, geoid, roads).over_recording(open_recording(recording, config, navigation))
    maps = open_maps(source.config.map)
    with terminal.progress("inspecting", source.pulses.count) as advance:
        facts, problems = inspect_recording(source, maps, advance)
    for name, value in facts.items():
        print(printable(f"{name:<18}{value}"))
    print("\n" + "\n".join([f"warning: {each}" for each in problems] or ["nothing looks wrong"]))


def convert(
    recording: options.RecordingPath,
    out: options.NewRecording,
    config: options.ConfigFile = None,
    navigation: options.NavigationFile = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a recording as SigMF that carries its settings."""
    from streamgmti.formats.drafts import drafted_set
    from streamgmti.formats.recordings.sigmf_writer import OWN_SUFFIXES, claim_name, write_recording
    from streamgmti.formats.recordings.sources import open_recording

    source = open_recording(recording, config, navigation)
    base = claim_name(out, overwrite, [config, *source.files])
    with drafted_set(base, OWN_SUFFIXES) as draft, terminal.progress("converting", source.pulses.count) as advance:
        write_recording(draft, source.config, source.stream, source.blocks(), advance)
    terminal.say(f"wrote {base}{OWN_SUFFIXES[0]} ({source.pulses.count} pulses)")


def export(
    records: options.RecordsFile,
    out: options.Outputs,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="Settings; only [stanag] is read.")] = None,
) -> None:
    """Write saved records in other formats."""
    from streamgmti.config import load_stanag
    from streamgmti.formats.guard import check_writable
    from streamgmti.formats.outputs.jsonl import read_records
    from streamgmti.formats.outputs.sinks import check_formats, open_sinks

    stanag = load_stanag(config)
    placed = ["latitude_deg" in record for record in read_records(records) if record["type"] == "target"]
    check_formats(out, all(placed))
    check_writable(out, [records, config])
    with open_sinks(out, stanag) as sinks:
        for record in read_records(records, quiet=True):
            for sink in sinks:
                sink.write(record)
    terminal.say(f"wrote {len(placed)} targets")


def traffic(
    records: options.RecordsFile,
    roads: Annotated[Path, typer.Option(metavar="FILE", help=options.ROADS_HELP)],
    out: Annotated[list[Path], typer.Option(metavar="FILE", help="A .geojson or .csv. Repeatable.")],
) -> None:
    """Sum up the vehicles on each road and direction that the beam covered."""
    from streamgmti.batch.traffic import count_traffic
    from streamgmti.formats.drafts import drafted
    from streamgmti.formats.guard import check_writable
    from streamgmti.formats.maps.files import read_roads
    from streamgmti.formats.outputs.jsonl import read_records
    from streamgmti.formats.outputs.traffic import SUFFIXES, write_traffic

    for path in out:
        if path.suffix.lower() not in SUFFIXES:
            raise InputError(f"{path}: the extension chooses the format; use {' or '.join(SUFFIXES)}")
    check_writable(out, [records, roads])
    road_map = read_roads(roads)
    census = count_traffic(read_records(records), road_map)
    if not census.roads:
        raise InputError(f"{roads}: the beam covered none of its roads, which lie at {road_map.extent}; check the map")
    for path in out:
        with drafted(path) as draft:
            write_traffic(draft, census.roads)
    terminal.say(
        f"{sum(each.vehicles for each in census.roads)} vehicles on {len({each.road_id for each in census.roads})} "
        f"covered roads, and {census.unplaced} on none"
    )


def schema() -> None:
    """Print the JSON Schema of the records."""
    from streamgmti.formats.outputs.schema import record_schema

    print(json.dumps(record_schema(), indent=1))
