"""``waypost igps units``, ``where`` and ``track``."""

import argparse
import contextlib
import csv
import math
import secrets
import signal
import sys
from collections import Counter
from pathlib import Path

import msgspec

from .._common.errors import WaypostError
from .._common.ports import Message
from .._common.schema import check_name
from .._protocol.igps import LocateAnswer, LocateRequest, Registration
from .._protocol.topic import encode
from .._protocol.topics import LOCATE, LOCATED, operator_address
from .._runtime.host import Host
from .._runtime.units import Directory
from ._broker import add_broker_options, connect, wait_for_lull
from ._common import add_json, positive, print_json, printable, warn, whole

_FIRST_UNIT_TIMEOUT, _QUIET, _ANSWER_TIMEOUT = 3.0, 0.3, 5.0
"""Seconds to wait for the first registration, for each further one, and for the units' answers."""


def _units(host: Host) -> dict[str, Registration]:
    directory = Directory(host.ports.bus)
    host.wait(lambda: directory.units, _FIRST_UNIT_TIMEOUT)
    wait_for_lull(host.wait, directory.units, _QUIET)
    return dict(sorted(directory.units.items()))


def declare_units(parser: argparse.ArgumentParser) -> None:
    add_broker_options(parser)
    add_json(parser)
    parser.set_defaults(run=_list)


def _list(arguments: argparse.Namespace) -> None:
    with connect(arguments) as host:
        units = _units(host)
    if arguments.json:
        print_json({"version": 1, "units": msgspec.to_builtins(units)})
        return
    for name, unit in units.items():
        xs, ys = zip(*unit.area, strict=True)
        print(
            f"{name}: x {min(xs):g} to {max(xs):g}, y {min(ys):g} to {max(ys):g} on "
            f"{unit.map or 'any map'}; looking for {', '.join(unit.robots) or 'nobody'}"
        )
        for problem in filter(None, (unit.problem, *unit.refused.values())):
            print(f"  {printable(problem)}")
    if not units:
        print("No unit is running.")


def declare_where(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("robot")
    parser.add_argument("--unit", help="ask only this one")
    add_broker_options(parser)
    add_json(parser)
    parser.set_defaults(run=_where)


def _where(arguments: argparse.Namespace) -> None:
    question = LocateRequest(check_name(arguments.robot, "a robot's id"), secrets.token_hex(4))
    answers: dict[str, LocateAnswer] = {}

    def hear(message: Message) -> None:
        if (answer := LOCATED.parse(message)).id == question.id:
            answers[LOCATED.name_in(message, "unit")] = answer

    with connect(arguments) as host:
        bus, address = host.ports.bus, operator_address(host.name)
        LOCATED.subscribe(bus, hear, asker=address)
        units = [check_name(arguments.unit, "a unit's id")] if arguments.unit else [*_units(host)]
        if not units:
            raise WaypostError("No unit is running.")
        for name in units:
            # Reliably, as it is asked only once.
            bus.publish(LOCATE.at(asker=address, unit=name), encode(question))
        host.wait(lambda: answers.keys() >= set(units), _ANSWER_TIMEOUT)
    if silent := ", ".join(name for name in units if name not in answers):
        if not answers:
            raise WaypostError(f"There is no answer from {silent}.")
        warn(f"There is no answer from {silent}.")
    positions = {name: answers[name].position for name in units if name in answers}
    if arguments.json:
        print_json({"version": 1, "robot": question.robot, "units": msgspec.to_builtins(positions)})
        return
    for name, at in positions.items():
        print(f"{name}: {at.x:.3f},{at.y:.3f},{at.yaw:.3f}" if at else f"{name}: null")


def declare_track(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("robots", nargs="*", metavar="ROBOT", help="default: all")
    parser.add_argument("--out", type=Path, metavar="FILE.csv", help="default: standard output")
    parser.add_argument("--plot", type=Path, metavar="FILE.png")
    parser.add_argument("--seconds", type=positive, default=math.inf, help="default: until Ctrl-C")
    parser.add_argument("--count", type=whole, default=math.inf, help="stop after so many rows")
    add_broker_options(parser)
    add_json(parser)
    parser.set_defaults(run=_track)


def _track(arguments: argparse.Namespace) -> None:
    from ..hub._igps.tracker import PatternSighting, PatternTracker

    robots, plot = [check_name(name, "a robot's id") for name in arguments.robots], None
    if arguments.plot:
        from ._igps_plot import UnitPlot

        plot = UnitPlot(arguments.plot)
    counts: dict[str, Counter[str]] = {}
    stopped: list[int] = []

    with connect(arguments) as host, contextlib.ExitStack() as stack:
        out = sys.stderr if arguments.json else sys.stdout
        if arguments.out:
            out = stack.enter_context(arguments.out.open("x", newline="", buffering=1))
        log, waiting, rows = csv.writer(out, lineterminator="\n"), list[PatternSighting](), 0
        log.writerow((*PatternSighting._fields, "version"))
        tracker = PatternTracker(host.ports, operator_address(host.name), robots, waiting.append)

        # Written here rather than in the bus's handler, so that a full disk ends the command.
        def done() -> bool:
            nonlocal rows
            tracker.tick()
            for seen in waiting:
                if rows < arguments.count:
                    rows += 1
                    log.writerow((*seen, 1))
                    counts.setdefault(seen.robot, Counter())[seen.unit] += 1
                    if plot:
                        plot.add(seen, tracker.directory.units.get(seen.unit))
            waiting.clear()
            out.flush()
            return bool(stopped) or rows >= arguments.count

        for number in (signal.SIGINT, signal.SIGTERM):
            before = signal.signal(number, lambda number, _: stopped.append(number))
            stack.callback(signal.signal, number, before)
        host.wait(done, arguments.seconds)
    if not counts:
        warn("No robot was seen. `waypost igps units` shows what the units are looking for.")
    if plot:
        plot.save()
    if arguments.json:
        print_json({"version": 1, "sightings": counts})
