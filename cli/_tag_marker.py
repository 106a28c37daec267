"""Plain ArUco or AprilTag markers."""

import argparse

from .._maps.tag_families import DEFAULT_FAMILY, FAMILIES
from ..daemon._vision.prints import marker_print
from ._common import positive, whole
from ._sheet import Sheet, add_sheet_options, write_sheets


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("ids", nargs="+", type=whole, metavar="ID")
    parser.add_argument("--family", choices=FAMILIES, default=DEFAULT_FAMILY)
    parser.add_argument(
        "--size", type=positive, default=0.1, metavar="M", help="side of the black square"
    )
    add_sheet_options(parser)
    parser.set_defaults(run=_make)


def _make(args: argparse.Namespace) -> None:
    sheets = [
        Sheet(
            f"Marker {id} of {args.family}",
            [marker_print(id, args.size, family=args.family)],
            [f"Side {1000 * args.size:g} mm."],
        )
        for id in args.ids
    ]
    write_sheets(args, sheets)
