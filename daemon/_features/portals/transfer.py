"""Fetching and sending maps in checked chunks.

The client holds all the state of a transfer, so any hub can serve any chunk, and an interrupted
transfer resumes where it stopped.
"""

import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import TypeVar

from ...._common.errors import Code, WaypostError
from ...._common.geometry import STILL
from ...._common.tasks import Task
from ...._maps.blob import Blob
from ...._maps.building import Building
from ...._protocol import map_store
from ...._protocol.map_store import CHUNK_LIMIT, Commit, Committed
from ...._protocol.requests import A, Answer, Q, Question
from ...._runtime.requests import Requester, UnavailableError

T = TypeVar("T")

_MAX_WINDOW = 4
"""Chunks asked for at once: enough to hide the round trip without crowding the link."""
_MIN_CHUNK = 1024
"""Bytes. Below this, a message's own overhead outweighs what is gained."""
_RETRY, _SHRINK = 2.0, 4.0
"""Seconds without an answer before a request is repeated, and before a smaller chunk is tried."""
_FAST_ROUND = 1.0
"""Seconds. A window of chunks that arrives sooner is doubled; a slower one drops to one chunk."""
_MAX_DAMAGED, _MAX_SETBACKS = 8, 3
"""Damaged chunks in a row, and chunks that the hub loses, at which retrying is given up."""
_MAX_COMMIT_TIME = 600.0
"""The longest wait (s) for the hub to accept a building, however many maps it has."""


def settled(future: Future[T]) -> Task[T]:
    """Wait for a future that has a deadline of its own."""
    while not future.done():
        yield STILL
    return future.result()


