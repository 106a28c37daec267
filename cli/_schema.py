"""``waypost schema``"""

import argparse
import json
import re
from pathlib import Path
from typing import Any

import msgspec

from .._protocol import topics
from .._protocol.topic import Topic
from ..daemon._config.config import Config


def name_of(topic: Topic[Any]) -> str:
    """Its path without the ids in it. A robot's topics also go without ``robots/``."""
    return re.sub(r"^robots/{robot}/|^{\w+}/|/{\w+}", "", topic.path)


_TYPES: dict[str, Any] = {name_of(t): t.message for t in topics.TABLE if isinstance(t, Topic)}
_TYPES |= {name_of(topics.COMMAND): topics.AnyCommand, "config": Config}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name",
        choices=_TYPES,
        metavar="NAME",
        help="a topic, or `config` for a robot's file: %(choices)s",
    )
    parser.add_argument("--json", action="store_true", help="the output is always JSON")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    def path(kind: type) -> dict[str, Any]:
        if kind is not Path:
            raise NotImplementedError(kind)
        return {"type": "string"}

    schema = msgspec.json.schema(_TYPES[arguments.name], schema_hook=path)
    print(
        json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema, indent=2)
    )
