"""Running the pieces of a campaign on Dask. Each finished piece is kept, so an interrupted run resumes."""

import json
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from streamgmti.batch.pieces import KEY_DIGITS, Fields, Piece, process_piece
from streamgmti.errors import InputError, needs_extra

_CONNECT_TIMEOUT_S = 15
# The loggers of Dask and of what it runs on. A failure of theirs reaches us as an exception.
_DASK_LOGGERS = ("distributed", "tornado", "asyncio")
# Ctrl-C reaches the local workers too, and each would print a traceback. Closing the cluster stops them.
_IGNORE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"


class PieceStore:
    """A folder with the records of each finished piece, in a file named by its key."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def has(self, piece: Piece) -> bool:
        try:
            return bool(self.load(piece))
        except (OSError, ValueError):
            return False

    def load(self, piece: Piece) -> list[Fields]:
        return list(json.loads(self._path(piece).read_text()))

    def save(self, piece: Piece, records: list[Fields]) -> None:
        self._folder.mkdir(exist_ok=True)
        self._path(piece).write_text(json.dumps(records))

    def clear(self) -> None:
        """Delete all pieces, also those that a change of the inputs has left stale."""
        for path in self._folder.glob("[0-9a-f]" * KEY_DIGITS + ".json"):
            path.unlink()
        with suppress(OSError):
            self._folder.rmdir()

    def _path(self, piece: Piece) -> Path:
        return self._folder / f"{piece.key}.json"


def run_pieces(
    pieces: Sequence[Piece], store: PieceStore, jobs: int | None, scheduler: str | None, advance: Callable[[int], None]
) -> int:
    """Process the pieces that the store lacks, and return their number. Dask repeats the work of a lost worker."""
    missing = {piece.key: piece for piece in pieces if not store.has(piece)}
    advance(len(pieces) - len(missing))
    if missing:
        for logger in map(logging.getLogger, _DASK_LOGGERS):
            logger.handlers = [logging.NullHandler()]
            logger.propagate = False
        with needs_extra("dask"):
            from distributed import as_completed
        with _client(jobs, scheduler) as client:
            done = as_completed([client.submit(process_piece, piece, key=key) for key, piece in missing.items()])
            for future in done:
                store.save(missing[future.key], future.result())
                advance(1)
    return len(missing)


@contextmanager
def _client(jobs: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of the given scheduler, or else of a new local cluster with `jobs` workers."""
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        address = scheduler or stack.enter_context(
            LocalCluster(
                n_workers=jobs,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                preload=[_IGNORE_CTRL_C],
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = Client(address, timeout=_CONNECT_TIMEOUT_S)
        except (OSError, ValueError):
            raise InputError(f"no Dask scheduler answers at {scheduler}; start one, or use --jobs") from None
        yield stack.enter_context(client)
