"""``waypost site revoke`` and ``refresh``, with a real Mosquitto that goes on running."""

import json
import shutil
import socket
from pathlib import Path

import pytest

from support.closed_site import ClosedBroker
from support.visitor import Visitor
from support.waiting import wait_for
from waypost.hub._access import deployment, process

pytestmark = pytest.mark.realtime
POSE, STOP = "waypost/v1/robots/r1/pose", "waypost/v1/stops/all"
LOGINS = pytest.mark.parametrize("how", [(), ("--password",)], ids=["certificate", "password"])


def open_site(debian, *how):
    assert debian.init().code == 0
    assert debian.run("enrol", "robot", "r1", *how).code == 0
    assert debian.run("enrol", "operator", "desk").code == 0
    debian.start()
    return debian.kept_login("r1")


def admits(login):
    with Visitor.member(login) as visitor:
        return bool(visitor.admitted)


@LOGINS
def test_the_connection_ends_and_a_new_login_of_that_name_does_not_revive_it(debian, systemd, how):
    old = open_site(debian, *how)
    with Visitor.member(old) as robot:
        assert robot.write(POSE)
        assert "has no connection" in debian.run("revoke", "r1").out
        assert debian.run("enrol", "robot", "r1", *how).code == 0
        wait_for(lambda: robot.dropped)
    assert (("restart", "mosquitto.service") in systemd) == (not how)
    assert (admits(old), admits(debian.mqtt("r1"))) == (False, True)
    debian.restart()
    assert (admits(old), admits(debian.mqtt("r1"))) == (False, True)


def test_others_stay_connected_when_a_password_is_revoked(debian):
    old = open_site(debian, "--password")
    with Visitor.member(old) as robot, Visitor.member(debian.mqtt("desk")) as desk:
        assert debian.run("revoke", "r1").code == 0
        wait_for(lambda: robot.dropped)
        assert desk.write(STOP)


def test_a_certificate_needs_no_restart_while_none_is_connected(debian):
    old = open_site(debian)
    assert debian.run("revoke", "r1").code == 0
    assert not admits(old)
    assert debian.run("revoke", "r1").code == 0
    assert "not enrolled" in debian.run("revoke", "r9").err


def test_without_systemd_it_takes_the_rights_and_says_what_is_left(debian):
    old = open_site(debian)
    with Visitor.member(old) as robot:
        for words in (("revoke", "r1"), ("revoke", "r1"), ("enrol", "robot", "r1")):
            outcome = debian.run(*words)
            assert (outcome.code, outcome.out) == (1, "")
            assert f"Restart it (process {debian.process.pid})" in outcome.err
            assert not robot.write(POSE)
        assert not robot.dropped
        assert "r1 may still be connected" in debian.run("list").err
        debian.restart()
    with Visitor.member(debian.mqtt("desk")) as desk:
        assert debian.run("revoke", "r1").code == 0
        assert desk.write(STOP)
    assert debian.run("list").err == ""
    assert debian.run("enrol", "robot", "r1").code == 0
    assert (admits(old), admits(debian.mqtt("r1"))) == (False, True)


@LOGINS
def test_a_reload_that_has_no_effect_is_noticed(debian, monkeypatch, how):
    old = open_site(debian, *how)
    with monkeypatch.context() as patch:
        patch.setattr(process.Broker, "reload", lambda _: None)
        patch.setattr(deployment, "_RELOAD_TIMEOUT", 0.2)
        outcome = debian.run("revoke", "r1")
    assert (outcome.code, "has not taken" in outcome.err, admits(old)) == (1, True, True)
    assert debian.run("revoke", "r1").code == 0
    assert not admits(old)


def test_a_revocation_list_that_the_broker_lacks_is_noticed(debian, monkeypatch):
    open_site(debian)
    crl, reload = debian.site / "broker/revoked.crl", process.Broker.reload
    before = crl.read_bytes()
    monkeypatch.setattr(process.Broker, "reload", lambda it: (crl.write_bytes(before), reload(it)))
    monkeypatch.setattr(deployment, "_RELOAD_TIMEOUT", 0.5)
    assert "has not taken" in debian.run("revoke", "r1").err


def test_a_service_that_only_started_the_broker_is_not_restarted(debian, systemd, monkeypatch):
    monkeypatch.setattr(process, "_systemctl", lambda *words: systemd.append(words[0]) or "1")
    with Visitor.member(open_site(debian)):
        assert "Restart it" in debian.run("revoke", "r1").err
    assert systemd == ["show"]


