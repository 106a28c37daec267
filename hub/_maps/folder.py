"""A building as people keep it: a folder of ordinary ROS maps, and ``portals.toml``."""

import shutil
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import tomli_w
from msgspec import Meta, field

from ..._common.errors import WaypostError
from ..._common.files import cause, read_text, write_atomic
from ..._common.footprint import DEFAULT_RADIUS
from ..._common.schema import Name, Section, convert, parse_toml
from ..._maps import bundle
from ..._maps.building import MAX_MAPS, ROBOT_CELLS, Building, SubMap, TagEntry, TagSize
from ..._maps.grid import SiteMap
from ..._maps.local import load_site_map, name_after
from ..._maps.portal_tag import building_code
from ..._maps.rosmap import write_map, write_values
from ..._maps.settings import MapSettings
from ..._maps.tag_families import DEFAULT_FAMILY
from ..._protocol.map_store import Robots

PORTALS_FILE = "portals.toml"


class _MapEntry(MapSettings, frozen=True):
    """A ``[maps.CODE]`` table: a map's files and its tags."""

    tags: tuple[TagEntry, ...] = ()


class PortalsFile(Section, frozen=True):
    """The contents of ``portals.toml``."""

    zip: str | int
    address: str
    version: Literal[1] = 1
    server: str | None = None
    family: str = DEFAULT_FAMILY
    tag_size: TagSize = 0.06
    robot_radius: float = DEFAULT_RADIUS
    robots: Robots | None = None
    uploaders: Robots = field(default_factory=list)
    maps: Annotated[dict[Name, _MapEntry], Meta(max_length=MAX_MAPS)] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.uploaders and self.robots is None:
            raise ValueError("`uploaders` needs `robots`, which may be empty")

    @property
    def code(self) -> str:
        return building_code(str(self.zip), self.address)


@dataclass(frozen=True)
class Folder:
    """A building as read from its folder. ``draft`` is not yet surveyed, and may have faults."""

    file: PortalsFile
    draft: Building
    bundles: dict[str, bytes]

    def site_map(self, code: str) -> SiteMap:
        return bundle.unpack(self.bundles[code], code)


def read_portals(folder: Path) -> PortalsFile:
    """Without a ``maps`` table, every YAML file in the folder is a sub-map."""
    path = _portals_file(folder)
    tables = parse_toml(read_text(path), str(path))
    if "maps" not in tables:
        tables["maps"] = {
            name_after(each): {"file": each.name} for each in _yaml_files(path.parent)
        }
    for code, entry in tables["maps"].items() if isinstance(tables["maps"], dict) else ():
        if isinstance(entry, dict):
            entry.setdefault("file", f"{code}.yaml")
    if not (file := convert(tables, PortalsFile, str(path), path.parent)).maps:
        raise WaypostError(f"{path.parent} has no maps.")
    return file


def read_folder(folder: Path, warn: Callable[[str], None]) -> Folder:
    file, bundles, maps = read_portals(folder), {}, {}
    for code, entry in file.maps.items():
        site_map = load_site_map(msgspec.structs.replace(entry, name=code), warn)
        grids = (site_map.grid, site_map.keepout, site_map.speed and site_map.speed.grid)
        if (cells := max(grid.cells.size for grid in grids if grid)) > ROBOT_CELLS:
            warn(f"{code} has {cells:,} cells. Robots refuse it unless `max_cells` is raised.")
        bundles[code] = bundle.pack(site_map)
        maps[code] = SubMap.of(bundles[code], site_map, entry.tags)
    used = {path for each in file.maps.values() for path in (each.file, each.keepout, each.speed)}
    for path in _yaml_files(_portals_file(folder).parent):
        if path not in used:
            warn(f"{path} is left out: {PORTALS_FILE} does not name it.")
    draft = Building(file.code, maps, file.server, file.family, file.tag_size, file.robot_radius)
    # Through plain data, so that the limits which the hub will apply are applied here.
    draft = convert(msgspec.to_builtins(draft), Building, str(_portals_file(folder)))
    return Folder(file, draft, bundles)


def write_folder(folder: Path, building: Building, bundles: Mapping[str, bytes]) -> None:
    """The folder appears whole or not at all, and never replaces one that holds anything."""
    check_vacant(folder)
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".waypost-", dir=folder.parent))
        try:
            _write(scratch / "building", building, bundles)
            (scratch / "building").replace(folder)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise WaypostError(f"Cannot write {folder}: {cause(error)}.") from error


def check_vacant(folder: Path) -> None:
    if not folder.name or (folder.exists() and (not folder.is_dir() or any(folder.iterdir()))):
        raise WaypostError(f"{folder} exists already: name a new folder.")


def _write(folder: Path, building: Building, bundles: Mapping[str, bytes]) -> None:
    zip_code, address = building.code.split("/")
    tables: dict[str, Any] = {"version": 1, "zip": zip_code, "address": address}
    for key in ("server", "family", "tag_size", "robot_radius"):
        if (value := getattr(building, key)) is not None:
            tables[key] = value
    tables["maps"] = {
        code: _write_submap(folder, submap, bundle.unpack(bundles[code], code))
        for code, submap in building.maps.items()
    }
    write_atomic(folder / PORTALS_FILE, tomli_w.dumps(tables).encode())


def _write_submap(folder: Path, submap: SubMap, site_map: SiteMap) -> dict[str, Any]:
    code = site_map.name
    entry: dict[str, Any] = {}
    write_map(site_map.grid, folder / f"{code}.yaml")
    if site_map.keepout:
        entry["keepout"] = f"keepout/{code}.yaml"
        write_map(site_map.keepout, folder / entry["keepout"])
    if speed := site_map.speed:
        entry |= {"speed": f"speed/{code}.yaml", "speed_in": "percent" if speed.percent else "m/s"}
        entry |= {"speed_base": speed.base, "speed_multiplier": speed.multiplier}
        write_values(speed.grid, folder / entry["speed"])
    if submap.tags:
        keys = TagEntry.__struct_fields__
        entry["tags"] = [
            {key: value for key, value in msgspec.to_builtins(tag).items() if key in keys}
            for tag in submap.tags
        ]
    if submap.places:
        entry["places"] = {
            name: {key: value for key, value in goal._asdict().items() if value is not None}
            for name, goal in submap.goals().items()
        }
    return entry


def _portals_file(folder: Path) -> Path:
    return folder if folder.is_file() else folder / PORTALS_FILE


def _yaml_files(folder: Path) -> list[Path]:
    """Not hidden ones, such as the ``._map.yaml`` that macOS leaves beside each file it copies."""
    shown = (path for path in folder.iterdir() if not path.name.startswith("."))
    return sorted(path for path in shown if path.suffix.lower() in (".yaml", ".yml"))
