"""Commands that show pictures."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from streamgmti.cli import options, terminal
from streamgmti.cli.files import PAGE_SUFFIX, process
from streamgmti.errors import InputError


def report(
    recording: options.RecordingPath,
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The page to write.")] = Path("report.html"),
    config: options.ConfigFile = None,
    navigation: options.NavigationFile = None,
    truth: options.TruthFile = None,
    terrain: options.TerrainFiles = None,
    geoid: options.Geoid = None,
    roads: options.RoadsFile = None,
) -> None:
    """Process a recording and write its report, as one HTML file."""
    if out.suffix.lower() != PAGE_SUFFIX:
        raise InputError(f"{out}: a report is written as .html; change --out")
    process([recording], [out], config, navigation, truth, terrain=terrain, geoid=geoid, roads=roads)


def view(
    endpoint: Annotated[
        str, typer.Argument(metavar="[ENDPOINT]", help="The processor to watch.")
    ] = options.PUBLISH_ENDPOINT,
    serve: options.PageAddress = options.PAGE_PORT,
    secret_key: options.SecretKey = None,
    server_key: options.ServerKey = None,
) -> None:
    """Serve a live page of a running processor."""
    from streamgmti.stream.sockets import Keys
    from streamgmti.stream.subscriber import Subscription
    from streamgmti.view.live import TOPICS, LiveView

    keys = Keys.load(secret_key, filter(None, [server_key]))
    with (
        closing(Subscription([endpoint], TOPICS, keys, command=True)) as subscription,
        closing(LiveView(serve)) as page,
        terminal.stop_on_signals() as stop,
    ):
        terminal.say(f"ready: open {page.url}")
        page.follow(subscription, stop)
