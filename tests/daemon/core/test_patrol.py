"""A feature written here, with no edit to the core, shows that the seams are enough."""

from dataclasses import replace

import numpy as np

from waypost._common.geometry import STILL, Pose
from waypost._maps.grid import SiteMap
from waypost._protocol.commands import Command
from waypost.daemon._navigation.constraints import Limit
from waypost.daemon._navigation.goal import Goal
from waypost.sim._floorplan import Floorplan

STOPS = [(3.0, 1.0), (6.0, 1.5), (6.5, 7.0)]


class Patrol(Command, frozen=True, tag="patrol"):
    stops: list[tuple[float, float]]


def hall():
    return Floorplan(9, 8).box(0, 6, 2, 8).box(3, 3, 4, 4)


def test_a_patrol_passes_through_is_held_survives_a_new_map_and_reports_its_goal(site):
    site.build(hall().grid)
    node = site.add_robot("robot", Pose(1, 1), SiteMap("hall", hall().grid))
    robot, body, view, hold, seen = node.robot, node.body, site.operator.view, [], []
    robot.commands.register(Patrol, lambda c: robot.motion.go_to(*map(Goal, c.stops)))
    robot.motion.constraints.add(lambda: Limit(0, "A door is shut.") if hold else None)

    def run(seconds, until=lambda: False):
        def note():
            goal = view("robot").state.get("goal")
            seen.append((body.pose, robot.velocity, goal and (goal["x"], goal["y"])))
            return until()

        return site.run(seconds, note)

    site.run(1)
    order = site.operator.send("robot", "patrol", stops=STOPS)
    assert run(60, lambda: body.pose.y > 2.5)
    near = [(pose, twist) for pose, twist, _ in seen if pose.distance(Pose(*STOPS[1])) < 1]
    assert min(pose.distance(Pose(*STOPS[1])) for pose, _ in near) < 0.15
    assert min(twist.v for _, twist in near) > 0.1

    hold.append(True)
    run(1)
    stood, first = body.pose, len(seen)
    run(30)
    assert {(pose, twist) for pose, twist, _ in seen[first:]} == {(stood, STILL)}
    assert view("robot").state["reason"] == "A door is shut."
    assert view("robot").state["goal"]["id"] == order.id
    hold.clear()

    run(1)
    zone = Floorplan(9, 8).clear(-1, -1, 10, 9).box(5.5, 4.5, 7.5, 5).grid
    update = robot.tasks.spawn(robot.maps.update(replace(robot.maps.current, keepout=zone)))
    assert run(60, lambda: order.ended)
    assert (order.status, update.result(), body.collisions) == ("done", None, 0)
    assert body.pose.distance(Pose(*STOPS[2])) < 0.05
    places = np.array([pose[:2] for pose, _, _ in seen])
    assert not ((places > (5.4, 4.4)) & (places < (7.6, 5.1))).all(axis=1).any()
    assert min(twist.v for _, twist, _ in seen) >= 0
    assert list(dict.fromkeys(goal for _, _, goal in seen if goal)) == STOPS
    assert [event for event in view("robot").events if event.level != "info"] == []
    assert "localized" not in [event.kind for event in view("robot").events]
