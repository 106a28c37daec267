"""Device drivers, and the readings they give. docs/writing-a-driver.md shows how to add one."""

from .._common.geometry import Mount
from .._common.health import Health
from .._common.secrets import Secret
from ._driver import Base, DeviceError, DeviceSettings, Driver, Hidden
from ._readings import BaseStatus, Frame, GpsFix, Lens, Scan
from ._samples import Inertial, Sample, Sweep, WheelTravel

__all__ = [
    "Base",
    "BaseStatus",
    "DeviceError",
    "DeviceSettings",
    "Driver",
    "Frame",
    "GpsFix",
    "Health",
    "Hidden",
    "Inertial",
    "Lens",
    "Mount",
    "Sample",
    "Scan",
    "Secret",
    "Sweep",
    "WheelTravel",
]
