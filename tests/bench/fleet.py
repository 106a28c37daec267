"""One hub and one Mosquitto under a fleet of light robots, each publishing its pose at 1 Hz.

A light robot has the daemon's own link and command handling, and no body or localisation.
"""

import argparse
import contextlib
import multiprocessing
import random
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from support.mosquitto import Client, Mosquitto
from support.process import Process, write_toml
from support.waiting import free_port, wait_for
from waypost._common.ports import Delivery
from waypost._protocol.commands import Clock, Ping
from waypost._protocol.robot import PoseMessage
from waypost._protocol.topic import encode
from waypost._runtime.bus import MqttBus
from waypost._runtime.host import Host
from waypost._runtime.settings import MqttSettings
from waypost.daemon._core.commands import Commands
from waypost.daemon._core.store import StateStore

from .daemon import cpu_seconds, megabytes


def light_robot(host, settings, name):
    bus = MqttBus(host.loop, settings, name)
    store = StateStore(None, host.ports.workers, print)
    commands = Commands(bus, name, lambda: Clock("boot", time.monotonic()), store, lambda: None)
    commands.register(Ping, lambda _: None)
    bus.subscribe(f"robots/{name}/cmd", commands.receive)
    bus.publish(f"robots/{name}/online", b"true", Delivery.RETAINED)

    def report():
        pose = PoseMessage(random.random(), 0.0, 0.0, "map", [0.01] * 9, time.time())
        bus.publish(f"robots/{name}/pose", encode(pose), Delivery.TELEMETRY)
        host.loop.call_later(1, report)

    host.loop.call_later(random.random(), report)


def run_fleet(url, numbers):
    settings = MqttSettings(broker=url)
    with Host(settings, f"fleet{numbers[0]}") as host:
        for number in numbers:
            light_robot(host, settings, f"r{number}")
            host.wait(lambda: False, 0.005)
        host.loop.run_forever()


def measure(folder, robots, seconds):
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))
        tables = {"mqtt": {"broker": broker.url}, "console": {"port": free_port()}}
        hub = stack.enter_context(
            Process("hub", "--config", write_toml(folder / "hub.toml", tables))
        )
        hub.until_output("Connected")
        for first in range(0, robots, 250):
            numbers = range(first, min(first + 250, robots))
            (fleet := multiprocessing.Process(target=run_fleet, args=(broker.url, numbers))).start()
            stack.callback(fleet.kill)
        with Client(broker, pattern="robots/+/online") as roll:
            wait_for(lambda: len(roll.messages) >= robots, 120)
        host, sent, delays = (
            stack.enter_context(Host(MqttSettings(broker=broker.url), "desk")),
            {},
            [],
        )

        def hear(message):
            if (began := sent.pop(message.topic.split("/")[1], None)) is not None:
                delays.append(time.monotonic() - began)

        def ask(number):
            if (name := f"r{random.randrange(robots)}") not in sent:
                sent[name] = time.monotonic()
                host.bus.publish(f"robots/{name}/cmd", encode(Ping(id=str(number))))

        host.bus.subscribe("robots/+/reply", lambda m: b"accepted" in m.payload and hear(m))
        host.wait(lambda: False, 2)
        pids = {"hub": hub.pid, "Mosquitto": broker.process.pid}
        before = {name: cpu_seconds(pid) for name, pid in pids.items()}
        for number in range(int(100 * seconds)):
            host.loop.call_later(number / 100, ask, number)
        host.wait(lambda: False, seconds + 0.5)
        costs = [
            f"{name} {100 * (cpu_seconds(pid) - before[name]) / seconds:.1f} %, "
            f"{megabytes(pid, 'VmRSS'):.0f} MB"
            for name, pid in pids.items()
        ]
        median, p99 = 1000 * np.percentile(delays, (50, 99))
        return (
            f"{robots} robots: {len(delays)} replies, {len(sent)} missing, median {median:.1f} ms, "
            f"p99 {p99:.1f} ms; {'; '.join(costs)}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robots", type=int, nargs="+", default=(100, 1000))
    parser.add_argument("--seconds", type=float, default=20)
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    for robots in options.robots:
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(None):
            line = measure(Path(folder), robots, options.seconds)
        print(line, flush=True)


if __name__ == "__main__":
    main()
