"""Readiness, the watchdog and the journal. Outside systemd, a plain log on standard error."""

import logging
import math
import os
import queue
import threading
import time
from collections.abc import Callable
from functools import cache

from .._common.errors import WaypostError

_RELAXED = "WAYPOST_WATCHDOG_RELAXED"
_START_TIMEOUT = 120
"""Seconds that the watchdog allows a daemon that restarts itself, even on a slow Pi."""


@cache
def _notifier() -> Callable[[str], object]:
    if "NOTIFY_SOCKET" not in os.environ:
        return lambda _: None
    try:
        from systemd.daemon import notify
    except ImportError:
        raise WaypostError(
            "Running as a systemd service needs systemd-python: install Waypost with its "
            "`service` extra, or the package python3-systemd."
        ) from None
    return notify  # type: ignore[no-any-return]


def notify(text: str) -> None:
    try:
        _notifier()(text)
    except OSError as error:
        logging.getLogger(__name__).debug("systemd did not take %r: %s", text, error)


class Watchdog:
    """Feeds systemd's watchdog four times in each of its periods. Without one it does nothing."""

    def __init__(self) -> None:
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        self._interval = int(microseconds) / 4e6 if microseconds.isdigit() else math.inf
        self._due = 0.0 if microseconds.isdigit() else math.inf
        self._restore = os.environ.pop(_RELAXED, None) and f"WATCHDOG_USEC={microseconds}"

    def feed(self, now: float) -> None:
        if now >= self._due:
            self._due = now + self._interval
            notify("WATCHDOG=1")
            if self._restore:
                notify(self._restore)
                self._restore = None


def relax_watchdog() -> None:
    """Lengthen the timeout before an ``exec``. The new process restores it at its first tick."""
    if "WATCHDOG_USEC" in os.environ:
        os.environ[_RELAXED] = "1"
        notify(f"WATCHDOG_USEC={_START_TIMEOUT * 10**6}")


class _BackgroundHandler(logging.Handler):
    """Writes from a thread of its own, and drops lines rather than hold up the control loop."""

    def __init__(self, target: logging.Handler) -> None:
        super().__init__()
        self._target = target
        self._lines: queue.Queue[logging.LogRecord] = queue.Queue(500)
        threading.Thread(target=self._write, name="log", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        if not self._lines.full():
            self._lines.put_nowait(record)

    def flush(self) -> None:
        deadline = time.monotonic() + 1
        while self._lines.unfinished_tasks and time.monotonic() < deadline:
            time.sleep(0.005)

    def _write(self) -> None:
        while True:
            self._target.emit(self._lines.get())
            self._lines.task_done()


@cache
def start_logging() -> logging.Handler:
    target: logging.Handler = logging.StreamHandler()
    target.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%H:%M:%S"))
    if _stderr_is_journal():
        try:
            from systemd.journal import JournalHandler

            target = JournalHandler(SYSLOG_IDENTIFIER="waypost")
        except ImportError:
            target.setFormatter(None)
    handler = _BackgroundHandler(target)
    logging.getLogger().addHandler(handler)
    logging.getLogger("waypost").setLevel(logging.INFO)
    return handler


def _stderr_is_journal() -> bool:
    stream = os.fstat(2)
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
