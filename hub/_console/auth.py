"""Who may use the console: host names, origins, passwords and sessions."""

import contextlib
import hashlib
import ipaddress
import math
import re
import secrets
import socket
from collections.abc import Callable, Mapping

from ..._common.bounded import BoundedDict
from ..._common.timing import TokenBucket
from .._config import ConsoleSettings

SESSION_LIFE = 12 * 3600.0
"""Seconds that a login lasts: one long shift."""
_MAX_SESSIONS, _MAX_ADDRESSES = 256, 4096
"""Sessions and guessing addresses that are remembered, which bounds the memory they take."""
_FREE_GUESSES, _LONGEST_WAIT, _FAILURES_EXPIRE = 5, 300.0, 3600.0
"""A few typing mistakes cost nothing. After so many, the wait doubles up to the longest, in
seconds. An address that makes no wrong guess for the last figure, in seconds, starts afresh."""
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::[0-9]{1,5})?")


class Auth:
    """Checks where a request comes from and whether it has logged in, and slows guessing."""

    def __init__(self, settings: ConsoleSettings, clock: Callable[[], float]) -> None:
        self._settings, self._clock = settings, clock
        self._names = {"localhost", *(name.lower() for name in settings.hosts)}
        if settings.password:
            machine = socket.gethostname().lower()
            self._names |= {machine, f"{machine}.local"}
        self._sessions = BoundedDict[bytes, float](_MAX_SESSIONS)
        self._failures = BoundedDict[str, tuple[int, float]](_MAX_ADDRESSES)
        """By address: how many wrong guesses it has made, and when it made the last."""
        self._all_guesses, self._closed_until = TokenBucket(0.5, 50), -math.inf

    def knows_host(self, host: str) -> bool:
        """Guards against DNS rebinding, which needs a name. So any IP address passes."""
        if not (match := _HOST.fullmatch(host.lower())):
            return False
        name = match[1] or match[2]
        with contextlib.suppress(ValueError):
            return bool(ipaddress.ip_address(name))
        return name.removesuffix(".") in self._names

    def is_own_page(self, headers: Mapping[str, str]) -> bool:
        """A browser says which page a request is from; other clients need not."""
        host = headers.get("Host", "").lower()
        own = (None, f"https://{host}", *(() if self._settings.cert_file else (f"http://{host}",)))
        site = headers.get("Sec-Fetch-Site", "none")
        return headers.get("Origin") in own and site in ("same-origin", "none")

    def admits(self, session: str | None) -> bool:
        if not self._settings.password:
            return True
        return self._clock() < self._sessions.get(_digest(session or ""), -math.inf)

    def wait(self, address: str) -> float:
        """The seconds that this address must wait before its next guess is checked."""
        count, last = self._failures.get(_network(address), (0, -math.inf))
        pause = min(2.0 ** min(count - _FREE_GUESSES, 16), _LONGEST_WAIT)
        until = last + pause if count >= _FREE_GUESSES else -math.inf
        return max(until - self._clock(), self._closed_until - self._clock(), 0)

    def log_in(self, address: str, password: str) -> str | None:
        """A new session, if the password is right."""
        if not self._check(address, password, self._settings.password):
            return None
        self._failures.pop(_network(address), None)
        session = secrets.token_urlsafe(32)
        self._sessions[_digest(session)] = self._clock() + SESSION_LIFE
        return session

    def log_out(self, session: str | None) -> None:
        self._sessions.pop(_digest(session or ""), None)

    def admits_scraper(self, address: str, token: str) -> bool:
        return self._check(address, token, self._settings.metrics_token)

    def _check(self, address: str, given: str, secret: str | None) -> bool:
        if self.wait(address):
            return False
        if secret and secrets.compare_digest(_digest(given), _digest(secret)):
            return True
        now, key = self._clock(), _network(address)
        count, last = self._failures.get(key, (0, now))
        self._failures[key] = (count + 1 if now < last + _FAILURES_EXPIRE else 1, now)
        if not self._all_guesses.take(now):
            self._closed_until = now + 2
        return False


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode(errors="backslashreplace")).digest()


def _network(address: str) -> str:
    """One IPv6 machine has a whole /64 to guess from."""
    with contextlib.suppress(ValueError):
        six = ipaddress.IPv6Address(address)
        return str(six.ipv4_mapped or int(six) >> 64)
    return address
