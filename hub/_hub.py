"""The site's services: a database, a way to answer questions, and the parts that use them."""

import importlib
from pathlib import Path
from typing import TypeVar

from .._common.ports import Ports
from .._protocol.topics import HUB_ONLINE
from ._config import HubConfig
from ._database import Database
from ._requests import Requests

P = TypeVar("P", bound="HubPart")

_PARTS = ("maps", "roads")


class HubPart:
    """What ``create(hub)`` in ``hub/_NAME/service.py`` returns. Its methods run on the loop."""

    def tick(self) -> None: ...

    def close(self) -> None: ...


class Hub:
    """The service behind ``waypost hub``. It holds what its parts share, and ticks them."""

    def __init__(self, config: HubConfig, ports: Ports, folder: Path = Path()) -> None:
        """A database file is relative to ``folder``."""
        self.config, self.ports = config, ports
        self.id = config.hub.id or f"{ports.seed:08x}"
        self.database = Database(config.hub.database, folder)
        self.requests = Requests(ports)
        self.parts: list[HubPart] = []
        try:
            for name in (*_PARTS, "console") if config.console else _PARTS:
                module = importlib.import_module(f"._{name}.service", __package__)
                self.parts.append(module.create(self))
        except BaseException:
            self.close()
            raise
        HUB_ONLINE.publish(ports.bus, True, hub=self.id)

    def part(self, kind: type[P]) -> P:
        return next(part for part in self.parts if isinstance(part, kind))

    def tick(self) -> None:
        for part in self.parts:
            part.tick()

    def close(self) -> None:
        HUB_ONLINE.publish(self.ports.bus, None, hub=self.id)
        self.requests.close()
        for part in reversed(self.parts):
            part.close()
        self.database.close()
