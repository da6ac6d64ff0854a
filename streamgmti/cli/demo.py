"""The whole product in one command."""

import tempfile
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from streamgmti.cli import options, terminal
from streamgmti.errors import InputError

_FOLDER = Path("streamgmti-demo")
# The scene's ground is level, and the processor is told so.
_LEVEL_M = 1.0


def demo(
    view: Annotated[
        bool, typer.Option("--view", help="Then fly it in real time on the live page, until interrupted.")
    ] = False,
    serve: options.PageAddress = "0",
) -> None:
    """Fly a simulated highway through real sockets, and show the vehicles found beside the truth."""
    from streamgmti.batch.local import process_recording
    from streamgmti.cli.comparison import comparison
    from streamgmti.cli.cores import on_all_cores
    from streamgmti.config import Map, Uncertainty
    from streamgmti.formats.maps.files import open_maps
    from streamgmti.formats.maps.writer import write_maps
    from streamgmti.formats.outputs.sinks import open_sinks
    from streamgmti.formats.recordings.sigmf_writer import write_recording
    from streamgmti.formats.recordings.sources import open_recording
    from streamgmti.formats.recordings.truth import write_truth
    from streamgmti.model.maps import NO_MAPS
    from streamgmti.simulation.evaluation import match
    from streamgmti.simulation.scene import highway_scene
    from streamgmti.simulation.simulator import Simulator
    from streamgmti.stream.loopback import loopback
    from streamgmti.stream.subscriber import POLL_S, Subscription
    from streamgmti.view.live import TOPICS, LiveView
    from streamgmti.view.observer import Observer
    from streamgmti.view.report import write_report

    scene = highway_scene()
    observer = Observer()
    targets = []
    simulator = Simulator(scene)
    _FOLDER.mkdir(exist_ok=True)
    write_truth(_FOLDER / "highway", truth := simulator.truth())
    terminal.say(f"Flying a simulated C-band radar past a highway for {scene.duration_s:.0f} s.")
    settings = write_maps(_FOLDER / "highway", simulator)
    try:
        maps = open_maps(settings)
    except InputError as error:
        terminal.say(f"The road map is left out: {error}.")
        settings = Map()
        maps = NO_MAPS
    config = scene.config.model_copy(update={"map": settings, "uncertainty": Uncertainty(ground_elevation_m=_LEVEL_M)})
    terminal.compile_kernels(config)
    with ExitStack() as stack:
        base = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=_FOLDER))) / "highway"
        with terminal.progress("simulating", scene.pulses) as advance:
            recording = open_recording(write_recording(base, scene.config, base.name, simulator.blocks(), advance))
        recording = replace(recording, config=on_all_cores(config, live=True))
        with (
            open_sinks([_FOLDER / "highway.jsonl"], config.stanag) as sinks,
            loopback(recording, maps, sinks, live=False) as (endpoint, stop),
            closing(Subscription([endpoint], [""], None)) as subscription,
        ):
            terminal.say(f"Its pulses go through ZeroMQ, and its records come from {endpoint}.")
            while not stop.is_set() and not (record := subscription.receive(POLL_S) or {}).get("final"):
                if record.get("type") == "target":
                    targets.append(record)
        print(comparison(match(truth["movers"], targets)))
        with terminal.progress("drawing", scene.pulses) as advance:
            list(process_recording(recording, maps, advance, observer))
            write_report(_FOLDER / "highway.html", recording, observer, truth["movers"])
        print(f"\nRecords: {_FOLDER / 'highway.jsonl'}\nReport:  {(_FOLDER / 'highway.html').resolve()}", flush=True)
        if view:
            page = stack.enter_context(closing(LiveView(serve)))
            interrupted = stack.enter_context(terminal.stop_on_signals())
            endpoint, stop = stack.enter_context(loopback(recording, maps, [], live=True, stop=interrupted))
            terminal.say(f"ready: open {page.url} and end with Ctrl-C")
            page.follow(stack.enter_context(closing(Subscription([endpoint], TOPICS, None))), stop)
