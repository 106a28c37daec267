"""The life of a command: checked, run at most once, and given exactly one ending."""

import itertools
import logging
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar

from msgspec import Raw, Struct

from ..._common.errors import Code, WaypostError
from ..._common.geometry import STILL, Twist
from ..._common.ports import Bus, Delivery, Message
from ..._common.schema import parse_json
from ..._common.tasks import Task
from ..._common.timing import TokenBucket
from ..._protocol import topics
from ..._protocol.commands import Clock, Command, Estop, Outcome, Reply, RetainedEstop
from ..._protocol.topic import encode
from .replies import IDS_KEPT, ReplyLog
from .store import StateStore

C = TypeVar("C", bound=Command)
Action: TypeAlias = Task[None] | None

SIZE_LIMIT = 4096
"""Bytes in a command, so that none takes long to parse on the control loop."""
RATE_LIMIT = 100
"""Commands a second: five times what teleop needs."""
_REFUSAL_RATE, _REFUSAL_BURST = 5, 20
"""Of the commands beyond that, so many a second, and at once, are told so."""
_CLOSING = "The daemon is shutting down.", Code.SHUTTING_DOWN
_RETAINED = (
    "A retained command would run again at every connection. Send it without the retain flag, "
    "and clear this one with an empty retained message."
)

_logger = logging.getLogger(__name__)


class _CommandHead(Struct):
    """What can be read even of a command that is otherwise wrong."""

    op: Any = None
    id: Any = None


class _Running(NamedTuple):
    """The one command that has a task, and when that was started."""

    command: Command
    task: Task[None]
    since: float


