"""A unit's update rate through Mosquitto, with nine readers and frames unthrottled.

The unit is `waypost igps run` on a Motion JPEG file, or the same on pictures already in memory.
Readers either subscribe or, as in the paper, ask again as soon as they have an answer.
Units with 1, 3 and 8 robots take short turns, so that other load falls on them alike.
"""

import argparse
import json
import multiprocessing
import os
import random
import signal
import subprocess
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from support.mosquitto import PREFIX, Client, Mosquitto
from support.overhead import FLEET, calibration, pattern_payload, picture, scatter, write_unit
from support.process import Process
from support.waiting import wait_for
from waypost._common.ports import Delivery
from waypost._runtime.bus import MqttBus
from waypost._runtime.host import Host
from waypost._runtime.serve import serve
from waypost._runtime.settings import MqttSettings
from waypost.drivers import Driver, Frame
from waypost.hub._igps.station import Station

READERS = 9
TURN = 0.08


class Memory(Driver):
    def __init__(self, frames):
        super().__init__("memory", None)
        self.frames, self.count = frames, 0

    def open(self): ...

    def read(self):
        self.count += 1
        image = self.frames[self.count % len(self.frames)]
        return (Frame(time.monotonic(), image, calibration().lens),)

    def close(self): ...


def serve_memory(url, frames):
    station = partial(Station, "hall", calibration(), source=Memory(frames), ended=print)
    serve(MqttSettings(url), "unit-hall", station)


class Installation:
    """A broker, a unit and its readers. The unit is held still but for its turns."""

    def __init__(self, stack, robots, source, asking):
        self.names, self.turns, self.answers = sorted(FLEET)[:robots], [], 0
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder))
        with Client(broker) as client:
            for name in self.names:
                client.publish(f"robots/{name}/pattern", pattern_payload(name), retain=True)
        self.logs = [folder / f"reader-{n}" for n in range(1 if asking else READERS)]
        for log in self.logs:
            command = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(broker.port), "-F", "%U %l"]
            command += ["-t", PREFIX + "units/hall/positions"]
            reader = subprocess.Popen(command, stdout=stack.enter_context(log.open("w")))
            stack.enter_context(reader)
            stack.callback(reader.terminate)
        self.pid = self._start_unit(stack, folder, broker.url, source)
        wait_for(lambda: self.logs[-1].stat().st_size)
        self.host = stack.enter_context(Host(MqttSettings(broker.url), "readers"))
        for n in range(READERS if asking else 0):
            bus = MqttBus(self.host.loop, MqttSettings(broker.url), f"n{n}")
            stack.callback(bus.close)
            assert self.host.wait(lambda bus=bus: bus.connected, 30)
            bus.subscribe(f"units/hall/answer/operators/n{n}", partial(self._ask, bus, n))
            self._ask(bus, n)
        os.kill(self.pid, signal.SIGSTOP)
        stack.callback(os.kill, self.pid, signal.SIGCONT)
        self.answers = 0

    def _start_unit(self, stack, folder, url, source):
        poses = scatter(random.Random(0), self.names)
        frames = [picture({n: p.advance(k / 200, 0) for n, p in poses.items()}) for k in range(8)]
        if source == "video":
            config = write_unit(folder, url, frames * 8, loop=True, rate=0)
            return stack.enter_context(Process("igps", "run", "--config", config)).pid
        unit = multiprocessing.get_context("spawn").Process(None, serve_memory, args=(url, frames))
        unit.start()
        stack.callback(unit.join)
        stack.callback(unit.terminate)
        return unit.pid

    def _ask(self, bus, n, _=None):
        self.answers += 1
        question = json.dumps({"robot": self.names[n % len(self.names)]}).encode()
        bus.publish(f"operators/n{n}/igps/ask/hall", question, Delivery.TELEMETRY)

    def take_turn(self):
        start = time.time()
        os.kill(self.pid, signal.SIGCONT)
        self.host.wait(lambda: False, TURN)
        os.kill(self.pid, signal.SIGSTOP)
        self.turns.append((start, time.time()))

    def rates(self):
        """Updates a second that reached the slowest reader in the unit's turns, and answers."""
        counts = []
        for log in self.logs:
            rows = np.array([line.split() for line in log.read_text().splitlines()[:-1]], float)
            assert rows[-1, 1] > 100 * len(self.names), "a robot was not located"
            counts.append(np.diff(np.searchsorted(rows[:, 0], self.turns)).sum())
        seconds = np.diff(self.turns).sum()
        return min(counts) / seconds, self.answers / READERS / seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=60)
    turns = parser.parse_args().turns
    for source, asking in (("video", False), ("video", True), ("memory", False)):
        with ExitStack() as stack:
            sites = [Installation(stack, robots, source, asking) for robots in (1, 3, 8)]
            for site in sites * turns:
                site.take_turn()
            (one, _), (three, answers), (eight, _) = (site.rates() for site in sites)
        print(
            f"{source}, readers {'ask' if asking else 'subscribe'}: {one:.0f}, {three:.0f} and "
            f"{eight:.0f} Hz for 1, 3 and 8 robots ({eight / one:.0%})"
            + (f"; with 3, each reader gets {answers:.0f} answers a second" if asking else ""),
            flush=True,
        )


if __name__ == "__main__":
    main()
