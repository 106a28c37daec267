"""An event loop with real ports on it."""

from __future__ import annotations

import asyncio
import random
import time
from collections.abc import Callable

from .._common.ports import Ports
from .bus import MqttBus
from .outbox import Outbox
from .settings import MqttSettings
from .workers import ThreadWorkers

_FLUSH_TIMEOUT = 3.0
"""Seconds that closing waits for writes and messages, so that a dead link cannot hang an exit."""


def run_until(
    loop: asyncio.AbstractEventLoop,
    condition: Callable[[], object],
    seconds: float,
    poll: float = 0.005,
) -> bool:
    """Run the loop until the condition holds (True) or the time is up (False). The condition is
    tested every ``poll`` seconds."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() >= deadline:
            return False
        pause = loop.call_later(poll, loop.stop)
        try:
            loop.run_forever()
        finally:
            pause.cancel()
    return True


class Host:
    """What a service or a command runs on: a loop, a connection to the broker, and workers."""

    def __init__(
        self,
        settings: MqttSettings,
        name: str,
        will: tuple[str, bytes] | None = None,
        outbox_bytes: int = 64 << 20,
        version_5: bool = True,
    ) -> None:
        self.name = name
        self.loop = asyncio.new_event_loop()
        outbox = Outbox(max(1000, outbox_bytes >> 12), outbox_bytes)
        try:
            self.bus = MqttBus(self.loop, settings, name, will, outbox, version_5)
        except BaseException:
            self.loop.close()
            raise
        self._workers = ThreadWorkers(self.loop)
        seed = random.SystemRandom().getrandbits(31)
        self.ports = Ports(self.bus, self._workers, time.monotonic, time.time, seed)

    def __enter__(self) -> Host:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def wait(self, condition: Callable[[], object], seconds: float) -> bool:
        return run_until(self.loop, condition, seconds)

    def close(self) -> None:
        """Let files be written and messages be sent, briefly, and hang up."""
        if self.loop.is_closed():
            return
        bus, workers = self.bus, self._workers
        self.wait(lambda: workers.idle and (bus.flushed or not bus.connected), _FLUSH_TIMEOUT)
        bus.close()
        workers.close()
        self.loop.close()
