"""``waypost schema``"""

import argparse
import importlib
import json
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

import msgspec

from .._protocol import commands, robot
from .._protocol.updates import ConfigStatus, Parcel
from ..daemon._config.config import Config

_MORE_COMMANDS = ("rides", "roads", "watch")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", choices=list(_kinds()), help="a robot's topic, or its file")
    parser.add_argument("--json", action="store_true", help="the output is always JSON")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    def path(kind: type) -> dict[str, Any]:
        if kind is not Path:
            raise NotImplementedError(kind)
        return {"type": "string"}

    schema = msgspec.json.schema(_kinds()[arguments.name], schema_hook=path)
    print(
        json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema, indent=2)
    )


def _kinds() -> dict[str, Any]:
    for module in _MORE_COMMANDS:
        importlib.import_module(f".._protocol.{module}", __package__)
    return {
        "cmd": reduce(or_, commands.Command.__subclasses__()),
        "reply": commands.Reply,
        "pose": robot.PoseMessage,
        "state": robot.State,
        "online": bool,
        "event": robot.Event,
        "claim": robot.IdClaim,
        "stop": robot.UnsavedStop,
        "stops": robot.SiteStop,
        "config/set": Parcel,
        "config/status": ConfigStatus,
        "config": Config,
    }
