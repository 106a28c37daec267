"""What the serial emulators share. None uses the drivers' code, so as not to share its mistakes."""

from ..._common.geometry import Twist
from .._body import Body


class Emulator:
    """A device on a serial line, living on the world's time."""

    baud: int | None = 115200
    """None for a device on native USB, to which it does not matter."""

    def __init__(self, body: Body) -> None:
        self.body = body
        self._inbox = b""

    @property
    def now(self) -> float:
        return self.body.world.time

    def hear(self, data: bytes) -> bytes:
        """Take bytes from the host, and give the answer."""
        self._inbox += data
        answer = b""
        while self._inbox and (reply := self.obey()) is not None:
            answer += reply
        return answer

    def obey(self) -> bytes | None:
        """Take something from the inbox and answer it, or return None to wait for more."""
        self._inbox = b""
        return None

    def speak(self) -> bytes:
        """What it sends unasked. Called after each step of the world."""
        return b""

    def take(self, count: int) -> bytes | None:
        if len(self._inbox) < count:
            return None
        taken, self._inbox = self._inbox[:count], self._inbox[count:]
        return taken

    def take_line(self, end: bytes) -> bytes | None:
        line = self.take(self._inbox.index(end) + 1) if end in self._inbox else None
        return None if line is None else line[:-1]


class BaseEmulator(Emulator):
    """A motor base. The body's ``track`` should be that of the real base."""

    volts = 15.6
    cliff = wheel_drop = False
    speeds = (0.0, 0.0)
    """What the left and right motors are trying to do (m/s)."""
    was_driven = False
    """Whether they have ever been told to turn, however briefly."""
    times_out = True
    """False disables any timeout of the base's own, so that only the host can stop it."""

    def set_speeds(self, left: float, right: float) -> None:
        self.was_driven |= bool(left or right)
        self.speeds = (left, right)
        self.body.command(Twist((left + right) / 2, (right - left) / self.body.spec.track))
