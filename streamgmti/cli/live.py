"""Commands that use sockets."""

import itertools
import math
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer

from streamgmti.cli import options, terminal
from streamgmti.cli.maps import MapOptions
from streamgmti.errors import InputError
from streamgmti.support.text import printable
from streamgmti.support.units import MIB


def run(
    config: options.NeededConfigFile,
    input_endpoint: options.Input = options.INPUT_ENDPOINT,
    publish: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Where to publish records.")
    ] = options.PUBLISH_ENDPOINT,
    out: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Also write the records here. Repeatable.")
    ] = None,
    once: options.Once = False,
    record_to: Annotated[
        Path | None,
        typer.Option(
            "--record", metavar="RECORDING", help="Save the feed as SigMF, under this name or in this folder."
        ),
    ] = None,
    overwrite: options.Overwrite = False,
    wait_for_subscriber: Annotated[
        bool, typer.Option("--wait-for-subscriber", help="Process nothing until someone listens.")
    ] = False,
    shed_after: Annotated[
        float | None,
        typer.Option(min=0, metavar="SECONDS", help="Shed work so that no pulse waits longer, even in a replay."),
    ] = None,
    queue_mb: options.QueueSize = options.QUEUE_MB,
    metrics: Annotated[str | None, typer.Option(metavar="[HOST:]PORT", help="Serve the status for Prometheus.")] = None,
    stanag: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Serve STANAG 4607 on this plain TCP port.")
    ] = None,
    secret_key: options.SecretKey = None,
    allow: options.Allowed = None,
    terrain: options.TerrainFiles = None,
    geoid: options.Geoid = None,
    roads: options.RoadsFile = None,
) -> None:
    """Process a live feed and publish its records."""
    from streamgmti.cli.cores import on_all_cores
    from streamgmti.config import load_config
    from streamgmti.formats.guard import check_writable
    from streamgmti.formats.maps.files import open_maps
    from streamgmti.formats.outputs.sinks import NEEDS_PLACE, check_formats, open_sinks
    from streamgmti.pipeline.engine import Engine
    from streamgmti.stream.feed import Feed, serving_context
    from streamgmti.stream.metrics import Metrics
    from streamgmti.stream.publisher import Publisher
    from streamgmti.stream.recorded_feed import RecordedFeed
    from streamgmti.stream.recorder import Recorder
    from streamgmti.stream.service import Policy, Service
    from streamgmti.stream.sockets import Keys
    from streamgmti.stream.stanag_server import StanagServer

    settings = MapOptions(terrain, geoid, roads).over(load_config(config))
    key_set = Keys.load(secret_key, allow or [])
    settings = on_all_cores(settings, live=True)
    check_formats(out := out or [], placed := settings.platform.latitude_deg is not None)
    if stanag and not placed:
        raise InputError(f"--stanag {NEEDS_PLACE}")
    maps = open_maps(settings.map)
    inputs = [config, secret_key, *(allow or []), *maps.files]
    check_writable(out, inputs)
    recorder = Recorder(record_to, overwrite, inputs, out) if record_to else None
    with ExitStack() as stack:
        context = stack.enter_context(serving_context(key_set))
        publisher = stack.enter_context(closing(Publisher(context, publish, key_set)))
        served: dict[str, Metrics | StanagServer] = {}
        if metrics:
            served["metrics"] = stack.enter_context(closing(Metrics(metrics)))
        if stanag:
            served["STANAG 4607"] = stack.enter_context(closing(StanagServer(stanag, settings.stanag)))
        # With a recorder, half of the queue lies before it and half behind.
        queue_bytes = queue_mb * MIB // (2 if recorder else 1)
        feed = Feed(context, settings, input_endpoint, key_set, queue_bytes, recorded=recorder is not None)
        stack.callback(feed.receiver.close)
        recorded = RecordedFeed(feed, recorder, queue_bytes, once) if recorder else None
        if recorded:
            stack.callback(recorded.stop)
        terminal.compile_kernels(settings)
        stop = stack.enter_context(terminal.stop_on_signals())
        for path in out:
            _set_aside(path)
        sinks = [*stack.enter_context(open_sinks(out, settings.stanag, live=True)), *served.values()]
        policy = Policy(once, wait_for_subscriber, shed_after)
        service = Service(Engine(settings, maps), recorded or feed, publisher, sinks, policy)
        terminal.say(
            f"ready: pulses in at {feed.receiver.endpoint}, records out at {publisher.endpoint}"
            + "".join(f", {name} at {each.endpoint}" for name, each in served.items())
        )
        service.run(stop)
    if service.failures:
        raise OSError("; ".join(service.failures))


def _set_aside(path: Path) -> None:
    """The records of an earlier flight cannot be made again, so they keep a numbered name."""
    if path.is_file() and path.stat().st_size:
        names = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in itertools.count(1))
        terminal.say(f"kept the earlier {path} as {path.rename(next(name for name in names if not name.exists()))}")


