"""Registers the robot's pattern, and moves from unit to unit as it drives.

The robot listens to every unit that sees it, and to those whose area it is about to enter, so
that their clocks are known in time. While none places it, it asks the others in turn.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from ...._common.ports import Delivery, Message
from ...._common.schema import parse_json
from ...._common.timing import TokenBucket
from ...._maps.grid import SiteMap
from ...._protocol.igps import LocateAnswer, LocateRequest, PatternMessage
from ...._protocol.pattern import IgpsSettings
from ...._runtime.units import Directory
from ..._core.feature import Feature
from .feed import Feed

if TYPE_CHECKING:
    from ..._app.robot import Robot

_NEAR = 1.5
"""Metres from a unit's area at which the robot starts to listen to it."""
_UNSEEN = 0.5
"""Seconds without a fix after which a unit has lost the robot."""
_LINGER = 3.0
_MOST_FEEDS = 8


class Igps(Feature):
    def __init__(self, robot: Robot, pattern: IgpsSettings) -> None:
        self._robot = robot
        self.last_fix = -math.inf
        """When a unit's position was last believed."""
        self._feeds: dict[str, Feed] = {}
        self._asked: dict[str, float] = {}
        self.unit: str | None = None
        self._problem: str | None = None
        self._surveys, self._questions = TokenBucket(2), TokenBucket(10)
        self._directory = Directory(robot.ports.bus, self._on_registration)
        robot.ports.bus.subscribe(f"units/+/answer/robots/{robot.id}", self._on_answer)
        robot.publish("pattern", PatternMessage(pattern), Delivery.RETAINED)

    def tick(self) -> None:
        now = self._robot.now
        if self._surveys.take(now):
            self._survey()
        for feed in self._feeds.values():
            feed.clock.tick()
            self.last_fix = max(self.last_fix, feed.believed)
        seeing = [name for name, feed in self._feeds.items() if now - feed.believed < _UNSEEN]
        if self.unit not in seeing:
            self.unit = next(iter(seeing), None)
        if not seeing and self._questions.take(now):
            self._ask_next()

    def on_map(self, site_map: SiteMap) -> None:
        self._survey()

    def state(self) -> dict[str, Any]:
        return {"igps": {"unit": self.unit, "problem": self._problem}}

    def close(self) -> None:
        self._robot.ports.bus.publish(self._robot.topic("pattern"), b"", Delivery.RETAINED)

    def _usable(self, name: str) -> bool:
        unit, here = self._directory.units.get(name), self._robot.map
        return unit is not None and (here is None or unit.map in (None, here.name))

    def _survey(self) -> None:
        now, units = self._robot.now, self._directory.units
        for name, feed in list(self._feeds.items()):
            if not self._usable(name) or now - max(feed.wanted, feed.heard) > _LINGER:
                self._feeds.pop(name).close()
        if estimate := self._robot.localization.estimate:
            x, y, _ = estimate.pose
            # The bounding box spares most units the exact test.
            for name, unit in units.items():
                xs, ys = zip(*unit.area, strict=True)
                outside = max(min(xs) - x, x - max(xs), min(ys) - y, y - max(ys))
                if outside < _NEAR and unit.distance(x, y) < _NEAR:
                    self._listen(name)

    def _listen(self, name: str) -> None:
        if feed := self._feeds.get(name):
            feed.wanted = self._robot.now
        elif self._usable(name) and len(self._feeds) < _MOST_FEEDS:
            self._feeds[name] = Feed(self._robot, name, self._directory.units[name].map)

    def _ask_next(self) -> None:
        others = [n for n in self._directory.units if n not in self._feeds and self._usable(n)]
        if others:
            name = min(others, key=lambda other: self._asked.get(other, -math.inf))
            self._asked[name] = self._robot.now
            self._robot.publish(
                f"igps/ask/{name}", LocateRequest(self._robot.id), Delivery.TELEMETRY
            )

    def _on_answer(self, message: Message) -> None:
        answer = parse_json(message.payload, LocateAnswer)
        if answer.position and answer.robot == self._robot.id:
            self._listen(message.topic.split("/")[1])

    def _on_registration(self, name: str) -> None:
        unit = self._directory.units.get(name)
        if unit is None:
            self._asked.pop(name, None)
        elif feed := self._feeds.get(name):
            feed.frame = unit.map
        self._survey()
        problem = self._find_problem()
        if problem and problem != self._problem:
            self._robot.event("igps_pattern", problem, "warning")
        self._problem = problem

    def _find_problem(self) -> str | None:
        refusals = (unit.refused.get(self._robot.id) for unit in self._directory.units.values())
        return next(filter(None, refusals), None)


def create(robot: Robot) -> Feature:
    assert robot.config.igps is not None
    return Igps(robot, robot.config.igps)
