"""Calibrations as ROS camera_info YAML. OpenCV's files and echoed messages are read as well."""

import math
import re
from pathlib import Path

import yaml

from .._common.errors import WaypostError
from .._common.files import read_text, write_atomic
from ._readings import Lens

SIZE_LIMIT = 256 << 10
"""Bytes in a calibration file: ample even for OpenCV's, which may list every view's corners."""

_NAMES = {
    "image_width": ("width",),
    "image_height": ("height",),
    "camera_matrix": ("k",),
    "distortion_coefficients": ("d",),
}


def read_lens(path: Path) -> Lens:
    fields = _fields(path)

    def numbers(key: str, *counts: int) -> list[float]:
        node = next((fields[name] for name in (key, *_NAMES[key]) if name in fields), None)
        if node is None:
            raise WaypostError(f"{path}: `{key}` is missing.")
        if isinstance(node, yaml.MappingNode):
            node = _members(node, path).get("data", node)
        items = node.value if isinstance(node, yaml.SequenceNode) else [node]
        try:
            values = [float(item.value) for item in items]
        except (TypeError, ValueError):
            values = [math.nan]
        if len(values) not in counts or not all(abs(value) < 1e9 for value in values):
            wanted = " or ".join(map(str, counts)) + " numbers" if counts != (1,) else "a number"
            raise WaypostError(f"{path}: `{key}` must be {wanted}.")
        return values

    model = fields["distortion_model"].value if "distortion_model" in fields else ""
    if not isinstance(model, str) or model.lower() not in ("", "plumb_bob", "rational_polynomial"):
        raise WaypostError(
            f"{path}: `distortion_model` must be plumb_bob or rational_polynomial. "
            "Make such a calibration with `waypost calibrate`."
        )
    (width,), (height,) = numbers("image_width", 1), numbers("image_height", 1)
    if not all(side >= 1 and side.is_integer() for side in (width, height)):
        raise WaypostError(f"{path}: the width and height must be whole numbers above zero.")
    fx, _, cx, _, fy, cy, *last_row = numbers("camera_matrix", 9)
    if min(fx, fy) <= 0 or last_row != [0, 0, 1] or not (0 < cx < width and 0 < cy < height):
        raise WaypostError(
            f"{path}: `camera_matrix` must be [fx, 0, cx, 0, fy, cy, 0, 0, 1], with (cx, cy) "
            "inside the picture. An uncalibrated camera leaves it zero."
        )
    distortion = numbers("distortion_coefficients", 0, 4, 5, 8)
    distortion += [0.0] * (5 - len(distortion))
    return Lens(int(width), int(height), fx, fy, cx, cy, tuple(distortion))


def write_lens(lens: Lens, path: Path, name: str = "camera") -> None:
    def matrix(*rows: tuple[float, ...]) -> dict[str, object]:
        data = [round(float(value), 8) for row in rows for value in row]
        return {"rows": len(rows), "cols": len(rows[0]), "data": data}

    rows = ((lens.fx, 0, lens.cx), (0, lens.fy, lens.cy), (0, 0, 1))
    document = {
        "image_width": lens.width,
        "image_height": lens.height,
        "camera_name": name,
        "camera_matrix": matrix(*rows),
        "distortion_model": "plumb_bob" if len(lens.distortion) == 5 else "rational_polynomial",
        "distortion_coefficients": matrix(lens.distortion),
        "rectification_matrix": matrix((1, 0, 0), (0, 1, 0), (0, 0, 1)),
        "projection_matrix": matrix(*((*row, 0) for row in rows)),
    }
    write_atomic(path, yaml.safe_dump(document, sort_keys=False, default_flow_style=None).encode())


def _fields(path: Path) -> dict[str, yaml.Node]:
    """The file's keys as unconstructed nodes, so that no YAML tag runs and no alias is expanded."""
    text = re.sub(r"\A%YAML:.*", "", read_text(path, SIZE_LIMIT)).replace("\t", "  ")
    try:
        root = next(yaml.compose_all(text, yaml.BaseLoader), None)
    except (yaml.YAMLError, ValueError, OverflowError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        line = f" at line {mark.line + 1}" if mark else ""
        raise WaypostError(f"{path} is not valid YAML{line}.") from error
    if not isinstance(root, yaml.MappingNode):
        raise WaypostError(f"{path} is not a camera_info file, with a `camera_matrix`.")
    return _members(root, path)


def _members(node: yaml.MappingNode, path: Path) -> dict[str, yaml.Node]:
    members: dict[str, yaml.Node] = {}
    for key, value in node.value:
        if isinstance(key, yaml.ScalarNode):
            if (name := key.value.lower()) in members:
                raise WaypostError(f"{path}: {name[:80]!r} is given twice.")
            members[name] = value
    return members
