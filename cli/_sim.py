"""``waypost sim``"""

import argparse
from pathlib import Path

from msgspec import structs

from .._common.schema import check_name
from .._maps.rosmap import read_map
from .._maps.settings import MapSettings
from ..daemon._app.main import claim, run_robot
from ..daemon._config.config import Config, read_config
from ..daemon._config.robot import PoseSettings
from ..sim._standalone import Standalone, world_with_robot
from ._broker import add_broker_options, broker_settings
from ._common import pose, whole


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--map", type=Path, required=True, metavar="YAML")
    parser.add_argument("--start", type=pose, required=True, metavar="X,Y,YAW")
    parser.add_argument("--robot", metavar="ID", help="default: robot")
    parser.add_argument("--state-dir", type=Path, metavar="DIR", help="default: keep nothing")
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="take limits, places and masks from this file"
    )
    parser.add_argument(
        "--unknown-start", action="store_true", help="do not tell the daemon where it starts"
    )
    parser.add_argument("--seed", type=whole, default=0, help="of the body's flaws and noise")
    add_broker_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    base = read_config(arguments.config) if arguments.config else Config()
    name = check_name(arguments.robot or base.robot.id, "a robot's id")
    start = None if arguments.unknown_start else PoseSettings(**arguments.start._asdict())
    config = structs.replace(
        base,
        robot=structs.replace(base.robot, id=name, state_dir=arguments.state_dir),
        mqtt=broker_settings(arguments),
        map=structs.replace(base.map or MapSettings(file=arguments.map), file=arguments.map),
        localization=structs.replace(base.localization, start=start),
    )
    grid = read_map(arguments.map).grid
    world = world_with_robot(grid, arguments.start, config.robot.radius, arguments.seed)
    if arguments.state_dir:
        claim(arguments.state_dir)
    run_robot(config, lambda ports: Standalone(world, config, ports))
