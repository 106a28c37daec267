"""Telling the operators and the log what has happened."""

import logging
from typing import Protocol

from ..._common.ports import Ports
from ..._common.timing import TokenBucket
from ..._protocol import topics
from ..._protocol.robot import Event, Level

_RATE, _BURST = 5, 50
"""Events of one level, a second and at once. A flood of notes cannot crowd out an alarm."""
_LOG_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "alarm": logging.ERROR}

_logger = logging.getLogger(__name__)


class Report(Protocol):
    """Takes an event. ``kind`` is a stable word for programs, and ``text`` a sentence."""

    def __call__(self, kind: str, text: str, level: Level = "info", /) -> None: ...


class Events:
    """A robot's ``Report``."""

    def __init__(self, ports: Ports, name: str) -> None:
        self._ports, self._name = ports, name
        self._limits = {level: TokenBucket(_RATE, _BURST) for level in _LOG_LEVELS}

    def __call__(self, kind: str, text: str, level: Level = "info") -> None:
        if self._limits[level].take(self._ports.clock()):
            _logger.log(_LOG_LEVELS[level], "%s", text)
            event = Event(kind, level, text, round(self._ports.wall_clock(), 3))
            topics.EVENT.publish(self._ports.bus, event, robot=self._name)
