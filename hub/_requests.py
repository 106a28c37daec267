"""Answers the questions of robots and operators. Hubs on one broker share them out."""

from __future__ import annotations

import logging
import re
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from .._common.bounded import BoundedDict
from .._common.errors import WaypostError
from .._common.ports import Message, Ports
from .._common.schema import NAME_PATTERN
from .._common.timing import TokenBucket
from .._protocol.requests import PROTOCOL, A, Answer, Envelope, Q, Question, raw, seal, unseal
from .._protocol.topics import HUB_ANSWER, HUB_ASK, operator_address, robot_address
from .._runtime.requests import UnavailableError

RATE_LIMIT = 500
"""Questions a second from one asker. More are dropped, so that a flood starves nobody."""
_OPEN_PER_ASKER = 16
"""Unanswered questions of one asker. More are deferred, so that none can fill a lane."""
_OPEN_BYTES = 128 << 20
"""Bytes in all unanswered questions, which bounds the hub's memory."""
_OPEN_QUESTIONS = 8192
"""Unanswered questions in all: the same bound, for small ones."""
_MAX_SUBMITTED = 16
"""Jobs handed to a lane's thread at once. The rest wait here, where stale ones can be dropped."""
_MAX_WAIT = 30.0
"""Seconds after which a waiting question is dropped. An asker that still cares repeats it."""
_ASKERS_KEPT = 4096
"""Askers whose rates are remembered, so that made-up ids cannot fill the memory."""

_log = logging.getLogger(__name__)


class Asker(NamedTuple):
    """Who asks. It is taken from the topic, which the broker ties to a login."""

    kind: str
    id: str
    question: str = ""
    """For a handler, the id of the current question, which its repeats share."""

    @classmethod
    def at(cls, address: str) -> Asker:
        return cls(*address.split("/"))

    @property
    def address(self) -> str:
        return f"{self.kind}/{self.id}"

    @property
    def is_operator(self) -> bool:
        return self.address == operator_address(self.id)


Handler: TypeAlias = Callable[[Asker, Q, bytes], "A | Answer[A]"]


class _Job(NamedTuple):
    """A question that was admitted at ``since``. ``work`` returns the sealed answer."""

    asker: Asker
    id: str
    size: int
    since: float
    work: Callable[[], bytes]


@dataclass
class _JobQueue:
    """The questions that wait for one lane."""

    name: str
    waiting: deque[_Job] = field(default_factory=deque)
    submitted: int = 0


