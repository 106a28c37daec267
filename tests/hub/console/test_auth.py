import pytest

from support.data import ROOT
from waypost._common.errors import WaypostError
from waypost._common.schema import convert, read_toml
from waypost.hub._config import ConsoleSettings, HubConfig
from waypost.hub._console.auth import SESSION_LIFE, Auth

PASSWORD = "a long enough secret"


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def auth(clock):
    return Auth(ConsoleSettings(password=PASSWORD, hosts=("Console.example",)), clock)


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({"address": "0.0.0.0"}, "needs a `password`"),
        ({"address": "::"}, "needs a `password`"),
        ({"hosts": ["proxy.example"]}, "needs a `password`"),
        ({"address": "0.0.0.0", "password": "short"}, "console.password"),
        ({"address": "hub.example"}, "IP address"),
        ({"address": "0.0.0.0", "trust_local": True}, "needs a `password`"),
        ({"password": PASSWORD, "password_file": "a"}, "only one of"),
        ({"key_file": "a.key"}, "needs `cert_file`"),
    ],
)
def test_an_unsafe_or_wrong_table_is_refused(table, complaint):
    with pytest.raises(WaypostError, match=complaint):
        convert({"console": table}, HubConfig, "hub.toml")


def test_the_example_asks_for_a_console_on_loopback_and_no_table_for_none():
    assert read_toml(ROOT / "config/hub.toml", HubConfig).console == ConsoleSettings()
    assert ConsoleSettings().address == "127.0.0.1"
    assert HubConfig().console is None


@pytest.mark.parametrize(
    ("mqtt", "console", "made"),
    [
        ({}, {}, False),
        ({"username": "hub"}, {}, True),
        ({"broker": "mqtts://localhost", "cert_file": "client.pem"}, {}, True),
        ({"username": "hub"}, {"password": PASSWORD}, False),
        ({"username": "hub"}, {"trust_local": True}, False),
    ],
)
def test_a_broker_login_calls_for_a_password(tmp_path, mqtt, console, made):
    config = convert({"mqtt": mqtt, "console": console}, HubConfig, "hub.toml").guarded(tmp_path)
    assert config.console.password_file == (tmp_path / "console-password" if made else None)


def test_only_addresses_and_its_own_names_are_hosts(auth):
    for host in ("localhost:8080", "127.0.0.1", "[::1]:80", "192.0.2.7:1", "CONSOLE.example.:443"):
        assert auth.knows_host(host), host
    for host in ("", "other.example", "127.0.0.1.other.example", "localhost@other.example", "[x]"):
        assert not auth.knows_host(host), host


def test_a_session_ends_by_logging_out_or_by_age(auth, clock):
    first, second = (auth.log_in("192.0.2.1", PASSWORD) for _ in range(2))
    auth.log_out(first)
    assert [auth.admits(each) for each in (first, second, "", None)] == [False, True, False, False]
    clock.now += SESSION_LIFE
    assert not auth.admits(second)


@pytest.mark.parametrize(
    "address", [lambda _: "192.0.2.1", lambda second: f"2001:db8::{second:x}"], ids=["4", "6"]
)
def test_one_machine_gets_few_guesses_an_hour_and_shuts_nobody_else_out(auth, clock, address):
    guesses = 0
    for second in range(3600):
        clock.now = second
        guesses += not auth.wait(address(second))
        assert auth.log_in(address(second), "wrong") is None
    assert 5 < guesses < 30
    assert auth.log_in(address(0), PASSWORD) is None
    assert auth.log_in("192.0.2.2", PASSWORD)
    clock.now += 300
    assert auth.log_in(address(0), PASSWORD)


def test_many_machines_together_are_slowed_too(auth, clock):
    session, guesses = auth.log_in("192.0.2.1", PASSWORD), 0
    for number in range(6000):
        clock.now, address = number / 100, f"2001:db8:{number:x}::1"
        guesses += not auth.wait(address)
        auth.log_in(address, "wrong")
    assert guesses < 120
    assert auth.admits(session)
