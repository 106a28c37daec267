"""Simulated: the hitchhiking scenarios over many seeds, rides that go wrong, and their cost."""

import argparse
import itertools
import logging
import time
from statistics import fmean

from support.rides import BAD_LINK, DRIVER_PHASES, HIKER_PHASES, Scene, kill_during
from waypost.sim import _scenarios
from waypost.sim._fleet import EAST, RidingFleet, passages
from waypost.sim._network import Faults
from waypost.sim._site import Site

SCENARIOS = [
    "hitchhike",
    "hitchhike-partial",
    "hitchhike-multi",
    "hitchhike-teleop",
    "hitchhike-denied",
    "convoy",
    "corridor",
]
FIGURES = ("coupling_s", "decoupling_s", "handover_error_m", "off_trail_m")
SHORT_RIDE = 6.0
"""Metres that must be ridden of the 7 that the robots of a `Scene` have in common."""


def play(name, seed, bad_link):
    with Site(seed) as site:
        if bad_link:
            site.virtual.faults = Faults(**BAD_LINK, topics="robots/+/ride/#")
        run = _scenarios.play(name, site)
    if not run["success"]:
        print("  failed:", run, flush=True)
    return run


def misaligned(seed):
    with Scene(seed) as scene:
        scene.misalign()
        scene.set_off()
        run = scene.play(scene.finish())
        # Both would also arrive if the tag were never read, or the ride given up at once.
        rode = len(scene.rides) == 1 and scene.rides[0].ridden >= SHORT_RIDE
        collisions = scene.site.world.collisions
        return run | {
            "success": run["success"] and rode and not collisions,
            "collisions": collisions,
        }


def report(name, runs):
    complete, collisions = (sum(run[key] for run in runs) for key in ("success", "collisions"))
    print(f"{name}: {complete} of {len(runs)} complete, {collisions} collisions")
    columns = {key: [run.get(key) for run in runs] for key in FIGURES}
    columns["ridden_m"] = [metres for run in runs for metres in run.get("ridden_m", ())]
    columns["refusal_s"] = [s for run in runs for s in run.get("refusal_known_s", {}).values()]
    for key, column in columns.items():
        if values := [value for value in column if value is not None]:
            print(f"  {key}: {min(values):.3f} to {max(values):.3f}, mean {fmean(values):.3f}")
    print(end="", flush=True)


def kills(seeds):
    """On a bad link, either robot in each state of either, with and without a last will."""
    states = [("hiker", p) for p in HIKER_PHASES] + [("driver", p) for p in DRIVER_PHASES]
    cases = list(itertools.product(seeds, ("driver", "hiker"), states))
    survived = 0
    for number, (seed, victim, state) in enumerate(cases):
        with Scene(100 * seed + number, bad_link=True) as scene:
            try:
                kill_during(scene, victim, *state, quietly=(seed + number) % 2)
                scene.end()
                survived += 1
            except AssertionError as error:
                print("  failed:", 100 * seed + number, victim, state, error, flush=True)
    print(f"killed: in {survived} of {len(cases)} the survivor arrives without a collision")


def cost(hitchhike):
    """The daemon's share of a core over 25 m, without the simulator's own work."""
    with Site(0) as site:
        fleet = RidingFleet(site, passages())
        fleet.add("driver", 6.0, 1.1, EAST)
        node = fleet.add("hiker", 9.0, 1.1, EAST, camera=True)
        site.play(fleet.settle())
        if hitchhike:
            fleet.send("driver", 16.0, 13.0)
        fleet.send("hiker", 19.4, 13.0, hitchhike=hitchhike)
        site.run(60, lambda: node.body.travelled > 2)
        spent = [0.0]

        def timed(function, sign):
            def call(*arguments):
                began = time.thread_time()
                result = function(*arguments)
                spent[0] += sign * (time.thread_time() - began)
                return result

            return call

        node.step = timed(node.step, 1)
        node.link.router.dispatch = timed(node.link.router.dispatch, 1)
        for sensor in node.rig.sensors.values():
            sensor.read = timed(sensor.read, -1)
        began = site.time
        assert site.run(100, lambda: node.body.travelled > 27)
        assert node.robot.localization.overridden == hitchhike
        return spent[0] / (site.time - began)


def main():
    parts = ("scenarios", "bad-link", "kills", "misaligned", "cpu")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-p", "--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("-s", "--scenarios", nargs="+", choices=SCENARIOS, default=SCENARIOS)
    parser.add_argument("-n", "--seeds", type=int, default=50)
    parser.add_argument("-f", "--fault-seeds", type=int, default=2)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    seeds, few = (range(args.first, args.first + n) for n in (args.seeds, args.fault_seeds))
    for name in args.scenarios if "scenarios" in args.parts else ():
        report(name, [play(name, seed, bad_link=False) for seed in seeds])
    if "bad-link" in args.parts:
        print("With 20 % of the robots' messages lost, 20 % doubled and 20 % held back:")
        for name in args.scenarios:
            report(name, [play(name, seed, bad_link=True) for seed in few])
    if "kills" in args.parts:
        kills(few)
    if "misaligned" in args.parts:
        report("misaligned, 7 m", [misaligned(args.first + n) for n in range(5)])
    if "cpu" in args.parts:
        alone, riding = map(min, zip(*((cost(False), cost(True)) for _ in range(3)), strict=True))
        print(f"CPU, best of 3: {100 * alone:.2f} % of a core alone, {100 * riding:.2f} % riding")


if __name__ == "__main__":
    main()
