"""The one exception that users are meant to see."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, setting or block that cannot be used. The message is one line: the cause and the fix."""


def unreadable(path: object, error: OSError) -> InputError:
    """The error for a file that the system could not open or read."""
    return InputError(f"{path}: {error.strerror}; check the path")


@contextmanager
def needs_extra(name: str) -> Iterator[None]:
    """Around the import of an optional package."""
    try:
        yield
    except ImportError as error:
        raise InputError(f"this needs the package {error.name}; install streamgmti with its [{name}] extra") from None
