"""Fits a site into a broker that has other users, or says what the owner has to change.

Mosquitto keeps either one set of logins and one access list for all listeners, or one for each
(``per_listener_settings``). One set is preferred, as it also covers a listener that is added later.
"""

import ipaddress
from collections import defaultdict
from pathlib import Path

from .layout import SAVE_EVERY_CHANGE, MosquittoLayout
from .mosquitto_conf import MosquittoConf, Option
from .record import Former, Member, SiteRecord

_PLUGINS = ("plugin", "auth_plugin", "global_plugin")
_SECURITY = (
    *("allow_anonymous", "password_file", "acl_file", "psk_file", *_PLUGINS),
    *("allow_zero_length_clientid", "auto_id_prefix"),
)
"""What ``per_listener_settings`` governs, and must come before."""
_OTHER_NAMES = ("use_identity_as_username", "use_subject_as_username")


class Sharing:
    """``local`` is the listener for programs that rely on Mosquitto's default one, if it is free.

    The ``layout`` is safe only if there are no ``problems``. Each is a sentence with its remedy.
    """

    def __init__(
        self, folder: Path, record: SiteRecord, conf: MosquittoConf | None, local: str | None
    ) -> None:
        self.layout = MosquittoLayout()
        self.problems: list[str] = []
        self.notes: list[str] = []
        if conf is None:
            return
        self._folder, self._record, self._conf = folder, record, conf
        self._listeners = conf.all("listener", "port", "bind_address")
        # Former members count, so that revoking never changes the listeners.
        logins: list[Member | Former] = [*record.members.values(), *record.former.values()]
        self._has_passwords = any(not login.serial for login in logins)
        # A main file that is the site's own has never served anybody else.
        if not self._listeners and conf.site_file != conf.main:
            self.layout.local_listener = local
            anonymous = not conf.all("allow_anonymous") or conf.is_on("allow_anonymous")
            self.layout.local_anonymous = bool(local) and anonymous
        if conf.is_on("per_listener_settings"):
            self._join_separate_lists()
        elif (
            self.layout.local_anonymous
            and self._has_passwords
            and not conf.all("per_listener_settings", *_SECURITY)
        ):
            self.layout.per_listener = True
        else:
            self._join_common_lists()
        if self.layout.per_listener:
            self.notes.append(
                "Each of Mosquitto's listeners has its own access list. One that you add is open "
                f"to the robots' topics unless it has `acl_file {folder}/guests.acl`."
            )
        self._check_ports()
        self._check_bypasses()
        self._keep_retained()
        self.layout.packet_limit = not conf.all("max_packet_size")

    def _join_common_lists(self) -> None:
        conf, layout, record = self._conf, self.layout, self._record
        clashes = [f"{option} would be a second access list." for option in conf.all("acl_file")]
        clashes += [
            f"{option} lets in names that could be a member's."
            for option in conf.all(*_OTHER_NAMES)
            if option.value == "true"
        ]
        if passwords := conf.last("password_file"):
            layout.password_file = layout.password_listener = False
            layout.guests = {line.partition(":")[0] for _, line in conf.lines_of(passwords)}
            if any(member.password_hash for member in record.members.values()):
                clashes.append(f"{passwords} leaves no room for the members' passwords.")
            clashes += [
                f"{name} is a member's name, and also a login in {passwords}."
                for name in sorted(record.members.keys() & layout.guests)
            ]
            self.notes.append(
                f"A login that you add to {passwords.value} has no topics until you run "
                "`waypost site refresh`. It must not have a member's name."
            )
        elif layout.local_anonymous or conf.is_on("allow_anonymous"):
            layout.password_listener = self._is_exposed_already()
            if not layout.password_listener and any(not m.serial for m in record.members.values()):
                clashes.append(
                    f"Anonymous access would also open port {record.password_port}, and so your "
                    "other programs' topics, to the network."
                )
            self.notes.append(
                "Other programs can still connect anonymously. One that sends a made-up user name "
                "is refused, as it could be a member's: leave its name and password empty."
            )
        if clashes:
            self.problems += clashes
            self.problems.append(
                "Give each listener its own logins: put `per_listener_settings true` at the top "
                f"of {conf.main}, and below each `listener` line its `allow_anonymous`, its "
                f"`password_file`, and its `acl_file` or else `acl_file {self._folder}/guests.acl`."
            )

    def _is_exposed_already(self) -> bool:
        """Whether all who could reach the password port can already connect anonymously."""
        bind = self._record.bind
        if bind and ipaddress.ip_address(bind).is_loopback:
            return True
        return any(
            listener.value.split()[1:] in ([], ["0.0.0.0"], ["::"], [bind])
            and not any(
                self._conf.under(listener, key)
                for key in ("bind_interface", "require_certificate", "psk_hint", "mount_point")
            )
            for listener in self._conf.all("listener")
        )

    def _join_separate_lists(self) -> None:
        conf = self._conf
        self.layout.per_listener, self.layout.sets_per_listener = True, False
        self.problems += [
            f"{option} is read after the site's file: move it to the top of {conf.main}."
            for option in conf.all("per_listener_settings")
            if not option.early
        ]
        self.problems += [
            f"{option} is not below a `listener` line in its file: write one above it."
            for option in conf.all(*_SECURITY)
            if not option.listener
        ]
        self.problems += [
            f"{option} opens a listener with no access list: write it as `listener PORT ADDRESS`."
            for option in conf.all("port", "bind_address")
        ]
        for listener in conf.all("listener"):
            if not (access := conf.under(listener, "acl_file")):
                self.problems.append(
                    f"{listener} is open to the robots' topics: below it, add "
                    f"`acl_file {self._folder}/guests.acl`."
                )
            elif (conf.cwd / access.value).resolve() != self._folder / "guests.acl":
                self._check_access_list(access)

    def _check_access_list(self, option: Option) -> None:
        """A denial covers only its own user's rules, or as a pattern the other patterns."""
        closed = f"{self._record.prefix}/#"
        grants: dict[tuple[str, str], int] = {}
        denials: dict[tuple[str, str], set[str]] = defaultdict(set)
        user = ""
        for number, line in self._conf.lines_of(option):
            kind, *words = line.split(None, 2)
            if kind == "user":
                user = " ".join(words)
            elif kind in ("topic", "pattern") and words:
                scope = (kind, user if kind == "topic" else "")
                if words[:-1] == ["deny"]:
                    denials[scope].add(words[-1])
                elif _reaches(words[-1], self._record.prefix):
                    grants.setdefault(scope, number)
        self.problems += [
            f"Line {number} of {option.value} opens the robots' topics: above it, add "
            f"`{scope[0]} deny {closed}`."
            for scope, number in grants.items()
            if closed not in denials[scope]
        ]

    def _check_ports(self) -> None:
        ports = [self._record.port, *[self._record.password_port] * self.layout.password_listener]
        self.problems += [
            f"{listener} takes a port of the site's: give it another, or make the site with "
            "--port and --password-port."
            for listener in self._listeners
            if listener.value.partition(" ")[0] in map(str, ports)
        ]

    def _check_bypasses(self) -> None:
        """Plugins and bridges are not bound by access lists."""
        prefix = self._record.prefix
        self.problems += [
            f"{option} may grant anything: remove it, or give the site a Mosquitto of its own."
            for option in self._conf.all(*_PLUGINS)
        ]
        for option in self._conf.all("topic"):
            pattern, _, _, local = [*option.value.replace('""', "\0").split(), "", "", "", ""][:4]
            topics = (local + pattern).replace("\0", "")
            if topics.startswith(f"{prefix}/"):
                self.notes.append(f"{option} trusts another broker with the robots' topics.")
            elif _reaches(topics, prefix):
                self.problems.append(
                    f"{option} bridges the robots' topics too: list the topics that you mean."
                )

    def _keep_retained(self) -> None:
        conf = self._conf
        self.layout.store = not (conf.all("persistence_location") or conf.is_on("persistence"))
        self.problems += [
            f"{option} would lose stops and queued updates if Mosquitto is killed: remove it."
            for key, value in SAVE_EVERY_CHANGE.items()
            if (option := conf.last(key)) and not option.early and option.value != value
        ]


def _reaches(pattern: str, prefix: str) -> bool:
    """Whether a topic filter can match under the prefix. ``%u`` and ``%c`` can be any text."""
    levels, wanted = pattern.split("/"), prefix.split("/")
    for level, name in zip(levels, wanted, strict=False):
        # A client's id may hold slashes, and so stand for several levels.
        if level == "#" or "%u" in level or "%c" in level:
            return True
        if level not in ("+", name):
            return False
    return len(levels) > len(wanted)
