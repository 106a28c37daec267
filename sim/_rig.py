"""A simulated body in the place of a robot's devices."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from .._common.geometry import STILL, Twist
from .._common.health import Health
from ..drivers._readings import BaseStatus, Reading
from ._body import Body


@dataclass(eq=False)
class Sensor:
    """A simulated sensor, read ``rate`` times a second while it is ``working``."""

    rate: float
    read: Callable[[float], Reading | None]
    """Given the time on the robot's clock. None means no reading this time."""
    working: bool = True
    due: float = -math.inf


class SimulatedRig:
    """Gives the daemon a body's readings and passes its commands on, with no drivers between."""

    def __init__(self, body: Body, clock: Callable[[], float]) -> None:
        self.body, self._clock = body, clock
        self.has_ranges = body.spec.lidar is not None
        self.sensors = {
            "base": Sensor(math.inf, body.odometry),
            "bumper": Sensor(math.inf, lambda stamp: BaseStatus(stamp, bumper=body.bumped)),
        }
        if body.spec.lidar:
            self.sensors["lidar"] = Sensor(body.spec.lidar.rate, body.scan)
        self._deliver: Callable[[Reading], None] = lambda _: None

    def start(self, deliver: Callable[[Reading], None]) -> None:
        self._deliver = deliver

    def poll(self) -> None:
        now = self._clock()
        for sensor in self.sensors.values():
            if sensor.working and now >= sensor.due - 1e-6:
                sensor.due = max(sensor.due + 1 / sensor.rate, now)
                if (reading := sensor.read(now)) is not None:
                    self._deliver(reading)

    def drive(self, twist: Twist) -> None:
        self.body.command(twist)

    def health(self) -> dict[str, Health]:
        return {
            name: Health(True) if sensor.working else Health(False, "It has gone quiet.")
            for name, sensor in self.sensors.items()
        }

    def close(self) -> None:
        self.body.command(STILL)
