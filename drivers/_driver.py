"""The contract between the daemon and a device's driver."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Generic, TypeVar

from msgspec import Meta, field, to_builtins

from .._common.errors import WaypostError
from .._common.geometry import Mount
from .._common.health import Health
from .._common.schema import Section
from .._common.secrets import blanked, marks_secrets, redacted
from ._samples import Sample

_Bearing = Annotated[float, Meta(ge=-6.3, le=6.3)]
Hidden = Annotated[tuple[tuple[_Bearing, _Bearing], ...], Meta(max_length=32)]
"""The type of a lidar's ``hidden`` setting: sectors that the daemon is to ignore, each running
anticlockwise from one bearing to another, where 0 is the way the robot faces."""


class DeviceError(WaypostError):
    """A device does not work. Both parts are sentences, without numbers that keep changing."""

    def __init__(self, problem: str, fix: str | None = None) -> None:
        super().__init__(f"{problem} {fix}" if fix else problem)
        self.health = Health(False, problem, fix)


class DeviceSettings(Section, frozen=True, kw_only=True):
    """A ``[devices.NAME]`` table. A ``Path`` in it is relative to the configuration file."""

    driver: str
    mount: Mount = field(default_factory=Mount)


def blanked_device(table: Mapping[str, Any], kind: type) -> dict[str, Any]:
    """A device's table without its secrets.

    If the settings come from another package and mark no secret, its author may have overlooked
    them, so all free text is hidden.
    """
    unmarked = not kind.__module__.startswith(f"{__package__}.") and not marks_secrets(kind)
    shown: dict[str, Any] = blanked(dict(table), kind, hide_text=unmarked)
    return shown | ({"driver": table["driver"]} if "driver" in table else {})


S = TypeVar("S", bound=DeviceSettings)


class Driver(ABC, Generic[S]):
    """One device. The daemon calls ``open``, then ``read`` again and again, then ``close``.

    After any exception it closes the device, reports the cause and opens it again. No two calls
    overlap. ``__init__`` may refuse its settings with a ``WaypostError`` but must open nothing.
    """

    Settings: ClassVar[type[Any]] = DeviceSettings

    gives: tuple[type, ...] = ()
    """The classes of sample that ``read`` returns."""
    interval: float | None = 0.0
    """Seconds from one ``read`` to the next, on a thread of the device's own; 0 if ``read`` waits
    for the device. None has it called at each tick of the control loop, where it must not block."""
    patience: float = 1.0
    """Seconds without a sample after which the device counts as failed."""
    warning: Health | None = None
    """Shown as the device's health while set. Unlike an exception, it leaves the device open."""

    def __init__(self, name: str, settings: S) -> None:
        self.name, self.settings = name, settings
        self.stopping = threading.Event()

    @abstractmethod
    def open(self) -> None:
        """Make the device ready. This runs off the control loop, and may take seconds."""

    @abstractmethod
    def read(self) -> Sequence[Sample]:
        """What is new, oldest first, stamped by ``time.monotonic``. Wait a second at most."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the device. Also called after an ``open`` that failed part of the way."""

    def silence(self) -> DeviceError | None:
        """What to report when ``patience`` has run out, or None to go on waiting."""
        return DeviceError("It has gone quiet.", "Check its power and its cable.")

    def redact(self, text: str) -> str:
        """A message about this device, without the secrets of its settings."""
        table = to_builtins(self.settings, enc_hook=str)
        return redacted(text, table, blanked_device(table, type(self.settings)))

    def pause(self, seconds: float) -> None:
        """Sleep, but not through the daemon's shutdown."""
        if self.stopping.wait(seconds):
            raise DeviceError("The daemon is stopping.")


class Base(Driver[S]):
    """A differential-drive motor base. Both ``open`` and ``close`` must stop the wheels."""

    track: float
    """Metres between the wheels."""
    top_speed: float
    """The most that a wheel can do (m/s)."""
    regulated: bool = True
    """False if the base has no encoders, so that the daemon must correct its speeds."""
    may_run_away: bool = False
    """True if a dead encoder would have its motor run up to full power."""

    @abstractmethod
    def drive(self, left: float, right: float) -> None:
        """Set the wheels' speeds in m/s. Called as often as ``read``, and in the same place."""

    def halt(self) -> None:
        """Stop the wheels of a base that is not open, after the daemon has died."""
        try:
            self.open()
        finally:
            self.close()
