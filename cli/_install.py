"""``waypost install``"""

import argparse
import os
import subprocess
import sysconfig
from pathlib import Path
from typing import NamedTuple

from .._common.errors import WaypostError
from .._common.files import cause, read_text, write_atomic

CONFIG = Path("/etc/waypost/robot.toml")
STATE = Path("/var/lib/waypost")

_PACKAGE = Path(__file__).resolve().parents[1]
"""Where the example files and systemd's units are."""
_LINK = "usr/local/bin/waypost"
_FILES = {
    "waypost.sysusers": "etc/sysusers.d/waypost.conf",
    "70-waypost.rules": "etc/udev/rules.d/70-waypost.rules",
}
_HIDDEN_FROM_THE_SERVICE = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")


class _InstalledService(NamedTuple):
    """A systemd unit, and the commands to suggest before it is first started."""

    unit: str
    before_starting: tuple[str, ...] = ()


_SERVICES = {
    "robot": _InstalledService("waypost", ("sudo -u waypost waypost doctor --move",)),
    "hub": _InstalledService("waypost-hub"),
    "igps": _InstalledService("waypost-igps", ("waypost igps calibrate --help",)),
}
"""Each has the file NAME.toml beside the robot's."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--service",
        choices=_SERVICES,
        default="robot",
        help="a robot, the site's hub or an overhead camera (default: %(default)s)",
    )
    parser.add_argument(
        "--example",
        choices=sorted(_examples()),
        help=f"what {CONFIG} starts as, if there is none yet (default: home-built)",
    )
    parser.add_argument(
        "--root",
        type=Path,
        default=Path("/"),
        metavar="DIR",
        help="install into a system image mounted here, and leave the running system alone",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    root, service = arguments.root.resolve(), arguments.service
    if arguments.example and service != "robot":
        raise WaypostError(f"--example describes a robot, and is not for --service {service}.")
    program = Path(sysconfig.get_path("scripts"), "waypost")
    if live := root == Path("/"):
        if os.geteuid():
            raise WaypostError("This installs a system service: run it with sudo.")
        check_reachable(program)
    example = (arguments.example or "home-built") if service == "robot" else service
    install(root, program, example, live, service)
    if not live:
        print(f"Waypost's service is installed under {root}.")
        return
    unit, checks = _SERVICES[service]
    steps = (f"sudoedit {CONFIG.with_stem(service)}", *checks, f"sudo systemctl start {unit}")
    print("Waypost is installed, and will start at boot. Next:", *steps, sep="\n  ")


def check_reachable(program: Path) -> None:
    if not program.exists():
        raise WaypostError(f"{program} does not exist. Use install.sh.")
    for path in (program, _PACKAGE):
        if any(path.resolve().is_relative_to(hidden) for hidden in _HIDDEN_FROM_THE_SERVICE):
            raise WaypostError(
                f"The service is not allowed to see {path}. "
                "Use install.sh, which puts Waypost in /opt/waypost."
            )


def install(root: Path, program: Path, example: str, live: bool, service: str = "robot") -> None:
    """Safe to repeat. ``live`` also tells the running systemd and udev."""
    link = root / _LINK
    if program != Path("/", _LINK):
        if link.exists() and not link.is_symlink():
            raise WaypostError(f"{link} is another installation of Waypost: remove it first.")
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(program)
    unit = f"{_SERVICES[service].unit}.service"
    for name, place in (_FILES | {unit: f"etc/systemd/system/{unit}"}).items():
        write_atomic(root / place, (_PACKAGE / "systemd" / name).read_bytes())

    where = [] if live else [f"--root={root}"]
    _call("systemd-sysusers", *where, "waypost.conf")
    config = root / CONFIG.with_stem(service).relative_to("/")
    if os.path.lexists(config):
        print(f"{config} is kept as it is.")
    else:
        # It may come to hold the broker's password.
        group = _group_id(root)
        write_atomic(config, (_PACKAGE / "config" / f"{example}.toml").read_bytes())
        os.chown(config, -1, group)
        config.chmod(0o640)
        config.parent.chmod(0o755)
    _call("systemctl", *where, "enable", unit)
    if live:
        _call("udevadm", "control", "--reload")
        _call("udevadm", "trigger")
        _call("systemctl", "daemon-reload")
        # They share one environment, which may just have been updated.
        _call("systemctl", "try-restart", "waypost*.service")


def _examples() -> list[str]:
    """Those of the example files that describe a robot."""
    files = (_PACKAGE / "config").glob("*.toml")
    return [path.stem for path in files if "\n[devices." in read_text(path)]


def _group_id(root: Path) -> int:
    for line in read_text(root / "etc/group").splitlines():
        if line.startswith("waypost:"):
            return int(line.split(":")[2])
    raise WaypostError("systemd-sysusers did not create the group waypost.")


def _call(*command: str) -> None:
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=180, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise WaypostError(f"Cannot run {command[0]}: {cause(error)}.") from error
    if done.returncode:
        said = done.stderr.strip().rstrip(".") or f"exit status {done.returncode}"
        raise WaypostError(f"`{' '.join(command)}` failed: {said}.")
