"""Brings the broker that serves a site in step with its register, and checks that it is."""

import contextlib
import shlex
import socket
import time
from collections.abc import Callable
from pathlib import Path

from ..._common.errors import WaypostError
from ..._common.files import read_text
from . import probe, rules
from .folder import SiteFolder
from .layout import broker_config, needs_restart
from .mosquitto_conf import MosquittoConf, read_conf
from .process import Broker, ports_in_use, running_brokers
from .record import write_record
from .sharing import Sharing

USUAL_CONFIG = Path("/etc/mosquitto/mosquitto.conf")
LOCAL_PORT = 1883
"""Where Mosquitto serves its own machine while it is given no listener."""

_RELOAD_TIMEOUT = 20.0
"""Seconds. A reload takes milliseconds, but may have to wait for a write to a slow card."""
_HANDSHAKE_TIMEOUT = 1.0
"""Seconds for a connection that is being refused to close."""


class Deployment:
    """``broker`` is the process that reads this site's file, and ``conf`` what else it reads."""

    def __init__(self, site: SiteFolder) -> None:
        self._site, self._record = site, site.record
        self.broker: Broker | None = None
        self.conf: MosquittoConf | None = None
        self.restarted = False
        try:
            self.broker, self.conf = self._find()
            self._sharing = self._plan()
        except WaypostError as error:
            # An unreadable file of the owner's must not keep a login from being revoked.
            self._sharing = Sharing(site.broker_folder, site.record, None, None)
            self._sharing.problems.append(str(error))

    @property
    def notes(self) -> list[str]:
        return self._sharing.notes

    @property
    def link_command(self) -> str | None:
        """What makes Mosquitto read the site's file, if it does not yet."""
        if self.conf and self.conf.site_file:
            return None
        folder = USUAL_CONFIG.with_name("conf.d")
        if self.conf and (included := self.conf.last("include_dir")):
            folder = self.conf.cwd / included.value
        paths = map(str, (self._site.config, folder / "waypost.conf"))
        return shlex.join(["sudo", "ln", "-s", *paths])

    def check(self) -> None:
        """Raises unless the site and the broker's other users can both be served safely."""
        if problems := self._sharing.problems:
            lines = ["The site cannot share this Mosquitto as it is set up.", *problems]
            raise WaypostError("\n  ".join(lines))

    def write(self, may_change_listeners: bool = True) -> None:
        """The lists are always written; the configuration only if it is safe."""
        site, layout = self._site, self._sharing.layout
        with_config = not self._sharing.problems
        if self.broker and with_config:
            new = broker_config(site.broker_folder, self._record, layout)
            if needs_restart(read_text(site.config), new):
                with_config = may_change_listeners
                if with_config:
                    self._record.outdated_broker = self.broker.identity
                    write_record(site.path, self._record)
        site.store(layout, with_config)

    def apply(self) -> None:
        """Have the broker take what is written and drop revoked logins, or raise what is left."""
        # One that has started since the last look may have read the old lists.
        self.broker, self.conf = self._find()
        leaving = self._record.leaving.values()
        if self.broker:
            for former in leaving:
                former.broker = former.broker or self.broker.identity
            write_record(self._site.path, self._record)
            self._update(self.broker)
        elif taken := ports_in_use() & {self._record.port, self._record.password_port}:
            raise WaypostError(
                f"A program listens on port {min(taken)}, but no Mosquitto that reads "
                f"{self._site.config} can be seen. Use sudo; or, if it runs in a container, "
                "stop it for now."
            )
        if leaving:
            for former in leaving:
                former.broker, former.gone = None, True
            self._site.store(self._sharing.layout, with_config=False)
            if self.broker:
                self._reload(self.broker)

    def check_included(self) -> None:
        """Raises if Mosquitto would not read what has been written."""
        if not self.conf:
            return
        if not (included := self.conf.site_file):
            raise WaypostError(f"Mosquitto does not read the site's file:\n  {self.link_command}")
        if read_text(config := self._site.config) not in read_text(included):
            raise WaypostError(
                f"{included} holds an old copy of {config}: put a link in its place."
            )

    def _update(self, broker: Broker) -> None:
        record = self._record
        if broker.identity == record.outdated_broker or record.port not in broker.ports:
            self._restart(broker, "Mosquitto opens listeners only as it starts.")
            return
        self._reload(broker)
        # A reload drops those whose password has gone, but looks at no certificate again. Nor
        # does Mosquitto say whose a connection is, so any one from before could be the one.
        if any(each.serial and each.broker == broker.identity for each in record.leaving.values()):
            earlier = broker.connections(record.port)
            if not _wait_for(
                lambda: not earlier & broker.connections(record.port), _HANDSHAKE_TIMEOUT
            ):
                self._restart(
                    broker,
                    "The certificate can no longer log in, read or write, but Mosquitto closes "
                    "its connection only by restarting.",
                )

    def _reload(self, broker: Broker) -> None:
        broker.reload()
        self._verify(broker)

    def _restart(self, broker: Broker, why: str) -> None:
        self.check()
        if not broker.restart():
            raise WaypostError(f"{why} Restart it (process {broker.pid}); systemd does not run it.")
        self.restarted = True

        def is_back() -> bool:
            self.broker = self._find()[0]
            return self.broker is not None and self.broker.identity != broker.identity

        if not _wait_for(is_back, _RELOAD_TIMEOUT) or not self.broker:
            raise WaypostError("Mosquitto has not started again. Its log says why.")
        self._verify(self.broker)

    def _verify(self, broker: Broker) -> None:
        record, authority = self._record, self._site.authority
        topic = rules.probe_topic(record, self._sharing.layout.guests)
        if not _wait_for(
            lambda: record.port in broker.ports and probe.has_lists(record, authority, topic),
            _RELOAD_TIMEOUT,
        ):
            raise WaypostError(
                f"Mosquitto (process {broker.pid}) has not taken the site's lists. See its log, "
                f"check that it can read {self._site.broker_folder}, and restart it."
            )

    def _find(self) -> tuple[Broker | None, MosquittoConf | None]:
        site, serving = self._site, []
        for broker in running_brokers():
            with contextlib.suppress(WaypostError):  # Somebody else's, which we may not read.
                conf = read_conf(broker.config, site.broker_folder, broker.cwd)
                if conf.site_file:
                    serving.append((broker, conf))
        if serving:
            return max(serving, key=lambda found: self._record.port in found[0].ports)
        # With none running: the file that was named, or the one beside the site's folder.
        named, beside = self._record.mosquitto_config, site.path.resolve().parent
        if (main := Path(named or beside / USUAL_CONFIG.name)).exists() or named:
            return None, read_conf(main, site.broker_folder, main.parent)
        with contextlib.suppress(WaypostError):
            conf = read_conf(USUAL_CONFIG, site.broker_folder, Path("/"))
            if conf.site_file:
                return None, conf
        return None, None

    def _plan(self) -> Sharing:
        main = self.conf and self.conf.main.resolve()
        own = any(b.config.resolve() == main and LOCAL_PORT in b.ports for b in running_brokers())
        local = f"{LOCAL_PORT} {_loopback()}" if own or LOCAL_PORT not in ports_in_use() else None
        return Sharing(self._site.broker_folder, self._record, self.conf, local)


def _loopback() -> str:
    """Mosquitto listens on every address of a name, and does not start if one is unusable."""
    try:
        for family, *_, address in socket.getaddrinfo("localhost", 0, type=socket.SOCK_STREAM):
            with socket.socket(family) as trial:
                trial.bind(address)
    except OSError:
        return "127.0.0.1"
    return "localhost"


def _wait_for(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.1)
    return True