class Commands:
    """``veto`` gives the cause, if there is one, for which no task may start."""

    def __init__(
        self,
        bus: Bus,
        name: str,
        clock: Callable[[], Clock],
        store: StateStore,
        veto: Callable[[], WaypostError | None],
    ) -> None:
        self._bus, self._name, self._clock, self._veto = bus, name, clock, veto
        self._replies = ReplyLog(lambda r: topics.REPLY.publish(bus, r, robot=name), clock, store)
        self._handlers: dict[str, tuple[type[Command], Callable[[Any], Action]]] = {}
        self._numbers = itertools.count(1)
        self._stops_heard: deque[int] = deque(maxlen=IDS_KEPT)
        self._has_listened = False
        self._running: _Running | None = None
        self._intake = TokenBucket(RATE_LIMIT, 2 * RATE_LIMIT)
        self._refusals = TokenBucket(_REFUSAL_RATE, _REFUSAL_BURST)

    @property
    def current(self) -> Command | None:
        return self._running.command if self._running else None

    def register(self, kind: type[C], handler: Callable[[C], Action]) -> Callable[[], object]:
        """The handler raises to reject, returns None when it is done, or returns a task.

        Returns what withdraws it.
        """
        if (op := _op_of(kind)) in self._handlers:
            raise ValueError(f"`{op}` has a handler already")
        self._handlers[op] = kind, handler
        return lambda: self._handlers.pop(op, None)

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
            known_op = isinstance(head.op, str) and head.op in self._handlers
            kind = self._handlers[head.op][0] if known_op else None
            if kind and kind.only_stops:
                self._stand(kind, name, message)
            elif message.has_retain_flag:
                raise WaypostError(_RETAINED, Code.RETAINED)
            elif name and (known := self._replies.latest(name)):
                if within_rate:
                    self._replies.send(known)
            elif not within_rate:
                text = f"More than {RATE_LIMIT} commands a second are arriving."
                raise WaypostError(text, Code.RATE_LIMITED)
            elif kind is None:
                text = f"`op` must be one of: {', '.join(sorted(self._handlers))}."
                raise WaypostError(text, Code.UNKNOWN_OP)
            else:
                self.run(self._parse(message.payload, kind, head, now))
        except WaypostError as error:
            if within_rate or self._refusals.take(now.time):
                self._replies.send(Reply(name, "rejected", str(error), code=error.code))
        finally:
            self._has_listened = True

    def run(self, command: Command) -> None:
        """Start a command that is known to be new and in time."""
        try:
            if self._replies.closed and not command.only_stops:
                raise WaypostError(*_CLOSING)
            task = self._handlers[_op_of(type(command))][1](command)
            if task and (cause := self._veto()):
                task.close()
                raise cause
        except Exception as error:  # noqa: BLE001 (the sender is told)
            self._answer(command, "rejected", _cause_of(error))
            return
        if task is None:
            self._replies.send(Reply(command.id, "accepted", code=Code.ACCEPTED))
            self._answer(command, "done")
            return
        if not command.lasting and type(self.current) is type(command):
            self.end("done")  # Renewed rather than replaced.
        self.end("cancelled", WaypostError(f"Replaced by command {command.id}.", Code.REPLACED))
        self._running = _Running(command, task, self._clock().time)
        self._answer(command, "accepted")

    def step(self) -> Twist:
        """The velocity that the running task wants for this tick."""
        self._replies.send_held()
        if (running := self._running) is None:
            self._replies.save_lazily()
        if not running or not self.started:
            return STILL
        try:
            return next(running.task)
        except StopIteration:
            self.end("done")
        except Exception as error:  # noqa: BLE001 (the sender is told)
            self.end("failed", _cause_of(error))
        return STILL

    @property
    def started(self) -> bool:
        """Whether there is a task that may move the robot. None may until its id is on disk, as
        after a crash a repeat of the command would move the robot again."""
        running = self._running
        return running is not None and not (
            running.command.lasting and self._replies.waits_for_disk(running.since)
        )

    def end(self, outcome: Outcome, cause: WaypostError | None = None) -> None:
        """End the running task, if there is one."""
        running, self._running = self._running, None
        if running:
            try:
                running.task.close()
            except Exception:
                _logger.exception("A task crashed while it was being ended.")
            self._replies.unsaved = True
            self._answer(running.command, outcome, cause)

    def close(self) -> None:
        """Commands go on arriving while the link is wound up, but no task starts any more."""
        self._replies.closed = True
        self.end("failed", WaypostError(*_CLOSING))
        self._replies.flush()

    def _stand(self, kind: type[Command], name: str | None, message: Message) -> None:
        """Run a stop or a cancel, however malformed, late or often repeated: standing is safe."""
        if kind is Estop:
            kind = RetainedEstop if message.has_retain_flag else Estop
        else:
            if message.has_retain_flag:
                self._bus.publish(topics.COMMAND.at(robot=self._name), b"", Delivery.STORED)
            if self._is_stale(message):
                text = "This retained command is older than the goal, and is cleared."
                raise WaypostError(text, Code.RETAINED)
        # Under a goal's id, its replies would pass for a second ending of that goal.
        self.run(kind(id=name if name and name not in self._replies.lasting else self._new_id()))

    def _is_stale(self, message: Message) -> bool:
        """Whether a replay is older than the task in hand. One that is new to a robot that has
        listened before was sent while its link was down, and so after its task began."""
        digest = hash(message.payload)
        stale = message.retained and (digest in self._stops_heard or not self._has_listened)
        self._stops_heard.append(digest)
        return stale

    def _new_id(self) -> str:
        return f"{self._clock().boot}-auto-{next(self._numbers)}"

    def _parse(self, payload: bytes, kind: type[C], head: _CommandHead, now: Clock) -> C:
        if head.id is None:
            payload = encode(parse_json(payload, dict[str, Raw]) | {"id": self._new_id()})
        command = parse_json(payload, kind)
        if (expires := command.expires) and expires.boot != now.boot:
            text = "The command has expired: it was meant for another run of the daemon."
            # Mostly the daemon has restarted, but a twin's clock looks the same.
            cause = self._veto()
            twin = cause and cause.code is Code.DUPLICATE_ID
            code = Code.DUPLICATE_ID if twin else Code.EXPIRED
            raise WaypostError(f"{cause or ''} {text}".strip(), code)
        if expires and expires.time < now.time:
            text = f"The command expired {now.time - expires.time:.1f} s ago."
            raise WaypostError(text, Code.EXPIRED)
        return command

    def _answer(self, command: Command, status: Outcome, cause: WaypostError | None = None) -> None:
        code = cause.code if cause else Code.ACCEPTED if status == "accepted" else None
        reply = Reply(command.id, status, str(cause) if cause else None, code=code)
        lasting, replies = command.lasting and status != "rejected", self._replies
        if not command.only_stops:
            replies.record(command.id, reply, lasting, self.current.id if self.current else "")
        in_turn = lasting or replies.holding or isinstance(command, Estop)
        replies.send(reply, once_saved=status != "accepted" and in_turn)


def _op_of(kind: type[Command]) -> str:
    return str(kind.__struct_config__.tag)


def _cause_of(error: Exception) -> WaypostError:
    if isinstance(error, WaypostError):
        return error
    _logger.error("A command crashed.", exc_info=error)
    return WaypostError(f"Internal error: {error!r}.", Code.INTERNAL_ERROR)
