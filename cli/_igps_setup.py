"""``waypost igps snapshot``, ``calibrate`` and ``learn``."""

import argparse
import math
import time
from functools import partial
from pathlib import Path

import msgspec
import numpy as np

from .._common.errors import WaypostError
from .._common.files import write_atomic
from .._common.geometry import Bytes
from .._common.schema import check_name, convert, read_toml
from .._maps.tag_families import DEFAULT_FAMILY, FAMILIES
from .._protocol.pattern import IgpsSettings
from ..drivers._readings import Frame
from ._common import add_json, finite, numbers, positive, print_json, warn
from ._picture import read_picture

_WARM_UP, _FRAME_TIMEOUT = 1.5, 10.0
"""Seconds for a camera's exposure to settle, and for it to give any picture at all."""


def _add_numbers(parser: argparse.ArgumentParser, flag: str, form: str, help: str) -> None:
    kind = partial(numbers, form=form)
    parser.add_argument(flag, type=kind, metavar=form, action="append", default=[], help=help)


def declare_snapshot(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="FILE")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE.png")
    parser.set_defaults(run=_snapshot)


def _snapshot(arguments: argparse.Namespace) -> None:
    import cv2

    from ..hub._igps.settings import UnitConfig
    from ..hub._igps.sources import create_source

    if arguments.out.suffix.lower() != ".png":
        raise WaypostError(f"The picture is a PNG, so {arguments.out} must end in .png.")
    config = read_toml(arguments.config, UnitConfig)
    source, frames = create_source(config, arguments.config.parent), list[Frame]()
    try:
        source.open()
        # A camera's first pictures come before its exposure and white balance have settled.
        start, warm_up = time.monotonic(), 0 if config.video else _WARM_UP
        while time.monotonic() - start < (warm_up if frames else _FRAME_TIMEOUT):
            frames = [frame for frame in source.read() if isinstance(frame, Frame)] or frames
    finally:
        source.close()
    if not frames:
        raise WaypostError("The camera gives no pictures.")
    write_atomic(arguments.out, cv2.imencode(".png", frames[-1].image)[1].tobytes())


def declare_calibrate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("picture", type=Path, help="taken by the unit's camera")
    _add_numbers(parser, "--point", "U,V,X,Y", "a pixel, and where on the floor it is (repeat)")
    _add_numbers(parser, "--marker", "ID,X,Y", "a marker on the floor, and its centre (repeat)")
    parser.add_argument("--family", choices=FAMILIES, default=DEFAULT_FAMILY, metavar="NAME")
    parser.add_argument("--lens", type=Path, metavar="YAML", help="from `waypost calibrate`")
    parser.add_argument("--camera-height", type=positive, metavar="M", help="needed without --lens")
    parser.add_argument("--map", metavar="NAME", help="whose frame the points are in")
    parser.add_argument("--max-residual", type=positive, default=0.05, metavar="M")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE.toml")
    add_json(parser)
    parser.set_defaults(run=_calibrate)


def _calibrate(arguments: argparse.Namespace) -> None:
    from ..drivers._camera import resized
    from ..drivers._camera_info import read_lens
    from ..hub._igps.calibration import write_calibration
    from ..hub._igps.survey import survey

    site = arguments.map and check_name(arguments.map, "a map's name")
    image = read_picture(arguments.picture, colour=True)
    size = (image.shape[1], image.shape[0])
    lens = resized(read_lens(arguments.lens), *size) if arguments.lens else None
    points = np.reshape(arguments.point + _marker_points(image, arguments), (-1, 4))
    fit = survey(points[:, :2].copy(), points[:, 2:].copy(), size, lens, arguments.camera_height)
    if fit.residual > arguments.max_residual:
        x, y = points[fit.residuals.argmax(), 2:]
        raise WaypostError(
            f"The residual is {fit.residual:.3f} m, over the limit of {arguments.max_residual:g}. "
            f"The worst point is {x:g},{y:g}: measure it again."
        )
    calibration = msgspec.structs.replace(fit.calibration, map=site)
    write_calibration(calibration, arguments.out)
    if lens is None and not any(calibration.lens.distortion):
        warn("Distortion is not corrected. Give six or more points, or --lens.")
    if arguments.json:
        residuals = {"residual_m": fit.residual, "residuals_m": fit.residuals.tolist()}
        area = calibration.area(calibration.rays())
        print_json({"version": 1, **residuals, "camera": calibration.position, "area": area})
        return
    for (x, y), residual in zip(points[:, 2:], fit.residuals, strict=True):
        print(f"point {x:8.3f},{y:<8.3f} is {1000 * residual:5.1f} mm out")
    print(f"residual {1000 * fit.residual:.1f} mm (root mean square)")
    print("camera at {:.2f},{:.2f}, {:.2f} m up".format(*calibration.position))


def _marker_points(image: Bytes, arguments: argparse.Namespace) -> list[list[float]]:
    if not arguments.marker:
        return []
    from ..daemon._vision.reader import read_still

    seen, points = read_still(image, [arguments.family]), []
    for number, x, y in arguments.marker:
        found = [sighting for sighting in seen if sighting.id == number]
        if len(found) != 1:
            ids = sorted(sighting.id for sighting in seen if sighting.id is not None)
            raise WaypostError(
                f"Marker {number:g} must be in {arguments.picture} just once. The markers of "
                f"{arguments.family} there are: {', '.join(map(str, ids)) or 'none'}."
            )
        points.append([*found[0].centre.tolist(), x, y])
    return points


def declare_learn(parser: argparse.ArgumentParser) -> None:
    pixel = partial(numbers, form="U,V")
    parser.add_argument("picture", type=Path, help="of the card from above, best by a unit")
    for end in ("front", "rear"):
        text = f"a pixel in the {end} patch"
        parser.add_argument(f"--{end}", type=pixel, required=True, metavar="U,V", help=text)
    parser.add_argument(
        "--spacing", type=positive, required=True, metavar="M", help="between the patches' centres"
    )
    parser.add_argument(
        "--height", type=finite, required=True, metavar="M", help="of the card above the floor"
    )
    parser.add_argument("--method", choices=("mahalanobis", "hsv"), default="mahalanobis")
    add_json(parser)
    parser.set_defaults(run=_learn)


def _learn(arguments: argparse.Namespace) -> None:
    from ..hub._igps.learn import Sample
    from ..hub._igps.palette import build_palette

    image = read_picture(arguments.picture, colour=True)
    front, rear = Sample(image, *arguments.front), Sample(image, *arguments.rear)
    apart = math.dist(front.centre, rear.centre)
    if apart < max(front.diameter, rear.diameter) / 2:
        raise WaypostError("--front and --rear are in the same patch.")
    if front.overexposed or rear.overexposed:
        warn("A patch is overexposed, so its colour is not true. Use less light or exposure.")
    share = min((front.diameter + rear.diameter) / 2 / apart, 1)
    table = {
        "front": msgspec.to_builtins(front.color(arguments.method)),
        "rear": msgspec.to_builtins(rear.color(arguments.method)),
        "height": arguments.height,
        "spacing": arguments.spacing,
        "diameter": min(round(share * arguments.spacing, 3), arguments.spacing),
    }
    pattern = convert(table, IgpsSettings, "The pattern")
    for reason in build_palette({"this robot": pattern}).refused.values():
        raise WaypostError(reason)
    if arguments.json:
        print_json({"version": 1, "pattern": table})
        return
    print("[igps]")
    for key, value in table.items():
        if isinstance(value, dict):
            value = "{ " + ", ".join(f"{k} = {list(v)}" for k, v in value.items()) + " }"
        print(f"{key} = {value}")
