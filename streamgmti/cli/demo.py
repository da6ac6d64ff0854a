"""The whole product in one command."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import typer

from streamgmti.cli import terminal

_FOLDER = Path("streamgmti-demo")
_ANY_PORT = "tcp://127.0.0.1:*"


def demo() -> None:
    """Fly a simulated highway through real sockets, and show the vehicles found beside the truth."""
    from streamgmti.cli.comparison import comparison
    from streamgmti.evaluation import match
    from streamgmti.formats.sinks import open_sinks
    from streamgmti.formats.truth import write_truth
    from streamgmti.simulation.scene import highway_scene
    from streamgmti.simulation.simulator import Simulator
    from streamgmti.stream.feed import Feed, serving_context
    from streamgmti.stream.publisher import Publisher
    from streamgmti.stream.replay import replay
    from streamgmti.stream.service import Policy, Service
    from streamgmti.stream.subscriber import Subscription

    scene = highway_scene()
    simulator, targets = Simulator(scene), []
    _FOLDER.mkdir(exist_ok=True)
    truth = simulator.truth()
    write_truth(_FOLDER / "highway", truth)
    terminal.say(f"Flying a simulated C-band radar past a highway for {scene.duration_s:.0f} s.")
    terminal.compile_kernels(scene.config)
    stop = threading.Event()
    with (
        serving_context(None) as context,
        open_sinks([_FOLDER / "highway.jsonl"]) as sinks,
        ThreadPoolExecutor() as pool,
    ):
        publisher, feed = (Publisher(context, _ANY_PORT, None), Feed(context, scene.config, _ANY_PORT, None, 64 << 20))
        terminal.say(f"Pulses go to {feed.receiver.endpoint} and records come from {publisher.endpoint}.")
        service = Service(scene.config, feed, publisher, sinks, None, Policy(once=True, wait_for_subscriber=True))
        jobs: list[Future] = [
            pool.submit(service.run, stop),
            pool.submit(replay, simulator.blocks(), "highway", [feed.receiver.endpoint], None, stop),
        ]
        try:
            with (
                closing(Subscription([publisher.endpoint], [""], None)) as subscription,
                terminal.progress("flying", scene.pulses) as advance,
            ):
                while not any(job.done() and job.exception() for job in jobs):
                    record = subscription.receive(0.1) or {"type": ""}
                    advance(record.get("pulses", 0) // 2)
                    targets += [record] * (record["type"] == "target")
                    if record.get("final"):
                        break
        finally:
            stop.set()
        for job in jobs:
            job.result()
    print(comparison(match(truth["movers"], targets)))
    typer.echo(f"\nThe records are in {_FOLDER / 'highway.jsonl'}")
