"""A robot core joined to its devices."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Protocol

from ..._common.errors import WaypostError
from ..._common.geometry import Twist
from ..._common.health import Health
from ..._common.ports import Ports
from ..._common.timing import Periodic
from ..._maps.grid import SiteMap
from ..._maps.local import load_site_map
from ...drivers._readings import Reading
from .._config.config import Config
from .._config.live import taken_live
from .robot import Robot
from .wiring import add_features

_STILL_FOR = 1.0
"""Seconds for which the robot must have stood idle before the daemon restarts itself."""
_HEALTH_PERIOD = 0.5
"""Seconds between looks at the devices, as often as the state is sent."""


class Hardware(Protocol):
    """A robot's devices, real or simulated."""

    @property
    def has_ranges(self) -> bool: ...

    def start(self, deliver: Callable[[Reading], None]) -> None: ...

    def poll(self) -> None: ...

    def drive(self, twist: Twist) -> None: ...

    def health(self) -> dict[str, Health]: ...

    def close(self) -> None: ...


class Restart(Exception):
    """Raised from a tick, to have the daemon closed and started afresh."""


class Daemon:
    """The ``Service`` of a robot. ``reread`` gives its configuration afresh, for a reload."""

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
        self.robot = Robot(config, ports, site_map, hardware.has_ranges, hardware.health)
        add_features(self.robot)
        self.robot.start()
        self.restart_pending = self.hold_restart = False
        self._hardware, self._reread = hardware, reread
        self._health: dict[str, Health] = {}
        self._busy, self._health_checks = ports.clock(), Periodic(_HEALTH_PERIOD)
        self._health_checks.due(self._busy)  # No device has had time to start.
        for warning in warnings:
            self.robot.report("map", warning, "warning")
        hardware.start(self.robot.on_reading)

    @property
    def config(self) -> Config:
        return self.robot.config

    def health(self) -> dict[str, Health]:
        return self._hardware.health()

    def end_on_crash(self, on: bool) -> None:
        self.robot.features.fail_fast = on

    def tick(self) -> None:
        robot = self.robot
        self._hardware.poll()
        robot.tick()
        self._hardware.drive(robot.velocity)
        now = robot.ports.clock()
        if self._health_checks.due(now):
            self._report_health()
        if robot.commands.current or robot.moving:
            self._busy = now
        elif self.restart_pending and not self.hold_restart and now > self._busy + _STILL_FOR:
            robot.persisted.restarting = True
            raise Restart

    def reconfigure(self, config: Config) -> None:
        """Take what can be taken now, and restart for the rest when next standing idle."""
        self.robot.configure(taken_live(self.config, config))
        self.restart_pending = self.config != config
        self._busy = self.robot.ports.clock()

    def reload(self) -> None:
        def apply(job: Future[Config]) -> None:
            try:
                self.reconfigure(job.result())
            except WaypostError as error:
                self.robot.report("config", f"{error} The old settings stay.", "warning")
                return
            rest = " Some of it needs a restart, which will come once the robot is idle."
            text = "The configuration is reloaded."
            self.robot.report("config", text + rest * self.restart_pending)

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
                self.robot.report("device", f"{name} is working.")
            elif not health.ok and health != before:
                text = " ".join(filter(None, (f"{name}:", health.problem, health.fix)))
                self.robot.report("device", text, "warning")
