"""The daemon as a process."""

import fcntl
import logging
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path

from ..._common.errors import WaypostError
from ..._common.ports import Ports, Service
from ..._protocol import topics
from ..._runtime.serve import serve
from ..._runtime.systemd import relax_watchdog
from .._config.config import Config

_OUTBOX_BYTES = 2 << 20
"""Of messages that wait for the broker: hours of events, and little of a Pi's memory."""

_logger = logging.getLogger(__name__)


def claim(folder: Path) -> None:
    """Keep other daemons out of a state folder for as long as this process runs."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        fcntl.flock(os.open(folder, os.O_RDONLY), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise WaypostError(f"Another daemon is running with the state folder {folder}.") from None
    except OSError:
        pass  # The robot finds the folder unusable too, says so, and starts stopped.


def run_robot(config: Config, factory: Callable[[Ports], Service]) -> None:
    name = config.robot.id
    will = (topics.ONLINE.at(robot=name), b"false")
    # Two robots with one id must both stay connected, to hear of each other and to be stopped.
    client = f"{topics.robot_address(name)}-{os.urandom(4).hex()}"
    serve(config.mqtt, client, factory, will, _OUTBOX_BYTES)


def start_afresh() -> None:
    """Replace the process, keeping its id: systemd need not know, nor be there at all."""
    _logger.info("Restarting.")
    relax_watchdog()
    logging.shutdown()
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    os.execv(sys.executable, sys.orig_argv)
