"""Mosquitto's access lists, which follow from the topic table, and its password file.

A guest is a user of the broker that is no member of the site, such as Home Assistant.
"""

import base64
import hashlib
import secrets
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import get_args

from ..._protocol import topics
from ..._protocol.topic import ME, Role
from .record import SiteRecord

HEADER = "# Written by `waypost site`, which will write it again: do not edit.\n"
PROBE = "waypost site"
"""The login with which the command checks the broker. No member's name has a space."""


def _rules_of(role: Role) -> dict[str, str]:
    """Mosquitto's word for the role's access, by topic filter. Subtrees come first, so that most
    messages are let through by one of the first lines."""
    rules: dict[str, str] = defaultdict(str)
    for topic in topics.TABLE:
        for access, grants in topic.rights.items():
            for grant in grants:
                if grant.role == role:
                    rules[topic.at(**grant.names)] += access  # Both make `readwrite`.
    return dict(rules)


# Each login gets its own lines. Mosquitto's patterns would apply to every role alike.
_RULES = {role: _rules_of(role) for role in get_args(Role)}


def access_list(record: SiteRecord, guests: Collection[str]) -> str:
    """For members, anonymous guests (where Mosquitto lets them in) and the ``guests`` named."""
    logins = {name: _RULES[member.role] for name, member in record.members.items()}
    lines = [HEADER, *_guest_rules("topic", record.prefix)]
    for name in sorted(set(guests) - set(logins) - set(record.leaving) - {PROBE}):
        lines += ["", f"user {name}", *_guest_rules("topic", record.prefix)]
    for name, rules in sorted(logins.items()):
        lines += ["", f"user {name}"]
        for topic, access in rules.items():
            lines.append(f"topic {access} {record.prefix}/{topic.replace(ME, name)}")
    lines += ["", f"user {PROBE}", f"topic write {probe_topic(record, guests)}", ""]
    return "\n".join(lines)


def guest_access_list(prefix: str) -> str:
    """For a listener that has only guests: a pattern applies whatever name they give."""
    return "\n".join([HEADER, *_guest_rules("pattern", prefix), ""])


def probe_topic(record: SiteRecord, guests: Collection[str]) -> str:
    """It differs whenever the lists do, so only a broker that has these lists takes it."""
    gone = sorted(record.former.keys() - record.leaving.keys())
    sources = (_RULES, record.members, record.revoked, gone, sorted(guests))
    digest = hashlib.sha256(repr(sources).encode()).hexdigest()[:16]
    return f"{record.prefix}/{topics.PROBE.at(digest=digest)}"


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
    yield from (f"{kind} readwrite {tree}" for tree in ("#", "$SYS/#"))
