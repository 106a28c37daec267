"""``waypost forget``"""

import argparse

from .._common.errors import WaypostError
from .._common.ports import Delivery, Message
from .._common.schema import check_name
from ._broker import add_broker_options, connect
from ._common import add_json, print_json, warn
from ._operate import PATIENCE, OperatorSession

_SIGN_OF_LIFE = 3.0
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
        host.bus.subscribe(f"robots/{name}/#", note)
        desk = OperatorSession(host, name)
        desk.roll_call()
        if desk.operator.view(name).online:
            ping = desk.operator.send(name, "ping")
            if desk.wait(lambda: ping.status, _SIGN_OF_LIFE):
                raise WaypostError(f"Robot {name} is running. Switch it off first.")
        # The robot may only be out of reach, and a stop must still be there when it returns.
        stops = {f"robots/{name}/stop", f"robots/{name}/cmd"}
        online = f"robots/{name}/online"  # Last, as a living robot answers it by saying all again.
        for topic in [*sorted(stored - stops - {online}), online]:
            host.bus.publish(topic, b"", Delivery.STORED)
        if not desk.wait(lambda: name not in desk.operator.robots, PATIENCE):
            raise WaypostError(
                f"The broker still lists {name}. Let this login write `robots/+/online`, as "
                "`waypost site refresh` does for operators."
            )
    if f"robots/{name}/config/set" in stored:
        warn(f"The updates that were queued for {name} are dropped.")
    if arguments.json:
        print_json({"forgotten": name})
    else:
        print(f"{name} is forgotten. It will be listed again if it ever connects.")
