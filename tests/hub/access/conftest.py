import pytest

from support.closed_site import DebianBroker
from waypost.hub._access import deployment, process


@pytest.fixture(autouse=True)
def _apart_from_this_machine(monkeypatch, tmp_path):
    monkeypatch.setattr(deployment, "USUAL_CONFIG", tmp_path / "etc/mosquitto.conf")
    monkeypatch.setattr(process, "_systemctl", lambda *words: pytest.fail(f"systemctl {words}"))


@pytest.fixture
def debian(tmp_path, waypost, monkeypatch):
    """Its ``guest_port`` stands for 1883."""
    with DebianBroker(tmp_path, waypost) as broker:
        monkeypatch.setattr(deployment, "LOCAL_PORT", broker.guest_port)
        yield broker


@pytest.fixture
def systemd(debian, monkeypatch):
    """Makes the broker a service. Returns the commands that are given."""
    given = []

    def systemctl(*words):
        given.append(words)
        if words[0] == "restart":
            debian.restart()
        return str(debian.process.pid)

    monkeypatch.setattr(process, "_systemctl", systemctl)
    monkeypatch.setattr(process, "_service_of", lambda pid: "mosquitto.service")
    return given
