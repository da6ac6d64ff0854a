"""Starting a command in a fraction of a second.

A new interpreter takes seconds to import the numerics and load their kernels. Here a server does so once, and forks a
process for each command. That process has its own memory, files and signals, and runs the command's own `main`.
"""

import contextlib
import multiprocessing.forkserver
import os
import signal
import sys
import tempfile
import threading
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.preloaded"])


def _command(arguments, environment, folder, stdout_path, stderr):
    from streamgmti.cli import main

    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    with open(stdout_path, "w") as stdout, stderr:
        os.dup2(stdout.fileno(), sys.stdout.fileno())
        os.dup2(stderr.fileno(), sys.stderr.fileno())
    sys.argv[1:] = arguments
    main()


class Forked:
    """As much of `subprocess.Popen` as the tests use, with `stderr` as a pipe of text."""

    def __init__(self, arguments, cwd="."):
        # The server finds `tests` in the folder in which it starts.
        with contextlib.chdir(Path(__file__).parents[1]):
            multiprocessing.forkserver.ensure_running()
        self._stdout = tempfile.NamedTemporaryFile("r")  # noqa: SIM115
        ours, theirs = _CONTEXT.Pipe(duplex=False)
        with ours, theirs:
            given = (arguments, dict(os.environ), Path(cwd).absolute(), self._stdout.name, theirs)
            self._process = _CONTEXT.Process(target=_command, args=given)
            self._process.start()
            self.stderr = open(os.dup(ours.fileno()))  # noqa: SIM115
        self.pid = self._process.pid

    def wait(self, timeout=None):
        """The exit status, or None if the time ran out."""
        self._process.join(timeout)
        return self._process.exitcode

    def send_signal(self, number):
        if self._process.is_alive():
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def communicate(self, timeout=None):
        """All of standard output, and the rest of standard error. The command is killed if the time runs out."""
        watchdog = threading.Timer(timeout, self.kill)
        watchdog.start()
        try:
            with self._stdout, self.stderr:
                said = self.stderr.read()
                self.wait()
                return self._stdout.read(), said
        finally:
            watchdog.cancel()
