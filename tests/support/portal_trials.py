"""The experiments of Limosani et al., simulated. Tests run a few, and the benchmark many."""

import gc
import math
import random
import tracemalloc
from dataclasses import replace
from typing import NamedTuple

from waypost._common.geometry import Pose
from waypost.daemon._core.evidence import FixKind
from waypost.sim._body import BodySpec, LidarSpec
from waypost.sim._campus import BuildingLayout, WallTag
from waypost.sim._floorplan import Floorplan
from waypost.sim._world import Obstacle

from .buildings import Campus

WALL_TAG = Pose(0, 2.5, 0)


def hall(*more_tags):
    """Square and empty, so that no scan can tell which wall is which."""
    poses = (WALL_TAG, *more_tags)
    tags = [WallTag(number, pose, ("hall",)) for number, pose in enumerate(poses, 1)]
    return BuildingLayout(Floorplan(5, 5).grid, {"hall": (0, 0, 5, 5)}, tags)


def before_tag(distance, angle=0.0, turned=0.0):
    return WALL_TAG.compose(Pose(yaw=angle)).compose(Pose(distance, 0, math.pi + turned))


class Waking(NamedTuple):
    reason: str | None
    by_tag: float
    """Error (m) of the pose that the tag alone gave,"""
    settled: float
    """and of the estimate two seconds later."""
    seconds: float
    collisions: int


def wake_up(seed, blocked=False):
    """From 0.8 to 2 m off, up to 60 degrees aside, facing anywhere."""
    chance = random.Random(seed)
    angle = chance.uniform(-1, 1) * math.radians(60)
    start = before_tag(chance.uniform(0.8, 2 - 0.6 * abs(angle)), angle, chance.uniform(-3, 3))
    with Campus(seed, hall()) as site:
        if blocked:
            # On the best spot to read from, but not hiding the tag.
            start = before_tag(chance.uniform(1.1, 1.4), math.copysign(0.7, angle), start.yaw)
            site.world.add_obstacle(Obstacle(0.55, 2.5 - math.copysign(0.05, angle), 0.1))
        robot, errors = site.place(start), []

        def note(fix, _):
            if fix.kind is FixKind.HINT:
                pose = fix.pose.compose(fix.odometry.to(robot.robot.track.pose))
                errors.append(site.layout.frames["hall"].compose(pose).distance(robot.body.pose))

        robot.robot.localization.subscribe(note)
        began, order = site.time, site.order("wake")
        took = site.time - began
        site.run(2)
        settled = robot.error[0] if robot.error else math.inf
        return Waking(
            order.reason, min(errors[-1:], default=math.inf), settled, took, site.world.collisions
        )


def corridor(seed, tagged, length=60, spacing=5):
    """The errors (m) at each metre of a corridor whose ends the lidar cannot see, on wheels that
    are 3 % larger than configured. Tags hang on alternate walls, and being seen at a glancing
    angle are 12 cm."""
    tags = [
        WallTag(
            number, Pose(x, 1.6 * (number % 2), math.pi / 2 - math.pi * (number % 2)), ("hall",)
        )
        for number, x in enumerate(range(8 + spacing, 8 + length + 1, spacing))
    ]
    layout = BuildingLayout(
        Floorplan(length + 20, 1.6).grid, {"hall": (0, 0, length + 20, 1.6)}, tags, tag_size=0.12
    )
    with Campus(seed, layout, tags=tagged) as site:
        spec = BodySpec(slip=0.01, lidar=replace(LidarSpec(), max_range=6.0))
        robot = site.place(Pose(8, 0.8), "hall", camera=tagged, spec=spec)
        robot.body._grip = tuple(
            grip - sum(robot.body._grip) / 2 + 1.03 for grip in robot.body._grip
        )
        goal = layout.frames["hall"].to(Pose(8 + length, 0.8))
        order, errors = site.operator.send("robot", "goto", x=goal.x, y=goal.y), []
        while not order.ended and site.time < 10 * length:
            site.step()
            if robot.body.pose.x - 8 > len(errors) + 1 and robot.error:
                errors.append(robot.error[0])
        return errors, order.reason


def switch_maps(count, warm_up=20):
    """To and fro between two sub-maps, with the lidar running. Returns the worst error, and how
    many bytes more are allocated at the end than after the warm-up."""
    with Campus() as site:
        robot = site.place(Pose(13.8, 1.0, 2), "CorridorA", camera=False)
        submaps, worst = site.submaps, 0.0

        def switch():
            here = site.map_name
            there = "Atrium1" if here == "CorridorA" else "CorridorA"
            frame = submaps.building.frame(there, here)
            site.play(
                submaps.switch_to(
                    submaps.building, there, lambda: submaps.carried(frame, FixKind.RESET)
                )
            )
            site.run(0.2)
            assert site.map_name == there and robot.error, site.events
            return robot.error[0]

        def allocated():
            gc.collect()
            return tracemalloc.get_traced_memory()[0]

        tracemalloc.start()
        try:
            for _ in range(warm_up):
                switch()
            before = allocated()
            for _ in range(count):
                worst = max(worst, switch())
            return worst, allocated() - before
        finally:
            tracemalloc.stop()
