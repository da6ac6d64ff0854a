"""What commands show to people: progress, summaries and tables."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from streamgmti.support.text import printable

_TARGET_COLUMNS = (
    ("id", "id", ""),
    ("time s", "time_s", ".2f"),
    ("along m", "along_track_m", ".1f"),
    ("cross m", "cross_track_m", ".1f"),
    ("speed m/s", "speed_mps", ".1f"),
    ("course °", "course_deg", ".0f"),
    ("SNR dB", "snr_db", ".1f"),
)
TARGET_HEADER = "".join(f"{title:>10}" for title, _, _ in _TARGET_COLUMNS) + "  flags"
_SLOW_START_S = 3.0
# The counters that a summary shows unless they are zero.
_SUMMED_UP = (
    "radar_changes",
    "pulses_missing",
    "pulses_rejected",
    "pulses_unsearched",
    "segments_untested",
    "detections_dropped",
    "tracks_dropped",
)


def say(text: str) -> None:
    """Print to standard error, which leaves standard output for results."""
    print(text, file=sys.stderr, flush=True)


def target_row(target: Mapping[str, Any]) -> str:
    cells = (format(target[key], form) if key in target else "" for _, key, form in _TARGET_COLUMNS)
    return printable("".join(f"{cell:>10}" for cell in cells) + "  " + " ".join(target.get("flags", ()))).rstrip()


def summary(status: Mapping[str, Any]) -> str:
    """What a stream gave and what it lost, from its final status."""
    counters = status["counters"]
    lines = [f"{printable(status['stream'])}: {counters['targets']} targets in {counters['segments']} segments"]
    lines += [f"  {name.replace('_', ' ')}: {counters[name]}" for name in _SUMMED_UP if counters[name]]
    if not counters["segments"]:
        lines.append("  warning: the recording is shorter than one segment")
    return "\n".join(lines + [f"  warning: {warning}" for warning in status["warnings"]])


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and nothing in a pipe."""
    if not sys.stderr.isatty():
        yield lambda _steps: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(description, total=total)
        yield lambda steps: bar.advance(task, steps)


def compile_kernels(config: Any) -> None:
    """Compile or load the kernels that these settings need, and say so if that takes long."""
    from streamgmti.pipeline.warmup import warm_up

    notice = threading.Timer(_SLOW_START_S, say, ["compiling for this machine; later starts are quick"])
    notice.start()
    try:
        warm_up(config)
    finally:
        notice.cancel()
        # A notice that is being written must end before the next line begins, which scripts may wait for.
        notice.join()


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """The first SIGINT or SIGTERM sets the event, and a second ends the process."""
    stop = threading.Event()
    numbers = (signal.SIGINT, signal.SIGTERM)

    def handle(number: int, _frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        # Setting it here could wait for the lock that the interrupted code holds.
        threading.Thread(target=stop.set).start()

    before = [signal.signal(number, handle) for number in numbers]
    try:
        yield stop
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
