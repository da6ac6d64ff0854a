"""Reading text files as people save them: in UTF-8, UTF-16, UTF-32 or Windows-1252, with any kind of newline."""

import codecs
import io
import logging
import os
from collections.abc import Iterator
from pathlib import Path

from streamgmti.errors import InputError, unreadable
from streamgmti.support.units import MIB

_log = logging.getLogger(__name__)
# Byte order marks and their encodings. That of UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The name of our handler for bytes that the encoding does not allow.
_OR_WINDOWS_1252 = "streamgmti.windows_1252"
# A long file is read this much at a time, which is also the longest line that is sure to be taken.
_BATCH_CHARACTERS = MIB


def read_text(path: str | Path, limit_bytes: int) -> str:
    """A file's text, with plain newlines, spaces and minus signs. A file over `limit_bytes` is an `InputError`.

    Keys and numbers are ASCII, so the code page of anything else does not matter.
    """
    return _plain(read_verbatim(path, limit_bytes).replace("\r\n", "\n").replace("\r", "\n"))


def read_lines(path: Path, whole_only: bool = False) -> Iterator[list[str]]:
    """The lines that `read_text` would give, in batches, of a file of any length.

    With `whole_only`, a last line without its newline is left out.
    """
    try:
        with open(path, "rb") as file:
            text = io.TextIOWrapper(file, _encoding(file.peek()), _OR_WINDOWS_1252)
            rest = ""
            while batch := text.read(_BATCH_CHARACTERS):
                *lines, rest = _plain(rest + batch).split("\n")
                if "\0" in batch or len(rest) > _BATCH_CHARACTERS:
                    raise InputError(f"{path}: not a text file, or it has a line of over 1 MiB; check the path")
                yield lines
    except OSError as error:
        raise unreadable(path, error) from None
    if rest and not whole_only:
        yield [rest]


def read_verbatim(path: str | Path, limit_bytes: int, has_names: bool = False) -> str:
    """A file's text with every character as it is, in the encoding that the file marks or shows.

    What does not decode is read as Windows-1252. That guess is logged if the file `has_names`, which it may garble.
    """
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit_bytes
            content = b"" if too_large else file.read(limit_bytes + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if too_large or len(content) > limit_bytes:
        raise InputError(f"{path}: larger than the {limit_bytes // MIB} MiB allowed; check the path")

    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
        if has_names and "\0" not in text:
            _log.warning(
                "%s: not UTF-8, so it is read as Windows-1252; if its names look wrong, save it as UTF-8", path
            )
    if "\0" in text:
        raise InputError(f"{path}: not a text file; check the path")
    return text


def _encoding(start: bytes) -> str:
    """The encoding that a file's first bytes suggest.

    Without a byte order mark, a zero among the first two is taken as half of an ASCII character in UTF-16.
    """
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if marked is None and 0 in start[:2]:
        return "utf-16-le" if start[0] else "utf-16-be"
    return marked or "utf-8-sig"


def _plain(text: str) -> str:
    """Replace the spaces and minus signs of typesetting by ASCII's, and drop the mark with which DOS ends a file."""
    return text.replace("\xa0", " ").replace("\u2212", "-").rstrip("\x1a")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """The codec error handler that reads the offending bytes as Windows-1252, and goes on after them."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_OR_WINDOWS_1252, _as_windows_1252)


def printable(text: object) -> str:
    """Text from a feed, with a question mark for each character that could steer a terminal or break XML."""
    return "".join(character if character.isprintable() else "?" for character in str(text))
