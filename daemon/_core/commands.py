"""The life of a command: checked, run at most once, and given exactly one ending."""

from __future__ import annotations

import itertools
import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypeVar

from msgspec import Raw, Struct, structs

from ..._common.errors import WaypostError
from ..._common.geometry import STILL, Twist
from ..._common.ports import Message
from ..._common.schema import parse_json
from ..._common.tasks import Task
from ..._common.timing import TokenBucket
from ..._protocol.commands import Clock, Command, Estop, Outcome, Reply, RetainedEstop
from ..._protocol.topic import encode
from .store import StateStore

C = TypeVar("C", bound=Command)
Action: TypeAlias = "Task[None] | None"

SIZE_LIMIT = 4096
RATE_LIMIT = 100
_IDS_KEPT = 256
_DISK_PATIENCE = 1.0
_CLOSING = "The daemon is shutting down."
_RETAINED = (
    "A retained command would run again at every connection. Send it without the retain flag, "
    "and clear this one with an empty retained message."
)
_CUT_SHORT: tuple[Outcome, str] = ("failed", "The daemon restarted before this command ended.")

_logger = logging.getLogger(__name__)


class _CommandHead(Struct):
    op: Any = None
    id: Any = None


class _SavedReplies(Struct):
    lasting: list[tuple[str, Outcome, str | None]]
    passing: list[tuple[str, Outcome, str | None]] = []
    version: Literal[1] = 1


@dataclass
class _Running:
    command: Command
    task: Task[None]
    since: float


