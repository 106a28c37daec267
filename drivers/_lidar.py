"""What the lidars on serial ports share."""

import time
from abc import abstractmethod
from typing import Protocol, TypeVar

from ._driver import Hidden
from ._samples import Sweep
from ._serial import SerialDriver, SerialSettings


class SerialLidarSettings(SerialSettings, frozen=True, kw_only=True):
    """The settings that every serial lidar has."""

    hidden: Hidden = ()


class SweepCodec(Protocol):
    """Decodes one make of lidar's bytes, and does no I/O."""

    def feed(self, data: bytes, now: float) -> list[Sweep]:
        """The sweeps that these bytes complete; the last of the bytes arrived ``now``."""


S = TypeVar("S", bound=SerialLidarSettings)


class Lidar(SerialDriver[S]):
    """The base of serial lidars' drivers. It feeds a codec, and starts a new one after a gap."""

    gives = (Sweep,)
    patience = 2.0
    _codec: SweepCodec

    @abstractmethod
    def new_codec(self) -> SweepCodec: ...

    def open(self) -> None:
        super().open()
        self._codec = self.new_codec()

    def read(self) -> list[Sweep]:
        if self.interval is not None:
            # Wait before checking for a backlog: a stall of the process most likely happens here.
            self.port.wait(0.2)
        if self.port.skip_backlog(time.monotonic()):
            self._codec = self.new_codec()
        data = self.port.read()
        return self._codec.feed(data, self.port.heard) if data else []
