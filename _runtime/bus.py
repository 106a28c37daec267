"""The real ``Bus``: paho driven by the event loop. It connects and reconnects by itself."""

import asyncio
import contextlib
import logging
import random
import ssl
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from .._common.errors import WaypostError
from .._common.ports import Delivery, Handler, Message
from .._common.timing import Periodic
from .dial import dial, tls_context
from .dispatch import Dispatcher
from .outbox import Outbox, QueuedMessage
from .settings import MqttSettings
from .subscriptions import Subscriptions

_MAX_IN_FLIGHT = 20
"""Messages sent but not yet acknowledged: the default limit of paho and Mosquitto."""
_FIRST_RETRY, _LONGEST_RETRY = 0.25, 4.0
"""Seconds between attempts to connect, doubling. ``REJOIN_TIME`` relies on the longest."""
_SHORT_CONNECTION = 3.0
"""Seconds. Two clients with one id disconnect each other at least this often."""
_RESUBSCRIBE_PERIOD = 5.0
"""Seconds until a refused subscription is tried again, in case the access list was mended."""
_UNSUPPORTED_VERSION = 0x84
"""MQTT 5's reason code for it, to which paho also translates that of 3.1.1."""

_logger = logging.getLogger(__name__)


class MqttBus:
    """A connection to the broker that never blocks the loop, and whose queue is bounded."""

    def __init__(
        self,
        loop: asyncio.AbstractEventLoop,
        settings: MqttSettings,
        name: str,
        will: tuple[str, bytes] | None = None,
        outbox: Outbox | None = None,
        version_5: bool = True,
    ) -> None:
        self._loop, self._settings, self._name, self._will = loop, settings, name, will
        self._tls = tls_context(settings)
        self._prefix = f"{settings.prefix}/"
        self._dispatcher = Dispatcher()
        self._outbox = Outbox(1000, 2 << 20) if outbox is None else outbox
        self._in_flight: dict[int, QueuedMessage] = {}
        self._inbox: deque[Message] = deque()
        self._client: mqtt.Client | None = None
        self._fd = -1
        self._stalled = self._closed = self._login_refused = False
        self._version_5 = self._prefers_5 = version_5
        self._since, self._drops = 0.0, 0
        """When it connected, and how many connections in a row were short."""
        self._subscriptions: Subscriptions | None = None
        self._resubscribe_timer = Periodic(_RESUBSCRIBE_PERIOD)
        self.refusals: dict[str, str] = {}
        self._refusal_logged = False
        self._retry = _FIRST_RETRY
        self.connected = False
        self.problem: str | None = None
        """Why the last attempt to connect failed."""
        loop.call_soon(self._connect)
        self._timer = loop.call_later(1, self._keep_alive)

    @property
    def flushed(self) -> bool:
        return not (len(self._outbox) or self._in_flight or self._stalled)

    def publish(self, topic: str, payload: bytes, delivery: Delivery = Delivery.RELIABLE) -> None:
        if delivery is not Delivery.TELEMETRY:
            self._outbox.add(topic, payload, delivery)
        elif self._client and self.connected and not self._stalled:
            self._client.publish(self._prefix + topic, payload)
        self._pump()

    def republish(self) -> None:
        self._outbox.restart([])
        self._pump()

    def subscribe(self, pattern: str, handler: Handler, share: str = "") -> Callable[[], None]:
        def unsubscribe() -> None:
            if self._dispatcher.remove(pattern, handler) and self._subscriptions:
                self._subscriptions.remove(pattern, share)
                self._pump()

        self._dispatcher.add(pattern, handler, share)
        if self._subscriptions:
            self._subscriptions.add(pattern, share)
            self._pump()
        return unsubscribe

    def close(self, politely: bool = True) -> None:
        """Disconnect. If anything is unsent, DISCONNECT is left out, so that the will is sent."""
        self._closed = True
        self._timer.cancel()
        if client := self._client:
            clean = politely and self.connected and self.flushed
            self._detach()
            if clean:
                client.disconnect()
            _close_socket(client)

    def _connect(self) -> None:
        def attempt() -> None:
            outcome: mqtt.Client | WaypostError
            try:
                outcome = dial(self._settings, self._tls, self._name, self._will, self._version_5)
            except WaypostError as error:
                outcome = error
            with contextlib.suppress(RuntimeError):  # The loop has closed meanwhile.
                self._loop.call_soon_threadsafe(self._attach, outcome)

        if not self._closed:
            threading.Thread(target=attempt, name="dial", daemon=True).start()

    def _attach(self, client: mqtt.Client | WaypostError) -> None:
        if isinstance(client, WaypostError):
            self._try_again(str(client))
        elif self._closed or (sock := client.socket()) is None:
            _close_socket(client)
        else:
            client.on_connect = self._on_connect
            client.on_publish = lambda _, __, mid, code, ___: self._acknowledged(mid, code)
            client.on_socket_close = lambda *_: self._lost()
            self._client, self._fd, self._login_refused = client, sock.fileno(), False
            self._loop.add_reader(self._fd, self._read)
            self._pump()

    def _detach(self) -> None:
        self._loop.remove_reader(self._fd)
        self._loop.remove_writer(self._fd)
        self._client, self._stalled, self.connected = None, False, False
        self._subscriptions = None

    def _lost(self) -> None:
        if self._client is None:
            return
        was_connected = self.connected
        self._detach()
        self._outbox.restart(list(self._in_flight.values()))
        self._in_flight.clear()
        if was_connected:
            # The fall-back to 3.1.1 may have been caused by a broker that was shutting down.
            self._version_5 = self._prefers_5
            short = self._loop.time() < self._since + _SHORT_CONNECTION
            self._drops = self._drops + 1 if short else 0
            hint = f" Is something else running as {self._name}?" if self._drops >= 3 else ""
            self._try_again(f"The connection to the broker is lost.{hint}")
        elif self._login_refused:
            self._try_again(self.problem)
        else:
            # Version 5 lets us see live retained commands, but a broker need only know 3.1.1.
            self._version_5 = not self._version_5
            hint = "Does it want a client certificate?" if self._tls else "Does it want mqtts://?"
            self._try_again(f"The broker hung up at once. {hint}" if self._version_5 else None)

    def _try_again(self, problem: str | None) -> None:
        if problem:
            self._note_problem(problem)
            self._retry = min(2 * self._retry, _LONGEST_RETRY)
        # Spread out, so that a fleet does not reconnect to a restarted broker all at once.
        self._loop.call_later(random.uniform(0.5, 1) * self._retry * bool(problem), self._connect)

    def _note_problem(self, problem: str) -> None:
        if problem != self.problem:
            _logger.warning("%s", problem)
        self.problem = problem

    def _on_connect(
        self, client: mqtt.Client, _: Any, __: Any, code: ReasonCode, offered: Properties | None
    ) -> None:
        if code.is_failure:
            if code.value != _UNSUPPORTED_VERSION:
                self._login_refused = True
                self._note_problem(f"The broker refuses this login: {str(code).lower()}.")
            return
        _logger.info("Connected to the broker at %s.", self._settings.broker)
        self.connected, self.problem, self._retry = True, None, _FIRST_RETRY
        self._since, self._refusal_logged, self.refusals = self._loop.time(), False, {}
        self._subscriptions = new = Subscriptions(client, self._prefix, self.refusals, offered)
        client.on_message = lambda _, __, message: self._inbox.append(new.read(message))
        for pattern, share in self._dispatcher.shares.items():
            new.add(pattern, share)

    def _deliver(self, message: Message) -> None:
        try:
            self._dispatcher.dispatch(message)
        except Exception:
            _logger.exception("A message handler crashed.")

    def _acknowledged(self, mid: int, code: ReasonCode) -> None:
        queued = self._in_flight.pop(mid, None)
        if queued and code.is_failure and not self._refusal_logged:
            self._refusal_logged = True
            text = "The broker refuses messages on %s: %s. Is this the login enrolled for it?"
            _logger.warning(text, self._prefix + queued.topic, str(code).lower())

    def _read(self) -> None:
        while client := self._client:
            try:
                failed = client.loop_read() != mqtt.MQTT_ERR_SUCCESS
            except Exception:  # noqa: BLE001 (paho raises anything at what is not MQTT)
                failed = True
            if failed:
                self._lost()
                _close_socket(client)
            # Handlers run only now that paho has let go of its locks and can write again.
            while self._inbox:
                self._deliver(self._inbox.popleft())
            # TLS may hold bytes that the socket no longer announces.
            if not (isinstance(sock := client.socket(), ssl.SSLSocket) and sock.pending()):
                break
        self._write()

    def _write(self) -> None:
        if self._client and self._client.want_write():
            self._client.loop_write()
        self._pump()

    def _pump(self) -> None:
        while (client := self._client) and self.connected and len(self._outbox):
            if len(self._in_flight) >= _MAX_IN_FLIGHT:
                break
            queued = self._outbox.take()
            # Recorded first under a placeholder id, in case the link breaks while it is written.
            self._in_flight[-1] = queued
            sent = client.publish(self._prefix + queued.topic, queued.payload, 1, queued.retain)
            if self._in_flight.pop(-1, None):
                self._in_flight[sent.mid] = queued
        if (client := self._client) and client.want_write() != self._stalled:
            self._stalled = not self._stalled
            if self._stalled:
                self._loop.add_writer(self._fd, self._write)
            else:
                self._loop.remove_writer(self._fd)

    def _keep_alive(self) -> None:
        self._timer = self._loop.call_later(1, self._keep_alive)
        if self._client:
            self._client.loop_misc()
            if self._subscriptions and self._resubscribe_timer.due(self._loop.time()):
                for pattern in self.refusals.keys() & self._dispatcher.shares.keys():
                    self._subscriptions.add(pattern, self._dispatcher.shares[pattern])
            self._pump()


def _close_socket(client: mqtt.Client) -> None:
    if sock := client.socket():
        sock.close()
