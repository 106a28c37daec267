"""``site.json``: a site's settings and members. The broker's files are made from it."""

import ipaddress
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from ..._common.errors import WaypostError
from ..._common.files import TEXT_LIMIT, read_text, write_atomic
from ..._common.schema import Name, convert, parse_json
from ..._protocol.topic import Role
from ..._runtime.settings import MqttSettings

_Host = Annotated[str, Meta(pattern=r"^[\w.:-]+(?![\s\S])", max_length=253)]
_Port = Annotated[int, Meta(ge=1, le=65535)]
_Serial = Annotated[str, Meta(pattern="^[1-7][0-9a-f]{0,39}$|^[89a-f][0-9a-f]{0,38}$")]
"""X.509 allows 1 to 159 bits."""


class Member(Struct, omit_defaults=True):
    """A login: the serial of its certificate, in hex, or the hash of its password."""

    role: Role
    serial: _Serial | None = None
    password_hash: str | None = None


class Former(Struct, omit_defaults=True):
    """A login that has been revoked."""

    role: Role
    serial: _Serial | None = None
    broker: str | None = None
    """The ``Broker.identity`` of the last process that may have let it in."""
    gone: bool = False
    """Whether its connections are known to have ended."""


class SiteRecord(Struct, kw_only=True):
    """The whole file."""

    version: Literal[1, 2] = 2
    """Version 1 lacks the fields after ``revoked``."""
    hosts: Annotated[list[_Host], Meta(min_length=1)]
    port: _Port
    password_port: _Port
    bind: str
    prefix: str
    members: dict[Name, Member] = {}
    revoked: list[_Serial] = []
    former: dict[Name, Former] = {}
    mosquitto_config: str | None = None
    """Mosquitto's main file, if the owner has named it."""
    outdated_broker: str | None = None
    """The ``Broker.identity`` of a process that started with other listeners than are now set."""

    def __post_init__(self) -> None:
        self.version = 2
        if self.port == self.password_port:
            raise ValueError("The two ports must differ")
        if self.bind:
            ipaddress.ip_address(self.bind)
        for host in self.hosts:
            convert({"broker": url(host, 1), "prefix": self.prefix}, MqttSettings, "The site")

    @property
    def leaving(self) -> dict[str, Former]:
        """Revoked logins that may still be connected."""
        return {name: former for name, former in self.former.items() if not former.gone}


def read_record(folder: Path) -> SiteRecord:
    if not (path := folder / "site.json").exists():
        raise WaypostError(f"{folder} is not a site: make one with `waypost site init`.")
    try:
        return parse_json(read_text(path).encode(), SiteRecord, TEXT_LIMIT)
    except WaypostError as error:
        raise WaypostError(f"{path} is unusable. {error}") from error


def write_record(folder: Path, record: SiteRecord) -> None:
    write_atomic(folder / "site.json", msgspec.json.format(msgspec.json.encode(record)), 0o600)


def url(host: str, port: int) -> str:
    return f"mqtts://[{host}]:{port}" if ":" in host else f"mqtts://{host}:{port}"
