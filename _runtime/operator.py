"""The operator's side of the protocol: sends commands and follows what becomes of them."""

import contextlib
import math
import random
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import msgspec

from .._common.errors import Code, WaypostError
from .._common.ports import Delivery, Message, Ports
from .._common.schema import check_name, parse_json
from .._protocol.commands import Clock, Outcome
from .._protocol.robot import Event, PoseMessage
from .._protocol.topic import TopicFilter, encode
from .._protocol.topics import COMMAND, EVENT, ONLINE, POSE, REPLY, STATE
from .site_stops import SiteStops

_RESEND_UNANSWERED, _RESEND_ACCEPTED = 1.0, 5.0
"""Seconds until a command is repeated: soon if it may be lost, seldom once it is accepted."""
_EVENTS_KEPT = 200
"""Events kept of each robot: more than it sends in one burst."""
_RESTART_GRACE = 2.0
"""Seconds that a robot has to say how a command ended, once another run has been heard."""
_MAX_UNLISTED = 5000
"""Retained states kept until their robots' ``online`` comes: as many as a console shows."""
_UNSEEN = "unseen"
"""A ``stop_id`` that lifts nothing."""


@dataclass(eq=False)
class Order:
    """A command that was sent. ``status`` is None until the robot answers."""

    robot: str
    op: str
    id: str
    payload: bytes
    sent: float
    status: Outcome | None = None
    reason: str | None = None
    code: str | None = None
    """The stable word for ``reason``. Robots of release 0.1.0 send none."""
    orphaned: float = math.inf
    """When another run of the daemon was heard than the one that accepted it."""

    @property
    def ended(self) -> bool:
        return self.status not in (None, "accepted")


@dataclass
class RobotView:
    """The latest that a robot has said of itself."""

    online: bool | None = None
    state: dict[str, Any] = field(default_factory=dict)
    pose: PoseMessage | None = None
    events: list[Event] = field(default_factory=list)
    clock: tuple[Clock, float] | None = None
    """A reading of its clock, and ours when that arrived."""
    stop_since: float = math.inf
    """When the ``stop_id`` in its state became known here."""

    @property
    def problems(self) -> dict[str, str]:
        told = self.state.get("problems")
        return {kind: str(text) for kind, text in told.items()} if isinstance(told, dict) else {}


