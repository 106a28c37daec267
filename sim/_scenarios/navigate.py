"""A robot finds itself in an office, takes a goal and drives there past what no map shows."""

import math
import random

from ..._common.geometry import Pose
from .._checks import AT_GOAL, ScenarioReport, over
from .._office import office
from .._site import Script, Site
from .._world import Obstacle

_ENCOUNTER = 1.0
"""The robot must pass this near (m) to the post, or the run shows no obstacle avoidance."""


def play(site: Site) -> Script[ScenarioReport]:
    site_map = office()
    world = site.build(site_map.grid)
    world.set_solid(6.8, 4.9, 7.3, 5.4)
    post = world.add_obstacle(Obstacle(10.6, 4.8, 0.15))
    world.add_obstacle(Obstacle(17, 7.2, 0.2, route=[(11.4, 7.4), (17, 7.2)], speed=0.4))
    start = Pose(2.2, 2.4, random.Random(site.seed).uniform(-math.pi, math.pi))
    robot = site.add_robot("robot", start, site_map, knows_start=False)

    site.say("The robot has the map, but has not been told where it is.")
    yield from site.until(lambda: robot.believed, 10)
    report, error = ScenarioReport(), robot.error
    report.at_most("localized", "The error of its first pose", error and error[0], AT_GOAL, "m")
    site.say("Sending it to the lab.")
    order = site.operator.send("robot", "goto", place="lab")
    nearest = None
    for _ in site.until(lambda: over(robot, order), 300):
        yield
        if post in world.obstacles:
            nearest = min(nearest or math.inf, robot.body.pose.distance(Pose(post.x, post.y)))
    goal = Pose(*site_map.places["lab"][:2])
    report.arrived(robot, order, goal)
    report.at_most(
        "obstacle_met", "Its least distance from the unmapped post", nearest, _ENCOUNTER, "m"
    )
    report.figures = {
        "goal_error_m": robot.body.pose.distance(goal),
        "driven_m": robot.body.travelled,
    }
    return report
