"""OpenStreetMap's ways, from XML or PBF."""

import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ..._common.errors import WaypostError
from ..._common.files import cause
from .road import Line

_NOT_DRIVEN = frozenset(
    "abandoned bus_stop construction elevator no planned platform proposed razed rest_area "  # noqa: SIM905
    "services steps".split()
)
_NOWHERE = (math.nan,) * 3
"""The latitude, longitude and height of a node that the file lacks."""
_TAGS = ("highway", "name", "area", "bridge", "tunnel")

_Node = tuple[float, float, float]
_Way = tuple[int, dict[str, str], list[int]]


def is_road(tags: Mapping[str, Any]) -> bool:
    kind = tags.get("highway")
    return isinstance(kind, str) and kind not in _NOT_DRIVEN and tags.get("area") != "yes"


def on_ground(tags: Mapping[str, Any]) -> bool:
    return all(tags.get(key) in (None, "no", "building_passage") for key in ("bridge", "tunnel"))


def from_xml(elements: Iterable[Element]) -> Iterator[Line]:
    """Takes what editors save too: new ways with negative ids, and ways marked as deleted."""
    nodes: dict[int, _Node] = {}
    ways: list[_Way] = []
    for element in elements:
        if element.tag not in ("node", "way", "relation"):
            continue
        tags = {tag.get("k", ""): tag.get("v", "") for tag in element.iterfind("tag")}
        if element.get("action") != "delete" and element.get("visible") != "false":
            if element.tag == "node" and "lat" in element.attrib:
                nodes[int(element.attrib["id"])] = _node(element, tags.get("ele"))
            elif element.tag == "way" and is_road(tags):
                members = [(int(nd.attrib["ref"]), nd) for nd in element.iterfind("nd")]
                # Overpass can put the positions in the way itself.
                nodes |= {ref: _node(nd, None) for ref, nd in members if "lat" in nd.attrib}
                ways.append((int(element.attrib["id"]), tags, [ref for ref, _ in members]))
        element.clear()
    return _lines(ways, nodes)


def from_pbf(path: Path) -> Iterator[Line]:
    """Two passes, so that only the nodes of roads are ever in memory."""
    import osmium

    def each(kind: Any, wanted: Any) -> Iterable[Any]:
        file = osmium.io.File(str(path.resolve()), "pbf")
        return osmium.FileProcessor(file, kind).with_filter(wanted)

    try:
        ways = [
            (way.id, {k: way.tags[k] for k in _TAGS if k in way.tags}, [n.ref for n in way.nodes])
            for way in each(osmium.osm.WAY, osmium.filter.KeyFilter("highway"))
            if is_road(way.tags)
        ]
        ids = osmium.filter.IdFilter({ref for _, _, refs in ways for ref in refs if ref > 0})
        nodes = {
            node.id: (node.lat, node.lon, _height(node.tags.get("ele")))
            for node in each(osmium.osm.NODE, ids)
            if node.location.valid()
        }
    except RuntimeError as error:
        raise WaypostError(f"{path} is a damaged PBF file: {cause(error)}.") from error
    return _lines(ways, nodes)


def _node(element: Element, height: str | None) -> _Node:
    return float(element.attrib["lat"]), float(element.attrib["lon"]), _height(height)


def _height(text: str | None) -> float:
    try:
        return float((text or "").removesuffix("m"))
    except ValueError:
        return math.nan


def _lines(ways: list[_Way], nodes: dict[int, _Node]) -> Iterator[Line]:
    for number, tags, refs in ways:
        points = np.array([nodes.get(ref, _NOWHERE) for ref in refs]).reshape(-1, 3)
        yield Line(tags.get("name", ""), points, number if number > 0 else None, on_ground(tags))