class Operator:
    """Follows one robot or, by default, all. Tick it, so that commands are repeated."""

    def __init__(self, ports: Ports, robot: str = "+") -> None:
        self._ports = ports
        self._random = random.Random(ports.seed)
        self._open: dict[tuple[str, str], Order] = {}
        self.robots: dict[str, RobotView] = {}
        self._unlisted: dict[str, Message] = {}
        self.site_stops = SiteStops(ports, self._random)
        if robot != "+":
            check_name(robot, "a robot's id")
        for topic in (ONLINE, REPLY, POSE, EVENT, STATE):
            topic.subscribe(ports.bus, partial(self._receive, topic), robot=robot)

    def view(self, robot: str) -> RobotView:
        return self.robots.get(robot) or RobotView()

    def stop_seen(self, robot: str, when: float) -> str | None:
        """The ``stop_id`` for a release by somebody who last looked at that time."""
        view = self.view(robot)
        return view.state.get("stop_id") if view.state and view.stop_since <= when else _UNSEEN

    def stop_before(self, robot: str, when: float) -> str | None:
        """The ``stop_id`` for a release that was decided at that time, before any state had come.

        The robot's clock tells the stop's age. A slow link can only make it seem younger.
        """
        view = self.view(robot)
        try:
            stopped = msgspec.convert(view.state.get("stopped_at"), Clock | None)
        except msgspec.ValidationError:
            return _UNSEEN
        if stopped:
            reading, heard = view.clock or (Clock("", 0), 0)
            if reading.boot != stopped.boot or heard - (reading.time - stopped.time) > when:
                return _UNSEEN
        return self.stop_seen(robot, math.inf)

    def send(self, robot: str, op: str, life: float | None = None, **fields: Any) -> Order:
        """With ``life``, the command expires after that many seconds, however it is delayed."""
        check_name(robot, "a robot's id")
        now, name = self._ports.clock(), f"{self._random.getrandbits(48):012x}"
        if op == "release":
            fields = {"stop_id": self.stop_seen(robot, now)} | fields
        command = {key: value for key, value in fields.items() if value is not None}
        if life is not None:
            if (known := self.view(robot).clock) is None:
                raise WaypostError(f"Robot {robot} has not been heard from.")
            command["expires"] = Clock(known[0].boot, known[0].time + now - known[1] + life)
        if op in ("goto", "teleop"):  # A repeat of an earlier cancel would end this one.
            for earlier in self._open.values():
                if (earlier.robot, earlier.op) == (robot, "cancel"):
                    earlier.sent = math.inf
        order = Order(robot, op, name, encode({"id": name, "op": op} | command), now)
        if op == "teleop":  # Never repeated: the next one is more up to date.
            self._ports.bus.publish(COMMAND.at(robot=robot), order.payload, Delivery.TELEMETRY)
        else:
            self._open[robot, name] = order
            self._ports.bus.publish(COMMAND.at(robot=robot), order.payload)
        return order

    def tick(self) -> None:
        """Repeat open commands, in case they or their replies were lost. Only stops run twice."""
        now, bus = self._ports.clock(), self._ports.bus
        self.site_stops.tick()
        for order in list(self._open.values()):
            if now >= order.orphaned + _RESTART_GRACE:
                self._fail(order, "The robot's daemon restarted.", Code.RESTARTED)
            elif (
                now >= order.sent + (_RESEND_ACCEPTED if order.status else _RESEND_UNANSWERED)
                and bus.connected
            ):
                order.sent = now
                bus.publish(COMMAND.at(robot=order.robot), order.payload)

    def close(self) -> None:
        self._open.clear()

    def _receive(self, topic: TopicFilter, message: Message) -> None:
        """A robot is listed by its ``online``: a stored state alone is that of a forgotten one."""
        robot = topic.name_in(message, "robot")
        if not message.payload:
            if topic is ONLINE:
                self._remove(robot)
        elif topic is STATE and message.retained and robot not in self.robots:
            if len(self._unlisted) < _MAX_UNLISTED:
                self._unlisted[robot] = message
        else:
            if state := self._unlisted.pop(robot, None):
                with contextlib.suppress(WaypostError):
                    self._hear(STATE, robot, state)
            self._hear(topic, robot, message)

    def _remove(self, robot: str) -> None:
        for order in [order for order in self._open.values() if order.robot == robot]:
            self._fail(order, "The robot was taken off the list.", Code.FORGOTTEN)
        self.robots.pop(robot, None)

    def _fail(self, order: Order, reason: str, code: Code) -> None:
        order.status, order.reason, order.code = "failed", reason, code
        del self._open[order.robot, order.id]

    def _hear(self, topic: TopicFilter, robot: str, message: Message) -> None:
        view = self.robots.setdefault(check_name(robot, "a robot's id"), RobotView())
        if topic is ONLINE:
            view.online = ONLINE.parse(message)
        elif topic is STATE:
            # Kept untyped, so that a robot of another release can still be listed and stopped.
            before, view.state = view.state, parse_json(message.payload, dict[str, Any])
            if not before or before.get("stop_id") != view.state.get("stop_id"):
                view.stop_since = self._ports.clock()
        elif topic is EVENT:
            view.events.append(EVENT.parse(message))
            del view.events[:-_EVENTS_KEPT]
        elif topic is POSE:
            view.pose = POSE.parse(message)
            self._note_clock(robot, view.pose.clock)
        else:
            reply = REPLY.parse(message)
            self._note_clock(robot, reply.clock)
            if order := self._open.get((robot, reply.id or "")):
                order.status, order.reason, order.code = reply.status, reply.reason, reply.code
                if order.ended:
                    del self._open[robot, order.id]

    def _note_clock(self, robot: str, clock: Clock | None) -> None:
        if clock is None:
            return
        view, now = self.robots[robot], self._ports.clock()
        if view.clock and view.clock[0].boot != clock.boot:
            for order in self._open.values():
                # A robot without a state folder has forgotten the id, and would run a repeat.
                if order.robot == robot and order.status and order.op != "estop":
                    order.sent, order.orphaned = math.inf, min(order.orphaned, now)
        view.clock = (clock, now)
