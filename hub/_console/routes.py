"""The console's HTTP routes. They run on the server's thread, and reach the hub by mailbox."""

import asyncio
import contextlib
import logging
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any

from aiohttp import WSCloseCode, WSMsgType, web
from msgspec import Struct

from ..._common.errors import WaypostError
from ..._common.schema import parse_json
from ..._common.timing import TokenBucket
from .._config import ConsoleSettings
from . import metrics
from .auth import SESSION_LIFE, Auth
from .console_service import ConsoleService, Viewer
from .mailbox import Mailbox
from .protocol import MESSAGE_LIMIT, FromPage

MOST_VIEWERS = 32
"""Pages open at once. Each costs the hub's loop an update ten times a second."""
_LOG_IN, _FULL = 4401, 4429
"""WebSocket close codes, from the private range: 4000 plus the matching HTTP status."""
_MESSAGE_RATE = 100
"""Messages a second from one page, several times what driving by hand takes."""
_ANSWER_TIMEOUT = 120.0
"""Seconds that a request waits for the hub, which may be fetching a large map from a robot."""
_LARGEST_RADIUS = 2000.0
"""Metres round a point for which roads are sent, which bounds the size of the answer."""
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Server": "waypost",
}

_logger = logging.getLogger(__name__)


class _Login(Struct):
    """The body of a request to log in."""

    password: str


