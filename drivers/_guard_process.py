"""The program of the motor guard. It runs without site-packages, to stay small.

Standard input brings "1" while the wheels may be turning and "0" once they are not. If it falls
silent or closes after a "1", the stop command goes to the port. The stop is repeated until more
input comes, because a frozen daemon that runs for a moment may still send the speed that it had
announced. A byte on standard output says that the guard is ready.
"""

import os
import select
import signal
import sys
import time


def stop_wheels(port: int, stop: bytes) -> None:
    for _ in range(3):
        try:  # noqa: SIM105 (contextlib would add to the memory)
            os.write(port, stop)
        except OSError:
            pass
        time.sleep(0.02)


def guard(port: int, stop: bytes, lapse: float) -> None:
    armed = False
    while True:
        heard = (
            os.read(0, 4096) if select.select([0], [], [], lapse if armed else None)[0] else None
        )
        if armed and not heard:
            stop_wheels(port, stop)
        if heard == b"":
            return
        if heard:
            armed = heard.endswith(b"1")


if __name__ == "__main__":
    # A service manager signals the whole group, and the guard must be the last to go.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGABRT):
        signal.signal(number, signal.SIG_IGN)
    os.write(1, b"+")
    guard(int(sys.argv[1]), bytes.fromhex(sys.argv[2]), float(sys.argv[3]))
