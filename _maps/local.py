"""A map with its Nav2 masks and named places, from files."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._common.errors import WaypostError
from .grid import FREE, OCCUPIED, Grid, SiteMap, SpeedMask, Waypoint
from .rosmap import NO_VALUE, look_up, read_map, read_occupancy
from .settings import MapSettings

Warn = Callable[[str], None]


def load_site_map(settings: MapSettings, warn: Warn) -> SiteMap:
    grid, warnings = read_map(settings.file)
    for warning in warnings:
        warn(warning)
    if not (grid.cells == FREE).any():
        raise WaypostError(f"{settings.file} has no free cell: check `negate` and the thresholds.")
    return SiteMap(
        name=settings.name or name_after(settings.file),
        grid=grid,
        keepout=_read_keepout(settings.keepout, warn) if settings.keepout else None,
        speed=_read_speed(settings.speed, settings, warn) if settings.speed else None,
        places={name: Waypoint(at.x, at.y, at.yaw) for name, at in settings.places.items()},
    )


def name_after(path: Path) -> str:
    """The file's stem, made safe for topics."""
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", path.stem).lstrip("_.-")[:64] or "map"


def _read_mask(path: Path, warn: Warn) -> Grid:
    """Cells of 0 to 100. As in Nav2, an unknown one restricts nothing."""
    mask = read_occupancy(path, mask=True)
    for warning in mask.warnings:
        warn(warning)
    cells = mask.values.cells
    cells[cells == NO_VALUE] = 0
    return mask.values


def _read_keepout(path: Path, warn: Warn) -> Grid:
    mask = _read_mask(path, warn)
    table = np.full(256, FREE, np.uint8)
    table[100] = OCCUPIED
    cells = look_up(table, mask.cells)
    if graded := np.count_nonzero(mask.cells) - np.count_nonzero(cells == OCCUPIED):
        warn(f"{path}: {graded:,} cells are graded, not occupied, and do not keep the robot out.")
    return replace(mask, cells=cells)


def _read_speed(path: Path, settings: MapSettings, warn: Warn) -> SpeedMask:
    mask = _read_mask(path, warn)
    base, multiplier = settings.speed_base, settings.speed_multiplier
    if (highest := int(mask.cells.max())) and base + multiplier * highest <= 0:
        warn(
            f"{path}: cells of value {highest} give no speed above zero; "
            "check `speed_base` and `speed_multiplier`."
        )
    return SpeedMask(mask, base, multiplier, percent=settings.speed_in == "percent")
