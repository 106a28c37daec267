"""One robot: readings and commands go in, a velocity and messages come out."""

from __future__ import annotations

import importlib
import logging
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..._common.geometry import STILL, Pose, Twist
from ..._common.health import Health
from ..._common.ports import Delivery, Ports
from ..._common.tasks import Task, result_of
from ..._common.timing import TokenBucket
from ..._maps.grid import SiteMap
from ..._protocol.commands import Clock, Goto, SetPose, Teleop
from ..._protocol.robot import Event, Level, PoseMessage, Status
from ..._protocol.topic import encode
from ..._runtime.clocks import boot_of
from ...drivers._readings import Odometry, Reading, Scan
from .._config.config import Config
from .._core.commands import Commands
from .._core.evidence import Estimate
from .._core.feature import Feature
from .._core.presence import Presence
from .._core.scans import is_wide
from .._core.store import StateStore
from .._core.track import OdometryTrack
from .._localization import scan_localizer
from .._localization.persisted import PersistedState
from .._navigation import navigator
from .._safety.gate import Gate
from .._safety.stops import Stops
from .operations import Operations
from .telemetry import Telemetry

F = TypeVar("F", bound=Feature)

# In order: each may wrap the `travel` of those before it.
_OPTIONAL_FEATURES = ("landmarks", "igps", "roads", "portals", "hitchhiking")
_IDLE_STUDY = 1.0
_ROUGHLY = np.diag([0.15, 0.15, 0.15]) ** 2
_LOG_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "alarm": logging.ERROR}

_logger = logging.getLogger(__name__)


