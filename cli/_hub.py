"""``waypost hub``: run the site's services."""

import argparse
import os
import secrets
from pathlib import Path

from msgspec.structs import replace

from .._common.schema import read_toml
from .._protocol.topics import HUB_ONLINE
from .._runtime.serve import serve
from ..hub._config import HubConfig
from ..hub._hub import Hub


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="FILE")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    config = read_toml(arguments.config, HubConfig)
    name = config.hub.id or secrets.token_hex(4)
    config = replace(config, hub=replace(config.hub, id=name))
    # systemd keeps /etc read-only, and names the folder that a service may write to.
    folder = Path(os.environ.get("STATE_DIRECTORY") or arguments.config.parent)
    config = config.guarded(folder)
    will = (HUB_ONLINE.at(hub=name), b"")
    serve(config.mqtt, f"hub-{name}", lambda ports: Hub(config, ports, folder), will)
