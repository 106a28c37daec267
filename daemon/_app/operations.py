"""What the commands that every robot knows do."""

from collections.abc import Callable

from ..._common.errors import Code, WaypostError
from ..._common.geometry import STILL, Pose, Twist, wrap
from ..._common.tasks import Task
from ..._maps.grid import OCCUPIED, SiteMap
from ..._protocol.commands import Command, Goto, SetPose, Teleop
from .._core.evidence import OPERATOR, ROUGHLY, Fix, FixKind
from .._localization.localization import Localization
from .._navigation.active_map import ActiveMap
from .._navigation.goal import Goal

TELEOP_LIFE = 0.25
"""Seconds. The stop goes out at the first tick after this, so within the manual's 0.3 s."""


def goal_of(command: Goto) -> Goal:
    to = command.place or (command.x or 0.0, command.y or 0.0)
    return Goal(to, command.yaw, command.map, command.priority, command.hitchhike)


def as_goto(goal: Goal, command: Command) -> Goto:
    """How the state shows a goal: as a ``goto`` with the id of the command that it is part of."""
    (x, y), place = ((None, None), goal.to) if isinstance(goal.to, str) else (goal.to, None)
    rest = goal.yaw, place, goal.map, goal.priority, goal.hitchhike
    return Goto(x, y, *rest, id=command.id, expires=command.expires)


def set_pose(
    localization: Localization, maps: ActiveMap, clock: Callable[[], float], command: SetPose
) -> Task[None] | None:
    """On another map it takes a task, as that must be fetched."""
    pose = Pose(command.x, command.y, wrap(command.yaw))

    def place() -> None:
        localization.apply(Fix(clock(), pose, ROUGHLY, OPERATOR, kind=FixKind.RESET))

    def place_on(fetching: Task[SiteMap]) -> Task[None]:
        yield from maps.switch(_checked((yield from fetching), pose))
        place()

    if command.map and command.map != maps.name and (maps.current or maps.source):
        return place_on(maps.fetch(command.map))
    if maps.current:
        _checked(maps.current, pose)
    place()
    return None


def teleop(
    clock: Callable[[], float], holding: Callable[[], str | None], command: Teleop
) -> Task[None]:
    """``holding`` says why the last velocity was refused, if it was."""
    twist, expiry = Twist(command.v, command.w), clock() + TELEOP_LIFE

    def drive() -> Task[None]:
        refusal = None
        while clock() < expiry:
            yield twist
            refusal = holding()
        if refusal and twist != STILL:
            raise WaypostError(refusal, Code.HELD)

    return drive()


def _checked(site_map: SiteMap, pose: Pose) -> SiteMap:
    if (cell := site_map.grid.value(pose.x, pose.y)) in (None, OCCUPIED):
        where = "off the map" if cell is None else "inside a wall"
        raise WaypostError(f"({pose.x:g}, {pose.y:g}) is {where}.", Code.BAD_POSITION)
    return site_map
