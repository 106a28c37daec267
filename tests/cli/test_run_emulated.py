"""The unmodified ``waypost run`` on emulated ports, commanded through Mosquitto."""

import contextlib
import os
import signal

import pytest

from support.emulated import bench_with, running
from support.process import children, frozen
from support.waiting import PATIENCE, wait_for
from waypost._common.geometry import Pose

pytestmark = pytest.mark.realtime

GOAL = Pose(1.8, 2.0)


def arrive(bench, client, order):
    assert client.ending(order)["status"] == "done", client.story()
    assert bench.body.pose.distance(GOAL) < 0.3
    assert bench.body.collisions == 0


@contextlib.contextmanager
def caught_spinning(process, client, bench, motors):
    """The daemon and its guard, frozen with the wheels turning and no stop on its way.

    Whichever is thawed must then stop them: a request that merely ran out cannot pass for that.
    """
    motors.times_out = False

    def catch():
        wait_for(lambda: client.send("teleop", w=1.0) and any(motors.speeds), what=client.story)
        guards = children(process.pid)
        stack.enter_context(frozen(*guards, process.pid))
        bench.exchange()
        return guards if any(motors.speeds) else stack.close()

    with contextlib.ExitStack() as stack:
        yield wait_for(catch)


@pytest.mark.parametrize(
    ("base", "lidar", "end"),
    [
        ("kobuki", "rplidar", signal.SIGKILL),
        ("create2", "ld19", signal.SIGSTOP),
        ("roboclaw", "hokuyo", signal.SIGTERM),
    ],
)
def test_it_reaches_a_goal_and_the_wheels_stop_with_it(base, lidar, end, tmp_path):
    with bench_with(tmp_path, base, lidar) as bench, running(tmp_path, bench) as (process, client):
        motors = bench.lines[base].device
        arrive(bench, client, client.send("goto", x=GOAL.x, y=GOAL.y))
        wait_for(lambda: not any(motors.speeds))
        with caught_spinning(process, client, bench, motors) as (guard,):
            process.send_signal(end)
            if end != signal.SIGTERM:
                os.kill(guard, signal.SIGCONT)
            else:  # A daemon that ends in good order needs no guard.
                process.send_signal(signal.SIGCONT)
                assert process.wait(PATIENCE) == 0
            wait_for(lambda: not any(motors.speeds))


def test_a_daemon_that_starts_afresh_has_one_guard_and_that_guards(tmp_path):
    with bench_with(tmp_path, "kobuki", "ld19") as bench, running(tmp_path, bench) as started:
        (process, client), config = started, tmp_path / "robot.toml"
        config.write_text(config.read_text().replace("[robot]", "[robot]\nradius = 0.17"))
        process.send_signal(signal.SIGHUP)
        process.until_output("Ready.", 2)
        motors = bench.lines["kobuki"].device
        with caught_spinning(process, client, bench, motors) as guards:
            assert len(guards) == 1
            process.kill()
        wait_for(lambda: not any(motors.speeds))


def test_a_goal_outlives_unplugging_and_noise(tmp_path):
    with bench_with(tmp_path, "arduino", "ld19") as bench, running(tmp_path, bench) as (_, client):
        base, lidar = bench.lines.values()
        lidar.noise = 0.002
        bench.on_step = lambda: bench.body.travelled > 0.1 and lidar.unplug()
        order = client.send("goto", x=GOAL.x, y=GOAL.y)
        wait_for(lambda: lidar.fd is None and not any(base.device.speeds))
        with bench.lock:
            bench.on_step = lambda: None
            base.unplug()
            base.device.reset_counts()
        client.until(lambda: not any(d["ok"] for d in client.latest("state")["devices"].values()))
        base.plug()
        lidar.plug()
        arrive(bench, client, order)


def test_a_reversed_encoder_latches_a_stop(tmp_path):
    with bench_with(tmp_path, "roboclaw", "ld19") as bench, running(tmp_path, bench) as (_, client):
        motors = bench.lines["roboclaw"].device
        motors.polarity = (-1, -1)
        wait_for(lambda: client.send("teleop", w=1.0) and client.latest("state")["mode"] == "estop")
        assert "against the command" in client.latest("state")["reason"]
        wait_for(lambda: bench.body.wheel_speeds == (0, 0))
