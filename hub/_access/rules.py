"""Mosquitto's configuration, access list and password file."""

import base64
import hashlib
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from ...daemon._link.dial import PACKET_LIMIT

Role = Literal["robot", "unit", "operator", "hub"]

# ME stands for the login's name. Mosquitto's own patterns would apply to every role alike.
_RULES: dict[Role, tuple[str, ...]] = {
    "robot": (
        "readwrite robots/ME/#",
        "read robots/+/ride/#",
        "read robots/+/online",
        "read robots/+/clock/ask/robots/ME",
        "read robots/+/clock/answer/robots/ME",
        "read hub/answers/robots/ME",
        "read stops/+",
        "write sim/ME/truth",
        "read units/#",
    ),
    "unit": (
        "readwrite units/ME/#",
        "read robots/+/online",
        "read robots/+/pattern",
        "read +/+/igps/ask/ME",
        "read +/+/clock/ask/units/ME",
    ),
    "operator": (
        "readwrite operators/ME/#",
        "write robots/+/cmd",
        "write robots/+/config/set",
        "write robots/+/online",
        "readwrite stops/+",
        "read robots/#",
        "read units/#",
        "read hub/answers/operators/ME",
        "read hub/online/+",
        "read sim/+/truth",
    ),
    "hub": (
        "readwrite hub/#",
        "readwrite stops/+",
        "write robots/+/cmd",
        "read robots/#",
        "deny robots/+/config/set",
        "read units/#",
        "read operators/+/ask/+",
    ),
}

_HEADER = "# Written by `waypost site`, which will write it again: do not edit.\n"


def access_list(members: Mapping[str, Role], prefix: str) -> str:
    lines = [_HEADER]
    for name, role in sorted(members.items()):
        lines.append(f"user {name}")
        for rule in _RULES[role]:
            access, topic = rule.replace("ME", name).split()
            lines.append(f"topic {access} {prefix}/{topic}")
        lines.append("")
    return "\n".join(lines)


def password_hash(password: str) -> str:
    """Mosquitto's own scheme and round count; the passwords are random, not chosen by people."""
    salt, rounds = secrets.token_bytes(12), 101
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, rounds)
    return f"$7${rounds}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"


def broker_config(folder: Path, port: int, password_port: int, bind: str) -> str:
    tls = f"certfile {folder}/server.crt\nkeyfile {folder}/server.key\ntls_version tlsv1.2"
    return f"""{_HEADER}
allow_anonymous false
password_file {folder}/passwords
acl_file {folder}/acl
max_packet_size {PACKET_LIMIT}
set_tcp_nodelay true

# For logins with a client certificate.
listener {f"{port} {bind}".strip()}
{tls}
cafile {folder}/ca.crt
crlfile {folder}/revoked.crl
require_certificate true
use_identity_as_username true

# For logins with a password.
listener {f"{password_port} {bind}".strip()}
{tls}
"""
