"""Text files as people save them."""

import codecs
import logging
import os
from pathlib import Path

from streamgmti.errors import InputError

_log = logging.getLogger(__name__)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | Path, limit_bytes: int) -> str:
    """With plain newlines. Keys and numbers are ASCII, so the code page of anything else does not matter."""
    text = read_verbatim(path, limit_bytes)
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").replace("\u2212", "-").rstrip("\x1a")


def read_verbatim(path: str | Path, limit_bytes: int, has_names: bool = False) -> str:
    """Every character as it is, in the encoding that the file marks or shows. If it `has_names`, a guess is logged."""
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit_bytes
            content = b"" if too_large else file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    if too_large or len(content) > limit_bytes:
        raise InputError(f"{path}: larger than the {limit_bytes >> 20} MiB allowed; check the path")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
        if has_names and "\0" not in text:
            _log.warning(
                "%s: not UTF-8, so it is read as Windows-1252; if its names look wrong, save it as UTF-8", path
            )
    if "\0" in text:
        raise InputError(f"{path}: not a text file; check the path")
    return text


def printable(text: object) -> str:
    """Text from a feed, without the characters that would steer a terminal or break XML."""
    return "".join(character if character.isprintable() else "?" for character in str(text))
