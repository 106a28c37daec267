"""``waypost stop``"""

import argparse
import time
from collections.abc import Iterator

from .._common.errors import WaypostError
from .._protocol.robot import REJOIN_TIME
from .._runtime.operator import Order, RobotView
from ._broker import connect
from ._common import add_json, print_json, printable, warn
from ._operate import REPLY_TIMEOUT, OperatorSession, add_robot_options

_RESULTS = {
    "estop": "stopped until `waypost stop --release{}`",
    "cancel": "idle",
    "release": "released",
}
_REPLAY_TIME = 2.0
"""Seconds. With no robot to ask, a stop of all that arrives so soon counts as an earlier one."""


def configure(parser: argparse.ArgumentParser) -> None:
    how = parser.add_mutually_exclusive_group()
    how.add_argument(
        "--cancel", dest="op", action="store_const", const="cancel", help="only give up the goal"
    )
    how.add_argument(
        "--release", dest="op", action="store_const", const="release", help="lift a latched stop"
    )
    parser.add_argument("--all", action="store_true", help="every robot, also for --release")
    add_robot_options(parser, "every robot")
    add_json(parser)
    parser.set_defaults(run=run, op="estop")


def run(arguments: argparse.Namespace) -> None:
    op, named = arguments.op, None if arguments.all else arguments.robot
    began = time.monotonic()
    with connect(arguments) as host:
        session = OperatorSession(host, named)
        operator = session.operator
        if op != "release":
            orders = _stop_one(session, named, op) if named else _stop_all(session, op)
        else:
            known = session.roll_call(may_be_empty=not named)
            # Where one robot is the whole site, to release it is to release all.
            if named or (len(known) > 1 and not arguments.all):
                named = session.only_online(known, "--all, or one with --robot")
            orders = _release(session, named, began)
    names = [named] if named else sorted({*orders, *operator.robots})
    outcomes = {name: _outcome(orders.get(name), operator.view(name)) for name in names}
    if arguments.json:
        print_json(outcomes)
    else:
        scope = f" --robot {named}" if named else " --all" * (len(names) > 1)
        for name, outcome in outcomes.items():
            print(f"{name}: {_RESULTS[op].format(scope) if outcome == 'done' else outcome}")
        if op == "release" and not (names or operator.site_stops.standing):
            print("No robot is known at this broker, and no stop of all robots holds.")
    for name, order in orders.items():
        for text in filter(None, (order.reason, *operator.view(name).problems.values())):
            warn(f"{name}: {text}")
    if named and op == "release" and operator.site_stops.standing:
        warn("A stop of all robots still holds for the others, until `--release --all`.")
    trouble = None if named else operator.site_stops.trouble(op)
    complaints = [*_complaints(op, outcomes), *host.bus.refusals.values(), trouble]
    if not any(complaints):
        return
    if op == "estop" and not (named or trouble):
        complaints.append("The stop holds for robots that connect later.")
    raise WaypostError(printable(" ".join(filter(None, complaints))))


def _stop_one(session: OperatorSession, robot: str, op: str) -> dict[str, Order]:
    order = session.operator.send(robot, op)
    session.wait(lambda: order.ended, REPLY_TIMEOUT)
    return {robot: order}


def _stop_all(session: OperatorSession, op: str) -> dict[str, Order]:
    """Each robot is told as soon as it is heard of, without waiting for the whole list."""
    operator = session.operator
    orders: dict[str, Order] = {}

    def tell_newcomers() -> None:
        for name, view in operator.robots.items():
            if view.online and name not in orders:
                orders[name] = operator.send(name, op)

    def broker_is_settled() -> bool:
        """One that has only just returned does not know all the robots yet."""
        answered = (operator.view(name).state for name, order in orders.items() if order.status)
        return any(state and not state.get("rejoining") for state in answered)

    if op == "estop":
        operator.site_stops.stop()
    session.each_tick = tell_newcomers
    session.wait(broker_is_settled, REJOIN_TIME)
    session.roll_call(may_be_empty=True)
    session.wait(lambda: _ended(orders) and not operator.site_stops.trouble(op), REPLY_TIMEOUT)
    return orders


def _release(session: OperatorSession, named: str | None, began: float) -> dict[str, Order]:
    """Lifts no stop that came after the command was given, however slow the link."""
    operator = session.operator
    names = [named] if named else [name for name, view in operator.robots.items() if view.online]
    pings = {name: operator.send(name, "ping") for name in names}
    session.wait(lambda: _ended(pings), REPLY_TIMEOUT)
    sent = session.host.ports.clock()
    orders = {
        name: operator.send(name, "release", stop_id=operator.stop_before(name, began))
        for name in names
        if pings[name].ended
    }
    session.wait(lambda: _ended(orders), REPLY_TIMEOUT)
    statuses = {order.status for order in orders.values()}
    if not named and "rejected" not in statuses:
        # A stop of all has no age, but a robot that took its release has heard no newer one.
        operator.site_stops.lift(sent if "done" in statuses else began + _REPLAY_TIME)
        session.wait(lambda: not operator.site_stops.standing, REPLY_TIMEOUT)
    return pings | orders


def _ended(orders: dict[str, Order]) -> bool:
    return all(order.ended for order in orders.values())


def _outcome(order: Order | None, view: RobotView) -> str:
    if order is None:
        return "offline"
    if order.status == "done" and "duplicate_id" in view.problems:
        return "duplicate id"  # The answer speaks for only one of them.
    return order.status or "no answer"


def _complaints(op: str, outcomes: dict[str, str]) -> Iterator[str]:
    if not outcomes and op != "release":
        yield "No robot is known at this broker. Is the daemon running?"
    if missed := [name for name, outcome in outcomes.items() if outcome != "done"]:
        yield f"Not confirmed by: {', '.join(missed)}."
    if {"offline", "no answer"} & {*outcomes.values()}:
        yield "If a robot is retired, `waypost forget ID` takes it off the list."
