"""Reads a road file of any kind, which is told by its content and not its name."""

import bz2
import contextlib
import gzip
import io
import math
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._common.errors import WaypostError
from ..._common.files import cause, decode, read_bytes, read_up_to
from ..._common.schema import parse_json
from . import formats, osm
from .road import LONGEST_GAP, Heights, Line, Road, cut, gaps, key_of

FILE_LIMIT = 256 << 20
"""Bytes, unpacked. A PBF file may be of any size."""
LENGTH_LIMIT = 50e6
"""Metres of road in one file. Cut into pieces of 5 m they take 320 MB."""
_PIECES_A_ROAD = 10_000
"""A road of more pieces is split, so that each part fits in one message to the hub."""
_KINDS = "OpenStreetMap XML or PBF, KML, KMZ, GPX or GeoJSON"


def read_roads(
    path: Path, warn: Callable[[str], None], terrain: Heights | None = None
) -> list[Road]:
    lines = read_lines(path)
    lengths = [gaps(line.points) for line in lines]
    if sum(each[each <= LONGEST_GAP].sum() for each in lengths) > LENGTH_LIMIT:
        raise WaypostError(f"{path} has over {LENGTH_LIMIT / 1000:,.0f} km of road: split it.")
    parts: dict[str, list[Line]] = {}
    for line in lines:
        parts.setdefault(key_of(line), []).append(line)
    roads = []
    for key, (first, *others) in parts.items():
        # A way that was split at junctions comes several times under one id.
        whole = (first, *others) if first.osm_id else (first,)
        pieces = np.concatenate([cut(line, terrain) for line in whole])
        name = "".join(filter(str.isprintable, " ".join(first.name[:200].split())))
        for start in range(0, len(pieces), _PIECES_A_ROAD):
            some = pieces[start : start + _PIECES_A_ROAD]
            roads.append(Road(f"{key}+{start}" if start else key, name, some, _is_partial(first)))
    if not roads:
        raise WaypostError(
            f"{path} holds no roads: it needs lines of two or more points, which in"
            " OpenStreetMap are ways tagged `highway`, with their nodes."
        )
    if count := sum(map(_is_partial, lines)):
        warn(f"{path}: {count:,} ways refer to nodes that it lacks. Their other parts are kept.")
    if count := sum(int((each > LONGEST_GAP).sum()) for each in lengths):
        warn(f"{path}: {count:,} jumps of over {LONGEST_GAP / 1000:g} km are left out.")
    return roads


def read_lines(path: Path) -> list[Line]:
    try:
        lines = [line for line in _parse(path) if len(line.points) > 1]
    except ElementTree.ParseError as error:
        raise WaypostError(f"{path} is not valid XML: {error}.") from error
    except KeyError as error:
        raise WaypostError(f"{path} is damaged: an entry lacks {error}.") from error
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        raise WaypostError(
            f"{path} has something else where a feature or its coordinates should be:"
            f" {cause(error)[:200]}."
        ) from error
    for line in lines:
        latitude, longitude, height = line.points.T
        for index in np.flatnonzero((np.abs(latitude) > 90) | (np.abs(longitude) > 180))[:1]:
            check_degrees(latitude[index], longitude[index], str(path))
        # Drawing programs write 0 for a line that just lies on the ground.
        height[(height < -1000) | (height > 10_000) | ~np.nan_to_num(height).any()] = math.nan
    return lines


def check_degrees(latitude: float, longitude: float, source: str) -> None:
    if abs(latitude) <= 90 and abs(longitude) <= 180:
        return
    swapped = abs(longitude) <= 90 and abs(latitude) <= 180
    hint = "They seem to be swapped." if swapped else "Positions must be in WGS 84 degrees."
    raise WaypostError(
        f"{source}: latitude {latitude:g} and longitude {longitude:g} are not on Earth. {hint}"
    )


def read_unpacked(path: Path, limit: int) -> bytes:
    """The content of a plain, gzip, bzip2 or KMZ file. Unpacking stops at ``limit`` bytes."""
    data = read_bytes(path, limit)
    packed: Any
    try:
        if data.startswith(b"\x1f\x8b"):
            packed = gzip.open(io.BytesIO(data))  # noqa: SIM115
        elif data.startswith(b"BZh"):
            packed = bz2.open(io.BytesIO(data))  # noqa: SIM115
        elif data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            names = [name for name in archive.namelist() if name.lower().endswith(".kml")]
            if not names:
                raise WaypostError(f"{path} is a zip archive with no KML in it. Save it as text.")
            packed = archive.open("doc.kml" if "doc.kml" in names else names[0])
        else:
            return data
        with packed:
            content = read_up_to(packed, limit)
    except (OSError, EOFError, RuntimeError, ValueError, zlib.error, zipfile.BadZipFile) as error:
        raise WaypostError(f"Cannot unpack {path}: {cause(error)}.") from error
    if len(content) > limit:
        raise WaypostError(f"{path} unpacks to more than the limit of {limit:,} bytes.")
    return content


def _is_partial(line: Line) -> bool:
    return bool(np.isnan(line.points[:, 0]).any())


def _parse(path: Path) -> Iterable[Line]:
    if path.is_file() and _is_pbf(path):
        return osm.from_pbf(path)
    text = _text(read_unpacked(path, FILE_LIMIT)).strip()
    if text.startswith("{"):
        document: dict[str, Any] = parse_json(text.encode(), dict, 2 * FILE_LIMIT, str(path))
        if "type" not in document:
            raise WaypostError(f"{path} is JSON, but not GeoJSON.")
        return formats.from_geojson(document)
    if not text.startswith("<"):
        raise WaypostError(f"{path} is not {_KINDS}." if text else f"{path} is empty.")
    if "<!ENTITY" in text:
        raise WaypostError(f"{path} defines XML entities, which no road file needs.")
    events = ElementTree.iterparse(
        io.StringIO(re.sub(r"^<\?xml[^>]*>", "", text)), ("start", "end")
    )
    root = next(events)[1]
    ended = (element for event, element in events if event == "end")
    kind = root.tag.rpartition("}")[2]
    if kind == "osm":
        return osm.from_xml(ended)
    if kind not in ("gpx", "kml", "Document", "Folder"):
        raise WaypostError(f"{path} is not {_KINDS}: it starts with <{kind[:40]}>.")
    for _ in ended:
        pass
    return formats.from_gpx(root) if kind == "gpx" else formats.from_kml(root)


def _text(data: bytes) -> str:
    """In the encoding that an XML declaration names, unless an editor has saved it in another."""
    if declared := re.match(rb"""\s*<\?xml[^>]{0,99}encoding=["']([\w-]{1,20})""", data):
        with contextlib.suppress(LookupError, ValueError):
            if (text := data.decode(declared[1].decode())).lstrip().startswith("<"):
                return text
    return decode(data)


def _is_pbf(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(15)[6:] == b"OSMHeader"
    except OSError:
        return False
