"""Mosquitto's access lists and password file.

A guest is a user of the broker that is no member of the site, such as Home Assistant.
"""

import base64
import hashlib
import secrets
from collections.abc import Collection, Iterator

from .record import Role, SiteRecord

HEADER = "# Written by `waypost site`, which will write it again: do not edit.\n"
PROBE = "waypost site"
"""The login with which the command checks the broker. No member's name has a space."""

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


def access_list(record: SiteRecord, guests: Collection[str]) -> str:
    """For members, anonymous guests (where Mosquitto lets them in) and the ``guests`` named."""
    logins = {name: _RULES[member.role] for name, member in record.members.items()}
    lines = [HEADER, *_guest_rules("topic", record.prefix)]
    for name in sorted(set(guests) - set(logins) - set(record.leaving) - {PROBE}):
        lines += ["", f"user {name}", *_guest_rules("topic", record.prefix)]
    for name, rules in sorted(logins.items()):
        lines += ["", f"user {name}"]
        for rule in rules:
            access, topic = rule.replace("ME", name).split()
            lines.append(f"topic {access} {record.prefix}/{topic}")
    lines += ["", f"user {PROBE}", f"topic write {probe_topic(record, guests)}", ""]
    return "\n".join(lines)


def guest_access_list(prefix: str) -> str:
    """For a listener that has only guests: a pattern applies whatever name they give."""
    return "\n".join([HEADER, *_guest_rules("pattern", prefix), ""])


def probe_topic(record: SiteRecord, guests: Collection[str]) -> str:
    """It differs whenever the lists do, so only a broker that has these lists takes it."""
    gone = sorted(record.former.keys() - record.leaving.keys())
    sources = (_RULES, record.members, record.revoked, gone, sorted(guests))
    return f"{record.prefix}/probe/{hashlib.sha256(repr(sources).encode()).hexdigest()[:16]}"


def password_file(record: SiteRecord) -> str:
    members = record.members.items()
    return "".join(f"{name}:{m.password_hash}\n" for name, m in members if m.password_hash)


def password_hash(password: str) -> str:
    """Mosquitto's own scheme and round count; the passwords are random, not chosen by people."""
    salt, rounds = secrets.token_bytes(12), 101
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, rounds)
    return f"$7${rounds}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"


def _guest_rules(kind: str, prefix: str) -> Iterator[str]:
    yield f"{kind} deny {prefix}/#"
    # `#` does not match topics that start with `$`.
    yield from (f"{kind} readwrite {topics}" for topics in ("#", "$SYS/#"))