class Commands:
    def __init__(
        self,
        send: Callable[[Reply], None],
        clock: Callable[[], Clock],
        store: StateStore,
        veto: Callable[[], str | None],
        clear_retained: Callable[[], None],
    ) -> None:
        """``veto`` gives the reason, if there is one, why no task may start."""
        self._clear_retained = clear_retained
        self._send, self._clock, self._store, self._veto = send, clock, store, veto
        self._kinds: dict[str, type[Command]] = {}
        self._handlers: dict[str, Callable[[Any], Action]] = {}
        self._numbers = itertools.count(1)
        self._stops_heard: deque[int] = deque(maxlen=_IDS_KEPT)
        self._has_listened = False
        self._running: _Running | None = None
        self._intake, self._refusals = TokenBucket(RATE_LIMIT, 2 * RATE_LIMIT), TokenBucket(5, 20)
        # Kept apart, so that a stream of teleop cannot push a goal's id out of memory.
        self._lasting: dict[str, tuple[Outcome, str | None]] = {}
        self._passing: dict[str, tuple[Outcome, str | None]] = {}
        self._held: deque[tuple[Reply, float]] = deque()
        self._unsaved, self._saves = False, TokenBucket(0.1, 5)
        self._closed = False
        store.on_written = self._send_held
        if saved := store.load("commands", _SavedReplies):
            for book, entries in ((self._lasting, saved.lasting), (self._passing, saved.passing)):
                for name, status, reason in entries:
                    book[name] = _CUT_SHORT if status == "accepted" else (status, reason)
            for name, status, _ in saved.lasting:
                if status == "accepted":
                    self._save()
                    self._hold(Reply(name, *_CUT_SHORT))

    @property
    def current(self) -> Command | None:
        return self._running.command if self._running else None

    def handle(self, kind: type[C], handler: Callable[[C], Action]) -> None:
        """The handler raises to reject, returns None when it is done, or returns a task."""
        op = str(kind.__struct_config__.tag)
        self._kinds[op], self._handlers[op] = kind, handler

    def receive(self, message: Message) -> None:
        if not message.payload:
            self._stops_heard.clear()  # Whatever is replayed from now on is new.
            if message.has_retain_flag:
                return
        now, name = self._clock(), None
        within_rate = self._intake.take(now.time)
        try:
            head = parse_json(message.payload, _CommandHead, SIZE_LIMIT)
            name = head.id if isinstance(head.id, str) and 0 < len(head.id) <= 64 else None
            kind = self._kinds.get(head.op) if isinstance(head.op, str) else None
            if kind and kind.only_stops:
                self._stand(kind, name, message)
            elif message.has_retain_flag:
                raise WaypostError(_RETAINED)
            elif name and (known := self._lasting.get(name) or self._passing.get(name)):
                if within_rate:
                    self._send(Reply(name, *known, now))
            elif not within_rate:
                raise WaypostError(f"More than {RATE_LIMIT} commands a second are arriving.")
            elif kind is None:
                raise WaypostError(f"`op` must be one of: {', '.join(sorted(self._kinds))}.")
            else:
                self.run(self._parse(message.payload, kind, head, now))
        except WaypostError as error:
            if within_rate or self._refusals.take(now.time):
                self._send(Reply(name, "rejected", str(error), now))
        finally:
            self._has_listened = True

    def step(self) -> Twist:
        """The velocity that the running task wants for this tick."""
        self._send_held()
        if (running := self._running) is None:
            if self._unsaved and self._saves.take(self._clock().time):
                self._save()
            return STILL
        # Until its id is on disk, a crash could let a repeat of this command move the robot again.
        if running.command.lasting and self._waits_for_disk(running.since):
            return STILL
        try:
            return next(running.task)
        except StopIteration:
            self.end("done")
        except WaypostError as error:
            self.end("failed", str(error))
        except Exception as error:
            _logger.exception("A task crashed.")
            self.end("failed", f"Internal error: {error!r}.")
        return STILL

    def end(self, outcome: Outcome, reason: str | None = None) -> None:
        """End the running task, if there is one."""
        running, self._running = self._running, None
        if running:
            try:
                running.task.close()
            except Exception:
                _logger.exception("A task crashed while it was being ended.")
            self._unsaved = True
            self._answer(running.command, outcome, reason)

    def close(self) -> None:
        """Commands go on arriving while the link is wound up, but no task starts any more."""
        self._closed = True
        self.end("failed", _CLOSING)
        self._send_held()
        if self._passing:
            self._save()

    def _stand(self, kind: type[Command], name: str | None, message: Message) -> None:
        """However sloppy, late or often repeated the message, standing is the safe reading."""
        if kind is Estop:
            kind = RetainedEstop if message.has_retain_flag else Estop
        else:
            if message.has_retain_flag:
                self._clear_retained()
            if self._is_stale(message):
                raise WaypostError("This retained command is older than the goal, and is cleared.")
        # Under a goal's id, its replies would pass for a second ending of that goal.
        self.run(kind(id=name if name and name not in self._lasting else self._new_id()))

    def _is_stale(self, message: Message) -> bool:
        """Whether a replay is older than the task in hand. One that is new to a robot that has
        listened before was sent while its link was down, and so after its task began."""
        digest = hash(message.payload)
        stale = message.retained and (digest in self._stops_heard or not self._has_listened)
        self._stops_heard.append(digest)
        return stale

    def _new_id(self) -> str:
        return f"{self._clock().boot}-auto-{next(self._numbers)}"

    def _parse(
        self, payload: bytes, kind: type[Command], head: _CommandHead, now: Clock
    ) -> Command:
        if head.id is None:
            payload = encode(parse_json(payload, dict[str, Raw]) | {"id": self._new_id()})
        command = parse_json(payload, kind)
        if expires := command.expires:
            if expires.boot != now.boot:
                # Mostly the daemon has restarted, but a twin's clock looks the same.
                expired = "The command has expired: it was meant for another run of the daemon."
                raise WaypostError(" ".join(filter(None, (self._veto(), expired))))
            if expires.time < now.time:
                raise WaypostError(f"The command expired {now.time - expires.time:.1f} s ago.")
        return command

    def run(self, command: Command) -> None:
        """Start a command that is known to be new and in time."""
        try:
            if self._closed and not command.only_stops:
                raise WaypostError(_CLOSING)
            task = self._handlers[str(command.__struct_config__.tag)](command)
            if task and (reason := self._veto()):
                raise WaypostError(reason)
        except WaypostError as error:
            self._answer(command, "rejected", str(error))
            return
        except Exception as error:
            _logger.exception("A command's handler crashed.")
            self._answer(command, "rejected", f"Internal error: {error!r}.")
            return
        if task is None:
            self._send(Reply(command.id, "accepted", None, self._clock()))
            self._answer(command, "done")
            return
        if not command.lasting and type(self.current) is type(command):
            self.end("done")  # Renewed rather than replaced.
        self.end("cancelled", f"Replaced by command {command.id}.")
        self._running = _Running(command, task, self._clock().time)
        self._answer(command, "accepted")

    def _answer(self, command: Command, status: Outcome, reason: str | None = None) -> None:
        lasting = command.lasting and status != "rejected"
        if not command.only_stops:
            self._record(command, lasting, status, reason)
        if status != "accepted" and (lasting or self._held or isinstance(command, Estop)):
            self._hold(Reply(command.id, status, reason))
        else:
            self._send(Reply(command.id, status, reason, self._clock()))

    def _record(self, command: Command, lasting: bool, status: Outcome, reason: str | None) -> None:
        book = self._lasting if lasting else self._passing
        book.pop(command.id, None)
        book[command.id] = (status, reason)
        if len(book) > _IDS_KEPT:
            running = self.current.id if self.current else None
            del book[next(name for name in book if name != running)]
        if lasting:
            self._save()
        elif status == "rejected":
            self._unsaved = True  # After a restart the cause may be gone, and a repeat would run.

    def _hold(self, ending: Reply) -> None:
        """Tell an ending once it is on disk, so that no crash can take it back, and in order."""
        self._held.append((ending, self._clock().time))
        self._send_held()

    def _send_held(self) -> None:
        while self._held and (self._closed or not self._waits_for_disk(self._held[0][1])):
            self._send(structs.replace(self._held.popleft()[0], clock=self._clock()))

    def _waits_for_disk(self, since: float) -> bool:
        saving = self._store.saving("commands") or self._store.saving("stop")
        return saving and self._clock().time < since + _DISK_PATIENCE

    def _save(self) -> None:
        self._unsaved, books = False, (self._lasting, self._passing)
        lasting, passing = ([(name, *end) for name, end in book.items()] for book in books)
        self._store.save("commands", _SavedReplies(lasting, passing))
