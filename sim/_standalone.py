"""The real daemon, in real time, on a simulated base and lidar."""

from .._common.errors import WaypostError
from .._common.geometry import Pose
from .._common.ports import Delivery, Ports
from .._maps.grid import Grid
from .._protocol.topic import encode
from ..daemon._app.daemon import Daemon
from ..daemon._config.config import Config
from ._body import BodySpec
from ._rig import SimulatedRig
from ._world import World

_LONGEST_STEP = 0.25


def world_with_robot(grid: Grid, start: Pose, radius: float, seed: int) -> World:
    world = World(grid, seed)
    if grid.index(start.x, start.y) is None:
        raise WaypostError(f"The start ({start.x:g}, {start.y:g}) is off the map.")
    if world.clearance(start, radius) < radius / 2:
        raise WaypostError(f"The start ({start.x:g}, {start.y:g}) is in a wall.")
    world.add_body(start, BodySpec(radius=radius))
    return world


class Standalone:
    def __init__(self, world: World, config: Config, ports: Ports) -> None:
        self._world, self._ports, self._body = world, ports, world.bodies[0]
        self._topic = f"sim/{config.robot.id}/truth"
        self._stepped, self._told = ports.clock(), 0.0
        self._daemon = Daemon(config, ports, SimulatedRig(self._body, lambda: self._stepped))

    def tick(self) -> None:
        now = self._ports.clock()
        # Like a base with a timeout, the body does not run on while the process is held up.
        self._world.step(min(now - self._stepped, _LONGEST_STEP))
        self._stepped = now
        if now >= self._told + 0.09:
            self._told = now
            truth = self._body.pose._asdict() | self._body.twist._asdict()
            truth |= {"collisions": self._body.collisions, "stamp": self._ports.wall_clock()}
            self._ports.bus.publish(self._topic, encode(truth), Delivery.TELEMETRY)
        self._daemon.tick()

    def close(self) -> None:
        self._daemon.close()
