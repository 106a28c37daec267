"""QR codes that tell a robot where it is.

Give the position of each code's centre in the map, in metres, with z above the floor. YAW is in
radians, anticlockwise from the map's x axis. Repeat the options for several sheets.
"""

import argparse
import math

from .._common.errors import WaypostError
from .._common.geometry import Mount, wrap
from .._common.schema import check_name
from ..daemon._vision.landmark_codes import Landmark, encode_coarse, encode_fine
from ..daemon._vision.prints import qr_print
from ._common import numbers, positive, warn
from ._sheet import Sheet, add_sheet_options, write_sheets

_ON_CEILING = math.pi / 2
"""The pitch, in radians, of a code that faces straight down."""


def configure(parser: argparse.ArgumentParser) -> None:
    for option, form, kind, text in (
        ("--ceiling", "X,Y,Z,YAW", _ceiling, "face down, with its top pointing along YAW"),
        ("--wall", "X,Y,Z,YAW", _wall, "upright, facing along YAW"),
        ("--pose", "X,Y,Z,ROLL,PITCH,YAW", _free, "facing along the x axis of this pose"),
    ):
        parser.add_argument(
            option, dest="mounts", action="append", type=kind, metavar=form, help=text
        )
    parser.add_argument(
        "--size",
        type=positive,
        metavar="M",
        help="side of the black square (default: 0.15, which fits A4; 0.21 if coarse)",
    )
    parser.add_argument(
        "--format",
        choices=("fine", "coarse"),
        default="fine",
        help="1 cm and 0.1 degree (the default), or 17 digits with 10 cm and 9 degrees",
    )
    parser.add_argument("--map", metavar="NAME", help="make robots ignore it on any other map")
    add_sheet_options(parser)
    parser.set_defaults(run=_make)


def _wall(text: str) -> Mount:
    x, y, z, yaw = numbers(text, "X,Y,Z,YAW")
    return Mount(x, y, z, yaw=yaw)


def _ceiling(text: str) -> Mount:
    x, y, z, yaw = numbers(text, "X,Y,Z,YAW")
    return Mount(x, y, z, pitch=_ON_CEILING, yaw=yaw)


def _free(text: str) -> Mount:
    return Mount(*numbers(text, "X,Y,Z,ROLL,PITCH,YAW"))


def _make(args: argparse.Namespace) -> None:
    coarse = args.format == "coarse"
    if not args.mounts:
        raise WaypostError("Say where the code will hang, with --ceiling, --wall or --pose.")
    if coarse and args.map:
        raise WaypostError("The coarse format cannot be tied to a map: leave out --map.")
    map_name = check_name(args.map, "a map's name") if args.map else ""
    size = args.size or (0.21 if coarse else 0.15)
    sheets = []
    for mount in args.mounts:
        if abs(angle := max(mount.roll, mount.pitch, mount.yaw, key=abs)) > 6.3:
            raise WaypostError(
                f"Angles are in radians: for {angle:g} degrees give {math.radians(angle):.4f}."
            )
        landmark = encode_coarse(mount) if coarse else encode_fine(mount, size, map_name)
        sheets.append(_sheet(landmark, mount, landmark.size or size, map_name))
    write_sheets(args, sheets)


def _sheet(landmark: Landmark, asked: Mount, size: float, map_name: str) -> Sheet:
    at = landmark.mount
    notes = [
        _directions(at),
        f"Side {1000 * size:g} mm. The position is that of the middle of the code.",
    ]
    if map_name:
        notes.append(f"For the map {map_name} only.")
    shift = math.dist((at.x, at.y, at.z), (asked.x, asked.y, asked.z))
    turn = max(abs(wrap(getattr(at, a) - getattr(asked, a))) for a in ("roll", "pitch", "yaw"))
    if landmark.size is None and (shift > 0.001 or turn > math.radians(0.1)):
        rounded = f"by {100 * shift:.1f} cm and {math.degrees(turn):.1f} degrees"
        notes.append(f"The coarse format rounded the pose {rounded}. Hang it as written here.")
        warn(
            f"The coarse format rounded the pose {rounded}, to {at.x:g},{at.y:g},{at.z:g} with "
            f"yaw {at.yaw:.4f}. Hang the code there, or use the fine format."
        )
    code = qr_print(landmark.text, size, level="M" if landmark.size else "H")
    title = f"Landmark at x {at.x:.2f} m, y {at.y:.2f} m, z {at.z:.2f} m"
    return Sheet(title, [code], [*notes, landmark.text])


def _directions(at: Mount) -> str:
    heading = f"{math.degrees(at.yaw):.1f} degrees anticlockwise from the map's x axis"
    if not at.roll and math.isclose(at.pitch, _ON_CEILING):
        return f"On the ceiling, face down, with TOP pointing {heading}."
    if not at.roll and not at.pitch:
        return f"On a wall, with TOP up, facing {heading}."
    tilt = f"roll {math.degrees(at.roll):.0f} and pitch {math.degrees(at.pitch):.0f} degrees"
    return f"With {tilt} (a positive pitch faces down), and yaw {heading}."
