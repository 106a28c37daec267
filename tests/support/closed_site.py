"""A real Mosquitto, set up by ``waypost site``."""

import getpass
import os
import shutil
import subprocess

from waypost._common.schema import read_toml
from waypost._runtime.host import Host
from waypost.daemon._config.config import Config
from waypost.hub._access import register

from .mosquitto import Mosquitto
from .waiting import free_port, wait_for


class ClosedBroker(Mosquitto):
    """``members`` maps names to roles. Those named in ``passwords`` get no certificate."""

    def __init__(self, folder, members, passwords=()):
        super().__init__(folder)
        self.site, (self.port, self.password_port) = folder / "site", free_ports(2)
        ports = {"port": self.port, "password_port": self.password_port}
        where = {"hosts": ["127.0.0.1"], "bind": "127.0.0.1", "prefix": "waypost/v1"}
        register.create_site(self.site, ports | where)
        for name, role in members.items():
            register.enrol(self.site, role, name, name in passwords)

    def settings(self):
        written = (self.site / "broker/mosquitto.conf").read_text()
        return f"persistence_location {self.folder}/\n{written}"

    def login(self, name):
        return self.site / "logins" / name / "login.toml"

    def mqtt(self, name):
        return read_toml(self.login(name), Config).mqtt

    def kept_login(self, name):
        """As on the member's own machine, where revoking does not delete it."""
        kept = shutil.copytree(self.login(name).parent, self.folder / "kept" / name)
        return read_toml(kept / "login.toml", Config).mqtt

    def host(self, name, settings=None):
        host = Host(settings or self.mqtt(name), name)
        assert host.wait(lambda: host.bus.connected, 60), host.bus.problem
        return host


class DebianBroker(ClosedBroker):
    """Laid out as Debian's package is, in a folder of its own. Nothing is made until ``init``."""

    def __init__(self, folder, waypost):
        Mosquitto.__init__(self, folder, start=False)
        self.site, self._waypost = folder / "site", waypost
        self.port, self.password_port, self.guest_port, self.spare_port = free_ports(4)
        self.main, self.conf_d = folder / "mosquitto.conf", folder / "conf.d"
        self.conf_d.mkdir()
        self.main.write_text(
            f"user {getpass.getuser()}\npid_file {folder}/mosquitto.pid\n"
            f"persistence true\npersistence_location {folder}/\n"
            f"log_dest file {folder}/mosquitto.log\ninclude_dir {self.conf_d}\n"
        )

    def run(self, action, *words):
        return self._waypost("site", action, self.site, *words)

    def init(self, bind="127.0.0.1"):
        ports = ("--port", self.port, "--password-port", self.password_port)
        outcome = self.run("init", "--host", "127.0.0.1", "--bind", bind, *ports)
        self.link()
        return outcome

    def link(self):
        (self.conf_d / "waypost.conf").symlink_to(self.site / "broker/mosquitto.conf")

    def start(self):
        log = self.folder / "mosquitto.log"
        log.write_text("")
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        self.process = subprocess.Popen([program, "-c", self.main])
        wait_for(lambda: self.process.poll() is not None or " running" in log.read_text())
        assert self.process.poll() is None, log.read_text()
        return self

    def restart(self):
        self.stop()
        self.start()


def free_ports(count):
    ports = set()
    while len(ports) < count:
        ports.add(free_port())
    return ports
