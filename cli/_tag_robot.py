"""The tag for a robot's back, by which hitchhikers follow it."""

import argparse

from .._common.schema import check_name, convert
from ..daemon._config.hitchhiking import DEFAULT_TAG_SIZE, HitchhikingSettings
from ..daemon._features.hitchhiking.tag import robot_prints
from ._common import positive
from ._sheet import Sheet, add_sheet_options, write_sheets


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("robots", nargs="+", metavar="ID", help="as `id` in [robot]")
    parser.add_argument(
        "--size",
        type=positive,
        default=DEFAULT_TAG_SIZE,
        metavar="M",
        help=f"side of each black square (default: {DEFAULT_TAG_SIZE})",
    )
    add_sheet_options(parser)
    parser.set_defaults(run=_make)


def _make(args: argparse.Namespace) -> None:
    convert({"tag_size": args.size}, HitchhikingSettings, "--size")
    notes = [
        "Fix it flat and upright on the middle of the robot's back, at the height of the other "
        "robots' cameras. Keep the white margin.",
        f"In its [hitchhiking] table: tag_size = {args.size:g}",
    ]
    names = [check_name(name, "a robot's id") for name in args.robots]
    write_sheets(args, [Sheet(f"Robot {n}", robot_prints(n, args.size), notes) for n in names])