class Requests:
    """Receives questions, limits their rate and number, and runs their handlers off the loop."""

    def __init__(self, ports: Ports) -> None:
        self._ports = ports
        self._handlers: dict[
            str, tuple[Question[Any, Any], Handler[Any, Any], _JobQueue, bool]
        ] = {}
        self._lanes: dict[str, _JobQueue] = {}
        self._open: dict[Asker, set[str]] = {}
        self._open_questions = self._open_bytes = 0
        self._rate_limits = BoundedDict[Asker, TokenBucket](_ASKERS_KEPT)
        self.outcomes: Counter[str] = Counter()
        """How many questions were answered, refused, deferred and dropped."""
        self._subscriptions = [
            ports.bus.subscribe(HUB_ASK.at(asker=address("+")), self._receive, share="hubs")
            for address in (robot_address, operator_address)
        ]

    def serve(
        self,
        question: Question[Q, A],
        handler: Handler[Q, A],
        lane: str = "database",
        operators_only: bool = False,
    ) -> None:
        """``handler(asker, body, blob)`` runs on the lane's thread, and raises to refuse."""
        queue = self._lanes.setdefault(lane, _JobQueue(lane))
        self._handlers[question.name] = (question, handler, queue, operators_only)

    def close(self) -> None:
        for unsubscribe in self._subscriptions:
            unsubscribe()

    def _receive(self, message: Message) -> None:
        asker, now = Asker.at(HUB_ASK.name_in(message, "asker")), self._ports.clock()
        if message.retained or not self._allowed(asker, now):
            self.outcomes["dropped"] += 1
            return
        envelope, blob = unseal(message.payload)
        if envelope.id in self._open.get(asker, ()):
            return  # A repeat of one that is still being worked on.
        try:
            lane, work = self._admit(asker, HUB_ASK.name_in(message, "question"), envelope, blob)
        except WaypostError as error:
            self._refuse(asker, envelope.id, error)
            return
        self._open.setdefault(asker, set()).add(envelope.id)
        self._open_questions += 1
        self._open_bytes += len(message.payload)
        lane.waiting.append(_Job(asker, envelope.id, len(message.payload), now, work))
        self._submit_next(lane)

    def _allowed(self, asker: Asker, now: float) -> bool:
        if not re.match(NAME_PATTERN, asker.id):
            return False
        if asker not in self._rate_limits:
            self._rate_limits[asker] = TokenBucket(RATE_LIMIT, 2 * RATE_LIMIT)
        return self._rate_limits[asker].take(now)

    def _admit(
        self, asker: Asker, subject: str, envelope: Envelope, blob: bytes
    ) -> tuple[_JobQueue, Callable[[], bytes]]:
        if envelope.version != PROTOCOL:
            raise WaypostError(f"The hub speaks protocol {PROTOCOL}, not {envelope.version}.")
        if subject not in self._handlers:
            raise WaypostError(f"The hub does not serve {subject[:64]!r}.")
        question, handler, lane, operators_only = self._handlers[subject]
        if operators_only and not asker.is_operator:
            raise WaypostError(f"Only an operator may ask for {subject!r}.")
        if (
            len(self._open.get(asker, ())) >= _OPEN_PER_ASKER
            or self._open_questions >= _OPEN_QUESTIONS
            or self._open_bytes >= _OPEN_BYTES
        ):
            raise UnavailableError("The hub is too busy to answer.")

        def work() -> bytes:
            body = envelope.open(question.body)
            result = handler(asker._replace(question=envelope.id), body, blob)
            answer = result if isinstance(result, Answer) else Answer(result)
            return seal(Envelope(PROTOCOL, envelope.id, raw(answer.body)), answer.blob)

        return lane, work

    def _submit_next(self, lane: _JobQueue) -> None:
        while lane.waiting and lane.submitted < _MAX_SUBMITTED:
            job = lane.waiting.popleft()
            if self._ports.clock() > job.since + _MAX_WAIT:
                self._forget(job)
                self.outcomes["dropped"] += 1
            else:
                lane.submitted += 1
                self._ports.workers.submit(lane.name, job.work, partial(self._finish, lane, job))

    def _finish(self, lane: _JobQueue, job: _Job, done: Future[bytes]) -> None:
        lane.submitted -= 1
        self._forget(job)
        if (error := done.exception()) is None:
            self._answer(job.asker, done.result(), "answered")
        elif isinstance(error, WaypostError):
            self._refuse(job.asker, job.id, error)
        else:
            _log.error("Answering %s crashed.", job.asker.address, exc_info=error)
            self._refuse(job.asker, job.id, WaypostError("The hub failed; its log has the cause."))
        self._submit_next(lane)

    def _forget(self, job: _Job) -> None:
        self._open_questions -= 1
        self._open_bytes -= job.size
        self._open[job.asker].remove(job.id)
        if not self._open[job.asker]:
            del self._open[job.asker]

    def _refuse(self, asker: Asker, name: str, error: WaypostError) -> None:
        retry = isinstance(error, UnavailableError)
        envelope = Envelope(PROTOCOL, name, error=str(error), retry=retry)
        self._answer(asker, seal(envelope), "deferred" if retry else "refused")

    def _answer(self, asker: Asker, payload: bytes, outcome: str) -> None:
        self.outcomes[outcome] += 1
        self._ports.bus.publish(HUB_ANSWER.at(asker=asker.address), payload)
