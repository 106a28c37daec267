"""The site's part of Mosquitto's configuration."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from ..._runtime.dial import PACKET_LIMIT
from .record import SiteRecord
from .rules import HEADER

SAVE_EVERY_CHANGE = {"persistence": "true", "autosave_on_changes": "true", "autosave_interval": "1"}
"""Otherwise a broker that is killed loses the stops and updates of its last half hour."""


@dataclass
class MosquittoLayout:
    """What the site's file sets. The defaults suit a broker that serves the site alone, and leave
    no other listener open."""

    per_listener: bool = False
    """Each listener has its own logins and access list, in place of one set for all."""
    sets_per_listener: bool = True
    """False where the owner's files do."""
    password_file: bool = True
    password_listener: bool = True
    packet_limit: bool = True
    store: bool = False
    """Whether to name a folder for retained messages. Mosquitto refuses a second."""
    local_listener: str | None = None
    """In place of the one that Mosquitto opens by itself only while it is given none."""
    local_anonymous: bool = False
    guests: Collection[str] = ()
    """The names in the owner's password file, where that is used for all listeners."""


def broker_config(folder: Path, record: SiteRecord, layout: MosquittoLayout) -> str:
    lists = [f"acl_file {folder}/acl"]
    if layout.password_file:
        lists.append(f"password_file {folder}/passwords")
    tls = [f"certfile {folder}/server.crt", f"keyfile {folder}/server.key", "tls_version tlsv1.2"]
    lines = [
        HEADER + "# After any change to Mosquitto's other files, run `waypost site refresh`.\n"
    ]
    if layout.sets_per_listener:
        lines.append(f"per_listener_settings {str(layout.per_listener).lower()}")
    if layout.per_listener:
        tls += ["allow_anonymous false", *lists]
    else:
        lines += lists
    if layout.packet_limit:
        lines.append(f"max_packet_size {PACKET_LIMIT}")
    lines += ["set_tcp_nodelay true", *map(" ".join, SAVE_EVERY_CHANGE.items())]
    lines.append("check_retain_source false")  # A stop must outlast the login that sent it.
    if layout.store:
        lines.append(f"persistence_location {folder}/store/")

    def listener(purpose: str, where: str) -> list[str]:
        return ["", f"# For {purpose}.", f"listener {where}".strip()]

    lines += [*listener("logins with a client certificate", f"{record.port} {record.bind}"), *tls]
    lines += [f"cafile {folder}/ca.crt", f"crlfile {folder}/revoked.crl"]
    lines += ["require_certificate true", "use_identity_as_username true"]
    if layout.password_listener:
        lines += [
            *listener("logins with a password", f"{record.password_port} {record.bind}"),
            *tls,
        ]
    if layout.local_listener:
        lines += listener("this machine's other programs", layout.local_listener)
        if layout.local_anonymous:
            lines.append("allow_anonymous true")
        if layout.per_listener:
            lines.append(f"acl_file {folder}/guests.acl")
    return "\n".join(lines) + "\n"


def needs_restart(old: str, new: str) -> bool:
    """Mosquitto reads its listeners, and whether each has its own lists, only as it starts."""

    def fixed(config: str) -> list[str]:
        return [line for line in config.split("\n") if line.startswith(("listener ", "acl_file "))]

    return fixed(old) != fixed(new)
