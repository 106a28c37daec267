"""Reading Mosquitto's configuration, in the order that Mosquitto does."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..._common.errors import WaypostError
from ..._common.files import cause, read_text
from .rules import HEADER

_PLAIN = re.compile(r"(true|false)(?!\S)|\d+(\s+[^\s#]\S*)?(?=\s+#)")
"""A switch, a number or a listener, after which Mosquitto ignores the line. A path has no end."""


@dataclass(frozen=True)
class Option:
    """One line of the configuration, and where it stands."""

    key: str
    value: str
    path: Path
    line: int
    listener: Option | None
    """The last ``listener`` above it in the same file."""
    early: bool
    """Whether Mosquitto reads it before the site's file."""

    def __str__(self) -> str:
        return f"`{self.key} {self.value}` ({self.path}, line {self.line})"


@dataclass
class MosquittoConf:
    """What a broker's owner has set: all but the site's own file."""

    main: Path
    cwd: Path
    """Where relative paths start."""
    options: list[Option] = field(default_factory=list)
    site_file: Path | None = None
    """Where the site's file, or a copy of it, is included."""

    def all(self, *keys: str) -> list[Option]:
        return [option for option in self.options if option.key in keys]

    def last(self, key: str) -> Option | None:
        return next(reversed(self.all(key)), None)

    def is_on(self, key: str) -> bool:
        return (option := self.last(key)) is not None and option.value == "true"

    def under(self, listener: Option, key: str) -> Option | None:
        return next((each for each in reversed(self.all(key)) if each.listener == listener), None)

    def lines_of(self, option: Option) -> Iterator[tuple[int, str]]:
        """Those of the file that the option names."""
        return _lines(read_text(self.cwd / option.value))


def read_conf(main: Path, broker_folder: Path, cwd: Path) -> MosquittoConf:
    """``broker_folder`` holds the site's files, by which its own lines are known."""
    conf = MosquittoConf(main, cwd)

    def read(path: Path) -> None:
        text, listener = read_text(path), None
        owners, _, written = text.partition(HEADER)
        if ours := f"\nacl_file {broker_folder}/acl\n" in written:
            text = owners
        for number, line in _lines(text):
            key, value = [*line.split(None, 1), ""][:2]
            if plain := _PLAIN.match(value):
                value = plain[0]
            option = Option(key, value, path, number, listener, conf.site_file is None)
            conf.options.append(option)
            if key == "listener":
                listener = option
            elif key == "include_dir" and path == main:
                for included in _included(cwd / value):
                    read(included)
        if ours:
            conf.site_file = path

    read(main)
    return conf


def _included(folder: Path) -> list[Path]:
    try:
        files = [path for path in folder.iterdir() if path.suffix == ".conf"]
    except (OSError, ValueError) as error:
        raise WaypostError(f"Cannot read {folder}: {cause(error)}.") from error
    return sorted(files, key=lambda path: (path.name.lower(), path.name))


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.split("\n"), 1):
        if (line := line.strip()) and not line.startswith("#"):
            yield number, line
