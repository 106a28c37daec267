"""Turning users' TOML and JSON into typed structures, with errors that name the key."""

import math
import os
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec

from .errors import WaypostError
from .files import read_text

T = TypeVar("T")

MAX_NESTING = 16
"""Levels of tables and arrays. Real data has a few, and very deep data overflows the stack."""
MESSAGE_LIMIT = 64 << 10
"""Bytes in a JSON message by default, which bounds the time that parsing one takes."""

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}(?![\s\S])"
Name = Annotated[str, msgspec.Meta(pattern=NAME_PATTERN)]
"""Safe as one level of a topic and as a file name."""
Positive = Annotated[float, msgspec.Meta(gt=0)]
NonNegative = Annotated[float, msgspec.Meta(ge=0)]
Coordinate = Annotated[float, msgspec.Meta(ge=-1e7, le=1e7)]

_NAME_RULE = "up to 64 letters, digits, '_', '.' or '-', starting with a letter or digit"
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
"""The bytes to delete from JSON so that only its nesting is left."""


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of a user's file. A misspelt key is an error, not a silent default."""


def check_name(name: str, what: str) -> str:
    if not re.match(NAME_PATTERN, name):
        raise WaypostError(f"{name[:80]!r} cannot be {what}: use {_NAME_RULE}.")
    return name


def parse_toml(text: str, source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise WaypostError(
            f"{source} is not valid TOML: {error}.{_pasted_character_hint(text, error)}"
        ) from error
    except RecursionError:
        raise WaypostError(f"{source} is nested more than {MAX_NESTING} deep.") from None


def read_toml(path: Path, kind: type[T]) -> T:
    return convert(parse_toml(read_text(path), str(path)), kind, str(path), path.parent)


def convert(data: Any, kind: type[T], source: str, folder: Path = Path()) -> T:
    """Check plain data against ``kind``. Fields of type ``Path`` are relative to ``folder``."""

    def as_path(wanted: type, value: Any) -> Path:
        if wanted is not Path or not isinstance(value, str) or not value or "\0" in value:
            raise ValueError("Expected a file name in quotes")
        return folder / os.path.expanduser(value)  # noqa: PTH111 (Path's form raises on "~x")

    _check_plain(data, source, "", 0)
    try:
        return msgspec.convert(data, kind, dec_hook=as_path)
    except msgspec.ValidationError as error:
        raise WaypostError(f"{source}: {_explain(error)}.") from error


def parse_json(
    payload: bytes, kind: type[T], limit: int = MESSAGE_LIMIT, what: str = "The message"
) -> T:
    """Decode a message from the network. Too large or too deep is refused before parsing."""
    if len(payload) > limit:
        raise WaypostError(f"{what} has {len(payload):,} bytes; the limit is {limit:,}.")
    if payload.count(b"[") + payload.count(b"{") > MAX_NESTING:
        depth = 0
        for bracket in _STRING.sub(b"", payload).translate(None, _NOT_BRACKETS):
            depth += 1 if bracket in b"[{" else -1
            if depth > MAX_NESTING:
                raise WaypostError(f"{what} is nested more than {MAX_NESTING} deep.")
    try:
        return msgspec.json.decode(payload.removeprefix(b"\xef\xbb\xbf"), type=kind)
    except msgspec.ValidationError as error:
        raise WaypostError(f"{what} is wrong: {_explain(error)}.") from error
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise WaypostError(f"{what} is not valid JSON ({error}).") from error


def _pasted_character_hint(text: str, error: ValueError) -> str:
    """Names the curly quote or no-break space that came with text pasted from a page."""
    if place := re.search(r"line (\d+), column (\d+)", str(error)):
        found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
        if not found.isascii():
            return f" There is a {unicodedata.name(found, 'special character').lower()} there."
    return ""


def _check_plain(data: Any, source: str, key: str, depth: int) -> None:
    if depth > MAX_NESTING:
        raise WaypostError(f"{source} is nested more than {MAX_NESTING} deep.")
    if isinstance(data, float) and not math.isfinite(data):
        raise WaypostError(f"{source}: `{key}` must be a finite number.")
    if isinstance(data, dict):
        for name, value in data.items():
            _check_plain(value, source, f"{key}.{name}" if key else str(name), depth + 1)
    elif isinstance(data, list):
        for index, value in enumerate(data):
            _check_plain(value, source, f"{key}[{index}]", depth + 1)


def _explain(error: msgspec.ValidationError) -> str:
    problem, _, place = str(error).partition(" - at ")
    key = place.rpartition("$")[2].strip("`.")
    if field := re.fullmatch(r"Object (contains unknown|missing required) field `(.*)`", problem):
        full = f"{key}.{field[2]}" if key else field[2]
        known = field[1].startswith("missing")
        return f"`{full}` is missing" if known else f"`{full[:120]}` is not a known key"
    if NAME_PATTERN[:20] in problem:
        problem = f"use {_NAME_RULE}"
    problem = (problem[0].lower() + problem[1:]).rstrip(".")[:300]
    return f"`{key}`: {problem}" if key else problem
