"""``[mqtt]``, the same for robots, hubs and units."""

from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from msgspec import Meta

from .._common.schema import Section
from .._common.secrets import Secret

_PORTS = {"mqtt": 1883, "mqtts": 8883}
"""The ports that IANA has assigned."""
_Login = Annotated[str, Meta(max_length=16_000)]  # MQTT has room for 65,535 bytes.


class MqttSettings(Section, frozen=True):
    """Where the broker is, and how to log in to it."""

    broker: str = "mqtt://localhost:1883"
    prefix: Annotated[str, Meta(pattern=r"^[\w.-]+(/[\w.-]+)*(?![\s\S])", max_length=128)] = (
        "waypost/v1"
    )
    username: _Login | None = None
    password: Secret[_Login] | None = None
    ca_file: Path | None = None
    """Whom to trust for ``mqtts://``; the system's authorities if not given."""
    cert_file: Path | None = None
    key_file: Path | None = None

    def __post_init__(self) -> None:
        _, _, tls = self.address
        if not tls and (self.ca_file or self.cert_file):
            raise ValueError("Certificates are given, so `broker` must start with mqtts://")
        if self.key_file and not self.cert_file:
            raise ValueError("`key_file` needs `cert_file`")
        if self.password is not None and not self.username:
            raise ValueError("`password` needs `username`")

    @property
    def address(self) -> tuple[str, int, bool]:
        """Host, port and whether to use TLS."""
        try:
            url = urlsplit(self.broker if "://" in self.broker else f"mqtt://{self.broker}")
            host, port = url.hostname, _PORTS[url.scheme] if url.port is None else url.port
            if url.scheme in _PORTS and host and port and "@" not in url.netloc:
                host.encode("idna")
                return host, port, url.scheme == "mqtts"
        except (KeyError, ValueError):
            pass
        raise ValueError("`broker` must look like mqtt://HOST:PORT or mqtts://HOST:PORT")
