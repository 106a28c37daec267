"""The real ``Workers``: a thread for each lane, started when it is first used."""

import asyncio
import contextlib
import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import TypeVar

from .._common.errors import WaypostError
from .._common.ports import attempt

T = TypeVar("T")

LANE_LIMIT = 256
"""Jobs waiting in one lane. More are refused, so that a hung disk cannot fill the memory."""


class ThreadWorkers:
    """Runs jobs on threads, and hands their outcomes back on the loop."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._lanes: dict[str, SimpleQueue[Callable[[], Callable[[], None]] | None]] = {}
        self._unfinished: Counter[str] = Counter()

    @property
    def idle(self) -> bool:
        return not self._unfinished.total()

    def submit(
        self, lane: str, work: Callable[[], T], then: Callable[[Future[T]], None] | None = None
    ) -> Future[T]:
        def refuse() -> T:
            raise WaypostError(f"Too much work is waiting ({lane}).")

        future: Future[T] = Future()
        if self._unfinished[lane] >= LANE_LIMIT:
            self._loop.call_soon(attempt(refuse, future, then))
            return future
        if lane not in self._lanes:
            self._lanes[lane] = SimpleQueue()
            threading.Thread(target=self._serve, args=(lane,), name=lane, daemon=True).start()
        self._unfinished[lane] += 1
        self._lanes[lane].put(lambda: _skip if future.cancelled() else attempt(work, future, then))
        return future

    def busy(self, lane: str) -> bool:
        return self._unfinished[lane] > 0

    def close(self) -> None:
        for jobs in self._lanes.values():
            jobs.put(None)

    def _serve(self, lane: str) -> None:
        while (job := self._lanes[lane].get()) is not None:
            hand_over = job()
            if self._loop.is_closed():
                return
            with contextlib.suppress(RuntimeError):  # It closed just now.
                self._loop.call_soon_threadsafe(self._finish, lane, hand_over)
            del job, hand_over  # They may hold a frame or a map.

    def _finish(self, lane: str, hand_over: Callable[[], None]) -> None:
        self._unfinished[lane] -= 1
        hand_over()


def _skip() -> None:
    pass
