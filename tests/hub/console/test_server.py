"""The routes, over real sockets on loopback."""

import asyncio
import http.client
import json
import socket
import ssl
from contextlib import ExitStack, closing, suppress
from types import SimpleNamespace

import aiohttp
import pytest
from playwright.sync_api import expect

from support.browser import Tab, chromium
from support.closed_site import ClosedBroker
from support.console import PacedSite
from support.process import Process
from support.room import START, room
from support.waiting import free_port, listening, wait_for
from waypost._common.errors import WaypostError
from waypost.hub._access.authority import Authority
from waypost.hub._config import ConsoleSettings, HubConfig, HubSettings
from waypost.hub._console import server
from waypost.hub._console.service import Console
from waypost.hub._hub import Hub
from waypost.sim._campus import start_hub
from waypost.sim._site import Site

pytestmark = pytest.mark.realtime

PASSWORD, TOKEN = "a long enough secret", "a token for metrics"
STOP = {"type": "command", "id": "a", "robot": None, "op": "estop", "seen": 0}
API = ("/metrics", "/api/v1/map?robot=r", "/api/v1/roads?latitude=1&longitude=2&radius=100")


@pytest.fixture
def site():
    with PacedSite() as site:
        site.build(room().grid)
        site.add_robot("r", START, room())
        yield site


def ask(site, path, body=None, tls=None, **headers):
    kind = http.client.HTTPSConnection if tls else http.client.HTTPConnection
    options = {"context": tls} if tls else {}
    with closing(kind("127.0.0.1", site.port, timeout=90, **options)) as connection:
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request("GET" if body is None else "POST", path, body, named)
        response = connection.getresponse()
        response.text = response.read().decode(errors="replace")
        return response


def log_in(site, password=PASSWORD, **options):
    return ask(site, "/api/v1/login", json.dumps({"password": password}), **options)


def converse(site, message, until=None, first=None, **headers):
    """Say one thing on the WebSocket. Returns the status of a refusal, or the close code.

    It writes no more than that, for writing to a socket that has been closed loses the code.
    """
    url, text = (
        f"{site.url}api/v1/live",
        message if isinstance(message, str) else json.dumps(message),
    )

    async def talk():
        async with aiohttp.ClientSession() as session, asyncio.timeout(90):
            try:
                live = await session.ws_connect(url, headers=headers, autoclose=False)
            except aiohttp.WSServerHandshakeError as error:
                return error.status
            if first:
                assert "password" in await live.receive_json()
                first()
            with suppress(ConnectionError):
                await live.send_str(text)
            if until:
                await asyncio.to_thread(wait_for, until)
                await live.close()
                return None
            while (frame := await live.receive()).type is aiohttp.WSMsgType.TEXT:
                pass
            return frame.data

    return asyncio.run(talk())


def is_stopped(site):
    return site.robots["r"].robot.gate.latched


def test_other_origins_and_rebound_names_can_neither_look_nor_drive(site):
    own = site.serve().rstrip("/")
    for origin in ("http://other.example", "null", "http://127.0.0.1:1", f"{own}.other.example"):
        assert converse(site, STOP, Origin=origin) == 403
        assert log_in(site, Origin=origin).status == 403
    rebound = f"other.example:{site.port}"
    assert converse(site, STOP, Host=rebound, Origin=f"http://{rebound}") == 421
    for path in API:
        assert ask(site, path, Host=rebound).status == 421
        assert ask(site, path, Sec_Fetch_Site="cross-site").status == 403
    page = ask(site, "/", Sec_Fetch_Site="cross-site")
    assert page.status == 200
    assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
    assert not is_stopped(site)
    assert converse(site, STOP, lambda: is_stopped(site), Origin=own) is None


def test_with_a_password_only_the_empty_page_is_open(site):
    site.serve(password=PASSWORD, metrics_token=TOKEN)
    assert ask(site, "/static/main.js").status == 200
    assert [ask(site, path).status for path in API] == [401] * 3
    scraper = {"Authorization": f"Bearer {TOKEN}"}
    assert 'waypost_robot_online{robot="r"} 1' in ask(site, "/metrics", **scraper).text
    assert ask(site, API[1], **scraper).status == 401
    assert converse(site, STOP, **scraper) == 4401
    assert log_in(site, TOKEN).status == 401
    assert not is_stopped(site)

    cookie, *flags = log_in(site).headers["Set-Cookie"].split("; ")
    assert {"HttpOnly", "SameSite=Strict"} <= set(flags)
    assert ask(site, API[1], Cookie=cookie).status == 200
    assert converse(site, STOP, lambda: is_stopped(site), Cookie=cookie) is None

    def log_out():
        ask(site, "/api/v1/logout", "", Cookie=cookie)

    assert converse(site, {"type": "seen", "number": 0}, first=log_out, Cookie=cookie) == 4401


