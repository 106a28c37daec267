"""Registers the robot's pattern, and moves from unit to unit as it drives.

The robot listens to every unit that sees it, and to those whose area it is about to enter, so
that their clocks are known in time. While none places it, it asks the others in turn.
"""

import math
from functools import partial

from ...._common.ports import Message, Ports
from ...._common.timing import TokenBucket
from ...._maps.grid import SiteMap
from ...._protocol import topics
from ...._protocol.igps import LocateRequest, PatternMessage
from ...._protocol.pattern import IgpsSettings
from ...._protocol.robot import IgpsState, State
from ...._runtime.units import Directory
from ..._core.events import Report
from ..._core.feature import Feature
from ..._core.track import OdometryTrack
from ..._localization.localization import Localization
from .feed import Feed

_NEAR = 1.5
"""Metres from a unit's area at which the robot starts to listen to it."""
_UNSEEN = 0.5
"""Seconds without a fix after which a unit has lost the robot."""
_LINGER = 3.0
"""Seconds for which it goes on listening to a unit whose area it has left, as it may turn back."""
_MOST_FEEDS = 8
"""Twice the units whose areas can meet at one point."""
_SURVEYS, _QUESTIONS = 2, 10
"""A second: looks at which units are near, and questions to the others while none sees it."""


class Igps(Feature):
    """``pattern`` is what the robot carries on its top."""

    def __init__(
        self,
        pattern: IgpsSettings,
        ports: Ports,
        name: str,
        localization: Localization,
        track: OdometryTrack,
        report: Report,
    ) -> None:
        self._bus, self._clock, self._name = ports.bus, ports.clock, name
        self._localization, self._report = localization, report
        self._address = topics.robot_address(name)
        self._new_feed = partial(Feed, ports, name, localization, track, report)
        self.last_fix = -math.inf
        """When a unit's position was last believed."""
        self._feeds: dict[str, Feed] = {}
        self._asked: dict[str, float] = {}
        self.unit: str | None = None
        self._problem: str | None = None
        self._surveys, self._questions = TokenBucket(_SURVEYS), TokenBucket(_QUESTIONS)
        self._directory = Directory(ports.bus, self._on_registration)
        topics.LOCATED.subscribe(ports.bus, self._on_answer, asker=self._address)
        topics.PATTERN.publish(ports.bus, PatternMessage(pattern), robot=name)

    def tick(self) -> None:
        now = self._clock()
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

    def on_map(self, site_map: SiteMap, switched: bool) -> None:
        self._survey()

    def describe(self, state: State) -> None:
        state.igps = IgpsState(self.unit, self._problem)

    def close(self) -> None:
        topics.PATTERN.publish(self._bus, None, robot=self._name)

    def _usable(self, name: str) -> bool:
        unit, here = self._directory.units.get(name), self._localization.on_map.frame
        return unit is not None and (here is None or unit.map in (None, here.map))

    def _survey(self) -> None:
        now, units = self._clock(), self._directory.units
        for name, feed in list(self._feeds.items()):
            if not self._usable(name) or now - max(feed.wanted, feed.heard) > _LINGER:
                self._feeds.pop(name).close()
        if estimate := self._localization.on_map.estimate:
            x, y, _ = estimate.pose
            # The bounding box spares most units the exact test.
            for name, unit in units.items():
                xs, ys = zip(*unit.area, strict=True)
                outside = max(min(xs) - x, x - max(xs), min(ys) - y, y - max(ys))
                if outside < _NEAR and unit.distance(x, y) < _NEAR:
                    self._listen(name)

    def _listen(self, name: str) -> None:
        if feed := self._feeds.get(name):
            feed.wanted = self._clock()
        elif self._usable(name) and len(self._feeds) < _MOST_FEEDS:
            self._feeds[name] = self._new_feed(name, self._directory.units[name].map)

    def _ask_next(self) -> None:
        others = [n for n in self._directory.units if n not in self._feeds and self._usable(n)]
        if others:
            name = min(others, key=lambda other: self._asked.get(other, -math.inf))
            self._asked[name] = self._clock()
            topics.LOCATE.publish(
                self._bus, LocateRequest(self._name), asker=self._address, unit=name
            )

    def _on_answer(self, message: Message) -> None:
        answer = topics.LOCATED.parse(message)
        if answer.position and answer.robot == self._name:
            self._listen(topics.LOCATED.name_in(message, "unit"))

    def _on_registration(self, name: str) -> None:
        unit = self._directory.units.get(name)
        if unit is None:
            self._asked.pop(name, None)
        elif feed := self._feeds.get(name):
            feed.frame = unit.map
        self._survey()
        problem = self._find_problem()
        if problem and problem != self._problem:
            self._report("igps_pattern", problem, "warning")
        self._problem = problem

    def _find_problem(self) -> str | None:
        refusals = (unit.refused.get(self._name) for unit in self._directory.units.values())
        return next(filter(None, refusals), None)
