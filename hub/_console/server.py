"""The web server, on a thread of its own so that no browser can hold up the hub."""

import asyncio
import errno
import logging
import os
import socket
import ssl
import threading
from typing import cast

from aiohttp import web
from aiohttp.http import HttpProcessingError

from ..._common.errors import WaypostError
from ..._common.files import cause
from .._config import ConsoleSettings
from .routes import Routes

MOST_CONNECTIONS = 256
"""Connections besides open pages, well under the usual limit of 1,024 open files."""


class PortTakenError(WaypostError):
    """The port is in use, perhaps by another hub, which may give it up later."""


class Server:
    """Listens as soon as it is made, and until it is closed."""

    def __init__(self, settings: ConsoleSettings, routes: Routes) -> None:
        tls, listener = _tls(settings), _listen(settings)
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.address, settings.address)
        host = f"[{host}]" if ":" in host else host
        self.url = f"{'https' if tls else 'http'}://{host}:{listener.getsockname()[1]}/"
        self._loop, self._ending = asyncio.new_event_loop(), asyncio.Event()
        # Rubbish from the network is no fault of ours, and must not fill the log.
        logging.getLogger("aiohttp.server").addFilter(_is_ours)

        async def serve() -> None:
            runner = web.AppRunner(
                routes.application(), access_log=None, shutdown_timeout=0.2, keepalive_timeout=30
            )
            await runner.setup()
            handlers = cast(web.Server, runner.server)

            def accept() -> web.RequestHandler:
                # Connections that say nothing must not use up the hub's files, or shut others out.
                others = [c for c in handlers.connections if c.transport and c not in routes.pages]
                for connection in others[:-MOST_CONNECTIONS]:
                    connection.force_close()
                return handlers()

            timeout = 10 if tls else None
            try:
                listening = await self._loop.create_server(
                    accept, sock=listener, ssl=tls, ssl_handshake_timeout=timeout
                )
                await self._ending.wait()
                listening.close()
            finally:
                await runner.cleanup()

        def run() -> None:
            with listener, asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(serve())

        self._thread = threading.Thread(target=run, name="console", daemon=True)
        self._thread.start()

    def close(self) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._ending.set)
            self._thread.join(5)


def _is_ours(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


def _listen(settings: ConsoleSettings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.address else socket.AF_INET
    try:
        return socket.create_server((settings.address, settings.port), family=family)
    except OSError as error:
        kind = PortTakenError if error.errno == errno.EADDRINUSE else WaypostError
        why = os.strerror(error.errno) if error.errno else cause(error)
        raise kind(
            f"The console cannot listen on {settings.address}, port {settings.port}: {why.lower()}."
        ) from error


def _tls(settings: ConsoleSettings) -> ssl.SSLContext | None:
    if not settings.cert_file:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # With no password given, OpenSSL would ask the terminal for that of an encrypted key.
        context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        raise WaypostError(
            f"The console cannot use the certificate {settings.cert_file} and its key: "
            f"{cause(error)}."
        ) from error
    return context
