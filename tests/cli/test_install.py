"""Everything here goes into a temporary root, with stand-ins for the system's commands."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from support.data import ROOT
from waypost._common.errors import WaypostError
from waypost.cli._install import check_reachable, install
from waypost.daemon._config.config import read_config

PROGRAM = Path("/opt/waypost/bin/waypost")
HARMLESS = ("cat", "chmod", "cp", "dirname", "mkdir", "mktemp", "rm", "tar")


class Commands:
    """A PATH of its own, on which no command that changes the system can be found."""

    def __init__(self, folder):
        self.folder, self._log = folder / "bin", folder / "log"
        self.folder.mkdir()
        self._log.touch()
        for name in HARMLESS:
            (self.folder / name).symlink_to(shutil.which(name))

    def add(self, name, body=""):
        script = self.folder / name
        script.write_text(f'#!/bin/sh\necho "{name} $*" >> "{self._log}"\n{body}\n')
        script.chmod(0o755)

    @property
    def calls(self):
        return self._log.read_text().splitlines()


@pytest.fixture
def root(tmp_path):
    (tmp_path / "the root").mkdir()
    return tmp_path / "the root"


@pytest.fixture
def commands(tmp_path, root, monkeypatch):
    commands = Commands(tmp_path)
    commands.add("systemd-sysusers", f'echo waypost:x:{os.getgid()}: > "{root}/etc/group"')
    commands.add("systemctl")
    commands.add("udevadm")
    monkeypatch.setenv("PATH", str(commands.folder))
    return commands


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
@pytest.mark.parametrize("unit", sorted(ROOT.glob("systemd/*.service")), ids=lambda path: path.name)
def test_systemd_finds_nothing_wrong_with_the_unit(unit, tmp_path):
    copy = shutil.copyfile(unit, tmp_path / unit.name)  # A checkout may be world-writable.
    command = ["systemd-analyze", "verify", "--man=no", "--recursive-errors=no", copy]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and unit.name not in done.stderr, done.stderr


def test_the_unit_halts_the_base_and_leaves_devices_in_sight():
    lines = (ROOT / "systemd/waypost.service").read_text().splitlines()
    unit = dict(line.split("=", 1) for line in lines if line[:1].isupper())
    assert unit["ExecStopPost"] == unit["ExecStart"].replace(" run ", " halt ")
    assert (unit["Type"], unit["User"], unit["Restart"]) == ("notify", "waypost", "always")
    assert not {"PrivateDevices", "DeviceAllow", "ProtectClock", "KillMode"} & set(unit)


def test_installs_and_on_a_second_run_keeps_the_configuration(root, commands):
    install(root, PROGRAM, "home-built", live=True)
    config = root / "etc/waypost/robot.toml"
    assert read_config(config).devices and config.stat().st_mode & 0o777 == 0o640
    assert (root / "usr/local/bin/waypost").readlink() == PROGRAM
    assert (root / "etc/systemd/system/waypost.service").exists()
    assert (root / "etc/udev/rules.d/70-waypost.rules").exists()
    assert commands.calls == [
        "systemd-sysusers waypost.conf",
        "systemctl enable waypost.service",
        "udevadm control --reload",
        "udevadm trigger",
        "systemctl daemon-reload",
        "systemctl try-restart waypost*.service",
    ]
    config.write_text("# mine")
    install(root, PROGRAM, "create2", live=True)
    assert config.read_text() == "# mine"


def test_an_image_is_prepared_without_touching_the_running_system(root, commands, waypost):
    assert waypost("install", "--root", root, "--example", "turtlebot2").code == 0
    assert len(commands.calls) == 2 and all(f"--root={root} " in call for call in commands.calls)
    assert "kobuki" in (root / "etc/waypost/robot.toml").read_text()


@pytest.mark.parametrize("service", ["hub", "igps"])
def test_the_other_services_get_the_file_that_their_unit_names(service, root, commands, waypost):
    assert waypost("install", "--root", root, "--service", service).code == 0
    (unit,) = (root / "etc/systemd/system").iterdir()
    (config,) = (root / "etc/waypost").iterdir()
    assert f"--config /{config.relative_to(root)}\n" in unit.read_text()
    assert config.read_bytes() == (ROOT / "config" / f"{service}.toml").read_bytes()
    assert commands.calls[-1].endswith(f"enable waypost-{service}.service")
    outcome = waypost("install", "--root", root, "--service", service, "--example", "create2")
    assert "describes a robot" in outcome.err


def test_a_command_that_fails_is_quoted(root, commands, waypost):
    commands.add("systemctl", "echo Unit is masked. >&2; exit 1")
    outcome = waypost("install", "--root", root)
    assert outcome.code == 1 and "enable waypost.service` failed: Unit is masked." in outcome.err


def test_a_program_that_the_service_could_not_see_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("waypost.cli._install._HIDDEN_FROM_THE_SERVICE", [tmp_path.resolve()])
    (tmp_path / "waypost").touch()
    with pytest.raises(WaypostError, match="not allowed to see"):
        check_reachable(tmp_path / "waypost")


@pytest.fixture
def script(tmp_path, root, commands):
    (clone := tmp_path / "my clone").mkdir()
    shutil.copy(ROOT / "install.sh", clone)
    shutil.copytree(ROOT / "config", clone / "config")
    for name in ("apt-get", "apt-cache", "python", "waypost"):
        commands.add(name)
    commands.add("id", "echo 0")
    tools = f'"{commands.folder}/python" "{commands.folder}/waypost"'
    make_venv = f'mkdir -p "$4/bin"; cp {tools} "$4/bin"'
    commands.add("python3", f"case $1 in -m) {make_venv};; -I) echo 1.24.2;; esac")
    (scratch := tmp_path / "scratch").mkdir()

    def run(*arguments):
        names = {"PATH": commands.folder, "WAYPOST_PREFIX": root / "opt", "TMPDIR": scratch}
        command = ["/bin/sh", clone / "install.sh", *arguments]
        done = subprocess.run(command, env=names, capture_output=True, text=True, check=False)
        assert not list(scratch.iterdir())
        return done

    return run


def test_the_script_holds_pip_to_the_systems_numpy(script, commands):
    done = script("--example", "create2")
    assert done.returncode == 0, done.stderr
    calls = "\n".join(commands.calls)
    assert (
        "python3-picamera2 mosquitto-clients mosquitto\n" in calls
        and "venv --system-site-packages" in calls
    )
    assert "pip install --prefer-binary numpy==1.24.2 " in calls
    assert commands.calls[-1] == "waypost install --example create2"


def test_the_script_on_plain_debian_without_a_broker(script, commands):
    commands.add("apt-cache", "exit 100")
    assert script("--no-broker").returncode == 0
    (packages,) = (call for call in commands.calls if call.startswith("apt-get install"))
    assert "picamera2" not in packages and "mosquitto" not in packages


def test_the_script_installs_a_hub(script, commands):
    assert "robot, hub or igps" in script("--service").stderr
    assert "only for a robot" in script("--service", "hub", "--example", "create2").stderr
    assert script("--service", "hub").returncode == 0
    assert commands.calls[-2].endswith("[hub,service]")
    assert commands.calls[-1] == "waypost install --service hub"


def test_the_script_stops_at_the_first_trouble(script, commands):
    assert "no config/tank.toml" in script("--example", "tank").stderr and not commands.calls
    commands.add("python", "exit 1")
    assert script().returncode == 1 and "pip install" in commands.calls[-1]
    commands.add("id", "echo 1000")
    assert "sudo" in script().stderr and commands.calls[-1] == "id -u"
