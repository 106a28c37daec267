"""``waypost map``: look at a map, and exchange buildings with the hub."""

import argparse
import hashlib
from pathlib import Path

from .._maps.rosmap import read_occupancy
from ._common import add_json, print_json, warn
from ._map_hub import add_commands


def configure(parser: argparse.ArgumentParser) -> None:
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    info = commands.add_parser("info", help="describe a ROS map")
    info.add_argument("map", type=Path, metavar="YAML")
    add_json(info)
    info.set_defaults(run=_info)
    add_commands(commands)


def _info(arguments: argparse.Namespace) -> None:
    occupancy = read_occupancy(arguments.map)
    grid, counts = occupancy.values, occupancy.counts()
    for warning in occupancy.warnings:
        warn(warning)
    if arguments.json:
        print_json(
            {
                "version": 1,
                "width": grid.width,
                "height": grid.height,
                "resolution": grid.resolution,
                "origin": list(grid.origin),
                "mode": occupancy.header.mode,
                **counts,
                "cells_sha256": hashlib.sha256(grid.cells.data).hexdigest(),
                "warnings": occupancy.warnings,
            }
        )
        return
    metres = f"{grid.width * grid.resolution:.1f} x {grid.height * grid.resolution:.1f} m"
    print(f"size          {grid.width} x {grid.height} cells of {grid.resolution:g} m ({metres})")
    print("origin        {:g}, {:g}, {:g}".format(*grid.origin))
    print(f"mode          {occupancy.header.mode}")
    for name, count in counts.items():
        print(f"{name:<14}{count:,} ({count / grid.cells.size:.1%})")
