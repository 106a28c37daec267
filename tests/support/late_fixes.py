"""A robot drives to and fro under one unit, whose messages meet all manner of trouble."""

from statistics import fmean

from waypost._common.geometry import Pose, Twist
from waypost._maps.grid import SiteMap
from waypost.sim._body import BodySpec
from waypost.sim._ceiling import Ceiling
from waypost.sim._floorplan import Floorplan
from waypost.sim._network import Faults
from waypost.sim._overhead import Overhead, looking_down
from waypost.sim._site import Site

LATE = {"delay": 0.1, "reordering": 1, "holdup": 1.9}
TROUBLES = {
    "no unit": None,
    "prompt": Faults(),
    "fixes 0.1 to 2 s late": Faults(**LATE, topics="units/+/positions"),
    "all messages late, lost and doubled": Faults(**LATE, loss=0.2, duplication=0.2),
    "the unit's messages all 1 s late": Faults(delay=1, topics="units/#"),
}


def mean_error(trouble, seed, lidar=False, laps=2):
    """The wheels are driven directly, so that every run follows the same path."""
    with Site(seed) as site:
        room = SiteMap("room", Floorplan(7, 6).box(0, 0, 1, 0.6).grid)
        site.build(room.grid)
        ceiling, spec = Ceiling(site), BodySpec() if lidar else None
        robot = ceiling.add_robot("r", Pose(2.5, 2.3), room, ("red", "blue"), spec, True)
        if faults := TROUBLES[trouble]:
            site.virtual.faults = faults
            hour_ahead = robot.ports.clock() + 3600
            ceiling.add_unit("u", Overhead(looking_down(3.5, 3)), clock_offset=hour_ahead)
        site.run(3)
        errors = []
        for v, w, seconds in [(0.4, 0, 5), (0.4, 0.571, 5.5)] * 2 * laps:
            for _ in range(round(seconds / site.tick)):
                robot.body.command(Twist(v, w))
                site.step()
                errors.append(
                    robot.robot.localization.on_map.estimate.pose.distance(robot.body.pose)
                )
        assert not site.world.collisions
        return fmean(errors)
