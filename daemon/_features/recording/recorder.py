"""A capped ring of MCAP files. All but the constructor blocks, and belongs on a worker."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import time
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from .... import __version__
from ...._common.errors import WaypostError
from ...._common.files import cause
from ...._common.timing import Periodic
from ...._maps.grid import SiteMap
from ...._protocol.topic import encode as to_json
from .belief import Entry

if TYPE_CHECKING:
    from .messages import RecordedMessage

_FILES = 4
"""The cap is shared by so many files, so deleting the oldest loses a quarter of the recording."""
_CHUNK = 32 << 10
"""Bytes in an MCAP chunk. A crash loses the one being filled: about a second of lidar."""
_INDEX_SHARE = 0.1
"""The share of a file that is kept free for the summary that ends it."""
_SYNC_SECONDS = 5.0
"""Seconds between syncs: what a power cut can lose, weighed against wear of an SD card."""
DISK_RESERVE = 100_000_000
"""Bytes left free on the disk, so that the robot can still store its state and updates."""


class Recorder:
    """Writes entries to numbered files, and deletes the oldest to stay under ``cap`` bytes."""

    def __init__(self, folder: Path, robot: str, cap: int, epoch: float) -> None:
        """``epoch`` is the Unix time of the monotonic clock's zero; it stays, whatever NTP does."""
        self._folder, self._robot, self._cap, self._epoch = folder, robot, cap, epoch
        self._current: _OpenFile | None = None
        self._map: SiteMap | None = None
        self._syncing = Periodic(_SYNC_SECONDS)

    def write(self, entries: Iterable[Entry], now: float, last: bool = False) -> str | None:
        """Returns the name of the file being written. After an error, make a new recorder."""
        try:
            for entry in entries:
                self._add(entry, now)
            if (current := self._current) is None:
                return None
            if last:
                self._finish()
            else:
                current.file.flush()
                if self._syncing.due(now):
                    os.fsync(current.file.fileno())
                    self._check_room()
            return current.name
        except OSError as error:
            with contextlib.suppress(OSError):
                self._finish()
            raise WaypostError(f"Cannot write to {self._folder}: {cause(error)}.") from error

    def _add(self, entry: Entry, now: float) -> None:
        from .codec import encode
        from .messages import Time

        stamp = now if isinstance(entry, SiteMap) else entry.stamp
        if isinstance(entry, SiteMap):
            self._map = entry
        moment = Time.of(self._epoch + stamp)
        packed = [(topic, message, to_json(message)) for topic, message in encode(entry, moment)]
        size = sum(len(data) for *_, data in packed)
        room = self._cap / _FILES * (1 - _INDEX_SHARE) - _CHUNK
        if size > room:
            raise OSError("one reading is too large for `max_megabytes`")
        if self._current and self._current.file.tell() + size > room:
            self._finish()
        if self._current is None:
            self._current = self._begin(stamp)
            if self._map and entry is not self._map:  # So that each file can be viewed alone.
                for topic, message in encode(self._map, moment):
                    self._current.add(topic, message, to_json(message))
        for topic, message, data in packed:
            self._current.add(topic, message, data)

    def _begin(self, stamp: float) -> _OpenFile:
        self._folder.mkdir(parents=True, exist_ok=True)
        # Numbered, since the date on a Pi may be wrong and cannot say which file is the oldest.
        form = re.compile(re.escape(self._robot) + r"_(\d{6,})_\d{8}T\d{6}Z\.mcap")
        found = ((form.fullmatch(path.name), path) for path in self._folder.iterdir())
        older = sorted((int(match[1]), path) for match, path in found if match)
        used = sum(path.stat().st_size for _, path in older)
        for _, path in older:
            if used <= self._cap - self._cap / _FILES:
                break
            used -= path.stat().st_size
            path.unlink()
        self._check_room()
        number = older[-1][0] + 1 if older else 1
        date = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(self._epoch + stamp))
        return _OpenFile(self._folder / f"{self._robot}_{number:06}_{date}.mcap")

    def _check_room(self) -> None:
        if shutil.disk_usage(self._folder).free < DISK_RESERVE:
            raise OSError(f"less than {DISK_RESERVE // 10**6} MB of the disk is free")

    def _finish(self) -> None:
        current, self._current = self._current, None
        if current:
            current.finish()


class _OpenFile:
    """The MCAP file being written, with a channel for each topic seen so far."""

    def __init__(self, path: Path) -> None:
        from mcap.writer import Writer

        self.name, self.file = path.name, path.open("xb")
        self._writer = Writer(self.file, chunk_size=_CHUNK)
        self._writer.start(library=f"waypost {__version__}")
        self._channels: dict[str, int] = {}

    def add(self, topic: str, message: RecordedMessage, data: bytes) -> None:
        if topic not in self._channels:
            from .messages import FORMAT_KEY, VERSION

            schema = to_json(json_schema(type(message)))
            number = self._writer.register_schema(message.schema, "jsonschema", schema)
            metadata = {FORMAT_KEY: VERSION}
            self._channels[topic] = self._writer.register_channel(topic, "json", number, metadata)
        nanoseconds = message.timestamp.sec * 10**9 + message.timestamp.nsec
        self._writer.add_message(self._channels[topic], nanoseconds, data, nanoseconds)

    def finish(self) -> None:
        with self.file:
            self._writer.finish()  # type: ignore[no-untyped-call]
            self.file.flush()
            os.fsync(self.file.fileno())


def json_schema(kind: type[RecordedMessage]) -> Any:
    """In the subset that Foxglove reads: no references, and one type for each field."""
    whole = msgspec.json.schema(kind)

    def plain(node: dict[str, Any]) -> dict[str, Any]:
        if "$ref" in node:
            return plain(whole["$defs"][node["$ref"].rpartition("/")[2]])
        if "anyOf" in node:
            return plain(next(one for one in node["anyOf"] if one.get("type") != "null"))
        kept: dict[str, Any] = {
            key: node[key] for key in ("type", "contentEncoding") if key in node
        }
        if node.get("title") == "Time":
            kept["title"] = "time"
        if "items" in node:
            kept["items"] = plain(node["items"])
        if "properties" in node:
            kept["properties"] = {name: plain(one) for name, one in node["properties"].items()}
        return kept

    return {"title": kind.schema} | plain(whole)
