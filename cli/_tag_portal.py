"""Portal tags: a marker beside a QR code that names a building and a map."""

import argparse
from pathlib import Path

from .._common.errors import WaypostError
from .._maps.portal_tag import TagLine
from .._maps.tag_families import DEFAULT_FAMILY, FAMILIES
from ..daemon._features.portals.prints import portal_prints
from ..hub._maps.folder import read_portals
from ._common import positive, warn, whole
from ._sheet import Sheet, add_sheet_options, write_sheets

_MAX_MODULES = 33
"""Modules along the side of a QR code (version 4). A denser one is read only from close by."""


def configure(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "folder", nargs="?", type=Path, metavar="FOLDER", help="every tag of a building"
    )
    source.add_argument(
        "--line", metavar="TEXT", help="one tag: 'server, zip code, address, map code'"
    )
    parser.add_argument(
        "--id", type=whole, help="the marker's id: needed with --line, else a filter"
    )
    parser.add_argument("--size", type=positive, metavar="M", help="with --line (default: 0.06)")
    parser.add_argument(
        "--family", choices=FAMILIES, help=f"with --line (default: {DEFAULT_FAMILY})"
    )
    add_sheet_options(parser)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    if arguments.folder is None:
        if arguments.id is None:
            raise WaypostError("--line needs --id, the marker's number.")
        size, family = arguments.size or 0.06, arguments.family or DEFAULT_FAMILY
        sheets = [_sheet(TagLine.parse(arguments.line), arguments.id, size, family, [])]
    elif arguments.size or arguments.family:
        raise WaypostError(
            "Robots take a building's `tag_size` and `family` from portals.toml: set them there."
        )
    else:
        sheets = _sheets_of(arguments.folder, arguments.id)
    if any(len(sheet.prints[1].cells) > _MAX_MODULES for sheet in sheets):
        warn("A line is so long that its QR code will be read only from close by. Use larger tags.")
    write_sheets(arguments, sheets)


def _sheets_of(folder: Path, only: int | None) -> list[Sheet]:
    file = read_portals(folder)
    if file.server is None:
        raise WaypostError(
            "portals.toml has no `server`: give the name by which robots know the broker."
        )
    sheets, printed = [], set()
    for code, entry in file.maps.items():
        for tag in entry.tags:
            # A portal is listed by both of its maps, but is one piece of paper.
            identity = (tag.id, frozenset((code, tag.link)))
            arrival = any(
                other.id == tag.id and other.link == code
                for each in file.maps.values()
                for other in each.tags
            )
            if only not in (None, tag.id) or identity in printed or (arrival and not tag.link):
                continue
            printed.add(identity)
            line = TagLine.parse(str(TagLine(file.server, file.code, code)))
            where = f"The marker's centre on {code}: x {tag.x:g}, y {tag.y:g}, yaw {tag.yaw:g}."
            notes = [where, *([f"It leads to {tag.link}."] if tag.link else [])]
            sheets.append(_sheet(line, tag.id, file.tag_size, file.family, notes))
    return sheets


def _sheet(line: TagLine, marker: int, size: float, family: str, notes: list[str]) -> Sheet:
    advice = f"{family}, {100 * size:g} cm. Hang it upright, at the height of the robots' cameras."
    return Sheet(
        f"Portal tag {marker}",
        portal_prints(line, marker, size, family),
        [str(line), *notes, advice],
    )
