"""The `streamgmti` command. Each command imports what it needs when it runs, so that help comes at once."""

import errno
import logging
import os
import signal
import sys
from typing import Annotated

import typer

from streamgmti.cli import demo, files, formats, images, live, scenes, views
from streamgmti.errors import InputError

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    demo.demo,
    files.process,
    views.report,
    formats.inspect,
    formats.convert,
    formats.export,
    formats.traffic,
    live.run,
    live.replay,
    live.listen,
    views.view,
    live.record,
    live.keys,
    images.image,
    images.detect_image,
    scenes.simulate,
    scenes.evaluate,
    formats.schema,
):
    app.command()(_command)

# The exit status for bad usage or input, and for any other failure.
_BAD_INPUT = 2
_FAILED = 1
# Errors that a wrong path on the command line causes.
_PATH_ERRORS = (errno.ENOENT, errno.EACCES, errno.EISDIR, errno.ENOTDIR, errno.ENAMETOOLONG, errno.EROFS, errno.EEXIST)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("streamgmti", version("streamgmti"))
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find and measure moving vehicles in the pulses of an along-track multichannel radar."""


def main() -> None:
    """Run a command. Any failure becomes one line on standard error and an exit status."""
    # The matrices here are small, and threads of the linear algebra library only get in each other's way.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    logging.basicConfig(format="streamgmti: %(message)s")
    for number in (each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")):
        # One that is ignored, as under nohup, stays so.
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)
    try:
        app(prog_name="streamgmti")
    except InputError as error:
        _fail(error, str(error), _BAD_INPUT)
    except OSError as error:
        wrong_path = error.errno in _PATH_ERRORS
        place = f"{error.filename}: " if error.filename else ""
        advice = "; check the path" if wrong_path else ""
        _fail(error, f"{place}{error.strerror or error}{advice}", _BAD_INPUT if wrong_path else _FAILED)
    except MemoryError as error:
        _fail(error, "out of memory; use fewer range bins or a machine with more", _FAILED)
    except _Interrupted as error:
        _fail(error, "interrupted", _FAILED)
    except Exception as error:
        if os.environ.get("STREAMGMTI_TRACEBACK"):
            raise
        _fail(error, f"internal fault, {error!r}; set STREAMGMTI_TRACEBACK=1 and report what it prints", _FAILED)


class _Interrupted(BaseException):
    """A signal to stop. Unlike `KeyboardInterrupt` it passes through typer, with the notes of what was kept."""


def _interrupt(_number: int, _frame: object) -> None:
    raise _Interrupted


def _fail(error: BaseException, message: str, status: int) -> None:
    line = "; ".join([message, *getattr(error, "__notes__", ())])
    print("streamgmti: error:", " ".join(line.splitlines()), file=sys.stderr)
    sys.exit(status)
