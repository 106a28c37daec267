"""A recorded drive, and the true positions that it is scored against."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._common.errors import WaypostError
from ..._common.geometry import Floats
from .files import check_degrees
from .table import POSITION, Row, Table

_COLUMNS = {"time": ("t", "stamp", "timestamp"), "speed": ("v", "velocity"), "yaw": (), "pitch": ()}
_ANGLES = {"": 1.0, "rad": 1.0, "radians": 1.0} | dict.fromkeys(
    ("deg", "degrees", "°"), math.pi / 180
)
"""Radians in each unit that a column of angles may name."""
_UNITS = {
    "time": {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3},
    "speed": {"": 1.0, "m/s": 1.0, "mps": 1.0, "m_s": 1.0, "km/h": 1 / 3.6, "kmh": 1 / 3.6},
    "yaw": _ANGLES,
    "pitch": _ANGLES,
}
"""For each column, the factor from each unit that its heading may name to SI."""
_TOP_SPEED, _LONGEST_STEP = 100.0, 1000.0
"""The most m/s, and the most metres between two rows. More means that the units are wrong."""


class Drive(NamedTuple):
    """A drive from its first position, ``fix``, on.

    ``samples`` are rows of time, speed, yaw and pitch (NaN if unknown).
    """

    samples: Floats
    fix: tuple[float, float, float | None] | None


def read_drive(path: Path, warn: Callable[[str], None], needs_fix: bool = True) -> Drive:
    table = Table(path, _COLUMNS | POSITION, ("time", "speed", "yaw"))
    factors = [_factor(table, name) for name in _COLUMNS]
    rows: list[list[float]] = []
    fix, early, gaps, held = None, 0, 0, 0
    last: list[float | None] = [None] * 3
    for row in table:
        time, *cells = (row.optional(name) for name in _COLUMNS)
        last = [old if new is None else new for old, new in zip(last, cells, strict=True)]
        speed, yaw, pitch = last
        if time is None or speed is None or yaw is None:
            fix, gaps = fix or _position(row), gaps + 1
            continue
        if needs_fix and not (fix := fix or _position(row)):
            early += 1
            continue
        held += None in cells[:2]
        values = (time, speed, yaw, math.nan if pitch is None else pitch)
        rows.append([value * factor for value, factor in zip(values, factors, strict=True)])
        _check(row, rows)
    if needs_fix and early and not fix:
        raise WaypostError(
            f"{path} has no start: fill in `lat` and `lon`, or give --start LAT,LON."
        )
    if not rows:
        raise WaypostError(f"{path} has no rows with a time, a speed and a yaw.")
    samples = np.array(rows)
    turns = np.abs(np.remainder(np.diff(samples[:, 2]) + math.pi, math.tau) - math.pi)
    if np.abs(samples[:, 2]).max() > 7 and (turns > 1).mean() > 0.02:
        raise WaypostError(f"{path}: `yaw` seems to be in degrees. If so, call it `yaw (deg)`.")
    if np.isnan(samples[:, 3]).all():
        warn(f"{path} has no `pitch`, so slopes are not used.")
    if early:
        warn(f"{path}: {early:,} rows before the first position are left out.")
    if gaps:
        warn(f"{path}: {gaps:,} rows that lack a time, speed or yaw are left out.")
    if held:
        warn(f"{path}: {held:,} rows that lack a speed or yaw keep the last one.")
    return Drive(samples, fix)


def read_reference(path: Path) -> Floats:
    """Rows of time, latitude and longitude, in order of time."""
    table = Table(path, {"time": _COLUMNS["time"]} | POSITION, ("time", "lat", "lon"))
    unit = _factor(table, "time")
    rows = [(row.number("time") * unit, *fix[:2]) for row in table if (fix := _position(row))]
    if not rows:
        raise WaypostError(f"{path} holds no positions.")
    return np.array(sorted(rows))


def _factor(table: Table, name: str) -> float:
    if (unit := table.units.get(name, "")) not in _UNITS[name]:
        known = ", ".join(filter(None, _UNITS[name]))
        raise WaypostError(f"{table.path}: `{name}` cannot be in {unit!r}. Known: {known}.")
    return _UNITS[name][unit]


def _position(row: Row) -> tuple[float, float, float | None] | None:
    latitude, longitude = row.optional("lat"), row.optional("lon")
    # Receivers without a fix report 0, 0.
    if latitude is None or longitude is None or latitude == longitude == 0:
        return None
    check_degrees(latitude, longitude, row.where)
    return latitude, longitude, row.optional("alt")


def _check(row: Row, rows: list[list[float]]) -> None:
    time, speed, _, pitch = rows[-1]
    before, speed_before, *_ = rows[max(len(rows) - 2, 0)]
    if time < before:
        raise WaypostError(f"{row.where}: the time goes back, from {before:g} to {time:g}.")
    if abs(speed) > _TOP_SPEED:
        raise WaypostError(f"{row.where}: a speed of {speed:g} cannot be in m/s.")
    if not (time - before) * (abs(speed + speed_before) / 2 + 1e-3) <= _LONGEST_STEP:
        raise WaypostError(f"{row.where}: {time - before:g} s have passed. Is `time` in seconds?")
    if abs(pitch) > 1.2:
        raise WaypostError(
            f"{row.where}: a pitch of {pitch:g} cannot be in radians. For degrees, call the"
            " columns `yaw (deg)` and `pitch (deg)`."
        )
