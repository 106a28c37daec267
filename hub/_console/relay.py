"""Turns the page's requests into public commands, and posts what becomes of them."""

import logging
import math
from collections import Counter
from dataclasses import dataclass, field

from ..._common.errors import Code, WaypostError
from ..._common.ports import Ports
from ..._common.schema import convert
from ..._protocol.commands import Outcome
from ..._protocol.topics import AnyCommand
from ..._runtime.operator import Order
from .changes import ChangeFeed
from .fleet import Fleet
from .protocol import PageRequest

_LIFE, _TELEOP_LIFE = 5.0, 0.6
"""Seconds until a command expires, counted from the frame that the operator was looking at."""
_REPLY_TIMEOUT, _TELEOP_TIMEOUT = 8.0, 2.0
"""Seconds until silence counts as failure. Each is longer than such a command's life."""
_CLOCK_LIFE = 30.0
"""Seconds for which a reading of a robot's clock is used, before the robot is pinged again."""
_COMMANDS_KEPT = 256
"""Commands remembered, for pages to list and so that a repeated id runs once."""
_NAMES_SHOWN = 5
"""Robots named in one sentence, so that it stays readable in a large fleet."""

_STOPS = ("estop", "cancel")
_FOR_ALL = (*_STOPS, "release")
_SUPERSEDES = {
    "estop": ("goto", "release"),
    "cancel": ("goto",),
    "goto": ("goto",),
    "teleop": ("goto",),
}
"""What must not reach a robot after each command, if it was given before."""

_logger = logging.getLogger(__name__)


@dataclass
class _RelayedCommand:
    """A page's request, taken at ``since``, and the orders that were sent for it."""

    request: PageRequest
    since: float
    waiting: list[str] = field(default_factory=list)
    """Robots whose clocks must be read before they can be sent a command that expires."""
    orders: list[Order] = field(default_factory=list)
    offline: list[str] = field(default_factory=list)
    status: str = ""
    answered: float = -math.inf
    """When the latest teleop of this press that got an answer was given."""
    checked: bool = False
    """Whether its fields have passed validation. Until then they are not passed on to pages."""


