"""LDROBOT's LD19 and LD06 lidars, which stream whenever they have power and take no commands."""

import math

from ..ext._wire import Ld19Turns
from ._lidar import Lidar, SerialLidarSettings
from ._samples import Sweep
from ._serial import Baud


class Ld19Settings(SerialLidarSettings, frozen=True, kw_only=True):
    """The settings of ``driver = "ld19"``."""

    baud: Baud = 230400


class Ld19Codec:
    """Decodes the stream of packets into sweeps."""

    def __init__(self) -> None:
        self.turns = Ld19Turns()

    def feed(self, data: bytes, now: float) -> list[Sweep]:
        turns = self.turns.feed(data)
        spin = math.radians(max(self.turns.degrees_per_second, 360))
        return [Sweep(now - since / spin, -spin, a, r, 12.0) for a, r, since in turns]


class Ld19(Lidar[Ld19Settings]):
    """Reads the lidar's stream. There is nothing to start or stop."""

    Settings = Ld19Settings
    kind = "an LD19 or LD06"

    def new_codec(self) -> Ld19Codec:
        return Ld19Codec()


DRIVER = Ld19
