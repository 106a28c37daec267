"""``waypost forget``"""

import argparse

from .._common.errors import WaypostError
from .._common.ports import Delivery, Message
from .._common.schema import check_name
from .._protocol.topics import COMMAND, CONFIG_SET, ONLINE, ROBOT_TREE, UNSAVED_STOP
from ._broker import add_broker_options, connect
from ._common import add_json, print_json, warn
from ._operate import REPLY_TIMEOUT, OperatorSession

_PING_TIMEOUT = 3.0
"""Seconds for a robot that is listed as online to answer. A broker's list can be out of date."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("robot", metavar="ID")
    add_broker_options(parser)
    add_json(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    name = check_name(arguments.robot, "a robot's id")
    stored: set[str] = set()

    def note(message: Message) -> None:
        if message.retained:
            stored.add(message.topic)

    with connect(arguments) as host:
        ROBOT_TREE.subscribe(host.bus, note, robot=name)
        session = OperatorSession(host, name)
        session.roll_call()
        if session.operator.view(name).online:
            ping = session.operator.send(name, "ping")
            if session.wait(lambda: ping.status, _PING_TIMEOUT):
                raise WaypostError(f"Robot {name} is running. Switch it off first.")
        # The robot may only be out of reach, and a stop must still be there when it returns.
        stops = {UNSAVED_STOP.at(robot=name), COMMAND.at(robot=name)}
        online = ONLINE.at(robot=name)  # Last: a running robot reacts by publishing all again.
        for topic in [*sorted(stored - stops - {online}), online]:
            host.bus.publish(topic, b"", Delivery.STORED)
        if not session.wait(lambda: name not in session.operator.robots, REPLY_TIMEOUT):
            raise WaypostError(
                f"The broker still lists {name}. Let this login write `{ONLINE.at()}`, as "
                "`waypost site refresh` does for operators."
            )
    if CONFIG_SET.at(robot=name) in stored:
        warn(f"The updates that were queued for {name} are dropped.")
    if arguments.json:
        print_json({"forgotten": name})
    else:
        print(f"{name} is forgotten. It will be listed again if it ever connects.")
