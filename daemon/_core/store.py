"""What a robot keeps across restarts: small versioned JSON files in its state folder."""

from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import TypeVar

from msgspec import Struct

from ..._common.errors import WaypostError
from ..._common.files import read_bytes, write_atomic
from ..._common.ports import Workers
from ..._common.schema import parse_json
from ..._common.timing import TokenBucket
from ..._protocol.topic import encode
from .events import Report

T = TypeVar("T", bound=Struct)

_LIMIT = 1 << 20
"""Bytes in a file. The largest, of replies, is a tenth of that."""
_TRY_AGAIN = 10.0
"""Seconds between attempts to write what could not be written."""
_HUNG = 10.0
"""Seconds after which a write counts as hung. A busy SD card can take several."""


class StateStore:
    """Without a folder it keeps nothing. A failing disk is reported, and holds nothing up."""

    def __init__(self, folder: Path | None, workers: Workers, report: Report) -> None:
        self._folder, self._workers, self._report = folder, workers, report
        self._waiting: dict[str, bytes] = {}
        self._writing: dict[str, float | None] = {}
        self._failed: dict[str, str] = {}
        self._retries = TokenBucket(1 / _TRY_AGAIN)
        self._hung = False
        self.on_written: Callable[[], None] = lambda: None
        """Called when a write has ended, well or badly."""

    @property
    def problem(self) -> str | None:
        if self._hung:
            return f"Writing to {self._folder} hangs."
        return next(iter(self._failed.values()), None)

    def load(self, name: str, kind: type[T], damaged: T | None = None) -> T | None:
        """Reads the disk, so it is for start-up. ``damaged`` stands in for an unreadable file."""
        if self._folder is None:
            return None
        path = self._folder / f"{name}.json"
        try:
            return parse_json(read_bytes(path, _LIMIT), kind, _LIMIT)
        except WaypostError as error:
            if isinstance(error.__cause__, FileNotFoundError | NotADirectoryError):
                return None
            self._report("disk", f"{path} is unusable. {error}", "warning")
            return damaged

    def save(self, name: str, value: Struct) -> None:
        """Of several values that wait for the disk under one name, only the last is written."""
        if self._folder is not None:
            self._waiting[name] = encode(value)
            if name not in self._writing:
                self._write(self._folder, name)

    def save_now(self, name: str, value: Struct) -> bool:
        """Waits for the disk, so it is for start-up. Returns whether the write worked."""
        if self._folder is not None:
            try:
                write_atomic(self._folder / f"{name}.json", encode(value))
            except WaypostError as error:
                self._fail(name, encode(value), error)
        return self.is_saved(name)

    def saving(self, name: str) -> bool:
        return name in self._writing

    def is_saved(self, name: str) -> bool:
        return name not in self._writing and name not in self._failed

    def tick(self, now: float) -> None:
        self._hung = False
        for name, since in self._writing.items():
            self._writing[name] = since = now if since is None else since
            self._hung |= now > since + _HUNG
        if self._failed and self._folder is not None and self._retries.take(now):
            for name in [name for name in self._failed if name not in self._writing]:
                self._write(self._folder, name)

    def _write(self, folder: Path, name: str) -> None:
        def written(job: Future[None]) -> None:
            del self._writing[name]
            superseded = name in self._waiting
            if error := job.exception():
                self._fail(name, data, error)
            else:
                self._failed.pop(name, None)
            if superseded:
                self._write(folder, name)
            self.on_written()

        data = self._waiting.pop(name)
        self._writing[name] = None
        self._workers.submit("disk", lambda: write_atomic(folder / f"{name}.json", data), written)

    def _fail(self, name: str, data: bytes, error: BaseException) -> None:
        self._waiting.setdefault(name, data)
        self._failed[name] = str(error)
