"""A simulated day of goals, map switches and reconnections: collisions, memory and disk wear."""

import argparse
import gc
import logging
import os
import random
import stat
from collections import Counter, deque
from pathlib import Path
from unittest import mock

from waypost._common.geometry import Pose
from waypost.sim._campus import BUILDING, campus, push, start_hub
from waypost.sim._checks import ScenarioReport
from waypost.sim._site import Site

PAGE = 4096


def resident():
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * PAGE


def soak(hours, report=lambda line: None):
    """The robot never rests. Every few minutes its link drops for up to half a minute."""
    layout, chance, outcomes, wear = campus(), random.Random(0), Counter(), Counter()
    with Site() as site, mock.patch("os.fsync", lambda file: count_write(file, wear)):
        site.build(layout.grid)
        start_hub(site)
        site.play(push(site, *layout.draft(), robots=["robot"]))
        portals = {"building": BUILDING, "map": "CorridorA", "read_tags": False}
        tables = {"portals": portals, "robot": {"state_dir": "state"}}
        robot = site.add_robot("robot", Pose(17, 1, 3.1), None, tables, knows_start=False)
        robot.frames, robot.trail = layout.frames, deque(maxlen=2)
        start = layout.frames["CorridorA"].to(robot.body.pose)
        site.play(site.command("robot", "set_pose", map="CorridorA", **start._asdict()))
        switch, robot.robot.maps._switch = (
            robot.robot.maps._switch,
            lambda *a: outcomes.update(["switches"]) or switch(*a),
        )
        memory, place = [], "entrance"
        while site.time < hours * 3600:
            place = chance.choice([name for name in layout.places if name != place])
            order = site.operator.send("robot", "goto", place=place)
            site.run(chance.uniform(1, 20), lambda order=order: order.ended)
            if chance.random() < 0.3:
                robot.link.up = False
                site.run(chance.uniform(1, 30))
                robot.link.up = True
                outcomes["reconnections"] += 1
            site.run(900, lambda order=order: order.ended)
            trip = ScenarioReport()
            arrived = trip.arrived(robot, order, layout.places[place][1])
            outcomes["done" if arrived else "failed"] += 1
            if not arrived:
                report(f"{site.time:.0f} s: {trip.verdict()['reason']}")
            if site.time > 3600 * (len(memory) + 1):
                memory.append(resident())
                report(f"hour {len(memory)}: {memory[-1] / 1e6:.1f} MB {dict(outcomes)}")
        return dict(outcomes) | {
            "collisions": site.world.collisions,
            "driven_km": round(robot.body.travelled / 1000, 2),
            "growth_mb": round((max(memory) - memory[0]) / 1e6, 2) if memory else None,
            "files_written": wear["files"],
            "written_mb": round(wear["pages"] * PAGE / 1e6, 2),
        }


def count_write(file, wear):
    if stat.S_ISREG((status := os.fstat(file)).st_mode):
        wear.update(files=1, pages=-(-status.st_size // PAGE))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    logging.disable(logging.CRITICAL)
    print(soak(parser.parse_args().hours, lambda line: print(line, flush=True)))


if __name__ == "__main__":
    main()