class Robot:
    def __init__(
        self, config: Config, ports: Ports, site_map: SiteMap | None, has_ranges: bool = True
    ) -> None:
        self.id, self.config, self.ports = config.robot.id, config, ports
        self.state_dir = config.robot.state_dir
        self.map: SiteMap | None = None
        self.velocity: Twist = STILL
        """What the gate let through at the last tick."""
        self.activity: str | None = None
        """A task may set this to show a mode of its own, such as "riding"."""
        self.config_version = 0
        self.features: list[Feature] = []
        self._boot = boot_of(ports)
        self._unstudied: dict[str, Scan] = {}
        self._studied = -math.inf
        self._events = {level: TokenBucket(5, 50) for level in _LOG_LEVELS}

        self.store = StateStore(self.state_dir, ports.workers, self.event)
        self.track = OdometryTrack()
        self.gate = Gate(config, self.event)
        self.gate.expect_ranges(has_ranges)
        self.localization = scan_localizer.ScanLocalizer(
            config.localization, self.track, ports.workers, ports.clock, ports.seed, self.event
        )
        self.navigator = navigator.Navigator(
            config, self.localization, self.track, self.gate, ports.workers, ports.clock, self.event
        )
        self.commands = Commands(
            lambda reply: self.publish("reply", reply),
            self.clock,
            self.store,
            self._veto,
            lambda: ports.bus.publish(self.topic("cmd"), b"", Delivery.STORED),
        )
        self.handle = self.commands.handle
        self.problems: dict[str, str] = {}
        # Before the subscription to commands, so that a stored stop arrives ahead of any goal.
        self.stops = Stops(
            ports.bus,
            self.clock,
            f"robots/{self.id}",
            config.mqtt.prefix,
            self.gate,
            self.store,
            lambda reason: self.commands.end("cancelled", reason),
        )

        self._operations = Operations(self)
        self.goal_of = self._operations.goal_of
        self.travel: Callable[[Goto], Task[None]] = self._operations.travel
        self.set_pose: Callable[[SetPose], Task[None] | None] = self._operations.set_pose
        self.teleop: Callable[[Teleop], Task[None]] = self._operations.teleop
        self._telemetry = Telemetry(self)
        self.pose_source: Callable[[], PoseMessage | None] = self._telemetry.indoor_pose
        self.status_source: Callable[[], Status] = lambda: self.localization.status
        self.health_source: Callable[[], dict[str, Health]] = dict

        if site_map:
            self._switch(site_map, self._prepare(site_map))
        self.saved_pose = self.shared(PersistedState).saved_pose
        """Where the last run ended."""
        self.start = self.shared(PersistedState).start
        """``localization.start``, unless the daemon has only restarted itself."""
        self._load_features()
        self.presence = Presence(ports, self.id, config.mqtt.prefix, self.commands.receive)
        self._note_problems()
        self._telemetry.tick()
        # Last, so that whoever sees it can send a command and be heard.
        self.presence.announce(True)

    @property
    def now(self) -> float:
        return self.ports.clock()

    @property
    def grounded(self) -> str | None:
        """Why the robot may not move at all, if it may not."""
        return self.gate.latched or self.presence.duplicate_id

    def clock(self) -> Clock:
        return Clock(self._boot, round(self.now, 3))

    def topic(self, name: str) -> str:
        return f"robots/{self.id}/{name}"

    def publish(self, name: str, message: Any, delivery: Delivery = Delivery.RELIABLE) -> None:
        self.ports.bus.publish(self.topic(name), encode(message), delivery)

    def event(self, kind: str, text: str, level: Any = "info") -> None:
        """Tell the operators and the log. Beyond five a second of one level, events are dropped."""
        rank: Level = level
        if self._events[rank].take(self.now):
            _logger.log(_LOG_LEVELS[rank], "%s", text)
            self.publish("event", Event(kind, rank, text, round(self.ports.wall_clock(), 3)))

    def shared(self, kind: type[F]) -> F:
        """The robot's one feature of this class, made on first use as ``kind(robot)``."""
        for feature in self.features:
            if type(feature) is kind:
                return feature
        make: Callable[[Robot], F] = kind
        self.features.append(made := make(self))
        return made

    def on_reading(self, reading: Reading) -> None:
        if isinstance(reading, Odometry):
            self.track.add(reading)
        if isinstance(reading, Scan):
            self._on_scan(reading)
        else:
            self.gate.on_reading(reading)
        self._telemetry.on_reading(reading)
        for feature in self.features:
            feature.on_reading(reading)

    def tick(self) -> None:
        if self.commands.current:
            self._look_for_obstacles()
        self.localization.tick()
        for feature in self.features:
            feature.tick()
        self.store.tick(self.now)
        self.stops.save()
        self.presence.tick()
        self._note_problems()
        if self.grounded:
            self.commands.end("failed", self.grounded)
        wanted, now = self.commands.step(), self.now
        self.gate.request(wanted, now)
        self.velocity = self.gate.output(now)
        self._telemetry.tick()

    def close(self) -> None:
        self.velocity = STILL
        self.commands.close()
        self.stops.save()
        for feature in reversed(self.features):
            feature.close()
        self.presence.announce(False)

    def place_at(self, pose: Pose, trusted: bool = True) -> None:
        """Start localising from a pose that a person gave, or that was saved."""
        self.localization.seed(Estimate(self.now, pose, _ROUGHLY), trusted=trusted)

    def use_map(self, site_map: SiteMap, start: Estimate | None) -> Task[None]:
        """Stand while a map is prepared, then switch localiser, planner and masks together."""
        job = self.ports.workers.submit("maps", lambda: self._prepare(site_map))
        prepared = yield from result_of(job, self.ports.clock, 120, "Preparing the map")
        self._switch(site_map, prepared, start)

    def _on_scan(self, scan: Scan) -> None:
        """With nothing to do, a robot need not study every scan for obstacles, unless its view is
        so narrow that something could slip out of it meanwhile."""
        self.localization.on_scan(scan)
        self._unstudied[scan.source] = scan
        if self.commands.current or not is_wide(scan) or self.now >= self._studied + _IDLE_STUDY:
            self._look_for_obstacles()

    def _look_for_obstacles(self) -> None:
        while self._unstudied:
            self._studied, (_, scan) = self.now, self._unstudied.popitem()
            self.gate.on_reading(scan)
            self.navigator.on_scan(scan)

    def _prepare(
        self, site_map: SiteMap
    ) -> tuple[scan_localizer.LikelihoodField, navigator.Costmap]:
        return scan_localizer.prepare(site_map.grid), navigator.prepare(
            site_map, self.config.clearances
        )

    def _switch(
        self,
        site_map: SiteMap,
        prepared: tuple[scan_localizer.LikelihoodField, navigator.Costmap],
        start: Estimate | None = None,
    ) -> None:
        self.map = site_map
        self.localization.use_map(site_map.name, prepared[0])
        self.navigator.use_map(prepared[1])
        if start:
            self.localization.seed(start)
        for feature in self.features:
            feature.on_map(site_map)

    def _load_features(self) -> None:
        configured = [name for name in _OPTIONAL_FEATURES if getattr(self.config, name) is not None]
        for name in ("recording", "watch", *configured):
            module = importlib.import_module(f".._features.{name}.feature", __package__)
            self.features.append(module.create(self))

    def _veto(self) -> str | None:
        latched = self.gate.latched and f"{self.gate.latched} Send `release` before moving."
        return self.presence.duplicate_id or latched

    def _note_problems(self) -> None:
        found = {
            "duplicate_id": self.presence.duplicate_id,
            "deaf": self.presence.deafness,
            "disk": self.store.problem,
        }
        problems = {kind: text for kind, text in found.items() if text}
        for kind, text in problems.items():
            if kind not in self.problems:
                self.event(kind, text, "warning" if kind == "disk" else "alarm")
        self.problems = problems