def record(
    out: options.NewRecording,
    config: options.NeededConfigFile,
    input_endpoint: options.Input = options.INPUT_ENDPOINT,
    once: options.Once = False,
    overwrite: options.Overwrite = False,
    queue_mb: options.QueueSize = options.QUEUE_MB,
    secret_key: options.SecretKey = None,
    allow: options.Allowed = None,
) -> None:
    """Save a live feed as SigMF, without processing it."""
    from streamgmti.config import load_config
    from streamgmti.stream.feed import Feed, serving_context
    from streamgmti.stream.recorder import Recorder
    from streamgmti.stream.sockets import Keys

    settings = load_config(config)
    key_set = Keys.load(secret_key, allow or [])
    with (
        closing(Recorder(out, overwrite, [config, secret_key, *(allow or [])])) as recorder,
        serving_context(key_set) as context,
        terminal.stop_on_signals() as stop,
    ):
        feed = Feed(context, settings, input_endpoint, key_set, queue_mb * MIB, recorded=True)
        unusable = None
        with closing(feed.receiver):
            terminal.say(f"ready: pulses in at {feed.receiver.endpoint}")
            for stream, block in feed.events(stop, once):
                recorder.take(stream, block)
                unusable = stream.unusable
    losses = "".join(f"; {name} {count}" for name, count in feed.intake.tally.items() if count)
    terminal.say(f"wrote {', '.join(map(str, recorder.paths)) or 'nothing'}{losses}")
    if once and unusable:
        raise OSError(unusable)


def replay(
    recording: options.RecordingPath,
    config: options.ConfigFile = None,
    to: Annotated[
        list[str] | None,
        typer.Option(metavar="ENDPOINT", help=f"A processor's input. Repeatable.  [default: {options.INPUT_ENDPOINT}]"),
    ] = None,
    speed: Annotated[float, typer.Option(metavar="FACTOR", help="Times the PRF; 0 is as fast as it is taken.")] = 1.0,
    navigation: options.NavigationFile = None,
    send_settings: Annotated[
        bool, typer.Option("--send-settings", help="Have the processor use this recording's radar and platform.")
    ] = False,
    secret_key: options.SecretKey = None,
    server_key: options.ServerKey = None,
) -> None:
    """Send a recording to a processor, as its radar would."""
    from streamgmti.formats.recordings.sources import open_recording
    from streamgmti.stream.replay import replay as send
    from streamgmti.stream.sockets import Keys

    if not speed >= 0:
        raise InputError(f"--speed is {speed}; give a factor above 0, or 0 for as fast as possible")
    source = open_recording(recording, config, navigation)
    key_set = Keys.load(secret_key, filter(None, [server_key]))
    endpoints = to or [options.INPUT_ENDPOINT]
    pace = speed if math.isfinite(speed) else None
    with terminal.stop_on_signals() as stop:
        sent = send(source, endpoints, pace, stop, send_settings or source.announced, key_set)
    terminal.say(f"sent {sent} of {source.pulses.count} pulses")
    if sent < source.pulses.count:
        raise typer.Exit(1)


def listen(
    endpoints: Annotated[
        list[str] | None, typer.Argument(metavar="[ENDPOINT]...", help="The processors to listen to.")
    ] = None,
    once: options.Once = False,
    secret_key: options.SecretKey = None,
    server_key: options.ServerKey = None,
) -> None:
    """Show a processor's targets as a table, or in a pipe all its records as JSON Lines."""
    from streamgmti.formats.outputs.jsonl import to_line
    from streamgmti.stream.sockets import Keys
    from streamgmti.stream.subscriber import POLL_S, Subscription

    endpoints = endpoints or [options.PUBLISH_ENDPOINT]
    subscription = Subscription(endpoints, [""], Keys.load(secret_key, filter(None, [server_key])), command=True)
    for_people = sys.stdout.isatty()
    ended = 0
    expected = None
    warned = 0
    with closing(subscription), terminal.stop_on_signals() as stop:
        if for_people:
            print(f"listening to {', '.join(endpoints)}\n{terminal.TARGET_HEADER}")
        while not stop.is_set() and not (once and ended >= len(endpoints)):
            if (fields := subscription.receive(POLL_S)) is None:
                continue
            sequence = fields.get("sequence", 0)
            if len(endpoints) == 1 and expected is not None and sequence > expected:
                terminal.say(f"missed {sequence - expected} records")
            expected = sequence + 1
            ended += bool(fields.get("final"))
            if not for_people:
                print(to_line(fields), end="", flush=True)
            elif fields["type"] == "target":
                print(terminal.target_row(fields))
            elif fields["type"] == "status":
                news = [f"warning: {each}" for each in fields["warnings"] if len(fields["warnings"]) > warned]
                if fields["final"]:
                    news.append(f"stream {fields['stream']} has ended")
                for line in news:
                    print(printable(line))
                warned = len(fields["warnings"])


def keys(name: Annotated[Path, typer.Argument(metavar="NAME", help="Makes NAME.key and NAME.key_secret.")]) -> None:
    """Make a key pair for encrypted sockets."""
    from streamgmti.stream.sockets import make_keys

    public, secret = make_keys(name)
    print(f"give {public} to the other side, and keep {secret} to yourself")
