"""What ten times the work costs, in CPU time and in peak memory above the starting level."""

import contextlib
import gzip
import multiprocessing
import tempfile
import time
from pathlib import Path

import numpy as np

from support.data import data
from waypost._common.geometry import Pose
from waypost._maps import costmap, planner
from waypost._maps.grid import Waypoint
from waypost.cli._main import main as waypost
from waypost.daemon._config.config import Config
from waypost.daemon._localization import field
from waypost.sim._site import Site

from .daemon import megabytes
from .filter import GAIN, NOISE, Run
from .planning import building


def preparing(scale, _):
    site_map = building(int(4000 * (scale / 10) ** 0.5))
    return lambda: (
        field.prepare(site_map.grid),
        costmap.prepare(site_map, Config().clearances),
    )


def planning(scale, _):
    side = int(4000 * (scale / 10) ** 0.5)
    costs, far = (
        costmap.prepare(building(side), Config().clearances),
        (side // 200 - 1) * 10 + 5,
    )
    return lambda: planner.plan(costs, Config().clearances, Waypoint(5, 5), Waypoint(far, far))


def searching(scale, _):
    site_map, site = building(int(4000 * (scale / 10) ** 0.5)), Site()
    site.build(site_map.grid)
    robot = site.add_robot("robot", Pose(15, 15), site_map, knows_start=False)
    return lambda: site.run(0.15) or robot


def replaying(scale, folder):
    (path,) = data("laser", "intel").glob("*.gz")
    lines = gzip.decompress(path.read_bytes()).splitlines(keepends=True)
    (log := folder / "part.log").write_bytes(b"".join(lines[: len(lines) * scale // 10]))
    words = ["replay", log, "--map", path.with_name("map.yaml"), "--json"]
    return lambda: waypost([*map(str, words), "--out", str(folder / "out.tum")])


def filtering(scale, _):
    run, covariance = Run(60), np.empty((3, 3))

    def work():
        particles = run.filter(20_000 * scale)
        for step, ends in zip(run.steps, run.ends, strict=True):
            particles.move(step, NOISE)
            particles.weigh(ends, len(ends), GAIN)
            particles.settle(covariance)

    return work


def measure(case, scale):
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(None):
        work = case(scale, Path(folder))
        Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
        level, began = megabytes("self", "VmRSS"), time.process_time()
        work()
        return time.process_time() - began, megabytes("self", "VmHWM") - level


def main():
    for title, case in (
        ("Preparing a map of 1.6 and 16 million cells", preparing),
        ("Planning across it", planning),
        ("Searching it for the robot", searching),
        ("Replaying a tenth of the Intel log, and all of it", replaying),
        ("Filtering 20,000 and 200,000 particles", filtering),
    ):
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            (time_1, memory_1), (time_10, memory_10) = (
                pool.apply(measure, (case, n)) for n in (1, 10)
            )
        print(f"{title}: {time_1:.2f} and {time_10:.2f} s; {memory_1:.0f} and {memory_10:.0f} MB")


if __name__ == "__main__":
    main()
