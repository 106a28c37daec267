"""``waypost goto``"""

import argparse
import sys

from .._common.errors import WaypostError
from .._runtime.operator import Order
from ._broker import connect
from ._common import add_json, numbers, print_json, printable, whole
from ._operate import REPLY_TIMEOUT, OperatorSession, add_robot_options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("where", nargs="+", metavar="WHERE", help="X Y [YAW], or a place's name")
    parser.add_argument("--map", metavar="NAME", help="the sub-map that the goal is on")
    parser.add_argument("--priority", type=whole, help="0 to 20 (default: 10)")
    parser.add_argument("--hitchhike", action="store_true", help="may ride behind another robot")
    parser.add_argument("--no-wait", action="store_true", help="return once it is accepted")
    add_robot_options(parser, "the only one online")
    add_json(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    fields = _destination(arguments.where) | {
        "map": arguments.map,
        "priority": arguments.priority,
        "hitchhike": arguments.hitchhike or None,
    }
    with connect(arguments) as host:
        session = OperatorSession(host, arguments.robot)
        robot = session.only_online(session.roll_call())
        session.ask(robot, "ping")
        order = session.ask(robot, "goto", life=REPLY_TIMEOUT, **fields)
        try:
            if not arguments.no_wait:
                _follow(session, order)
        except KeyboardInterrupt:
            session.ask(robot, "cancel")
            print("Cancelled.", file=sys.stderr)
            raise
    if arguments.json:
        reply = {"status": order.status, "reason": order.reason, "code": order.code}
        print_json({"robot": robot, "id": order.id} | reply)
    elif order.status in ("accepted", "done"):
        print(f"{robot} {'has arrived' if order.ended else 'is on its way'}.")
    if order.status not in ("accepted", "done"):
        raise WaypostError(printable(f"Goal {order.status}. {order.reason or ''}"))


def _destination(words: list[str]) -> dict[str, object]:
    parts = " ".join(words).replace(", ", " ").split()
    text = ",".join(parts)
    try:
        values = numbers(text, "X,Y,YAW" if text.count(",") > 1 else "X,Y")
    except argparse.ArgumentTypeError:
        return {"place": " ".join(words)}
    if 1 < len(parts) < len(values):
        raise WaypostError(f"{' '.join(words)!r} is ambiguous: write decimals with a point.")
    return dict(zip(("x", "y", "yaw"), values, strict=False))


def _follow(session: OperatorSession, order: Order) -> None:
    view, wipe = session.operator.view(order.robot), "\r\x1b[K" if sys.stderr.isatty() else ""
    while not session.wait(lambda: order.ended, 0.25):
        for event in view.events:
            print(wipe + printable(event.text), file=sys.stderr)
        view.events.clear()
        if not session.wait(lambda: view.online and session.host.bus.connected, 3 * REPLY_TIMEOUT):
            raise WaypostError(f"Robot {order.robot} is out of reach. It may still be driving.")
        if wipe and view.pose:
            line = f"({view.pose.x:.2f}, {view.pose.y:.2f})  {view.state.get('reason') or ''}"
            print(wipe + printable(line), end="", file=sys.stderr, flush=True)
    print(wipe, end="", file=sys.stderr)
