"""The console without its web server: a service that keeps pages up to date and obeys them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from ..._common.ports import Ports
from ..._common.timing import Periodic
from ..._protocol.topic import encode
from ..._protocol.watch import Layer
from .._hub import Hub
from .catalog import MapCatalog
from .changes import ChangeFeed
from .fleet import Fleet
from .leases import HEAVY, Leases
from .protocol import FromPage, PageUpdate, Seen, Wish
from .relay import CommandRelay
from .robot_maps import RobotMaps

_FRAME_PERIOD = 0.1
"""Seconds between updates to a page: twice the rate at which poses come."""
_MAX_UNSEEN_FRAMES = 5
"""Updates sent ahead of a page's acknowledgement: half a second's worth."""
_VIEWER_TIMEOUT = 3.0
"""Seconds of silence after which robots stop sending the layers that a page asked for."""


@dataclass(eq=False)
class Viewer:
    """An open page."""

    who: str
    send: Callable[[bytes], object]
    wish: dict[str, frozenset[Layer]] = field(default_factory=dict)
    revision: int = -1
    sent: int = 0
    seen: int = 0
    heard: float = -math.inf


class ConsoleService:
    """Runs on the hub's loop: follows the fleet, sends updates to pages and relays commands."""

    def __init__(self, ports: Ports, hub: Callable[[], Hub | None] = lambda: None) -> None:
        """``hub`` gives the one whose buildings and roads are shown, while there is one."""
        self.ports, self.hub = ports, hub
        self.changes = ChangeFeed(ports.clock)
        self.fleet = Fleet(ports, self.changes)
        self.relay = CommandRelay(ports, self.fleet, self.changes)
        self.leases = Leases(ports, self.fleet, self.changes)
        self.catalog = MapCatalog(ports, self.changes, hub)
        self.robot_maps = RobotMaps(ports, self.fleet)
        self.viewers: set[Viewer] = set()
        self._frame_timer = Periodic(_FRAME_PERIOD)

    def hear(self, viewer: Viewer, message: FromPage) -> None:
        viewer.heard = self.ports.clock()
        if isinstance(message, Seen):
            viewer.seen = min(message.number, viewer.sent)
        elif isinstance(message, Wish):
            viewer.wish = message.layers
        else:
            self.relay.take(message, viewer.who)

    def tick(self) -> None:
        self.relay.tick()
        self.robot_maps.tick()
        self.fleet.tick()
        if not self._frame_timer.due(now := self.ports.clock()):
            return
        self.leases.keep(each.wish for each in self.viewers if now < each.heard + _VIEWER_TIMEOUT)
        self.catalog.refresh(bool(self.viewers))
        for viewer in self.viewers:
            # What a page has not taken in would wait in a socket, and be shown late as if new.
            if viewer.sent < viewer.seen + _MAX_UNSEEN_FRAMES:
                viewer.send(encode(self._frame(viewer, now)))

    def close(self) -> None:
        self.fleet.close()

    def _frame(self, viewer: Viewer, now: float) -> PageUpdate:
        reset = viewer.revision < self.changes.oldest
        notices = [
            notice
            for notice in self.changes.since(0 if reset else viewer.revision)
            if notice.kind not in HEAVY or notice.kind in viewer.wish.get(notice.key, ())
        ]
        viewer.revision, viewer.sent = self.changes.revision, viewer.sent + 1
        return PageUpdate(viewer.sent, now, self.ports.bus.connected, reset, notices)
