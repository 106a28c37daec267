"""A simulated site with a web console, which outlives the scenario's hubs and needs none."""

from __future__ import annotations

from .._common.errors import WaypostError
from ..hub._config import ConsoleSettings
from ..hub._console.service import Console
from ..hub._hub import Hub
from ._network import Network
from ._site import Site


class WatchedSite(Site):
    def __init__(self, seed: int = 0, network: Network | None = None) -> None:
        super().__init__(seed, network)
        self.console: Console | None = None

    def open_console(self, settings: ConsoleSettings) -> str:
        """Returns its address."""
        # A seed must give the scenario's machines the same clocks and luck, watched or not.
        luck = self._random.getstate()
        node = self.add_service("console", lambda ports: Console(settings, ports, self._hub))
        self._random.setstate(luck)
        self.console = node.service
        if self.console.url is None:
            raise WaypostError(self.console.problem or "The console did not start.")
        return self.console.url

    def say(self, text: str) -> None:
        super().say(text)
        if self.console:
            self.console.desk.changes.post("caption", "", text)

    def _hub(self) -> Hub | None:
        services = (node.service for node in self._nodes if node.alive)
        return next((service for service in services if isinstance(service, Hub)), None)
