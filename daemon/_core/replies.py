"""The latest reply to each recent command, kept on disk so that no id ever runs twice."""

from collections import deque
from collections.abc import Callable
from typing import Literal

from msgspec import Struct, structs

from ..._common.bounded import BoundedDict
from ..._common.errors import Code
from ..._common.timing import TokenBucket
from ..._protocol.commands import Clock, Outcome, Reply
from .store import StateStore

IDS_KEPT = 256
"""Of each kind. A sender repeats a command for seconds, in which far fewer others arrive."""
_DISK_PATIENCE = 1.0
"""Seconds after which a command no longer waits for a disk that hangs."""
_LAZY_RATE, _LAZY_BURST = 0.1, 5
"""Writes a second, and at once, of replies that need not be on disk at once: SD cards wear."""


class _SavedReply(Struct, array_like=True):
    """Version 1 had no ``code``."""

    id: str
    status: Outcome
    reason: str | None
    code: str | None = Code.UNRECORDED


class _SavedReplies(Struct):
    """``commands.json`` in the state folder."""

    lasting: list[_SavedReply]
    passing: list[_SavedReply] = []
    version: Literal[1, 2] = 2


class ReplyLog:
    """``lasting`` ids are kept apart, so that a stream of teleop cannot push out a goal's."""

    def __init__(
        self, send: Callable[[Reply], None], clock: Callable[[], Clock], store: StateStore
    ) -> None:
        self._send, self._clock, self._store = send, clock, store
        self.lasting, self._passing = (BoundedDict[str, Reply](IDS_KEPT) for _ in range(2))
        self._held: deque[tuple[Reply, float]] = deque()
        self._saves, self.unsaved = TokenBucket(_LAZY_RATE, _LAZY_BURST), False
        self.closed = False
        store.on_written = self.send_held
        saved = store.load("commands", _SavedReplies) or _SavedReplies([])
        for book, entries in ((self.lasting, saved.lasting), (self._passing, saved.passing)):
            for name, status, reason, code in map(structs.astuple, entries):
                if status == "accepted":
                    status, code = "failed", Code.RESTARTED
                    reason = "The daemon restarted before this command ended."
                book[name] = Reply(name, status, reason, code=None if status == "done" else code)
        for cut_short in (each for each in saved.lasting if each.status == "accepted"):
            self._save()
            self.send(self.lasting[cut_short.id], once_saved=True)

    @property
    def holding(self) -> bool:
        return bool(self._held)

    def latest(self, name: str) -> Reply | None:
        return self.lasting.get(name) or self._passing.get(name)

    def record(self, name: str, reply: Reply, lasting: bool, running: str) -> None:
        """The id of the ``running`` command is never the one to be forgotten."""
        book = self.lasting if lasting else self._passing
        if running in book:
            book[running] = book[running]
        book[name] = reply
        if lasting:
            self._save()
        elif reply.status == "rejected":
            self.unsaved = True  # After a restart the cause may be gone, and a repeat would run.

    def send(self, reply: Reply, once_saved: bool = False) -> None:
        """Endings are told once they are on disk, so that no crash takes one back, and in order."""
        if once_saved:
            self._held.append((reply, self._clock().time))
            self.send_held()
        else:
            self._send(structs.replace(reply, clock=self._clock()))

    def send_held(self) -> None:
        while self._held and (self.closed or not self.waits_for_disk(self._held[0][1])):
            self.send(self._held.popleft()[0])

    def waits_for_disk(self, since: float) -> bool:
        saving = self._store.saving("commands") or self._store.saving("stop")
        return saving and self._clock().time < since + _DISK_PATIENCE

    def save_lazily(self) -> None:
        if self.unsaved and self._saves.take(self._clock().time):
            self._save()

    def flush(self) -> None:
        self.send_held()
        if self._passing:
            self._save()

    def _save(self) -> None:
        self.unsaved = False
        lasting, passing = (
            [_SavedReply(name, each.status, each.reason, each.code) for name, each in book.items()]
            for book in (self.lasting, self._passing)
        )
        self._store.save("commands", _SavedReplies(lasting, passing))
