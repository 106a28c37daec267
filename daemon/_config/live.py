"""Which settings a running daemon can take without a restart."""

from msgspec import structs

from .config import Config

_LIVE_LIMITS = ("max_speed", "max_turn_rate", "max_acceleration", "max_turn_acceleration")


def taken_live(running: Config, new: Config) -> Config:
    """The running configuration, with as much of the new one as can be taken at once."""
    robot = structs.replace(running.robot, **{key: getattr(new.robot, key) for key in _LIVE_LIMITS})
    # Switching updates on or off takes a restart.
    updates = new.updates if running.updates and new.updates else running.updates
    return structs.replace(
        running, robot=robot, navigation=new.navigation, safety=new.safety, updates=updates
    )
