"""Finds drivers by name, and imports only those that are used."""

import importlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._common.errors import WaypostError
from .._common.geometry import Mount
from .._common.schema import convert
from .._common.secrets import redacted
from ._driver import DeviceSettings, Driver, blanked_device

ENTRY_POINTS = "waypost.drivers"

BUILT_IN = (
    *("arduino", "create2", "kobuki", "roboclaw"),
    *("hokuyo", "ld19", "rplidar"),
    *("as5600", "bno055", "gpio_encoder", "mpu6050", "nmea"),
    *("kinect", "picamera2", "v4l2"),
)
"""Each is the ``DRIVER`` of the module ``_NAME``."""


def create_driver(name: str, table: Mapping[str, Any], folder: Path = Path()) -> Driver[Any]:
    """The driver for a ``[devices.NAME]`` table, with its settings checked and nothing opened."""
    source = f"[devices.{name}]"
    wanted = table.get("driver")
    if not isinstance(wanted, str):
        raise WaypostError(f"{source} needs a `driver`: one of {', '.join(BUILT_IN)}.")
    try:
        kind = _find(wanted)
        settings = convert(table, kind.Settings, source, folder)
        _check_mount(settings.mount)
        return kind(name, settings)
    except Exception as error:  # noqa: BLE001 (any of them may quote a secret)
        text = str(error) if isinstance(error, WaypostError) else f"Its driver raised {error!r}."
        text = redacted(text, dict(table), blanked_device(table, settings_of(wanted)))
        raise WaypostError(text if text.startswith(source) else f"{source}: {text}") from None


def settings_of(driver: object) -> type:
    """The class of a driver's settings or, if it is not installed, of those that all share."""
    try:
        return _find(driver).Settings if isinstance(driver, str) else DeviceSettings
    except WaypostError:
        return DeviceSettings


def _check_mount(mount: Mount) -> None:
    if max(map(abs, (mount.x, mount.y, mount.z))) > 5:
        raise WaypostError("`mount` is in metres, and must be within 5 of the axle.")
    if max(map(abs, (mount.roll, mount.pitch, mount.yaw))) > 6.3:
        raise WaypostError("The angles of `mount` are in radians: a quarter turn is 1.5708.")


def _find(name: str) -> type[Driver[Any]]:
    if name in BUILT_IN:
        built_in: type[Driver[Any]] = importlib.import_module(f"._{name}", __package__).DRIVER
        return built_in

    from importlib.metadata import entry_points  # Slow, and most robots never get here.

    others = entry_points(group=ENTRY_POINTS)
    if name not in others.names:
        known = ", ".join(sorted({*BUILT_IN, *others.names}))
        raise WaypostError(f"There is no driver {name[:80]!r}. Those installed are {known}.")
    try:
        kind = others[name].load()
    except Exception as error:
        raise WaypostError(f"The driver {name!r} cannot be loaded: {error!r}.") from error
    if not (isinstance(kind, type) and issubclass(kind, Driver)):
        raise WaypostError(f"{others[name].value} is not a subclass of waypost.drivers.Driver.")
    return kind
