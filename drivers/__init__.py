"""Device drivers, and the readings they give. docs/writing-a-driver.md shows how to add one."""

from .._geometry import Mount
from .._secrets import Secret
from ._driver import Base, DeviceError, DeviceSettings, Driver, Hidden
from ._readings import BaseStatus, Frame, GpsFix, Health, Lens, Scan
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
