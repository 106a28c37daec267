"""``waypost demo``"""

import argparse
import contextlib
import json
import logging
import math
import sys
from pathlib import Path
from typing import Any

from .._protocol.topic import encode
from ..sim import _scenarios
from ..sim._site import Site
from ._common import add_json, positive, print_json, printable, whole

_DEFAULT = "site"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", nargs="?", default=_DEFAULT, help=f"default: {_DEFAULT}")
    parser.add_argument("--list", action="store_true", help="name every scenario")
    parser.add_argument("--headless", action="store_true", help="run to the end on virtual time")
    parser.add_argument("--seed", type=whole, default=0)
    parser.add_argument(
        "--stay",
        action=argparse.BooleanOptionalAction,
        help=f"afterwards, take goals until Ctrl-C (default: for {_DEFAULT}, on a terminal)",
    )
    parser.add_argument(
        "--speed", type=positive, help="times real time (default: 1 when staying, else 2)"
    )
    parser.add_argument("--port", type=whole, default=0, help="of the broker (default: any)")
    parser.add_argument(
        "--console-port", type=whole, default=0, metavar="PORT", help="default: any"
    )
    parser.add_argument(
        "--picture",
        type=Path,
        metavar="FILE.png",
        help="where to draw the run (default unless headless: out/SCENARIO.png)",
    )
    add_json(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    if arguments.list:
        (print_json if arguments.json else _show)(_scenarios.catalogue())
        return 0
    # Robots' events reach the audience through the broker.
    logging.getLogger("waypost").addHandler(logging.NullHandler())
    if arguments.headless:
        with Site(arguments.seed) as site:
            return _play(site, arguments, arguments.picture)

    from ._demo_live import watched_site

    stay = _stays(arguments)
    picture = arguments.picture or Path("out", f"{arguments.scenario}.png")
    with watched_site(arguments, arguments.speed or (1.0 if stay else 2.0)) as (site, progress):
        # Drawing takes seconds, for which an open page would hear nothing.
        code = _play(site, arguments, None if stay else picture)
        if stay:
            with contextlib.suppress(KeyboardInterrupt):
                progress.invite()
                site.run(math.inf)
            _draw(site, arguments.scenario, picture)
    return code


def _stays(arguments: argparse.Namespace) -> bool:
    if arguments.stay is not None:
        return bool(arguments.stay)
    attended = all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout))
    return attended and arguments.scenario == _DEFAULT and not arguments.json


def _play(site: Site, arguments: argparse.Namespace, picture: Path | None) -> int:
    figures = _scenarios.play(arguments.scenario, site)
    figures |= _draw(site, arguments.scenario, picture)
    table = json.loads(encode(figures))
    if arguments.json:
        print_json(table)
    else:
        _show_run(table)
    return 0 if figures["success"] else 1


def _draw(site: Site, scenario: str, path: Path | None) -> dict[str, str]:
    if path is None or not site.robots:
        return {}
    from ..sim._picture import draw

    draw(site, f"Scenario {scenario}, simulated, seed {site.seed}", path)
    return {"picture": str(path)}


def _show_run(table: dict[str, Any]) -> None:
    _show({name: table[name] for name in table if name not in ("reason", "failed_checks")})
    for check, faults in table["failed_checks"].items():
        for fault in faults:
            print(f"Failed check {check}: {printable(fault)}")


def _show(table: dict[str, Any]) -> None:
    width = max(map(len, table))
    for name, value in table.items():
        if value is not None:
            print(f"{name:{width}}  {round(value, 3) if isinstance(value, float) else value}")
