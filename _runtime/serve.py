"""Runs a service as a process, until it is told to stop."""

import gc
import logging
import signal
import sys
from collections.abc import Callable

from .._common.ports import TICK, Ports, Service
from .host import Host
from .settings import MqttSettings
from .systemd import Watchdog, notify, start_logging

_logger = logging.getLogger(__name__)


def serve(
    settings: MqttSettings,
    name: str,
    factory: Callable[[Ports], Service],
    will: tuple[str, bytes] | None = None,
    outbox_bytes: int = 64 << 20,
) -> None:
    """``name`` must be unique at the broker. SIGHUP calls the service's ``reload``, if any.

    The service is made, ticked and closed on the running loop. An exception from its tick closes
    it and is raised again here.
    """
    log = start_logging()
    # A worker in Python code then yields to the control loop after 1 ms rather than 5.
    sys.setswitchinterval(0.001)
    try:
        with Host(settings, name, will, outbox_bytes) as host:
            host.loop.run_until_complete(_run(host, factory))
    finally:
        log.flush()


async def _run(host: Host, factory: Callable[[Ports], Service]) -> None:
    loop, watchdog = host.loop, Watchdog()
    ended = loop.create_future()

    def end() -> None:
        if not ended.done():
            notify("STOPPING=1")
            ended.set_result(None)

    # A plain callback: a coroutine that sleeps costs twice as much for each tick.
    def tick(due: float) -> None:
        if ended.done():
            return
        try:
            service.tick()
        except Exception as error:  # noqa: BLE001 (raised again below)
            ended.set_exception(error)
            # A restart may follow, which would forget a request to stop that came meanwhile.
            loop.remove_signal_handler(signal.SIGTERM)
            return
        now = loop.time()
        watchdog.feed(now)
        # Ticks that were missed are not made up for.
        due += TICK * (1 + max(now - due, 0) // TICK)
        loop.call_at(due, tick, due)

    def reload() -> None:
        notify("RELOADING=1")
        try:
            getattr(
                service, "reload", lambda: _logger.info("Restart to change the configuration.")
            )()
        finally:
            notify("READY=1")

    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, end)
    loop.add_signal_handler(signal.SIGHUP, reload)
    service = factory(host.ports)
    try:
        # What exists now lives for ever, and need not lengthen any collection.
        gc.freeze()
        notify("READY=1")
        _logger.info("Ready.")
        tick(loop.time())
        await ended
    finally:
        service.close()
