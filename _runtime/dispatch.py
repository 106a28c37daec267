"""Hands each message to the handlers whose patterns match its topic."""

import logging
import re
from functools import lru_cache

from .._common.errors import WaypostError
from .._common.ports import Handler, Message

_logger = logging.getLogger(__name__)


@lru_cache(maxsize=1024)
def _compiled(pattern: str) -> re.Pattern[str]:
    text = re.escape(pattern).replace(r"\+", "[^/]*").replace(r"/\#", "(/.*)?")
    return re.compile(text.replace(r"\#", ".*"), re.DOTALL)


def matches(pattern: str, topic: str) -> bool:
    return _compiled(pattern).fullmatch(topic) is not None


class Dispatcher:
    """The subscriptions of one client, real or simulated."""

    def __init__(self) -> None:
        self._handlers: dict[str, list[Handler]] = {}
        self.shares: dict[str, str] = {}
        """Every pattern subscribed to, with the group that it is shared in or ""."""
        self._dropped = 0

    def add(self, pattern: str, handler: Handler, share: str) -> None:
        self._handlers[pattern] = [*self._handlers.get(pattern, ()), handler]
        self.shares[pattern] = share

    def remove(self, pattern: str, handler: Handler) -> bool:
        """Whether that was the pattern's last handler."""
        if handler not in (handlers := list(self._handlers.get(pattern, ()))):
            return False
        handlers.remove(handler)
        self._handlers[pattern] = handlers
        if not handlers:
            del self._handlers[pattern], self.shares[pattern]
        return not handlers

    def dispatch(self, message: Message) -> None:
        for pattern in [pattern for pattern in self._handlers if matches(pattern, message.topic)]:
            for handler in self._handlers.get(pattern, ()):
                try:
                    handler(message)
                except WaypostError as error:
                    self._dropped += 1
                    # A flood of rubbish must not flood the log too.
                    if self._dropped < 8 or self._dropped.bit_count() == 1:
                        text = "Dropped a message on %r (%d so far). %s"
                        _logger.warning(text, message.topic[:200], self._dropped, error)
