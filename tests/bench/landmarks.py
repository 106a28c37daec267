"""Simulated: the four conditions of McCann et al., other ways of using codes, and kidnapping."""

import argparse
import math
import random
from statistics import fmean

from support.landmarks import Office
from support.studio import overhead
from waypost._common.geometry import Pose
from waypost.sim._office import office
from waypost.sim._scenarios import run_headless
from waypost.sim._site import Site

AIDED = ["unchanged_with", "rearranged_with"]
VARIANTS = {
    "defaults": {},
    "the paper's method": {"conditions": AIDED, "mode": "reinitialize", "coarse": True},
    "no depth": {"conditions": AIDED, "depth": False},
    "no lidar": {"conditions": AIDED[:1], "lidar": "none"},
    "narrow scanner": {"conditions": ["rearranged_with", "rearranged_without"], "lidar": "narrow"},
}


def tours(name, seeds):
    runs = [run_headless("landmarks", seed, **VARIANTS[name]) for seed in range(seeds)]
    print(f"{name}: {sum(run['success'] for run in runs)} of {seeds} seeds succeed")
    for run in runs:
        if not run["success"]:
            print(f"  seed {run['seed']}: {run['failed_checks']}")
    for condition in runs[0]["waypoints_reached"]:
        errors = [100 * (run[f"{condition}_codes_m"] or math.inf) for run in runs]
        reached = sum(run["waypoints_reached"][condition] for run in runs)
        print(
            f"  {condition} codes: mean {fmean(errors):.2f} cm, worst seed {max(errors):.2f} cm, "
            f"{reached} of {16 * seeds} waypoints reached"
        )


def kidnap(seed, lidar):
    chance = random.Random(seed)
    x, y, _ = chance.choice(list(office().places.values()))
    with Site(seed) as site:
        scene = Office(site, lidar)
        scene.hang(x, y, at=overhead(chance.gauss(x, 0.015), chance.gauss(y, 0.015)))
        site.run(2 + chance.random())
        return scene.kidnap(Pose(chance.gauss(x, 0.1), chance.gauss(y, 0.1), chance.uniform(-3, 3)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", "--seeds", type=int, default=5)
    parser.add_argument("-v", "--variant-seeds", type=int, default=2)
    parser.add_argument("-k", "--kidnaps", type=int, default=20)
    args = parser.parse_args()
    for lidar in (True, False) if args.kidnaps else ():
        times = [kidnap(seed, lidar) for seed in range(args.kidnaps)]
        print(
            f"kidnapped, lidar {lidar}: {sum(t <= 1 for t in times)} of {len(times)} within 10 cm "
            f"in 1 s, mean {fmean(times):.2f} s, worst {max(times):.2f} s"
        )
    for name in VARIANTS:
        if seeds := args.seeds if name == "defaults" else args.variant_seeds:
            tours(name, seeds)


if __name__ == "__main__":
    main()
