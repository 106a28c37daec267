"""``waypost stop``"""

import argparse
from collections.abc import Iterator

from .._errors import WaypostError
from ..daemon._core.messages import REJOIN_TIME
from ..daemon._link.operator import Order, RobotView
from ._broker import connect
from ._common import add_json, print_json, printable, warn
from ._operate import PATIENCE, Desk, add_robot_options

_RESULTS = {
    "estop": "stopped until `waypost stop --release`",
    "cancel": "idle",
    "release": "released",
}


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
    with connect(arguments) as host:
        desk, began = Desk(host, named), host.ports.clock()
        if op == "release" and not arguments.all:
            chosen = desk.only_robot()
            # Where one robot is the whole site, to release it is to release all.
            named = chosen if named or len(desk.operator.robots) > 1 else None
        if named:
            orders, trouble = {named: _send(desk, named, op, began)}, None
            desk.wait(lambda: orders[named].ended, PATIENCE)
        else:
            orders = _tell_all(desk, op, began)
            trouble = desk.operator.site_stops.trouble(op, began)
    names = [named] if named else sorted({*orders, *desk.operator.robots})
    views = {name: desk.operator.view(name) for name in names}
    outcomes = {name: _outcome(orders.get(name), view) for name, view in views.items()}
    if arguments.json:
        print_json(outcomes)
    else:
        for name, outcome in outcomes.items():
            print(printable(f"{name}: {_RESULTS[op] if outcome == 'done' else outcome}"))
    for name, order in orders.items():
        for text in filter(None, (order.reason, *views[name].problems.values())):
            warn(f"{name}: {text}")
    if named and op == "release" and desk.operator.site_stops.standing:
        warn("A stop of all robots still holds for the others, until `--release --all`.")
    complaints = [*_complaints(op, outcomes), *host.bus.refusals.reading.values(), trouble]
    if not any(complaints):
        return
    if op == "estop" and not (named or trouble):
        complaints.append("The stop holds for robots that connect later.")
    raise WaypostError(printable(" ".join(filter(None, complaints))))


def _send(desk: Desk, robot: str, op: str, began: float) -> Order:
    seen = {"stop_id": desk.operator.stop_seen(robot, began)} if op == "release" else {}
    return desk.operator.send(robot, op, None, **seen)


def _tell_all(desk: Desk, op: str, began: float) -> dict[str, Order]:
    """Each robot is told as soon as it is heard of, without waiting for the whole list."""
    operator = desk.operator
    orders: dict[str, Order] = {}

    def tell_newcomers() -> None:
        for name, view in operator.robots.items():
            if view.online and name not in orders:
                orders[name] = _send(desk, name, op, began)

    def broker_is_settled() -> bool:
        """One that has only just returned does not know all the robots yet."""
        answered = (operator.view(name) for name, order in orders.items() if order.status)
        return any(not view.state.get("rejoining") for view in answered)

    def finished() -> bool:
        ended = all(order.ended for order in orders.values())
        return ended and not operator.site_stops.trouble(op, began)

    if op == "estop":
        operator.site_stops.stop()
    desk.each_tick = tell_newcomers
    desk.wait(broker_is_settled, REJOIN_TIME)
    if op == "release":
        operator.site_stops.lift(began)
    desk.roll_call(may_be_empty=True)
    desk.wait(finished, PATIENCE)
    return orders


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
    if "offline" in outcomes.values():
        yield "If a robot is retired, `waypost forget ID` takes it off the list."
