"""How an optional part plugs into the robot."""

from typing import Any

from ..._maps.grid import SiteMap
from ...drivers._readings import Reading


class Feature:
    """Every method is called on the control loop, and must return at once."""

    def tick(self) -> None:
        """Before the running task is asked for its velocity."""

    def on_reading(self, reading: Reading) -> None: ...

    def on_map(self, site_map: SiteMap) -> None:
        """After a switch to another map."""

    def state(self) -> dict[str, Any]:
        """Keys to add to the robot's state message."""
        return {}

    def close(self) -> None: ...
