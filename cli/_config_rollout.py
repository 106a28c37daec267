"""Choosing robots, sending them updates in waves, and reporting each outcome."""

import argparse
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .._common.errors import WaypostError
from .._protocol.updates import Signed
from .._runtime.host import Host
from ..daemon._features.updates.sender import Change, UpdateSender
from ._broker import connect, wait_for_lull
from ._common import print_json, printable, warn
from ._config_keys import remember

Report = dict[str, dict[str, str | None]]

_ECHO_TIMEOUT = 20.0
"""Seconds for the broker to send back an update, which shows that it has stored it."""
_RESTART_TIME = 5.0
"""Seconds to wait for a robot that is offline. It may only be restarting, as after a rollback."""


@contextmanager
def fleet(arguments: argparse.Namespace) -> Iterator[tuple[Host, UpdateSender, list[str]]]:
    with connect(arguments) as host:
        sender, named = UpdateSender(host.ports), arguments.robot or []
        statuses = sender.statuses
        host.wait(lambda: statuses and statuses.keys() >= {*named}, 5)
        if not named:
            wait_for_lull(host.wait, statuses, 0.5)
        group = arguments.group
        robots = named or [name for name, s in statuses.items() if not group or group in s.groups]
        if not robots:
            where = f" in group {group}" if group else ""
            raise WaypostError(f"No robot{where} takes updates: see [updates] in their own files.")
        for robot in sorted(statuses.keys() & robots):
            for number in sender.exposed(robot):
                warn(f"Update {number} for {robot} is not sealed: change any secret that it holds.")
        yield host, sender, sorted({*robots})


def roll_out(
    arguments: argparse.Namespace, changes: Callable[[tuple[str, ...]], list[Change]]
) -> None:
    """``changes`` is given the keys that a robot trusts."""
    report: Report = {}
    with fleet(arguments) as (host, sender, robots):
        planned = {robot: changes(sender.status(robot).keys) for robot in robots}
        seen = {robot: key for robot in robots if (key := sender.status(robot).sealing_key)}
        known = remember(arguments.key, seen, arguments.robot_key)
        first = [robot for robot in robots if sender.online.get(robot)][: arguments.first]
        if arguments.first and not first:
            raise WaypostError("None of these robots is online to try the update first.")
        for wave in (first, [robot for robot in robots if robot not in first]):
            if all(entry["result"] == "confirmed" for entry in report.values()):
                sent = {}
                for robot in wave:
                    try:
                        sent[robot] = sender.send(robot, planned[robot], known.get(robot))
                    except WaypostError as error:
                        report[robot] = {"result": "not_sent", "reason": str(error)}
                report |= _follow(host, sender, sent, arguments.timeout)
            else:
                halted = "The first robots did not all confirm."
                report |= {robot: {"result": "not_sent", "reason": halted} for robot in wave}
    if arguments.json:
        print_json(report)
    else:
        for robot, entry in report.items():
            result = str(entry["result"]).replace("_", " ")
            print(printable(f"{robot}: {result}. {entry['reason'] or ''}".rstrip()))
    if failed := [
        r for r, entry in report.items() if entry["result"] not in ("confirmed", "queued")
    ]:
        raise WaypostError(printable(f"Not confirmed by: {', '.join(failed)}."))


def _follow(host: Host, sender: UpdateSender, sent: dict[str, Signed], seconds: float) -> Report:
    awaited = {robot for robot in sent if sender.online.get(robot)}

    def all_there() -> bool:
        awaited.update(robot for robot in sent if sender.online.get(robot))
        return len(awaited) == len(sent)

    host.wait(lambda: all(sender.is_stored(r, sent[r]) for r in sent), min(seconds, _ECHO_TIMEOUT))
    if any(sender.is_stored(r, sent[r]) for r in sent):
        host.wait(all_there, min(seconds, _RESTART_TIME))
        host.wait(lambda: all(sender.outcome(r, sent[r]) for r in awaited), seconds)
    report: Report = {}
    for robot, signed in sent.items():
        if outcome := sender.outcome(robot, signed):
            report[robot] = {"result": outcome.result, "reason": outcome.reason}
            sender.tidy(robot)
        elif not sender.is_stored(robot, signed):
            reason = "The broker has not shown that it took it. Is this an operator's login?"
            report[robot] = {"result": "undecided", "reason": reason}
        elif robot in awaited:
            lack = sender.status(robot).waiting_for or "it to answer"
            report[robot] = {"result": "undecided", "reason": f"Still waiting for {lack}."}
        else:
            report[robot] = {"result": "queued", "reason": "It is offline, and gets it on return."}
    return report
