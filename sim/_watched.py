"""A simulated site with a web console, which runs whether or not the scenario has a hub."""

from .._common.errors import WaypostError
from ..hub._config import ConsoleSettings
from ..hub._console.service import Console
from ..hub._hub import Hub
from ._site import Site


class WatchedSite(Site):
    """A site that can serve the web console, and shows the scenario's captions on it."""

    console: Console | None = None

    def open_console(self, settings: ConsoleSettings) -> str:
        """Start the console, and return its address."""
        # Restore the generator, so that a seed gives the same run with a console as without.
        state = self._random.getstate()
        node = self.add_service("console", lambda ports: Console(settings, ports, self._hub))
        self._random.setstate(state)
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
