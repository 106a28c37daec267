"""``waypost status``"""

import argparse
from collections.abc import Iterator

import msgspec

from .._protocol.robot import State
from .._runtime.operator import RobotView
from ._broker import connect
from ._common import add_json, print_json, printable, warn
from ._operate import OperatorSession, add_robot_options


def configure(parser: argparse.ArgumentParser) -> None:
    add_robot_options(parser, "every robot")
    add_json(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    with connect(arguments) as host:
        session = OperatorSession(host, arguments.robot)
        try:
            views = {name: session.operator.view(name) for name in session.roll_call()}
        finally:
            if session.operator.site_stops.standing:
                warn("A stop of all robots holds, until `waypost stop --release --all`.")
        session.wait(lambda: all(v.state and (v.pose or not v.online) for v in views.values()), 2)
    if arguments.json:
        print_json(
            {
                name: {"online": v.online, "state": v.state, "pose": msgspec.to_builtins(v.pose)}
                for name, v in views.items()
            }
        )
        return
    for name, view in views.items():
        print(printable(f"{name}: {'online' if view.online else 'offline; this is its last word'}"))
        for label, text in _describe(view):
            print(printable(f"  {label:13} {text}"))


def _describe(view: RobotView) -> Iterator[tuple[str, str]]:
    try:
        state = msgspec.convert(view.state, State)
    except msgspec.ValidationError as error:
        yield "state", f"unreadable ({error})"
        return
    yield "mode", f"{state.mode}. {state.reason}" if state.reason else state.mode
    yield from (("problem", text) for text in state.problems.values() if text != state.reason)
    yield "localisation", state.localization + (f" on {state.map}" if state.map else "")
    if pose := view.pose:
        yield "pose", f"({pose.x:.2f}, {pose.y:.2f}), heading {pose.yaw:.2f} rad"
        if pose.latitude is not None and pose.longitude is not None:
            yield "position", f"{pose.latitude:.6f}, {pose.longitude:.6f}"
    if goal := state.goal:
        yield "goal", goal.place or f"({goal.x:.2f}, {goal.y:.2f})"
    if battery := state.battery:
        volts = "" if battery.volts is None else f"{battery.volts:.1f} V "
        yield "battery", volts + ("" if battery.charge is None else f"{battery.charge:.0%}")
    for name, health in state.devices.items():
        yield name, "working" if health.ok else f"{health.problem} {health.fix or ''}"
    yield "version", f"{state.version}, configuration {state.config_version}"
