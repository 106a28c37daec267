"""Portal tags and the map supervisor, on simulated robots and rendered pictures."""

import argparse
import time
from itertools import compress

import numpy as np

from support.portal_trials import corridor, switch_maps, wake_up
from support.studio import WALL, Studio, facing_wall
from waypost._maps.portal_tag import TagLine
from waypost.daemon._features.portals.prints import portal_prints
from waypost.sim._checks import AT_GOAL
from waypost.sim._scenarios import run_headless

# As long as the paper's example, and so as dense a code.
LINE = TagLine("hub.example.org", "56037/boccioni_1", "CorridorA")


def scenario(seeds):
    runs = [run_headless("portals", seed) for seed in range(seeds)]
    for run in runs:
        if not run["success"]:
            print(f"  seed {run['seed']}: {run['failed_checks']}")
    print(
        f"scenario: {sum(run['success'] for run in runs)} of {seeds} there and back, "
        f"{sum(run['downloaded_on_return'] for run in runs)} bytes fetched on the way back, "
        f"{sum(run['collisions'] for run in runs)} collisions, "
        f"mean error {np.mean([run['mean_error_m'] or np.nan for run in runs]):.3f} m"
    )


def waking(seeds):
    for blocked, count in ((False, 2 * seeds), (True, seeds)):
        runs = [wake_up(seed, blocked) for seed in range(count)]
        # `done` is only the robot's word: it must also be right about where it is.
        woken = [run.reason is None and run.settled <= AT_GOAL for run in runs]
        for seed, run in enumerate(runs):
            if not woken[seed]:
                print(f"  seed {seed}: {run.reason or f'{run.settled:.2f} m off'}")
        good = np.array([run[1:] for run in compress(runs, woken)] or [[np.nan] * 4])
        (by_tag, settled, seconds, _), worst = good.mean(axis=0), good.max(axis=0)
        print(
            f"waking{', best spot blocked' * blocked}: {sum(woken)} of {count} in {seconds:.0f} s, "
            f"{sum(run.collisions for run in runs)} collisions; error by the tag alone "
            f"{by_tag:.3f} m (worst {worst[0]:.3f}), with the lidar {settled:.3f} ({worst[1]:.3f})"
        )


def ranges(seeds):
    """The distance up to which at least 95 % of frames are read, at every 5 cm on the way."""
    studio, frames = Studio(), max(seeds // 20 * 20, 20)
    studio.scenery.hang(portal_prints(LINE, 7), WALL)
    turns = np.random.default_rng(0).uniform(-0.15, 0.15, frames)

    def reach(degrees, wanted):
        for distance in np.arange(0.3, 4, 0.05):
            views = (studio.look(facing_wall(distance, degrees, turn))[1] for turn in turns)
            if sum(any(map(wanted, view)) for view in views) < 0.95 * frames:
                return distance - 0.05
        return 4.0

    marker, code = (lambda seen: seen.id == 7), (lambda seen: seen.text == str(LINE))
    print(
        f"6 cm tag at 640x480: marker {reach(0, marker):.2f} m, at 60 degrees "
        f"{reach(60, marker):.2f} m, QR code {reach(0, code):.2f} m"
    )


def corridors(seeds):
    for tagged in (False, True):
        runs = [corridor(seed, tagged) for seed in range(max(seeds // 10, 1))]
        thirds = [
            max(max(errors[at : at + 20], default=np.inf) for errors, _ in runs)
            for at in (0, 20, 40)
        ]
        print(
            f"60 m corridor, {'tags every 5 m' if tagged else 'no tags'}, {len(runs)} seeds: "
            "worst error in each third {:.2f}, {:.2f}, {:.2f} m".format(*thirds),
            f"over at least {min(len(errors) for errors, _ in runs)} m",
            *{reason for _, reason in runs if reason},
        )


def switching(seeds):
    worst, growth = switch_maps(10 * seeds, warm_up=100)
    print(f"{10 * seeds} switches: worst error {worst:.3f} m, memory {growth / 1000:+.0f} kB")


def main():
    parts = {part.__name__: part for part in (ranges, waking, corridors, switching, scenario)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-s", "--seeds", type=int, default=50)
    parser.add_argument("-o", "--only", choices=parts, action="append")
    arguments = parser.parse_args()
    for name in arguments.only or parts:
        began = time.process_time()
        parts[name](arguments.seeds)
        print(f"  ({time.process_time() - began:.0f} s of CPU)", flush=True)


if __name__ == "__main__":
    main()
