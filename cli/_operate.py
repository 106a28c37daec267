"""What the commands that operate a robot share."""

import argparse
import os
from collections.abc import Callable
from typing import Any

from .._common.errors import WaypostError
from .._runtime.host import Host
from .._runtime.operator import Operator, Order
from ._broker import add_broker_options, wait_for_lull
from ._common import printable

REPLY_TIMEOUT = 10.0
"""Seconds to wait for a robot or the broker, in which a lost command is repeated many times."""
_QUIET = 0.5
"""Seconds without a new robot after which the broker is taken to have listed all."""


def add_robot_options(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--robot",
        metavar="ID",
        default=os.environ.get("WAYPOST_ROBOT"),
        help=f"default: $WAYPOST_ROBOT, else {default}",
    )
    add_broker_options(parser)


class OperatorSession:
    """An operator at the command line."""

    def __init__(self, host: Host, robot: str | None) -> None:
        self.host, self._named = host, robot
        self.operator = Operator(host.ports, robot or "+")
        self.each_tick: Callable[[], None] = lambda: None

    def wait(self, condition: Callable[[], object], seconds: float) -> bool:
        def tick() -> object:
            self.operator.tick()
            self.each_tick()
            return condition()

        return self.host.wait(tick, seconds)

    def roll_call(self, may_be_empty: bool = False) -> list[str]:
        """The robots that the broker knows, online or not."""
        robots = self.operator.robots
        self.wait(lambda: any(view.online is not None for view in robots.values()), 3)
        if not (robots or may_be_empty):
            self._check_hearing()
            who = f"Robot {self._named} is not" if self._named else "No robot is"
            raise WaypostError(f"{who} known at this broker. Is the daemon running?")
        if not self._named:
            wait_for_lull(self.wait, robots, _QUIET)
        return sorted(robots)

    def only_online(self, names: list[str], choices: str = "one with --robot") -> str:
        """The one robot of a roll call that is online. ``choices`` is the advice if several are."""
        online = [name for name in names if self.operator.view(name).online is not False]
        if not online:
            raise WaypostError(f"Offline: {printable(', '.join(names[:20]))}.")
        if len(online) > 1:
            raise WaypostError(f"Choose {choices}: {printable(', '.join(online[:20]))}.")
        return online[0]

    def ask(self, robot: str, op: str, **fields: Any) -> Order:
        """Send a command and wait for its first answer."""
        order = self.operator.send(robot, op, **fields)
        if not self.wait(lambda: order.status, REPLY_TIMEOUT):
            self._check_hearing()
            raise WaypostError(f"Robot {robot} does not answer. May this login command it?")
        return order

    def _check_hearing(self) -> None:
        for refusal in self.host.bus.refusals.values():
            raise WaypostError(refusal)
