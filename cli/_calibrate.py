"""``waypost calibrate``"""

import argparse
import re
import sys
import time
from pathlib import Path

import numpy as np
from msgspec import to_builtins

from .._common.errors import WaypostError
from .._common.geometry import Floats
from ..daemon._app.launch import config_in_force
from ..drivers._camera_info import write_lens
from ..drivers._chessboard import Board, calibrate, find_corners
from ..drivers._readings import Frame
from ..drivers._registry import create_driver
from ._common import add_json, positive, print_json, printable, warn, whole
from ._picture import read_picture

_SUFFIXES = (".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp")
_PICTURES_LIMIT = 200
"""Pictures in one calibration. More only slow the fit down."""
_STEADY, _NOVEL = 0.005, 0.06
"""Mean movement of the corners, in picture widths. A view is kept if it moved less than the first
since the last frame, and is more than the second from every view kept."""

Views = dict[str, Floats]
Size = tuple[int, int]


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("pictures", nargs="*", type=Path, metavar="PICTURE", help="files, or folders of them")
    add("--board", type=_board, default=Board(9, 6), help="inner corners (default: 9x6)")
    add("--out", type=Path, required=True, metavar="FILE.yaml", help="a ROS camera_info file")
    add_json(parser)
    add = parser.add_argument_group("or take the pictures now").add_argument
    add("--config", type=Path, metavar="FILE", help="the robot's configuration")
    add("--device", default="camera", metavar="NAME", help="its camera (default: camera)")
    add("--views", type=whole, default=15, metavar="N", help="how many (default: 15)")
    add("--seconds", type=positive, default=300, help="the most to spend (default: 300)")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    if bool(arguments.pictures) == bool(arguments.config):
        raise WaypostError("Give either pictures of a chessboard, or --config to take them now.")
    if arguments.out.suffix.lower() not in (".yaml", ".yml"):
        raise WaypostError(f"--out must name a .yaml file, not {arguments.out}.")
    if arguments.config:
        views, size = _from_camera(arguments)
    else:
        views, size = _from_files(arguments.pictures, arguments.board)
    result = calibrate(list(views.values()), arguments.board, *size)
    rejected = [list(views)[index] for index in result.rejected]
    for name in rejected:
        warn(f"{name} fits badly, and is left out.")
    if result.coverage < 0.5:
        warn("The board kept away from the picture's edges, so distortion there is a guess.")
    write_lens(result.lens, arguments.out, arguments.device)
    lens, used = result.lens, len(views) - len(rejected)
    if arguments.json:
        figures = {"views": used, "error_px": result.error, "coverage": result.coverage}
        print_json({"version": 1, **to_builtins(lens), **figures, "rejected": rejected})
    else:
        print(
            f"Wrote {arguments.out} from {used} views: focal length {lens.fx:.1f} pixels "
            f"(within {200 * result.doubt:.1f} %), error {result.error:.2f} pixels."
        )


def _board(text: str) -> Board:
    match = re.fullmatch(r"([0-9]{1,2})[xX,]([0-9]{1,2})", text)
    if not match or min(board := Board(int(match[1]), int(match[2]))) < 3:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 9x6, each from 3 to 99")
    return board


def _from_files(given: list[Path], board: Board) -> tuple[Views, Size]:
    paths: list[Path] = []
    for path in given:
        inside = sorted(path.glob("[!.]*")) if path.is_dir() else None
        paths += [path] if inside is None else (p for p in inside if p.suffix.lower() in _SUFFIXES)
    if not 0 < len(paths) <= _PICTURES_LIMIT:
        raise WaypostError(f"There are {len(paths)} pictures; give up to {_PICTURES_LIMIT}.")
    views: Views = {}
    size = (0, 0)
    for path in paths:
        grey = read_picture(path)
        height, width = grey.shape
        if (corners := find_corners(grey, board)) is None:
            warn(f"{path} does not show the whole board.")
            continue
        if views and (width, height) != size:
            raise WaypostError(
                f"{printable(str(path))} is {width} x {height}, "
                f"but the pictures before it are {size[0]} x {size[1]}."
            )
        views[str(path)], size = corners, (width, height)
    return views, size


def _from_camera(arguments: argparse.Namespace) -> tuple[Views, Size]:
    """Keeps a view whenever the board is held still somewhere new."""
    name, path = arguments.device, arguments.config
    if (table := config_in_force(path).devices.get(name)) is None:
        raise WaypostError(f"{path} has no [devices.{name}]; name the camera with --device.")
    table = {key: value for key, value in table.items() if key not in ("calibration", "colour")}
    camera = create_driver(name, table, path.parent)
    if Frame not in camera.gives:
        raise WaypostError(f"[devices.{name}] is not a camera.")
    views: Views = {}
    size, before = (0, 0), None
    wanted, deadline = min(arguments.views, _PICTURES_LIMIT), time.monotonic() + arguments.seconds
    try:
        camera.open()
        print("Hold the board still, then move and tilt it. Reach the edges.", file=sys.stderr)
        while len(views) < wanted and time.monotonic() < deadline:
            for frame in (sample for sample in camera.read() if isinstance(sample, Frame)):
                size = (frame.lens.width, frame.lens.height)
                corners = find_corners(frame.image, arguments.board)
                steady = _apart(corners, before) < _STEADY * size[0]
                novel = all(_apart(corners, view) > _NOVEL * size[0] for view in views.values())
                if corners is not None and steady and novel:
                    views[f"View {len(views) + 1}"] = corners
                    print(f"View {len(views)} of {wanted}.", file=sys.stderr)
                before = corners
    finally:
        camera.close()
    return views, size


def _apart(one: Floats | None, other: Floats | None) -> float:
    if one is None or other is None:
        return float("inf")
    return min(float(np.linalg.norm(one - way, axis=1).mean()) for way in (other, other[::-1]))
