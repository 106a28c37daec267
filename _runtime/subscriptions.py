"""Asks the broker for a bus's subscriptions, and follows what it answers."""

import logging

import paho.mqtt.client as mqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from .._common.ports import Message
from .._protocol import topics
from .dispatch import matches

_REPLAY = 1
"""The subscription identifier that only a broker's stored messages arrive under."""
_COMMANDS = topics.COMMAND.at()
_WHOLE_FLEET = (topics.ONLINE.at(), topics.STATE.at())
"""Taken at QoS 0, as Mosquitto drops what exceeds its queue of 1,000 at QoS 1. What a broken
connection loses is replayed on the next."""

_logger = logging.getLogger(__name__)


class Subscriptions:
    """The subscriptions of one connection. Those that the broker refuses go into ``refusals``."""

    def __init__(
        self, client: mqtt.Client, prefix: str, refusals: dict[str, str], offered: Properties | None
    ) -> None:
        """``offered`` are the properties with which the broker accepted the connection."""
        self._client, self._prefix, self._refusals = client, prefix, refusals
        self._version_5 = client.protocol == mqtt.MQTTv5
        self._identifiers = getattr(offered, "SubscriptionIdentifierAvailable", True)
        self._unanswered: dict[int | None, str] = {}
        client.on_subscribe = lambda _, __, mid, codes, ___: self._answered(mid, codes[0])

    def add(self, pattern: str, share: str) -> None:
        client, topic = self._client, self._filter(pattern, share)
        if not (self._version_5 and matches(_COMMANDS, pattern)):
            _, mid = client.subscribe(topic, qos=0 if pattern in _WHOLE_FLEET else 1)
        else:
            # A command keeps its retain flag even when it is live, so the flag no longer marks a
            # replay. An identifier does: it is replaced as soon as the replay has been asked for.
            options = SubscribeOptions(qos=1, retainAsPublished=True)
            _, mid = client.subscribe(topic, options=options, properties=self._mark(_REPLAY))
            options.retainHandling = SubscribeOptions.RETAIN_DO_NOT_SEND
            client.subscribe(topic, options=options, properties=self._mark(_REPLAY + 1))
        self._unanswered[mid] = pattern

    def remove(self, pattern: str, share: str) -> None:
        self._unanswered = {mid: p for mid, p in self._unanswered.items() if p != pattern}
        self._refusals.pop(pattern, None)
        self._client.unsubscribe(self._filter(pattern, share))

    def read(self, message: mqtt.MQTTMessage) -> Message:
        topic, flag = message.topic.removeprefix(self._prefix), bool(message.retain)
        replay = flag
        if flag and self._version_5 and matches(_COMMANDS, topic):
            replay = _REPLAY in getattr(message.properties, "SubscriptionIdentifier", ())
        return Message(topic, bytes(message.payload), replay, flag and not replay)

    def _mark(self, identifier: int) -> Properties:
        properties = Properties(PacketTypes.SUBSCRIBE)  # type: ignore[no-untyped-call]
        if self._identifiers:
            properties.SubscriptionIdentifier = identifier
        return properties

    def _filter(self, pattern: str, share: str) -> str:
        # Sharing came with version 5. Without it every member gets each message, which only
        # wastes work.
        return (f"$share/{share}/" if share and self._version_5 else "") + self._prefix + pattern

    def _answered(self, mid: int, code: ReasonCode) -> None:
        if (pattern := self._unanswered.pop(mid, None)) is None:
            return
        if not code.is_failure:
            self._refusals.pop(pattern, None)
        elif pattern not in self._refusals:
            self._refusals[pattern] = refusal = (
                f"The broker refuses a subscription to {self._prefix}{pattern}: "
                f"{str(code).lower()}. Let this login read that topic."
            )
            _logger.warning("%s", refusal)
