"""What a topic is: where it is, what travels on it, and how."""

import re
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import msgspec

from .._common.ports import Bus, Delivery, Handler, Message
from .._common.schema import parse_json

M = TypeVar("M")

_WILDCARDS = {"asker": "+/+", "peer": "+/+"}
"""These stand for an address of two levels, such as ``robots/r1``. Other names stand for one."""

encode: Callable[[Any], bytes] = msgspec.json.Encoder(enc_hook=lambda numpy: numpy.tolist()).encode
"""Any message as JSON, with numpy's numbers and arrays too."""


class Topic(Generic[M]):
    """``path`` is relative to the site's prefix, with names in braces: ``robots/{robot}/state``."""

    def __init__(self, path: str, message: type[M], delivery: Delivery) -> None:
        self.path, self.message, self.delivery = path, message, delivery
        self._any = {name: _WILDCARDS.get(name, "+") for name in re.findall(r"{(\w+)}", path)}

    def at(self, **names: str) -> str:
        """The topic with these names filled in. Any that is left out becomes a wildcard."""
        return self.path.format_map(self._any | names)

    def name_in(self, message: Message, name: str) -> str:
        """What stands for ``name`` in the topic on which a message came."""
        first = self.at(**{name: "\0"}).split("/").index("\0")
        return "/".join(message.topic.split("/")[first : first + self._any[name].count("+")])

    def publish(self, bus: Bus, message: M | None, **names: str) -> None:
        """None clears what the broker has retained."""
        bus.publish(self.at(**names), b"" if message is None else encode(message), self.delivery)

    def subscribe(self, bus: Bus, handler: Handler, **names: str) -> Callable[[], None]:
        return bus.subscribe(self.at(**names), handler)

    def parse(self, message: Message, *limit: int) -> M:
        return parse_json(message.payload, self.message, *limit)