@pytest.mark.parametrize(
    ("group", "parent", "unit"),
    [
        ("/system.slice/mosquitto.service", 1, "mosquitto.service"),
        ("/system.slice/cron.service", 77, None),
        ("/system.slice/docker-1f.scope", 1, None),
        ("/user.slice/user-1000.slice/user@1000.service", 1, None),
    ],
)
def test_which_service_a_process_belongs_to(tmp_path, monkeypatch, group, parent, unit):
    monkeypatch.setattr(process, "_PROC", tmp_path)
    (tmp_path / "9").mkdir()
    (tmp_path / "9/cgroup").write_text(f"0::{group}\n")
    (tmp_path / "9/stat").write_text(f"9 (mosquitto) S {parent} 9 9\n")
    assert process._service_of(9) == unit


def test_only_the_broker_of_this_folder_is_signalled(debian, tmp_path):
    (elsewhere := tmp_path / "other/broker").mkdir(parents=True)
    with ClosedBroker(elsewhere, {"r1": "robot"}) as other:
        open_site(debian)
        assert debian.run("revoke", "r1").code == 0
        debian.stop()
        assert "No Mosquitto" in debian.run("revoke", "desk").out
        assert admits(other.mqtt("r1"))
    assert "Reloading" in (tmp_path / "mosquitto.log").read_text()
    assert "Reloading" not in (elsewhere / f"mosquitto-{other.port}.log").read_text()


def test_a_broker_that_cannot_be_found_is_not_taken_for_none(debian):
    open_site(debian)
    debian.stop()
    with socket.create_server(("127.0.0.1", debian.port)):
        assert f"listens on port {debian.port}" in debian.run("revoke", "r1").err
    assert debian.run("revoke", "r1").code == 0


def test_a_stop_outlasts_the_login_of_its_sender(debian):
    debian.main.write_text("check_retain_source true\n" + debian.main.read_text())
    robot = open_site(debian)
    with Visitor.member(debian.mqtt("desk")) as desk:
        assert desk.write(STOP, retain=True)
    assert debian.run("revoke", "desk").code == 0
    for _ in range(2):
        with Visitor.member(robot) as late:
            assert STOP in late.read(STOP)
        debian.restart()


def test_a_site_of_version_1_opens_whole_and_is_brought_up_to_date(debian):
    """The sample was written by the first release, whose files for the broker are rebuilt here."""
    assert debian.init().code == 0
    record = json.loads(Path(__file__).with_name("site-1.json").read_text())
    record |= {"port": debian.port, "password_port": debian.password_port}
    (debian.site / "site.json").write_text(json.dumps(record))
    folder, hashed = debian.site / "broker", record["members"]["desk"]["password_hash"]
    (folder / "acl").write_text("user desk\ntopic write waypost/v1/robots/+/cmd\n")
    (folder / "passwords").write_text(f"desk:{hashed}\n")
    tls = f"certfile {folder}/server.crt\nkeyfile {folder}/server.key\n"
    (folder / "mosquitto.conf").write_text(
        "# Written by `waypost site`, which will write it again: do not edit.\n\n"
        f"allow_anonymous false\npassword_file {folder}/passwords\nacl_file {folder}/acl\n"
        f"listener {debian.port} 127.0.0.1\n{tls}cafile {folder}/ca.crt\n"
        f"crlfile {folder}/revoked.crl\nrequire_certificate true\nuse_identity_as_username true\n"
        f"listener {debian.password_port} 127.0.0.1\n{tls}"
    )
    (debian.conf_d / "home.conf").write_text(f"listener {debian.guest_port} 127.0.0.1\n")
    debian.start()
    assert debian.run("list", "--json").json == {"desk": "operator", "hub1": "hub", "r1": "robot"}
    login = ("desk", "_fAlKdyc9frPIHOPQ0OeQngZ_FrY6MjK", {"ca_certs": folder / "ca.crt"})
    with Visitor(debian.password_port, *login) as desk:
        assert not desk.write(STOP)
        assert "has taken" in debian.run("refresh").out
        assert desk.write(STOP, retain=True)
        desk.settle()
    debian.restart()
    with Visitor(debian.password_port, *login) as desk:
        assert STOP in desk.read(STOP)
    now = json.loads((debian.site / "site.json").read_text())
    assert {key: now[key] for key in record} == record | {"version": 2}


def test_refresh_names_a_missing_link_and_an_old_copy(debian):
    assert debian.init().code == 0
    (link := debian.conf_d / "waypost.conf").unlink()
    assert f"ln -s {debian.site}/broker/mosquitto.conf {link}" in debian.run("refresh").err
    shutil.copy(debian.site / "broker/mosquitto.conf", link)
    assert debian.run("refresh").code == 0
    link.write_text(link.read_text().replace("autosave_interval 1\n", ""))
    assert "old copy" in debian.run("refresh").err