class Transfers:
    """The client of the hub's map store. Its methods are tasks, so none blocks the loop."""

    def __init__(self, hub: Requester, clock: Callable[[], float], timeout: float) -> None:
        """A transfer is given up after ``timeout`` seconds without progress."""
        self._hub, self._clock, self.timeout = hub, clock, timeout
        self.downloaded = 0
        """Bytes."""

    def ask(self, question: Question[Q, A], body: Q, timeout: float | None = None) -> Task[A]:
        answer = yield from settled(self._hub.ask(question, body, timeout=timeout or self.timeout))
        return answer.body

    def current(
        self, building: str, version: str | None = None, timeout: float | None = None
    ) -> Task[Blob]:
        """The hash and size of a building's index."""
        answer = yield from self.ask(map_store.CURRENT, map_store.Which(building, version), timeout)
        if answer.index is None:
            raise WaypostError(f"The hub has no building {building}.", Code.NO_BUILDING)
        return answer.index

    def download(
        self,
        building: str,
        blob: Blob,
        start: bytes = b"",
        keep: Callable[[int, bytes], object] = lambda *_: None,
    ) -> Task[bytes]:
        """Go on from ``start``. ``keep(offset, data)`` is given each part short of the last."""
        for held in (start[: blob.size], b""):
            data = yield from self._download(building, blob, bytearray(held), keep)
            if Blob.of(data) == blob:
                return data
        text = f"The hub's copy of {blob.sha256[:12]} does not match its hash."
        raise WaypostError(text, Code.HUB_UNAVAILABLE)

    def upload(self, building: str, data: bytes) -> Task[None]:
        blob = Blob.of(data)

        def put(offset: int, size: int) -> Future[Answer[map_store.Held]]:
            chunk = data[offset : offset + size]
            body = map_store.Put(building, blob, offset, zlib.crc32(chunk))
            return self._hub.ask(map_store.PUT, body, chunk, timeout=self.timeout, retry=_RETRY)

        held, size, setbacks = (yield from settled(put(0, 0))).body.size, CHUNK_LIMIT, 0
        while held < blob.size:
            answer, size = yield from self._await_chunk(put(held, size), size, put, held, blob)
            setbacks += answer.body.size <= held
            if setbacks > _MAX_SETBACKS:
                text = "The hub keeps losing what it has been sent."
                raise WaypostError(text, Code.HUB_UNAVAILABLE)
            held = answer.body.size

    def push(
        self,
        draft: Building,
        bundles: Iterable[bytes],
        base: Blob | None = None,
        force: bool = False,
        robots: list[str] | None = None,
        uploaders: Iterable[str] = (),
    ) -> Task[Committed]:
        """Nothing changes for robots until the last step, which is all or nothing.

        It fails if the hub has by then moved on from ``base``, by default its version at the start.
        """
        current = yield from self.ask(map_store.CURRENT, map_store.Which(draft.code))
        base, seen = base or current.index, current.revision
        index = draft.encode()
        for data in (*bundles, index):
            yield from self.upload(draft.code, data)
        old = base.sha256 if base else None
        commit = Commit(draft.code, Blob.of(index), old, force, robots, list(uploaders), seen)
        # The hub surveys every map first, so allow 10 s for each.
        timeout = min(self.timeout + 10 * len(draft.maps), _MAX_COMMIT_TIME)
        return (yield from self.ask(map_store.COMMIT, commit, timeout))

    def _download(
        self, building: str, blob: Blob, data: bytearray, keep: Callable[[int, bytes], object]
    ) -> Task[bytes]:
        def get(offset: int, size: int) -> Future[Answer[map_store.Chunk]]:
            body = map_store.Get(building, blob.sha256, offset, size)
            return self._hub.ask(map_store.GET, body, timeout=self.timeout, retry=_RETRY)

        size, width, damaged = CHUNK_LIMIT, 1, 0
        while (before := len(data)) < blob.size:
            began, asked_size = self._clock(), size
            window = [get(offset, size) for offset in range(before, blob.size, size)[:width]]
            try:
                for asked in window:
                    chunk, size = yield from self._await_chunk(asked, size, get, len(data), blob)
                    if not _is_intact(chunk, min(size, blob.size - len(data))):
                        damaged += 1
                        break
                    data += chunk.blob
                    self.downloaded, damaged = self.downloaded + len(chunk.blob), 0
                    if size != asked_size:
                        break
            finally:
                for asked in window:
                    asked.cancel()
                if before < len(data) < blob.size:
                    keep(before, bytes(data[before:]))
            if damaged >= _MAX_DAMAGED:
                text = f"A chunk has arrived damaged {damaged} times running."
                raise WaypostError(text, Code.HUB_UNAVAILABLE)
            width = min(2 * width, _MAX_WINDOW) if self._clock() < began + _FAST_ROUND else 1
        return bytes(data)

    def _await_chunk(
        self,
        first: Future[T],
        size: int,
        ask: Callable[[int, int], Future[T]],
        offset: int,
        blob: Blob,
    ) -> Task[tuple[T, int]]:
        """The answer for a chunk, and the size that got through.

        A chunk may be too large for the broker or the link, so ever smaller ones are asked for too.
        Earlier requests stay open: a hub that is only busy would otherwise spend its time on
        requests that had been cancelled.
        """
        requests, step = {size: first}, min(_SHRINK, self.timeout / 5)
        due = self._clock() + step
        try:
            while not (done := [size for size, each in requests.items() if each.done()]):
                if self._clock() >= due and size > _MIN_CHUNK:
                    size, due = max(size // 4, _MIN_CHUNK), due + step
                    requests[size] = ask(offset, size)
                yield STILL
            return requests[done[0]].result(), done[0]
        except UnavailableError as error:
            text = f"The transfer was cut at {offset:,} of {blob.size:,} bytes. {error}"
            raise UnavailableError(text, Code.HUB_UNAVAILABLE) from error
        finally:
            for each in requests.values():
                each.cancel()


def _is_intact(chunk: Answer[map_store.Chunk], size: int) -> bool:
    return len(chunk.blob) == size and zlib.crc32(chunk.blob) == chunk.body.crc32
