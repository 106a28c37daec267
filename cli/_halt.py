"""``waypost halt``: the service's stop hook, for when the daemon could not stop the base itself."""

import argparse
import contextlib
from pathlib import Path
from typing import Any

from .._common.errors import WaypostError
from .._common.files import read_text
from .._common.schema import parse_toml
from ..drivers import Base
from ..drivers._registry import create_driver


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="FILE")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    path: Path = arguments.config
    mistakes, halted = [], False
    for name, table in _devices(path).items():
        try:
            driver = create_driver(name, table if isinstance(table, dict) else {}, path.parent)
            if isinstance(driver, Base):
                driver.halt()
                halted = True
                print(f"Sent {name} the command to stop.")
        except WaypostError as error:
            mistakes.append(str(error))
    if not halted and mistakes:
        raise WaypostError(" ".join(["No base was stopped.", *mistakes]))
    if not halted:
        print(f"{path} has no motor base.")


def _devices(path: Path) -> dict[str, Any]:
    """Only the base's own table need be right: a mistake elsewhere must not leave it driving."""
    tables = parse_toml(read_text(path), str(path))
    if "updates" in tables:
        # This loads the whole daemon, for which a robot that takes no updates need not wait.
        from ..daemon._app.launch import config_in_force

        with contextlib.suppress(WaypostError):
            return config_in_force(path).devices
    devices = tables.get("devices")
    return devices if isinstance(devices, dict) else {}
