"""A simulated robot that starts from a real configuration file, and so can take updates."""

from dataclasses import replace
from typing import Any

import tomli_w

from .._common.geometry import Pose
from .._common.ports import Ports
from .._maps.rosmap import write_map
from ..daemon._app.daemon import Daemon
from ..daemon._app.launch import Launch
from ..daemon._config.config import Config
from ..daemon._config.local import LocalFile
from ..daemon._core.evidence import ROUGHLY, Fix, FixKind
from ..daemon._features.updates.overlay import merge
from ._network import VirtualNetwork
from ._nodes import SimRobot
from ._rig import SimulatedRig
from ._site import Site


def add_updatable_robot(site: Site, name: str, pose: Pose, tables: dict[str, Any]) -> SimRobot:
    """Its file is ``NAME.toml`` in the site's folder. Only the default broker address answers."""
    write_map(site.world.grid, site.folder / "floor.yaml")
    own = {"robot": {"id": name, "state_dir": name}, "map": {"file": "floor.yaml"}}
    path = site.folder / f"{name}.toml"
    path.write_text(tomli_w.dumps(merge(own, tables)))

    def start(_: Config, ports: Ports, rig: SimulatedRig) -> Daemon:
        with Launch(LocalFile(path), lambda _: rig) as launch:
            if launch.config.mqtt.address != Config().mqtt.address:
                nowhere = VirtualNetwork()
                nowhere.up = False
                ports = replace(ports, bus=nowhere.connect(name))
            return launch.daemon(ports)

    robot = site.add_robot(name, pose, None, factory=start)
    robot.robot.localization.apply(
        Fix(robot.ports.clock(), pose, ROUGHLY, "start", kind=FixKind.RESET)
    )
    return robot
