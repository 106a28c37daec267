"""``waypost tag``. A module ``_tag_KIND.py`` with ``configure`` is ``waypost tag make KIND``."""

import argparse
import importlib
import math
import pkgutil
from pathlib import Path
from typing import Any

import numpy as np

from .._maps.tag_families import FAMILIES
from ..daemon._vision.landmark_codes import decode
from ..daemon._vision.reader import read_still
from ..daemon._vision.sighting import Sighting
from ._common import add_json, print_json, printable
from ._picture import read_picture


def configure(parser: argparse.ArgumentParser) -> None:
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    make = commands.add_parser("make", help="print a tag true to scale")
    kinds = make.add_subparsers(title="kinds", metavar="KIND", required=True)
    for _, name, _ in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if name.startswith("_tag_"):
            module = importlib.import_module(f".{name}", __package__)
            about = module.__doc__ or ""
            summary = about.partition("\n")[0].rstrip(".")
            kind = name.removeprefix("_tag_")
            module.configure(kinds.add_parser(kind, help=summary, description=about))

    read = commands.add_parser("read", help="read the QR codes and markers in pictures")
    read.add_argument("images", nargs="+", metavar="IMAGE")
    read.add_argument(
        "--family",
        action="append",
        choices=FAMILIES,
        help="look only for these markers (default: all)",
    )
    read.add_argument("--map", default="", metavar="NAME", help="know this map's own landmarks")
    add_json(read)
    read.set_defaults(run=_read)


def _read(args: argparse.Namespace) -> None:
    report = {}
    for name in args.images:
        sightings = read_still(read_picture(Path(name)), args.family or FAMILIES)
        report[name] = tags = [_describe(sighting, args.map) for sighting in sightings]
        if not args.json:
            for line in [_sentence(tag) for tag in tags] or ["no tags"]:
                print(printable(f"{name}: {line}"))
    if args.json:
        print_json(report)


def _describe(sighting: Sighting, map_name: str) -> dict[str, Any]:
    corners = sighting.corners.round(2).tolist()
    if sighting.text is None:
        return {"id": sighting.id, "family": sighting.family, "corners": corners}
    tag: dict[str, Any] = {"text": sighting.text, "corners": corners}
    if landmark := decode(sighting.text, map_name):
        pose = {
            key: round(getattr(landmark.mount, key), 5) for key in landmark.mount.__struct_fields__
        }
        tag["landmark"] = pose | {"size": landmark.size}
    return tag


def _sentence(tag: dict[str, Any]) -> str:
    x, y = np.mean(tag["corners"], axis=0)
    if "id" in tag:
        return f"marker {tag['id']} of {tag['family']} at pixel {x:.0f},{y:.0f}"
    line = f"QR code at pixel {x:.0f},{y:.0f}: {tag['text']}"
    if pose := tag.get("landmark"):
        line += f" (a landmark at {pose['x']:g},{pose['y']:g},{pose['z']:g}"
        line += f", yaw {math.degrees(pose['yaw']):.1f} degrees)"
    return line
