"""What robots and overhead units say of themselves, checked and posted to the change feed."""

import math
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Annotated, Any

from msgspec import Meta, Struct

from ..._common.errors import WaypostError
from ..._common.health import Health
from ..._common.ports import Message, Ports
from ..._common.schema import Coordinate, check_name, convert
from ..._protocol.robot import Battery, PoseMessage
from ..._protocol.topic import TopicFilter
from ..._protocol.topics import EVENT, ONLINE, POSE, STATE
from ..._runtime.operator import Operator, Order
from ..._runtime.units import Directory
from .changes import ChangeFeed

_MAX_ROBOTS = 5000
"""Robots that are shown, so that made-up ids cannot fill the hub's memory."""
_EVENTS_KEPT, _EVENT_LENGTH = 12, 500
"""Events shown of each robot, and the characters of each: what fits its panel."""


class _GoalSummary(Struct):
    """What is shown of a ``Goto``."""

    x: Coordinate | None = None
    y: Coordinate | None = None
    place: str | None = None
    map: str | None = None


class _RideSummary(Struct):
    """What is shown of a ``RideState``."""

    role: str | None = None
    phase: str | None = None
    ahead: str | None = None
    behind: str | list[str] | None = None


class _SourceSummary(Struct):
    """What is shown of an ``IgpsState`` or a ``RoadsState``."""

    unit: str | None = None
    mode: str | None = None
    problem: str | None = None


class Shown(Struct):
    """The part of a robot's ``State`` that the page shows. The page can rely on these types.

    It is looser than ``State`` on purpose: any key may be missing, and a goal's keys and a mode
    or role may be new. A robot of another release is then still shown.
    """

    mode: str = "unknown"
    localization: str = "unknown"
    map: str | None = None
    building: str | None = None
    goal: _GoalSummary | None = None
    reason: str | None = None
    problems: dict[str, str] = {}
    battery: Battery | None = None
    devices: dict[str, Health] = {}
    config_version: Annotated[int, Meta(ge=0, le=1 << 62)] = 0
    version: str = ""
    route: list[str] = []
    suspect_landmarks: list[str] = []
    ride: _RideSummary | None = None
    rides: bool = False
    """Whether it can hitchhike at all."""
    yielding_to: str | None = None
    igps: _SourceSummary | None = None
    roads: _SourceSummary | None = None


@dataclass
class RobotRecord:
    """What the console keeps of a robot, beyond its ``RobotView``."""

    state: Shown | None = None
    posed: float | None = None
    """When its latest pose came."""
    spread: float = 0.0
    """The standard deviation of that position along its worst axis."""
    starts: int = 0
    """Grows whenever it may have restarted."""
    events: deque[dict[str, Any]] = field(default_factory=lambda: deque(maxlen=_EVENTS_KEPT))
    levels: Counter[str] = field(default_factory=Counter)


class Fleet(Operator):
    """An ``Operator`` that posts all that it hears for pages to show."""

    def __init__(self, ports: Ports, changes: ChangeFeed) -> None:
        self._changes = changes
        self.records: dict[str, RobotRecord] = {}
        self._was_connected = self._all_stopped = False
        super().__init__(ports)
        self.directory = Directory(ports.bus, self._post_unit)

    def tick(self) -> None:
        super().tick()
        if self._was_connected and not self._ports.bus.connected:
            self._reset_presence()
        self._was_connected = self._ports.bus.connected
        if bool(self.site_stops.standing) != self._all_stopped:
            self._all_stopped = not self._all_stopped
            self._changes.post("all_stopped", "", self._all_stopped or None)

    def follow(self, order: Order) -> None:
        """Note the replies to a command, but never repeat it."""
        order.sent = math.inf
        self._open[order.robot, order.id] = order

    def forget(self, order: Order) -> None:
        self._open.pop((order.robot, order.id), None)

    def send_once(self, robot: str, op: str, **fields: Any) -> None:
        self.forget(self.send(robot, op, **fields))

    def _reset_presence(self) -> None:
        """No will is sent for a client that dies while the broker is down. Those that are still
        running announce themselves again."""
        for name, view in self.robots.items():
            if view.online:
                view.online = None
                self._post_online(name)
        while self.directory.units:
            self._post_unit(self.directory.units.popitem()[0])

    def _post_online(self, name: str) -> None:
        shown = {"online": self.robots[name].online, "starts": self.records[name].starts}
        self._changes.post("online", name, shown)

    def _post_unit(self, name: str) -> None:
        self._changes.post("unit", name, self.directory.units.get(name))

    def _hear(self, topic: TopicFilter, name: str, message: Message) -> None:
        if name not in self.records:
            check_name(name, "a robot's id")
            if len(self.records) >= _MAX_ROBOTS:
                raise WaypostError(f"The console shows at most {_MAX_ROBOTS:,} robots.")
            self.records[name] = RobotRecord()
        super()._hear(topic, name, message)
        view, record, post = self.robots[name], self.records[name], self._changes.post
        if topic is ONLINE:
            # After a restart, an expiry on its old clock would be refused.
            view.clock = view.clock and (view.clock[0], -math.inf)
            record.starts += 1
            self._post_online(name)
        elif topic is STATE:
            record.state = _shown_state(view.state)
            post("state", name, record.state)
        elif topic is POSE and view.pose:
            shown = _shown_pose(view.pose)
            record.posed, record.spread = self._ports.clock(), shown["ellipse"][0]
            post("pose", name, shown)
        elif topic is EVENT:
            event = view.events.pop()
            record.levels[event.level] += 1
            text, now = event.text[:_EVENT_LENGTH], self._ports.clock()
            record.events.append({"time": now, "level": event.level, "text": text})
            post("events", name, list(record.events))

    def _remove(self, name: str) -> None:
        super()._remove(name)
        self.records.pop(name, None)
        for kind in ("online", "state", "pose", "events"):
            self._changes.post(kind, name, None)


def _shown_state(state: dict[str, Any]) -> Shown:
    try:
        return convert(state | {"rides": "ride" in state}, Shown, "The state")
    except WaypostError as error:
        # The one before would pass for the present.
        return Shown(mode="unreadable", reason=str(error)[:_EVENT_LENGTH])


def _shown_pose(pose: PoseMessage) -> dict[str, Any]:
    numbers = (pose.x, pose.y, pose.yaw, *pose.covariance)
    if len(pose.covariance) != 9 or max(map(abs, numbers)) > 1e9:
        raise WaypostError("The pose is out of range, or its covariance is not 3 by 3.")
    xx, xy, _, _, yy, *_ = pose.covariance
    middle, half = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
    axes = (math.sqrt(max(middle + half, 0)), math.sqrt(max(middle - half, 0)))
    shown = {
        "x": pose.x,
        "y": pose.y,
        "yaw": pose.yaw,
        "map": pose.map,
        "building": pose.building,
        "ellipse": [round(value, 3) for value in (*axes, math.atan2(2 * xy, xx - yy) / 2)],
    }
    if pose.latitude is not None and pose.longitude is not None:
        if abs(pose.latitude) > 90 or abs(pose.longitude) > 180:
            raise WaypostError("The pose is not on the Earth.")
        shown |= {"latitude": pose.latitude, "longitude": pose.longitude}
    return shown
