"""The units that are alive: the paper's Global iGPS Database, kept by the broker."""

from collections.abc import Callable

from .._common.errors import WaypostError
from .._common.ports import Bus, Message
from .._common.schema import check_name
from .._protocol.igps import Registration
from .._protocol.topics import REGISTRATION

_MAX_UNITS = 256
"""Units kept track of, so that a faulty client cannot fill a robot's memory."""


class Directory:
    """The units' registrations. ``changed`` gets the id of one that comes, changes or goes."""

    def __init__(self, bus: Bus, changed: Callable[[str], None] = lambda _: None) -> None:
        self.units: dict[str, Registration] = {}
        self._changed = changed
        self.close = REGISTRATION.subscribe(bus, self._hear)

    def _hear(self, message: Message) -> None:
        name = check_name(REGISTRATION.name_in(message, "unit"), "a unit's id")
        if not message.payload:
            self.units.pop(name, None)
        elif name in self.units or len(self.units) < _MAX_UNITS:
            self.units[name] = REGISTRATION.parse(message)
        else:
            raise WaypostError(f"There are more than {_MAX_UNITS} units.")
        self._changed(name)
