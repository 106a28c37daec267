"""``[updates]``. Only the robot's own file can set this table."""

from typing import Annotated

from msgspec import Meta

from ..._common.schema import Name, Section
from ..._protocol.updates import PublicKey


class UpdateSettings(Section, frozen=True):
    """Who may push a configuration to the robot, and how long it is on trial."""

    trusted_keys: tuple[PublicKey, ...] = ()
    """With none, updates are off."""
    groups: tuple[Name, ...] = ()
    probation: Annotated[float, Meta(ge=5, le=3600)] = 60.0
    """Seconds that a new configuration has to prove itself."""
