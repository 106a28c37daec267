"""Stops a base whose daemon has frozen or died.

A thread would not do: it stands still with the rest under SIGSTOP or Ctrl-Z, and behind any C
code that keeps the GIL. So the guard is a small process that shares the open port.
"""

import os
import select
import subprocess
import sys
from pathlib import Path

from ._driver import DeviceError

LAPSE = 0.2
"""Seconds that a speed stays in force unless it is renewed: four ticks of the control loop."""

_START_SECONDS = 15.0
"""Seconds for the guard's process to start: ample on a small board that is still booting."""
_PROGRAM = Path(__file__).with_name("_guard_process.py")


class Guard:
    """The daemon's end of the motor guard. The constructor waits until the process is ready, so
    that no speed is ever sent unguarded."""

    def __init__(self, port: int, stop: bytes) -> None:
        listen, self._pipe = os.pipe()
        os.set_blocking(self._pipe, False)
        self._armed = False
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-IS", _PROGRAM, str(port), stop.hex(), str(LAPSE)],
                stdin=listen,
                stdout=subprocess.PIPE,
                pass_fds=[port],
                start_new_session=True,
            )
        except OSError as error:
            os.close(self._pipe)
            raise DeviceError(f"The motor guard cannot be started: {error.strerror}.") from error
        finally:
            os.close(listen)
        if not self._reports_ready():
            self.close()
            raise DeviceError("The motor guard does not start.", "Check that memory is not short.")

    def watch(self, armed: bool) -> None:
        """While armed, this must be called again within ``LAPSE``."""
        if armed or self._armed:
            try:
                os.write(self._pipe, b"1" if armed else b"0")
            except OSError as error:
                raise DeviceError("The motor guard's process has ended.") from error
        self._armed = armed

    def close(self) -> None:
        os.close(self._pipe)
        try:
            self._process.wait(1.0)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _reports_ready(self) -> bool:
        assert self._process.stdout
        with self._process.stdout as report:
            readable = select.poll()
            readable.register(report, select.POLLIN)
            return bool(readable.poll(_START_SECONDS * 1000) and report.read(1))
