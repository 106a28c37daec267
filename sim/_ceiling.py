"""Overhead units in a simulated site: real units, fed with rendered pictures."""

from __future__ import annotations

from .._common.geometry import Pose
from .._common.ports import Ports
from .._maps.grid import SiteMap
from ..drivers._readings import Frame
from ..hub._igps.calibration import FloorCalibration
from ..hub._igps.unit import Unit, will_of
from ._body import Body, BodySpec
from ._nodes import Node, SimRobot
from ._overhead import PAINTS, Card, Overhead, calibrate
from ._site import Site

_FRAME_PERIOD = 0.1
"""Seconds between an overhead camera's frames: two ticks."""


class SimUnit(Unit):
    """An iGPS unit on a simulated camera. Each frame reaches it a tick after its capture."""

    def __init__(
        self,
        name: str,
        calibration: FloorCalibration,
        ports: Ports,
        camera: Overhead,
        ceiling: Ceiling,
    ) -> None:
        super().__init__(name, calibration, ports)
        self.camera, self._ceiling = camera, ceiling
        self.started = self._due = ceiling.site.time
        self._frame: Frame | None = None

    def tick(self) -> None:
        if self._frame:
            self.on_frame(self._frame)
            self._frame = None
        if self._ceiling.site.time >= self._due - 1e-6:
            self._due += _FRAME_PERIOD
            cards = {body.pose: card for body, card in self._ceiling.cards.items()}
            self._frame = Frame(self._ports.clock(), self.camera.render(cards), self.camera.lens)
        super().tick()


class Ceiling:
    """A site's overhead units, and the coloured cards by which they recognise robots."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.cards: dict[Body, Card] = {}
        self.units: dict[str, Node[SimUnit]] = {}

    def add_unit(
        self,
        name: str,
        camera: Overhead,
        calibration: FloorCalibration | None = None,
        clock_offset: float | None = None,
    ) -> Node[SimUnit]:
        fit = calibration or calibrate(camera, 100 * self.site.seed + len(self.units))
        self.units[name] = self.site.add_service(
            name, lambda ports: SimUnit(name, fit, ports, camera, self), will_of(name), clock_offset
        )
        return self.units[name]

    def add_robot(
        self,
        name: str,
        pose: Pose,
        site_map: SiteMap | None,
        colors: tuple[str, str],
        spec: BodySpec | None = None,
        knows_start: bool = False,
    ) -> SimRobot:
        """Add a robot with a card of these front and rear colours. By default it has no lidar and
        no starting pose."""
        card = Card(PAINTS[colors[0]], PAINTS[colors[1]])
        pattern = {"front": colors[0], "rear": colors[1], "height": card.height}
        robot = self.site.add_robot(
            name, pose, site_map, {"igps": pattern}, spec or BodySpec(lidar=None), knows_start
        )
        self.cards[robot.body] = card
        return robot

    def covers(self, body: Body, running_for: float = 0.0) -> bool:
        """Whether a unit that has run for ``running_for`` seconds has the robot's card in view."""
        patches = self.cards[body].discs(body.pose)[1:]
        return any(
            unit.alive
            and self.site.time - unit.service.started >= running_for
            and unit.service.camera.sees(patches)
            for unit in self.units.values()
        )
