"""Following robots from unit to unit, for a log and a plot."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from ..._common.ports import Message, Ports
from ..._common.schema import check_name
from ..._protocol.topics import POSITIONS, unit_address
from ..._runtime.clocks import PeerClock
from ..._runtime.units import Directory


class PatternSighting(NamedTuple):
    """``time`` is that of capture, as the tracker's Unix time."""

    time: float
    robot: str
    unit: str
    map: str | None
    x: float
    y: float
    yaw: float


class PatternTracker:
    """Reports the sightings of ``robots``, or of all if there are none, on one time line."""

    def __init__(
        self,
        ports: Ports,
        address: str,
        robots: Collection[str],
        seen: Callable[[PatternSighting], None],
    ) -> None:
        self._ports, self._address, self._robots, self._seen = ports, address, robots, seen
        self._epoch = ports.wall_clock() - ports.clock()
        self._clocks: dict[str, PeerClock] = {}
        self.directory = Directory(ports.bus, self._on_registration)
        self.close = POSITIONS.subscribe(ports.bus, self._hear)

    def tick(self) -> None:
        for clock in self._clocks.values():
            clock.tick()

    def _on_registration(self, name: str) -> None:
        if name not in self.directory.units:
            if clock := self._clocks.pop(name, None):
                clock.close()
        elif name not in self._clocks:
            self._clocks[name] = PeerClock(self._ports, self._address, unit_address(name))

    def _hear(self, message: Message) -> None:
        unit = POSITIONS.name_in(message, "unit")
        if message.retained or unit not in self._clocks:
            return
        frame = POSITIONS.parse(message)
        if local := self._clocks[unit].to_local(frame.boot, frame.time):
            time, site = round(self._epoch + local.time, 3), self.directory.units[unit].map
            for robot, at in frame.robots.items():
                if not self._robots or robot in self._robots:
                    name = check_name(robot, "a robot's id")
                    self._seen(PatternSighting(time, name, unit, site, at.x, at.y, at.yaw))
