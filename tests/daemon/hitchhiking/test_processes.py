"""Two unmodified ``waypost run`` processes on emulated devices, talking through Mosquitto."""

import contextlib
import itertools
import math
import os
import threading
import time
from types import SimpleNamespace

import pytest

from support import piped_camera, plugin
from support.data import ROOT
from support.emulated import bench_with, write_config
from support.mosquitto import Client, Mosquitto
from support.process import Process
from support.stalls import DeadlineMissed
from waypost._common.geometry import Mount, Pose
from waypost.daemon._features.hitchhiking.params import RIDES
from waypost.daemon._features.hitchhiking.tag import robot_prints
from waypost.sim._camera import SimulatedCamera
from waypost.sim._emulators.bench import EMULATORS, SerialLine
from waypost.sim._fleet import CAMERA, passages
from waypost.sim._scenery import Scenery

pytestmark = pytest.mark.realtime

DEVICES = ("kobuki", "ld19")
STRETCH = 3.5
PATIENT = {"range_timeout": 2, "base_timeout": 2}


@contextlib.contextmanager
def filming(camera, lock, path):
    done = threading.Event()

    def film():
        with contextlib.suppress(BrokenPipeError), path.open("wb") as pipe:
            while not done.wait(0.15):
                with lock:
                    frame = camera.frame(time.monotonic())
                pipe.write(piped_camera.STAMP.pack(frame.stamp) + frame.image.tobytes())
                pipe.flush()

    os.mkfifo(path)
    threading.Thread(target=film, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def launch(stack, broker, folder, body, **tables):
    """A daemon named after its folder, and a client for it."""
    robot = SimpleNamespace(world=body.world, body=body, lines=DEVICES)
    tables |= {"robot": {"id": folder.name, "state_dir": "state"}, "safety": PATIENT}
    config = write_config(folder, robot, broker, **tables)
    client = stack.enter_context(Client(broker, folder.name, pattern=f"robots/{folder.name}/+"))
    path = {"PYTHONPATH": f"{folder}:{ROOT / 'tests'}"}
    return stack.enter_context(Process("run", "--config", config, env=path)), client


def test_one_daemon_rides_behind_another(tmp_path, repeat_if_stalled):
    front, back = tmp_path / "driver", tmp_path / "hiker"
    for folder in (front, back):
        folder.mkdir()
    plugin.install(back, piped="support.piped_camera:PipedCamera")
    with contextlib.ExitStack() as stack:
        bench = stack.enter_context(
            bench_with(back, *DEVICES, grid=passages().grid, start=Pose(1.0, 1.1))
        )
        with bench.lock:
            ahead = bench.world.add_body(Pose(2.0, 1.1))
            for kind in DEVICES:
                line = SerialLine(EMULATORS[kind](ahead), front / kind, bench.lock)
                bench.lines[f"driver's {kind}"] = line
                line.plug()
        scenery = Scenery(bench.world)
        scenery.hang(robot_prints("driver", 0.08), Mount(-0.18, 0, 0.3, yaw=math.pi), ahead)
        stack.enter_context(
            filming(SimulatedCamera(scenery, bench.body, CAMERA), bench.lock, back / "eye")
        )
        broker = stack.enter_context(Mosquitto(tmp_path))
        eye = {"eye": {"driver": "piped", "pipe": "eye", "mount": {"x": 0.1, "z": 0.3}}}
        rides = {"min_ride": 1}
        daemons = [
            launch(stack, broker, front, ahead, hitchhiking=rides | {"take_rides": False}),
            launch(stack, broker, back, bench.body, hitchhiking=rides, devices=eye),
        ]
        for (process, client), devices in zip(daemons, (2, 3), strict=True):
            process.until_output("Ready.")
            client.until_ready(devices)
        (_, driver), (_, hiker) = daemons
        goals = (Pose(1.0 + STRETCH * number, 1.1) for number in itertools.count(1))

        def ride():
            goal = next(goals)
            first = driver.send("goto", x=goal.x + 1, y=goal.y, yaw=0)
            second = hiker.send("goto", x=goal.x, y=goal.y, yaw=0, hitchhike=True)
            assert driver.ending(first)["status"] == "done", driver.story()
            assert hiker.ending(second)["status"] == "done", hiker.story()
            assert bench.body.pose.distance(goal) < 0.3
            assert bench.world.collisions == 0
            if not any("Left driver" in event["text"] for event in hiker.heard("event")):
                raise DeadlineMissed(hiker.story(), driver.story())

        # A robot that is not answered in time rightly goes on alone.
        repeat_if_stalled(ride, RIDES.asking)
        assert any(state["mode"] == "riding" for state in hiker.heard("state"))
