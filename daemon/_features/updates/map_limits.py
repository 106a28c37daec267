"""The map and masks of the robot's own file are limits too."""

from collections.abc import Iterator

import numpy as np

from ...._common.errors import WaypostError
from ...._common.geometry import Floats
from ...._maps.grid import OCCUPIED, Grid, SiteMap, SpeedMask
from ...._maps.local import load_site_map
from ...._maps.settings import MapSettings
from ..._config.config import Config
from .overlay import Key

_SPEED_KEYS = ("speed", "speed_in", "speed_base", "speed_multiplier")
_ROUNDING = 1e-9
"""m/s, by which the same limit may differ when it is written another way."""
# With a map of the robot's own, these decide whether it can be led off it, and to where.
_PORTAL_SWITCHES = ("read_tags", "wake_at_start")
_PORTAL_TARGETS = ("servers", "building", "map")


def map_breaches(local: Config, new: Config) -> Iterator[tuple[Key, str]]:
    """Each pushed key that would loosen the local map or masks, and a sentence that says so."""
    if local.map and new.map:
        yield from _loosened(local.map, new.map, local.robot.max_speed)
        yield from _leading_off(local, new)
    elif local.map:
        yield ("map",), "`map` cannot be removed over the air."
    elif local.portals and new.map:
        yield ("map",), "`map` cannot be pushed: it would displace the hub's maps and their masks."


def _leading_off(local: Config, new: Config) -> Iterator[tuple[Key, str]]:
    """Settings of portals and rides that could take the robot off its own map."""
    leads_off = "it could take the robot off its own map and masks."
    if new.portals and not local.portals:
        yield ("portals",), f"`portals` cannot be added over the air: {leads_off}"
    elif new.portals:
        for name in (*_PORTAL_SWITCHES, *_PORTAL_TARGETS):
            if getattr(new.portals, name) not in (getattr(local.portals, name), False):
                yield ("portals", name), f"`portals.{name}` cannot be pushed: {leads_off}"
    own = local.hitchhiking
    if new.hitchhiking and new.hitchhiking.take_rides and not (own and own.take_rides):
        reason = "`hitchhiking.take_rides` must stay false: on a ride, another robot's masks count."
        yield ("hitchhiking", "take_rides") if own else ("hitchhiking",), reason


def _loosened(own: MapSettings, new: MapSettings, top_speed: float) -> Iterator[tuple[Key, str]]:
    """Changes to ``[map]`` that replace the map or loosen a mask."""
    names = ["file", *["keepout"] * bool(own.keepout), *_SPEED_KEYS * bool(own.speed)]
    if not (changed := [name for name in names if getattr(own, name) != getattr(new, name)]):
        return
    if (after := _load(new)) is None:
        return  # No daemon can start with it, and the attempt says why.
    before = _load(own)
    for name in changed:
        if before is None or not _is_as_strict(name, before, after, top_speed):
            verb = "replaced by another map" if name == "file" else "loosened"
            yield ("map", name), f"`map.{name}` cannot be {verb} over the air."


def _load(settings: MapSettings) -> SiteMap | None:
    try:
        return load_site_map(settings, lambda _: None)
    except WaypostError:
        return None


def _is_as_strict(name: str, own: SiteMap, new: SiteMap, top_speed: float) -> bool:
    if name == "file":
        # Even more walls will not do: they can shift the robot's pose against its masks.
        return _aligned(own.grid, new.grid) and np.array_equal(own.grid.cells, new.grid.cells)
    if name == "keepout":
        return bool(
            own.keepout
            and new.keepout
            and _aligned(own.keepout, new.keepout)
            and (new.keepout.cells[own.keepout.cells == OCCUPIED] == OCCUPIED).all()
        )
    if not (own.speed and new.speed and _aligned(own.speed.grid, new.speed.grid)):
        return False
    faster = _speeds(new.speed, top_speed) > _speeds(own.speed, top_speed)[:, None] + _ROUNDING
    return not faster[own.speed.grid.cells, new.speed.grid.cells].any()


def _aligned(a: Grid, b: Grid) -> bool:
    return (a.cells.shape, a.resolution, a.origin) == (b.cells.shape, b.resolution, b.origin)


def _speeds(mask: SpeedMask, top_speed: float) -> Floats:
    """The limit in m/s for each value that a cell can have."""
    unit = top_speed / 100 if mask.percent else 1.0
    speeds: Floats = np.clip((mask.base + mask.multiplier * np.arange(256.0)) * unit, 0, top_speed)
    speeds[0] = top_speed
    return speeds
