"""``waypost sim`` as a process, commanded through a real Mosquitto."""

import json
import math
import os
import pty
import signal
import socket

import jsonschema
import pytest

from support.mosquitto import Client, Mosquitto
from support.process import Process
from support.room import room
from support.waiting import free_port
from waypost._maps.rosmap import write_map

pytestmark = pytest.mark.realtime


def simulated(folder, broker, *more, **options):
    write_map(room().grid, folder / "room.yaml")
    where = ["--map", folder / "room.yaml", "--start", "1,1,0", "--broker", broker.url]
    return Process("sim", *where, "--robot", "robot", *more, **options)


def test_an_operator_drives_a_robot_that_started_before_its_broker(tmp_path, waypost):
    with (
        Mosquitto(tmp_path, start=False) as broker,
        simulated(tmp_path, broker, "--state-dir", tmp_path / "state") as daemon,
    ):
        daemon.until_output("Cannot reach the broker")
        with Client(broker.start()) as client:

            def operate(*words):
                return waypost(*words, "--broker", broker.url, "--json")

            def arrived(truth):
                return truth and math.dist((truth["x"], truth["y"]), (2, 1.3)) < 0.2 and truth

            client.until(lambda: client.latest("online"))
            assert operate("goto", 2, 1.3).json["status"] == "done"
            # The command had a connection of its own, which this client may be behind.
            truth = client.until(lambda: arrived(client.latest("sim/robot/truth")))
            assert truth["collisions"] == 0
            jsonschema.validate(truth, waypost("schema", "sim/truth").json)

            assert "map" in operate("goto", "-50,-50").err
            assert operate("stop").json == {"robot": "done"}
            client.until_state(mode="estop")
            assert "emergency stop" in waypost("status", "--broker", broker.url).out
            assert "release" in operate("goto", 1, 1).err
            assert operate("stop", "--release").json == {"robot": "done"}

            command = json.dumps({"id": "kept", "op": "goto", "x": 1, "y": 1})
            client.publish("robots/robot/cmd", command, retain=True)
            assert "retained" in client.ending("kept")["reason"]

            daemon.kill()
            client.until(lambda: client.latest("online") is False)
            assert "Offline" in operate("goto", 1, 1).err


def test_keyboard_teleop(tmp_path):
    keyboard, terminal = pty.openpty()
    with Mosquitto(tmp_path) as broker, simulated(tmp_path, broker), Client(broker) as client:
        client.until(lambda: client.latest("online"))
        with Process("teleop", "--broker", broker.url, stdin=terminal) as teleop:
            teleop.until_output("Q quits")
            truth = lambda: client.latest("sim/robot/truth") or {"x": 0}  # noqa: E731
            client.until(lambda: os.write(keyboard, b"\x1b[A") and truth()["x"] > 1.1)
            # A wall would stop it too, but would not end the driving.
            client.until(lambda: truth()["v"] == 0 and client.latest("state")["mode"] == "idle")
            assert "teleop" in [state["mode"] for state in client.heard("state")]
            os.write(keyboard, b"q")
            assert teleop.wait(60) == 0
    os.close(keyboard)
    os.close(terminal)


def test_systemd_hears_of_readiness_the_watchdog_reloads_and_the_end(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0waypost-test-{os.getpid()}")
        systemd.settimeout(90)
        env = {"NOTIFY_SOCKET": f"@waypost-test-{os.getpid()}", "WATCHDOG_USEC": "400000"}

        def next_news():
            return next(m for m in iter(lambda: systemd.recv(99), None) if m != b"WATCHDOG=1")

        with simulated(tmp_path, Mosquitto(tmp_path, start=False), env=env) as daemon:
            assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", *[b"WATCHDOG=1"] * 2]
            daemon.send_signal(signal.SIGHUP)
            assert [next_news(), next_news()] == [b"RELOADING=1", b"READY=1"]
            daemon.terminate()
            assert next_news() == b"STOPPING=1"
            assert daemon.wait(60) == 0


def test_the_demo_runs_through_its_own_broker_and_draws_a_picture(tmp_path):
    with Process("demo", "navigate", "--speed", 50, cwd=tmp_path) as demo:
        assert demo.wait(200) == 0
        assert "Sending it to the lab" in demo.output
        assert "Traceback" not in demo.output
    assert (tmp_path / "out/navigate.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["status"], "Cannot reach the broker"),
        (["status", "--prefix", "a/#"], "`prefix`"),
        (["sim", "--map", "absent.yaml", "--start", "-1,-1,0"], "absent.yaml"),
    ],
)
def test_errors_are_one_sentence(waypost, caplog, words, cause):
    outcome = waypost(*words, "--broker", f"mqtt://127.0.0.1:{free_port()}")
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (1, "", 1)
    assert cause in outcome.err
    assert not caplog.records  # Outside pytest they would be printed too.
