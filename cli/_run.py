"""``waypost run``"""

import argparse
from pathlib import Path

from ..daemon._app.daemon import Restart
from ..daemon._app.launch import Launch
from ..daemon._app.main import claim, run_robot, start_afresh
from ..daemon._config.local import LocalFile
from ..daemon._hardware.rig import Rig


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="FILE")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    local = LocalFile(arguments.config)
    claim(local.config.robot.state_dir or local.folder)
    try:
        with Launch(local, lambda config: Rig(config, local.folder)) as launch:
            run_robot(launch.config, launch.daemon)
    except Restart:
        start_afresh()
