"""A site's folder: its members, and the files made from them.

site.json       the record; the broker's lists are made from it
authority.key   signs certificates; needed to change anything
broker/         what Mosquitto reads
logins/NAME/    to be moved to that member's machine
"""

import contextlib
import fcntl
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

import tomli_w

from ..._common.errors import WaypostError
from ..._common.files import TEXT_LIMIT, read_bytes, write_atomic
from ..._common.schema import check_name
from ..._protocol.topic import Role
from . import rules
from .authority import Authority
from .layout import MosquittoLayout, broker_config
from .record import Former, Member, SiteRecord, read_record, url, write_record


class SiteFolder:
    """A site that is being edited. Changes are made in memory, and written by ``store``."""

    def __init__(self, folder: Path, record: SiteRecord, authority: Authority) -> None:
        self.path, self.record, self.authority = folder, record, authority
        self.broker_folder = (folder / "broker").resolve()
        self.config = self.broker_folder / "mosquitto.conf"
        self._logins: list[tuple[Path, bytes, int]] = []

    def enrol(self, role: Role, name: str, by_password: bool) -> Path:
        """Returns the new member's login file."""
        record = self.record
        login = self.path / "logins" / check_name(name, "a member's name") / "login.toml"
        if name in record.members:
            raise WaypostError(
                f"{name} is enrolled already. Revoke it first to give it a new login."
            )
        port = record.password_port if by_password else record.port
        table = {"broker": url(record.hosts[0], port), "prefix": record.prefix}
        table |= {"username": name, "ca_file": "ca.crt"}
        files = {"ca.crt": (read_bytes(self.broker_folder / "ca.crt", TEXT_LIMIT), 0o644)}
        if by_password:
            table["password"] = secrets.token_urlsafe(24)
            member = Member(role, password_hash=rules.password_hash(table["password"]))
        else:
            issued = self.authority.for_client(name)
            table |= {"cert_file": "client.crt", "key_file": "client.key"}
            files |= {"client.crt": (issued.certificate, 0o644), "client.key": (issued.key, 0o600)}
            member = Member(role, serial=f"{issued.serial:x}")
        files[login.name] = tomli_w.dumps({"mqtt": table}).encode(), 0o600
        self._logins += [(login.with_name(each), *content) for each, content in files.items()]
        record.members[name] = member
        record.former.pop(name, None)
        return login

    def revoke(self, name: str) -> None:
        """Safe to repeat."""
        if member := self.record.members.pop(name, None):
            self.record.former[name] = Former(member.role, member.serial)
            if member.serial:
                self.record.revoked.append(member.serial)
        elif name not in self.record.former:
            raise WaypostError(f"{name[:80]!r} is not enrolled.")
        shutil.rmtree(self.path / "logins" / name, ignore_errors=True)

    def store(self, layout: MosquittoLayout, with_config: bool) -> None:
        """The record goes last, so that a command that was cut short can simply be repeated."""
        record, folder = self.record, self.broker_folder
        while self._logins:
            write_atomic(*self._logins.pop(0))
        _write_for_broker(folder / "acl", rules.access_list(record, layout.guests).encode())
        _write_for_broker(folder / "guests.acl", rules.guest_access_list(record.prefix).encode())
        _write_for_broker(folder / "passwords", rules.password_file(record).encode())
        serials = (int(serial, 16) for serial in record.revoked)
        write_atomic(folder / "revoked.crl", self.authority.revocations(serials))
        if with_config:
            if layout.store:
                (folder / "store").mkdir(0o700, exist_ok=True)
                _give_to_broker(folder / "store")
            write_atomic(self.config, broker_config(folder, record, layout).encode())
        write_record(self.path, record)


def create(folder: Path, record: SiteRecord, authority: Authority) -> None:
    if not str(folder.resolve()).isprintable():
        raise WaypostError("Mosquitto cannot read files from a folder with such a name.")
    if (folder / "site.json").exists():
        raise WaypostError(f"{folder} is a site already, and its members rely on it.")
    own, server = authority.own(), authority.for_broker(record.hosts)
    write_atomic(folder / "authority.key", own.key, 0o600)
    write_atomic(folder / "broker/ca.crt", own.certificate)
    write_atomic(folder / "broker/server.crt", server.certificate)
    _write_for_broker(folder / "broker/server.key", server.key)
    SiteFolder(folder, record, authority).store(MosquittoLayout(), with_config=True)


@contextlib.contextmanager
def editing(folder: Path) -> Iterator[SiteFolder]:
    """One command at a time."""
    read_record(folder)
    lock = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
        try:
            authority = Authority(read_bytes(folder / "authority.key", TEXT_LIMIT))
        except (ValueError, TypeError) as error:
            raise WaypostError(f"{folder / 'authority.key'} is not the site's key.") from error
        yield SiteFolder(folder, read_record(folder), authority)
    finally:
        os.close(lock)


def _write_for_broker(path: Path, data: bytes) -> None:
    write_atomic(path, data, 0o600)
    _give_to_broker(path)


def _give_to_broker(path: Path) -> None:
    """Mosquitto gives up being root before it reads its files."""
    with contextlib.suppress(LookupError, PermissionError):
        shutil.chown(path, "mosquitto")
