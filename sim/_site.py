"""A whole site on virtual time: a world, a broker, robots, services and an operator."""

from __future__ import annotations

import random
import tempfile
from collections.abc import Callable, Generator
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from .._common.geometry import Pose
from .._common.ports import TICK, Ports, Service
from .._common.schema import convert
from .._maps.grid import Grid, SiteMap
from .._protocol import topics
from .._runtime.operator import Operator, Order
from ..daemon._app.daemon import Daemon
from ..daemon._config.config import Config
from ._body import BodySpec
from ._floorplan import Floorplan
from ._network import Link, Network, VirtualNetwork, Will
from ._nodes import Boot, Node, SimRobot, VirtualWorkers
from ._rig import SimulatedRig
from ._world import World

T = TypeVar("T")
S = TypeVar("S", bound=Service)

Script: TypeAlias = Generator[None, None, T]
"""A generator that yields whenever one tick is to pass."""

_EPOCH = 1_800_000_000.0
"""The Unix time (s) at which every run starts. It is fixed, so that runs repeat exactly."""


class Site:
    """Steps the world, the network and every process together, one tick at a time."""

    def __init__(self, seed: int = 0, network: Network | None = None) -> None:
        self.seed = seed
        self.tick = TICK
        self.network = network or VirtualNetwork(seed)
        self.world = World(Floorplan(1, 1).grid, seed)
        self.robots: dict[str, SimRobot] = {}
        self.wall_offset = 0.0
        """Seconds added to every machine's wall clock."""
        self.narrator: Callable[[str], None] = lambda _: None
        self._nodes: list[Node[Service]] = []
        self._random = random.Random(seed)
        self._scratch: tempfile.TemporaryDirectory[str] | None = None

    def __enter__(self) -> Site:
        return self

    def __exit__(self, *_: object) -> None:
        for node in reversed(self._nodes):
            node.stop()
        if self._scratch:
            self._scratch.cleanup()

    @property
    def time(self) -> float:
        return self.world.time

    @property
    def virtual(self) -> VirtualNetwork:
        """The virtual network, for injecting faults. Raises if the site runs on a real broker."""
        if not isinstance(self.network, VirtualNetwork):
            raise TypeError("this site runs on a real broker")
        return self.network

    @property
    def folder(self) -> Path:
        """A temporary folder, which is removed with the site."""
        self._scratch = self._scratch or tempfile.TemporaryDirectory(prefix="waypost-")
        return Path(self._scratch.name)

    @cached_property
    def operator(self) -> Operator:
        return self.add_service("operator", Operator).service

    @property
    def mean_error(self) -> float | None:
        """The mean position error (m) of all robots, sampled every 5 cm while they are tracking."""
        count = sum(robot.error_count for robot in self.robots.values())
        return sum(robot.error_sum for robot in self.robots.values()) / count if count else None

    def build(self, grid: Grid) -> World:
        """Make the world from the true walls. Call it before anything is added."""
        self.world = World(grid, self.seed)
        return self.world

    def add_service(
        self,
        name: str,
        factory: Callable[[Ports], S],
        will: Will | None = None,
        clock_offset: float | None = None,
    ) -> Node[S]:
        node = Node(self._machine(name, will, self._clock(clock_offset)), factory)
        self._nodes.append(node)
        return node

    def add_robot(
        self,
        name: str,
        pose: Pose,
        site_map: SiteMap | None,
        tables: dict[str, Any] | None = None,
        spec: BodySpec | None = None,
        knows_start: bool = True,
        factory: Callable[[Config, Ports, SimulatedRig], Daemon] | None = None,
    ) -> SimRobot:
        """``tables`` are those of its configuration file; paths are relative to ``folder``."""
        body, tables, clock = self.world.add_body(pose, spec), dict(tables or {}), self._clock(None)
        tables["robot"] = {"id": name, "radius": body.spec.radius} | tables.get("robot", {})
        if knows_start:
            tables["localization"] = {"start": pose._asdict()} | tables.get("localization", {})
        config, rig = convert(tables, Config, name, self.folder), SimulatedRig(body, clock)

        def start(ports: Ports) -> Daemon:
            return factory(config, ports, rig) if factory else Daemon(config, ports, rig, site_map)

        self.operator  # noqa: B018 (it must be there to hear the robot's first events)
        machine = self._machine(name, (topics.ONLINE.at(robot=config.robot.id), b"false"), clock)
        self.robots[name] = SimRobot(machine, start, rig)
        self._nodes.append(self.robots[name])
        return self.robots[name]

    def say(self, text: str) -> None:
        """Tell whoever is watching what happens next."""
        self.narrator(text)

    def step(self) -> None:
        self.world.step(self.tick)
        self.network.advance(self.time)
        for node in self._nodes:
            if node.alive:
                node.step()

    def play(self, script: Script[T]) -> T:
        """Step the site until the script ends, and return its result."""
        try:
            while True:
                next(script)
                self.step()
        except StopIteration as end:
            result: T = end.value
            return result

    def until(self, condition: Callable[[], object], seconds: float) -> Script[bool]:
        """Wait for the condition. The result is false if the time ran out first."""
        deadline = self.time + seconds - 1e-9
        while not condition():
            if self.time >= deadline:
                return False
            yield
        return True

    def sleep(self, seconds: float) -> Script[None]:
        yield from self.until(lambda: False, seconds)

    def command(self, robot: str, op: str, seconds: float = 300, **fields: Any) -> Script[Order]:
        """Send a command as the operator, and wait for its ending."""
        order = self.operator.send(robot, op, **fields)
        yield from self.until(lambda: order.ended, seconds)
        return order

    def run(self, seconds: float, until: Callable[[], object] = lambda: False) -> bool:
        return self.play(self.until(until, seconds))

    def _clock(self, offset: float | None) -> Callable[[], float]:
        # Each monotonic clock has its own zero, as on machines that booted at different times.
        ahead = self._random.uniform(100, 5000) if offset is None else offset
        return lambda: self.time + ahead

    def _machine(self, name: str, will: Will | None, clock: Callable[[], float]) -> Boot:
        def boot() -> tuple[Ports, Link, VirtualWorkers]:
            link, workers = self.network.connect(name, will), VirtualWorkers()
            seed = self._random.getrandbits(31)
            ports = Ports(link, workers, clock, lambda: _EPOCH + self.time + self.wall_offset, seed)
            return ports, link, workers

        return boot
