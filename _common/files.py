"""Reading files as people save them, and writing files that survive a power cut."""

import codecs
import os
import re
from pathlib import Path
from typing import IO

from .errors import WaypostError

TEXT_LIMIT = 4 << 20
"""Bytes in a text file by default: far more than any configuration needs."""

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = dict(enumerate(bytes(range(128, 256)).decode("cp1252", "replace"), 0xDC80))
"""Maps each byte that ``surrogateescape`` has kept to its character in Windows-1252."""


def encoding_of(head: bytes) -> str:
    """The Unicode encoding that a file's first bytes show; UTF-8 unless they show another."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){2}", head):
        return "utf-16-le"
    if re.match(rb"(\0[^\0]){2}", head):
        return "utf-16-be"
    return "utf-8"


def decode(data: bytes) -> str:
    """Text with Unix line ends. Bytes that are not Unicode are taken for Windows-1252."""
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding.startswith("utf-8"):
            text = data.decode(encoding, "surrogateescape").translate(_WINDOWS_1252)
        else:
            text = data.decode(encoding, "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_up_to(file: IO[bytes], limit: int) -> bytes:
    """All of a stream or, if it is longer than ``limit`` bytes, a little more than that many."""
    data = bytearray()
    # Asking for `limit` bytes outright would allocate that many.
    while len(data) <= limit and (block := file.read(1 << 18)):
        data += block
    return bytes(data)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = read_up_to(file, limit)
    except (OSError, ValueError) as error:
        raise WaypostError(f"Cannot read {path}: {cause(error)}.") from error
    if len(data) > limit:
        raise WaypostError(f"{path} is larger than the limit of {limit:,} bytes.")
    return data


def read_text(path: Path, limit: int = TEXT_LIMIT) -> str:
    return decode(read_bytes(path, limit))


def write_atomic(path: Path, data: bytes, mode: int = 0o644) -> None:
    """Replace a file so that, whenever the power fails, it holds the old or the new, whole.

    A device or a pipe, such as /dev/null, is written to and not replaced.
    """
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)
        else:
            _replace(path, data, mode)
    except (OSError, ValueError) as error:
        raise WaypostError(f"Cannot write {path}: {cause(error)}.") from error


def _replace(path: Path, data: bytes, mode: int) -> None:
    draft = path.with_name(f".{path.name}.draft")
    path.parent.mkdir(parents=True, exist_ok=True)
    draft.unlink(missing_ok=True)
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def cause(error: Exception) -> str:
    """What the system said, in a form that can end a sentence."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return (text[0].lower() + text[1:] if text[1:2].islower() else text).rstrip(".")
