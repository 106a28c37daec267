"""Emulated devices on pseudo-terminals, in real time."""

from __future__ import annotations

import contextlib
import os
import random
import select
import termios
import threading
import time
import tty
from collections.abc import Callable
from pathlib import Path

from .._body import Body
from .._world import World
from . import bases, controllers, gps, lidars
from .emulator import Emulator

EMULATORS: dict[str, type[Emulator]] = {
    "kobuki": bases.KobukiEmulator,
    "create2": bases.Create2Emulator,
    "roboclaw": controllers.RoboClawEmulator,
    "arduino": controllers.ArduinoEmulator,
    "rplidar": lidars.RplidarEmulator,
    "ld19": lidars.Ld19Emulator,
    "hokuyo": lidars.HokuyoEmulator,
    "nmea": gps.NmeaEmulator,
}

_STEP = 0.01
"""The most seconds between two steps of the world. Bytes from a driver bring one sooner."""
_LONGEST_STEP = 0.1
"""The most seconds simulated in one step. If the thread was held up for longer the rest is skipped,
since a stop may have been waiting on a line all that time."""


class SerialLine:
    """The cable to an emulator. ``path`` is a link to its port, as udev would make."""

    def __init__(self, device: Emulator, path: Path, lock: threading.RLock) -> None:
        self.device, self.path = device, path
        self.quiet = False
        """Nothing reaches the host, though the device still listens."""
        self.noise = 0.0
        """The share of bytes to the host that are changed or lost."""
        self.fd: int | None = None
        self._host_end = -1
        self._lock, self._random = lock, random.Random(device.body.world.seed)

    def plug(self) -> None:
        with self._lock:
            # The host's end is held open as well, or ours would hang up between its visits.
            self.fd, self._host_end = os.openpty()
            os.set_blocking(self.fd, False)
            tty.setraw(self._host_end)
            self.path.symlink_to(os.ttyname(self._host_end))

    def unplug(self) -> None:
        with self._lock:
            if self.fd is not None:
                self.path.unlink()
                os.close(self.fd)
                os.close(self._host_end)
                self.fd = None

    def exchange(self) -> None:
        sent = self.device.speak()
        if self.fd is None:
            return
        heard = b""
        with contextlib.suppress(BlockingIOError):
            heard = os.read(self.fd, 4096)
        agreed = self._rates_agree()
        if heard and agreed:
            sent += self.device.hear(heard)
        if sent and not self.quiet:
            with contextlib.suppress(BlockingIOError):
                os.write(self.fd, damage(sent, self.noise if agreed else 1.0, self._random))

    def _rates_agree(self) -> bool:
        wanted = getattr(termios, f"B{self.device.baud}", None)
        return wanted is None or termios.tcgetattr(self._host_end)[5] == wanted


def damage(data: bytes, share: float, chance: random.Random) -> bytes:
    """A fifth of the damaged bytes are lost, and the rest replaced."""
    if not share:
        return data
    draws = ((byte, chance.random()) for byte in data)
    return bytes(
        byte if draw >= share else chance.randrange(256)
        for byte, draw in draws
        if draw >= share / 5
    )


class Bench:
    """Emulated devices on one body. Within ``with``, a thread advances the world in real time."""

    def __init__(self, world: World, body: Body) -> None:
        self.world, self.body = world, body
        self.lines: dict[str, SerialLine] = {}
        self.on_step: Callable[[], object] = lambda: None
        self.lock = threading.RLock()
        """Hold it to change several things between two steps."""
        self._running = False
        self._thread = threading.Thread(target=self._run, name="bench", daemon=True)

    def plug(self, kind: str, path: Path) -> SerialLine:
        """``kind`` is the name of the device's driver."""
        with self.lock:
            line = self.lines[kind] = SerialLine(EMULATORS[kind](self.body), path, self.lock)
            line.plug()
        return line

    def exchange(self) -> None:
        """Once this returns, the devices have obeyed all that was written to them before."""
        with self.lock:
            for line in self.lines.values():
                line.exchange()

    def __enter__(self) -> Bench:
        self._running = True
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._running = False
        self._thread.join()
        for line in self.lines.values():
            line.unplug()

    def _run(self) -> None:
        start = time.monotonic() - self.world.time
        while self._running:
            with self.lock:
                now = time.monotonic() - start
                self.world.time = max(self.world.time, now - _LONGEST_STEP)
                self.world.step(max(now - self.world.time, 1e-6))
                self.exchange()
                self.on_step()
                ports = [line.fd for line in self.lines.values() if line.fd is not None]
            with contextlib.suppress(OSError):  # One may be unplugged meanwhile.
                select.select(ports, [], [], _STEP)
