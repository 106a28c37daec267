"""``waypost config``"""

import argparse
from pathlib import Path
from typing import Any

import tomli_w
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from msgspec import to_builtins

from .._common.errors import WaypostError
from .._common.files import read_text, write_atomic
from .._common.schema import convert, parse_toml
from .._common.secrets import BLANK
from .._protocol.updates import Tables
from ..daemon._features.updates.difference import differences
from ..daemon._features.updates.overlay import merge
from ..daemon._features.updates.sender import Change
from ..daemon._features.updates.signing import public_key
from ._broker import add_broker_options
from ._common import add_json, positive, print_json, printable, whole
from ._config_keys import known_keys, remember
from ._config_rollout import fleet, roll_out

_FILE_LIMIT = 128 << 10
"""Bytes in a file to push: half of what a parcel may hold, to leave room for its encoding."""


def configure(parser: argparse.ArgumentParser) -> None:
    commands = parser.add_subparsers(metavar="ACTION", required=True)

    def add(name: str, summary: str, run: Any, signs: bool) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary)
        who = command.add_mutually_exclusive_group(required=signs)
        who.add_argument("--robot", action="append", metavar="ID", help="may be repeated")
        who.add_argument("--group", metavar="NAME")
        who.add_argument("--all", action="store_true", help="the whole fleet")
        if signs:
            command.add_argument("--key", type=Path, required=True, metavar="FILE")
            text = "try so many robots first, and halt unless all of them confirm"
            command.add_argument("--first", type=whole, default=0, metavar="N", help=text)
            text = "how long to wait for outcomes (default: 180)"
            command.add_argument("--timeout", type=positive, default=180, metavar="S", help=text)
            text = "a robot's sealing key, from its log, in place of the one first seen"
            command.add_argument(
                "--robot-key", action="append", default=[], metavar="ID=KEY", help=text
            )
        add_broker_options(command)
        add_json(command)
        command.set_defaults(run=run)
        return command

    keygen = commands.add_parser("keygen", help="make a signing key")
    keygen.add_argument("file", type=Path, metavar="FILE")
    add_json(keygen)
    keygen.set_defaults(run=_keygen)
    add("show", "print robots' configuration and latest updates", _show, False)
    for command in (
        add("diff", "show what a push would change", _diff, False),
        add("push", "send a file or a patch", _push, True),
    ):
        text = "TOML to lay over each robot's own file, in place of earlier pushes"
        command.add_argument("file", type=Path, nargs="?", metavar="FILE", help=text)
        command.add_argument("--patch", action="store_true", help="add FILE to earlier pushes")
        command.add_argument("--set", action="append", default=[], metavar="TABLE.KEY=VALUE")
        command.add_argument("--unset", action="append", default=[], metavar="TABLE.KEY")
    add("rollback", "go back to the configuration before the last push", _rollback, True)
    rotate = add("rotate", "have robots trust a new key in place of the old", _rotate, True)
    rotate.add_argument("--new-key", type=Path, required=True, metavar="FILE")


def _keygen(arguments: argparse.Namespace) -> None:
    if arguments.file.exists():
        raise WaypostError(f"{arguments.file} exists already, and robots may rely on it.")
    key, s = Ed25519PrivateKey.generate(), serialization
    pem = key.private_bytes(s.Encoding.PEM, s.PrivateFormat.PKCS8, s.NoEncryption())
    write_atomic(arguments.file, pem, 0o600)
    if arguments.json:
        print_json({"public_key": public_key(key)})
    else:
        print(f"# Keep {arguments.file} secret. Put this in each robot's own file:")
        print(f'[updates]\ntrusted_keys = ["{public_key(key)}"]')


def _show(arguments: argparse.Namespace) -> None:
    with fleet(arguments) as (_, sender, robots):
        statuses = {robot: sender.status(robot) for robot in robots}
    if arguments.json:
        print_json(to_builtins(statuses))
        return
    for robot, status in statuses.items():
        lines = [f"# {robot}: configuration {status.number}"]
        lines += [
            f"# update {o.number or '?'}: {o.result}. {o.reason or ''}"
            for o in status.outcomes[-5:]
        ]
        if status.trial:
            lines.append(f"# update {status.trial}: on trial")
        lines += tomli_w.dumps(merge(merge({}, status.local), status.pushed)).split("\n")
        print("\n".join(map(printable, lines)))


def _diff(arguments: argparse.Namespace) -> None:
    tables, whole_file = _tables(arguments)
    changes = {}
    with fleet(arguments) as (_, sender, robots):
        for robot in robots:
            status = sender.status(robot)
            changes[robot] = differences(status.local, status.pushed, tables, whole_file)
    if arguments.json:
        print_json(changes)
        return
    for robot, lines in changes.items():
        print("\n".join(map(printable, [f"{robot}:", *(lines or ["no change"])])))


def _push(arguments: argparse.Namespace) -> None:
    tables, whole_file = _tables(arguments)
    if BLANK in str(tables):
        raise WaypostError(f"The update holds {BLANK!r}: give the real value, or leave it out.")
    change = Change(_key(arguments.key), "file" if whole_file else "patch", tables)
    roll_out(arguments, lambda _: [change])


def _rollback(arguments: argparse.Namespace) -> None:
    change = Change(_key(arguments.key), "rollback")
    roll_out(arguments, lambda _: [change])


def _rotate(arguments: argparse.Namespace) -> None:
    old, new = _key(arguments.key), _key(arguments.new_key)

    def steps(trusted: tuple[str, ...]) -> list[Change]:
        kept = (*sorted({*trusted} - {public_key(old), public_key(new)}), public_key(new))
        return [Change(old, "keys", keys=(*kept, public_key(old))), Change(new, "keys", keys=kept)]

    try:
        roll_out(arguments, steps)
    finally:
        remember(arguments.new_key, known_keys(arguments.key), arguments.robot_key)


def _key(path: Path) -> Ed25519PrivateKey:
    try:
        key = serialization.load_pem_private_key(read_text(path).encode(), None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise WaypostError(f"{path} is not a signing key: make one with `waypost config keygen`.")
    return key


def _tables(arguments: argparse.Namespace) -> tuple[Tables, bool]:
    """What to push, and whether it replaces earlier pushes."""
    if not (arguments.file or arguments.set or arguments.unset):
        raise WaypostError("Give a file, --set or --unset.")
    path = arguments.file
    tables = parse_toml(read_text(path, _FILE_LIMIT), str(path)) if path else {}
    for setting in arguments.set:
        key, equals, text = setting.partition("=")
        if not equals:
            raise WaypostError("--set takes TABLE.KEY=VALUE.")
        try:
            value = parse_toml(f"value = {text}", "")["value"]
        except WaypostError:
            value = text  # The shell has eaten the quotes.
        tables = merge(tables, _nested(key, value))
    for key in arguments.unset:
        tables = merge(tables, _nested(key, None), keep_nulls=True)
    checked: Tables = convert(tables, dict[str, Any], "The update")
    return checked, bool(path) and not arguments.patch


def _nested(key: str, value: Any) -> Tables:
    table = tables = parse_toml(f"{key} = 0", f"The key {key!r}")
    while table and isinstance(inner := next(iter(table.values())), dict):
        table = inner
    table.update(dict.fromkeys(table, value))
    return tables
