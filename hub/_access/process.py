"""The Mosquitto processes of this machine, as Linux shows them in /proc."""

import contextlib
import itertools
import os
import re
import signal
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..._common.errors import WaypostError
from ..._common.files import cause

_PROC = Path("/proc")
_ESTABLISHED, _LISTENING = "01", "0A"
"""TCP states, as /proc/net/tcp shows them."""
_RESTART_TIMEOUT = 180.0
"""Seconds: systemd gives a service 90 to stop, and as many to start."""


@dataclass(frozen=True)
class Broker:
    """A running Mosquitto."""

    pid: int
    identity: str
    """Unlike the pid, it is never used again."""
    config: Path
    cwd: Path

    @property
    def ports(self) -> set[int]:
        return set(self._sockets(_LISTENING).values())

    def connections(self, port: int) -> set[str]:
        return {inode for inode, local in self._sockets(_ESTABLISHED).items() if local == port}

    def reload(self) -> None:
        try:
            if _identity(self.pid) == self.identity:
                os.kill(self.pid, signal.SIGHUP)
        except OSError as error:
            raise WaypostError(
                f"Cannot signal Mosquitto (process {self.pid}): {cause(error)}. Use sudo."
            ) from error

    def restart(self) -> bool:
        """False if systemd does not run it, so that nothing would start it again."""
        unit = _service_of(self.pid)
        if not unit or _systemctl("show", "--property=MainPID", "--value", unit) != str(self.pid):
            return False
        _systemctl("restart", unit)
        return True

    def _sockets(self, state: str) -> dict[str, int]:
        folder = _PROC / str(self.pid)
        sockets = _tcp_sockets(folder, state)
        try:
            held = {_target(path) for path in (folder / "fd").iterdir()}
        except PermissionError:
            return sockets  # They cannot be told from other programs', so all count.
        except OSError:
            return {}
        return {inode: port for inode, port in sockets.items() if f"socket:[{inode}]" in held}


def running_brokers() -> Iterator[Broker]:
    """Those that were given a configuration file, and see the same file there as we do."""
    for folder in _PROC.glob("[0-9]*"):
        with contextlib.suppress(OSError):  # It has ended meanwhile.
            if (folder / "comm").read_bytes() != b"mosquitto\n":
                continue
            words = os.fsdecode((folder / "cmdline").read_bytes()).split("\0")
            given = [b for a, b in itertools.pairwise(words) if a in ("-c", "--config-file")]
            if not given:
                continue
            cwd = Path("/")
            with contextlib.suppress(PermissionError):
                cwd = (folder / "cwd").readlink()
            config, pid = cwd / given[-1], int(folder.name)
            with contextlib.suppress(PermissionError):
                # One in a container has other files under the same names.
                if not config.samefile(folder / "root" / config.relative_to("/")):
                    continue
            yield Broker(pid, _identity(pid), config, cwd)


def ports_in_use() -> set[int]:
    """The TCP ports on which any program listens."""
    return set(_tcp_sockets(_PROC / "self", _LISTENING).values())


def _tcp_sockets(process: Path, state: str) -> dict[str, int]:
    """Local ports by inode, for the whole of the process's network."""
    sockets = {}
    for table in ("tcp", "tcp6"):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            for row in map(str.split, (process / "net" / table).read_text().splitlines()[1:]):
                if row[3] == state:
                    sockets[row[9]] = int(row[1].rpartition(":")[2], 16)
    return sockets


def _target(link: Path) -> str | None:
    with contextlib.suppress(FileNotFoundError):
        return str(link.readlink())
    return None


def _status(pid: int) -> list[str]:
    """The fields of ``stat`` after the name: [1] is the parent, [19] the time of the start."""
    return (_PROC / f"{pid}/stat").read_text().rpartition(")")[2].split()


def _identity(pid: int) -> str:
    boot = (_PROC / "sys/kernel/random/boot_id").read_text().strip()
    return f"{boot}/{pid}/{_status(pid)[19]}"


def _service_of(pid: int) -> str | None:
    """The system service that it belongs to, if systemd is its parent."""
    with contextlib.suppress(OSError):
        groups = (_PROC / f"{pid}/cgroup").read_text()
        found = re.search(r":/system\.slice/(?:.*/)?([^/\n]+\.service)$", groups, re.MULTILINE)
        if found and _status(pid)[1] == "1":
            return found[1]
    return None


def _systemctl(*words: str) -> str:
    command = ["systemctl", "--no-ask-password", *words]
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=_RESTART_TIMEOUT, check=False
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise WaypostError(f"Cannot run systemctl: {cause(error)}.") from error
    if done.returncode:
        raise WaypostError(f"`systemctl {' '.join(words)}` failed: {done.stderr.strip()}")
    return done.stdout.strip()
