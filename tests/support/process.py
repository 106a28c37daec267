"""The command as a process of its own."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import tomli_w

from .waiting import wait_for


def write_toml(path, tables):
    path.write_text(tomli_w.dumps(tables))
    return path


def children(pid):
    """Their ids, with those that have ended and were never waited for."""
    statuses = _statuses(Path("/proc"))
    return [child for child, status in statuses if f"\nPPid:\t{pid}\n" in status]


@contextlib.contextmanager
def frozen(*pids):
    """Within this, no thread of these processes runs."""

    def send(number):
        for pid in pids:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)

    def at_rest():
        send(signal.SIGSTOP)
        threads = (each for pid in pids for each in _statuses(Path(f"/proc/{pid}/task")))
        return all(status.partition("\nState:\t")[2][0] in "TZ" for _, status in threads)

    try:
        wait_for(at_rest)
        yield
    finally:
        send(signal.SIGCONT)


def _statuses(folder):
    for entry in folder.glob("[0-9]*"):
        with contextlib.suppress(OSError):
            yield int(entry.name), (entry / "status").read_text(errors="replace")


class Process(subprocess.Popen):
    """``waypost ARGUMENTS``. Leaving the ``with`` sends SIGTERM, and prints its output."""

    def __init__(self, *arguments, env=None, module="waypost", **options):
        self._log = tempfile.NamedTemporaryFile("ab")  # noqa: SIM115
        command = [sys.executable, "-P", "-m", module, *map(str, arguments)]
        environment = os.environ | (env or {})
        super().__init__(command, stdout=self._log, stderr=self._log, env=environment, **options)

    @property
    def output(self):
        return Path(self._log.name).read_text(errors="replace")

    def until_output(self, text, count=1):
        seen = lambda: self.output.count(text) >= count  # noqa: E731
        wait_for(lambda: seen() or self.poll() is not None, what=lambda: self.output)
        assert seen(), self.output

    def __exit__(self, *_):
        self.terminate()
        try:
            self.wait(30)
        finally:
            self.kill()
            print(self.output)
            self._log.close()
