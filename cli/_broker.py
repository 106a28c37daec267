"""How commands reach the broker."""

import argparse
import logging
import os
import re
import secrets
from collections.abc import Callable, Sized
from pathlib import Path
from typing import Any

from .._common.errors import WaypostError
from .._common.files import read_text
from .._common.schema import NAME_PATTERN, convert, parse_toml
from .._runtime.bus import MqttBus
from .._runtime.host import Host
from .._runtime.settings import MqttSettings

_CONNECT_TIMEOUT = 15.0
"""Seconds for the broker to accept a login, allowing for a TLS handshake on a slow link."""


def add_broker_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("broker")
    group.add_argument(
        "--broker",
        metavar="URL",
        default=os.environ.get("WAYPOST_BROKER"),
        help="mqtt://HOST:PORT or mqtts://HOST:PORT (default: $WAYPOST_BROKER, else localhost)",
    )
    group.add_argument(
        "--login",
        metavar="FILE",
        type=Path,
        default=os.environ.get("WAYPOST_LOGIN") or None,
        help="a TOML file whose [mqtt] table has the broker and credentials "
        "(default: $WAYPOST_LOGIN)",
    )
    group.add_argument("--prefix", help="topic prefix (default: waypost/v1)")


def broker_settings(arguments: argparse.Namespace) -> MqttSettings:
    table: Any = {}
    source, folder = "The broker options", Path()
    if path := arguments.login:
        source, folder = str(path), path.parent
        table = parse_toml(read_text(path), source).get("mqtt")
        if not isinstance(table, dict):
            raise WaypostError(f"{path} has no [mqtt] table.")
    given = {"broker": arguments.broker, "prefix": arguments.prefix}
    table |= {key: value for key, value in given.items() if value}
    return convert(table, MqttSettings, source, folder)


def connect(arguments: argparse.Namespace) -> Host:
    """A connected host, to use in a ``with``. Its ``name`` is the id to publish under."""
    return connect_to(broker_settings(arguments))


def connect_to(settings: MqttSettings) -> Host:
    # The reason for a failure is raised below; logged, it would appear twice.
    logging.getLogger(MqttBus.__module__).setLevel(logging.ERROR)
    unique = f"cli-{secrets.token_hex(4)}"
    # Commands need nothing of version 5, and a broker that lacks it can be slow to say so.
    host = Host(settings, unique, version_5=False)
    if settings.username and re.match(NAME_PATTERN, settings.username):
        host.name = settings.username
    host.wait(lambda: host.bus.connected or host.bus.problem, _CONNECT_TIMEOUT)
    if not host.bus.connected:
        problem = host.bus.problem or f"The broker at {settings.broker} does not answer."
        host.close()
        raise WaypostError(problem)
    return host


def wait_for_lull(
    wait: Callable[[Callable[[], bool], float], bool], heard: Sized, seconds: float
) -> None:
    """Until ``heard`` has not grown for so long. MQTT does not mark the last retained message."""
    known = 0
    while known < len(heard):
        known = len(heard)
        wait(lambda: False, seconds)
