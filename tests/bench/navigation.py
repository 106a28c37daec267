"""The whole daemon in the simulator: goals on real maps, a narrow door, people and robots."""

import argparse
import logging
import math

import numpy as np

from support.courses import REAL_MAPS, clutter, door_trial, real_map
from waypost._common.geometry import Pose
from waypost._maps.grid import SiteMap
from waypost.sim._checks import AT_GOAL, ScenarioReport
from waypost.sim._floorplan import Floorplan
from waypost.sim._site import Site
from waypost.sim._world import Obstacle


class Tally:
    def __init__(self, title):
        self.title, self.reached, self.collisions = title, 0, 0
        self.misses, self.metres, self.seconds, self.gap = [], 0.0, 0.0, math.inf

    def drive(self, site, robot, x, y):
        body, world = robot.body, site.world
        collisions, metres, began = body.collisions, body.travelled, site.time
        order = site.operator.send(robot.id, "goto", x=x, y=y)
        while not site.run(0.2, lambda: order.ended) and site.time < began + 1200:
            self.gap = min(self.gap, world.clearance(body.pose, 0.3, body) - body.spec.radius)
        self.misses.append(body.pose.distance(Pose(x, y)))
        self.collisions += body.collisions - collisions
        self.metres += body.travelled - metres
        self.seconds += site.time - began
        reached = order.status == "done" and self.misses[-1] <= AT_GOAL
        self.reached += reached
        if not reached or body.collisions > collisions:
            print(f"  trial {len(self.misses) - 1}, at {body.pose}: {order.status} {order.reason}")
        return reached

    def show(self):
        print(
            f"| {self.title} | {self.reached} of {len(self.misses)} | {self.collisions} "
            f"| {np.median(self.misses):.3f}, {max(self.misses):.3f} | {self.gap:.3f} "
            f"| {self.metres:.0f} | {self.metres / self.seconds:.2f} |",
            flush=True,
        )


def goals(name, count, seed):
    """One robot takes the goals in turn, from wherever the last one left it."""
    site_map, random = real_map(name), np.random.default_rng(seed)
    tally = Tally(site_map.name)
    with Site(seed) as site:
        floor = clutter(site.build(site_map.grid), random)
        start, *spots = floor[random.integers(len(floor), size=count + 1)].tolist()
        robot = site.add_robot("robot", Pose(*start, random.uniform(-3, 3)), site_map)
        for x, y in spots:
            tally.drive(site, robot, x, y)
    return tally


def doors(count, seed):
    tally = Tally("door")
    for trial in range(1000 * seed, 1000 * seed + count):
        truth, site_map, start, goal = door_trial(np.random.default_rng(trial))
        with Site(trial) as site:
            site.build(truth)
            tally.drive(site, site.add_robot("robot", start, site_map), goal.x, goal.y)
    return tally


def people(count, seed):
    """Across a hall in which four people walk to and fro, at up to 1.4 m/s."""
    tally, grid = Tally("people"), Floorplan(8, 4).box(0, 3.4, 0.6, 4).grid
    for trial in range(1000 * seed, 1000 * seed + count):
        random = np.random.default_rng(trial)
        with Site(trial) as site:
            world = site.build(grid)
            for x in (2.5, 3.5, 4.5, 5.5):
                route = [(x + random.normal(0, 0.5), 0.3), (x, 3.7)]
                y, speed = random.uniform(0.3, 3.7), random.uniform(0.3, 1.4)
                world.add_obstacle(Obstacle(x, y, 0.2, route, speed))
            tally.drive(site, site.add_robot("robot", Pose(1, 2), SiteMap("hall", grid)), 7.0, 2.0)
    return tally


def meetings(count, seed):
    """Against another robot, through a passage 3 m long and 0.6 to 1.4 m wide."""
    tally = Tally("meetings")
    for trial in range(1000 * seed, 1000 * seed + count):
        random = np.random.default_rng(trial)
        half, y = random.uniform(0.3, 0.7), random.uniform(1, 3)
        plan = Floorplan(8, 4).box(2.5, 0, 5.5, 2 - half).box(2.5, 2 + half, 5.5, 4)
        site_map = SiteMap("passage", plan.box(0, 3.4, 0.6, 4).grid)
        with Site(trial) as site:
            site.build(site_map.grid)
            robot = site.add_robot("robot", Pose(1, y), site_map)
            other = site.add_robot("other", Pose(7, 2, math.pi), site_map)
            order = site.operator.send("other", "goto", x=1.0, y=2.0)
            reached = tally.drive(site, robot, 7.0, 2.0)
            site.run(200, lambda order=order: order.ended)
            tally.reached -= reached and not ScenarioReport().arrived(other, order, Pose(1, 2))
            tally.collisions += site.world.collisions - robot.body.collisions
    return tally


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--goals", type=int, default=50, help="for each map")
    parser.add_argument("--doors", type=int, default=100)
    parser.add_argument("--encounters", type=int, default=20, help="with people, and with a robot")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.disable()
    print("| Course | Reached | Collisions | Miss, m: median, worst | Least gap, m ", end="")
    print("| Driven, m | Mean speed, m/s |\n" + "| --- " * 7 + "|")
    for name in REAL_MAPS if options.goals else ():
        goals(name, options.goals, options.seed).show()
    if options.doors:
        doors(options.doors, options.seed).show()
    if options.encounters:
        people(options.encounters, options.seed).show()
        meetings(options.encounters, options.seed).show()


if __name__ == "__main__":
    main()
