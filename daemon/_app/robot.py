"""One robot: readings and commands go in, a velocity and messages come out."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ... import __version__
from ..._common.errors import Code, WaypostError
from ..._common.geometry import STILL, Twist
from ..._common.health import Health
from ..._common.ports import Ports
from ..._common.tasks import BackgroundTasks
from ..._common.timing import Periodic
from ..._maps.grid import SiteMap
from ..._protocol.commands import Cancel, Clock, Estop, Goto, Ping, Release, SetPose, Teleop
from ..._protocol.robot import Level, State, Status
from ..._runtime.clocks import boot_of
from ...drivers._readings import BaseStatus, Odometry, Reading, Scan
from .._config.config import Config
from .._core.commands import Commands
from .._core.events import Events
from .._core.feature import Features, GuardedWorkers
from .._core.presence import Presence
from .._core.scans import is_wide
from .._core.store import StateStore
from .._core.track import OdometryTrack
from .._localization.localization import Localization
from .._localization.persisted import PersistedState
from .._localization.scan_localizer import ScanLocalizer
from .._navigation.active_map import ActiveMap
from .._navigation.constraints import Constraints
from .._navigation.motion import Motion
from .._navigation.navigator import Navigator
from .._safety.gate import Gate
from .._safety.stops import Stops
from . import operations
from .telemetry import Telemetry

_IDLE_SCAN_PERIOD = 1.0
"""Seconds between the scans in which a robot with nothing to do looks for obstacles."""
_ROLLING = 0.02
"""A robot whose odometry shows more (m/s) is moving, even if it is only being pushed."""


class Robot:
    """The parts that every robot has. Features are added to it, and then it is started."""

    def __init__(
        self,
        config: Config,
        ports: Ports,
        site_map: SiteMap | None,
        has_ranges: bool,
        health: Callable[[], dict[str, Health]],
    ) -> None:
        self.features = Features(self._stop_for_crash)
        ports = replace(ports, workers=GuardedWorkers(ports.workers, self.features))
        self.id, self.config, self.ports, self._health = config.robot.id, config, ports, health
        bus, workers, clock = ports.bus, ports.workers, ports.clock
        self.velocity: Twist = STILL
        """What the gate let through at the last tick."""
        self.problems: dict[str, str] = {}
        self._boot, self._idle_scans = boot_of(ports), Periodic(_IDLE_SCAN_PERIOD)
        self._unused_scans: dict[str, Scan] = {}
        self._status = Status.UNKNOWN

        self.report = report = Events(ports, self.id)
        self.store = StateStore(config.robot.state_dir, workers, report)
        self.track, self.tasks = OdometryTrack(), BackgroundTasks()
        self.gate = gate = Gate(config, report)
        gate.expect_ranges(has_ranges)
        on_map = ScanLocalizer(config.localization, self.track, workers, clock, ports.seed, report)
        self.localization = localization = Localization(on_map)
        self.navigator = Navigator(
            config, localization, self.track, gate, Constraints(clock), workers, clock, report
        )
        self.maps = ActiveMap(on_map, self.navigator, self._on_map)
        self.motion = Motion(self.navigator, localization)
        self.commands = Commands(bus, self.id, self.clock, self.store, self._veto)
        # Before the subscription to commands, so that a stored stop arrives ahead of any goal.
        self.stops = Stops(bus, self.clock, config, gate, self.store, self._cancel)
        self.presence = Presence(ports, self.id, config.mqtt.prefix)
        self._telemetry = Telemetry(ports, self.id, localization, self.describe)
        if site_map:
            self.maps.load(site_map)
        persisted = PersistedState(config.localization.start, self.store, localization, gate, clock)
        self.persisted = self.features.add("saved pose", persisted)
        self._register_commands()

    def start(self) -> None:
        self.presence.listen(self.commands.receive)
        self._note_problems()
        self._publish()
        # Last, so that whoever sees it can send a command and be heard.
        self.presence.announce(True)

    @property
    def moving(self) -> bool:
        latest = self.track.latest
        fresh = latest and latest.stamp > self.ports.clock() - 1
        return self.velocity != STILL or bool(latest and fresh and abs(latest.twist.v) > _ROLLING)

    def clock(self) -> Clock:
        return Clock(self._boot, round(self.ports.clock(), 3))

    def configure(self, config: Config) -> None:
        """Take settings that differ only in what can be changed live."""
        self.config = config
        self.gate.configure(config)
        self.navigator.configure(config)

    def on_reading(self, reading: Reading) -> None:
        if isinstance(reading, Odometry):
            self.track.add(reading)
        elif isinstance(reading, BaseStatus):
            self._telemetry.on_status(reading)
        if isinstance(reading, Scan):
            self._on_scan(reading)
        else:
            self.gate.on_reading(reading)
        self.features.each(lambda feature: feature.on_reading(reading))

    def tick(self) -> None:
        if self.commands.current:
            self._look_for_obstacles()
        self.features.guard("localization", self.localization.tick)
        self.features.guard("a background task", self.tasks.tick)
        self.features.each(lambda feature: feature.tick())
        self.features.guard("a constraint", self.motion.constraints.tick)
        self.store.tick(self.ports.clock())
        self.stops.save()
        self.presence.tick()
        self._note_problems()
        if cause := self._grounded():
            self.commands.end("failed", cause)
        wanted = self.commands.step()
        wanted, now = self.motion.shape(wanted, self.commands.started), self.ports.clock()
        self.gate.request(wanted, now)
        self.velocity = self.gate.output(now)
        self._publish()

    def close(self) -> None:
        self.velocity = STILL
        self.commands.close()
        self.stops.save()
        self.tasks.close()
        self.features.close()
        self.presence.announce(False)

    def describe(self) -> State:
        site_map, goal, command = self.maps.current, self.motion.goal, self.commands.current
        state = State(
            mode=self._mode(),
            localization=self._status,
            map=self.maps.name,
            building=site_map.building if site_map else None,
            goal=operations.as_goto(goal, command) if goal and command else None,
            reason=self.gate.latched or self.presence.duplicate_id or self._holding(),
            battery=self._telemetry.battery,
            devices=self._health(),
            config_version=0,
            version=__version__,
            stop_id=self.stops.stop_id,
            stopped_at=self.stops.stopped_at,
            problems=self.problems,
            rejoining=self.presence.rejoining,
        )
        self.features.each(lambda feature: feature.describe(state))
        return state

    def _register_commands(self) -> None:
        register, clock = self.commands.register, self.ports.clock
        register(Goto, lambda command: self.motion.go_to(operations.goal_of(command)))
        register(Cancel, lambda c: self._cancel(f"Cancelled by command {c.id}.", Code.CANCELLED))
        register(Estop, self.stops.estop)
        register(Release, self.stops.release)
        register(SetPose, partial(operations.set_pose, self.localization, self.maps, clock))
        register(Teleop, partial(operations.teleop, clock, self._holding))
        register(Ping, lambda _: None)

    def _publish(self) -> None:
        self.features.guard("localization", self._note_status)
        stopping = self.stops.stop_id, self.problems, self.presence.rejoining
        where = self._status, self.maps.current, self.motion.goal
        self._telemetry.note((self._mode(), where, stopping))
        self.features.guard("localization", self._telemetry.send_pose, self.clock, self.moving)
        self._telemetry.send_state()

    def _note_status(self) -> None:
        self._status = self.localization.reported.status or Status.UNKNOWN

    def _mode(self) -> str:
        if self.gate.latched:
            return "estop"
        if (command := self.commands.current) is None:
            return "idle"
        return self.motion.activity or ("teleop" if isinstance(command, Teleop) else "navigating")

    def _on_scan(self, scan: Scan) -> None:
        """An idle robot looks for obstacles in few scans, unless its view is so narrow that
        something could pass out of it between them."""
        self.features.guard("localization", self.localization.on_scan, scan)
        self._unused_scans[scan.source] = scan
        if self.commands.current or not is_wide(scan) or self._idle_scans.due(self.ports.clock()):
            self._look_for_obstacles()

    def _look_for_obstacles(self) -> None:
        while self._unused_scans:
            _, scan = self._unused_scans.popitem()
            self.gate.on_reading(scan)
            self.navigator.on_scan(scan)

    def _on_map(self, site_map: SiteMap, switched: bool) -> None:
        self.features.each(lambda feature: feature.on_map(site_map, switched))

    def _holding(self) -> str | None:
        return (
            self.motion.constraints.hold if self.commands.current else None
        ) or self.gate.holding

    def _cancel(self, reason: str, code: Code = Code.STOPPED) -> None:
        self.commands.end("cancelled", WaypostError(reason, code))

    def _stop_for_crash(self, reason: str) -> None:
        if not self.gate.latched:
            self.gate.latch(reason)

    def _grounded(self) -> WaypostError | None:
        """Why the robot may not move at all, if it may not."""
        if self.presence.duplicate_id:
            return WaypostError(self.presence.duplicate_id, Code.DUPLICATE_ID)
        return WaypostError(self.gate.latched, Code.STOPPED) if self.gate.latched else None

    def _veto(self) -> WaypostError | None:
        if (cause := self._grounded()) and cause.code is Code.STOPPED:
            return WaypostError(f"{cause} Send `release` before moving.", cause.code)
        return cause

    def _note_problems(self) -> None:
        found = {
            "duplicate_id": self.presence.duplicate_id,
            "deaf": self.presence.deafness,
            "disk": self.store.problem,
            **self.features.switched_off,
        }
        problems = {kind: text for kind, text in found.items() if text}
        for kind in [kind for kind in problems if kind not in self.problems]:
            level: Level = "warning" if kind == "disk" else "alarm"
            self.report(kind, problems[kind], level)
        self.problems = problems
