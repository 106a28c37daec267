"""A real broker under a simulated site, and the site held to the pace of the wall clock."""

from __future__ import annotations

import asyncio
import logging
import selectors
import socket
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from .._common.errors import WaypostError
from .._runtime.bus import MqttBus
from .._runtime.host import run_until
from .._runtime.outbox import Outbox
from .._runtime.settings import MqttSettings
from ._network import Will

_CONNECT_TIMEOUT = 30.0
"""Seconds for a client to reach the embedded broker, even on a loaded machine."""
_LONGEST_CATCH_UP = 1.0
"""Seconds that one tick waits for the broker to work off its backlog."""


class _SnapshotDict(dict[str, Any]):
    """Iterates over a copy of its keys. amqtt awaits while it walks its tables, and fails if
    another client changes them meanwhile."""

    def __iter__(self) -> Iterator[str]:
        return (key for key in list(self.keys()) if key in self)

    def items(self) -> Any:
        return ((key, self[key]) for key in self)


class _Selector(selectors.DefaultSelector):
    """Notes that its loop has run out of work."""

    idle = False

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        events = super().select(timeout)
        self.idle |= timeout != 0 and not events
        return events


class LiveLink(MqttBus):
    """The real bus, as a simulated machine's connection."""

    def hang_up(self, politely: bool) -> None:
        if politely:
            run_until(self._loop, lambda: self.flushed or not self.connected, 2)
        self.close(politely)


class LiveNetwork:
    """An embedded broker on loopback. Use it in a ``with``."""

    def __init__(self, speed: float = 1.0, port: int = 0) -> None:
        from amqtt.broker import Broker

        for library in ("amqtt", "transitions"):
            logging.getLogger(library).setLevel(logging.CRITICAL)
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind(("127.0.0.1", port))
            except (OSError, OverflowError) as error:
                raise WaypostError(f"Cannot listen on port {port}: {error}.") from error
            port = probe.getsockname()[1]
        self.settings = MqttSettings(broker=f"mqtt://127.0.0.1:{port}")
        self._selector = _Selector()
        self.loop = asyncio.SelectorEventLoop(self._selector)
        self.each_tick: Callable[[], None] = lambda: None
        self._speed, self._zero = speed, time.monotonic()

        async def start() -> Broker:
            listeners = {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}}
            anybody = {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            }
            broker = Broker({"listeners": listeners, "plugins": anybody})
            broker._subscriptions, broker._retained_messages = _SnapshotDict(), _SnapshotDict()
            await broker.start()
            return broker

        with warnings.catch_warnings(action="ignore"):
            self._broker = self.loop.run_until_complete(start())

    def __enter__(self) -> LiveNetwork:
        return self

    def __exit__(self, *_: object) -> None:
        async def stop() -> None:
            await asyncio.wait([asyncio.create_task(self._broker.shutdown())], timeout=3)
            for task in (rest := asyncio.all_tasks() - {asyncio.current_task()}):
                task.cancel()
            await asyncio.gather(*rest, return_exceptions=True)

        self.loop.set_exception_handler(lambda *_: None)
        self.loop.run_until_complete(stop())
        self.loop.close()

    def connect(self, name: str, will: Will | None) -> LiveLink:
        link = LiveLink(self.loop, self.settings, name, will, Outbox(10_000, 64 << 20), False)
        if not run_until(self.loop, lambda: link.connected, _CONNECT_TIMEOUT):
            raise WaypostError(link.problem or "The embedded broker does not answer.")
        return link

    def advance(self, now: float) -> None:
        self.each_tick()
        # A slow machine shows the scenario slowly; it does not hurry afterwards.
        self._zero = max(self._zero, time.monotonic() - now / self._speed)
        self._selector.idle = False
        self.loop.run_until_complete(
            asyncio.sleep(self._zero + now / self._speed - time.monotonic())
        )
        # The broker gets all the time it needs, or its backlog would be delay that robots feel.
        run_until(self.loop, lambda: self._selector.idle, _LONGEST_CATCH_UP, poll=0.001)
