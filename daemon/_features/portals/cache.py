"""The maps a robot has fetched: files named by hash, checked at every read, capped in size."""

import contextlib
import hashlib
import re
from collections.abc import Collection
from pathlib import Path

from ...._common.errors import WaypostError
from ...._common.files import cause, read_bytes, write_atomic
from ...._maps.blob import BLOB_LIMIT, Blob

_ENTRY = re.compile(r"[0-9a-f]{64}\.(blob|part|head)")
_DRAFT = re.compile(rf"\.{_ENTRY.pattern}\.draft")
_MEMORY_LIMIT = 16 << 20
"""Bytes kept in memory where the disk cannot be used, so that the daemon stays small."""


class Cache:
    """A least-recently-used store of blobs, partial downloads and each building's last index.

    It blocks, and is for one thread. Without a folder, or where the disk fails, it keeps what it
    can in memory. Whatever goes wrong is added to ``complaints``.
    """

    def __init__(self, folder: Path | None, limit: int) -> None:
        self._folder, self._limit = folder, limit
        self._sizes: dict[str, int] = {}
        """Every entry, the least recently used first."""
        self._memory: dict[str, bytes] = {}
        self._failing = False
        self.pinned: Collection[str] = ()
        """Hashes that are evicted last."""
        self.complaints: list[str] = []
        if folder:
            with contextlib.suppress(OSError):
                self._scan_folder(folder)
        self._make_room(0)

    @property
    def size(self) -> int:
        return sum(self._sizes.values())

    def holds(self, blob: Blob) -> bool:
        return f"{blob.sha256}.blob" in self._sizes

    def get(self, blob: Blob) -> bytes | None:
        name = f"{blob.sha256}.blob"
        if name not in self._sizes:
            return None
        if Blob.of(data := self._read(name)) == blob:
            return data
        self.complaints.append(f"The cached file {name} is damaged, and will be fetched again.")
        self._remove(name)
        return None

    def put(self, blob: Blob, data: bytes) -> None:
        self._remove(f"{blob.sha256}.part")
        self._write(f"{blob.sha256}.blob", data)

    def part(self, blob: Blob) -> bytes:
        """What an interrupted download had fetched. It is unchecked until the whole is hashed."""
        return self._read(f"{blob.sha256}.part")

    def extend_part(self, blob: Blob, offset: int, data: bytes) -> None:
        name = f"{blob.sha256}.part"
        if blob.size > self._limit or offset not in (0, self._sizes.get(name)):
            return
        if offset == 0:
            self._write(name, data)
        elif name in self._memory or not self._folder:
            self._write(name, self._read(name) + data)
        else:
            del self._sizes[name]
            self._make_room(offset + len(data))
            self._sizes[name] = offset + len(data)
            with contextlib.suppress(OSError), (self._folder / name).open("ab") as file:
                file.write(data)

    def head(self, building: str) -> Blob | None:
        """The index that was last in use for a building."""
        match = re.fullmatch(rb"1 ([0-9a-f]{64}) (\d{1,8})\n", self._read(_head_name(building)))
        return Blob(match[1].decode(), int(match[2])) if match else None

    def set_head(self, building: str, index: Blob) -> None:
        if self.head(building) != index:
            self._write(_head_name(building), f"1 {index.sha256} {index.size}\n".encode())

    def _scan_folder(self, folder: Path) -> None:
        found = []
        for path in folder.iterdir():
            with contextlib.suppress(OSError):
                if _DRAFT.fullmatch(path.name):
                    path.unlink()
                elif _ENTRY.fullmatch(path.name):
                    status = path.stat()
                    found.append((status.st_mtime_ns, path.name, status.st_size))
        self._sizes = {name: size for _, name, size in sorted(found)}

    def _read(self, name: str) -> bytes:
        if name not in self._sizes:
            return b""
        self._sizes[name] = self._sizes.pop(name)
        if name in self._memory or not self._folder:
            return self._memory[name]
        try:
            return read_bytes(self._folder / name, BLOB_LIMIT)
        except WaypostError:
            return b""

    def _write(self, name: str, data: bytes) -> None:
        if len(data) > self._limit:
            self.complaints.append(f"A map of {len(data):,} bytes is larger than the whole cache.")
            return
        self._sizes.pop(name, None)
        self._memory.pop(name, None)
        self._make_room(len(data))
        if not self._write_to_disk(name, data):
            while self._memory and sum(map(len, self._memory.values())) + len(data) > _MEMORY_LIMIT:
                self._remove(self._least_needed([n for n in self._sizes if n in self._memory]))
            self._memory[name] = data
        self._sizes[name] = len(data)

    def _write_to_disk(self, name: str, data: bytes) -> bool:
        if self._folder is None:
            return False
        try:
            write_atomic(self._folder / name, data)
        except WaypostError as error:
            if not self._failing:
                self.complaints.append(f"{error} Maps are kept in memory instead.")
            self._failing = True
        else:
            self._failing = False
        return not self._failing

    def _make_room(self, size: int) -> None:
        while self._sizes and self.size + size > self._limit:
            self._remove(self._least_needed(self._sizes))

    def _least_needed(self, names: Collection[str]) -> str:
        return min(names, key=lambda name: (name.endswith(".head"), name[:64] in self.pinned))

    def _remove(self, name: str) -> None:
        self._memory.pop(name, None)
        if self._sizes.pop(name, None) is not None and self._folder:
            try:
                (self._folder / name).unlink(missing_ok=True)
            except OSError as error:
                if not self._failing:
                    self.complaints.append(f"Cannot remove {self._folder / name}: {cause(error)}.")


def _head_name(building: str) -> str:
    # Hashed, because the code may have come from a tag that anybody printed.
    return f"{hashlib.sha256(building.encode()).hexdigest()}.head"
