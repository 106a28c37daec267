"""`waypost run` on emulated ports: a goal with each base and lidar, and stopping times."""

import argparse
import contextlib
import itertools
import json
import signal
import tempfile
import threading
import time
from pathlib import Path

from support.emulated import BASES, LIDARS, bench_with, running
from support.waiting import wait_for
from waypost._common.geometry import Pose
from waypost.sim._floorplan import Floorplan

GOAL = Pose(3.6, 0.7)
SPEED = 0.4


@contextlib.contextmanager
def throttled(process, share):
    """Let a process run for only this share of every 100 ms."""
    done = threading.Event()

    def throttle():
        while share < 1 and not done.wait(0.1 * share):
            process.send_signal(signal.SIGSTOP)
            time.sleep(0.1 * (1 - share))
            process.send_signal(signal.SIGCONT)

    thread = threading.Thread(target=throttle)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def goal(base, lidar, folder, noise, share):
    with bench_with(folder, base, lidar) as bench, running(folder, bench) as (process, client):
        for line in bench.lines.values():
            line.noise = noise
        began = time.monotonic()
        with throttled(process, share):
            ending = client.ending(client.send("goto", x=GOAL.x, y=GOAL.y))
        return (
            f"{base:9}{lidar:8}{ending['status']:7}{time.monotonic() - began:5.1f} s  "
            f"{bench.body.pose.distance(GOAL):.3f} m off  {bench.body.collisions} collisions "
            f"{ending.get('reason') or ''}"
        )


def stopping(base, lidar, folder):
    """Seconds from each fault until the wheels stand, from full speed down a corridor."""
    hall = Floorplan(14, 2.4).grid
    with (
        bench_with(folder, base, lidar, grid=hall, start=Pose(1, 1.2)) as bench,
        running(folder, bench) as (process, client),
    ):
        body, lines, rolling = bench.body, bench.lines, [0.0]
        bench.on_step = lambda: any(body.wheel_speeds) and rolling.append(time.monotonic())

        def teleop(until):
            while not until():
                command = {"id": f"t{time.monotonic_ns()}", "op": "teleop", "v": SPEED}
                client.publish("robots/robot/cmd", json.dumps(command))
                sent = time.monotonic()
                time.sleep(0.05)
            return sent

        def measure(fault, mend=None):
            teleop(lambda: min(body.wheel_speeds) > 0.95 * SPEED)
            settled = time.monotonic() + 0.2
            began = teleop(lambda: time.monotonic() > settled)
            if fault:
                fault()
                began = time.monotonic()
                teleop(lambda: time.monotonic() > began + 1.5)
            else:
                time.sleep(1.5)
            taken = rolling[-1] - began
            if mend:
                mend()
                wait_for(lambda: all(d["ok"] for d in client.latest("state")["devices"].values()))
            return f"{taken:.2f}"

        def quiet(name):
            return [lambda on=on: setattr(lines[name], "quiet", on) for on in (True, False)]

        def signals(*numbers):
            return [lambda n=n: process.send_signal(n) for n in numbers]

        times = {
            "teleop silent": measure(None),
            "lidar quiet": measure(*quiet(lidar)),
            "base quiet": measure(*quiet(base)),
            "SIGSTOP": measure(*signals(signal.SIGSTOP, signal.SIGCONT)),
        }
        last = signal.SIGKILL if lidar == "hokuyo" else signal.SIGTERM
        times[last.name] = measure(*signals(last))
        return f"{base:9}{lidar:8}" + "  ".join(f"{k} {v}" for k, v in times.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["goals", "stops"])
    parser.add_argument("--bases", nargs="+", default=BASES)
    parser.add_argument("--lidars", nargs="+", default=LIDARS)
    parser.add_argument("--noise", type=float, default=0, help="share of bytes damaged, for goals")
    parser.add_argument(
        "--share", type=float, default=1, help="of the time that the daemon may run"
    )
    options = parser.parse_args()
    for part, base, lidar in itertools.product(options.parts, options.bases, options.lidars):
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(None):
            if part == "goals":
                row = goal(base, lidar, Path(folder), options.noise, options.share)
            else:
                row = stopping(base, lidar, Path(folder))
        print(row, flush=True)


if __name__ == "__main__":
    main()
