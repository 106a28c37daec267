"""The robots to look for: the paper's Global Pattern Database, kept by the broker."""

from collections.abc import Callable

from ..._common.errors import WaypostError
from ..._common.ports import Bus, Message
from ..._common.schema import check_name
from ..._protocol.pattern import IgpsSettings
from ..._protocol.topics import ONLINE, PATTERN
from .palette import MOST_ROBOTS

_MESSAGE_LIMIT = 2048
"""Bytes in a pattern, several times what one needs."""
_MAX_REGISTERED = 4096
"""Robots kept track of, so that a faulty client cannot fill the unit's memory."""
_MAX_REFUSALS = 20
"""Refused robots that a registration names, which keeps that message small."""


class Patterns:
    """The robots' patterns. One is left out once it is cleared, or its robot is offline."""

    def __init__(self, bus: Bus, changed: Callable[[], None]) -> None:
        self._changed = changed
        self._registered: dict[str, IgpsSettings | str] = {}
        """Each robot's pattern, or what is wrong with it."""
        self._offline: set[str] = set()
        ONLINE.subscribe(bus, self._on_online)
        PATTERN.subscribe(bus, self._on_pattern)

    def current(self) -> tuple[dict[str, IgpsSettings], dict[str, str]]:
        """The patterns to look for, and the reasons for leaving others out."""
        patterns: dict[str, IgpsSettings] = {}
        refused: dict[str, str] = {}
        for name, pattern in self._registered.items():
            if name in self._offline:
                continue
            if isinstance(pattern, IgpsSettings) and len(patterns) < MOST_ROBOTS:
                patterns[name] = pattern
            elif len(refused) < _MAX_REFUSALS:
                full = f"A unit looks for at most {MOST_ROBOTS} robots, and {name} is one more."
                refused[name] = pattern if isinstance(pattern, str) else full
        return patterns, refused

    def _on_pattern(self, message: Message) -> None:
        name = check_name(PATTERN.name_in(message, "robot"), "a robot's id")
        before = self._registered.get(name)
        if not message.payload:
            self._registered.pop(name, None)
        elif before is not None or len(self._registered) < _MAX_REGISTERED:
            try:
                self._registered[name] = PATTERN.parse(message, _MESSAGE_LIMIT).pattern
            except WaypostError as error:
                self._registered[name] = f"The pattern of {name} is unusable. {error}"[:400]
        if self._registered.get(name) != before:
            self._changed()

    def _on_online(self, message: Message) -> None:
        name = ONLINE.name_in(message, "robot")
        if message.payload != b"false":
            self._offline.discard(name)
        elif name in self._registered or len(self._offline) < _MAX_REGISTERED:
            self._offline.add(name)
        if name in self._registered:
            self._changed()
