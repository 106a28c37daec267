"""The sealing keys of the robots that a signing key has pushed to, like SSH's known hosts."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import tomli_w

from .._common.errors import WaypostError
from .._common.files import write_atomic
from .._common.schema import Name, Section, convert, read_toml
from .._protocol.updates import SealingKey
from ._common import warn


class _Known(Section, frozen=True):
    """The file ``KEY.robots``, beside the signing key."""

    version: Literal[1]
    robots: dict[Name, SealingKey]


def known_keys(signing_key: Path) -> dict[str, str]:
    path = _path(signing_key)
    return read_toml(path, _Known).robots if path.exists() else {}


def remember(signing_key: Path, seen: Mapping[str, str], given: Sequence[str]) -> dict[str, str]:
    """All that are known after this. Only a key ``given`` as ID=KEY replaces an earlier one."""
    pairs = {robot: key for robot, _, key in (each.partition("=") for each in given)}
    old = known_keys(signing_key)
    new = {**seen, **old, **convert(pairs, dict[Name, SealingKey], "--robot-key takes ID=KEY")}
    if new != old:
        try:
            write_atomic(_path(signing_key), tomli_w.dumps({"version": 1, "robots": new}).encode())
        except WaypostError as error:
            warn(f"{error} If a robot's sealing key changes, that will go unnoticed.")
    return new


def _path(signing_key: Path) -> Path:
    return signing_key.with_name(f"{signing_key.name}.robots")
