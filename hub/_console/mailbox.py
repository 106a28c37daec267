"""Carries work from the web server's thread to the hub's loop, which alone may use the service."""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from ..._common.errors import WaypostError

T = TypeVar("T")

_MAX_JOBS = 1000
"""Jobs that may wait, which bounds the time that one tick spends on them."""

_logger = logging.getLogger(__name__)


class Mailbox:
    """A queue of jobs. Any thread may post one; the hub's loop drains it at each tick."""

    def __init__(self) -> None:
        self._jobs: deque[Callable[[], object]] = deque()

    @property
    def full(self) -> bool:
        """A caller that posts in a loop must wait while this is true."""
        return len(self._jobs) >= _MAX_JOBS

    def post(self, job: Callable[[], object]) -> None:
        self._jobs.append(job)

    async def ask(self, work: Callable[[], T | Future[T]]) -> T:
        """What the work returns or, if that is a future, its result."""
        if self.full:
            raise WaypostError("The hub is too busy to answer.")
        loop = asyncio.get_running_loop()
        settled: asyncio.Queue[Future[T]] = asyncio.Queue(1)

        def hand_back(outcome: Future[T]) -> None:
            with contextlib.suppress(RuntimeError):  # The server has closed meanwhile.
                loop.call_soon_threadsafe(settled.put_nowait, outcome)

        def job() -> None:
            outcome: Future[T] = Future()
            try:
                if isinstance(result := work(), Future):
                    outcome = result
                else:
                    outcome.set_result(result)
            except Exception as error:  # noqa: BLE001 (the asker gets it)
                outcome.set_exception(error)
            outcome.add_done_callback(hand_back)

        self.post(job)
        return (await settled.get()).result()

    def drain(self) -> None:
        for _ in range(len(self._jobs)):
            try:
                self._jobs.popleft()()
            except Exception:
                _logger.exception("A message from a page could not be handled.")
