"""A hub's configuration file."""

import ipaddress
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, field
from msgspec.structs import replace

from .._common.schema import Name, Section
from .._runtime.settings import MqttSettings

SHORTEST_PASSWORD = 12
"""Characters. At the rate to which guesses are slowed, so many cannot be guessed."""


class HubSettings(Section, frozen=True):
    """``[hub]``."""

    id: Name | None = None
    """Must differ from hub to hub; made up at each start if not given."""
    database: str = "hub.sqlite"
    """An SQLite file, or a ``postgresql://`` URL."""


class MapStoreSettings(Section, frozen=True):
    """``[maps]``."""

    versions_kept: Annotated[int, Meta(ge=2, le=1000)] = 10
    """Of each building."""


class ConsoleSettings(Section, frozen=True):
    """``[console]``. A hub without this table opens no port."""

    address: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535)] = 8080
    """With 0, any free one."""
    password: Annotated[str, Meta(min_length=SHORTEST_PASSWORD, max_length=200)] | None = None
    password_file: Path | None = None
    """In place of ``password``. If it does not exist, it is made with a random one."""
    trust_local: bool = False
    """Asks for no password on loopback, even though the hub has a broker login."""
    hosts: tuple[Annotated[str, Meta(pattern=r"^[A-Za-z0-9_.-]{1,253}(?![\s\S])")], ...] = ()
    """Names by which browsers reach it, besides addresses and the machine's own name."""
    metrics_token: Annotated[str, Meta(min_length=SHORTEST_PASSWORD, max_length=200)] | None = None
    """Opens ``/metrics``, and nothing else, where a password is set."""
    cert_file: Path | None = None
    key_file: Path | None = None

    def __post_init__(self) -> None:
        try:
            local = ipaddress.ip_address(self.address).is_loopback
        except ValueError:
            raise ValueError("`address` must be an IP address, such as 0.0.0.0 for all") from None
        if sum(map(bool, (self.password, self.password_file, self.trust_local))) > 1:
            raise ValueError("Give only one of `password`, `password_file` and `trust_local`")
        if not (self.password or self.password_file) and (self.hosts or not local):
            raise ValueError("A console that other machines can reach needs a `password`")
        if self.key_file and not self.cert_file:
            raise ValueError("`key_file` needs `cert_file`")


class HubConfig(Section, frozen=True):
    """The whole file."""

    version: Literal[1] = 1
    """Of the file format."""
    hub: HubSettings = field(default_factory=HubSettings)
    mqtt: MqttSettings = field(default_factory=MqttSettings)
    maps: MapStoreSettings = field(default_factory=MapStoreSettings)
    console: ConsoleSettings | None = None

    def guarded(self, folder: Path) -> "HubConfig":
        """A console drives with the hub's broker login, so where there is one it needs a password.

        Unless the owner has chosen otherwise, that is kept in ``folder``.
        """
        console, closed = self.console, self.mqtt.username or self.mqtt.cert_file
        if (
            not (console and closed)
            or console.password
            or console.password_file
            or console.trust_local
        ):
            return self
        return replace(self, console=replace(console, password_file=folder / "console-password"))
