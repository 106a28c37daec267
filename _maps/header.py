"""The YAML half of a ROS map, as people and programs really write it."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import yaml

from .._common.errors import WaypostError
from .._common.geometry import Pose

HEADER_LIMIT = 64 << 10
"""Bytes in a map's YAML file, which really has a few hundred."""

_MODES = ("trinary", "scale", "raw")
_DEFAULTS = {"negate": "0", "occupied_thresh": "0.65", "free_thresh": "0.196"}
_KEYS = ("image", "resolution", "origin", "mode", *_DEFAULTS)
_BOOLEANS = {"true": 1, "yes": 1, "on": 1, "false": 0, "no": 0, "off": 0}
"""The words that YAML 1.1 has for a boolean, as values of ``negate``."""


class MapHeader(NamedTuple):
    """The keys of a map's YAML file, as map_server names them."""

    image: str
    resolution: float
    origin: Pose
    negate: bool
    occupied_thresh: float
    free_thresh: float
    mode: str


def parse_header(text: str, source: str, repaired: Callable[[str], None]) -> MapHeader:
    """``repaired`` is told of each thing assumed where Nav2 would refuse the file."""
    nodes = _top_level(text, source)
    for key in ("image", "resolution", "origin"):
        if key not in nodes:
            raise WaypostError(f"{source}: `{key}` is missing.")

    def scalar(key: str) -> str:
        if key not in nodes:
            repaired(f"`{key}` is missing; {_DEFAULTS[key]} is assumed")
            return _DEFAULTS[key]
        if not isinstance(nodes[key], yaml.ScalarNode) or not nodes[key].value:
            raise WaypostError(f"{source}: `{key}` must have one value.")
        return str(nodes[key].value)

    def within(key: str, low: float, high: float) -> float:
        if not low <= (value := _number(scalar(key))) <= high:
            raise WaypostError(f"{source}: `{key}` must be a number from {low:g} to {high:g}.")
        return value

    mode = scalar("mode").lower() if "mode" in nodes else "trinary"
    if mode not in _MODES:
        raise WaypostError(f"{source}: `mode` must be trinary, scale or raw.")
    word = scalar("negate").lower()
    if math.isnan(negate := _BOOLEANS.get(word, _number(word))):
        raise WaypostError(f"{source}: `negate` must be 0, 1, true or false.")
    return MapHeader(
        image=scalar("image"),
        resolution=within("resolution", 0.001, 100),
        origin=_origin(nodes["origin"], source, repaired),
        negate=bool(negate),
        occupied_thresh=within("occupied_thresh", 0, 1),
        free_thresh=within("free_thresh", 0, 1),
        mode=mode,
    )


def format_header(header: MapHeader) -> str:
    fields = header._asdict() | {
        "resolution": float(header.resolution),
        "origin": [float(value) for value in header.origin],
        "negate": int(header.negate),
    }
    return yaml.safe_dump(fields, sort_keys=False, default_flow_style=None, allow_unicode=True)


def _top_level(text: str, source: str) -> dict[str, yaml.Node]:
    """The known keys as unconstructed nodes, so that no YAML tag runs and no alias is expanded."""
    # yaml-cpp takes tabs for blanks, and OpenCV starts a file with a directive of its own.
    text = re.sub(r"\A%YAML:.*", "", text).replace("\t", "  ").replace(":\xa0", ": ")
    try:
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = f" at line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise WaypostError(f"{source} is not valid YAML{line}: {error.problem}.") from error
    except (yaml.YAMLError, ValueError, OverflowError):
        root = None
    except RecursionError:
        raise WaypostError(f"{source} is nested too deep to be a map's YAML file.") from None
    if not isinstance(root, yaml.MappingNode):
        raise WaypostError(f"{source} is not a map's YAML file, with `image` and `resolution`.")
    nodes = {}
    for key, node in root.value:
        if isinstance(key, yaml.ScalarNode) and key.value in _KEYS:
            if key.value in nodes:
                raise WaypostError(f"{source}: `{key.value}` is given twice.")
            nodes[key.value] = node
    return nodes


def _origin(node: yaml.Node, source: str, repaired: Callable[[str], None]) -> Pose:
    items = node.value if isinstance(node, yaml.SequenceNode) else []
    words = [item.value if isinstance(item, yaml.ScalarNode) else "" for item in items]
    if len(words) == 2:
        repaired("`origin` has no yaw; 0 is assumed")
        words.append("0")
    elif len(words) == 3 and re.fullmatch(r"[-+]?\.?nan(\(ind\))?", words[2], re.IGNORECASE):
        repaired("the yaw of `origin` is not a number; 0 is assumed")
        words[2] = "0"
    values = [_number(word) for word in words]
    if len(values) != 3 or not all(abs(value) <= 1e7 for value in values):
        raise WaypostError(f"{source}: `origin` must be three numbers, [x, y, yaw].")
    return Pose(*values)


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return math.nan
