import pytest

from support.emulated import BASES, bench_with, table
from support.process import write_toml
from support.waiting import wait_for
from waypost.daemon._config.config import Config


@pytest.mark.realtime
@pytest.mark.parametrize("base", BASES)
def test_it_stops_a_base_whatever_else_is_wrong_with_the_file(base, tmp_path, waypost):
    devices = {"lidar": {"driver": "nonesuch"}, "base": table(base, tmp_path)}
    config = write_toml(tmp_path / "r.toml", {"robbot": {}, "updates": {}, "devices": devices})
    with bench_with(tmp_path, base) as bench:
        motors = bench.lines[base].device
        with bench.lock:
            motors.times_out, motors.mode = False, 2
            motors.hear({"create2": b"\x91\x00", "arduino": b"m 2"}.get(base, b""))  # Cut short.
            motors.set_speeds(-0.1, 0.1)
        assert waypost("halt", "--config", config).code == 0
        wait_for(lambda: motors.speeds == (0, 0))


def test_it_uses_the_port_that_is_in_force(tmp_path, waypost, monkeypatch):
    pushed = Config(devices={"base": table("kobuki", tmp_path, port="pushed")})
    monkeypatch.setattr("waypost.daemon._app.launch.config_in_force", lambda _: pushed)
    tables = {"updates": {}, "devices": {"base": table("kobuki", tmp_path)}}
    outcome = waypost("halt", "--config", write_toml(tmp_path / "r.toml", tables))
    assert f"There is no {tmp_path / 'pushed'}." in outcome.err


def test_it_says_when_it_cannot(tmp_path, waypost):
    config = write_toml(tmp_path / "r.toml", {"devices": {"base": table("kobuki", tmp_path)}})
    outcome = waypost("halt", "--config", config)
    assert outcome.code == 1
    assert outcome.err.startswith("No base was stopped. There is no")


def test_a_robot_without_a_base_has_nothing_to_stop(tmp_path, waypost):
    outcome = waypost("halt", "--config", write_toml(tmp_path / "r.toml", {}))
    assert (outcome.code, "no motor base" in outcome.out) == (0, True)
