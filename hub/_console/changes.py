"""The latest of everything that pages show, in the order in which it changed."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

_MAX_REMOVALS = 1000
"""Notices of removal that are kept, so that ids which come and go cannot fill the memory."""


class Notice(NamedTuple):
    """A ``value`` of None says that the thing has gone."""

    kind: str
    key: str
    time: float
    value: object


class ChangeFeed:
    """Keeps the latest notice of each thing. A slow reader skips values, so nothing queues up."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._notices: dict[tuple[str, str], tuple[int, Notice]] = {}
        self._removals = 0
        self.revision = 0
        self.oldest = 0
        """A reader that is behind this revision has missed removals, and must start afresh."""

    def post(self, kind: str, key: str, value: object) -> None:
        if self._notices.pop((kind, key), None) is None and value is None:
            return
        self.revision += 1
        self._notices[kind, key] = (self.revision, Notice(kind, key, self._clock(), value))
        self._removals += value is None
        if self._removals > _MAX_REMOVALS:
            self._notices = {k: n for k, n in self._notices.items() if n[1].value is not None}
            self._removals, self.oldest = 0, self.revision

    def since(self, revision: int) -> Iterator[Notice]:
        """The newest first."""
        for number, notice in reversed(self._notices.values()):
            if number <= revision:
                return
            yield notice
