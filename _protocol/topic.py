"""What a topic is: where it is, who may use it, what travels on it, and how."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, Literal, NamedTuple, TypeVar

import msgspec

from .._common.ports import Bus, Delivery, Handler, Message
from .._common.schema import MESSAGE_LIMIT, parse_json

M = TypeVar("M")
Role = Literal["robot", "unit", "operator", "hub"]

ME = "%u"
"""In a ``Grant``, the name of the member that it is given to."""
_WILDCARDS = {"asker": "+/+", "peer": "+/+"}
"""These stand for an address of two levels, such as ``robots/r1``. Other names stand for one."""

encode: Callable[[Any], bytes] = msgspec.json.Encoder(enc_hook=lambda numpy: numpy.tolist()).encode
"""Any message as JSON, with numpy's numbers and arrays too."""


class Grant(NamedTuple):
    """A right for every member of a role, on the topics whose ``names`` have these values."""

    role: Role
    names: Mapping[str, str] = {}


class TopicFilter:
    """A set of topics, and who may use them.

    ``path`` is relative to the site's prefix, with names in braces: ``robots/{robot}/state``.
    Rights add up over all the filters that match a topic, but ``deny`` overrules them.
    """

    def __init__(
        self,
        path: str,
        read: Sequence[Grant] = (),
        write: Sequence[Grant] = (),
        deny: Sequence[Grant] = (),
    ) -> None:
        self.path, self.rights = path, {"read": read, "write": write, "deny": deny}
        self._any = {name: _WILDCARDS.get(name, "+") for name in re.findall(r"{(\w+)}", path)}

    def at(self, **names: str) -> str:
        """The topic with these names filled in. Any that is left out becomes a wildcard."""
        return self.path.format_map(self._any | names)

    def name_in(self, message: Message, name: str) -> str:
        """What stands for ``name`` in the topic on which a message came."""
        first = self.at(**{name: "\0"}).split("/").index("\0")
        return "/".join(message.topic.split("/")[first : first + self._any[name].count("+")])

    def subscribe(self, bus: Bus, handler: Handler, **names: str) -> Callable[[], None]:
        return bus.subscribe(self.at(**names), handler)


class Topic(TopicFilter, Generic[M]):
    """Topics that carry one type of message."""

    def __init__(
        self, path: str, message: type[M], delivery: Delivery, **rights: Sequence[Grant]
    ) -> None:
        super().__init__(path, **rights)
        self.message, self.delivery = message, delivery

    def publish(self, bus: Bus, message: M | None, **names: str) -> None:
        """None clears what the broker has retained."""
        bus.publish(self.at(**names), b"" if message is None else encode(message), self.delivery)

    def parse(self, message: Message, limit: int = MESSAGE_LIMIT) -> M:
        return parse_json(message.payload, self.message, limit)
