"""The real daemon, in real time, on a simulated base and lidar."""

from .._common.errors import WaypostError
from .._common.geometry import Pose
from .._common.ports import Ports
from .._common.timing import Periodic
from .._maps.grid import Grid
from .._protocol.robot import TruePose
from .._protocol.topics import TRUTH
from ..daemon._app.daemon import Daemon
from ..daemon._config.config import Config
from ._body import BodySpec
from ._rig import SimulatedRig
from ._world import World

_LONGEST_STEP = 0.25
"""Seconds that the world advances at most in one tick, about a real base's command timeout."""
_TRUTH_PERIOD = 0.1
"""Seconds between true poses: twice the rate of the robot's own estimates."""


def world_with_robot(grid: Grid, start: Pose, radius: float, seed: int) -> World:
    world = World(grid, seed)
    if grid.index(start.x, start.y) is None:
        raise WaypostError(f"The start ({start.x:g}, {start.y:g}) is off the map.")
    if world.clearance(start, radius) < radius / 2:
        raise WaypostError(f"The start ({start.x:g}, {start.y:g}) is in a wall.")
    world.add_body(start, BodySpec(radius=radius))
    return world


class Standalone:
    """The service behind ``waypost sim``: steps the world, then ticks the daemon."""

    def __init__(self, world: World, config: Config, ports: Ports) -> None:
        self._world, self._ports, self._body = world, ports, world.bodies[0]
        self._name, self._stepped = config.robot.id, ports.clock()
        self._truth_timer = Periodic(_TRUTH_PERIOD)
        self._daemon = Daemon(config, ports, SimulatedRig(self._body, lambda: self._stepped))

    def tick(self) -> None:
        now = self._ports.clock()
        # Like a base with a timeout, the body does not run on while the process is held up.
        self._world.step(min(now - self._stepped, _LONGEST_STEP))
        self._stepped = now
        if self._truth_timer.due(now):
            body = self._body
            truth = TruePose(*body.pose, *body.twist, body.collisions, self._ports.wall_clock())
            TRUTH.publish(self._ports.bus, truth, robot=self._name)
        self._daemon.tick()

    def close(self) -> None:
        self._daemon.close()