class CommandRelay:
    """Sends a page's command to one robot or all, with an expiry, and sums up the replies."""

    def __init__(self, ports: Ports, fleet: Fleet, changes: ChangeFeed) -> None:
        self._ports, self._fleet, self._changes = ports, fleet, changes
        self._commands: dict[str, _RelayedCommand] = {}
        self._open: dict[str, _RelayedCommand] = {}
        self._teleops: list[tuple[_RelayedCommand, Order]] = []
        self.outcomes: Counter[tuple[str, str]] = Counter()

    def take(self, request: PageRequest, who: str) -> None:
        """The teleops of one press of a key share an id. Any other id runs once."""
        known = self._commands.get(request.id)
        if known and not (request.op == known.request.op == "teleop"):
            return
        command = _RelayedCommand(request, self._ports.clock())
        if known:
            command.status, command.answered = known.status, known.answered
        else:
            _logger.info("%s sends %s to %s.", who, request.op, request.robot or "every robot")
            self._make_room()
        self._commands[request.id] = command
        try:
            self._start(command)
        except WaypostError as error:
            self._post(command, "rejected", str(error), error.code)

    def tick(self) -> None:
        for command in list(self._open.values()):
            self._send(command)
            self._conclude(command)
        teleops, self._teleops = self._teleops, []
        for command, order in teleops:
            if not order.ended and self._ports.clock() < command.since + _TELEOP_TIMEOUT:
                self._teleops.append((command, order))
                continue
            self._fleet.forget(order)
            latest, (status, *cause) = self._commands.get(command.request.id), _outcome(order)
            if latest is None or (order.status is None and latest.answered > command.since):
                continue  # One that is lost among many is no failure.
            if order.status:
                latest.answered = max(latest.answered, command.since)
            if status == "done" and latest is not command:
                status = "accepted"  # It was only renewed.
            letting_go = not any(command.request.fields.values())
            # The success of the final stop must not hide why the driving was refused.
            if not (letting_go and latest.status in ("failed", "rejected")):
                self._post(latest, status, *cause)

    def _start(self, command: _RelayedCommand) -> None:
        request, fleet = command.request, self._fleet
        if {"id", "op", "expires"} & request.fields.keys():
            raise WaypostError("The hub sets `id`, `op` and `expires` itself.")
        convert(request.fields | {"id": request.id, "op": request.op}, AnyCommand, "The command")
        command.checked = True
        if request.robot is None and request.op not in _FOR_ALL:
            raise WaypostError(f"`{request.op}` is for one robot at a time.")
        if request.robot is not None and request.robot not in fleet.robots:
            raise WaypostError(f"There is no robot {request.robot}.")
        self._supersede(request)
        if not self._ports.bus.connected:
            raise WaypostError("Not sent: the hub has no link to the broker.", Code.HUB_UNAVAILABLE)
        if request.op not in _STOPS and self._life(request) <= 0:
            raise WaypostError(
                "Not sent: the link between this page and the hub is too slow.", Code.EXPIRED
            )
        if request.robot is None and request.op == "estop":
            fleet.site_stops.stop()
        elif request.robot is None and request.op == "release":
            fleet.site_stops.lift(request.seen)
        for name in [request.robot] if request.robot else sorted(fleet.robots):
            if fleet.robots[name].online is False:
                command.offline.append(name)
                if request.op == "estop":
                    fleet.send_once(name, "estop")  # It may be back this very moment.
                continue
            command.waiting.append(name)
            if request.op not in _STOPS and not self._knows_clock(name):
                fleet.send_once(name, "ping")
        if not command.waiting and (request.robot or request.op == "cancel"):
            reason = "The robot is offline." if request.robot else "No robot is online."
            self._post(command, "rejected", reason, Code.OFFLINE)
            return
        self._send(command)
        if request.op == "teleop":
            for order in command.orders:
                fleet.follow(order)
            self._teleops += [
                (command, order) for order in command.orders or _unsent(command.waiting)
            ]
        else:
            self._open[request.id] = command
            self._post(command, "sent")

    def _supersede(self, request: PageRequest) -> None:
        """A goal or release that was held up, or lost and repeated, would undo a later stop."""
        for earlier in self._open.values():
            if earlier.request.op not in _SUPERSEDES.get(request.op, ()):
                continue
            for order in earlier.orders:
                if order.status is None and request.robot in (None, order.robot):
                    self._fleet.follow(order)
            names = [name for name in earlier.waiting if request.robot in (None, name)]
            earlier.waiting = [name for name in earlier.waiting if name not in names]
            earlier.orders += _unsent(
                names, "cancelled", "A later command took its place.", Code.REPLACED
            )

    def _life(self, request: PageRequest) -> float:
        late = max(self._ports.clock() - request.seen, 0)
        return (_TELEOP_LIFE if request.op == "teleop" else _LIFE) - late

    def _knows_clock(self, name: str) -> bool:
        clock = self._fleet.view(name).clock
        return clock is not None and self._ports.clock() < clock[1] + _CLOCK_LIFE

    def _send(self, command: _RelayedCommand) -> None:
        request = command.request
        life = None if request.op in _STOPS else self._life(request)
        waiting, command.waiting = command.waiting, []
        for name in waiting:
            if life is None or (life > 0 and self._knows_clock(name)):
                fields = request.fields
                if request.op == "release":
                    fields = {"stop_id": self._fleet.stop_seen(name, request.seen)} | fields
                command.orders.append(self._fleet.send(name, request.op, life, **fields))
            else:
                command.waiting.append(name)

    def _conclude(self, command: _RelayedCommand) -> None:
        orders = command.orders
        silent = command.waiting + [order.robot for order in orders if order.status is None]
        in_time = self._ports.clock() < command.since + _REPLY_TIMEOUT
        if silent and in_time:
            return
        if command.request.robot:
            status, reason, code = _outcome(orders[0] if orders else None)
        else:
            missed = command.waiting + [order.robot for order in orders if order.status != "done"]
            trouble = self._fleet.site_stops.trouble(command.request.op)
            if in_time and (trouble or not all(order.ended for order in orders)):
                return
            count = len(orders) + len(command.waiting)
            reason = f"{count - len(missed)} of {count} confirmed."
            # A robot drives on to its goal without the broker.
            driving = [name for name in command.offline if self._fleet.view(name).state.get("goal")]
            parked = sorted({*command.offline} - {*driving})
            reason += _named(" Not confirmed by", missed)
            reason += _named(" Offline, and last known to be under way:", driving)
            reason += _named(" Offline:", parked)
            views = {order.robot: self._fleet.view(order.robot) for order in orders}
            shared = [name for name, view in views.items() if "duplicate_id" in view.problems]
            reason += _named(" More than one robot has the id", shared)
            reason += f" {trouble}" if trouble else ""
            causes = {
                Code.TIMEOUT: missed or trouble,
                Code.OFFLINE: driving,
                Code.DUPLICATE_ID: shared,
            }
            code = next((cause for cause in causes if causes[cause]), None)
            status = "failed" if code else "done"
        self._post(command, status, reason, code)
        if status != "accepted":
            self._close(command.request.id)

    def _post(
        self,
        command: _RelayedCommand,
        status: str,
        reason: str | None = None,
        code: str | None = None,
    ) -> None:
        if status == command.status:
            return
        command.status, request = status, command.request
        if status not in ("sent", "accepted"):
            self.outcomes[request.op, status] += 1
        fields = request.fields if command.checked else {}
        shown = {"robot": request.robot, "op": request.op, "fields": fields}
        outcome = {"since": command.since, "status": status, "reason": reason, "code": code}
        self._changes.post("command", request.id, shown | outcome)

    def _close(self, name: str) -> None:
        if command := self._open.pop(name, None):
            for order in command.orders:
                self._fleet.forget(order)

    def _make_room(self) -> None:
        if len(self._commands) >= _COMMANDS_KEPT:
            ended = (name for name in self._commands if name not in self._open)
            name = next(ended, next(iter(self._commands)))
            self._close(name)
            del self._commands[name]
            self._changes.post("command", name, None)


def _unsent(
    robots: list[str],
    status: Outcome | None = None,
    reason: str | None = None,
    code: Code | None = None,
) -> list[Order]:
    return [Order(robot, "", "", b"", math.inf, status, reason, code) for robot in robots]


def _outcome(order: Order | None) -> tuple[str, str | None, str | None]:
    if order is None or order.status is None:
        return "failed", "The robot did not answer.", Code.TIMEOUT
    return order.status, order.reason, order.code


def _named(lead: str, names: list[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return f"{lead} {', '.join(names[:_NAMES_SHOWN])}{more}." if names else ""