class Routes:
    """Serves the page's files, its login, maps, metrics and the WebSocket."""

    def __init__(
        self, settings: ConsoleSettings, service: ConsoleService, mailbox: Mailbox, hint: str
    ) -> None:
        """``hint`` tells whoever is asked for the password where it is kept."""
        self._hint = hint
        self._settings, self._service, self._mailbox = settings, service, mailbox
        self._auth = Auth(settings, time.monotonic)
        self.pages: dict[web.RequestHandler, web.WebSocketResponse] = {}
        self._refusals: Counter[str] = Counter()
        # Cookies are shared by all ports of a host.
        self._cookie = f"waypost-{settings.port}"
        folder = Path(__file__).with_name("static")
        self._files = {f.name: f.read_bytes() for f in folder.iterdir() if f.suffix in _TYPES}

    def application(self) -> web.Application:
        @web.middleware
        async def check_origin(
            request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
        ) -> web.StreamResponse:
            if not self._auth.knows_host(request.headers.get("Host", "")):
                text = "The console is not known by this name: add it to `hosts` in [console]."
                return self._refuse("host", 421, text)
            if handler != self._file and not self._auth.is_own_page(request.headers):
                return self._refuse("origin", 403, "Other sites' pages may not use the console.")
            return await handler(request)

        async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
            response.headers.update(_HEADERS)
            if not request.secure:  # A browser would complain of it.
                del response.headers["Cross-Origin-Opener-Policy"]

        async def hang_up(_: web.Application) -> None:
            going = (each.close(code=WSCloseCode.GOING_AWAY) for each in self.pages.values())
            await asyncio.gather(*going, return_exceptions=True)

        application = web.Application(middlewares=[check_origin], client_max_size=MESSAGE_LIMIT)
        application.on_response_prepare.append(add_headers)
        application.on_shutdown.append(hang_up)
        application.add_routes(
            [
                web.get("/", self._file),
                web.get("/static/{name}", self._file),
                web.get("/metrics", self._metrics),
                web.get("/api/v1/login", self._explain_login),
                web.post("/api/v1/login", self._log_in),
                web.post("/api/v1/logout", self._log_out),
                web.get("/api/v1/live", self._live),
                web.get("/api/v1/map", self._map),
                web.get("/api/v1/roads", self._roads),
            ]
        )
        return application

    def _refuse(self, cause: str, status: int, text: str) -> web.Response:
        self._refusals[cause] += 1
        return web.Response(status=status, text=text)

    def _admits(self, request: web.Request) -> bool:
        return self._auth.admits(request.cookies.get(self._cookie))

    def _refuse_secret(self, wait: float, text: str) -> web.Response:
        if not wait:
            return self._refuse("password", 401, text)
        seconds = math.ceil(wait)
        response = self._refuse("guessing", 429, f"Too many wrong tries. Wait {seconds} s.")
        response.headers["Retry-After"] = str(seconds)
        return response

    async def _file(self, request: web.Request) -> web.Response:
        if (name := request.match_info.get("name", "index.html")) not in self._files:
            raise web.HTTPNotFound
        kind = _TYPES[Path(name).suffix]
        return web.Response(body=self._files[name], content_type=kind, charset="utf-8")

    async def _explain_login(self, _: web.Request) -> web.Response:
        return web.Response(text=self._hint)

    async def _log_in(self, request: web.Request) -> web.Response:
        try:
            login = parse_json(await asyncio.wait_for(request.read(), 10), _Login)
        except (WaypostError, TimeoutError, ConnectionError):
            return web.Response(status=400, text='Send {"password": "..."}.')
        address = request.remote or ""
        wait = self._auth.wait(address)
        if not (session := self._auth.log_in(address, login.password)):
            if not wait:
                _logger.warning("A wrong console password came from %s.", address)
            return self._refuse_secret(wait, "That is not the password.")
        response = web.Response(text="Logged in.")
        response.set_cookie(
            self._cookie,
            session,
            max_age=int(SESSION_LIFE),
            httponly=True,
            samesite="Strict",
            secure=request.secure or request.headers.get("Origin", "").startswith("https:"),
        )
        return response

    async def _log_out(self, request: web.Request) -> web.Response:
        self._auth.log_out(request.cookies.get(self._cookie))
        response = web.Response(text="Logged out.")
        response.del_cookie(self._cookie)
        return response

    async def _metrics(self, request: web.Request) -> web.Response:
        if not self._admits(request):
            scheme, _, token = request.headers.get("Authorization", "").partition(" ")
            wait = self._auth.wait(address := request.remote or "")
            if scheme.lower() != "bearer" or not self._auth.admits_scraper(address, token):
                return self._refuse_secret(wait, "Give `metrics_token` as a bearer token.")
        work = partial(metrics.render, self._service, dict(self._refusals))
        return await self._answer(work, metrics.CONTENT_TYPE)

    async def _map(self, request: web.Request) -> web.Response:
        if not self._admits(request):
            return self._refuse("login", 401, "Log in first.")
        query, service = request.query, self._service
        if "robot" in query:
            work = partial(service.robot_maps.get, query["robot"])
        else:
            building = query.get("building", "").replace("\0", "")[:200]
            work = partial(service.catalog.sub_map, building, query.get("map", ""))
        return await self._answer(work, "application/octet-stream")

    async def _roads(self, request: web.Request) -> web.Response:
        if not self._admits(request):
            return self._refuse("login", 401, "Log in first.")
        with contextlib.suppress(KeyError, ValueError):
            latitude, longitude, radius = (
                float(request.query[key]) for key in ("latitude", "longitude", "radius")
            )
            if abs(latitude) <= 90 and abs(longitude) <= 180 and 1 <= radius <= _LARGEST_RADIUS:
                work = partial(self._service.catalog.roads, latitude, longitude, radius)
                return await self._answer(work, "application/geo+json")
        text = f"Give `latitude`, `longitude` and a `radius` of 1 to {_LARGEST_RADIUS:g} m."
        return web.Response(status=400, text=text)

    async def _answer(self, work: Callable[[], bytes | Future[bytes]], kind: str) -> web.Response:
        try:
            async with asyncio.timeout(_ANSWER_TIMEOUT):
                body = await self._mailbox.ask(work)
        except WaypostError as error:
            return web.Response(status=503, text=str(error))
        except TimeoutError:
            return web.Response(status=503, text="The hub is too busy to answer.")
        return web.Response(body=body, headers={"Content-Type": kind})

    async def _live(self, request: web.Request) -> web.StreamResponse:
        socket = web.WebSocketResponse(
            timeout=1, heartbeat=20, max_msg_size=MESSAGE_LIMIT, compress=False
        )
        await socket.prepare(request)
        # A page cannot see why a handshake failed, but it can see why a socket was closed.
        if not self._admits(request):
            await socket.close(code=_LOG_IN)
        elif len(self.pages) >= MOST_VIEWERS:
            await socket.close(code=_FULL)
        else:
            await self._serve_page(request, socket)
        return socket

    async def _serve_page(self, request: web.Request, socket: web.WebSocketResponse) -> None:
        # The service sends only a few frames beyond those that the page has seen.
        frames: asyncio.Queue[bytes] = asyncio.Queue(16)
        loop, service, post = asyncio.get_running_loop(), self._service, self._mailbox.post

        def offer(frame: bytes) -> None:
            if frames.full():
                writer.cancel()
            else:
                frames.put_nowait(frame)

        async def write() -> None:
            with contextlib.suppress(ConnectionError):
                await socket.send_json({"password": bool(self._settings.password)})
                while self._admits(request):
                    await socket.send_str((await frames.get()).decode())
                await socket.close(code=_LOG_IN)

        viewer = Viewer(
            f"The page at {request.remote}", lambda frame: loop.call_soon_threadsafe(offer, frame)
        )
        writer, rate_limit = asyncio.create_task(write()), TokenBucket(_MESSAGE_RATE, _MESSAGE_RATE)
        kinds: Any = FromPage
        self.pages[request.protocol] = socket
        post(partial(service.viewers.add, viewer))
        try:
            async for message in socket:
                if not self._admits(request):
                    await socket.close(code=_LOG_IN)
                elif message.type is not WSMsgType.TEXT or writer.done():
                    break
                else:
                    post(partial(service.hear, viewer, parse_json(message.data.encode(), kinds)))
                    # Slowed rather than dropped, for the next one may be a stop.
                    while not socket.closed and (
                        self._mailbox.full or not rate_limit.take(loop.time())
                    ):
                        await asyncio.sleep(1 / _MESSAGE_RATE)
        except WaypostError as error:
            reason = str(error).encode("ascii", "replace")[:120]
            await socket.close(code=WSCloseCode.POLICY_VIOLATION, message=reason)
        finally:
            writer.cancel()
            del self.pages[request.protocol]
            post(partial(service.viewers.discard, viewer))
