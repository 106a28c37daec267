"""``waypost site``"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

from .._protocol.topic import Role
from .._runtime.settings import MqttSettings
from ..hub._access import register
from ..hub._access.record import read_record
from ._common import add_json, print_json, warn, whole


def configure(parser: argparse.ArgumentParser) -> None:
    commands = parser.add_subparsers(metavar="ACTION", required=True)

    def add(name: str, summary: str, run: Any) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary)
        command.add_argument("folder", type=Path, metavar="DIR", help="the site's folder")
        add_json(command)
        command.set_defaults(run=run)
        return command

    init = add("init", "write Mosquitto's configuration, certificates and access list", _init)
    text = "the broker's name or address, as clients will give it; may be repeated"
    init.add_argument("--host", action="append", required=True, help=text)
    init.add_argument("--port", type=whole, default=8883, help="for certificates (default: 8883)")
    init.add_argument("--password-port", type=whole, default=8884, help="default: 8884")
    init.add_argument("--bind", default="", metavar="ADDRESS", help="default: every interface")
    init.add_argument("--prefix", default=MqttSettings().prefix, help="topic prefix")
    enrol = add("enrol", "give a robot, unit, operator or hub a login", _enrol)
    enrol.add_argument("role", choices=get_args(Role))
    enrol.add_argument("name", help="for a robot or unit, its id")
    enrol.add_argument("--password", action="store_true", help="in place of a certificate")
    add("revoke", "take a login away, and end its connection", _revoke).add_argument("name")
    refresh = add("refresh", "write the broker's files again, and have it take them", _refresh)
    text = "Mosquitto's main file (default: the running broker's, or the one beside DIR)"
    for command in (init, refresh):
        command.add_argument("--mosquitto-config", type=_existing, metavar="FILE", help=text)
    add("list", "name the members", _list)


def _existing(text: str) -> str:
    if not Path(text).is_file():
        raise argparse.ArgumentTypeError(f"{text!r} is not a file")
    return str(Path(text).absolute())


def _init(arguments: argparse.Namespace) -> None:
    keys = ("port", "password_port", "bind", "prefix", "mosquitto_config")
    settings = {key: getattr(arguments, key) for key in keys}
    report = register.create_site(arguments.folder, settings | {"hosts": arguments.host})
    _tell(arguments, {"config": str(report.path)}, report.text, report.warnings)


def _enrol(arguments: argparse.Namespace) -> None:
    report = register.enrol(arguments.folder, arguments.role, arguments.name, arguments.password)
    use = "Give it to commands with --login or $WAYPOST_LOGIN."
    if arguments.role != "operator":
        use = f"Copy its table into the {arguments.role}'s file, and the other files beside that."
    text = f"The login is {report.path}. {use}\n{report.text}".strip()
    _tell(arguments, {"login": str(report.path)}, text, report.warnings)


def _revoke(arguments: argparse.Namespace) -> None:
    report = register.revoke(arguments.folder, arguments.name)
    _tell(arguments, {"revoked": arguments.name}, report.text, report.warnings)


def _refresh(arguments: argparse.Namespace) -> None:
    report = register.refresh(arguments.folder, arguments.mosquitto_config)
    _tell(arguments, {"config": str(report.path)}, report.text, report.warnings)


def _list(arguments: argparse.Namespace) -> None:
    record = read_record(arguments.folder)
    roles = {name: member.role for name, member in sorted(record.members.items())}
    text = "\n".join(f"{role:9} {name}" for name, role in roles.items())
    leaving = [f"{name} may still be connected: revoke it again." for name in record.leaving]
    _tell(arguments, roles, text or "Nobody is enrolled.", leaving)


def _tell(
    arguments: argparse.Namespace, document: object, text: str, warnings: Sequence[str]
) -> None:
    for warning in warnings:
        warn(warning)
    if arguments.json:
        print_json(document)
    else:
        print(text)
