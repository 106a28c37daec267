"""Many robots fetch one map at once through a real broker, from two hubs on one PostgreSQL."""

import contextlib
import time
from typing import NamedTuple

from waypost._common.ports import InlineWorkers, Ports
from waypost._common.tasks import BackgroundTasks
from waypost._maps.blob import Blob
from waypost._runtime.bus import MqttBus
from waypost._runtime.host import Host
from waypost._runtime.requests import Requester
from waypost._runtime.settings import MqttSettings
from waypost.daemon._features.portals.transfer import Transfers

from .buildings import noisy_building
from .mosquitto import Client, Mosquitto
from .process import Process, write_toml

_PATIENCE = 120


class Rush(NamedTuple):
    verified: int
    size: int
    seconds: float
    unfinished_at_kill: int


def rush(folder, database, robots=200, side=700):
    draft, bundles = noisy_building(side)
    blob, tasks, requesters = Blob.of(bundles["hall"]), BackgroundTasks(), []
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))
        tables = {"mqtt": {"broker": broker.url}, "hub": {"database": database}}
        config = write_toml(folder / "hub.toml", tables)
        hubs = [stack.enter_context(Process("hub", "--config", config)) for _ in range(2)]
        with Client(broker, pattern="hub/online/+") as watcher:
            watcher.until(lambda: len({topic for topic, _ in watcher.messages}) == 2, _PATIENCE)
        settings = MqttSettings(broker=broker.url)
        host = stack.enter_context(Host(settings, "operator"))

        def client(bus, asker):
            ports = Ports(bus, InlineWorkers(), time.monotonic, time.time, 0)
            requesters.append(Requester(ports, asker))
            return Transfers(requesters[-1], time.monotonic, _PATIENCE)

        def run_until(condition):
            deadline = time.monotonic() + 2 * _PATIENCE
            while not condition():
                assert time.monotonic() < deadline, [hub.output for hub in hubs]
                for each in (tasks, *requesters):
                    each.tick()
                host.wait(lambda: False, 0.02)

        operator = client(host.bus, "operators/ann")
        pushed = tasks.spawn(operator.push(draft, bundles.values(), robots=["*"]))
        run_until(pushed.done)
        pushed.result()
        buses = [MqttBus(host.loop, settings, f"r{number}") for number in range(robots)]
        for bus in buses:
            stack.callback(bus.close)
        fleet = [client(bus, f"robots/r{number}") for number, bus in enumerate(buses)]
        run_until(lambda: all(bus.connected for bus in buses))

        began = time.monotonic()
        jobs = [tasks.spawn(each.download(draft.code, blob)) for each in fleet]
        run_until(lambda: sum(each.downloaded for each in fleet) > robots * blob.size / 4)
        hubs[0].kill()
        unfinished = sum(not job.done() for job in jobs)
        run_until(lambda: all(job.done() for job in jobs))
        verified = sum(job.result() == bundles["hall"] for job in jobs)
        return Rush(verified, blob.size, time.monotonic() - began, unfinished)
