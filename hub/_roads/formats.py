"""The lines in KML, GPX and GeoJSON documents."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ..._common.geometry import Floats
from .osm import is_road, on_ground
from .road import Line

_OSM_KINDS = ("highway", "railway", "waterway", "barrier", "power", "building", "boundary")


def from_kml(root: Element) -> Iterator[Line]:
    for mark in root.iterfind(".//{*}Placemark"):
        name = mark.findtext("{*}name", "").strip()
        for shape in (*mark.iterfind(".//{*}LineString"), *mark.iterfind(".//{*}Track")):
            text = re.sub(r"\s+", " ", shape.findtext("{*}coordinates", ""))
            rows = [each.split(",") for each in re.sub(" ?, ?", ",", text).split()]
            rows += [(each.text or "").split() for each in shape.iterfind("{*}coord")]
            points = _points([row for row in rows if row])
            if shape.findtext("{*}altitudeMode", "").strip().startswith("relative"):
                points[:, 2] = math.nan
            yield Line(name, points)


def from_gpx(root: Element) -> Iterator[Line]:
    for path in (*root.iterfind("{*}trk"), *root.iterfind("{*}rte")):
        for part in (*path.iterfind("{*}trkseg"), path):
            rows = [
                (point.attrib["lon"], point.attrib["lat"], point.findtext("{*}ele", "").strip())
                for point in (*part.iterfind("{*}trkpt"), *part.iterfind("{*}rtept"))
            ]
            yield Line(path.findtext("{*}name", "").strip(), _points(rows))


def from_geojson(document: Any) -> Iterator[Line]:
    """In an export from OpenStreetMap, railways, streams and fences are left out."""
    for feature in document.get("features", [document]):
        tags = feature.get("properties") or {}
        if any(tags.get(key) for key in _OSM_KINDS) and not is_road(tags):
            continue
        parts = [_points(rows) for rows in _strings(feature.get("geometry", feature))]
        # A negative id is an editor's, and a relation's is not a way's: neither names a road.
        named = str(tags.get("osm_id") or tags.get("@id") or feature.get("id"))
        way = re.fullmatch(r"(?:way/)?(\d{1,18})" if "osm_id" in tags else r"way/(\d{1,18})", named)
        for points in parts:
            number = int(way[1]) if way and len(parts) == 1 else None
            yield Line(str(tags.get("name") or ""), points, number, on_ground(tags))


def _strings(geometry: Any) -> Iterator[Any]:
    match geometry and geometry["type"]:
        case "LineString":
            yield geometry["coordinates"]
        case "MultiLineString":
            yield from geometry["coordinates"]
        case "GeometryCollection":
            for member in geometry["geometries"]:
                yield from _strings(member)


def _points(rows: Sequence[Sequence[Any]]) -> Floats:
    """Rows of longitude, latitude and perhaps height, as N x 3 latitude, longitude and height."""
    points = [
        (float(lat), float(lon), math.nan if not rest or rest[0] in ("", None) else float(rest[0]))
        for lon, lat, *rest in rows
    ]
    return np.array(points).reshape(-1, 3)
