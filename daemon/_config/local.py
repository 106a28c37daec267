"""The robot's own configuration file."""

import os
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from ..._common.files import read_text
from ..._common.schema import convert, parse_toml
from .config import Config


class LocalFile:
    """The file as raw tables and as a checked ``Config``, without any pushed update."""

    def __init__(self, path: Path) -> None:
        self.path, self.folder = path, path.parent
        self.tables = parse_toml(read_text(path), str(path))
        self.config = self.convert(self.tables, str(path))

    def convert(self, tables: dict[str, Any], source: str) -> Config:
        """The state folder defaults to systemd's ``StateDirectory``, or else one in the home."""
        config = convert(tables, Config, source, self.folder)
        if config.robot.state_dir:
            return config
        given = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
        home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
        folder = Path(given) if given else Path(home, "waypost", config.robot.id)
        return replace(config, robot=replace(config.robot, state_dir=folder))
