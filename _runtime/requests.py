"""Questions to the hub, repeated until they are answered or their time is up.

A question goes to ``ASKER/ask/NAME`` and its answer to ``hub/answers/ASKER``, where ASKER is
``robots/ID`` or ``operators/ID``, so a broker's ACL can keep both private. Each is a JSON
envelope, followed by a NUL and raw bytes if there are any.
"""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from .._common.errors import Code, WaypostError
from .._common.ports import Message, Ports
from .._protocol.requests import PROTOCOL, A, Answer, Envelope, Q, Question, raw, seal, unseal
from .._protocol.topics import HUB_ANSWER, HUB_ASK

_MAX_PENDING = 64
"""Questions open at once, so that they cannot pile up while the hub is away."""


class UnavailableError(WaypostError):
    """The hub or its database did not answer. Unlike a refusal, this may be temporary."""

    code = Code.HUB_UNAVAILABLE


@dataclass
class _Pending:
    """A question that awaits its answer. It is next sent at ``due``."""

    question: Question[Any, Any]
    payload: bytes
    future: Future[Any]
    timeout: float
    deadline: float
    interval: float
    due: float
    last_error: str | None = None


class Requester:
    """Asks the hub as ``asker``, an address such as ``robots/r1``. Tick it, for the repeats."""

    def __init__(self, ports: Ports, asker: str) -> None:
        self._ports, self._asker = ports, asker
        self._pending: dict[str, _Pending] = {}
        self._count = 0
        self._unsubscribe = HUB_ANSWER.subscribe(ports.bus, self._receive, asker=asker)

    def ask(
        self,
        question: Question[Q, A],
        body: Q,
        blob: bytes = b"",
        *,
        timeout: float = 10.0,
        retry: float = 1.0,
        then: Callable[[Future[Answer[A]]], None] | None = None,
    ) -> Future[Answer[A]]:
        """The question is repeated after ``retry`` seconds, and then at a slowing pace.

        The future fails with the hub's refusal, or with ``UnavailableError`` at the timeout.
        Cancelling it ends the repeats.
        """
        future: Future[Answer[A]] = Future()
        if then:
            future.add_done_callback(lambda done: None if done.cancelled() else then(done))
        self._count += 1
        name, now = f"{self._ports.seed:x}-{self._count}", self._ports.clock()
        try:
            if sum(not each.future.done() for each in self._pending.values()) >= _MAX_PENDING:
                raise UnavailableError(f"{_MAX_PENDING} questions are waiting for the hub already.")
            payload = seal(Envelope(PROTOCOL, name, raw(body)), blob)
        except WaypostError as error:
            future.set_exception(error)
            return future
        self._pending[name] = _Pending(
            question, payload, future, timeout, now + timeout, retry, now
        )
        self._send(self._pending[name], now)
        return future

    def tick(self) -> None:
        for name, pending in list(self._pending.items()):
            now = self._ports.clock()
            if pending.future.done():
                self._pending.pop(name, None)
            elif now >= pending.deadline:
                del self._pending[name]
                pending.future.set_exception(UnavailableError(self._timeout_reason(pending)))
            elif now >= pending.due:
                self._send(pending, now)

    def close(self) -> None:
        self._unsubscribe()
        for pending in self._pending.values():
            pending.future.cancel()
        self._pending.clear()

    def _send(self, pending: _Pending, now: float) -> None:
        # Queued while the link is down, repeats would pile up and all arrive too late.
        if self._ports.bus.connected:
            pending.due = now + pending.interval
            pending.interval = max(pending.interval, min(1.5 * pending.interval, 4.0))
            topic = HUB_ASK.at(asker=self._asker, question=pending.question.name)
            self._ports.bus.publish(topic, pending.payload)

    def _timeout_reason(self, pending: _Pending) -> str:
        if not self._ports.bus.connected:
            return "The hub cannot be reached: there is no connection to the broker."
        return pending.last_error or f"No hub answered in {pending.timeout:g} s. Is one running?"

    def _receive(self, message: Message) -> None:
        envelope, blob = unseal(message.payload)
        pending = self._pending.get(envelope.id)
        if pending is None or pending.future.done() or message.retained:
            return
        if envelope.retry:
            pending.last_error = envelope.error
        elif envelope.error is not None:
            del self._pending[envelope.id]
            pending.future.set_exception(WaypostError(envelope.error, Code.HUB_REFUSED))
        else:
            body = envelope.open(pending.question.answer)
            del self._pending[envelope.id]
            pending.future.set_result(Answer(body, blob))
