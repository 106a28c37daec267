"""Joins the ``ConsoleService`` to the web server, as a part of the hub."""

import ipaddress
import logging
import math
from collections.abc import Callable

from ..._common.ports import Ports
from .._config import ConsoleSettings
from .._hub import Hub, HubPart
from .console_service import ConsoleService
from .mailbox import Mailbox
from .password import with_password
from .routes import Routes
from .server import PortTakenError, Server

_LISTEN_RETRY = 3.0
"""Seconds between attempts on a port that is taken, so that a standby hub soon takes over."""

_logger = logging.getLogger(__name__)


class Console(HubPart):
    """The service, its web server, and the mailbox between them."""

    def __init__(
        self, settings: ConsoleSettings, ports: Ports, hub: Callable[[], Hub | None]
    ) -> None:
        settings, hint = with_password(settings)
        self.desk, self._mailbox = ConsoleService(ports, hub), Mailbox()
        self._settings, self._clock = settings, ports.clock
        self._routes = Routes(settings, self.desk, self._mailbox, hint)
        self._server: Server | None = None
        self._next_try = math.inf
        self.problem: str | None = None
        """Why it is not listening."""
        self._listen()

    @property
    def url(self) -> str | None:
        return self._server.url if self._server else None

    def tick(self) -> None:
        if self._clock() >= self._next_try:
            self._listen()
        self._mailbox.drain()
        self.desk.tick()

    def close(self) -> None:
        if self._server:
            self._server.close()
        self.desk.close()

    def _listen(self) -> None:
        settings = self._settings
        try:
            self._server = Server(settings, self._routes)
        except PortTakenError as error:
            if not self.problem:
                _logger.warning("%s It will as soon as the port is free.", error)
            self.problem, self._next_try = str(error), self._clock() + _LISTEN_RETRY
            return
        self.problem, self._next_try = None, math.inf
        _logger.info("The console is at %s", self._server.url)
        if not settings.cert_file and not ipaddress.ip_address(settings.address).is_loopback:
            _logger.warning("Without `cert_file`, the console's password crosses the network bare.")


def create(hub: Hub) -> HubPart:
    return Console(hub.config.console or ConsoleSettings(), hub.ports, lambda: hub)
