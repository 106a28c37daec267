"""``waypost teleop``"""

import argparse
import os
import re
import select
import sys
import termios
import time
import tty

from .._common.errors import WaypostError
from ._broker import connect
from ._common import positive, printable
from ._operate import OperatorSession, add_robot_options

# The arrow keys send an escape sequence that ends in A, B, C or D.
_KEYS = {b"w": (1, 0), b"s": (-1, 0), b"a": (0, 1), b"d": (0, -1)}
_KEYS |= {b"\x1bA": (1, 0), b"\x1bB": (-1, 0), b"\x1bD": (0, 1), b"\x1bC": (0, -1)}
_HELD = 0.35
"""Seconds that a key counts as held after its last repeat. A terminal reports no release."""
_LIFE = 0.5
"""Seconds until a command expires, so that one which is held up does not move the robot."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--speed", type=positive, default=0.2, help="m/s (default: 0.2)")
    parser.add_argument("--turn", type=positive, default=0.8, help="rad/s (default: 0.8)")
    add_robot_options(parser, "the only one online")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    if not sys.stdin.isatty():
        raise WaypostError("Teleop needs a terminal. From a script, publish `teleop` commands.")
    keyboard = sys.stdin.fileno()
    saved = termios.tcgetattr(keyboard)
    with connect(arguments) as host:
        session = OperatorSession(host, arguments.robot)
        robot = session.only_online(session.roll_call())
        session.ask(robot, "ping")
        try:
            tty.setcbreak(keyboard)
            print(f"Driving {robot}. Hold an arrow key or W, A, S, D.", flush=True)
            print("Space stops, E is the emergency stop, Q quits.", flush=True)
            _drive(session, robot, keyboard, arguments)
        finally:
            termios.tcsetattr(keyboard, termios.TCSADRAIN, saved)


def _drive(
    session: OperatorSession, robot: str, keyboard: int, arguments: argparse.Namespace
) -> None:
    wish, until, moving, reason = (0, 0), 0.0, False, None
    while True:
        session.wait(lambda: False, 0.08)
        keys = _keys(keyboard)
        for key in keys:
            wish, until = _KEYS.get(key, (0, 0)), time.monotonic() + _HELD
        if b"e" in keys:
            session.ask(robot, "estop")
        if time.monotonic() > until or b"q" in keys:
            wish = (0, 0)
        if moving or wish != (0, 0):
            v, w = wish[0] * arguments.speed, wish[1] * arguments.turn
            session.operator.send(robot, "teleop", life=_LIFE, v=v, w=w)
        moving = wish != (0, 0)
        if b"q" in keys:
            return
        if (latest := session.operator.view(robot).state.get("reason")) and latest != reason:
            print(printable(str(latest)), flush=True)
        reason = latest


def _keys(keyboard: int) -> list[bytes]:
    if not select.select([keyboard], [], [], 0)[0]:
        return []
    typed = re.sub(rb"\x1b[\[O]", b"\x1b", os.read(keyboard, 1024) or b"q")
    return [key if len(key) > 1 else key.lower() for key in re.findall(rb"(?s)\x1b?.", typed)]
