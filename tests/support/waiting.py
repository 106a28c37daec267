import contextlib
import random
import socket
import time

PATIENCE = 90.0
"""Seconds that a wait may take. It only guards against a hang, and is no test of speed."""


def wait_for(condition, timeout=PATIENCE, what=None):
    """The first true value of ``condition()``."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out: {what() if what else condition}"
        time.sleep(0.02)
    return value


def free_port():
    """A port below the range that the kernel hands out by itself, so that it stays free.

    Its UDP twin is held until this process ends, which keeps it from tests that run beside it.
    """
    for _ in range(1000):
        port = random.SystemRandom().randrange(15000, 32000)
        twin = socket.socket(type=socket.SOCK_DGRAM)
        with twin, socket.socket() as probe, contextlib.suppress(OSError):
            twin.bind(("127.0.0.1", port))
            probe.bind(("127.0.0.1", port))
            twin.detach()
            return port
    raise AssertionError("no free port")


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
