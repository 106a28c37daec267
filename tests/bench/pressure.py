"""The daemon on emulated ports under pressure: busy, flooded, cut off, and short of CPU."""

import argparse
import contextlib
import itertools
import json
import re
import signal
import socket
import tempfile
import threading
import time
from pathlib import Path

from support.buildings import noisy_building
from support.data import ROOT
from support.emulated import bench_with, write_config
from support.mosquitto import PREFIX, Client, Mosquitto
from support.process import Process, write_toml
from support.waiting import wait_for
from waypost._common.geometry import Pose
from waypost._runtime.host import Host
from waypost._runtime.requests import Requester
from waypost._runtime.settings import MqttSettings
from waypost.daemon._features.portals.transfer import Transfers
from waypost.sim._office import office
from waypost.sim._world import Obstacle

from .daemon import TOUR, UPWARDS, filming, megabytes


class Trial(contextlib.ExitStack):
    def __enter__(self):
        use = self.enter_context
        self.folder = Path(use(tempfile.TemporaryDirectory()))
        start = {"grid": office().grid, "start": Pose(2.2, 2.4)}
        self.bench = use(bench_with(self.folder, "kobuki", "ld19", **start))
        self.bench.world.set_solid(7.8, 2.9, 8.2, 3.3)
        self.bench.world.add_obstacle(Obstacle(10.6, 4.8, 0.15))
        self.broker = use(Mosquitto(self.folder))
        self.client, self.goals = (
            use(Client(self.broker, pattern="robots/robot/+")),
            itertools.cycle(TOUR),
        )
        return self

    def start(self, env=None, **tables):
        config = write_config(self.folder, self.bench, self.broker, **tables)
        env = {"PYTHONPATH": f"{self.folder}:{ROOT / 'tests'}"} | (env or {})
        daemon = Process("run", "--config", config, env=env, module="support.timed_daemon")
        self.daemon = self.enter_context(daemon)
        self.client.until_state(localization="tracking")
        time.sleep(3)

    def goto(self):
        x, y = next(self.goals)
        return self.client.send("goto", x=x, y=y)

    def lateness(self):
        """Since the last call."""
        count = self.daemon.output.count("\nLate ")
        self.daemon.send_signal(signal.SIGUSR1)
        self.daemon.until_output("\nLate ", count + 1)
        median, p99, worst = map(
            float, re.findall(r"\nLate (.*)\n", self.daemon.output)[-1].split()
        )
        return f"ticks late by {median:.1f} ms (median), {p99:.1f} (p99), {worst:.1f} (worst)"

    @contextlib.contextmanager
    def beside(self, step):
        done = threading.Event()

        def repeat():
            while not done.is_set():
                step()

        (thread := threading.Thread(target=repeat)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def busy(trial, seconds):
    """A new goal each second, a map fetched again and again, and a camera that sees codes."""
    hub_file = write_toml(trial.folder / "hub.toml", {"mqtt": {"broker": trial.broker.url}})
    trial.enter_context(Process("hub", "--config", hub_file)).until_output("Connected")
    draft, bundles = noisy_building()
    with Host(MqttSettings(broker=trial.broker.url), "desk") as host:
        asker = Requester(host.ports, "operators/desk")
        for _ in Transfers(asker, time.monotonic, 60).push(draft, bundles.values(), robots=["*"]):
            asker.tick()
            host.wait(lambda: False, 0.01)
    trial.enter_context(filming(trial.bench, trial.folder))
    trial.start(
        {"DOWNLOAD": draft.code},
        devices={"camera": {"driver": "piped", "pipe": "camera", "mount": UPWARDS}},
        landmarks={},
        portals={"read_tags": False, "cache_megabytes": 0.01},
    )
    trial.lateness()
    for _ in range(int(seconds)):
        trial.client.send("goto", x=14.8, y=9.0)
        time.sleep(1)
    fetched = re.findall(r"Downloaded (\d+)", trial.daemon.output)
    yield f"{trial.lateness()}; {len(fetched)} maps, {int(fetched[-1]) / 1e6:.1f} MB"


def broker(trial, seconds):
    """Driving with the broker well, not reading, restarted again and again, and absent."""

    def restart():
        trial.broker.stop()
        trial.broker.start()
        time.sleep(2)

    def phase(name):
        time.sleep(seconds / 3)
        return f"{name}: {trial.lateness()}; {megabytes(trial.daemon.pid, 'VmRSS'):.1f} MB"

    trial.start(robot={"max_speed": 0.1})
    trial.client.send("goto", x=14.8, y=9.0)
    trial.lateness()
    yield phase("well")
    trial.broker.process.send_signal(signal.SIGSTOP)
    yield phase("not reading")
    with trial.beside(restart):
        yield phase("restarting")
    trial.broker.stop()
    yield phase("absent")


def flood(trial, _):
    """From publishing an estop until the base is told to stop, under 2,000 commands a second."""

    def packet(payload, topic=f"{PREFIX}robots/robot/cmd".encode()):  # noqa: B008
        return bytes([0x30, 2 + len(topic) + len(payload), 0, len(topic)]) + topic + payload

    def burst():
        pings = (json.dumps({"id": str(next(numbers)), "op": "ping"}) for _ in range(20))
        line.sendall(b"".join(packet(ping.encode()) for ping in pings))
        time.sleep(-time.monotonic() % 0.01)

    trial.start()
    numbers, delays, body = itertools.count(), [], trial.bench.body
    with socket.create_connection(("127.0.0.1", trial.broker.port)) as line:
        line.sendall(b"\x10\x0d\0\x04MQTT\x04\x02\0\0\0\x01f")
        for attempt in range(20):
            trial.client.ending(trial.client.send("release"))
            trial.goto()
            wait_for(lambda: body._wanted != (0, 0))
            trial.lateness()
            with trial.beside(burst):
                time.sleep(1.5 + attempt / 400)
                began = time.monotonic()
                trial.client.paho.publish(f"{PREFIX}robots/robot/cmd", b'{"op": "estop"}', 1)
                while body._wanted != (0, 0):
                    time.sleep(0.001)
                delays.append(time.monotonic() - began)
            time.sleep(0.3)
    yield f"slowest of 20 stops {max(delays) * 1000:.0f} ms; {next(numbers)} commands"
    yield trial.lateness()


def starved(trial, _):
    """Allowed to run for 10 ms in every 100."""

    def throttle():
        trial.daemon.send_signal(signal.SIGSTOP)
        time.sleep(0.09)
        trial.daemon.send_signal(signal.SIGCONT)
        time.sleep(0.01)

    trial.start()
    began, body = time.monotonic(), trial.bench.body
    with trial.beside(throttle):
        endings = [trial.client.ending(trial.goto(), 600)["status"] for _ in range(2)]
    speed = body.travelled / (time.monotonic() - began)
    yield f"{endings}; {body.travelled:.1f} m at {speed:.2f} m/s; {body.collisions} collisions"


def main():
    parts = {part.__name__: part for part in (busy, broker, flood, starved)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seconds", type=float, default=45)
    options = parser.parse_args()
    for name in options.parts:
        with contextlib.redirect_stdout(None), Trial() as trial:
            lines = list(parts[name](trial, options.seconds))
        print("\n".join(f"{name}: {line}" for line in lines), flush=True)


if __name__ == "__main__":
    main()
