"""The daemon replacing itself, as systemd sees it."""

import os
import signal
import socket
import subprocess
import sys

import pytest

from support.process import Process, write_toml
from support.waiting import free_port

pytestmark = pytest.mark.realtime

STOPPED_WHILE_CLOSING = """
import os, signal, sys
from waypost._runtime.settings import MqttSettings
from waypost._runtime.serve import serve

class Service:
    def tick(self):
        raise RuntimeError("restart")
    def close(self):
        os.kill(os.getpid(), signal.SIGTERM)

serve(MqttSettings(broker=sys.argv[1]), "name", lambda _: Service())
"""


def test_the_watchdog_allows_for_a_restart_and_is_then_set_back(tmp_path):
    tables = {"robot": {"state_dir": "."}, "mqtt": {"broker": f"mqtt://127.0.0.1:{free_port()}"}}
    path = write_toml(tmp_path / "robot.toml", tables)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0waypost-restart-{os.getpid()}")
        systemd.settimeout(90)
        env = {"NOTIFY_SOCKET": f"@waypost-restart-{os.getpid()}", "WATCHDOG_USEC": "10000000"}
        news = (text for text in iter(lambda: systemd.recv(99), None) if text != b"WATCHDOG=1")
        with Process("run", "--config", path, env=env) as daemon:
            assert next(news) == b"READY=1"
            tables["robot"]["radius"] = 0.2
            write_toml(path, tables)
            daemon.send_signal(signal.SIGHUP)
            assert [next(news) for _ in range(5)][2:] == [
                b"WATCHDOG_USEC=120000000",
                b"READY=1",
                b"WATCHDOG_USEC=10000000",
            ]


def test_a_request_to_stop_is_not_lost_in_a_restart():
    command = [sys.executable, "-P", "-c", STOPPED_WHILE_CLOSING, f"mqtt://127.0.0.1:{free_port()}"]
    assert subprocess.run(command, capture_output=True, timeout=90).returncode == -signal.SIGTERM
