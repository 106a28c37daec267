"""A robot whose only range sensor is a depth camera, mounted as in the TurtleBot 2's example."""

import math

import pytest

from support.emulated import START, room
from waypost._common.geometry import Mount, Pose
from waypost._maps.grid import SiteMap
from waypost.drivers._depth_scan import DepthScanner, ScanSettings
from waypost.sim._body import BodySpec
from waypost.sim._camera import VGA, CameraSpec, SimulatedCamera
from waypost.sim._scenery import Scenery
from waypost.sim._site import Site
from waypost.sim._world import Obstacle

MOUNT = Mount(x=-0.09, y=-0.01, z=0.3)


@pytest.fixture
def site():
    with Site() as site:
        site.build(room())
        yield site


def turtlebot(site, pose, **tables):
    site_map, spec = SiteMap("room", site.world.grid), BodySpec(lidar=None, scale_error=0.03)
    node = site.add_robot("r", pose, site_map, tables, spec)
    camera = SimulatedCamera(Scenery(site.world), node.body, CameraSpec(MOUNT, depth=True))
    scanner = DepthScanner(VGA, MOUNT, ScanSettings(), "kinect")
    node.add_sensor("kinect", 10, lambda now: scanner.scan(now, camera.frame(now).depth))
    site.run(0.5)
    return node


def test_it_corrects_a_wrong_start_and_reaches_a_goal(site):
    told = START.compose(Pose(0.15, -0.15, 0.08))
    node = turtlebot(site, START, localization={"start": told._asdict()})
    assert site.play(site.command("r", "goto", x=3.6, y=0.7)).status == "done"
    assert node.error[0] < 0.1 and not node.body.collisions
    assert math.dist(node.body.pose[:2], (3.6, 0.7)) < 0.15


@pytest.mark.parametrize("aside", [0.0, 0.2])
def test_it_stops_for_something_that_it_can_no_longer_see(site, aside):
    node = turtlebot(site, Pose(1.0, 2.2, 0.0))
    site.world.add_obstacle(Obstacle(2.6, 2.2 + aside, 0.1))
    for _ in range(60):
        site.operator.send("r", "teleop", v=0.4)
        site.run(0.1)
    assert node.robot.gate.holding == "An obstacle is ahead."
    assert node.body.pose.x > 2.1 and not node.body.collisions
