"""A robot core joined to its devices."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future
from typing import Protocol

from msgspec import structs

from ..._common.errors import WaypostError
from ..._common.geometry import STILL, Twist
from ..._common.health import Health
from ..._common.ports import Ports
from ..._maps.grid import SiteMap
from ..._maps.local import load_site_map
from ...drivers._readings import Reading
from .._config.config import Config
from .._localization.persisted import PersistedState
from .robot import Robot

_LIVE_LIMITS = ("max_speed", "max_turn_rate", "max_acceleration", "max_turn_acceleration")
_LIVE_TABLES = ("navigation", "safety")
_STILL_FOR = 1.0


class Hardware(Protocol):
    @property
    def has_ranges(self) -> bool: ...

    def start(self, deliver: Callable[[Reading], None]) -> None: ...

    def poll(self) -> None: ...

    def drive(self, twist: Twist) -> None: ...

    def health(self) -> dict[str, Health]: ...

    def close(self) -> None: ...


class Restart(Exception):
    """Raised from a tick, to have the daemon closed and started afresh."""


def _taken_live(running: Config, new: Config) -> Config:
    limits = {key: getattr(new.robot, key) for key in _LIVE_LIMITS}
    tables = {table: getattr(new, table) for table in _LIVE_TABLES}
    if running.updates and new.updates:  # Switching them on or off takes a restart.
        tables["updates"] = new.updates
    return structs.replace(running, robot=structs.replace(running.robot, **limits), **tables)


def is_live(running: Config, new: Config) -> bool:
    """Whether a daemon can go from one to the other without a restart."""
    return _taken_live(running, new) == new


class Daemon:
    def __init__(
        self,
        config: Config,
        ports: Ports,
        hardware: Hardware,
        site_map: SiteMap | None = None,
        reread: Callable[[], Config] | None = None,
    ) -> None:
        warnings: list[str] = []
        if site_map is None and config.map:
            site_map = load_site_map(config.map, warnings.append)
        self.robot = Robot(config, ports, site_map, hardware.has_ranges)
        self.robot.health_source = hardware.health
        self.restart_pending = self.hold_restart = False
        self._hardware, self._reread = hardware, reread
        self._health: dict[str, Health] = {}
        self._busy = self._examined = ports.clock()
        for warning in warnings:
            self.robot.event("map", warning, "warning")
        hardware.start(self.robot.on_reading)

    def tick(self) -> None:
        robot = self.robot
        self._hardware.poll()
        robot.tick()
        self._hardware.drive(robot.velocity)
        now = robot.now
        if now > self._examined + 0.5:
            self._examined = now
            self._report_health()
        odometry = robot.track.latest
        rolling = odometry and odometry.stamp > now - 1 and abs(odometry.twist.v) > 0.02
        if robot.commands.current or robot.velocity != STILL or rolling:
            self._busy = now
        elif self.restart_pending and not self.hold_restart and now > self._busy + _STILL_FOR:
            robot.shared(PersistedState).restarting = True
            raise Restart

    def reconfigure(self, config: Config) -> None:
        """Take what can be taken now, and restart for the rest when next standing idle."""
        robot = self.robot
        robot.config = _taken_live(robot.config, config)
        robot.gate.configure(robot.config)
        robot.navigator.configure(robot.config)
        self.restart_pending = robot.config != config
        self._busy = robot.now

    def reload(self) -> None:
        def apply(job: Future[Config]) -> None:
            try:
                self.reconfigure(job.result())
            except WaypostError as error:
                self.robot.event("config", f"{error} The old settings stay.", "warning")
                return
            rest = " Some of it needs a restart, which will come once the robot is idle."
            text = "The configuration is reloaded."
            self.robot.event("config", text + rest * self.restart_pending)

        if self._reread:
            self.robot.ports.workers.submit("config", self._reread, apply)

    def close(self) -> None:
        try:
            self._hardware.close()
        finally:
            self.robot.close()

    def _report_health(self) -> None:
        for name, health in self._hardware.health().items():
            before, self._health[name] = self._health.get(name), health
            if health.ok and not (before and before.ok):
                self.robot.event("device", f"{name} is working.")
            elif not health.ok and health != before:
                text = " ".join(filter(None, (f"{name}:", health.problem, health.fix)))
                self.robot.event("device", text, "warning")
