"""The ``waypost map`` commands that deal with whole buildings."""

import argparse
import contextlib
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from .._common.errors import WaypostError
from .._common.schema import check_name
from .._common.tasks import Task
from .._maps.building import Building
from .._maps.portal_tag import check_building
from .._protocol import map_store
from .._protocol.topics import operator_address, robot_address
from .._runtime.host import Host
from .._runtime.requests import Requester
from ..daemon._features.portals.transfer import Transfers
from ..hub._maps.folder import Folder, check_vacant, read_folder, write_folder
from ..hub._maps.survey import survey
from ._broker import add_broker_options, connect
from ._common import add_json, positive, print_json, printable, warn

T = TypeVar("T")


def add_commands(commands: Any) -> None:
    def add(name: str, run: object, summary: str, uses_hub: bool = True) -> Any:
        parser = commands.add_parser(name, help=summary)
        parser.set_defaults(run=run)
        add_json(parser)
        if uses_hub:
            add_broker_options(parser)
            parser.add_argument("--as-robot", metavar="ID", help="ask as a robot, not an operator")
            parser.add_argument(
                "--timeout",
                type=positive,
                default=20.0,
                metavar="S",
                help="for a silent hub (default: 20)",
            )
        return parser

    folder = {"type": Path, "metavar": "FOLDER", "help": "ROS maps and portals.toml"}
    building = {"metavar": "ZIP/ADDRESS"}
    add("check", _check, "find what would stop a robot in a building", False).add_argument(
        "folder", **folder
    )
    push = add("push", _push, "make a folder the hub's current version of a building")
    push.add_argument("folder", **folder)
    push.add_argument("--force", action="store_true", help="push in spite of problems")
    add("list", _list, "list the hub's buildings")
    pull = add("pull", _pull, "fetch a building into a new folder")
    pull.add_argument("building", **building)
    pull.add_argument("folder", type=Path, metavar="FOLDER")
    pull.add_argument("--version", metavar="HASH", help="the start of an earlier version's hash")
    allow = add("allow", _permit, "register robots for a building")
    allow.add_argument("--upload", action="store_true", help="let them upload maps too")
    deny = add("deny", _permit, "shut robots out of a building, until they are allowed again")
    deny.set_defaults(upload=False)
    for parser in (allow, deny):
        parser.add_argument("building", **building)
        parser.add_argument("robots", nargs="+", metavar="ROBOT", help="an id, or '*' for any")
        parser.set_defaults(use=parser is allow)


class _Client:
    """Runs a transfer's tasks to their end, as an operator or as a robot."""

    def __init__(self, host: Host, arguments: argparse.Namespace) -> None:
        robot = arguments.as_robot
        asker = robot_address(check_name(robot, "an id")) if robot else operator_address(host.name)
        self._host, self._hub = host, Requester(host.ports, asker)
        self.transfers = Transfers(self._hub, host.ports.clock, arguments.timeout)

    def run(self, task: Task[T]) -> T:
        try:
            while True:
                next(task)
                self._host.wait(lambda: False, 0.001)
                self._hub.tick()
        except StopIteration as end:
            result: T = end.value
            return result


@contextlib.contextmanager
def _client(arguments: argparse.Namespace) -> Iterator[_Client]:
    with connect(arguments) as host:
        yield _Client(host, arguments)


def _problems(folder: Folder) -> list[str]:
    return folder.draft.faults() or survey(folder.draft, folder.site_map)[1]


def _check(arguments: argparse.Namespace) -> int:
    folder = read_folder(arguments.folder, warn)
    problems, draft = _problems(folder), folder.draft
    if arguments.json:
        print_json(
            {"version": 1, "building": draft.code, "maps": list(draft.maps), "problems": problems}
        )
    elif not problems:
        print(f"{draft.code}: {len(draft.maps)} maps, no problems.")
    for problem in problems:
        print(printable(problem), file=sys.stderr)
    return int(bool(problems))


def _push(arguments: argparse.Namespace) -> None:
    folder = read_folder(arguments.folder, warn)
    draft, problems = folder.draft, _problems(folder)
    if draft.faults() or (problems and not arguments.force):
        raise WaypostError("\n".join([*map(printable, problems), "Nothing was pushed."]))
    for problem in problems:
        warn(problem)
    robots, uploaders = (
        (None, []) if arguments.as_robot else (folder.file.robots, folder.file.uploaders)
    )
    with _client(arguments) as client:
        old = client.run(client.transfers.ask(map_store.CURRENT, map_store.Which(draft.code))).index
        bundles = folder.bundles.values()
        new = client.run(
            client.transfers.push(draft, bundles, old, arguments.force, robots, uploaders)
        )
    changed = old is None or old.sha256 != new.version
    if arguments.json:
        print_json(
            {"version": 1, "building": draft.code, "sha256": new.version, "changed": changed}
        )
    else:
        print(f"{draft.code} is {'now' if changed else 'already'} at version {new.version[:12]}.")
    for note in new.notes:
        warn(note)
    if old is None and not (robots or uploaders):
        warn("No robot may use it yet: register some with `waypost map allow`.")


def _list(arguments: argparse.Namespace) -> None:
    buildings: list[map_store.Listed] = []
    with _client(arguments) as client:
        after = map_store.After()
        while listed := client.run(client.transfers.ask(map_store.LIST, after)).listed:
            buildings.append(listed)
            after = map_store.After(listed.building)
    _show(buildings, arguments.json)


def _permit(arguments: argparse.Namespace) -> None:
    code = check_building(arguments.building)
    with _client(arguments) as client:
        seen = client.run(client.transfers.ask(map_store.CURRENT, map_store.Which(code))).revision
        permit = map_store.Permit(code, arguments.robots, arguments.use, arguments.upload, seen)
        listed = client.run(client.transfers.ask(map_store.PERMIT, permit))
    _show([listed], arguments.json)


def _show(buildings: list[map_store.Listed], as_json: bool) -> None:
    if as_json:
        print_json({"version": 1, "buildings": msgspec.to_builtins(buildings)})
        return
    lines = [] if buildings else ["The hub has no buildings to show."]
    for listed in buildings:
        robots = [name + " (uploads)" * (name in listed.uploaders) for name in listed.robots]
        lines += [listed.building, f"  maps     {', '.join(listed.maps)}"]
        lines.append(f"  robots   {', '.join(robots) or 'none'}")
        if listed.denied:
            lines.append(f"  denied   {', '.join(listed.denied)}")
        for number, version in enumerate(listed.versions):
            when = time.strftime("%Y-%m-%d %H:%M", time.localtime(version.pushed_at))
            label = "earlier" if number else "current"
            lines.append(f"  {label}  {version.sha256[:12]}  {when}  {version.pushed_by}")
    print("\n".join(map(printable, lines)))


def _pull(arguments: argparse.Namespace) -> None:
    code = check_building(arguments.building)
    check_vacant(arguments.folder)
    with _client(arguments) as client:
        index = client.run(client.transfers.current(code, arguments.version))
        building = Building.decode(client.run(client.transfers.download(code, index)))
        bundles = {
            name: client.run(client.transfers.download(code, submap.blob))
            for name, submap in building.maps.items()
        }
    write_folder(arguments.folder, building, bundles)
    if arguments.json:
        print_json({"version": 1, "building": code, "sha256": index.sha256, "maps": list(bundles)})
    else:
        print(f"Wrote version {index.sha256[:12]} of {code} to {arguments.folder}.")
