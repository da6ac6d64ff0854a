"""Commands that make simulated scenes and score against them."""

import json
from pathlib import Path
from typing import Annotated

import typer

from streamgmti.cli import options, terminal

_LARGEST_SEED = (1 << 32) - 1


def simulate(
    scene: Annotated[Path, typer.Argument(metavar="SCENE.toml", help="The scene to fly.")],
    out: options.NewRecording,
    seed: Annotated[
        int | None, typer.Option(min=0, max=_LARGEST_SEED, metavar="N", help="Replaces the scene's seed.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a simulated recording, and its truth and maps beside it."""
    from streamgmti.formats.drafts import drafted_set
    from streamgmti.formats.maps.writer import ROADS_SUFFIX, TERRAIN_SUFFIX, write_maps
    from streamgmti.formats.recordings.sigmf import TRUTH_SUFFIX
    from streamgmti.formats.recordings.sigmf_writer import OWN_SUFFIXES, claim_name, write_recording
    from streamgmti.formats.recordings.truth import write_truth
    from streamgmti.simulation.scene import load_scene
    from streamgmti.simulation.simulator import Simulator

    described = load_scene(scene)
    described = described if seed is None else described.model_copy(update={"seed": seed})
    simulator = Simulator(described)
    parts = {TRUTH_SUFFIX: True, TERRAIN_SUFFIX: simulator.has_terrain, ROADS_SUFFIX: simulator.roads()}
    beside = [suffix for suffix, present in parts.items() if present]
    base = claim_name(out, overwrite, [scene], more_suffixes=beside)
    with drafted_set(base, [*OWN_SUFFIXES, *beside]) as draft:
        write_maps(draft, simulator)
        write_truth(draft, simulator.truth())
        with terminal.progress("simulating", described.pulses) as advance:
            write_recording(draft, described.config, base.name, simulator.blocks(), advance)
    names = ", ".join(f"{base}{suffix}" for suffix in beside)
    terminal.say(f"wrote {base}{OWN_SUFFIXES[0]} ({described.pulses} pulses) and {names}")


def evaluate(
    records: options.RecordsFile,
    truth: Annotated[Path, typer.Argument(metavar="TRUTH", help="The .truth.json, or the recording beside it.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print only the figures, as JSON.")] = False,
) -> None:
    """Score targets against a simulated truth."""
    from streamgmti.cli.comparison import comparison
    from streamgmti.formats.outputs.jsonl import read_records
    from streamgmti.formats.recordings.truth import read_truth
    from streamgmti.simulation.evaluation import match, summarize

    matches = match(read_truth(truth), [each for each in read_records(records) if each.get("type") == "target"])
    print(json.dumps(summarize(matches)) if as_json else comparison(matches))
