"""Outputs are written under another name, and take the place of earlier ones only once they are whole."""

import itertools
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """The path under which to write one file. A pipe or a device holds nothing to lose, and is written directly."""
    if path.exists() and not path.is_file():
        yield path
    else:
        with drafted_set(path.with_suffix(""), [path.suffix]) as base:
            yield Path(f"{base}{path.suffix}")


@contextmanager
def drafted_set(base: Path, suffixes: Sequence[str]) -> Iterator[Path]:
    """The base name under which to write files that belong together: `BASE.partial`, or the next that is free.

    In the end they replace all of `base` with these suffixes, also those that were not written. After an error or an
    interrupt they stay, and a note on the exception names the first.
    """
    names = (Path(f"{base}.partial" if number == 1 else f"{base}.partial-{number}") for number in itertools.count(1))
    draft = next(name for name in names if not any(os.path.lexists(f"{name}{suffix}") for suffix in suffixes))
    pairs = [(Path(f"{draft}{suffix}"), Path(f"{base}{suffix}")) for suffix in suffixes]
    try:
        yield draft
        for written, final in pairs:
            _replace(written, final)
    except BaseException as error:
        if kept := [written for written, _ in pairs if _keep(written)]:
            error.add_note(f"what was written so far is in {kept[0]}")
        raise


def _replace(written: Path, final: Path) -> None:
    """Put a draft in its final place, or remove the final file if there is no draft.

    A link keeps pointing to the file, and the file keeps its permissions.
    """
    if not written.exists():
        final.unlink(missing_ok=True)
        return
    with suppress(OSError):
        shutil.copymode(final, written)
    shutil.move(written, os.path.realpath(final))


def _keep(written: Path) -> bool:
    """Keep a draft if it holds anything, and otherwise remove it. Returns whether it was kept."""
    with suppress(OSError):
        if written.stat().st_size:
            return True
        written.unlink()
    return False
