"""What the robot's own file decides, and no update may loosen."""

import operator
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from msgspec import structs

from ....drivers._driver import Base
from ....drivers._registry import create_driver
from ....drivers._samples import WheelTravel
from ..._config.config import Config
from .map_limits import map_breaches
from .overlay import Key

# How a pushed value must compare with the local one. Other keys of these tables must be equal.
_STRICTER: dict[Key, Callable[[Any, Any], bool]] = {
    ("robot", "max_speed"): operator.le,
    ("robot", "max_turn_rate"): operator.le,
    ("robot", "max_acceleration"): operator.le,
    ("robot", "max_turn_acceleration"): operator.le,
    ("robot", "radius"): operator.ge,
    ("safety", "margin"): operator.ge,
    ("safety", "stop_gap"): operator.ge,
    ("safety", "braking"): operator.le,
    ("safety", "latency"): operator.ge,
    ("safety", "range_timeout"): operator.le,
    ("safety", "base_timeout"): operator.le,
}
# Of a device that the gate relies on, only how it is plugged in may change: a wrong wheel size
# or a lidar said to face backwards would loosen a limit as surely as changing it.
_WIRING = ("port", "baud", "bus", "address", "device")
_HARMLESS_DRIVERS = ("picamera2", "v4l2", "nmea")


def breaches(local: Config, new: Config, folder: Path) -> Iterator[tuple[Key, str]]:
    """Each key that goes too far, and a sentence that says so."""
    for table in ("robot", "safety"):
        for name, own in structs.asdict(getattr(local, table)).items():
            allowed: Callable[[Any, Any], bool] = _STRICTER.get((table, name), operator.eq)
            if not allowed(getattr(getattr(new, table), name), own):
                verb = "changed" if allowed is operator.eq else f"loosened beyond {own}"
                yield (table, name), f"`{table}.{name}` cannot be {verb} over the air."
    if new.updates != local.updates:
        yield ("updates",), "`updates` cannot be changed over the air."
    yield from map_breaches(local, new)
    for name in {**local.devices, **new.devices}:
        if _is_loosened(name, local.devices.get(name), new.devices.get(name), folder):
            reason = f"The motor gate relies on `devices.{name}`: only its port can be pushed."
            yield ("devices", name), reason


def _is_loosened(
    name: str, own: dict[str, Any] | None, new: dict[str, Any] | None, folder: Path
) -> bool:
    """Whether a device that the motor gate relies on would be changed, removed or added."""
    if own and own.get("driver") not in _HARMLESS_DRIVERS:
        return new is None or any(own.get(k) != new.get(k) for k in {*own, *new} - {*_WIRING})
    if new is None:
        return False
    driver = create_driver(name, new, folder)
    return isinstance(driver, Base) or WheelTravel in driver.gives
