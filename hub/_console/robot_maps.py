"""Fetches from a robot the map that it drives on, for when the hub does not hold it."""

import hashlib
from concurrent.futures import Future
from dataclasses import dataclass, field

from ..._common.errors import WaypostError
from ..._common.ports import Message, Ports
from ..._protocol.topics import WATCH_MAP
from ..._protocol.watch import MapChunk
from .catalog import map_file
from .fleet import Fleet

_RESEND_PERIOD, _TIMEOUT = 1.0, 20.0
"""Seconds without a chunk until it is asked for again, and until the fetch fails."""
_MAX_FETCHES = 8
"""Maps fetched at once, which bounds the load on the robots' network."""
_CACHE_BYTES = 64 << 20
"""Bytes of fetched maps that are kept: two of the largest."""
_MESSAGE_LIMIT = 1 << 20
"""Bytes in a chunk's message. The first also has all of the map's places."""


@dataclass
class _Fetch:
    """A map that is arriving. Its next chunk is asked for at ``due``."""

    due: float
    deadline: float
    result: Future[bytes] = field(default_factory=Future)
    first: MapChunk | None = None
    data: bytearray = field(default_factory=bytearray)


class RobotMaps:
    """Fetches maps chunk by chunk. Pages that want the same robot's share one fetch."""

    def __init__(self, ports: Ports, fleet: Fleet) -> None:
        self._ports, self._fleet = ports, fleet
        self._fetches: dict[str, _Fetch] = {}
        self._bundles: dict[str, bytes] = {}
        """By hash, so that a fleet's one map is sent once."""
        WATCH_MAP.subscribe(ports.bus, self._hear)

    def get(self, robot: str) -> Future[bytes]:
        if robot not in self._fetches:
            if not self._fleet.view(robot).online:
                raise WaypostError("The robot that has this map is offline.")
            if len(self._fetches) >= _MAX_FETCHES:
                raise WaypostError("Too many maps are being fetched at once.")
            now = self._ports.clock()
            self._fetches[robot] = _Fetch(now, now + _TIMEOUT)
        return self._fetches[robot].result

    def tick(self) -> None:
        now = self._ports.clock()
        for robot, fetch in list(self._fetches.items()):
            if now > fetch.deadline:
                self._fail(robot, f"Robot {robot} does not send its map.")
            elif now >= fetch.due and self._ports.bus.connected:
                fetch.due = now + _RESEND_PERIOD
                self._fleet.send_once(robot, "watch", map_from=len(fetch.data))

    def _fail(self, robot: str, reason: str) -> None:
        self._fetches.pop(robot).result.set_exception(WaypostError(reason))

    def _hear(self, message: Message) -> None:
        robot = WATCH_MAP.name_in(message, "robot")
        if (fetch := self._fetches.get(robot)) is None:
            return
        chunk = WATCH_MAP.parse(message, _MESSAGE_LIMIT)
        if chunk.offset != len(fetch.data):
            return
        first = fetch.first = fetch.first or chunk
        if chunk.sha256 != first.sha256:
            self._fail(robot, f"Robot {robot} changed its map while sending it.")
            return
        fetch.data += chunk.data
        if (bundle := self._bundles.get(first.sha256)) is None:
            if len(fetch.data) < first.size:
                if chunk.data:
                    fetch.due = self._ports.clock()
                    fetch.deadline = fetch.due + _TIMEOUT
                return
            if hashlib.sha256(bundle := bytes(fetch.data)).hexdigest() != first.sha256:
                self._fail(robot, f"The map of robot {robot} arrived damaged.")
                return
            self._bundles[first.sha256] = bundle
            while sum(map(len, self._bundles.values())) > _CACHE_BYTES:
                del self._bundles[next(iter(self._bundles))]
        self._fetches.pop(robot).result.set_result(map_file(first.places, bundle))