def test_a_hub_file_with_a_broker_login_and_no_password_gets_one_that_lasts(tmp_path):
    port, kept, passwords = free_port(), tmp_path / "console-password", set()
    hub = SimpleNamespace(port=port, url=f"http://127.0.0.1:{port}/")
    with ClosedBroker(tmp_path, {"hub": "hub"}) as broker:
        path = broker.login("hub").with_name("hub.toml")
        path.write_text(f"{broker.login('hub').read_text()}[console]\nport = {port}\n")
        for _ in range(2):
            with Process("hub", "--config", path, env={"STATE_DIRECTORY": str(tmp_path)}) as run:
                run.until_output("Ready.")
                assert [ask(hub, each).status for each in API] == [401] * 3
                assert converse(hub, STOP) == 4401
                passwords.add(password := kept.read_text().strip())
                assert log_in(hub, password).status == 200
                assert f"sudo cat {kept}" in run.output
                assert password not in run.output
    assert (len(passwords), kept.stat().st_mode & 0o777) == (1, 0o600)


def test_the_page_says_where_the_password_is(site, tmp_path):
    kept = tmp_path / "console-password"
    with chromium() as browser, Tab(browser, site.serve(password_file=kept)) as tab:
        expect(tab["#login-hint"]).to_contain_text(f"sudo cat {kept}")
        tab["#password"].fill(kept.read_text().strip())
        tab["#password"].press("Enter")
        expect(tab["#robots li"]).to_have_count(1)


@pytest.mark.parametrize(("name", "why"), [("empty", "shorter than"), ("no/file", "Cannot write")])
def test_an_unusable_password_file_leaves_the_console_shut(site, tmp_path, name, why):
    (tmp_path / "empty").touch()
    site.serve(password_file=tmp_path / name)
    assert why in ask(site, "/api/v1/login").text
    assert log_in(site, "").status == 401
    assert converse(site, STOP) == 4401


def test_guessing_is_told_to_wait(site):
    site.serve(password=PASSWORD)
    refusal = wait_for(lambda: (answer := log_in(site, "wrong")).status != 401 and answer)
    assert refusal.status == 429
    assert int(refusal.headers["Retry-After"]) >= 1


def test_bad_requests_get_a_sentence_and_leave_no_traceback(site, caplog):
    start_hub(site)
    site.serve()
    for path, status, words in (
        ("/static/..%2Froutes.py", 404, ""),
        ("/api/v1/map?robot=%23", 503, "offline"),
        ("/api/v1/map?building=%00'&map=x", 503, "no building"),
        ("/api/v1/roads?latitude=nan&longitude=0&radius=5", 400, "`latitude`"),
        ("/api/v1/roads?latitude=90&longitude=180&radius=2000", 200, "FeatureCollection"),
    ):
        answer = ask(site, path)
        assert (answer.status, words in answer.text) == (status, True), answer.text
    assert ask(site, "/api/v1/login", "[" * 5000).status == 400
    assert ask(site, "/api/v1/login", "x" * 9000).status == 413
    for message in ("{", STOP | {"op": "record"}, STOP | {"robot": "+"}, "é" * 100):
        assert converse(site, message) == 1008
    with socket.create_connection(("127.0.0.1", site.port), 90) as raw:
        raw.sendall(b"\x16\x03 not HTTP\r\n\r\n")
        assert b" 400 " in raw.recv(100)
    assert not [record for record in caplog.records if record.exc_info]


def test_silent_connections_make_way(site, monkeypatch):
    monkeypatch.setattr(server, "MOST_CONNECTIONS", 4)
    site.serve()
    with ExitStack() as stack:
        first = stack.enter_context(socket.create_connection(("127.0.0.1", site.port), 90))
        for _ in range(8):
            stack.enter_context(socket.create_connection(("127.0.0.1", site.port), 90))
            assert ask(site, "/").status == 200
        assert first.recv(1) == b""


def test_it_serves_https(site, tmp_path):
    authority = Authority()
    (pem := tmp_path / "console.pem").write_bytes(b"".join(authority.for_broker(["127.0.0.1"])[:2]))
    assert site.serve(password=PASSWORD, cert_file=pem).startswith("https://")
    trust = ssl.create_default_context(cadata=authority.own().certificate.decode())
    assert "Secure" in log_in(site, tls=trust).headers["Set-Cookie"]


def test_a_bad_certificate_is_named(site, tmp_path):
    (pem := tmp_path / "console.pem").write_text("not one")
    with pytest.raises(WaypostError, match=r"cannot use the certificate .*console\.pem"):
        site.serve(cert_file=pem)


def test_a_second_hub_runs_and_takes_the_port_when_the_first_ends():
    port = free_port()
    config = HubConfig(hub=HubSettings(database=":memory:"), console=ConsoleSettings(port=port))
    with Site() as site:
        assert not any(isinstance(part, Console) for part in start_hub(site).service.parts)
        first, second = (site.add_service(name, lambda p: Hub(config, p)) for name in "ab")
        assert "address already in use" in second.service.part(Console).problem
        first.stop()
        wait_for(lambda: site.run(5, lambda: second.service.part(Console).url))
        assert listening(port)
    wait_for(lambda: not listening(port))
